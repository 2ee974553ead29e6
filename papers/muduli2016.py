"""Muduli et al. 2016, "A Deep Learning Approach to Fetal-ECG Signal Reconstruction".

The paper's SNRs appear to be taken on signals scaled to [0, 1], whose offset inflates them, and it does not say how
they were scaled. So each result is scored in three ways: in mV, with each lead scaled, and with the record scaled as a
whole.

The paper joins a record's five channels into one vector, and cuts that into blocks of 64. We code each lead alone, in
windows of 256.
"""

import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from ..core.method import Method
from ..core.metrics import pcc, prd, snr
from ..core.sensing import Spec
from ..core.windows import cut
from ..datamodules.datamodule import ECGDataModule
from ..datamodules.track import Track
from ..device.link import sense
from ..harness.grid import Grid
from ..harness.measures.fetal_beats import FS, band_pass
from ..harness.store import load_method
from . import fetal
from .notebook import Notebook, round_trip, stacked

CRS = (25, 37.5, 50, 62.5, 75, 87.5, 93.75)
TABLE_I = {  # ms per block of the test data
    "sdae": (0.0859, 0.0823, 0.0221, 0.0194, 0.0171, 0.0142, 0.0121),
    "bsbl-bo": (1016.2, 1010.5, 1009.6, 1005.1, 1000.2, 999.3, 980.8),
}
TABLE_II = {
    "sdae": (37.69, 36.73, 35.39, 32.40, 26.78, 23.56, 22.29),
    "bsbl-bo": (39.71, 38.67, 34.47, 31.14, 26.07, 4.09, 2.17),
}
TABLE_III = {
    "sdae": (55.39, 54.29, 52.12, 45.78, 39.36, 31.90, 21.99),
    "bsbl-bo": (59.49, 57.91, 51.30, 38.16, 2.71, 0.59, 0.43),
}
PRD_II = {
    "sdae": (1.66, 1.78, 1.70, 2.33, 4.01, 6.65, 7.71),
    "bsbl-bo": (0.81, 1.05, 1.89, 2.81, 4.75, 30.91, 59.22),
}
PRD_III = {
    "sdae": (0.16, 0.19, 0.21, 0.59, 2.45, 4.65, 8.59),
    "bsbl-bo": (0.11, 0.13, 0.22, 1.22, 122, 279, 301),
}
PCC_II = {
    "sdae": (0.98, 0.98, 0.98, 0.97, 0.89, 0.93, 0.61),
    "bsbl-bo": (0.99, 0.99, 0.98, 0.96, 0.87, 0.02, 0.005),
}
PCC_III = {
    "sdae": (0.98, 0.97, 0.97, 0.83, 0.79, 0.71, 0.51),
    "bsbl-bo": (0.99, 0.99, 0.97, 0.68, 0.03, 0.01, 0.01),
}
_METRICS = {"SNR in dB": (snr, 2), "PRD in %": (prd, 2), "PCC": (pcc, 3)}  # each with its decimals


def unit_range(leads: np.ndarray, axis: int | None = -1) -> tuple[np.ndarray, np.ndarray]:
    """The minimum and the span of each lead, or with `axis` None of the record."""
    return leads.min(axis, keepdims=True), np.ptp(leads, axis, keepdims=True)


class LeadScaled(ECGDataModule):
    """Each lead is brought to [0, 1], as by an amplifier's gain. The chest leads are 20 times the abdominal ones."""

    def load(self, records: Sequence[str]) -> list[Track]:
        tracks = [track.stretch(0, self.source.scored_samples) for track in super().load(records)]
        return [replace(t, samples=(t.samples - unit_range(t.samples)[0]) / unit_range(t.samples)[1]) for t in tracks]


def ratios(book: Notebook) -> Sequence[float]:
    return book.pick(CRS, (50, 75))


def size(cr: float) -> int:
    return round(2.56 * (100 - cr))


@functools.lru_cache(maxsize=1)
def trained_sdae(book: Notebook) -> list[Method]:
    grid = Grid(["sdae"], m=[size(cr) for cr in ratios(book)], options={"sdae": {"epochs": 8}})
    run = book.train("sdae", grid, LeadScaled("nifecgdb", book.data_dir))
    return [load_method("sdae", run=run, spec=Spec(size(cr), sensing="learned")) for cr in ratios(book)]


def _methods(book: Notebook) -> dict[str, list[Method]]:
    specs = (Spec(size(cr), sensing="sparse") for cr in ratios(book))
    bsbl = [
        load_method("bsbl-bo", spec=spec, basis="time", block=32, learn_correlation=True, iterations=book.pick(25, 10))
        for spec in specs
    ]
    return {"sdae": trained_sdae(book), "bsbl-bo": bsbl}


def rebuild(method: Method, leads: np.ndarray) -> np.ndarray:
    """The sensor sees each lead scaled by its range and centred."""
    centre, span = leads.mean(1, keepdims=True), unit_range(leads)[1]
    return centre + span * round_trip(method, (leads - centre) / span)


def compare(
    book: Notebook,
    title: str,
    leads: np.ndarray,
    methods: Mapping[str, Sequence[Method]],
    *published: Mapping[str, Sequence[float]],
) -> None:
    """Tables of SNR, PRD and PCC under the three scalings. `published` has those that the paper gives, in order."""
    leads = leads[:, : leads.shape[1] // 256 * 256]
    tables = {heading: dict[str, list[float]]() for heading in _METRICS}
    for name, by_ratio in methods.items():
        for method in by_ratio:
            both = leads, rebuild(method, leads)
            pairs = {"mV": [cut(signal.flatten(), 256) for signal in both]}
            for scaling, axis in (("by lead", -1), ("by record", None)):
                low, span = unit_range(leads, axis)
                pairs[scaling] = [torch.from_numpy((signal - low) / span).flatten() for signal in both]
            for heading, (metric, _) in _METRICS.items():
                for scaling, pair in pairs.items():
                    tables[heading].setdefault(f"{name}, {scaling}", []).append(float(metric(*pair).mean()))
        for rows, theirs in zip(tables.values(), published, strict=False):
            rows[f"{name}, published"] = [theirs[name][CRS.index(cr)] for cr in ratios(book)]
    note = "mV: the mean over windows. By lead, by record: the whole signal, scaled to [0, 1] by that range."
    for heading, (_, digits) in _METRICS.items():
        book.table(f"{title}: {heading}", "CR", ratios(book), tables[heading], note, digits)


def table1(book: Notebook) -> None:
    """Decoding time."""
    windows, rows = cut(stacked(book.data("nifecgdb"))[2], 256)[:32], dict[str, list[float]]()
    for name, methods in _methods(book).items():
        for method in methods:
            measurements = sense(method, windows)
            with torch.no_grad():
                method.decode(sense(method, windows[:2]))
                started = time.perf_counter()
                method.decode(measurements)
            rows.setdefault(name, []).append(1000 * (time.perf_counter() - started) / len(windows))
        rows[f"{name}, published"] = [TABLE_I[name][CRS.index(cr)] for cr in ratios(book)]
    book.table(
        "Table I: decoding time in ms",
        "CR",
        ratios(book),
        rows,
        "Ours is per window of 256; the paper gives no length.",
        3,
    )


def table2(book: Notebook) -> None:
    compare(book, "Table II, ecgca154", stacked(book.data("nifecgdb")), _methods(book), TABLE_II, PRD_II, PCC_II)


def table3(book: Notebook) -> None:
    """The paper does not say what its DaISy network was trained on. Ours is the one of Table II."""
    leads = stacked(book.data("daisy", split="all"))
    compare(book, "Table III, DaISy", leads, _methods(book), TABLE_III, PRD_III, PCC_III)


def ica(book: Notebook) -> None:
    """Figures 3 and 4: independent components of the original and of the reconstruction at CR 50."""
    leads = stacked(book.data("nifecgdb"))
    rebuilt = rebuild(trained_sdae(book)[ratios(book).index(50)], leads)
    before, after = (fetal.most_independent(band_pass(signals, 1, 50)) for signals in (leads, rebuilt))
    matches = [fetal.closest(after, component) for component in before]
    numbers = range(1, len(before) + 1)
    book.table(
        "ICA at CR 50: correlation",
        "Component",
        numbers,
        {"sdae": [score for _, score in matches]},
        "Published: visually similar.",
        3,
    )
    book.traces("leads", FS, {f"lead {k} (mV)": [leads[k - 1, :1250], rebuilt[k - 1, :1250]] for k in numbers})
    book.traces("components", FS, {f"component {k}": [before[k - 1, :1250], matches[k - 1][0][:1250]] for k in numbers})


EXPERIMENTS = (table1, table2, table3, ica)
