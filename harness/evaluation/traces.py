"""The windows that the report's trace viewer gets: a typical stretch, and the worst."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...datamodules.track import Track
from ...device.link import windows_of
from ...reports.patients import CELL
from ...reports.traces import ORIGINAL
from ..measures.heartbeat import detect_peaks
from .scoring import Scored

_TYPICAL_SECONDS = 6
_SEARCHED_WINDOWS = 1000  # from a lead's start, for its typical stretch
_LOWEST = 10  # windows of the lowest SNR for each viewed lead and rate
_WHERE = ["database", "record", "lead", "window"]
_THE_ORIGINAL = {"method": ORIGINAL, "sensing": "", "seed": 0}


def traces(data: str, scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]]) -> pd.DataFrame:
    """A row for each cell and window shown, and one for the original at each size. Samples are the sensor's."""
    n, rows = scored[0].cell.spec.n, list[dict[str, object]]()

    def add(one: Scored, index: int, window: int, samples: np.ndarray, typical: bool) -> None:
        track = tracks[one.cell.fold][index]
        row = one.cell.names | dict(
            zip(_WHERE, (track.database or data, track.record, track.lead, window), strict=True)
        )
        row |= {"typical": typical, "samples": samples}
        rows.extend([row | _THE_ORIGINAL | {"samples": original(track)[window].copy()}, row])

    original = cache(lambda track: windows_of(track.samples, n).numpy())
    typical = cache(lambda track: typical_stretch(original(track), track.fs))
    for track, index, group in _viewed(scored, tracks):
        for window in sorted({*typical(track), *_lowest_snr(group, index)}):
            for one in group:
                samples = original(track)[window] + one.result.errors[index][window].float().numpy()
                add(one, index, window, samples, window in typical(track))
    for one in scored:
        for index, windows in one.result.worst.items():
            for window, rebuilt in windows.items():
                add(one, index, window, rebuilt.numpy(), False)
    return pd.DataFrame(rows).drop_duplicates([*CELL, "bps", *_WHERE], ignore_index=True)


def typical_stretch(windows: np.ndarray, fs: float) -> range:
    """Of a lead's windows [W, N], a run of about six seconds that has heartbeats and no artefact or unusual drift.

    Among the runs with at least the median number of beats, it is the one whose peak-to-peak is at the lower quartile.
    """
    windows, n = windows[:_SEARCHED_WINDOWS], windows.shape[1]
    count = min(len(windows), max(1, round(_TYPICAL_SECONDS * fs / n)))
    beats = np.bincount(detect_peaks(windows.ravel(), fs) // n, minlength=len(windows))
    beats, tops, bottoms = (sliding_window_view(each, count) for each in (beats, windows.max(1), windows.min(1)))
    beating = np.flatnonzero(beats.sum(1) >= np.median(beats.sum(1)))
    first = beating[np.argsort((tops.max(1) - bottoms.min(1))[beating], kind="stable")[len(beating) // 4]]
    return range(first, first + count)


def _viewed(
    scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]]
) -> Iterator[tuple[Track, int, list[Scored]]]:
    """For each viewed lead and size: the lead, its index in its fold, and the first seed of every method."""
    groups: dict[tuple[int, int, float], dict[tuple[str, str], Scored]] = defaultdict(dict)
    for one in scored:
        for index in one.result.errors:
            if one.result.tracks["windows"][index]:
                cell = one.cell
                group = groups[cell.fold, index, cell.bps or cell.spec.m]
                group.setdefault((cell.entry.name, cell.spec.sensing), one)
    return ((tracks[fold][index], index, list(group.values())) for (fold, index, _), group in groups.items())


def _lowest_snr(group: Sequence[Scored], index: int) -> list[int]:
    """Of one lead, the worst window of each method, then the second worst of each, and so on."""
    rankings = []
    for one in group:
        counts, columns = one.result.tracks["windows"], one.result.windows
        part = slice(int(counts[:index].sum()), int(counts[: index + 1].sum()))
        rankings.append(columns["window"][part][columns["snr"][part].argsort()[:_LOWEST]].tolist())
    in_turn = dict.fromkeys(window for place in zip(*rankings, strict=True) for window in place)
    return list(in_turn)[: max(_LOWEST, len({ranking[0] for ranking in rankings}))]
