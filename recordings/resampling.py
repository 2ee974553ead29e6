"""Bringing a signal to another sampling rate.

One low-pass filter H serves both directions. With f in units of the lower rate, it is flat up to 0.45, closed from 0.57
on, and H(f)² + H(1 - f)² = 1 between. So going up (by 15% or more) and down again returns every sample, even of a tone
at the Nyquist frequency, and going down and up again loses only what the lower rate cannot hold.
"""

from fractions import Fraction
from functools import cache, lru_cache
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import erfc

from ..core.gaps import bridge_gaps, gap_runs

REACH = 48  # Of the filter to each side, in samples of the lower rate.
TABLE_STEPS = 1024  # Values of the filter that are stored for each such sample.
LONGEST_PERIOD = 1024  # Two grids that meet again within so many samples share one matrix of weights.
CHUNK = 1 << 16  # Numbers worked on at a time.


@cache
def _filter() -> np.ndarray:
    """The impulse response from its centre outwards, ending in zeros."""
    frequencies = np.fft.rfftfreq(8 * REACH * TABLE_STEPS, 1 / TABLE_STEPS)
    response = np.fft.irfft(np.sqrt(erfc((frequencies - 0.5) / 0.018) / 2))
    return np.append(response[: REACH * TABLE_STEPS], [0, 0])


def _weights(distances: np.ndarray, step: Fraction) -> np.ndarray:
    """[outputs, inputs] distances in input samples -> weights that sum to 1 for each output."""
    table = _filter()
    places = np.minimum(np.abs(distances) * (TABLE_STEPS / float(max(step, Fraction(1)))), len(table) - 2)
    below = places.astype(int)
    weights = table[below] + (places - below) * (table[below + 1] - table[below])
    return weights / weights.sum(1, keepdims=True)


def _margin(step: Fraction) -> int:
    return ceil(REACH * max(step, Fraction(1)))


def _extended(samples: np.ndarray, margin: int) -> np.ndarray:
    """`samples` with margins along the first axis, mirrored through each end point to continue level and slope."""
    if len(samples) > margin:  # the common case, at a tenth of np.pad's cost
        return np.concatenate(
            [2 * samples[0] - samples[margin:0:-1], samples, 2 * samples[-1] - samples[-2 : -margin - 2 : -1]]
        )
    return np.pad(samples, [(margin, margin)] + [(0, 0)] * (samples.ndim - 1), "reflect", reflect_type="odd")


@lru_cache(8)
def _period(step: Fraction) -> tuple[int, np.ndarray]:
    """How many inputs make one block, and the matrix [inputs with margins, outputs] that every block shares."""
    repeats, margin = ceil(_margin(step) / step.numerator), _margin(step)
    inputs, outputs = repeats * step.numerator, repeats * step.denominator
    return inputs, _weights(np.arange(outputs)[:, None] * float(step) - np.arange(-margin, inputs + margin), step).T


def _interpolate(samples: np.ndarray, step: Fraction, count: int) -> np.ndarray:
    """The filtered signal at 0, step, 2 step, ..., counted in input samples."""
    margin = _margin(step)
    extended = _extended(samples, margin + 1)[1:]
    if max(step.numerator, step.denominator) <= LONGEST_PERIOD:
        inputs, matrix = _period(step)
        blocks = sliding_window_view(np.append(extended, np.zeros(inputs)), len(matrix))[::inputs]
        result, rows = np.empty((len(blocks), matrix.shape[1])), CHUNK // len(matrix) + 1
        for first in range(0, len(blocks), rows):
            np.matmul(blocks[first : first + rows].copy(), matrix, out=result[first : first + rows])
        return result.ravel()[:count]
    around, parts = sliding_window_view(extended, 2 * margin + 1), []
    for times in np.array_split(np.arange(count) * float(step), count * margin * 2 // CHUNK + 1):
        weights = _weights((times % 1)[:, None] - np.arange(-margin, margin + 1), step)
        parts.append(np.einsum("ij,ij->i", weights, around[times.astype(int)]))
    return np.concatenate(parts)


@lru_cache(64)
def _way_back(step: Fraction, last: Fraction, outputs: int, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that takes the final `inputs` samples down to the final `outputs`, and its pseudo-inverse.

    The final output lies `last` input samples after the final input.
    """
    margin = _margin(step)
    times = inputs - 1 + float(last) - np.arange(outputs)[::-1] * float(step)
    matrix = _weights(times[:, None] - np.arange(-margin, inputs + margin), step) @ _extended(np.eye(inputs), margin)
    return matrix, np.linalg.pinv(matrix, 1e-2)


def _mend_end(result: np.ndarray, samples: np.ndarray, ratio: Fraction) -> None:
    """Change the end of an upsampled signal by the least that makes the way back exact.

    The two grids start together but end apart, so the two directions continue the signal differently there.
    """
    outputs = min(len(samples), 2 * REACH)
    inputs = min(len(result), ceil(3 * REACH * ratio))
    down, up = _way_back(ratio, (len(samples) - 1) * ratio - (len(result) - 1), outputs, inputs)
    result[-inputs:] += up @ (samples[-outputs:] - down @ result[-inputs:])


def resample(samples: np.ndarray, fs: float, target: float, length: int | None = None) -> np.ndarray:
    """[L] at `fs` -> float32 at `target` Hz, starting at the same instant. Gaps stay gaps.

    The result is cut or extended to `length`, if that is given.
    """
    if fs == target or not len(samples):
        return samples[:length]
    ratio = Fraction(target / fs).limit_denominator(10**7)
    bridged = bridge_gaps(samples).astype(np.float64)
    level = bridged[0]
    bridged -= level
    result = _interpolate(bridged, 1 / ratio, ceil(len(samples) * ratio))
    if 1 < ratio <= 12:  # Beyond that the mending matrix grows large, and no ECG is sampled so slowly.
        _mend_end(result, bridged, ratio)
    result = (result + level).astype(np.float32)
    for start, stop in gap_runs(samples):
        result[int(start * ratio) : ceil(stop * ratio)] = np.nan
    return (
        result[:length]
        if length is None or length <= len(result)
        else np.pad(result, (0, length - len(result)), "edge")
    )


def version_1_rate(fs: float, target: float) -> float:
    """The rate that a signal in a compressed file of version 1 truly has, as its ratio to `fs` was rounded."""
    return float(Fraction(fs) * Fraction(target / fs).limit_denominator(2000))
