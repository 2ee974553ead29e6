"""Telling the value that a recorder writes in place of missing samples from a true sample of the same value."""

from pathlib import Path

import numpy as np

from ..core.errors import warn
from ..core.gaps import runs

_SHORT, _LONG = 0.1, 1.0  # seconds. A live ECG may rest on one count for the first, and never does for the second.
MISSING = -32768  # WFDB's count for a missing sample, which stays in what is exported from its records


def without_missing_value(path: Path, values: np.ndarray) -> np.ndarray:
    """`values` with NaN for each run of MISSING that the signal jumps into and out of. Saturation glides there."""
    if values.dtype.kind not in "if" or values.dtype.itemsize < 2 or not (found := runs(values == MISSING)):
        return values
    if np.nanmin(values) < MISSING:  # then it is a value like any other
        return values
    samples = values.astype(float)
    for start, stop in found:
        if not any(values[k] < 0.75 * MISSING for k in (start - 1, stop) if 0 <= k < len(values)):
            samples[start:stop] = np.nan
    if count := int(np.isnan(samples).sum() - np.isnan(values).sum()):
        warn(f"{path.name}: {count:,} samples are {MISSING}, WFDB's mark of a missing sample, and are read as gaps.")
    return samples


def padding_at_minimum(counts: np.ndarray, low: int, high: int, fs: float) -> list[tuple[int, int]]:
    """Runs at the digital minimum `low` that the signal jumps into. An amplifier that saturates glides there."""

    def is_padding(start: int, stop: int) -> bool:
        beside = _beside(counts, start, stop)
        long_enough = stop - start >= (max(2, _SHORT * fs) if len(beside) < 2 else _LONG * fs)
        return long_enough and all(count - low > (high - low) / 8 for count in beside)

    return [run for run in runs(counts <= low) if is_padding(*run)]


def stated_padding(counts: np.ndarray, value: int, fs: float) -> list[tuple[int, int]]:
    """The runs of `value`, which the file names as its padding, that are missing samples.

    Outside the signal's range they all are. A value such as 0 is also one that the signal passes through and rests on.
    Then a run is padding if it is long, or if it is not short and lies at an end or begins or ends with a jump.
    """
    found, others = runs(counts == value), counts[counts != value].astype(float)
    if not found or len(others) < 2:
        return found
    usual_step = 2 + 3 * float(np.median(np.abs(np.diff(others))))
    if not others.min() - usual_step <= value <= others.max() + usual_step:
        return found

    def is_padding(start: int, stop: int) -> bool:
        beside = _beside(counts, start, stop)
        abrupt = len(beside) < 2 or any(abs(count - value) > usual_step for count in beside)
        return stop - start >= (_SHORT if abrupt else _LONG) * fs

    return [run for run in found if is_padding(*run)]


def _beside(counts: np.ndarray, start: int, stop: int) -> list[int]:
    """The samples just before and after a run, where there are any."""
    return [int(counts[k]) for k in (start - 1, stop) if 0 <= k < len(counts)]
