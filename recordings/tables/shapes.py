"""Which way time runs in a matrix of numbers, and the matrices that are no recording."""

from pathlib import Path

import numpy as np

from ...core.errors import require
from ..recording import MAX_LEADS

MANY = 32  # more signals than an ordinary ECG has


def leads_of(path: Path, matrix: np.ndarray) -> np.ndarray:
    """[leads, samples]: the longer axis is time."""
    table = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    refuse_beats(path, matrix, table, len(matrix))
    return table


def refuse_beats(path: Path, matrix: np.ndarray, table: np.ndarray, rows: int) -> None:
    """Refuse a table with one beat or excerpt in each row, as data sets for classifiers have.

    `matrix` holds the first of the `rows`, and `table` is `matrix` as it would be read.
    """
    if min(matrix.shape) < 2 or matrix.shape[1] < MANY:
        return
    with np.errstate(all="ignore"):
        corner, ends = np.nan_to_num(matrix[:2000, :2000].astype(float)), matrix[:2000, [0, -1]].astype(float)
        along, across = (np.sqrt(np.abs(np.diff(corner, axis=axis))).mean() for axis in (1, 0))
        classes = ((ends % 1 == 0) & (np.abs(ends) < 20)).all(0)
        # Zeros at an end may be padding, or where a filter starts.
        labelled = (corner % 1 == 0).all(0).mean() < 0.5 and (classes & (ends.any(0) | (len(ends) > 12))).any()
    as_rows = table.shape == matrix.shape
    beats = len(table) > MAX_LEADS or (len(table) > MANY / 2 and table.shape[1] < 1000 if as_rows else along < across)
    require(
        not (beats or (labelled and (matrix.shape[1] < 1000 if as_rows else along < 2 * across))),
        f"{path} is no recording: each of its {rows:,} rows is a separate beat or excerpt of "
        f"{matrix.shape[1]:,} values{', one of them a label' * bool(labelled)}. Use the recordings they were cut from.",
    )
