"""The best linear decoder for windows of a known covariance."""

import torch
from torch import Tensor

from .algebra import float64_device

_LEVEL = 30.0  # the SD that is assumed for a window's level, in units of its own: any offset is as likely as none
_ROUNDING = 1e-4  # the least noise on a measurement, beside its row's length. It lets rows repeat each other


def standardised(windows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """[W, N] -> the windows with mean 0 and SD 1, their means [W, 1] and their SDs [W, 1]."""
    level = windows.mean(-1, keepdim=True)
    size = ((windows - level).square().mean(-1, keepdim=True) + 1e-12).sqrt()
    return (windows - level) / size, level, size


def covariance_root(variances: Tensor, axes: Tensor) -> Tensor:
    """L [N + 1, N] with LᵀL = C, for principal `axes` as rows [N, N] and their `variances` [N], and a free level."""
    return torch.cat([variances.sqrt()[:, None] * axes, axes.new_full((1, axes.shape[1]), _LEVEL)])


def linear_gain(matrix: Tensor, root: Tensor, noise_std: Tensor | None = None) -> Tensor:
    """G = (ΦCΦᵀ + R)⁻¹ΦC [M, N], for Φ [M, N], C = LᵀL and R = diag(noise_std²). The estimate of x is yG.

    It is solved by a QR factorisation of [LΦᵀ; √R], whose condition is the root of ΦCΦᵀ's, so float32 is enough.
    """
    lengths = torch.linalg.vector_norm(matrix.detach(), dim=1)
    noise = _ROUNDING * lengths.where(lengths > 0, 1)
    noise = noise if noise_std is None else noise.hypot(noise_std)
    stacked = torch.cat([root @ matrix.T, noise.diag()])
    q, r = (part.to(matrix.device) for part in torch.linalg.qr(stacked.to(float64_device(matrix))))  # MPS has no QR
    return torch.linalg.solve_triangular(r, q[: len(root)].T @ root, upper=True)
