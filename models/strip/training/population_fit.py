"""Fitting strip-net's mixture and principal components, before any gradient step."""

import numpy as np
import torch

from ....core.numerics.algebra import principal_axes
from ....core.windows import WindowSampler
from ..decoder.population import Population, signed_size
from .augmentation import augmented, other_rate

_EM_ITERATIONS = 10


def fit_population(
    population: Population, signals: WindowSampler, fs: float, length: int, count: int, seed: int
) -> None:
    """Fit to `count` windows, which the mixture draws from augmented strips of `length` samples."""
    n, random, upright = len(population.axes), np.random.default_rng(seed), []
    windows = signals.draw(count // 3, n, seed)
    spectrum, axes = principal_axes(windows - windows.mean(1, keepdim=True))
    population.axes, population.spectrum, population.fs = (
        part.to(population.axes) for part in (axes, spectrum / spectrum.mean(), torch.tensor(fs))
    )
    for part in signals.draw(max(64, count * n // (2 * length)), length, seed).split(64):
        rate = other_rate(fs, random)
        x = augmented(part, fs, rate, n, random)
        upright += list((x / signed_size(x.view(len(x), -1, n), rate)).numpy())
    population.mixture.fit(WindowSampler(upright), count, _EM_ITERATIONS, seed)
