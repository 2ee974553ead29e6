"""`evaluate`: score a grid, keep each finished cell, and write the results and their report."""

import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.checkpoints.format import digest
from ...core.errors import EcgcsError, first_line, require, warn
from ...core.files import exclusive, remove_scratch
from ...core.progress import log, progress_bar
from ...core.sensing import RATES
from ...datamodules.databases import DATABASES
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.track import Track, content_digest
from ...device.channel import Channel
from ...device.link import typical_amplitude, warn_if_unfamiliar
from ...reports.output import publish
from ...reports.results import Results
from ..executor import Executor, Failure
from ..grid import Grid
from ..store import ModelStore
from ..training.run import train
from .assembly import tables
from .cache import keep, kept
from .cell import Cell
from .planning import plan, plan_streams
from .scoring import Scored, score_cell
from .targets import Target, prepare, viewed_tracks

_EXPOSED = {
    "samples": "was trained on samples of {}, which it is scored on (marked !)",
    "patient": "was trained on the patient of {}, which it is scored on (marked !p)",
    "validation": "was validated on the patient of {}, which it is scored on (marked !v)",
}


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
) -> Evaluation:
    """Score methods on the test tracks of `data`.

    Args:
        grid: The cells; by default the run's models, or else the headline methods at the seven rates (the
            first four on `wide` and its new databases).
        data: The signals.
        run: A run folder or a checkpoint; by default the shipped weights.
        out: Where results, tables and the report go. A rerun into it does only what is missing. None writes nothing.
        channel: Quantisation, noise and packet loss.
        resample: Bring the signals to the rate that the models were trained at. The result is brought back, and
            scored against the original samples.
        folds: Cross-validate by patient over all of the data's records, training into `out`.
        trainer: Arguments of Lightning's Trainer, for `folds`.
        executor: Where the cells run.
        command: What the report states as the command.
        weights: Which shipped weights, `mitdb` or `wide`; by default those that suit the data.
        device: Where the methods run, as torch names it.
        clinical: Measure intervals, the ST level and P waves; by default on `wide` and its new databases.
        bps: Budgets in bits per sample, in place of the grid's rates. Each lead is then written as a stream.
    """
    channel, executor, folder = channel or Channel(), executor or Executor(), None if out is None else Path(out)
    skipped, failed = dict[str, str](), dict[str, str]()
    store = ModelStore(run, weights or data.default_weights)
    clinical = data.source.wide if clinical is None else clinical
    _check_device(device)
    require(not (bps and folds), "--folds trains at a rate. Drop it, or pass --rate in place of --bps.")
    if folds is None:
        cells = (
            plan_streams(grid, store, channel, data, bps, skipped) if bps else plan(grid, store, channel, data, skipped)
        )
        require(cells, _why_nothing(skipped))
        tracks = {0: _at_models_rate(data.test_tracks, cells) if resample else data.test_tracks}
    elif folder is None or run is not None or not grid.methods:
        raise EcgcsError("--folds trains its own models. Pass --method and --out, and no --run.")
    with exclusive(folder) if folder else nullcontext():
        if folds is not None and folder:
            cells, tracks = _train_folds(grid, data, folds, folder, channel, trainer, executor, skipped, failed)
            require(cells, _why_nothing(skipped | failed))
        every_track = [track for fold in tracks.values() for track in fold]
        cells, viewed = [replace(cell, device=device) for cell in cells], viewed_tracks(every_track)
        _check_signals(cells, every_track, data.is_own)

        def targets(fold: int) -> list[Target]:
            return prepare(tracks[fold], cells[0].spec.n, viewed, bool(clinical), channel, data.data_dir)

        signals = {fold: digest(_fingerprint(part), clinical) for fold, part in tracks.items()}
        scored, reused = _score(cells, signals, targets, folder and folder / "cells", executor, failed)
        require(scored, _why_nothing(failed))
        protocol = {
            "data": data.name,
            "records": [f"{track.record} {track.lead}" for track in every_track],
            "signals": digest([content_digest(track.reference.samples) for track in every_track]),
            "sampling rates": sorted({track.fs for track in every_track}),
            "patients": len({track.patient for track in every_track}),
            "n": cells[0].spec.n,
            "folds": folds,
            **asdict(channel),
            "headline": "record_snr" if data.source.wide or bps else "snr",
            "unnamed patients": list(data.source.unnamed_patients),
        } | ({"at equal": "bits"} if bps else {})
        versions = {name: version(name) for name in ("ecgcs", "torch", "lightning", "numpy", *["neurokit2"] * clinical)}
        versions["python"] = platform.python_version()
        about = {"commands": [command] if command else [], "versions": [versions], "skipped": skipped, "failed": failed}
        results = Results(protocol, about, *tables(data.name, scored, tracks))
        _warn_of_exposure(results)
        if folder:
            publish(results, folder)
    return Evaluation(results, skipped, failed, reused)


def _why_nothing(reasons: dict[str, str]) -> str:
    cell, reason = next(iter(reasons.items()), ("", ""))
    others = f" ({len(reasons) - 1} more cells could not run either.)" if len(reasons) > 1 else ""
    return f"Nothing was scored. {cell}: {reason}{others}"


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # each of torch's backends fails in its own way
        raise EcgcsError(
            f"The device '{device}' cannot be used here ({first_line(error)}). Pass --device cpu."
        ) from error


def _warn_of_exposure(results: Results) -> None:
    """A recording that is split by time has its patient on both sides by design, which the mark alone points out."""
    for (name, kind), met in results.tracks[results.tracks["exposure"] != ""].groupby(["method", "exposure"]):
        records = met["record"].unique()
        if kind != "patient" or results.protocol["patients"] > 1 or met["database"].iloc[0] in DATABASES:
            listed = ", ".join(records[:8]) + f" and {len(records) - 8} more" * (len(records) > 8)
            warn(f"{name} {_EXPOSED[kind].format(listed)}.")


def _fingerprint(tracks: Sequence[Track]) -> list[str]:
    def of(track: Track) -> object:
        own = track.reference
        beats = None if own.beats is None else content_digest(own.beats)
        return track.describe(), content_digest(own.samples), own.fs, track.fs, beats, track.labels

    return [repr(of(track)) for track in tracks]


def _at_models_rate(tracks: list[Track], cells: Sequence[Cell]) -> list[Track]:
    rates = {cell.checkpoint.provenance.fs for cell in cells if cell.checkpoint and cell.checkpoint.provenance.fs}
    require(
        len(rates) < 2, f"The models were trained at different rates, {sorted(rates)}. Score them in separate calls."
    )
    return [track.at_rate(next(iter(rates), track.fs)) for track in tracks]


def _check_signals(cells: Sequence[Cell], tracks: Sequence[Track], own: bool) -> None:
    """Any of a user's files may have a wrong unit. A public database has one, so its median is judged."""
    n = cells[0].spec.n
    amplitudes = [typical_amplitude(track.samples, n) for track in tracks]
    require(
        any(amplitudes),
        f"No window of {n} samples can be scored: the signals are too short, flat or full of gaps. Check them.",
    )
    known = [amplitude for amplitude in amplitudes if amplitude]
    extremes = (min(known), max(known)) if own else (float(np.median(known)),)
    for name, cell in {cell.entry.name: cell for cell in cells if cell.checkpoint}.items():
        method = cell.method()
        for fs in sorted({track.fs for track in tracks}):
            for amplitude in extremes:
                warn_if_unfamiliar(name, method, fs, amplitude)


def _score(
    cells: Sequence[Cell],
    signals: Mapping[int, str],
    targets: Callable[[int], list[Target]],
    cache: Path | None,
    executor: Executor,
    failed: dict[str, str],
) -> tuple[list[Scored], int]:
    """`signals` has a digest for each fold, and `targets` prepares one."""
    keys = [cell.key(signals[cell.fold], version("ecgcs")) for cell in cells]
    done = {}
    if cache:
        remove_scratch(cache)
        done = {index: result for index, key in enumerate(keys) if (result := kept(cache / f"{key}.cell"))}
    missing, reused = [index for index in range(len(cells)) if index not in done], len(done)
    if reused:
        log.info("%d of %d cells were finished already, and are reused.", reused, len(cells))
    prepared = {fold: targets(fold) for fold in {cells[index].fold for index in missing}}
    with progress_bar("Scoring", len(cells), reused) as advance:
        for place, outcome in executor.run([partial(score_cell, cells[index]) for index in missing], prepared):
            index = missing[place]
            title = cells[index].title
            if isinstance(outcome, Failure):
                failed[title] = outcome.reason
            else:
                done[index] = outcome
                if cache:
                    keep(cache / f"{keys[index]}.cell", outcome)
            advance(title)
    # A method that lacks a fold would be compared on other patients than the rest.
    whole = (index for index in sorted(done) if cells[index].title not in failed)
    return [Scored(cells[index], keys[index], done[index]) for index in whole], reused


def _train_folds(
    grid: Grid,
    data: ECGDataModule,
    folds: int,
    out: Path,
    channel: Channel,
    trainer: Mapping[str, Any] | None,
    executor: Executor,
    skipped: dict[str, str],
    failed: dict[str, str],
) -> tuple[list[Cell], dict[int, list[Track]]]:
    """Deal the patients out to the folds in order. Each fold is scored by models trained on all the others."""
    records = data.records or (
        list(data.source.splits[data.split]) if data.split and data.split in data.source.splits else data.all_records
    )
    patients = sorted({data.source.patient(record) for record in records})
    require(2 <= folds <= len(patients), f"--folds must lie between 2 and the number of patients, {len(patients)}.")
    grid = grid if grid.rates or grid.m else replace(grid, rates=RATES[1:2])
    learners = [entry for entry in grid.entries() if entry.cls.needs_training]
    cells, tracks = [], {}
    for fold in range(folds):
        held = [record for record in records if patients.index(data.source.patient(record)) % folds == fold]
        part = data.changed(
            records=held, train_records=[r for r in records if r not in held], val_records=None, split=None
        )
        run = out / "folds" / str(fold) if learners else None
        if run:
            log.info("Fold %d of %d: %s held out.", fold + 1, folds, ", ".join(held))
            options = {entry.name: grid.options_of(entry) for entry in learners}
            own = replace(grid, methods=[entry.reference for entry in learners], options=options)
            failed |= train(own, part, run, trainer, executor=executor).failed
            require(not failed, _why_nothing(failed))  # else the shipped weights would stand in
        cells += [replace(cell, fold=fold) for cell in plan(grid, ModelStore(run), channel, data, skipped)]
        tracks[fold] = part.test_tracks
    return cells, tracks
