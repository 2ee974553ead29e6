"""CSV, TSV and plain text, as people, spreadsheets, PhysioNet and watches save them."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from ...core.errors import require, warn
from ..dates import moments_of, readings_of, settle_days
from ..lead_names import kind_of
from ..memory import check_memory
from ..recording import ReadOptions, Recording
from ..tables.roles import Column, is_timing, split_unit
from ..tables.shapes import join_windows
from ..tables.table import Table, recording_from
from .body import BodyReader, Layout
from .cells import Dialect, detect_encoding, whole_rows
from .labels import without_labels
from .layout import HEAD_LINES, find_layout, widened, with_column_kinds
from .packed import read_packed
from .preamble import Preamble
from .rows import read_rows

_HEAD_SIZE, _PART = 2**18, 2**20  # characters
_ABOVE = "a line above the samples"


def open_text(path: Path, options: ReadOptions) -> TextIO:
    # A stray byte in a title is harmless, and one among the samples is reported with its line.
    return path.open(encoding=detect_encoding(path, options.encoding), errors="replace")


def read_text(path: Path, options: ReadOptions) -> Recording:
    check_memory(path, path.stat().st_size // 16)
    with open_text(path, options) as file:
        bare, labels = without_labels(file)
        table = table_of(path, bare, options)
    if sum(not column.clock for column in table.columns) == len(labels):
        for column, label in zip((column for column in table.columns if not column.clock), labels, strict=True):
            column.name, column.unit = split_unit(label)
    return recording_from(path, table, options)


def table_of(path: Path, file: TextIO, options: ReadOptions) -> Table:
    """The signals in `file`, whether they run down its columns, along its rows, or inside a cell."""
    for read in (read_packed, read_rows):
        if table := read(path, file, options):
            return table
        file.seek(0)
    table = read_columns(path, file, options)
    columns, rows = table.columns, len(table.columns[0].values)
    if not join_windows(path, table, options) and (len(columns) > max(rows, 31) or (len(columns) > 2 and rows == 1)):
        lines = np.stack([column.values for column in columns], axis=1)  # each signal is one line of the file
        timed = any(column.clock for column in columns)
        table.columns = columns if timed else [Column(line, unit=columns[-1].unit) for line in lines]
    return table


def read_columns(path: Path, file: TextIO, options: ReadOptions) -> Table:
    """The table as it is laid out."""
    head, size = list[str](), 0
    while len(head) < HEAD_LINES and (size < _HEAD_SIZE or len(head) < 8) and (line := file.readline()):
        head.append(line)
        size += len(line)
    head = io.StringIO(whole_rows("".join(head), file)).readlines()
    layout = find_layout(path, head, options)
    usual, layout = layout.width, widened(layout, head)
    layout = with_column_kinds(layout, head)
    used = 1 + max(set(range(layout.width)) - layout.blank, default=0)
    above = Preamble(head[: layout.start], layout.dialect, layout.width, used)
    require(
        options.decimal or not above.splits_decimals(),
        f"{path} has its decimals in a column of their own, as after a spreadsheet saved it. Use the original export.",
    )
    filled = max((index + 1 for index, name in enumerate(above.names[:usual]) if name), default=usual)

    def parts() -> Iterator[str]:
        yield "".join(head[layout.start :])
        while text := file.read(_PART):
            yield whole_rows(text + file.readline(), file)

    reader = BodyReader(path, layout, head[: layout.start], min(filled, used), options)
    body = reader.read(parts())
    require(body.size, f"{path} has no rows of numbers. Save plain numbers, or check --encoding.")
    skipped = int(_counts_samples(body, above))
    body = body[:, skipped:]
    table = Table("text", [], *above.rates(), above.start(), {"rate": _ABOVE})
    table.blocks = [row - skipped for row in reader.blocks if row > skipped]
    first = [*replace(layout.dialect, remarks=frozenset()).split(head[layout.start]), *[""] * layout.width]
    _add_columns(path, table, body, first, layout, above, options)
    if len(table.columns) == 1 and layout.width > 1 and not any(above.names):  # each row ends with a separator
        table.columns[0].name = split_unit(Preamble(head[: layout.start], Dialect("\t", "."), 1).names[0])[0]
    _name_channels(table, above)
    return table


def _add_columns(
    path: Path, table: Table, body: np.ndarray, first: list[str], layout: Layout, above: Preamble, options: ReadOptions
) -> None:
    """Give `table` the columns of `body` [width, rows] under their headings. `first` is the text of the first row."""
    dates = [index for index in layout.dialect.remarks if layout.clocks and readings_of(first[index])]
    if words := ", ".join(str(index + 1) for index in sorted(layout.dialect.remarks) if index not in dates):
        table.passed_over.append(f"column {words} (words)")
        warn(f"{path.name}: left out column {words} (words).")
    for index, values in enumerate(body):
        require(
            options.decimal or not _has_thousands(values),
            f"Column {index + 1} of {path} seems to have a mark between thousands, which reads as a decimal mark. "
            "Save it without, or pass --decimal if it is one.",
        )
        name, unit = split_unit(above.names[index])
        column = Column(values, name, above.units[index] or unit, index in layout.clocks, sensor=above.sensors[index])
        if column.clock:
            stamp = first[index] if moments_of(first[index]) or not dates else f"{first[dates[0]]} {first[index]}"
            column.values, column.start = settle_days(stamp, values)
            table.passed_over += ["the date (day and month could be either)"] * bool(
                moments_of(stamp) and not column.start
            )
        elif above.unit and not column.unit:
            column.shared_unit, table.origins["unit"] = above.unit, _ABOVE
        # An empty, nameless column is a spreadsheet's margin, unless its cells say that samples are missing.
        if name or first[index].casefold() == "nan" or not np.isnan(values).all():
            table.columns.append(column)
    require(table.columns, f"{path} holds missing values only. Check that it is the right file.")


def _counts_samples(body: np.ndarray, above: Preamble) -> bool:
    """Whether the first row only says how many samples each column has. It has no time, or follows a channel list."""
    first = body[:, 0]
    is_count = first == body.shape[1] - 1
    return bool(is_count.any() and (np.isnan(first[0]) or (above.channels and (is_count | np.isnan(first)).all())))


def _name_channels(table: Table, above: Preamble) -> None:
    """A list of the channels above the table describes its columns in order, but may leave out a first one of time."""

    def described(listed: list[str]) -> Iterator[tuple[Column, str]]:
        skipped = len(table.columns) - len(listed)
        if listed and (skipped == 0 or (skipped == 1 and is_timing(table.columns[0], leading=True))):
            yield from zip(table.columns[skipped:], listed, strict=True)

    for column, name in described(above.channels):
        if not kind_of(column.name):
            column.name, column.heading = name, column.name
    for column, unit in described(above.channel_units):
        if unit and not column.unit:
            column.unit, table.origins["unit"] = unit, _ABOVE


def _has_thousands(values: np.ndarray) -> bool:
    """Whole numbers in the hundreds, that seem to drop to 1.120 where they pass a thousand."""
    values = np.abs(values[:20_000][np.isfinite(values[:20_000])])
    broken = values % 1 > 0
    if not 0 < np.count_nonzero(broken) < 0.9 * len(values):
        return False
    return bool(
        values[~broken].max() > 300 and values[broken].min() > 1 and values[broken].max() < 100 and values.max() < 1000
    )
