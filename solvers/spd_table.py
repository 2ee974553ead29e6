"""A table of symmetric matrices Aₖ: the inverses of their weighted sums, and those inverses' traces against them.

With the C kernel, the inverses stay in its layout from the one operation to the other.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..core.numerics.kernels import call, suits_kernel
from . import spd
from .spd import Triangle

_SHEET = 8


@dataclass(frozen=True)
class Tiles:
    """The kernel's inverses of `count` matrices, as [groups, entries, lanes]. `places` finds the packed entries."""

    lanes: Tensor
    count: int
    places: Tensor


Inverses = Tensor | Tiles  # a tensor is what `Triangle.invert` gives


def packed(inverses: Inverses, triangle: Triangle) -> Tensor:
    if isinstance(inverses, Tensor):
        return inverses
    return _from_lanes(inverses.lanes[:, inverses.places], inverses.count) * triangle.counts


class Table:
    """`rows` [K, M (M + 1) / 2] are the packed Aₖ."""

    def __init__(self, triangle: Triangle, rows: Tensor) -> None:
        self.triangle, self.count, self.rows = triangle, len(rows), rows
        self.kernel = spd.KERNEL if suits_kernel(rows) else None
        if self.kernel:
            i, j = torch.tril_indices(triangle.size, triangle.size)
            self.places, self.side = 9 * (i // 3 * (i // 3 + 1) // 2 + j // 3) + i % 3 * 3 + j % 3, int(i[-1]) // 3 + 1
            self.rows, self.lanes = self._tiled(rows * triangle.counts / 2, _SHEET), self.kernel.spd_lanes()

    def _tiled(self, rows: Tensor, lanes: int) -> Tensor:
        tiled = rows.new_zeros(-(-len(rows) // lanes), 9 * self.side * (self.side + 1) // 2, lanes)
        return tiled.index_copy_(1, self.places, _to_lanes(rows, rows.shape[1], lanes))

    def invert(self, weights: Tensor, ridge: Tensor, vectors: Tensor) -> tuple[Inverses, Tensor]:
        """S⁻¹ and S⁻¹y, for S = Σ weightₖ Aₖ + diag(ridge): [W, K], [W, M] and [W, M]. One S may serve every y."""
        if not self.kernel:
            return self.triangle.invert(self.triangle.add_ridge(weights @ self.rows, ridge), vectors)
        count, size, sheets = len(weights), self.triangle.size, len(self.rows)
        added, solved = (_to_lanes(rows, 3 * self.side, self.lanes) for rows in (ridge, vectors[:count]))
        inverses = Tiles(weights.new_empty(len(solved), self.rows.shape[1], self.lanes), count, self.places)
        arrays = [self.rows, inverses.lanes, _to_lanes(weights, _SHEET * sheets, self.lanes), added, solved]
        call(self.kernel.spd_invert_sums, arrays, [len(solved), sheets, size])
        if count < len(vectors):
            return inverses, vectors @ self.triangle.unpack(packed(inverses, self.triangle) / self.triangle.counts)[0]
        return inverses, _from_lanes(solved, count)[:, :size]

    def traces(self, inverses: Inverses) -> Tensor:
        """[W, K]: tr(S⁻¹Aₖ)."""
        if not self.kernel:
            return packed(inverses, self.triangle) @ self.rows.T
        if isinstance(inverses, Tensor):
            inverses = Tiles(self._tiled(inverses / self.triangle.counts, self.lanes), len(inverses), self.places)
        traces = self.rows.new_zeros(len(inverses.lanes), _SHEET * len(self.rows), self.lanes)
        arrays = [self.rows, inverses.lanes, traces, traces, traces]  # the last two are not used
        call(self.kernel.spd_traces, arrays, [len(traces), len(self.rows), self.triangle.size])
        return _from_lanes(traces, inverses.count)[:, : self.count]


def _to_lanes(rows: Tensor, width: int, lanes: int) -> Tensor:
    """[W, K] -> a new [groups, width, lanes], padded with zeros."""
    grouped = pad(rows, (0, width - rows.shape[1], 0, -len(rows) % lanes)).reshape(-1, lanes, width)
    return grouped.mT.clone(memory_format=torch.contiguous_format)


def _from_lanes(lanes: Tensor, count: int) -> Tensor:
    return lanes.mT.flatten(0, 1)[:count]
