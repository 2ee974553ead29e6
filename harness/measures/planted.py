"""Whether a decoder paints the usual beat over an unusual one.

A small change d is planted in a strip x with clear beats, and both strips go through the sensor and the receiver.
The share of the change that comes back is

    ⟨x̂(x + d) − x̂(x), d⟩ / ‖d‖²

which is 1 if all of it does, and 0 if the reconstruction does not move.
"""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...datamodules.labels import FIBRILLATION
from ...datamodules.track import Track
from ...recordings.resampling import resample
from .delineation import FS, P_ONSET, P_PEAK, QRS_ONSET, R_PEAK, delineate
from .heartbeat import QRS_HALF_WIDTH, detect_peaks

STRIPS, SECONDS = 6, 20  # from each database, and the longest that a strip is
_TRIES = 8  # strips of one lead that are searched for clear beats
# Clear beats are at least so many, lie so many seconds apart, and each QRS correlates so well with the median one.
_FEWEST_BEATS, _RR, _LIKENESS = 9, (0.4, 2.0), 0.9
_MOST_DRIFT = 2  # the strip's peak-to-peak, in units of its median QRS's
_LOWEST_QRS = 0.5  # mV from peak to peak
_CLEAR_P, _SHORTEST_PR = 0.05, 0.1  # a P wave that is taken away is so many mV high, and seconds before the R peak


@dataclass(frozen=True, eq=False)
class Planting:
    """A strip, and by name the changes d in mV, which have the strip's length at the recording's own sampling rate."""

    strip: Track
    changes: dict[str, np.ndarray]

    def strips(self) -> list[Track]:
        """What the sensor gets: the strip as it is, and then with each change."""
        own = self.strip.reference
        return [replace(own, samples=own.samples + d).at_rate(self.strip.fs) for d in (0, *self.changes.values())]

    def shares(self, estimates: Sequence[np.ndarray]) -> dict[str, float]:
        """Of each change, from the reconstructions of `strips` at the recording's own sampling rate."""
        plain, *changed = estimates
        pairs = zip(self.changes.items(), changed, strict=True)
        return {f"kept_{name}": float((estimate - plain) @ d / (d @ d)) for (name, d), estimate in pairs}


def plantings(tracks: Sequence[Track]) -> dict[int, Planting]:
    """By the index of its lead: a few strips of each database, from different records, and the same in every run."""

    def shuffled(index: int) -> int:
        return zlib.crc32(f"{tracks[index].record.rpartition('/')[2]} {tracks[index].lead}".encode())

    found, records, counts = dict[int, Planting](), set[tuple[str, str]](), Counter[str]()
    for index in sorted(range(len(tracks)), key=shuffled):
        track = tracks[index]
        wanted = counts[track.database] < STRIPS and (track.database, track.record) not in records
        if wanted and (planting := _planting_in(track)):
            found[index] = planting
            records.add((track.database, track.record))
            counts[track.database] += 1
    return found


def _planting_in(track: Track) -> Planting | None:
    """In the lead's first strip with clear beats."""
    length = round(SECONDS * track.fs)
    for first in range(0, max(1, len(track.samples) - length + 1), length)[:_TRIES]:
        strip = track.stretch(first, first + length)
        if (peaks := _clear_beats(strip.reference.samples, strip.reference.fs)) is not None:
            return Planting(strip, {name: d.astype(np.float32) for name, d in _changes(strip.reference, peaks).items()})
    return None


def _clear_beats(samples: np.ndarray, fs: float) -> np.ndarray | None:
    """The sample at which each QRS is tallest, up or down. None unless the strip is a clean run of like beats."""
    if not np.isfinite(samples).all() or len(peaks := detect_peaks(samples, fs)) < _FEWEST_BEATS:
        return None
    reach, gaps = round(QRS_HALF_WIDTH * fs), np.diff(peaks) / fs
    around = (peaks[:, None] + np.arange(-reach, reach + 1)).clip(0, len(samples) - 1)
    complexes = samples[around] - np.median(samples[around], axis=1, keepdims=True)
    usual = np.median(complexes, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = (np.corrcoef(usual, complexes[1:-1])[0] >= _LIKENESS).all()
    regular = _RR[0] <= gaps.min() <= gaps.max() <= _RR[1] and np.ptp(samples) <= _MOST_DRIFT * np.ptp(usual)
    wide = (np.abs(usual) > np.abs(usual).max() / 3).sum() > 1  # the detector takes a pacemaker's spike for a beat
    if not (alike and regular and wide and np.ptp(usual) >= _LOWEST_QRS):
        return None
    return around[np.arange(len(peaks)), (complexes * np.sign(usual[np.abs(usual).argmax()])).argmax(1)]


def _changes(strip: Track, peaks: np.ndarray) -> dict[str, np.ndarray]:
    """All lie in the middle beat, but for the alternans, which is in every beat."""
    samples, fs = strip.samples, strip.fs
    time, beats, middle = np.arange(len(samples)) / fs, peaks / fs, len(peaks) // 2
    r_peak, to_next = beats[middle], beats[middle + 1] - beats[middle]

    def bump(centre: float, width: float) -> np.ndarray:
        """A raised cosine of height 1, in seconds."""
        return np.cos(np.pi * ((time - centre) / width).clip(-0.5, 0.5)) ** 2

    t_peaks = beats + 0.28 * np.median(np.diff(beats)) ** 0.5  # the T wave comes earlier in a faster heart
    spike = np.zeros(len(samples))
    spike[peaks[middle] - round(0.05 * fs)] = 2.0
    changes = {
        "missing_p": None if FIBRILLATION in strip.labels else _without_p(samples, fs, peaks, r_peak),
        "extra_p": 0.12 * bump(r_peak + 0.6 * to_next, 0.1),
        "qrs_notch": 0.25 * np.sign(samples[peaks[middle]] - np.median(samples)) * bump(r_peak + 0.015, 0.025),
        "alternans": sum((0.025 * (-1) ** beat * bump(at, 0.2) for beat, at in enumerate(t_peaks)), 0 * time),
        "pacemaker_spike": spike,
    }
    return {name: d for name, d in changes.items() if d is not None}


def _without_p(samples: np.ndarray, fs: float, peaks: np.ndarray, r_peak: float) -> np.ndarray | None:
    """What flattens the P wave before the R peak at `r_peak` seconds into a straight line; None if it has none."""
    (waves,) = delineate([resample(samples, fs, FS).astype(float)], [np.rint(peaks * (FS / fs)).astype(int)])
    beat = np.abs(waves.marks[:, R_PEAK] - r_peak * FS).argmin()
    onset, peak, qrs = waves.marks[beat, [P_ONSET, P_PEAK, QRS_ONSET]]
    if not (waves.has_p() & (waves.p_heights(waves.marks) >= _CLEAR_P))[beat] or r_peak - peak / FS < _SHORTEST_PR:
        return None
    places = np.arange(int(onset), int(max(peak + 1, np.fmin(2 * peak - onset, qrs))) + 1)
    wave = waves.filtered[places]
    flattening = np.linspace(wave[0], wave[-1], len(wave)) - wave
    return np.interp(np.arange(len(samples)) * (FS / fs), places, flattening, left=0, right=0)
