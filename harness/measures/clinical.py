"""Whether the diagnosis survived: intervals, the ST level and P waves, on a strip of a few leads of each recording."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...datamodules.labels import FIBRILLATION
from ...datamodules.track import Track
from .delineation import FS, INTERVALS, QRS_END, QRS_ONSET, R_PEAK, Waves, band_passed, delineate, strip_of
from .heartbeat import TOLERANCE, detect_peaks

LEADS = ("II", "MLII", "V5")  # a recording that has none of these gives its first lead
CLEAR_P = 0.040  # mV; only a P wave this high counts as lost or invented
_BASELINE, _ST = np.arange(-20, -10), np.arange(35, 45)  # samples from the QRS's onset, and from its end
_FEWEST_PEAKS = 5


@dataclass(frozen=True, eq=False)
class Reading:
    """What the delineator made of an original strip. `p_free` [beats] marks the beats known to have no P wave."""

    strip: np.ndarray
    peaks: np.ndarray
    waves: Waves
    p_free: np.ndarray


Found = tuple[int, np.ndarray, np.ndarray, np.ndarray]  # a lead's index, and a reading's peaks, marks and `p_free`


def find_waves(tracks: Sequence[Track]) -> list[Found]:
    """In the chosen leads whose strip has no gap and enough beats. The result holds no samples, so it may be cached."""
    strips = {index: strip_of(tracks[index].samples, tracks[index].fs) for index in _chosen(tracks)}
    peaks = {index: detect_peaks(strip, FS) for index, strip in strips.items() if np.isfinite(strip).all()}
    usable = [index for index in peaks if len(peaks[index]) >= _FEWEST_PEAKS]
    found = delineate([strips[index] for index in usable], [peaks[index] for index in usable])
    return [
        (index, peaks[index], waves.marks, _p_free(tracks[index], waves.marks[:, R_PEAK] / FS))
        for index, waves in zip(usable, found, strict=True)
    ]


def read_originals(tracks: Sequence[Track], found: Sequence[Found]) -> dict[int, Reading]:
    """By index, the reading of each lead in which `find_waves` has `found` them."""
    strips = [strip_of(tracks[index].samples, tracks[index].fs) for index, *_ in found]
    return {
        index: Reading(strip, peaks, Waves(filtered, marks), p_free)
        for (index, peaks, marks, p_free), strip, filtered in zip(found, strips, band_passed(strips), strict=True)
    }


def _recordings(tracks: Sequence[Track]) -> list[tuple[list[int], list[int]]]:
    """For each recording, the indices of all its leads and of its main ones."""
    recordings = defaultdict(list)
    for index, track in enumerate(tracks):
        recordings[track.database, track.record].append(index)
    return [
        (leads, [i for i in leads if tracks[i].lead.upper() in LEADS] or leads[:1]) for leads in recordings.values()
    ]


def main_leads(tracks: Sequence[Track]) -> set[int]:
    return {index for _, main in _recordings(tracks) for index in main}


def _chosen(tracks: Sequence[Track]) -> list[int]:
    """The main leads. Beats without a P wave are rare, so a recording that is marked to have none gives all leads."""
    chosen = []
    for leads, main in _recordings(tracks):
        waves = tracks[main[0]].waves
        chosen += leads if waves and not len(waves["P"]) else main
    return chosen


def _p_free(track: Track, seconds: np.ndarray) -> np.ndarray:
    """Which beats have no P wave: by the database's marks where it has them, or else by its label of fibrillation."""
    if not track.waves:
        return np.full(len(seconds), FIBRILLATION in track.labels)
    qrs, p = (track.waves[wave][:, 1] - track.start for wave in ("QRS", "P"))
    # Marking starts at a QRS, so the first one's P wave is never marked.
    free = [now for before, now in pairwise(qrs) if not ((before < p) & (p < now)).any()]
    return (np.abs(seconds[:, None] - np.array(free)) <= TOLERANCE).any(1)


def st_levels(strip: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """[beats] µV from the level 30 ms before the QRS to that 80 ms after it, for the beats that have both marks."""
    onset, end = marks[np.isfinite(marks[:, [QRS_ONSET, QRS_END]]).all(1)][:, [QRS_ONSET, QRS_END]].astype(int).T
    before, after = (
        strip.take(at[:, None] + span, mode="clip").mean(1) for at, span in ((onset, _BASELINE), (end, _ST))
    )
    return 1000 * (after - before)


def compare(readings: Mapping[int, Reading], strips: Mapping[int, np.ndarray]) -> dict[int, dict[str, float]]:
    """By index, what changed from each original to its reconstructed strip."""
    found = delineate([strips[index] for index in readings], [reading.peaks for reading in readings.values()])
    return {
        index: _changes(readings[index], strips[index], waves) for index, waves in zip(readings, found, strict=True)
    }


def _changes(reading: Reading, strip: np.ndarray, rebuilt: Waves) -> dict[str, float]:
    """A P wave is lost, or invented, if the other signal has under half of its height at the same place."""
    original, changes, unmeasured = reading.waves, {}, 0
    has_p = original.has_p() & ~reading.p_free
    for name in INTERVALS:
        beats = has_p if name == "pr" else np.ones_like(has_p)
        before, after = original.interval(name, beats), rebuilt.interval(name, beats)
        changes[f"{name}_change"] = after - before
        unmeasured += bool(np.isfinite(before) and np.isnan(after))
    shifts = st_levels(strip - reading.strip, original.marks)
    true, drawn = original.p_heights(original.marks), rebuilt.p_heights(rebuilt.marks)
    clear = has_p & (true >= CLEAR_P)
    invented = reading.p_free & (drawn >= CLEAR_P) & (original.p_heights(rebuilt.marks) < drawn / 2)
    return changes | {
        "st_change": float(np.median(shifts)) if len(shifts) else np.nan,
        "unmeasured": unmeasured,
        "p_waves": int(clear.sum()),
        "p_lost": int((clear & (rebuilt.p_heights(original.marks) < true / 2)).sum()),
        "p_free": int(reading.p_free.sum()),
        "p_invented": int(invented.sum()),
    }
