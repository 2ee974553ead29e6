"""Mains hum, estimated from the measurements and kept away from the network.

Hum keeps its phase for seconds, which neither the mixture nor the echoes can use. So each tone's amplitude is fitted
over the nearest windows, by least squares on the measurements as each window's likeliest component whitens them.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from ...gaussian.window_prior import Conditioner
from .first_estimate import Start

_TONES = (30.0, 50.0, 60.0)  # Hz. A tape that was digitised at twice its speed hums at half the mains' rate
_BESIDE = (0.0, -3.7, -2.3, -1.1, 1.1, 2.3, 3.7)  # Hz from a tone: itself, and where it is compared
_DRIFT = 0.15  # Hz
_REACH = 10  # windows on each side
_THRESHOLD = 2.0  # a tone's power over the most that is found beside it; chosen on validation records


def hum_of(start: Start, fs: float) -> Tensor:
    """[B × T, N] in mV. Each strip's is judged on the link that brought the most of its windows."""
    strips, windows = start.known.shape
    hum = torch.zeros_like(start.mean).view(strips, windows, -1)
    by_size = sorted(start.arrived, key=lambda part: len(part.places))
    for strip, part in {int(part.places[0]) // windows: part for part in by_size}.items():
        size = start.size[strip, 0]
        if (
            found := find_hum(part.link.mixture(size.abs()), part.shapes, part.places % windows, windows, fs)
        ) is not None:
            hum[strip] = found * size
    return hum.flatten(0, 1)


def find_hum(mixture: Conditioner, y: Tensor, places: Tensor, windows: int, fs: float) -> Tensor | None:
    """[windows, N] from `y` [W, R] on the mixture's scale, of the windows at `places`. None where there is none."""
    rows, shift = mixture.system.rows, mixture.shift.view(len(mixture.gains), -1)
    n, tones = rows.shape[1], torch.tensor([t + d for t in _TONES for d in _BESIDE], dtype=torch.float64)
    white = (y @ mixture.whiten).view(len(y), *shift.shape) + shift
    likeliest = (mixture.constant - torch.linalg.vector_norm(white, dim=2).square() / 2).argmax(1)
    waves = _turns(tones[:, None] * (torch.arange(n) - n / 2) / fs)
    parts = (torch.cat([waves.real, waves.imag]) @ rows.T @ mixture.whiten).view(2, len(tones), *shift.shape)
    seen = torch.complex(*parts[:, :, likeliest])  # [tones, W, R]
    found, worth = torch.zeros(len(tones), windows, dtype=seen.dtype), torch.zeros(len(tones), windows)
    white = white[torch.arange(len(y)), likeliest]
    trust = 1 / white.square().mean(1).clamp(min=0.5)  # a window that its component fits badly says little
    found[:, places] = (seen.conj() * white).sum(2) * trust
    worth[:, places] = torch.view_as_real(seen).square().sum((2, 3)) * trust

    hertz = tones[:, None] + torch.linspace(-_DRIFT, _DRIFT, 13)
    phases = _turns(hertz[..., None] * torch.arange(windows) * n / fs)  # [tones, drifts, windows]
    turned, worth = found[:, None] * phases.conj(), _summed(worth)[:, None] + 1e-12
    sums = torch.complex(_summed(turned.real), _summed(turned.imag))
    power, drift = (sums.abs().square() / worth).mean(2).max(1)
    power = power.view(len(_TONES), -1)
    excess = power[:, 0] / power[:, 1:].amax(1).clamp(min=0.5)
    kept = torch.zeros_like(power)
    kept[:, 0] = torch.where((excess > _THRESHOLD) & (torch.tensor(_TONES) < 0.48 * fs), 1 - 0.5 / excess, 0)
    if not kept.any():
        return None
    amplitudes = (2 * sums / worth * phases)[torch.arange(len(tones)), drift]
    return ((amplitudes * kept.view(-1, 1)).T @ waves).real


def _turns(cycles: Tensor) -> Tensor:
    return torch.exp(2j * math.pi * cycles).to(torch.complex64)


def _summed(values: Tensor) -> Tensor:
    """Sums over the nearest windows, along the last axis."""
    span = 2 * _REACH + 1
    padded = torch.nn.functional.pad(values.reshape(1, -1, values.shape[-1]), (_REACH, _REACH))
    return span * avg_pool1d(padded, span, 1).view_as(values)
