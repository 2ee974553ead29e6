"""EM-GM-AMP, batched over windows.

Vila and Schniter, "Expectation-Maximization Gaussian-Mixture Approximate Message Passing", IEEE TSP 61 (2013), in its
heavy-tailed mode: each coefficient is zero, or comes from one of three zero-mean Gaussians. GAMP infers the
coefficients, and EM learns the weights, the variances and the noise. Here an EM step follows every GAMP step, and the
steps are damped. The rows are made orthonormal first, which also tames the common mean of a 0/1 matrix.
"""

from typing import ClassVar

import torch
from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.numerics.batching import on_all_cores, window_scale
from ..core.numerics.mixture import responsibilities
from ..core.sensing import Spec
from .search_spaces import BASIS, Space

_TINY = 1e-10


def em_gm_amp(dictionary: Tensor, values: Tensor, iterations: int = 100, damping: float = 0.5) -> Tensor:
    """`values` [W, M] -> coefficients [W, N]. `damping` is the share of each step that is taken."""
    (m, n), squares = dictionary.shape, dictionary.square()
    active, power = min(0.9, 0.35 * m / n), m / float(squares.sum())

    def solve(part: Tensor) -> Tensor:
        scale = window_scale(part)
        y, noise = part / scale, part.new_full((len(part), 1), 0.01)
        weights = part.new_tensor([1 - active, *[active / 3] * 3]).expand(len(y), 4)[..., None]
        variances = part.new_tensor([0, 0.03, 0.3, 2.67]).expand(len(y), 4)[..., None] * (power / active)
        x = smoothed = y.new_zeros(len(y), n)
        x_var, s, s_var = torch.full_like(x, power), torch.zeros_like(y), None
        for _ in range(iterations):
            p_var = x_var @ squares.T
            precision = 1 / (p_var + noise)
            new = (y - x @ dictionary.T + p_var * s) * precision
            noise = ((noise * new).square() + p_var * noise * precision).mean(1, keepdim=True).clamp(min=_TINY)
            s, s_var = s.lerp(new, damping), precision if s_var is None else s_var.lerp(precision, damping)
            smoothed, r_var = smoothed.lerp(x, damping), 1 / (s_var @ squares + _TINY)
            r, spread = (smoothed + r_var * (s @ dictionary))[:, None], variances + r_var[:, None]
            shares = responsibilities(weights.log() - (spread.log() + r.square() / spread) / 2, dim=1)
            gain = variances / spread
            moments = shares * gain * (gain * r.square() + r_var[:, None])
            x = (shares * gain * r).sum(1)
            x_var = (moments.sum(1) - x.square()).clamp(min=_TINY)
            weights = shares.mean(2, keepdim=True).clamp(min=_TINY)
            variances = moments.mean(2, keepdim=True) / weights
        return x.nan_to_num(0, 0, 0) * scale

    return on_all_cores(solve, values, 64, n, values.dtype)


class EMGMAMP(LinearMethod):
    """Approximate message passing under a Gaussian mixture that EM learns for each window.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        damping: The share of each step that is taken; by default tuned for the rate.
        iterations: By default tuned for the rate.
    """

    name = "em-gm-amp"
    source = "Vila and Schniter 2013"
    search_space: ClassVar[Space] = BASIS | {"damping": (0.15, 1.0), "iterations": [15, 30, 60, 120, 240]}

    def __init__(
        self, spec: Spec, basis: str | None = None, damping: float | None = None, iterations: int | None = None
    ) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(self.name, basis=basis, damping=damping, iterations=iterations)
        self.basis, self.settings = basis_matrix(chosen["basis"], spec.n), (chosen["iterations"], chosen["damping"])
        require(
            chosen["iterations"] > 0 and 0 < chosen["damping"] <= 1,
            "em-gm-amp needs iterations above zero and damping in (0, 1]. Correct them.",
        )

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix)
        dictionary = (system.rows.double() @ self.basis).to(values)
        return em_gm_amp(dictionary, system.restate(values), *self.settings) @ self.basis.T.to(values)
