"""lmmse: the best linear decoder for a fixed matrix, and so the floor of every decoder with fixed sensing.

    x̂ = yG,    G = (ΦCΦᵀ + R)⁻¹ΦC,

where R is the covariance of the noise, and C that of the training windows, each brought to mean 0 and SD 1. C leaves a
window's level free. It is also the first estimate of every `NeuralDecoder`.
"""

import torch
from torch import Tensor

from ..core.linear import LinearMethod
from ..core.numerics.algebra import check_matrix, principal_axes
from ..core.numerics.gaussian import covariance_root, linear_gain, standardised
from ..core.sensing import Spec
from ..core.windows import WindowSampler


def window_statistics(signals: WindowSampler, spec: Spec) -> tuple[Tensor, Tensor, Tensor]:
    """The variances [N] and principal axes [N, N] of standardised training windows, and their median SD in mV."""
    windows, _, sizes = standardised(signals.draw_varied(20_000, spec.n, spec.seed))
    return *principal_axes(windows), sizes.median()


class LMMSE(LinearMethod):
    """The linear decoder of least mean squared error."""

    name = "lmmse"
    source = "baseline"
    needs_training = True
    serves_any_matrix = True
    root: Tensor
    size: Tensor

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.register_buffer("root", covariance_root(torch.ones(spec.n), torch.eye(spec.n)))
        self.register_buffer("size", torch.ones(()))

    def learn(self, signals: WindowSampler) -> None:
        variances, axes, self.size = window_statistics(signals, self.spec)
        self.root = covariance_root(variances, axes)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        check_matrix(matrix)
        return values @ linear_gain(matrix, self.root, None if noise_std is None else noise_std / self.size)

    def decoder_size(self) -> int:
        return self.matrix.numel()  # G's
