"""What a window's own measurements show under a plain prior of smoothness, which knows nothing of heartbeats.

The prior is x ~ N(ℓ, σ²C) with Cᵢⱼ = ρ^|i − j|. The level ℓ is free, and σ is fitted to each window. For y = Ax the
estimate is ℓ + CAᵀ(ACAᵀ)⁻¹(y − ℓA1). It is linear, so it can blur a wave but cannot make one out of nothing.
"""

import functools
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from .algebra import ByContent

_CORRELATION = 0.9  # ρ, from one sample to the next: a corner at 6 Hz for 360 Hz, where an ECG's spectrum bends
_LEVEL_VARIANCE = 100.0  # times σ², which is as good as free
_RIDGE = 1e-6  # on rows of unit length, so that a row may repeat others


@functools.lru_cache(maxsize=4)
def smooth_covariance(n: int) -> Tensor:
    """C [N, N], in float64 on the CPU."""
    time = torch.arange(n)
    return _CORRELATION ** (time[:, None] - time).abs().double()


@dataclass(frozen=True)
class SmoothPrior:
    """The prior as one matrix A [M, N] sees it.

    Attributes:
        offset, level: [M] the measurements of a constant window, and the weights that give a window's level roughly.
        whiten: [M, M]. Under the prior, y @ whiten has independent entries of variance σ².
        gain: [M, N], from those entries to the estimate.
        spread: [N] the estimate's standard deviation for σ = 1.
    """

    offset: Tensor
    level: Tensor
    whiten: Tensor
    gain: Tensor
    spread: Tensor

    @classmethod
    def of(cls, matrix: Tensor) -> Self:
        return cls(*(part.to(matrix) for part in _set_up(ByContent(matrix.cpu()))))

    def whitened(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """`values` [W, M] -> the windows' rough levels [W, 1], and the rest of the measurements, whitened [W, M]."""
        level = values @ self.level[:, None]
        return level, (values - level * self.offset) @ self.whiten

    def estimate(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """`values` [W, M] -> the windows and their standard deviations, both [W, N]."""
        level, white = self.whitened(values)
        return level + white @ self.gain, white.square().mean(1, keepdim=True).sqrt() * self.spread


@functools.lru_cache(maxsize=32)  # a stream has a dozen patterns of rows, and a lossy channel fifteen
def _set_up(key: ByContent) -> tuple[Tensor, ...]:
    matrix = key.parts[0].double()
    weights = 1 / torch.linalg.vector_norm(matrix, dim=1).clamp(min=1e-30)
    rows = matrix * weights[:, None]
    cross, offset = rows @ (smooth_covariance(matrix.shape[1]) + _LEVEL_VARIANCE), rows.sum(1)
    identity = torch.eye(len(rows), dtype=torch.float64)
    whiten = torch.linalg.solve_triangular(
        torch.linalg.cholesky(cross @ rows.T + _RIDGE * identity), identity, upper=False
    )
    gain = whiten @ cross
    spread = (1 + _LEVEL_VARIANCE - gain.square().sum(0)).clamp(min=0).sqrt()
    return matrix.sum(1), weights * offset / offset.square().sum().clamp(min=1e-2), (whiten * weights).T, gain, spread
