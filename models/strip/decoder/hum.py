"""Mains hum, estimated from the measurements and kept away from the network.

Hum keeps its phase for seconds, which neither the mixture nor the non-local matches can use. So it is fitted over the
nearest windows by weighted least squares. Let rₜ be window t's measurements, whitened by its likeliest component of the
mixture, and uₜ those of the complex tone exp(2πi f k / fs), whitened likewise. With the tone's phase φₜ at window t:

    amplitude   aₜ = 2 Σₛ wₛ uₛᴴrₛ exp(i(φₜ − φₛ)) / Σₛ wₛ ‖uₛ‖²      s runs over the windows near t
    weight      wₛ = 1 / mean(rₛ²)                                     a window that fits badly says little
    power       P(f) = meanₜ |aₜ / 2|² Σₛ wₛ ‖uₛ‖²                     about 1 where there is no tone

A tone counts as hum if its power is e times the largest at the frequencies beside it, with e above a threshold. The
hum is then (1 − ½ / e) Re(aₜ exp(2πi f k / fs)): a tone that only just passes is shrunk.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from ...gaussian.window_prior import Conditioner
from .first_estimate import FirstEstimate

_TONES = (30.0, 50.0, 60.0)  # Hz. A tape that was digitised at twice its speed hums at half the mains' rate
_BESIDE = (0.0, -3.7, -2.3, -1.1, 1.1, 2.3, 3.7)  # Hz from a tone: itself, and where it is compared
_DRIFT, _DRIFT_STEPS = 0.15, 13  # Hz by which the mains may be off, and how many such frequencies are tried
_REACH = 10  # windows on each side
_THRESHOLD = 2.0  # the least e; chosen on validation records
_SHRINKAGE = 0.5  # of the power beside a tone, which is taken to be in the tone's own as well
_LEAST_POWER = 0.5  # of whitened measurements, for which 1 is usual. It keeps a flat line from being divided by
_LEAST_SEEN = 0.01  # the share of a tone's energy that the rows must measure. With less, its fit is amplified noise
_HIGHEST = 0.48  # of the sampling rate. A tone above that cannot be told from its alias


def hum_of(first: FirstEstimate, fs: float) -> Tensor:
    """[B × T, N] in mV. Each strip's hum is fitted on the link that brought the most of its windows."""
    strips, windows = first.known.shape
    hum = torch.zeros_like(first.mean).view(strips, windows, -1)
    by_size = sorted(first.arrived, key=lambda part: len(part.places))
    for strip, part in {int(part.places[0]) // windows: part for part in by_size}.items():
        size = first.size[strip, 0]
        found = find_hum(part.link.mixture(size.abs()), part.shapes, part.places % windows, windows, fs)
        if found is not None:
            hum[strip] = found * size
    return hum.flatten(0, 1)


def find_hum(mixture: Conditioner, y: Tensor, places: Tensor, windows: int, fs: float) -> Tensor | None:
    """The hum [windows, N], or None if there is none. `y` [W, R] is on the mixture's scale, of the windows `places`."""
    rows, shift = mixture.system.rows, mixture.shift.view(len(mixture.gains), -1)
    n, tones = rows.shape[1], torch.tensor([t + d for t in _TONES for d in _BESIDE], dtype=torch.float64)
    white = (y @ mixture.whiten).view(len(y), *shift.shape) + shift
    likeliest = (mixture.constant - torch.linalg.vector_norm(white, dim=2).square() / 2).argmax(1)
    waves = _turns(tones[:, None] * (torch.arange(n) - n / 2) / fs, y.device)
    measured = torch.cat([waves.real, waves.imag]) @ rows.T
    parts = (measured @ mixture.whiten).view(2, len(tones), *shift.shape)
    seen = torch.complex(*parts[:, :, likeliest])  # u: [tones, W, R]
    products, energies = seen.new_zeros(len(tones), windows), y.new_zeros(len(tones), windows)
    white = white[torch.arange(len(y), device=y.device), likeliest]  # r: [W, R]
    weights = 1 / white.square().mean(1).clamp(min=_LEAST_POWER)
    products[:, places] = (seen.conj() * white).sum(2) * weights
    energies[:, places] = torch.view_as_real(seen).square().sum((2, 3)) * weights

    hertz = tones[:, None] + torch.linspace(-_DRIFT, _DRIFT, _DRIFT_STEPS)
    phases = _turns(hertz[..., None] * torch.arange(windows) * n / fs, y.device)  # [tones, drifts, windows]
    turned, energies = products[:, None] * phases.conj(), _summed(energies)[:, None] + 1e-12
    sums = torch.complex(_summed(turned.real), _summed(turned.imag))
    power, drift = (sums.abs().square() / energies).mean(2).max(1)
    power = power.view(len(_TONES), -1)
    excess = power[:, 0] / power[:, 1:].amax(1).clamp(min=_LEAST_POWER)
    kept, is_hum = torch.zeros_like(power), (excess > _THRESHOLD) & (y.new_tensor(_TONES) < _HIGHEST * fs)
    is_hum &= measured.square().sum(1).view(2, len(_TONES), -1)[..., 0].sum(0) > _LEAST_SEEN * n
    kept[:, 0] = torch.where(is_hum, 1 - _SHRINKAGE / excess, 0)
    if not kept.any():
        return None
    amplitudes = (2 * sums / energies * phases)[torch.arange(len(tones), device=y.device), drift]
    return ((amplitudes * kept.view(-1, 1)).T @ waves).real


def _turns(cycles: Tensor, device: torch.device) -> Tensor:
    """exp(2πi cycles). Thousands of cycles need float64, so this small table is made on the CPU."""
    return torch.exp(2j * math.pi * cycles).to(torch.complex64).to(device)


def _summed(values: Tensor) -> Tensor:
    """Sums over the nearest windows, along the last axis."""
    span = 2 * _REACH + 1
    padded = torch.nn.functional.pad(values.reshape(1, -1, values.shape[-1]), (_REACH, _REACH))
    return span * avg_pool1d(padded, span, 1).view_as(values)
