"""Inverting many small positive-definite matrices at once."""

import torch
from torch import Tensor

_LEAF = 16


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
