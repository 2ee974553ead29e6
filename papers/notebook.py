"""Where an experiment gets its data and models, and puts its tables and figures."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from ..core.errors import require
from ..core.files import write_atomically
from ..core.method import Method
from ..datamodules.datamodule import ECGDataModule
from ..device.link import lead_groups, receive_leads, sense_leads, windows_of
from ..harness.grid import Grid
from ..harness.training.run import train
from ..reports.figures import COLOURS, save_figure
from ..reports.formats import Table, csv, latex, markdown, number
from ..reports.output import set_aside

T = TypeVar("T")
QUICK_STEPS = 40


class Notebook:
    def __init__(self, folder: Path, quick: bool, data_dir: Path) -> None:
        self.folder, self.quick, self.data_dir = folder, quick, data_dir
        self._tables: list[Table] = []
        self._figures: dict[str, Figure] = {}

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def data(self, name: str, **arguments: Any) -> ECGDataModule:
        return ECGDataModule(name, self.data_dir, **arguments)

    def run_folder(self, name: str) -> Path:
        return self.folder / "runs" / (name + "-quick" * self.quick)

    def train(self, name: str, grid: Grid, data: ECGDataModule, start_from: str | None = None) -> Path:
        """The run folder with the grid's models. The quick form trains each for `QUICK_STEPS`."""
        trainer = self.pick({}, {"max_epochs": 1, "limit_train_batches": QUICK_STEPS})
        failed = train(grid, data, self.run_folder(name), trainer, start_from).failed
        require(not failed, " ".join(f"{cell}: {reason}" for cell, reason in failed.items()))
        return self.run_folder(name)

    def table(
        self,
        title: str,
        heading: str,
        columns: Iterable[object],
        rows: Mapping[str, Iterable[Any]],
        note: str = "",
        digits: int = 2,
    ) -> None:
        """A table of named rows of figures."""
        body = [[name, *(number(value, digits) for value in values)] for name, values in rows.items()]
        note += " Quick form: fewer trials and less training." * self.quick
        self._tables.append(Table(title, [heading, *map(str, columns)], body, note.strip()))

    def add_figure(self, name: str, figure: Figure) -> None:
        self._figures[name] = figure

    def curves(
        self,
        name: str,
        x: Sequence[float],
        lines: Mapping[str, Any],
        xlabel: str,
        ylabel: str,
        log: bool = False,
        limits: Sequence[float] = (),
    ) -> None:
        self._figures[name] = figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for index, (label, y) in enumerate(lines.items()):
            style = ("o-", "s--")[index // len(COLOURS) % 2][len(x) > 30 :]
            axes.plot(x, y, style, color=COLOURS[index % len(COLOURS)], label=label, markersize=4, linewidth=1.2)
        axes.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if log else "linear")
        axes.update_datalim([(x[0], limit) for limit in limits])  # the axis spans at least these
        axes.autoscale_view()
        axes.grid(alpha=0.25)
        figure.legend(loc="outside right upper", fontsize=8, frameon=False)

    def traces(self, name: str, fs: float, rows: Mapping[str, Sequence[Any]], xlabel: str = "s") -> None:
        """A panel per row. Of two signals in a panel the first, the original, is grey."""
        self._figures[name] = figure = Figure(figsize=(8, 0.6 + 1.15 * len(rows)), layout="constrained")
        panels = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
        for axes, (title, signals) in zip(panels, rows.items(), strict=True):
            colours = ["#AAAAAA", COLOURS[2]] if len(signals) == 2 else [COLOURS[2], *[None] * len(signals)]
            for signal, colour in zip(signals, colours, strict=False):
                axes.plot(
                    np.arange(len(signal)) / fs, signal, color=colour, linewidth=1.6 if colour == "#AAAAAA" else 0.8
                )
            axes.set_title(title, fontsize=9, loc="left")
        panels[-1].set_xlabel(xlabel)

    def write(self, experiment: str) -> list[Table]:
        """Save what has been added since the last call, and return its tables."""
        (tables, figures), self._tables, self._figures = (self._tables, self._figures), [], {}
        if tables or figures:
            set_aside(self.folder, [experiment])
        folder = self.folder / experiment
        if tables:
            write_atomically(folder / "tables.md", "\n".join(map(markdown, tables)))
            write_atomically(folder / "tables.tex", "\n".join(map(latex, tables)))
        for index, table in enumerate(tables, 1):
            write_atomically(folder / f"table{index}.csv", csv(pd.DataFrame(table.rows, columns=table.columns)))
        for name, figure in figures.items():
            save_figure(figure, folder / name)
        return tables


def round_trip(method: Method, leads: np.ndarray) -> np.ndarray:
    """[leads, L] -> the same, sensed and rebuilt."""
    windows = [windows_of(np.ascontiguousarray(lead, np.float32), method.spec.n) for lead in leads]
    if method.context == "window" and not method.joins_leads:
        windows = [torch.cat(windows)]  # one large batch is quicker
    sent = (sense_leads(method, [windows[lead] for lead in group]) for group in lead_groups(method, len(windows)))
    rebuilt = torch.cat([receive_leads(method, group, with_std=False)[0] for group in sent])
    return rebuilt.reshape(len(leads), -1)[:, : leads.shape[1]].numpy()


def stacked(data: ECGDataModule) -> np.ndarray:
    """[leads, L]: the test tracks of one record."""
    return np.stack([track.samples for track in data.test_tracks])
