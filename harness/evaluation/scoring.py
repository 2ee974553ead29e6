"""Scoring one cell: every target through the sensor and the receiver, and every measure of what comes back."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...core.errors import require
from ...core.metrics import Sums
from ...datamodules.track import Track, by_recording
from ...recordings.resampling import resample
from ...reports.patients import HEARTBEAT
from ..measures.clinical import compare
from ..measures.delineation import strip_of
from ..measures.failures import failures
from ..measures.fetal import score_fetal
from ..measures.heartbeat import detect_peaks, score_heartbeat
from ..measures.own_metric import OwnMetric
from ..measures.planted import Planting
from .cell import Cell
from .excerpts import Excerpts
from .round_trip import Received, RoundTrip, Signal
from .targets import Target
from .window_scores import WindowScores

_BATCH_SAMPLES, _BATCH_SECONDS = 2**19, 1


@dataclass(frozen=True, eq=False)
class CellResult:
    """Tensors and primitives only, ready to be stored.

    Attributes:
        facts: Of the method: its options, context and costs.
        tracks: Columns with a value for each target.
        windows: Columns with a value for each scored window, target after target.
        errors: By the index of a viewed target, [W, N] reconstruction minus signal at the sensor's sampling rate.
        worst: By a target's index and a window's number, the reconstruction [N] around the cell's worst windows.
    """

    facts: dict[str, Any]
    tracks: dict[str, Tensor]
    windows: dict[str, Tensor]
    errors: dict[int, Tensor]
    worst: dict[int, dict[int, Tensor]]


@dataclass(frozen=True, eq=False)
class Scored:
    """A finished cell. `key` is the digest of all that its result depends on."""

    cell: Cell
    key: str
    result: CellResult


def score_cell(
    cell: Cell,
    folds: Mapping[int, Sequence[Target]],
    metrics: Sequence[OwnMetric] = (),
    on_lead: Callable[[Cell], None] | None = None,
) -> CellResult:
    """`metrics` are the user's own, and `on_lead` is called after each target."""
    targets, trip, excerpts = folds[cell.fold], RoundTrip.of(cell), Excerpts()
    rows, sums, windows = [dict[str, float]() for _ in targets], dict[int, Sums](), WindowScores(metrics)
    strips, abdominal, groups = {}, {}, _lead_groups(cell, targets)
    signals = [[Signal(targets[index].track, targets[index].noise) for index in group] for group in groups]
    for batch in _batches(zip(chain.from_iterable(groups), trip.run(signals), strict=True)):
        # Each step takes the whole batch, which keeps its code and its tables in the processor's caches.
        estimates = [_at_own_rate(targets[index].track, lead.mean, targets[index].scored) for index, lead in batch]
        for (index, lead), estimate in zip(batch, estimates, strict=True):
            windows.add(index, targets[index], estimate, lead.std)
            if len(targets[index].scored):  # a dead lead has no `record_snr`, but can have invented windows
                sums[index] = Sums.of_lead(targets[index].track.reference.samples, estimate)
        for (index, lead), estimate in zip(batch, estimates, strict=True):
            target = targets[index]
            rows[index] = _score_lead(target, estimate) | {"decoded": len(lead.mean)} | lead.figures
            if target.fetus:
                abdominal[index] = estimate
                if all(other in abdominal for other in target.fetus.leads):
                    rows[index] |= score_fetal(target.fetus, [abdominal.pop(other) for other in target.fetus.leads])
            if target.reading:
                strips[index] = strip_of(estimate, target.track.reference.fs)
            excerpts.add(index, target, lead.mean, rows[index])
            if on_lead:
                on_lead(cell)
    facts = trip.facts()
    facts["flops"] = trip.flops(next((group for group in signals if not group[0].track.is_dead), signals[0]))
    for row, target in zip(rows, targets, strict=True):
        row.update(_score_planting(trip, target.planting, target.noise) if target.planting else {})
    readings = {index: target.reading for index, target in enumerate(targets) if target.reading}
    for index, changes in compare(readings, strips).items():
        rows[index] |= changes
    names = dict.fromkeys(name for row in rows for name in row)
    return CellResult(
        facts,
        _record_scores(sums, len(targets))
        | {name: torch.from_numpy(np.array([row.get(name, np.nan) for row in rows])) for name in names},
        windows.columns(),
        excerpts.errors,
        excerpts.worst(),
    )


def _batches(leads: Iterable[tuple[int, Received]]) -> Iterator[list[tuple[int, Received]]]:
    """Small enough for the memory, and for a slow decoder's progress to show."""
    batch, samples, started = [], 0, time.monotonic()
    for index, lead in leads:
        batch.append((index, lead))
        samples += lead.mean.numel()
        if samples >= _BATCH_SAMPLES or time.monotonic() - started > _BATCH_SECONDS:
            yield batch
            batch, samples, started = [], 0, time.monotonic()
    yield batch


def _lead_groups(cell: Cell, targets: Sequence[Target]) -> list[list[int]]:
    """The targets, by index, that are sensed and decoded together."""
    if cell.entry.cls.joins_leads:
        return by_recording([target.track for target in targets])
    return [[index] for index in range(len(targets))]


def _score_planting(trip: RoundTrip, planting: Planting, noise: np.ndarray | None) -> dict[str, float]:
    """Each strip is sent as a recording of one lead, with the same noise and losses."""
    strips = planting.strips()
    groups = [[Signal(strip, noise if noise is None else noise[: len(strip.samples)])] for strip in strips]
    received = zip(strips, trip.run(groups), strict=True)
    return planting.shares([_at_own_rate(strip, lead.mean, np.arange(len(lead.mean) - 1)) for strip, lead in received])


def _at_own_rate(track: Track, windows: Tensor, scored: np.ndarray) -> np.ndarray:
    """The decoder's windows [W, N] as one lead at the recording's own sampling rate. The `scored` must be finite."""
    own, broken = track.reference, int((~np.isfinite(windows.numpy()).all(1))[scored].sum())
    require(
        not broken,
        f"decode returned NaN or infinity in {broken} windows of {track.record}. Check the method and --unit.",
    )
    windows.nan_to_num_(0, 0, 0)  # a flat window may upset a method
    return resample(windows.flatten().numpy(), track.fs, own.fs, len(own.samples))


def _record_scores(sums: Mapping[int, Sums], leads: int) -> dict[str, Tensor]:
    """[leads] each, NaN for the leads that `sums` lacks."""
    scores = torch.full((2, leads), torch.nan, dtype=torch.float64)
    if sums:
        together = Sums.stack(sums.values())
        scores[:, list(sums)] = torch.stack([together.centred_snr(), together.pcc()])
    return {"record_snr": scores[0].clone(), "record_pcc": scores[1].clone()}


def _score_lead(target: Target, estimate: np.ndarray) -> dict[str, float]:
    own, scored = target.track.reference, len(target.scored)
    row = {
        "windows": scored,
        "left_out": target.framing.count - scored,
        **failures(own.samples, estimate, target.framing.span),
    }
    if target.peaks is None:
        return row | dict.fromkeys(HEARTBEAT, 0)
    found = detect_peaks(estimate, own.fs)
    found = found[np.isin(target.framing.window_of(found), target.scored, kind="table")]
    return row | score_heartbeat(own.samples, estimate, own.fs, target.peaks, found)
