"""What the tables of a study need: their cases, and the models that serve their rows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import Checkpoint, digest
from ...core.errors import UnsupportedError
from ...core.outputs import accepts_edits
from ...core.sensing import Spec, measurement_count
from ...core.user_files import changes
from ...datamodules.datamodule import ECGDataModule
from ...device.channel import Channel
from ...reports.sweep import Choice
from ..catalogue import file_stem
from ..evaluation.run import Case, Evaluator, Row
from ..grid import Grid
from ..registry import Entry, as_primitives
from ..store import ModelStore, needed_checkpoint, run_name
from ..training.channel import CLEAN, channel_settings
from ..training.run import DEFAULT_RATES, train
from ..training.trainer_options import shaping


@dataclass(frozen=True, eq=False)
class Regime:
    """How a row's models are trained. The fields are arguments of `train`."""

    data: ECGDataModule
    trainer: Mapping[str, Any]
    start_from: str | None = None
    weights: str | None = None
    channel: Channel = CLEAN


@dataclass(frozen=True, eq=False)
class Model:
    """One training. Its run folder is named by all that shapes it, so an edit of the study leads to another folder."""

    entry: Entry
    spec: Spec
    options: dict[str, Any]
    regime: Regime
    runs: Path

    @cached_property
    def folder(self) -> Path:
        entry, regime = self.entry, self.regime
        shapes: list[object] = [asdict(self.spec), as_primitives(entry.defaults | self.options)]
        if entry.cls.takes_gradient_steps():
            shapes += [shaping(regime.trainer)[0], channel_settings(regime.channel), self._start and self._start.state]
        key = digest(_place_of(entry, self.runs), shapes, regime.data.fingerprint())
        return self.runs / f"{run_name(entry.name, self.spec)}_{key[:8]}"

    @cached_property
    def _start(self) -> Checkpoint | None:
        source, shipped = self.regime.start_from, self.regime.weights or self.regime.data.default_weights
        store = ModelStore(None, shipped) if source == "shipped" else ModelStore(source)
        return needed_checkpoint(self.entry, self.spec, store) if source else None

    @property
    def _file(self) -> Path:
        return self.folder / "models" / f"{run_name(self.entry.name, self.spec)}.ckpt"

    def is_trained(self) -> bool:
        """Whether it is there, and the user's code is still the one that trained it."""
        if not self._file.is_file():
            return False
        return accepts_edits() or not changes(Checkpoint.load(self._file).provenance.files, self.entry.cls)

    def training(self) -> partial[str]:
        """A task for an executor, which is given the data. It returns why the training failed, or ""."""
        spec, regime = self.spec, self.regime
        sizes = {"sensing": [spec.sensing], "seeds": [spec.seed], "n": spec.n, "m": [spec.m], "ones": spec.ones}
        grid = Grid([self.entry.reference], options={self.entry.name: self.options}, **sizes)  # type: ignore[arg-type]
        how: dict[str, Any] = {"trainer": regime.trainer, "start_from": regime.start_from, "weights": regime.weights}
        return partial(_train, grid, self.folder, channel=regime.channel, overwrite=self._file.is_file(), **how)


def _place_of(entry: Entry, runs: Path) -> str:
    """Tells two classes of one name apart, and stays the same if the code and the results move together."""
    try:
        return os.path.relpath(entry.argument, runs) if ":" in entry.argument else entry.argument
    except ValueError:  # they lie on two drives
        return entry.argument


def _train(grid: Grid, folder: Path, data: ECGDataModule, **how: Any) -> str:
    return " ".join(train(grid, data, folder, **how).failed.values())


def trained_rows(label: str, grid: Grid, regime: Regime, out: Path, at_budgets: bool) -> list[tuple[Row, Model | None]]:
    """For a grid of one method, a row for each of its cells, with the model that serves it.

    A cell that makes no sense has no model, and the evaluation says why it is skipped.
    """
    (entry,), rows = grid.entries(), list[tuple[Row, Model | None]]()
    options = grid.options_of(entry)
    for spec in grid.specs(entry, DEFAULT_RATES):
        sizes = {"m": [spec.m]} if grid.m else {"rates": [] if at_budgets else [grid.rate_of(spec)]}
        cell = replace(grid, sensing=[spec.sensing], seeds=[spec.seed], n=spec.n, **sizes)
        try:
            entry.build(spec, options)
        except UnsupportedError:
            rows.append((Row(cell, label=label), None))
            continue
        if entry.cls.serves_any_matrix:  # one training serves every sensing rate and kind
            spec = Spec(measurement_count(DEFAULT_RATES[0], spec.n), spec.n, entry.cls.sensing_kinds[0], spec.seed)
        model = Model(entry, spec.as_trained(), options, regime, out.resolve() / "runs")
        rows.append((Row(cell, model.folder, label=label), model))
    return rows


def fold_folder(grid: Grid, regime: Regime, folds: int, out: Path) -> Path:
    """Where a row of one method trains the models of a cross-validation."""
    (entry,) = grid.entries()
    shapes = as_primitives(grid.options_of(entry)), shaping(regime.trainer)[0], regime.data.settings
    return out / "runs" / f"{file_stem(entry.name)}_{folds}folds_{digest(_place_of(entry, out.resolve()), shapes)[:8]}"


@dataclass(frozen=True)
class StudyTable:
    name: str
    evaluator: Evaluator
    cases: Sequence[Case]
    choice: Choice
