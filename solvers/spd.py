"""Many small symmetric positive-definite matrices at once: how they are stored, and their inverses."""

import ctypes

import torch
from torch import Tensor

from ..core.numerics.kernels import load_kernel

_LEAF = 16
KERNEL = load_kernel(
    "spd_wide_kernel" if torch.backends.cpu.get_cpu_capability() == "AVX512" else "spd_kernel", __package__
)


class Triangle:
    """Packing symmetric [W, M, M] matrices as [W, M (M + 1) / 2]."""

    def __init__(self, size: int) -> None:
        rows, columns = torch.tril_indices(size, size)
        self.size, self.places, self.counts = size, rows * size + columns, 2.0 - (rows == columns).float()
        square = torch.empty(size, size, dtype=torch.long)
        square[rows, columns] = square[columns, rows] = torch.arange(len(rows))
        self.spread, self.diagonal = square.flatten(), square.diagonal()

    def pack(self, matrices: Tensor) -> Tensor:
        return matrices.flatten(1).gather(1, self.places.expand(len(matrices), -1))

    def unpack(self, packed: Tensor) -> Tensor:
        return packed.gather(1, self.spread.expand(len(packed), -1)).view(-1, self.size, self.size)

    def add_ridge(self, packed: Tensor, ridge: Tensor) -> Tensor:
        """Add `ridge` [W, M] to the diagonals in place, and a few roundings' worth more, which keeps S positive."""
        entries = packed[:, self.diagonal]
        packed[:, self.diagonal] += ridge + 4 * torch.finfo(packed.dtype).eps * entries.mean(1, keepdim=True)
        return packed

    def invert(self, packed: Tensor, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """S⁻¹ × `counts`, whose dot product with a packed A is tr(S⁻¹A); and S⁻¹y for `vectors` [W, M].

        `packed` holds an S for each y, or one for all, and may be overwritten. Both results are NaN for an S that is
        not positive definite.
        """
        fits = packed.dtype == vectors.dtype == torch.float32 and packed.is_cpu and vectors.is_cpu
        if KERNEL and fits and packed.shape[1:] == self.places.shape and vectors.shape == (len(packed), self.size):
            inverse, solved = packed.contiguous(), vectors.clone(memory_format=torch.contiguous_format)
            arrays = (ctypes.c_void_p(array.data_ptr()) for array in (inverse, solved))
            if KERNEL.spd_invert(*arrays, ctypes.c_long(len(packed)), self.size):
                raise MemoryError
            return inverse, solved
        whole = spd_inverse(self.unpack(packed))
        return self.pack(whole).mul_(self.counts), (vectors[:, None] @ whole)[:, 0]


def spd_inverse(matrices: Tensor) -> Tensor:
    """[W, M, M] -> the inverses; NaN for a matrix that is not positive definite.

    LAPACK reaches a tenth of the multiply rate at this size. Halving the matrix recursively turns nearly all of
    Cholesky's work into batched products, and is as stable.
    """
    size = matrices.shape[1]
    factor = torch.zeros_like(matrices)
    _invert_factor(matrices, factor)
    if size <= 2 * _LEAF:
        return factor.mT @ factor
    half = size // 2
    inverse, lower = torch.empty_like(matrices), factor[:, half:]
    inverse[:, half:] = factor[:, half:, half:].mT @ lower
    inverse[:, :half, half:] = inverse[:, half:, :half].mT
    inverse[:, :half, :half] = factor[:, :, :half].mT @ factor[:, :, :half]
    return inverse


def _invert_factor(matrices: Tensor, out: Tensor) -> None:
    """Write L⁻¹ into the lower triangle of `out`, where LLᵀ = `matrices`."""
    size = matrices.shape[1]
    if size <= _LEAF:
        factor, failed = torch.linalg.cholesky_ex(matrices)
        out.copy_(torch.linalg.solve_triangular(factor, torch.eye(size).to(out), upper=False))
        if failed.any():
            out[failed > 0] = torch.nan
        return
    half = -(-size // 16) * 8
    first, second = out[:, :half, :half], out[:, half:, half:]
    _invert_factor(matrices[:, :half, :half], first)
    below = matrices[:, half:, :half] @ first.mT
    _invert_factor(torch.baddbmm(matrices[:, half:, half:], below, below.mT, alpha=-1), second)
    torch.neg(second @ (below @ first), out=out[:, half:, :half])
