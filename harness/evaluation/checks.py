"""What an evaluation refuses, or warns of: unsuitable signals, faulty methods and metrics, fallbacks and overlap."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...core.errors import require, warn
from ...core.fallbacks import counting_fallbacks
from ...core.metrics import clean
from ...core.windows import cut
from ...datamodules.databases import DATABASES
from ...datamodules.track import Track
from ...device.link import typical_amplitude, warn_if_unfamiliar
from ...reports.results import Results
from ..measures.own_metric import OwnMetric
from ..quick_checks import check_if_users, unless_it_crashes
from ..store import restore
from .cell import Cell
from .scoring import Scored

_OVERLAPS = {
    "samples": "was trained on samples of {}, which it is scored on (marked !)",
    "patient": "was trained on the patient of {}, which it is scored on (marked !p)",
    "validation": "was validated on the patient of {}, which it is scored on (marked !v)",
}


def scorable_amplitudes(tracks: Sequence[Track], n: int, own: bool) -> list[float]:
    """The typical amplitude of each lead, or of some of a public database's. Signals that have none are refused."""
    amplitudes = [typical_amplitude(track.samples, n) for track in tracks[:: 1 if own else 1 + len(tracks) // 200]]
    require(
        any(amplitudes),
        f"No window of {n} samples can be scored: the signals are too short, flat or full of gaps. Check them.",
    )
    return [amplitude for amplitude in amplitudes if amplitude]


def check_signals(cells: Sequence[Cell], tracks: Sequence[Track], own: bool) -> None:
    """Any of a user's `own` files may have a wrong unit. A public database has one unit, so its median is judged."""
    known = scorable_amplitudes(tracks, cells[0].spec.n, own)
    extremes = (min(known), max(known)) if own else (float(np.median(known)),)
    rates, tied_to_a_rate = sorted({track.fs for track in tracks}), []
    for name, cell in {cell.name: cell for cell in cells if cell.checkpoint}.items():
        if cell.bps:
            model, pairs = cell.stream_model(), sorted({(track.reference.fs, track.fs) for track in tracks})
            for (fs, sensed_fs), amplitude in product(pairs, extremes):
                header, _, receiver = model.set_up(cell.bps, [], fs, sensed_fs)
                receiver.warn_if_unfamiliar(header, amplitude)
            continue
        method, met = cell.method(), rates
        if len(rates) > 1 and not own and method.provenance.fs and not method.takes_any_signal:
            met = [method.provenance.fs]  # one warning serves all such models
            tied_to_a_rate.append(name)
        for fs, amplitude in product(met, extremes):
            warn_if_unfamiliar(name, method, fs, amplitude)
    if tied_to_a_rate:
        warn(
            f"These signals have {rates[0]:g} to {rates[-1]:g} Hz, and these models were trained at one sampling rate: "
            f"{', '.join(tied_to_a_rate)}. Pass --resample to score them at that rate."
        )


def check_methods(cells: Sequence[Cell]) -> None:
    """Each of the user's methods, once for each kind of sensing."""
    users = [cell for cell in cells if not (cell.entry.is_built_in or cell.estimates)]
    for cell in {(cell.name, cell.spec.sensing): cell for cell in users}.values():
        with unless_it_crashes():
            check_if_users(restore(cell.entry, cell.spec.as_trained(), cell.checkpoint, cell.options))


def check_metrics(metrics: Sequence[OwnMetric], tracks: Sequence[Track], n: int) -> None:
    """Try each metric on a few real windows, so that a faulty one stops the run before any decoding."""
    openings = (clean(cut(track.samples, n)[:3]) for track in tracks if metrics)
    if (windows := next(filter(len, openings), None)) is not None:
        for metric in metrics:
            metric.loaded()(windows, 0.9 * windows)


def warn_of_fallbacks(scored: Sequence[Scored]) -> None:
    """Once for each cell, whether it ran here, in a worker or in an earlier run."""
    for one in scored:
        with counting_fallbacks(one.cell.title) as count:
            count.failed, count.windows = one.result.fallbacks


def warn_of_overlap(results: Results) -> None:
    """A recording that is split by time has its patient on both sides by design. It gets the mark, but no warning."""
    for (name, kind), rows in results.tracks[results.tracks["exposure"] != ""].groupby(["method", "exposure"]):
        records = rows["record"].unique()
        if kind != "patient" or results.protocol["patients"] > 1 or rows["database"].iloc[0] in DATABASES:
            listed = ", ".join(records[:8]) + f" and {len(records) - 8} more" * (len(records) > 8)
            warn(f"{name} {_OVERLAPS[kind].format(listed)}.")
