"""Smoothed ℓ0: climb Σ exp(−θ² / 2σ²) on the plane of exact fits while σ falls.

Mohimani, Babaie-Zadeh and Jutten, IEEE Transactions on Signal Processing 57 (2009). σ is relative to each window.
"""

import math
from typing import ClassVar

import torch
from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.numerics.batching import on_all_cores, window_scale
from ..core.sensing import Spec
from .search_spaces import BASIS, Space


def sl0(rows: Tensor, values: Tensor, final_sigma: float, decay: float = 0.8, inner: int = 3) -> Tensor:
    """Coefficients [W, N] from `values` [W, R], for a dictionary [R, N] with orthonormal rows."""
    levels = max(1, math.ceil(math.log(final_sigma / 2) / math.log(decay)))

    def solve(part: Tensor) -> Tensor:
        scale = window_scale(part)
        theta = part / scale @ rows
        peak = theta.abs().amax(1, keepdim=True).clamp(min=1e-10)
        for level in range(levels):
            sharpness = -0.5 / (2 * peak * decay**level) ** 2
            for _ in range(inner):
                step = 2 * theta * (theta.square() * sharpness).clamp_(min=-40).exp_()
                theta = torch.addmm(theta - step, step @ rows.T, rows)
        return theta * scale

    return on_all_cores(solve, values, 128, rows.shape[1], values.dtype)


class SL0(LinearMethod):
    """Smoothed ℓ0.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        final_sigma: The last σ, relative to the start's largest coefficient; by default tuned for the rate.
    """

    name = "sl0"
    source = "Mohimani et al. 2009"
    search_space: ClassVar[Space] = BASIS | {"final_sigma": (0.001, 0.6)}

    def __init__(self, spec: Spec, basis: str | None = None, final_sigma: float | None = None) -> None:
        super().__init__(spec)
        chosen = self.tuned_options("sl0", basis=basis, final_sigma=final_sigma)
        self.basis, self.final_sigma = basis_matrix(chosen["basis"], spec.n).float(), chosen["final_sigma"]
        require(self.final_sigma > 1e-8, f"final_sigma must be above 1e-8, not {final_sigma}. Raise it.")

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system, basis = Orthonormal.of(matrix), self.basis.to(values)
        return sl0(system.rows @ basis, system.restate(values), self.final_sigma) @ basis.T
