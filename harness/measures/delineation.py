"""Where the P, QRS and T waves of a strip lie, by neurokit2's prominence method.

`benchmarks/delineator.py` chooses the settings on LUDB's training records, and measures the error on its test records.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.signal

from ...recordings.resampling import resample

FS, SECONDS = 500, 10  # every strip is delineated at this rate, and is at most so long
MARKS = P_ONSET, P_PEAK, P_END, QRS_ONSET, R_PEAK, QRS_END, T_END = range(7)
INTERVALS = {"pr": (P_ONSET, QRS_ONSET), "qrs": (QRS_ONSET, QRS_END), "qt": (QRS_ONSET, T_END)}
_JOINED = 32  # strips in a call
_SNAP = FS // 20  # an R peak moves to the highest sample this near
_LOWEST_P, _P_JITTER = 0.015, 0.020 * FS  # mV, samples


@dataclass(frozen=True)
class Settings:
    """The low-pass filter's corner in Hz, and the longest P, R and T wave in ms."""

    corner: float = 25
    p: int = 100
    r: int = 160
    t: int = 200


@dataclass(frozen=True, eq=False)
class Waves:
    """A filtered strip, and [beats, MARKS] sample numbers in it. NaN where a mark was not found."""

    filtered: np.ndarray
    marks: np.ndarray

    def p_heights(self, marks: np.ndarray) -> np.ndarray:
        """[beats] mV by which this strip stands above the line from onset to end, at the P peaks of `marks`."""
        found = np.isfinite(marks[:, P_PEAK])
        onset, peak, end = self.filtered[np.nan_to_num(marks[:, [P_ONSET, P_PEAK, P_END]]).astype(int)].T
        return np.where(found, peak - (onset + end) / 2, 0)

    def has_p(self) -> np.ndarray:
        """[beats] booleans. neurokit2 names some bump in every beat; a P wave keeps its distance to most QRS."""
        lags = self.marks[:, R_PEAK] - self.marks[:, P_PEAK]
        high = self.p_heights(self.marks) >= _LOWEST_P
        agreeing = (np.abs(lags[:, None] - lags) <= _P_JITTER) & high
        return high & (2 * agreeing.sum(1) > len(lags))

    def interval(self, name: str, beats: np.ndarray) -> float:
        """The median in ms over the `beats` that have both marks; NaN if none has."""
        first, last = INTERVALS[name]
        lengths = self.marks[beats, last] - self.marks[beats, first]
        lengths = lengths[np.isfinite(lengths)]
        return float(np.median(lengths)) * 1000 / FS if len(lengths) else np.nan


def strip_of(samples: np.ndarray, fs: float) -> np.ndarray:
    """A lead's opening, at the delineator's rate."""
    return resample(samples[: round(SECONDS * fs)], fs, FS).astype(np.float64)


def delineate(
    strips: Sequence[np.ndarray], peaks: Sequence[np.ndarray], settings: Settings | None = None
) -> list[Waves]:
    """The waves around each strip's R `peaks`, less its first and last, whose waves may be cut off.

    The strips are joined, since a call costs neurokit2 more than a strip does.
    """
    parts = (slice(first, first + _JOINED) for first in range(0, len(strips), _JOINED))
    return [waves for part in parts for waves in _joined(strips[part], peaks[part], settings or Settings())]


def _joined(strips: Sequence[np.ndarray], peaks: Sequence[np.ndarray], settings: Settings) -> list[Waves]:
    import neurokit2

    band = scipy.signal.butter(2, [0.5, settings.corner], "bandpass", fs=FS, output="sos")
    filtered = [scipy.signal.sosfiltfilt(band, strip) for strip in strips]
    lead_in = np.zeros(SECONDS * FS)  # neurokit2 drops a mark at sample 0, which would shift all later ones
    starts = np.cumsum([len(lead_in), *map(len, strips)])[:-1]
    tops = np.concatenate([start + _snapped(*pair) for start, *pair in zip(starts, filtered, peaks, strict=True)])
    with warnings.catch_warnings(action="ignore"):
        _, found = neurokit2.ecg_delineate(
            np.concatenate([lead_in, *filtered]),
            tops,
            FS,
            method="prominence",
            max_p_basepoint_interval=settings.p,
            max_r_basepoint_interval=settings.r,
            max_t_basepoint_interval=settings.t,
        )
    # Its "R offset" ends the R wave alone, so an S wave that lies later ends the complex.
    ends = np.fmax(found["ECG_R_Offsets"], found["ECG_S_Peaks"])
    before = (found[f"ECG_{name}"] for name in ("P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets"))
    marks = np.column_stack([*before, tops, ends, found["ECG_T_Offsets"]]).astype(float)
    parts = np.split(marks, np.cumsum([len(part) for part in peaks])[:-1])
    return [Waves(strip, part[1:-1] - start) for strip, part, start in zip(filtered, parts, starts, strict=True)]


def _snapped(strip: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    around = (peaks[:, None] + np.arange(-_SNAP, _SNAP + 1)).clip(0, len(strip) - 1)
    return around[np.arange(len(peaks)), strip[around].argmax(1)]
