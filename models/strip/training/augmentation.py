"""Augmentation: training strips as other hearts and other recorders would have given them."""

import math

import numpy as np
import torch
from torch import Tensor

_OVERSAMPLING = 4
_FASTEST = 1.16


def other_rate(fs: float, random: np.random.Generator) -> float:
    """Mostly `fs`, else one from 125 to 512 Hz."""
    return fs if random.random() < 0.72 else float(np.clip(np.exp(random.uniform(*np.log((110, 620)))), 125, 512))


def augmented(
    strips: Tensor, fs: float, target: float, n: int, random: np.random.Generator, recordings: Tensor | None = None
) -> Tensor:
    """[B, L] at `fs` -> [B, whole windows of n] at `target` Hz, each with a variance of about 1.

    Half change their speed. Some pass a low-pass filter, or gain white noise, mains hum or wander. A few are replaced
    by noise or a sine, so that the network learns to leave alone what is no ECG. Strips with the same number
    in `recordings` [B] share their speed, their filter and their place in time.
    """
    count, length = strips.shape

    def uniform(low: float, high: float) -> Tensor:
        return torch.from_numpy(random.uniform(low, high, (count, 1))).to(strips.dtype)

    def sized(low: float, high: float) -> Tensor:
        return uniform(math.log(low), math.log(high)).exp()

    def sometimes(chance: float) -> Tensor:
        return uniform(0, 1) < chance

    def shared(values: Tensor) -> Tensor:
        return values if recordings is None else values[recordings]

    size = max(1, int((length - 1) * target / (fs * _FASTEST)) // n) * n
    speed = torch.where(sometimes(0.5), sized(0.8, _FASTEST), 1) * (fs / target)
    speed = shared(speed).clamp(max=(length - 1) / size)
    spectrum = torch.fft.rfft(torch.cat([strips, strips.flip(1)], 1))
    hertz = torch.linspace(0, fs / 2, length + 1) * speed * (target / fs)
    cutoff = shared(torch.where(sometimes(0.2), sized(35, 100), torch.inf))
    spectrum *= (1 + (hertz / cutoff) ** shared(sized(4, 60))).rsqrt() * (hertz <= target / 2)
    fine = torch.fft.irfft(spectrum, 2 * length * _OVERSAMPLING)
    at = ((shared(uniform(0, 1)) * (length - 1 - size * speed)).floor() + torch.arange(size) * speed) * _OVERSAMPLING
    x = _standard(fine.gather(1, at.long()).lerp(fine.gather(1, at.long() + 1), at.frac()))

    def noise(slope: Tensor | float, corner: Tensor | float) -> Tensor:
        white = torch.fft.rfft(torch.from_numpy(random.standard_normal((count, size), np.float32)))
        colour = (1 + (torch.linspace(0, target / 2, size // 2 + 1) / corner) ** 2) ** (-slope / 2)
        return _standard(torch.fft.irfft(white * colour, size))

    def sine(frequency: Tensor) -> Tensor:
        return torch.sin(2 * math.pi * (frequency * torch.arange(size) / target + uniform(0, 1)))

    x += sometimes(0.15) * sized(0.005, 0.2) * noise(uniform(0, 1.5), sized(20, 100))
    x += sometimes(0.1) * sized(0.01, 0.5) * sine(torch.where(sometimes(0.5), 50, 60) + uniform(-0.2, 0.2))
    x += sometimes(0.15) * sized(0.1, 2) * noise(2.0, sized(0.05, 0.5))
    other = torch.where(sometimes(0.5), noise(uniform(0, 3), sized(1, 50)), sine(sized(0.5, 60)))
    return torch.where(sometimes(0.02), other + sized(0.001, 0.1) * noise(0.0, 1.0), x)


def _standard(x: Tensor) -> Tensor:
    x = x - x.mean(1, keepdim=True)
    return x / x.std(1, keepdim=True).clamp(min=1e-20)
