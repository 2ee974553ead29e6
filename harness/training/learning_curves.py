"""The figure of validation score against training time, and its numbers."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ...core.checkpoints.format import Checkpoint
from ...core.files import write_atomically
from ...reports.figures import save_figure
from ...reports.formats import csv

_RATE = 0.1


def write_learning_curves(checkpoints: Sequence[Checkpoint], folder: Path) -> None:
    """training_time.csv, .pdf and .png, of the networks at sensing rate 0.1. Of two with one name, the first counts."""
    curves: dict[tuple[str, str], list[list[float]]] = {}
    devices: dict[tuple[str, str], str] = {}
    for model in checkpoints:
        if model.spec.rate == _RATE and model.spec.seed == 0 and model.provenance.windows:
            curves.setdefault((model.method, model.spec.sensing), model.provenance.curve)
            devices.setdefault((model.method, model.spec.sensing), model.provenance.device or "cpu")
    rows = [
        [*name, windows, seconds / 60, score, devices[name]]
        for name, curve in curves.items()
        for windows, seconds, score in curve
    ]
    if not rows:
        return
    table = pd.DataFrame(
        rows, columns=["method", "sensing", "windows", "cpu_minutes", "validation_record_snr", "device"]
    )
    on_cpu = table["device"] == "cpu"
    minutes = {"cpu_minutes": table["cpu_minutes"].where(on_cpu), "gpu_minutes": table["cpu_minutes"].mask(on_cpu)}
    write_atomically(folder / "training_time.csv", csv(table.assign(**minutes)))
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    colours = {name: f"C{index}" for index, name in enumerate(table["method"].unique())}
    for (name, sensing), part in table.groupby(["method", "sensing"], sort=False):
        style = "-" if sensing == "learned" else "--"
        axes.plot(part["cpu_minutes"], part["validation_record_snr"], style, marker=".", ms=3, color=colours[name])
    unit = "CPU minutes" if on_cpu.all() else "minutes; CPU time unless a device is named"
    axes.set(xlabel=f"Training time ({unit})", ylabel=f"Validation record SNR at rate {_RATE} (dB)", xlim=0)
    axes.grid(alpha=0.25)
    labels = [", ".join([*name, devices[name]]).removesuffix(", cpu") for name, curve in curves.items() if curve]
    for text in figure.legend(axes.lines, labels, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    save_figure(figure, folder / "training_time")
