"""Where the P, QRS and T waves of a strip lie.

The prominence method finds the waves' peaks and the bounds of the QRS. It looks for a wave's bounds only within a fixed
distance of the peak, and so would hardly see a P or T wave grow longer. The P wave's onset and the T wave's end are
therefore found by the trapezium area method, in `_foot`.

`benchmarks/delineator.py` chooses the settings on LUDB's training records, and measures the error on its test records.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.signal

from ...recordings.resampling import resample
from .prominence import landmarks

FS, SECONDS = 500, 10  # every strip is delineated at this rate, and is at most so long
# P_BEFORE and P_AFTER are the lowest points within 50 ms of the P peak, above which its height is taken.
MARKS = P_ONSET, P_BEFORE, P_PEAK, P_AFTER, QRS_ONSET, R_PEAK, QRS_END, T_END = range(8)
INTERVALS = {"pr": (P_ONSET, QRS_ONSET), "qrs": (QRS_ONSET, QRS_END), "qt": (QRS_ONSET, T_END)}
_JOINED = 32  # strips that are delineated at once
_SNAP = FS // 20  # an R peak moves to the highest sample this near
_LOWEST_P, _P_JITTER = 0.015, 0.020 * FS  # mV, samples
_P_STEEPEST, _T_STEEPEST = 70, 140  # ms from a wave's peak within which its flank is steepest
_T_SHARE, _NEXT_P = 0.7, 0.260 * FS  # a T wave ends by this share of the RR interval, or this long before the next R


@dataclass(frozen=True)
class Settings:
    """The low-pass filter's corner in Hz, and in ms the longest R wave and the trapezium's base for P and T."""

    corner: float = 25
    r: int = 160
    p: int = 70
    t: int = 130


@dataclass(frozen=True, eq=False)
class Waves:
    """A filtered strip, and [beats, MARKS] sample numbers in it. NaN where a mark was not found."""

    filtered: np.ndarray
    marks: np.ndarray

    def p_heights(self, marks: np.ndarray) -> np.ndarray:
        """[beats] mV by which this strip stands above the line between its two sides, at the P peaks of `marks`."""
        found = np.isfinite(marks[:, P_PEAK])
        before, peak, after = self.filtered[np.nan_to_num(marks[:, [P_BEFORE, P_PEAK, P_AFTER]]).astype(int)].T
        return np.where(found, peak - (before + after) / 2, 0)

    def has_p(self) -> np.ndarray:
        """[beats] booleans. Nearly every beat has some bump, but a P wave keeps its distance to the QRS."""
        lags = self.marks[:, R_PEAK] - self.marks[:, P_PEAK]
        high = self.p_heights(self.marks) >= _LOWEST_P
        agreeing = (np.abs(lags[:, None] - lags) <= _P_JITTER) & high
        return high & (2 * agreeing.sum(1) > len(lags))

    def interval(self, name: str, beats: np.ndarray) -> float:
        """The median in ms over the `beats` that have both marks; NaN if none has."""
        first, last = INTERVALS[name]
        lengths = self.marks[beats, last] - self.marks[beats, first]
        lengths = lengths[np.isfinite(lengths)]
        return statistics.median(lengths.tolist()) * 1000 / FS if len(lengths) else np.nan


def strip_of(samples: np.ndarray, fs: float) -> np.ndarray:
    """A lead's opening, at the delineator's rate."""
    return resample(samples[: round(SECONDS * fs)], fs, FS).astype(np.float64)


def delineate(
    strips: Sequence[np.ndarray], peaks: Sequence[np.ndarray], settings: Settings | None = None
) -> list[Waves]:
    """The waves around each strip's R `peaks`, less its first and last, whose waves may be cut off."""
    parts = (slice(first, first + _JOINED) for first in range(0, len(strips), _JOINED))
    return [waves for part in parts for waves in _joined(strips[part], peaks[part], settings or Settings())]


def _joined(strips: Sequence[np.ndarray], peaks: Sequence[np.ndarray], settings: Settings) -> list[Waves]:
    filtered, starts = band_passed(strips, settings.corner), np.cumsum([0, *map(len, strips)])[:-1]
    snapped = [start + _snapped(*pair) for start, *pair in zip(starts, filtered, peaks, strict=True)]
    tops = np.concatenate([part[1:-1] for part in snapped])
    if not len(tops):
        return [Waves(strip, np.zeros((0, len(MARKS)))) for strip in filtered]
    rr = np.hstack([[np.diff(part)[:-1], np.diff(part)[1:]] for part in snapped])
    found = landmarks(signal := np.concatenate(filtered), tops, rr, FS, settings.r)
    latest = tops + np.maximum(_T_SHARE * rr[1], rr[1] - _NEXT_P)
    p_onset = _foot(signal, found.p_peak, -1, _P_STEEPEST, settings.p, np.inf)
    qrs_end = np.fmax(found.r_end, found.s_peak)  # an S wave that lies after the R wave's end ends the complex
    t_end = _foot(signal, found.t_peak, 1, _T_STEEPEST, settings.t, latest - found.t_peak)
    marks = np.column_stack([p_onset, found.p_before, found.p_peak, found.p_after, found.r_onset, tops, qrs_end, t_end])
    parts = np.split(marks, np.cumsum([len(part[1:-1]) for part in peaks])[:-1])
    return [Waves(strip, part - start) for strip, part, start in zip(filtered, parts, starts, strict=True)]


def band_passed(strips: Sequence[np.ndarray], corner: float = Settings.corner) -> list[np.ndarray]:
    """As the delineator sees them. Strips of one length go together, since a call costs more than a strip does."""
    band, filtered = scipy.signal.butter(2, [0.5, corner], "bandpass", fs=FS, output="sos"), list(strips)
    for length in set(map(len, strips)):
        alike = [index for index, strip in enumerate(strips) if len(strip) == length]
        for index, strip in zip(alike, scipy.signal.sosfiltfilt(band, [strips[i] for i in alike]), strict=True):
            filtered[index] = strip
    return filtered


def _foot(
    signal: np.ndarray, peaks: np.ndarray, direction: int, steepest_ms: int, base_ms: int, room: np.ndarray | float
) -> np.ndarray:
    """[beats] where the flank of each wave meets the baseline, going from its peak in `direction`, 1 or -1.

    Let m be the flank's steepest point, and r lie `base_ms` beyond it. The foot is the k between them for which the
    trapezium with the corners (m, y[m]), (r, y[m]), (r, y[k]) and (k, y[k]) has the largest area:

        area(k) = (y[m] − y[k]) (2r − k − m) / 2

    No level of the baseline is needed. A wave may point up or down, and ends within `room` samples of its peak.
    """
    steepest, base = (ms * FS // 1000 for ms in (steepest_ms, base_ms))
    at = np.nan_to_num(peaks, nan=1).astype(int).clip(1, len(signal) - 2)[:, None]
    k = np.minimum(np.arange(steepest + base + 1), np.fmax(room, 2).reshape(-1, 1)).astype(int)
    upright = np.where(2 * signal[at] > signal[at - 1] + signal[at + 1], 1, -1)
    y = upright * signal.take(at + direction * k, mode="clip")
    m = np.diff(y[:, : steepest + 1]).argmin(1)[:, None]
    r = np.minimum(m + base, k[:, -1:])
    areas = np.where((m <= k) & (k <= r), (np.take_along_axis(y, m, 1) - y) * (2 * r - k - m), -np.inf)
    return peaks + direction * areas.argmax(1)


def _snapped(strip: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    around = (peaks[:, None] + np.arange(-_SNAP, _SNAP + 1)).clip(0, len(strip) - 1)
    return around[np.arange(len(peaks)), strip[around].argmax(1)]
