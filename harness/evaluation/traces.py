"""The windows that the report's trace viewer gets: a typical stretch, and for every method the worst of each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...core.fallbacks import counting_fallbacks
from ...datamodules.track import Track, by_recording
from ...device.link import windows_of
from ...device.noises import NOISES
from ...reports.patients import CELL
from ...reports.traces import ORIGINAL, outliers
from ..measures.heartbeat import detect_peaks
from .excerpts import around
from .round_trip import RoundTrip, Signal
from .scoring import Scored

_TYPICAL_SECONDS = 6
_SEARCHED_WINDOWS = 1000  # from a lead's start, for its typical stretch
_LOWEST = 10  # windows of the lowest SNR for each viewed lead and rate
_LONGEST_AGAIN = 4096  # windows of a lead that is decoded once more for the viewer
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
    for group in _by_size(scored):
        leads = tracks[group[0].cell.fold]
        own = {one: _worst_windows(one, leads) for one in group}
        shared: dict[int, set[int]] = defaultdict(set)
        for index, windows in chain.from_iterable(map(dict.items, own.values())):
            shared[index] |= windows
        firsts = _first_seeds(group)
        for one in group:
            for index, window, samples in _rebuilt(one, shared if one in firsts else own[one], leads, original):
                add(one, index, window, samples, False)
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


def _by_size(scored: Sequence[Scored]) -> list[list[Scored]]:
    """The cells of each fold and sensing rate or budget."""
    groups: dict[tuple[int, float], list[Scored]] = defaultdict(list)
    for one in scored:
        groups[one.cell.fold, one.cell.bps or one.cell.spec.m].append(one)
    return list(groups.values())


def _first_seeds(group: Sequence[Scored]) -> list[Scored]:
    firsts: dict[tuple[str, str], Scored] = {}
    for one in group:
        firsts.setdefault((one.cell.name, one.cell.spec.sensing), one)
    return list(firsts.values())


def _viewed(
    scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]]
) -> Iterator[tuple[Track, int, list[Scored]]]:
    """For each viewed lead and size: the lead, its index in its fold, and the first seed of every method."""
    for group in map(_first_seeds, _by_size(scored)):
        for index in group[0].result.errors:
            if group[0].result.tracks["windows"][index]:
                yield tracks[group[0].cell.fold][index], index, group


def _worst_windows(one: Scored, leads: Sequence[Track]) -> dict[int, set[int]]:
    """By a lead's index, the windows around those that the cell's figures in the table of worst cases lead to."""
    windows = {index: set(kept) for index, kept in one.result.worst.items()}
    errors = pd.Series(one.result.tracks["worst_error"].numpy()).dropna().sort_values(ascending=False, kind="stable")
    patients = [(lead.database, lead.patient) for lead in leads]
    worst_leads = pd.Series(patients)[errors.index].drop_duplicates().index  # of each patient, from the worst down
    if 0 < (left_out := outliers(len(set(patients)))) < len(worst_leads):
        index = int(worst_leads[left_out])
        count = -(-len(leads[index].samples) // one.cell.spec.n)
        windows.setdefault(index, set()).update(around(int(one.result.tracks["worst_window"][index]), count))
    return windows


def _rebuilt(
    one: Scored, wanted: Mapping[int, set[int]], leads: Sequence[Track], original: Callable[[Track], np.ndarray]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """The lead's index, the window's number and the cell's samples, for each of `wanted` that can be had.

    While it was scored, a cell could not know where the others fail. So it decodes those few leads once more.
    """
    missing = {}
    for index, windows in wanted.items():
        kept = one.result.worst.get(index, {})
        for window in sorted(windows):
            if window in kept:
                yield index, window, kept[window].numpy()
            elif index in one.result.errors:
                yield index, window, original(leads[index])[window] + one.result.errors[index][window].float().numpy()
            elif len(original(leads[index])) <= _LONGEST_AGAIN:
                missing[index] = sorted(windows - kept.keys())
    channel = one.cell.channel
    if not missing or (channel.noise_snr is not None and channel.noise in NOISES):  # recorded noise is not at hand
        return
    together = by_recording(leads) if one.cell.entry.cls.joins_leads else [[index] for index in missing]
    groups = [group for group in together if missing.keys() & group]
    with counting_fallbacks(quiet=True):
        received = list(RoundTrip.of(one.cell).run([[Signal(leads[index]) for index in group] for group in groups]))
    for index, lead in zip(chain.from_iterable(groups), received, strict=True):
        for window in missing.get(index, ()):
            yield index, window, lead.mean[window].nan_to_num(0, 0, 0).numpy()


def _lowest_snr(group: Sequence[Scored], index: int) -> list[int]:
    """Of one lead, the worst window of each method, then the second worst of each, and so on."""
    rankings = []
    for one in group:
        counts, columns = one.result.tracks["windows"], one.result.windows
        part = slice(int(counts[:index].sum()), int(counts[: index + 1].sum()))
        rankings.append(columns["window"][part][columns["snr"][part].argsort()[:_LOWEST]].tolist())
    in_turn = dict.fromkeys(window for place in zip(*rankings, strict=True) for window in place)
    return list(in_turn)[: max(_LOWEST, len({ranking[0] for ranking in rankings}))]
