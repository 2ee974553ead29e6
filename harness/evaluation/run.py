"""`evaluate`: score a grid, keep each finished cell, and write the results and their report."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.checkpoints.format import digest
from ...core.errors import EcgcsError, require
from ...core.files import exclusive
from ...core.version import full_version
from ...datamodules.databases import DATABASES
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.track import Track, content_digest
from ...device.channel import Channel
from ...reports.conditions import Condition, safe_name
from ...reports.output import publish, store
from ...reports.patients import CELL
from ...reports.results import FRAMES, Results
from ...reports.statistics import overall, summarise
from ..executor import Executor
from ..grid import Grid
from ..measures.own_metric import MetricReference, own_metrics
from ..measures.reader import Reader, ReaderReference
from ..store import ModelStore
from ..training.run import train
from ..training.tensorboard import log_test_scores
from .assembly import tables, taken_columns
from .cell import Cell
from .checks import check_methods, check_metrics, check_signals, warn_of_fallbacks, warn_of_overlap
from .folds import plan_folds
from .outside import OUTSIDE, Estimates
from .planning import Planner, why_nothing
from .scorer import Scorer
from .targets import Measures


@dataclass(frozen=True)
class Evaluation:
    """`skipped` and `failed` map a cell to the reason. `reused` counts the cells that an earlier run had finished."""

    results: Results
    skipped: dict[str, str]
    failed: dict[str, str]
    reused: int


@dataclass(frozen=True)
class Row:
    """Some rows of a table: the methods of a grid with the weights that serve them, or a file of estimates.

    Attributes:
        label: The row's name, in place of its method's.
        folds: Where cross-validation trains its models, if not in the results' folder.
    """

    grid: Grid
    run: str | Path | None = None
    weights: str | None = None
    label: str = ""
    estimates: Estimates | None = None
    folds: Path | None = None


@dataclass(frozen=True)
class Case:
    """The rows to score under one condition. Their grids have its window length."""

    rows: Sequence[Row]
    data: ECGDataModule
    channel: Channel


class NothingScoredError(EcgcsError):
    """Every cell of a case was skipped or failed."""

    def __init__(self, skipped: dict[str, str], failed: dict[str, str]) -> None:
        super().__init__(why_nothing(failed or skipped))
        self.skipped, self.failed = skipped, failed


def evaluate(
    grid: Grid,
    data: ECGDataModule,
    run: str | Path | None = None,
    out: str | Path | None = None,
    channel: Channel | None = None,
    resample: bool = False,
    folds: int | None = None,
    trainer: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    command: str = "",
    weights: str | None = None,
    device: str = "cpu",
    clinical: bool | None = None,
    bps: Sequence[float] = (),
    metrics: Sequence[MetricReference] = (),
    planted: bool | None = None,
    overwrite: bool = False,
    estimates: Sequence[str | Path] = (),
    save_signals: bool = False,
    reader: ReaderReference | None = None,
) -> Evaluation:
    """Score methods on the test tracks of `data`.

    Args:
        grid: The cells; by default the run's models, or else the default methods at seven sensing rates (the lowest
            four on `wide` and the databases that it adds, the lowest two on `stress` and its databases).
        data: The signals.
        run: A run folder or a checkpoint; by default the shipped weights.
        out: Where results, tables and the report go. A rerun into it does only what is missing. None writes nothing.
        channel: Quantisation, noise and packet loss.
        resample: Bring the signals to the sampling rate that the models were trained at. The result is brought back,
            and scored against the original samples.
        folds: Cross-validate by patient over all of the data's records, training into `out`.
        trainer: Arguments of Lightning's Trainer, for `folds`.
        executor: Where the cells run.
        command: What the report states as the command.
        weights: The set of shipped weights; by default the one that suits the data.
        device: Where the methods run, as torch names it.
        clinical: Measure PR, QRS, QT, the ST level and P waves; by default on `wide` and the databases that it adds.
        bps: Budgets in bits per sample, in place of the grid's rates. Each lead is then written as a stream.
        metrics: Your own, each a function or "FILE.py:FUNCTION" that maps originals and estimates [W, N] in mV to
            [W]. It becomes a column under the function's name.
        planted: Measure how much comes back of small changes in single beats; by default on `stress` and its databases.
        overwrite: Score every cell again, even one that `out` holds already. With `folds`, train again too.
        estimates: Files of `export_task` to which another program has added its `estimate`. Each becomes a row under
            the file's name. Unless the grid names methods, those are the only rows.
        save_signals: Write each lead's original and reconstruction into the folder `reconstructions` of `out`.
        reader: "openecg", or your own function or "FILE.py:FUNCTION" that maps a lead [L] in mV and its sampling rate
            to {label: probability}. The results then say how often a strip's label changes.
    """
    how = resample, folds, trainer, executor or Executor(), command, device, clinical, bps, metrics, planted
    evaluator, folder = Evaluator(*how, overwrite, save_signals, reader), None if out is None else Path(out)
    case = Case(rows_of(grid, run, weights, [Estimates.read(file) for file in estimates]), data, channel or Channel())
    return evaluator.run(case, folder)


def rows_of(grid: Grid, run: str | Path | None, weights: str | None, files: Sequence[Estimates]) -> list[Row]:
    """The grid's row, and one for each file of estimates. Those give the sizes that the grid leaves open."""
    if files and not (grid.rates or grid.m):
        grid = replace(grid, rates=list(dict.fromkeys(file.rate for file in files if file.rate)))
        grid = grid if all(file.rate for file in files) else replace(grid, rates=(), m=[f.spec.m for f in files])
    grid = replace(grid, n=grid.n or files[0].spec.n) if files else grid
    ours = [Row(grid, run, weights)] if grid.methods or run or not files else []
    return ours + [Row(grid, label=file.path.stem, estimates=file) for file in files]


@dataclass(frozen=True)
class Evaluator:
    """How cases are scored. The fields are the arguments of `evaluate`."""

    resample: bool = False
    folds: int | None = None
    trainer: Mapping[str, Any] | None = None
    executor: Executor = field(default_factory=Executor)
    command: str = ""
    device: str = "cpu"
    clinical: bool | None = None
    bps: Sequence[float] = ()
    metrics: Sequence[MetricReference] = ()
    planted: bool | None = None
    overwrite: bool = False
    save_signals: bool = False
    reader: ReaderReference | None = None
    _trained: set[tuple[Path, int | None]] = field(default_factory=set)  # so that `overwrite` trains a fold once

    def run(self, case: Case, out: Path | None, cache: Path | None = None) -> Evaluation:
        """Score one condition into `out`.

        With `cache`, the folder for finished cells, this is one step of a sweep, whose caller holds the lock of `out`
        and writes the report. The results then go into the condition's own folder inside `out`.
        """
        data, skipped = case.data, dict[str, str]()
        planners = [Planner(row.grid, data, case.channel, self.bps, self.device, skipped) for row in case.rows]
        measures = Measures(
            data.profile.clinical if self.clinical is None else self.clinical,
            data.profile.planted_changes if self.planted is None else self.planted,
            own_metrics(self.metrics, taken_columns()),
            None if self.reader is None else Reader.of(self.reader),
        )
        self.check(case, out)
        if self.folds is None:
            cells, tracks = self._plan(case, planners)
        with exclusive(out) if out and not cache else nullcontext():
            if self.folds is not None and out:
                cells, tracks = self._plan_folds(
                    case, planners, out / "folds" / (safe_name(data.name) if cache else "")
                )
            every_track, n = [track for fold in tracks.values() for track in fold], cells[0].spec.n
            separate = any(track.window_seconds for track in every_track)
            require(
                not (self.bps and separate), "--bps needs continuous recordings, not separate windows. Pass --rate."
            )
            check_signals(cells, every_track, data.is_own)
            check_methods(cells)
            check_metrics(measures.metrics, every_track, n)
            protocol = _protocol(planners[0], every_track, n, self.folds)
            protocol["metrics"] = [one.name for one in measures.metrics]
            home = out / Condition.of(protocol).folder if out and cache else out
            scorer = Scorer(tracks, measures, data.data_dir, self.executor, home if self.save_signals else None)
            scored = scorer.run(cells, cache or (out and out / "cells"), self.overwrite)
            if not scored:
                raise NothingScoredError(skipped, scorer.failed)
            about = {"commands": [self.command] if self.command else [], "versions": [_versions()]}
            reasons = {"skipped": skipped, "failed": scorer.failed}
            results = Results(protocol, {**about, **reasons}, *tables(data.name, scored, tracks, measures.reader))
            warn_of_fallbacks(scored)
            warn_of_overlap(results)
            if home:
                (store if cache else publish)(results, home)
        plain = case.channel == Channel() and not (self.bps or data.records) and data.split in (None, "test")
        if (run := case.rows[0].run) and out and plain and not case.rows[0].label:
            _log_to_training_runs(Path(run), [one.cell for one in scored], results)
        return Evaluation(results, skipped, scorer.failed, scorer.reused)

    def check(self, case: Case, out: Path | None) -> None:
        """Refuse settings that do not go together."""
        require(not (self.bps and self.folds), "--folds trains at a rate. Drop it, or pass --rate in place of --bps.")
        require(out or not self.save_signals, "Saved signals need a folder. Pass `out`.")
        if any(row.estimates for row in case.rows):
            require(
                case.channel == Channel() and not (self.bps or self.folds),
                "Estimates from outside are of the exported, clean measurements of the test split. "
                "Drop --bits, --noise-snr, --packet-loss, --bps and --folds.",
            )
        if self.folds is not None and (out is None or any(row.run or not row.grid.methods for row in case.rows)):
            raise EcgcsError("--folds trains its own models. Pass --method and --out, and no --run.")

    def _plan(self, case: Case, planners: Sequence[Planner]) -> tuple[list[Cell], dict[int, list[Track]]]:
        data, cells = case.data, list[Cell]()
        for row, planner in zip(case.rows, planners, strict=True):
            if not row.estimates:
                cells += replace(planner, label=row.label).cells(
                    ModelStore(row.run, row.weights or data.default_weights)
                )
        outside = [row for row in case.rows if row.estimates]
        if not (cells or outside):
            raise NothingScoredError(planners[0].skipped, {})
        tracks = _at_models_rate(data.test_tracks, cells) if self.resample else data.test_tracks
        ours = {cell.name for cell in cells}
        for row in outside:
            assert row.estimates
            file, spec = row.estimates.placed_on(tracks, cells[0].spec.n if cells else row.grid.n), row.estimates.spec
            cell = Cell(OUTSIDE, spec, {}, None, case.channel, file.rate or spec.rate, label=row.label, estimates=file)
            is_new = row.label not in ours and all(cell.title != other.title for other in cells)
            require(is_new, f"{file.path} would be a second row called '{row.label}'. Give it another name.")
            cells.append(cell)
        return cells, {0: tracks}

    def _plan_folds(
        self, case: Case, planners: Sequence[Planner], folder: Path
    ) -> tuple[list[Cell], dict[int, list[Track]]]:
        def train_fold(learners: Grid, part: ECGDataModule, models: Path) -> dict[str, str]:
            again = self.overwrite and (models, learners.n) not in self._trained
            self._trained.add((models, learners.n))
            return train(learners, part, models, self.trainer, executor=self.executor, overwrite=again).failed

        assert self.folds is not None
        cells = list[Cell]()
        for row, planner in zip(case.rows, planners, strict=True):
            own, tracks = plan_folds(replace(planner, label=row.label), self.folds, row.folds or folder, train_fold)
            cells += own
        if not cells:
            raise NothingScoredError(planners[0].skipped, {})
        return cells, tracks


def _at_models_rate(tracks: list[Track], cells: Sequence[Cell]) -> list[Track]:
    rates = {cell.checkpoint.provenance.fs for cell in cells if cell.checkpoint and cell.checkpoint.provenance.fs}
    require(
        len(rates) < 2, f"The models were trained at different rates, {sorted(rates)}. Score them in separate calls."
    )
    return [track.at_rate(next(iter(rates), track.fs)) for track in tracks]


def _log_to_training_runs(run: Path, cells: Sequence[Cell], results: Results) -> None:
    """Each model of the run gets its scores on the test split of the data that it was trained on."""
    for cell in cells:
        if cell.checkpoint and not cell.weights and cell.checkpoint.provenance.data == results.protocol["data"]:
            names = pd.Series({key: cell.names[key] for key in CELL})
            frames = {name: getattr(results, name) for name in FRAMES}
            alone = replace(results, **{name: rows[(rows[CELL] == names).all(axis=1)] for name, rows in frames.items()})
            scores = overall(summarise(alone), results.protocol).iloc[0]
            log_test_scores(run, cell.entry.name, cell.spec, scores[["prd", "snr", "pcc", "record_snr"]].to_dict())


def _protocol(planner: Planner, tracks: Sequence[Track], n: int, folds: int | None) -> dict[str, Any]:
    """What must be equal for two results to be compared."""
    data = planner.data
    return (
        {
            "data": data.name,
            "records": [f"{track.record} {track.lead}" for track in tracks],
            "signals": digest([content_digest(track.reference.samples) for track in tracks]),
            "sampling rates": sorted({track.fs for track in tracks}),
            "patients": len({track.patient for track in tracks}),
            "n": n,
            "folds": folds,
            **asdict(planner.channel),
            "headline": "record_snr" if planner.bps else data.profile.headline,
            "unnamed patients": list(data.source.unnamed_patients),
        }
        | ({"at equal": "bits"} if planner.bps else {})
        | _part_of(data, tracks, folds)
    )


def _part_of(data: ECGDataModule, tracks: Sequence[Track], folds: int | None) -> dict[str, list[int]]:
    """How many of a public database's records were scored, unless they are its test split or all of it."""
    if data.is_own or not (data.records or data.split or folds):
        return {}
    scored = {track.record for track in tracks}
    total = len((data.name in DATABASES and DATABASES[data.name].records) or data.all_records)
    is_part = len(scored) < total and scored != set(data.source.splits["test"])
    return {"part of": [len(scored), total]} if is_part else {}


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("torch", "lightning", "numpy")}
    return {"ecgcs": full_version()} | libraries | {"python": platform.python_version()}
