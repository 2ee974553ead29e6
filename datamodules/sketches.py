"""A lead's sketch: the time and a few numbers of each beat, by which a copy of the lead is recognised.

The lead is filtered with a Ricker wavelet that is defined in seconds, which removes its offset and all that depends on
the sampling rate. A beat is a peak of the result. Its shape is measured in units of that peak, which removes the gain.
So a beat has the same numbers in any excerpt, at any sampling rate, gain and offset.
"""

import math
from functools import lru_cache

import numpy as np

WAVELET_SECONDS = 0.02  # its σ. It passes about 5 to 20 Hz, which any ECG's sampling rate holds.
NEAREST_BEAT = 0.2  # seconds
SMALLEST_BEAT = 0.3  # of the largest peak within a second. Smaller peaks are noise, and their times are unsteady.
SHAPE_TIMES = np.array([-0.14, -0.09, -0.04, 0.04, 0.09, 0.14, 0.19])  # seconds from the peak
# Breathing changes the size of everybody's beats in much the same way, so the size counts less than the shape.
SIZE_WEIGHT = 0.3
COLUMNS = 2 + len(SHAPE_TIMES)
_LOWEST_RATE = 50  # Hz
_FINEST_RATE = 300  # Hz. Below it, a cubic through the filtered samples errs as much as beats differ.
_CHUNK_SECONDS = 600


def sketch(samples: np.ndarray, fs: float) -> np.ndarray:
    """[L] -> [beats, COLUMNS]: each beat's time in seconds, the logarithm of its size, and its shape."""
    parts, step, margin = [np.empty((0, COLUMNS))], round(_CHUNK_SECONDS * fs), round(2 * fs)
    for start in range(0, len(samples), step) if fs >= _LOWEST_RATE and len(samples) > fs else ():
        first = max(0, start - margin)
        beats = _beats(samples[first : start + step + margin], fs)
        beats[:, 0] += first / fs
        parts.append(beats[(start / fs <= beats[:, 0]) & (beats[:, 0] < (start + step) / fs)])
    return np.concatenate(parts)


@lru_cache(16)
def _wavelet(fs: float) -> np.ndarray:
    reach = round(4.5 * WAVELET_SECONDS * fs)
    squares = (np.arange(-reach, reach + 1) / (WAVELET_SECONDS * fs)) ** 2
    wavelet = (1 - squares) * np.exp(-squares / 2)
    return (wavelet - wavelet.mean()) / (WAVELET_SECONDS * fs)


def _beats(samples: np.ndarray, fs: float) -> np.ndarray:
    """Beats whose shape reaches into a gap or past an end are left out."""
    from scipy.ndimage import maximum_filter1d

    repeats = math.ceil(_FINEST_RATE / fs)  # the wavelet smooths the steps away
    merged = max(1, int(fs / _FINEST_RATE / 1.5))  # and a much finer grid only costs time
    samples = samples[: len(samples) // merged * merged].reshape(-1, merged).mean(1) if merged > 1 else samples
    samples, fs = samples.repeat(repeats), fs * repeats / merged
    wavelet = _wavelet(fs)
    reach = len(wavelet) // 2
    filtered = np.full(len(samples), np.nan)
    filtered[reach:-reach] = np.convolve(samples, wavelet, "valid")
    size = np.fmax(np.abs(filtered), 0)
    peaks = np.flatnonzero(size == maximum_filter1d(size, 2 * round(NEAREST_BEAT * fs) + 1))
    peaks = peaks[size[peaks] > SMALLEST_BEAT * maximum_filter1d(size, 2 * round(fs) + 1)[peaks]]
    before, top, after = size[peaks - 1], size[peaks], size[peaks + 1]
    sharp = (top > before) & (top > after)  # a flat line has no beats
    before, top, after = before[sharp], top[sharp], after[sharp]
    places = peaks[sharp] + (after - before) / (2 * (2 * top - before - after))  # the top of a parabola through them
    values = _between_samples(filtered, places[:, None] + np.append(0, SHAPE_TIMES) * fs)
    beats = np.column_stack([places / fs, SIZE_WEIGHT * np.log(np.abs(values[:, 0])), values[:, 1:] / values[:, :1]])
    return beats[np.isfinite(beats).all(1)]


def _between_samples(signal: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The cubic through the four nearest samples."""
    whole, t = np.floor(places).astype(int), places % 1
    a, b, c, d = (signal.take(whole + step, mode="clip") for step in (-1, 0, 1, 2))
    return np.asarray(t * (t - 1) * (d * (t + 1) - a * (t - 2)) / 6 + (t + 1) * (t - 2) * (b * (t - 1) - c * t) / 2)
