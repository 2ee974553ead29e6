"""A learned matrix as one of −1, 0 and 1, so that the sensor only adds and subtracts.

Only the space that a matrix's rows span matters to a decoder. So take an orthonormal basis Q of that space, and seek
the rotation R that brings RQ nearest to three levels. Two steps alternate:

    T = the signs of the largest entries in each row of RQ, and 0 elsewhere
    R = the orthogonal matrix nearest to TQᵀ (Procrustes)

The rounding would turn a last digit of Q into another matrix, so all of this is done in float64, from fixed starts.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from .errors import UnsupportedError

DEFAULT_SHARE = 0.5  # of the entries that are not zero. More gain nothing on validation records.
_STEPS = 100  # of the alternation, at most
_ROWS_TRIED, _MOST_STARTS = 384, 32  # the first over M is the number of starts
_SMOOTHNESS = 0.9  # the correlation of neighbouring samples in the signal by which starts are compared
_DIGITS = 9  # entries that agree to so many decimals count as equal, as those of a constant row must


def ternary(matrix: np.ndarray, ones: int | None = None, shared_rows: int = 0) -> np.ndarray:
    """[M, N] in −1, 0 and 1, with nearly the row space of `matrix`.

    Args:
        ones: The mean number of entries in a column that are not zero, which is the sensor's additions per sample.
        shared_rows: The first so many rows are not mixed with the others.
    """
    return _ternary(matrix.astype(np.float64).tobytes(), len(matrix), ones, shared_rows).copy()


@functools.lru_cache(32)
def _ternary(content: bytes, m: int, ones: int | None, shared_rows: int) -> np.ndarray:
    matrix = np.frombuffer(content).reshape(m, -1)
    result = np.zeros(matrix.shape, np.int8)
    share = DEFAULT_SHARE if ones is None else min(1, ones * matrix.shape[1] / max(1, int(np.count_nonzero(matrix))))
    for rows, columns in _blocks(matrix, shared_rows):
        result[np.ix_(rows, columns)] = _rounded(matrix[np.ix_(rows, columns)], max(1, round(share * len(columns))))
    if np.linalg.matrix_rank(result) < np.linalg.matrix_rank(matrix.astype(np.float32)):
        raise UnsupportedError(
            f"Rounding to −1, 0 and 1 made some of the {m} rows redundant. Change --ones, or the rate."
        )
    return result


def _blocks(matrix: np.ndarray, shared_rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each part that is rounded by itself. Rows with no sample in common stay apart."""
    from scipy.sparse.csgraph import connected_components

    used, is_shared = (matrix != 0).astype(np.float32), np.arange(len(matrix)) < shared_rows
    count, labels = connected_components((used @ used.T > 0) & (is_shared[:, None] == is_shared))
    for label in range(count):
        if len(columns := np.flatnonzero(used[labels == label].any(0))):
            yield np.flatnonzero(labels == label), columns


def _rounded(rows: np.ndarray, kept: int) -> np.ndarray:
    """With `kept` entries in each row that are not zero. Few rows leave more to chance, so they get more starts."""
    basis, m = _nearest_orthonormal(rows), len(rows)
    count = min(max(1, _ROWS_TRIED // m), _MOST_STARTS)
    # A hash, since NumPy does not promise its random numbers across versions.
    starts = np.frombuffer(hashlib.shake_256(b"ternary").digest(4 * count * m * m), "<i4").reshape(count, m, m)
    found = (_alternate(basis, _nearest_orthonormal(start.astype(float)), kept) for start in starts)
    return min(found, key=lambda levels: _unexplained(basis, levels))


def _unexplained(basis: np.ndarray, levels: np.ndarray) -> float:
    """How much of a smooth signal's learned measurements cannot be predicted from its ternary ones, from 0 to M."""
    times = np.arange(basis.shape[1])
    covariance = _SMOOTHNESS ** np.abs(times[:, None] - times)
    learned, cross = basis @ covariance @ basis.T, levels @ covariance @ basis.T
    predicted = cross.T @ np.linalg.pinv(levels @ covariance @ levels.T, 1e-10) @ cross
    return round(len(basis) - float(np.trace(np.linalg.solve(learned, predicted))), 6)


def _alternate(basis: np.ndarray, rotation: np.ndarray, kept: int) -> np.ndarray:
    levels = np.zeros_like(basis)
    for _ in range(_STEPS):
        turned = (rotation @ basis).round(_DIGITS)
        least = np.partition(np.abs(turned), -kept, axis=1)[:, -kept, None]
        before, levels = levels, np.sign(turned) * (np.abs(turned) >= least)
        if np.array_equal(levels, before):
            break
        rotation = _nearest_orthonormal(levels @ basis.T)
    return levels


def _nearest_orthonormal(matrix: np.ndarray) -> np.ndarray:
    """UVᵀ of the SVD. Unlike QR, it has no signs that a library could choose."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def in_float64(design: Callable[[], Tensor], matrix: Tensor) -> np.ndarray:
    """A learned `matrix` without the float32 rounding errors of its `design`, which differ between machines.

    A matrix that `design` does not give, such as a trained one, is taken as it is stored.
    """
    stored = matrix.detach().cpu().double()
    try:
        with torch.no_grad(), _Float64():
            exact = design().cpu().double()
    except NotImplementedError:
        return stored.numpy()
    is_same = exact.shape == stored.shape and (exact - stored).norm() <= 1e-3 * stored.norm()
    return (exact if is_same else stored).numpy()


class _Float64(TorchFunctionMode):
    """Every torch function gets float64 in place of float32, but for those that write into a tensor."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        writes = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        return func(*(args if writes else _widened(args)), **kwargs or {})


def _widened(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_widened, value))
    return value.cpu().double() if isinstance(value, Tensor) and value.dtype == torch.float32 else value
