"""Linear algebra that decoders share: float64 on any device, orthonormal measurements, and principal axes."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ..errors import require

WITHOUT_FLOAT64 = ("mps",)  # the types of device that lack it


def float64_device(like: Tensor) -> torch.device:
    """Where work in float64 on `like` is done: on its own device, or on the CPU if that device has no float64."""
    return torch.device("cpu") if like.device.type in WITHOUT_FLOAT64 else like.device


def as_float64(tensor: Tensor) -> Tensor:
    """`tensor` in float64, on its `float64_device`. Bring a result back with `.to(tensor)`."""
    return tensor.to(float64_device(tensor)).double()


def arrival_patterns(values: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Group the windows of `values` [W, M] by which measurements are finite: yield a mask [M] and the windows' numbers.

    Windows of which nothing arrived are left out.
    """
    arrived = values.isfinite()
    for rows in arrived[:1] if (arrived == arrived[:1]).all() else arrived.unique(dim=0):
        if rows.any():
            yield rows, (arrived == rows).all(1).nonzero()[:, 0]


def check_matrix(matrix: Tensor) -> None:
    require(matrix.isfinite().all(), "The sensing matrix holds NaN or infinity. Check the file that it came from.")
    require(matrix.any(), "The sensing matrix is all zeros. Check its file, or train the method first.")


@dataclass(frozen=True)
class Orthonormal:
    """y = Φx + noise restated as y @ mixing = rows @ x + independent noise, with orthonormal rows.

    This frees a decoder from the matrix's scale and conditioning, and drops rows that repeat others.

    Attributes:
        rows: [R, N], where R is the rank.
        mixing: [M, R], in float64.
        variance: [R] variance of the noise on each new measurement.
    """

    rows: Tensor
    mixing: Tensor
    variance: Tensor

    @classmethod
    def of(cls, matrix: Tensor, noise_std: Tensor | None = None) -> Self:
        check_matrix(matrix)
        noisy = noise_std is not None and bool(noise_std.any())
        noise = noise_std.cpu().double() if noise_std is not None and noisy else None
        exact = matrix.cpu().double()  # one small SVD, which is cached by content and the same for every device
        rows, mixing, variance = (
            _orthonormal(exact, noise) if exact.requires_grad else _remembered(ByContent(exact, noise))
        )
        return cls(rows.to(matrix, copy=True), mixing.to(float64_device(matrix)), variance.to(matrix, copy=True))

    def restate(self, values: Tensor) -> Tensor:
        """[W, M] -> [W, R]."""
        return (values.to(self.mixing.device).double() @ self.mixing).to(self.rows)


def _orthonormal(matrix: Tensor, noise_std: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    weights = torch.linalg.vector_norm(matrix, dim=1)
    if noise_std is not None:
        weights = noise_std.clamp(min=1e-4 * float(noise_std.max()))
    weights = torch.where(weights > 0, 1 / weights, 0)
    left, singular, rows = torch.linalg.svd(matrix * weights[:, None], full_matrices=False)
    rank = int((singular > 1e-6 * singular[0]).sum())
    mixing = weights[:, None] * left[:, :rank] / singular[:rank]
    return rows[:rank], mixing, singular[:rank] ** -2 * (noise_std is not None)


class ByContent:
    """A matrix and its noise as the key of a cache."""

    def __init__(self, matrix: Tensor, noise_std: Tensor | None = None) -> None:
        self.parts = matrix, noise_std
        self.content = matrix.shape, *(part.detach().numpy().tobytes() for part in self.parts if part is not None)

    def __hash__(self) -> int:
        return hash(self.content[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self.content == other.content


@functools.lru_cache(maxsize=2)
def _remembered(key: ByContent) -> tuple[Tensor, Tensor, Tensor]:
    """A database of short recordings asks for the same SVD thousands of times."""
    with torch.inference_mode(False), torch.no_grad():  # a training step may use the result later
        return _orthonormal(*key.parts)


def principal_axes(samples: Tensor) -> tuple[Tensor, Tensor]:
    """[count, D] -> second moments [D] in falling order, and their axes as rows [D, D]. The mean is not removed."""
    return sorted_eigen(samples.double().T @ samples.double() / len(samples), samples.dtype)


def sorted_eigen(symmetric: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Eigenvalues [..., D] in falling order and eigenvectors as rows [..., D, D], with signs that do not vary."""
    values, vectors = torch.linalg.eigh(symmetric.double())
    axes = vectors.flip(-1).mT
    ramp = torch.linspace(1, 2, axes.shape[-1], dtype=axes.dtype, device=axes.device) ** 3
    signs = torch.where(axes @ ramp < 0, -1, 1)
    return values.flip(-1).clamp(min=0).to(dtype), (axes * signs[..., None]).to(dtype).contiguous()
