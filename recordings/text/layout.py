"""Where a text table's samples begin, and how its cells are separated."""

import itertools
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ...core.errors import EcgcsError, require
from ..dates import clock_seconds
from ..recording import ReadOptions
from .body import Layout
from .cells import Dialect
from .preamble import Preamble, is_known, states_rate

HEAD_LINES = 1000


def find_layout(path: Path, head: list[str], options: ReadOptions) -> Layout:
    """The dialect under which most lines are rows of numbers. Where two read differently, the headings decide."""
    found: dict[Dialect, tuple[int, Layout]] = {}
    probe = head[::-23] if len(head) > HEAD_LINES / 2 else []  # rules most dialects out at little cost
    for separator, decimal in itertools.product(("\t", ";", "|", ",", None), options.decimal or ".,"):
        if separator in (";", "|", ",") and not any(separator in line for line in head):
            continue
        dialect = Dialect(separator, decimal)
        hopeful = dialect.with_remarks(probe[: len(probe) // 2])
        if probe and not any(_is_samples(hopeful.split(line), hopeful) for line in probe):
            continue
        dialect = dialect.with_remarks(head[len(head) // 2 :]) if separator else dialect
        rows = {i: cells for i, line in enumerate(head) if _is_samples(cells := dialect.split(line), dialect)}
        if rows and not (separator == decimal and not any('"' in head[i] for i in rows)):
            width = Counter(map(len, rows.values())).most_common(1)[0][0]
            fitting = [i for i, cells in rows.items() if len(cells) == width]
            found[dialect] = len(fitting), Layout(dialect, _first_row(head, rows, fitting, dialect), width)
    require(found, f"{path} has no rows of numbers. Save plain numbers, or check --encoding.")
    most = max(count for count, _ in found.values())
    best = [layout for count, layout in found.values() if count == most]
    # '1,5' is two columns or one number. Any other tie is between dialects that read the same.
    two, one = (next((b for b in best if b.width == width), None) for width in (2, 1))
    if not (two and one and two.dialect.separator == ","):
        return best[0]
    above = [line for line in head[: two.start] if line.strip()]
    if any(re.search(r",(-|\s)", line) for line in head[two.start :]):
        return two
    if above and len(two.dialect.split(above[-1])) == 2 and Preamble(above, two.dialect, 2).is_headed:
        return two
    if above or any(re.search(r",0\d", line) for line in head[two.start :]):
        return one
    raise EcgcsError(
        f"{path}, line {two.start + 1}: '{head[two.start].strip()}' is two columns or one number with a decimal comma. "
        "Pass --decimal . for two columns, or --decimal , for one."
    )


def _is_samples(cells: list[str], dialect: Dialect) -> bool:
    values = [dialect.value(cell) for cell in cells]
    return None not in values and any(
        cell.casefold() == "nan" or value == value for cell, value in zip(cells, values, strict=True)
    )


def _first_row(head: list[str], rows: dict[int, list[str]], fitting: list[int], dialect: Dialect) -> int:
    """Skips a lone number or date among the titles, and the headings '0,1,2' that pandas gives nameless columns."""

    def is_text(index: int) -> bool:
        return index not in rows and any(dialect.value(cell) is None for cell in dialect.split(head[index]))

    start = fitting[0]
    if start + 1 < len(head) and is_text(start + 1) and not re.match(r"\W*\d", head[start + 1]) and len(fitting) > 1:
        start = fitting[1]
    cells = [cell for cell in rows[start] if cell]
    later = rows.get(start + 1, [])
    counted = cells == [str(i) for i in range(len(cells))] and (len(cells) > 1 or rows[start][0] == "")
    if counted and later and all(dialect.decimal in cell for cell in later[-len(cells) :]):
        return start + 1

    def is_damaged_row(index: int) -> bool:
        cells, good = dialect.split(head[index]), rows[fitting[0]]
        if len(cells) > len(good) and _is_samples(cells[: len(good)], dialect) and (len(good) > 1 or dialect.separator):
            return bool(cells[0]) and not states_rate(head[index])  # a row with a remark
        if len(cells) != len(good) or states_rate(head[index]):
            return False
        below_headings = index > 0 and len(dialect.split(head[index - 1])) == len(cells)
        # Whole numbers may be headings, but not below other headings, and not if one is negative or comes twice.
        whole = [cell for cell in cells if re.fullmatch(r"-?\d+", cell)]
        any_number = below_headings or len(set(whole)) < len(whole) or any(cell[0] == "-" for cell in whole)
        numbers = [
            bool(re.search(r"\d" if any_number else r"\d[.,:]\d", c)) and dialect.value(c) is not None for c in cells
        ]
        return (
            numbers[0]
            or 2 * sum(numbers) > len(cells)
            or (any(numbers) and bool(re.fullmatch(r"#[A-Z]+[!?]", cells[0])))
        )

    # A first row that is short or damaged is still a row, and is reported as one.
    while start and (start - 1 in rows or is_damaged_row(start - 1)):
        start -= 1
    return start


def widened(layout: Layout, head: list[str]) -> Layout:
    """The headings may name last columns that only some rows have, such as a heart rate."""
    cells = replace(layout.dialect, remarks=frozenset()).split(head[layout.start - 1]) if layout.start else []
    named = len(cells) > layout.width > 1 and all(cells) and all(map(is_known, cells[: layout.width]))
    return replace(layout, width=len(cells)) if named and layout.dialect.separator else layout


def with_column_kinds(layout: Layout, head: list[str]) -> Layout:
    """`layout` with the columns that hold remarks, clock times, or no number in the first rows."""
    remarks = frozenset(index for index in layout.dialect.remarks if index < layout.width)
    dialect, blank = replace(layout.dialect, remarks=remarks), set(range(layout.width))
    rows = (dialect.split(line)[: layout.width] for line in head[layout.start :][:8])
    clocks = frozenset(k for row in rows for k, cell in enumerate(row) if clock_seconds(cell) is not None)
    for cells in map(dialect.split, head[layout.start :]):
        blank = {k for k in blank if k >= len(cells) or not cells[k] or dialect.is_remark(cells[k])}
        if blank <= remarks:
            break
    return replace(layout, dialect=dialect, clocks=clocks, blank=frozenset(blank))
