"""Which way time runs in a matrix of numbers, and whether its lines are leads or separate windows."""

from pathlib import Path

import numpy as np

from ...core.errors import EcgcsError, require, warn
from ..lead_names import kind_of
from ..recording import MAX_LEADS, ReadOptions, check_size
from .roles import Column
from .table import Table

USUAL_LEADS = 16  # a matrix with no more lines than this holds leads, unless the user says otherwise
_MANY = 32  # more signals than an ordinary ECG has
_SHORTEST_LEAD = 1000  # samples, where there are more than the usual leads
_CORNER = 2000  # the rows and columns that are looked at


def set_matrix(path: Path, table: Table, matrix: np.ndarray, options: ReadOptions) -> None:
    """Give `table` the lines of `matrix`: as windows if they are such, or else as leads along the longer axis."""
    if not _set_windows(path, table, matrix, options):
        leads = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
        check_size(path, [leads.shape[1]] * len(leads))
        table.columns = [Column(np.asarray(lead)) for lead in leads]


def set_windows_of_leads(path: Path, table: Table, array: np.ndarray, options: ReadOptions) -> None:
    """An array of three axes. The first or the last counts the windows, and of the others the longer is time."""
    array = array if options.windows == "rows" else np.moveaxis(array, -1, 0)
    leads = np.moveaxis(array, 1 if array.shape[1] < array.shape[2] else 2, 0)
    check_size(path, [leads[0].size] * len(leads))
    table.columns, table.window = [Column(lead.ravel()) for lead in leads], leads.shape[2]


def join_windows(path: Path, table: Table, options: ReadOptions) -> bool:
    """Make one lead of the columns of `table`, if they or its rows are windows. Returns whether they are."""
    columns = table.columns
    named = any(column.clock or kind_of(column.sensor or column.name) for column in columns)
    if not options.windows and (len(columns) <= USUAL_LEADS or (named and len(columns) <= MAX_LEADS)):
        return False
    unit = columns[-1].unit or columns[-1].shared_unit
    if found := _set_windows(path, table, np.stack([c.values for c in columns if not c.clock], axis=1), options):
        table.columns[0].shared_unit = unit
    return found


def _set_windows(path: Path, table: Table, matrix: np.ndarray, options: ReadOptions) -> bool:
    if options.windows == "none" or not (options.windows or min(matrix.shape) > 1):
        return False
    with np.errstate(all="ignore"):
        # A data frame is saved with its row and column numbers.
        matrix = matrix[int(_is_numbering(matrix[0, 1:])) :, int(_is_numbering(matrix[1:, 0])) :]
        layout = options.windows or _layout(path, matrix)
        if layout == "none":
            return False
        windows = matrix if layout == "rows" else matrix.T
        if labels := _label_columns(windows):
            warn(f"{path.name}: left out the {' and '.join(labels)} value of each window, which is a label.")
            windows = windows[:, int("first" in labels) : -1 if "last" in labels else None]
    table.columns, table.window = [Column(np.asarray(windows).ravel())], windows.shape[1]
    return True


def _layout(path: Path, matrix: np.ndarray) -> str:
    """What --windows would say. A matrix that does not show it is refused."""
    corner, (rows, columns) = matrix[:_CORNER, :_CORNER].astype(float), matrix.shape
    along_rows, along_columns = _continuity(corner), _continuity(corner.T)
    require(
        not (_MANY <= columns < _SHORTEST_LEAD and along_rows > along_columns and _label_columns(corner)),
        f"{path} is no recording: each of its {rows:,} rows is a separate beat or excerpt of {columns:,} values, one "
        "of them a label. Use the recordings they were cut from, or pass --windows rows.",
    )
    if min(rows, columns) <= USUAL_LEADS:
        return "none"
    may_be_leads = min(rows, columns) <= MAX_LEADS and max(rows, columns) >= _SHORTEST_LEAD
    along_longer = along_rows if columns > rows else along_columns
    lines = corner if columns > rows else corner.T
    if may_be_leads and along_longer > 0.25 and (min(rows, columns) < _MANY or _beat_together(lines)):
        return "none"
    if max(along_rows, along_columns) > max(0.25, 2 * min(along_rows, along_columns)):
        return "rows" if along_rows > along_columns else "columns"
    if min(rows, columns) < _MANY:
        return "none"
    raise EcgcsError(
        f"{path} has {rows:,} rows of {columns:,} values, which do not show which way time runs. If each row or column "
        "is a separate beat or window, pass --windows rows or --windows columns; if they are leads, --windows none."
    )


def _continuity(lines: np.ndarray) -> float:
    """By how much values four steps apart in a row differ more than neighbours do: 1 or so in time, and 0 otherwise.

    How little neighbours differ does not tell, since aligned beats differ less from each other than along themselves.
    """
    lines = np.nan_to_num(lines)
    lines = lines - np.median(lines, 0) * (len(lines) > USUAL_LEADS)  # a drift from window to window is in every row
    near, far = (np.abs(lines[:, step:] - lines[:, :-step]).sum() / max(1, lines.shape[1] - step) for step in (1, 4))
    return float(far / near - 1) if near else 0.0


def _beat_together(lines: np.ndarray) -> bool:
    """Whether the rows are steep at the same moments, as the leads of one heart are."""
    slopes = np.abs(np.diff(np.nan_to_num(lines)))
    slopes /= slopes.std(1, keepdims=True) + 1e-30
    return bool(slopes.mean(0).var() > 0.2)


def _is_numbering(line: np.ndarray) -> bool:
    steps = np.diff(line[:_CORNER].astype(float))
    return bool(len(steps) >= 7 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.05, atol=0))


def _label_columns(rows: np.ndarray) -> list[str]:
    """Which of the "first" and the "last" column hold small whole numbers, where the others have fractions."""
    some = np.nan_to_num(rows[:_CORNER].astype(float))
    ends = some[:, [0, -1]]
    # Zeros at an end may be padding, or where a filter starts.
    classes = ((ends % 1 == 0) & (np.abs(ends) < 20)).all(0) & (ends.any(0) | [False, len(ends) > 12])
    fractions = (some % 1 == 0).all(0).mean() < 0.5
    return [end for end, is_label in zip(("first", "last"), classes, strict=True) if is_label and fractions]
