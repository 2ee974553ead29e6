"""The transforms of the two reference codecs, which are no compressed sensing. Both use the stream's entropy code.

`wavelet-codec` is the CDF 9/7 transform over six levels (Cohen, Daubechies and Feauveau 1992), by the lifting steps of
Daubechies and Sweldens 1998. `decimate` is a low-pass filter and a lower sampling rate. Neither filter reaches further
than one window, so a sensor could run them as it goes.
"""

import io
import math

import numpy as np

from .layouts import WAVELET_BANDS
from .rate_control import N

GAIN = 16  # of the integers that are coded, over the ADC's
_LIFTS, _SCALE = (-1.586134342, -0.05298011854, 0.8829110762, 0.4435068522), 1.149604398
_CENTRE, _RIPPLE = 0.06, 0.45  # in steps: how far the dead zone moves a code's mean, and the size of a ripple
_SHIFTS = (1, 6, 11, 20, 29, 39)
REACH = 10  # of decimate's filter to each side, in samples of the lower rate
LEAST_KEPT = REACH + 2


def _lift(even: np.ndarray, odd: np.ndarray, index: int, sign: int) -> None:
    """One lifting step in place. The signal is mirrored at its ends."""
    if index % 2:
        even += sign * _LIFTS[index] * (odd + np.r_[odd[0], odd[:-1]])
    else:
        odd += sign * _LIFTS[index] * (even + np.r_[even[1:], even[-1]])


def analyse(kind: str, windows: np.ndarray, m: int) -> np.ndarray:
    """Consecutive windows [W, N] in counts -> integers [W, m]."""
    x = windows.ravel() * float(GAIN)
    if kind == "decimate":
        return np.rint(_resampled(x, m, N)).reshape(-1, m).astype(np.int32)
    values = np.empty(windows.shape, np.int32)
    for size in reversed(WAVELET_BANDS):
        x, odd = x[::2].copy(), x[1::2].copy()
        for index in range(4):
            _lift(x, odd, index, 1)
        x *= _SCALE
        values[:, size : 2 * size] = np.rint(odd / _SCALE).reshape(-1, size)
    values[:, : WAVELET_BANDS[0]] = np.rint(x).reshape(len(windows), -1)
    return values


def synthesise(kind: str, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[W, m] that were rounded to `steps` [W] -> [W, N] in counts.

    Rounding leaves ripples on the transform's own grid. On a shifted grid they are small details, which are shrunk,
    and the mean over some shifts is the result (after Nosratinia 2001).
    """
    if kind == "decimate":
        return _resampled(values.ravel() / GAIN, N, values.shape[1]).reshape(-1, N)
    values, steps = values.astype(float), np.r_[steps, steps[-1]][:, None]
    values[:, WAVELET_BANDS[0] :] += np.sign(values[:, WAVELET_BANDS[0] :]) * _CENTRE * steps[:-1]
    x, total = _inverse(values), np.zeros(values.size)
    for shift in _SHIFTS:
        shifted = analyse(kind, np.pad(x, (shift, N - shift), mode="edge").reshape(-1, N), N).astype(float)
        size = np.square(np.square(shifted[:, WAVELET_BANDS[0] :] / (_RIPPLE * steps)))
        shifted[:, WAVELET_BANDS[0] :] *= size / (1 + size)
        total += _inverse(shifted)[shift : shift - N]
    return total.reshape(-1, N) / len(_SHIFTS)


def _inverse(values: np.ndarray) -> np.ndarray:
    x = values[:, : WAVELET_BANDS[0]].astype(float).ravel()
    for size in WAVELET_BANDS:
        x, odd = x / _SCALE, values[:, size : 2 * size].astype(float).ravel() * _SCALE
        for index in reversed(range(4)):
            _lift(x, odd, index, -1)
        x = np.stack([x, odd], 1).ravel()
    return x / GAIN


def _resampled(x: np.ndarray, up: int, down: int) -> np.ndarray:
    from scipy.signal import firwin, resample_poly

    if up == down:
        return x
    up, down = up // math.gcd(up, down), down // math.gcd(up, down)
    taps = firwin(2 * REACH * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 4.0))
    phases = np.arange(len(taps)) % up
    taps /= up * np.bincount(phases, taps)[phases]  # so that an offset leaves no ripple
    return resample_poly(x, up, down, window=taps, padtype="edge")


def flac_bits(samples: np.ndarray) -> float:
    """The size of a lead in FLAC, as the integers of its ADC. NaN if the samples lie on no such grid."""
    import soundfile

    taken = samples[np.isfinite(samples)].astype(float)
    levels = np.unique(taken)
    spacings = np.diff(levels) if len(levels) > 1 else np.ones(1)
    unit = spacings[spacings < 1.5 * spacings.min()].mean()
    ranks = np.r_[0, np.cumsum(np.rint(spacings / unit))][: len(levels)]
    if not len(taken) or ranks[-1] >= 2**24 or np.abs(spacings / unit - np.rint(spacings / unit)).max() > 0.25:
        return math.nan
    counts, file = (ranks[np.searchsorted(levels, taken)] - (ranks[-1] + 1) // 2).astype(np.int32), io.BytesIO()
    bits = 16 if ranks[-1] < 2**16 else 24
    soundfile.write(file, counts << (32 - bits), 8000, f"PCM_{bits}", format="FLAC", compression_level=1.0)
    return 8.0 * file.getbuffer().nbytes
