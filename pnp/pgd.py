"""Plug-and-play proximal gradient descent, x ← D(x − ∇f(x)) (Unni et al. 2023, equation 5), batched over windows.

The measurements are first restated with orthonormal rows, so the step is 1 whatever the matrix's scale. A noisy
measurement gets the shorter step σ² / (σ² + its variance). The gradient step is then never expansive, and with a
contractive denoiser the iteration has one fixed point (Theorem 2).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..core.numerics.algebra import Orthonormal
from .gmm_denoiser import FrozenDenoiser, GMMDenoiser


def falling(first: float, last: float, count: int) -> list[float]:
    """A geometric sequence that ends at `last`."""
    return [last * (max(first, last) / last) ** (k / max(1, count - 1)) for k in reversed(range(count))]


def _steps(system: Orthonormal, sigma: Tensor | float) -> Tensor:
    return sigma**2 / (sigma**2 + system.variance)


def gradient_step(system: Orthonormal, y: Tensor, x: Tensor, sigma: Tensor | float) -> Tensor:
    return torch.addmm(x, (y - x @ system.rows.T) * _steps(system, sigma), system.rows)


def plug_and_play(
    start: Tensor,
    step: Callable[[Tensor, Any], Tensor],
    denoiser: Callable[[Tensor, Any], Tensor],
    sigmas: Iterable[Any],
    momentum: float,
) -> Tensor:
    """The loop: for each σ, a gradient `step` from a point that momentum carries ahead, and then the denoiser."""
    x = previous = start
    for sigma in sigmas:
        previous, x = x, denoiser(step(previous.lerp(x, 1 + momentum), sigma), sigma)
    return x


@dataclass(frozen=True)
class Schedule:
    """How PnP-PGD runs with the GMM denoiser.

    Attributes:
        sigmas: β is computed once for each, and held for `inner` iterations with `momentum`.
        frozen: Plain iterations with the last β; None solves for their limit directly.
    """

    sigmas: list[float]
    inner: int
    momentum: float
    frozen: int | None


def pnp_gmm(
    system: Orthonormal,
    y: Tensor,
    denoiser: GMMDenoiser,
    schedule: Schedule,
    start: Tensor | None = None,
    moves: list[Tensor] | None = None,
) -> Tensor:
    """[W, R] -> [W, N], from `start` [W, N] or else from Φᵀy. Its literal twin is `PatchGMM.pnp` in tests/oracles.py.

    The system's noise variance is [R], or [W, R] if the windows differ in it. `moves` receives ‖xₖ₊₁ − xₖ‖ [W] of
    each iteration.
    """
    x = previous = y @ system.rows if start is None else start

    def iterate(frozen: FrozenDenoiser, sigma: float, count: int, momentum: float) -> None:
        nonlocal x, previous
        for _ in range(count):
            previous, x = x, frozen(gradient_step(system, y, previous.lerp(x, 1 + momentum), sigma))
            if moves is not None:
                moves.append(torch.linalg.vector_norm(x - previous, dim=1))

    for sigma in schedule.sigmas:
        frozen = denoiser.freeze(gradient_step(system, y, x, sigma), sigma)
        iterate(frozen, sigma, schedule.inner, schedule.momentum)
    sigma = schedule.sigmas[-1]
    frozen = denoiser.freeze(x, sigma)
    if schedule.frozen is None:
        return fixed_point(system, y, frozen, sigma)
    iterate(frozen, sigma, schedule.frozen, 0.0)
    return x


def fixed_point(system: Orthonormal, y: Tensor, frozen: FrozenDenoiser, sigma: float) -> Tensor:
    """The x with x = W(x + Φᵀs(y − Φx)) + b, where s holds the steps."""
    rows, steps, w = system.rows, _steps(system, sigma), frozen.dense()
    measured = (w @ rows.T) * steps[..., None, :]  # WΦᵀs
    matrices = torch.addmm(w.flatten(0, 1), measured.flatten(0, 1), rows, beta=-1).view_as(w)
    matrices.diagonal(dim1=1, dim2=2).add_(1)
    return torch.linalg.solve_ex(matrices, frozen((y * steps) @ rows))[0]
