"""Sensing a slow signal in pieces.

At 128 Hz a window holds two or three beats, which no mixture of windows can describe. So the learned matrix measures
each of k pieces by itself. The samples are then every k-th of a signal at k times the rate, whose windows those pieces
are, and that signal is the one decoded.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ....core.numerics.bases import basis_matrix
from ....core.sensing import Spec

_HOME = 360.0  # Hz
_FEWEST, _MOST = 4, 0.45  # measurements of a piece; and the share of the samples from which whole windows do as well


def pieces_at(fs: float, spec: Spec | None = None) -> int:
    pieces = max(1, round(_HOME / fs))
    return pieces if spec is None or _FEWEST * pieces <= spec.m <= _MOST * spec.n else 1


def in_pieces(design: Callable[[int], Tensor], m: int, pieces: int) -> Tensor:
    """[m, N], from `design`, which gives so many rows for a window at the faster rate."""
    fast = torch.block_diag(*(design(len(rows)) for rows in torch.arange(m).tensor_split(pieces)))
    n = fast.shape[1] // pieces
    slow = basis_matrix("dct", n)[:, : n // pieces].float()  # what does not alias
    return (fast.view(m, pieces, n) @ slow @ slow.T).flatten(1)[:, ::pieces] * pieces**0.5


def as_pieces(matrices: Tensor, values: Tensor, fs: float) -> tuple[Tensor, Tensor, int]:
    """If each row of `matrices` [L, M, N] keeps to one of k pieces: those for the faster signal, its `values`
    [L, k × W, M], and k. A piece's values are NaN in the other pieces' rows. Otherwise all stays as it is, with k = 1.
    """
    if (pieces := pieces_at(fs)) > 1:
        fast = matrices.new_zeros(*matrices.shape[:2], pieces, matrices.shape[2])
        fast.flatten(2)[..., ::pieces] = matrices
        inside = fast.any(3).mT  # [L, k, M]
        if (inside.sum(1) == 1).all():
            return fast.sum(2), values[:, :, None].where(inside[:, None], torch.nan).flatten(1, 2), pieces
    return matrices, values, 1
