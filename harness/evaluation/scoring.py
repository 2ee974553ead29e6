"""Scoring one cell: every target through the sensor and the receiver, and every measure of what comes back."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...core.errors import require
from ...core.fallbacks import counting_fallbacks
from ...datamodules.track import Track, by_recording
from ...recordings.resampling import resample
from ..measures.planted import Planting
from .cell import Cell
from .evidence import Evidence, gathering
from .excerpts import Excerpts
from .lead_scores import LeadScores
from .readings import StripReadings
from .round_trip import Received, RoundTrip, Signal
from .saved_signals import save_lead
from .targets import Measures, Target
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
        fallbacks: How many windows fell back on a safer estimate, and how many the decoder checked.
        evidence: By which a later run tells whether the user's code is still the same.
        strips: What the reader made of each strip. If it failed, there are none, and `reader_problem` says why.
    """

    facts: dict[str, Any]
    tracks: dict[str, Tensor]
    windows: dict[str, Tensor]
    errors: dict[int, Tensor]
    worst: dict[int, dict[int, Tensor]]
    fallbacks: tuple[int, int]
    evidence: Evidence
    strips: list[dict[str, Any]]
    reader_problem: str


@dataclass(frozen=True, eq=False)
class Scored:
    """A finished cell. `key` is the digest of all that its result depends on."""

    cell: Cell
    key: str
    result: CellResult


def score_cell(
    cell: Cell,
    folds: Mapping[int, Sequence[Target]],
    measures: Measures,
    on_lead: Callable[[Cell], None] | None = None,
    save_to: Path | None = None,
) -> CellResult:
    """`on_lead` is called after each target, and `save_to` gets each lead's signals."""
    with gathering(cell, measures.functions) as evidence:
        return _score(cell, folds[cell.fold], measures, on_lead, save_to, evidence)


def _score(
    cell: Cell,
    targets: Sequence[Target],
    measures: Measures,
    on_lead: Callable[[Cell], None] | None,
    save_to: Path | None,
    evidence: Evidence,
) -> CellResult:
    readings = measures.reader and StripReadings(measures.reader)
    trip, groups = RoundTrip.of(cell), _lead_groups(cell, targets)
    signals = [[Signal(targets[index].track, targets[index].noise) for index in group] for group in groups]
    leads, windows, excerpts = LeadScores(targets), WindowScores(measures.metrics), Excerpts()
    with counting_fallbacks(quiet=True) as fallbacks:
        for batch in _batches(zip(chain.from_iterable(groups), trip.run(signals), strict=True)):
            # Each step takes the whole batch, which keeps its code and its tables in the processor's caches.
            estimates = [_at_own_rate(targets[index].track, lead.mean, targets[index].scored) for index, lead in batch]
            for (index, lead), estimate in zip(batch, estimates, strict=True):
                windows.add(index, targets[index], estimate, lead.std)
            for (index, lead), estimate in zip(batch, estimates, strict=True):
                leads.add(index, estimate, {"decoded": len(lead.mean)} | lead.figures)
                if save_to:
                    save_lead(save_to, targets[index].track.reference, estimate)
                if readings:
                    readings.add(index, targets[index], estimate)
                excerpts.add(index, targets[index], lead.mean, leads.rows[index])
                if on_lead:
                    on_lead(cell)
    facts = trip.facts()  # before the runs below, which would count toward its costs
    with counting_fallbacks(quiet=True):
        living = next((group for group in signals if not group[0].track.is_dead), signals[0])
        facts["flops"], facts["flops_partial"] = trip.flops(living)
        for row, target in zip(leads.rows, targets, strict=True):
            if target.planting and not cell.estimates:
                row.update(_score_planting(trip, target.planting, target.noise))
    fell_back = fallbacks.failed, fallbacks.windows
    read = (readings.rows(), readings.problem) if readings else ([], "")
    columns = leads.columns(), windows.columns()
    return CellResult(facts, *columns, excerpts.errors, excerpts.worst(), fell_back, evidence, *read)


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
