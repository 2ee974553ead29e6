"""The rows of a text table: in bulk where they are plain, and cell by cell where they are not."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import EcgcsError, require, warn
from ..dates import many_clock_seconds
from ..recording import ReadOptions
from .cells import BREAK, MISSING, Dialect, quoted
from .preamble import Preamble

_FEW_LINES = 200
_BULK = 2**16  # characters, from which Arrow's speed makes up for the time to import it


@dataclass(frozen=True)
class Layout:
    """How a table is laid out.

    Attributes:
        start: The index of the first line of samples.
        clocks: The columns of clock times.
        blank: The columns that have no number in the first rows. Words that come later in them are remarks.
    """

    dialect: Dialect
    start: int
    width: int
    clocks: frozenset[int] = frozenset()
    blank: frozenset[int] = frozenset()


class BodyReader:
    """Reads the rows below the lines `above`. A row needs at least `filled` cells.

    Where lines like those `above` come again, a new block of samples begins. `blocks` lists those rows after `read`.
    """

    def __init__(self, path: Path, layout: Layout, above: list[str], filled: int, options: ReadOptions) -> None:
        self.path, self.layout, self.filled, self.options = path, layout, filled, options
        self.above, self.keys = above, {_key(line) for line in above} - {""}
        self.number = layout.start + "".join(above).count(BREAK)
        self.rows, self.empty, self.spacers, self.remarks = 0, 0, 0, 0
        self.blocks: list[int] = []
        self.header: list[str] = []  # of the block that is about to begin
        self.trailer: EcgcsError | None = None

    def read(self, parts: Iterable[str]) -> np.ndarray:
        """Parts of the file, each of whole rows -> [width, rows]."""
        table = np.concatenate([rows for text in parts for rows in self._part(text)], axis=1)
        name = self.path.name
        if self.spacers:
            warn(
                f"{name}: skipped {self.spacers} rows of empty cells. If they are lost samples, pass --empty-rows gap."
            )
        if self.remarks:
            warn(f"{name}: ignored the remarks beside {self.remarks:,} of its rows.")
        if self.trailer:
            warn(f"{name}: ignored the text below the samples.")
        return table

    def _part(self, text: str) -> Iterator[np.ndarray]:
        """A part that is not plain numbers is halved, so that one odd line slows only its neighbours."""
        content = text.encode(errors="replace")
        lines = int(np.count_nonzero(np.frombuffer(content, np.uint8) == 10))
        settled = not (self.empty or self.trailer or self.header)
        if settled and (plain := _read_plain(text, content, self.layout)) is not None:
            self.number += lines + (text.count(BREAK) if BREAK in text else 0)
            self.rows += plain.shape[1]
            yield plain
        elif lines > _FEW_LINES and 0 < (middle := text.find("\n", len(text) // 2) + 1) < len(text):
            yield from self._part(text[:middle])
            yield from self._part(text[middle:])
        else:
            rows = [row for line in io.StringIO(text) for row in self._line(line)]
            yield np.array(rows, dtype=float).reshape(-1, self.layout.width).T

    def _line(self, line: str) -> list[list[float | None]]:
        self.number += 1 + line.count(BREAK)
        dialect, width, choice = self.layout.dialect, self.layout.width, self.options.empty_rows
        cells = dialect.split(line)
        if not any(cells):
            self.empty += len(cells) > 1 or '"' in line
            return []
        values = [dialect.value(cell) for cell in cells]
        if None in values and (_key(line) in self.keys or (self.header and not re.match(r"\W*\d", line))):
            self.header.append(line)
            self.trailer, self.empty = None, 0
            return []
        if re.match(r"\s*(#(?![A-Z/0]+([!?,;\t]|$))|%|//)", line):
            return []
        if None in values or len(values) > width:
            cells, values = self._without_remarks(cells, values)
        if None in values:
            index = values.index(None)
            problem = EcgcsError(
                f"{self.path}, line {self.number}: {quoted(cells[index], index)} is no number. "
                "Mend that cell, or check --decimal."
            )
            if re.search(r"\d", line) and not re.match(r"\W*[^\W\d]{3}", line):
                raise problem
            self.trailer = self.trailer or problem  # words are a footer, unless samples follow
            return []
        if self.trailer:
            raise self.trailer
        if self.header:
            self._begin_block()
        if len(values) != width and (any(cells[width:]) or len(values) < self.filled):
            raise EcgcsError(f"{self.path}, line {self.number} has {len(values)} cells, not {width}. Mend that line.")
        lost = self.empty if choice == "gap" or (choice is None and (self.empty > 2 or width == 1)) else 0
        self.spacers += self.empty - lost if choice is None else 0
        self.empty = 0
        blank: list[float | None] = [np.nan] * width
        self.rows += lost + 1
        return [blank] * lost + [(values + blank)[:width]]

    def _without_remarks(self, cells: list[str], values: list[float | None]) -> tuple[list[str], list[float | None]]:
        """A remark stands in a column without numbers, or after the last column. There it may hold separators."""
        layout = self.layout
        if not any(value is not None and value == value for value in values[: layout.width]):
            return cells, values
        remarks = [
            index
            for index, cell in enumerate(cells)
            if (index in layout.blank or index >= layout.width) and layout.dialect.is_remark(cell)
        ]
        self.remarks += bool(remarks)
        stop = layout.width if {layout.width - 1, layout.width} & {*remarks, *layout.dialect.remarks} else None
        return cells[:stop], [np.nan if index in remarks else value for index, value in enumerate(values)][:stop]

    def _begin_block(self) -> None:
        """The block's header must not contradict the first one."""
        first, own = (Preamble(lines, self.layout.dialect, self.layout.width) for lines in (self.above, self.header))
        require(
            set(self.header) <= set(self.above)
            or all(fact in (known, None, []) for known, fact in zip(first.signals(), own.signals(), strict=True)),
            f"{self.path}, line {self.number}: a block with another sampling rate, other channels or other units "
            "begins. Save each block as a file of its own.",
        )
        self.blocks += [self.rows] * bool(self.rows)
        self.header = []


def _key(line: str) -> str:
    """What a line of the header keeps from block to block: its words up to the first separator, without numbers."""
    start = re.split(r"[=:,;\t|]", line.strip(' \t\r\n,;"'), maxsplit=1)[0]
    return " ".join(re.findall(r"[^\W\d_]+", start))


def _read_plain(text: str, content: bytes, layout: Layout) -> np.ndarray | None:
    dialect = layout.dialect
    if dialect.separator and len(text) > (2**11 if layout.clocks or dialect.remarks else _BULK):
        return _read_with_arrow(content, layout)
    if dialect.decimal == ",":
        if dialect.separator == "," or "." in text:
            return None
        text = text.replace(",", ".")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = np.loadtxt(text.split("\n"), delimiter=dialect.separator, comments=None, ndmin=2)
    except ValueError:
        return _read_with_arrow(content, layout) if dialect.separator and len(text) > 2**11 else None
    return table.T if table.shape[1] == layout.width and not dialect.remarks else None


def _read_with_arrow(content: bytes, layout: Layout) -> np.ndarray | None:
    import pyarrow as pa
    import pyarrow.csv

    content += b"\n" * (not content.endswith(b"\n"))
    dialect, names = layout.dialect, [str(index) for index in range(layout.width)]
    kept = [index for index in range(layout.width) if index not in dialect.remarks]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator),
            pyarrow.csv.ConvertOptions(
                column_types={names[k]: pa.binary() if k in layout.clocks else pa.float64() for k in kept},
                include_columns=[names[index] for index in kept],
                null_values=[spelling for cell in MISSING for spelling in (cell, cell.upper())],
                decimal_point=dialect.decimal,
            ),
        )
    except pa.ArrowException:
        return None
    if not len(table) or any(column.num_chunks != 1 for column in table.columns):
        return None
    result = np.full((layout.width, len(table)), np.nan)
    for index, column in zip(kept, table.columns, strict=True):
        values = _seconds(column.chunk(0)) if index in layout.clocks else _numbers(column.chunk(0))
        if values is None:
            return None
        result[index] = values
    # Rows of empty cells are spacing or a gap, which is settled line by line.
    return None if any(column.null_count for column in table.columns) and np.isnan(result).all(0).any() else result


def _numbers(array: Any) -> np.ndarray:
    """From Arrow's buffers, since its own conversion loads pandas."""
    valid, content = array.buffers()
    values = np.frombuffer(content, float, len(array))
    if not array.null_count:
        return values
    return np.where(np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little"), values, np.nan)


def _seconds(array: Any) -> np.ndarray | None:
    _, offsets, content = array.buffers()
    lengths = np.diff(np.frombuffer(offsets, np.int32, len(array) + 1))
    if not 0 < (width := int(lengths.max())) <= 64:
        return None
    text, result = np.frombuffer(content, np.uint8, int(lengths.sum())), np.full(len(array), np.nan)
    if lengths.min() == width:
        return many_clock_seconds(text.reshape(-1, width))
    cells = np.full((np.count_nonzero(lengths), width), 32, np.uint8)
    cells[np.arange(width) < lengths[lengths > 0, None]] = text
    if (seconds := many_clock_seconds(cells)) is None:
        return None
    result[lengths > 0] = seconds
    return result
