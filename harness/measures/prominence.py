"""The peaks of the P, Q, S and T waves and the bounds of the R wave, found by their prominence, for all beats at once.

These are the rules of neurokit2's `prominence` delineator, which takes one beat at a time and is ten times slower.
A test holds the two to the same marks. Each beat is searched from halfway after the R peak before it to halfway to
the next, and is one row of a table here.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, peak_prominences

# In ms: the longest R upstroke, QRS, PR interval and P wave, the shortest ST segment, and the error of an R peak.
_R_RISE, _QRS, _PR, _P_WAVE, _ST, _R_ERROR = 120, 180, 300, 100, 150, 20


class Landmarks(NamedTuple):
    """[beats] sample numbers, NaN where not found. `p_before` and `p_after` are the lowest points beside the P peak."""

    p_before: np.ndarray
    p_peak: np.ndarray
    p_after: np.ndarray
    r_onset: np.ndarray
    r_end: np.ndarray
    s_peak: np.ndarray
    t_peak: np.ndarray


def landmarks(signal: np.ndarray, r_peaks: np.ndarray, rr: np.ndarray, fs: int, r_wave_ms: int) -> Landmarks:
    """Of the beats at `r_peaks` [beats]. `rr` [2, beats] has the samples to the R peaks before and after each."""
    rise, qrs, pr, p_wave, st, error, r_wave = (
        ms * fs // 1000 for ms in (_R_RISE, _QRS, _PR, _P_WAVE, _ST, _R_ERROR, r_wave_ms)
    )
    r, length = rr[0] // 2, (rr // 2).sum(0)
    at, rows = np.arange(length.max() + 1), np.arange(len(r))
    beats, inside = signal.take((r_peaks - r)[:, None] + at, mode="clip"), at < length[:, None]
    # An infinite wall after each beat ends every search there, so SciPy can take all rows as one signal.
    up, down = np.where(inside, beats, np.inf), np.where(inside, -beats, np.inf)
    maxima, minima = _prominences(up), _prominences(down)
    flat = (np.maximum(maxima, minima) < 0).all(1)
    for table in (maxima, minima):
        table[rows, r] = table[rows, r].clip(max=0)

    def highest(table: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return np.where((first[:, None] <= at) & (at < np.minimum(stop, length)[:, None]), table, -np.inf).argmax(1)

    q = highest(minima.clip(min=0), r - rise, r)
    s = highest(minima > 0, r, q + qrs)  # the first trough, or else the lowest point
    s = np.where(s == r, highest(down, r, q + qrs), s)
    p, crest, trough = highest(maxima, q - pr, q + 1), highest(maxima, s + st, length), highest(minima, s + st, length)
    t = np.where(maxima[rows, crest] >= minima[rows, trough], crest, trough)
    has_p, has_t = maxima[rows, p] >= 0, np.maximum(maxima[rows, t], minima[rows, t]) >= 0
    p_before, p_after = _bases(up, p, p_wave)
    r_onset, r_end = _bases(up, highest(up, r - error, r + error), r_wave)
    found = [has_p] * 3 + [~flat] * 3 + [has_t]
    return Landmarks(*np.where(found, np.stack([p_before, p, p_after, r_onset, r_end, s, t]) + r_peaks - r, np.nan))


def _prominences(beats: np.ndarray) -> np.ndarray:
    """For each sample, its prominence within its row if it is a local maximum, and else -1."""
    joined, table = beats.ravel(), np.full(beats.size, -1.0)
    peaks = find_peaks(joined, height=(None, np.finfo(float).max))[0]
    table[peaks] = peak_prominences(joined, peaks)[0]
    return table.reshape(beats.shape)


def _bases(beats: np.ndarray, peaks: np.ndarray, width: int) -> np.ndarray:
    """[2, beats] the lowest points to the left and right of each row's peak, within `width` samples around it."""
    starts = np.arange(len(beats)) * beats.shape[1]
    with warnings.catch_warnings(action="ignore"):  # of a point that is no peak
        return np.stack(peak_prominences(beats.ravel(), starts + peaks, width)[1:]) - starts
