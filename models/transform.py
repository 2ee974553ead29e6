"""The floors: send the first M coefficients of a fixed or a learned orthonormal transform.

A learned encoder that does not beat these has learned nothing that a matrix product could not do.
"""

import torch
from torch import Tensor

from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal, principal_axes
from ..core.numerics.bases import basis_matrix
from ..core.sensing import Spec
from ..core.windows import WindowSampler

_MEASURED_LEVEL = 0.9  # if less of a constant comes back, as when the first row is lost, the level is not known


class TransformCoder(LinearMethod):
    """Decodes to the window of least norm that fits the measurements, which for orthonormal rows is Φᵀy.

    The rows of a ternary matrix hold its rounding errors too, so there the window is sought among the transform's own.
    Principal components do not quite span a constant, so the rest of the window's level is added.
    """

    sensing_kinds = ("learned",)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        decoded = self._least_norm(matrix, torch.cat([values, matrix.sum(1)[None]]))
        estimate, constant = decoded[:-1], decoded[-1]  # the last is what comes back of a constant 1 mV
        if constant.mean() < _MEASURED_LEVEL:
            return estimate
        return estimate + estimate.mean(1, keepdim=True) / constant.mean() * (1 - constant)

    def _least_norm(self, matrix: Tensor, values: Tensor) -> Tensor:
        if self.spec.sensing == "ternary":
            rows = self.design_matrix().to(matrix)
            return values @ torch.linalg.pinv(rows @ matrix.T) @ rows
        system = Orthonormal.of(matrix)
        return system.restate(values) @ system.rows


class DCT(TransformCoder):
    """The M lowest frequencies. Nothing is trained, but the matrix is made for ECG, so it counts as learned."""

    name = "dct"
    source = "baseline"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.matrix = self.design_matrix()

    def design_matrix(self) -> Tensor:
        return basis_matrix("dct", self.spec.n).T[: self.spec.m].float().contiguous()


class PCA(TransformCoder):
    """The M principal components of the training windows.

    Args:
        windows: How many training windows to draw.
    """

    name = "pca"
    source = "baseline"
    needs_training = True
    serves_any_matrix = True
    axes: Tensor

    def __init__(self, spec: Spec, windows: int = 200_000) -> None:
        super().__init__(spec)
        self.count = windows
        self.register_buffer("axes", torch.zeros(spec.n, spec.n))

    def learn(self, signals: WindowSampler) -> None:
        self.axes = principal_axes(signals.draw(self.count, self.spec.n, self.spec.seed))[1]
        self.matrix = self.design_matrix()

    def design_matrix(self) -> Tensor:
        return self.axes[: self.spec.m].clone()

    def decoder_size(self) -> int:
        return self.matrix.numel()
