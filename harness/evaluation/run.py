"""`evaluate`: score a grid, keep each finished cell, and write the results and their report."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.checkpoints.format import digest
from ...core.errors import EcgcsError, require
from ...core.files import exclusive
from ...core.version import full_version
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.track import Track, content_digest
from ...device.channel import Channel
from ...reports.output import publish
from ...reports.patients import CELL
from ...reports.results import FRAMES, Results
from ...reports.statistics import overall, summarise
from ..executor import Executor
from ..grid import Grid
from ..measures.own_metric import MetricReference, own_metrics
from ..store import ModelStore
from ..training.run import train
from ..training.tensorboard import log_test_scores
from .assembly import tables, taken_columns
from .cell import Cell
from .checks import check_methods, check_metrics, check_signals, warn_of_fallbacks, warn_of_overlap
from .folds import plan_folds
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
    """
    folder, executor = None if out is None else Path(out), executor or Executor()
    planner = Planner(grid, data, channel or Channel(), bps, device)
    measures = Measures(
        data.profile.clinical if clinical is None else clinical,
        data.profile.planted_changes if planted is None else planted,
        own_metrics(metrics, taken_columns()),
    )

    def train_fold(learners: Grid, part: ECGDataModule, models: Path) -> dict[str, str]:
        return train(learners, part, models, trainer, executor=executor, overwrite=overwrite).failed

    require(not (bps and folds), "--folds trains at a rate. Drop it, or pass --rate in place of --bps.")
    if folds is None:
        cells = planner.cells(ModelStore(run, weights or data.default_weights))
        require(cells, why_nothing(planner.skipped))
        tracks = {0: _at_models_rate(data.test_tracks, cells) if resample else data.test_tracks}
    elif folder is None or run is not None or not grid.methods:
        raise EcgcsError("--folds trains its own models. Pass --method and --out, and no --run.")
    with exclusive(folder) if folder else nullcontext():
        if folds is not None and folder:
            cells, tracks = plan_folds(planner, folds, folder, train_fold)
            require(cells, why_nothing(planner.skipped))
        every_track, n = [track for fold in tracks.values() for track in fold], cells[0].spec.n
        separate = any(track.window_seconds for track in every_track)
        require(not (bps and separate), "--bps needs continuous recordings, not separate windows. Pass --rate.")
        check_signals(cells, every_track, data.is_own)
        check_methods(cells)
        check_metrics(measures.metrics, every_track, n)
        scorer = Scorer(tracks, measures, data.data_dir, executor)
        scored = scorer.run(cells, folder and folder / "cells", overwrite)
        require(scored, why_nothing(scorer.failed))
        protocol = _protocol(planner, every_track, n, folds) | {"metrics": [one.name for one in measures.metrics]}
        about = {"commands": [command] if command else [], "versions": [_versions()]}
        reasons = {"skipped": planner.skipped, "failed": scorer.failed}
        results = Results(protocol, {**about, **reasons}, *tables(data.name, scored, tracks))
        warn_of_fallbacks(scored)
        warn_of_overlap(results)
        if folder:
            publish(results, folder)
    plain = planner.channel == Channel() and not (bps or data.records) and data.split in (None, "test")
    if run and folder and plain:
        _log_to_training_runs(Path(run), [one.cell for one in scored], results)
    return Evaluation(results, planner.skipped, scorer.failed, scorer.reused)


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
    return {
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
    } | ({"at equal": "bits"} if planner.bps else {})


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("torch", "lightning", "numpy")}
    return {"ecgcs": full_version()} | libraries | {"python": platform.python_version()}
