"""Tables with one recording in each row, whose samples are a list in one cell, as Withings exports them."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from ...core.errors import EcgcsError, require
from ..dates import moments_of
from ..lead_names import words_of
from ..recording import MAX_LEADS, ReadOptions
from ..tables.array_facts import RATE
from ..tables.roles import Column, names_time, split_unit
from ..tables.table import Table
from ..units import millivolts_per
from .cells import Dialect, whole_rows

_FEWEST = 2 * MAX_LEADS  # characters of a list of samples


def read_packed(path: Path, file: TextIO, options: ReadOptions) -> Table | None:
    """`options.variable` is the row's index, where there are several. None for a file of any other layout."""
    top, lines = "", (whole_rows(line, file) for line in iter(file.readline, ""))
    for line in itertools.islice(lines, 50):
        if len(line) > _FEWEST:
            break
        top = line if line.strip() else top
    else:
        return None
    separator = max("\t;|,", key=top.count)
    headings, cells = _split(top, separator), _split(line, separator)
    if not 1 < len(headings) >= len(cells) or not any(_samples(cell) is not None for cell in cells):
        return None
    row = dict(zip(headings, _split(_chosen_row(path, line, lines, options.variable or ""), separator), strict=False))
    table = Table("text", [])
    unit = next(filter(millivolts_per, (cell for cell in row.values() if len(cell) < 20)), "")
    for heading, cell in row.items():
        if (samples := _samples(cell)) is not None:
            table.columns.append(Column(samples, *split_unit(heading), shared_unit=unit))
        elif re.fullmatch(RATE, words_of(heading)) and (rate := re.match(r"\d+([.,]\d+)?([eE]\+?\d+)?", cell)):
            table.fs, table.origins["rate"] = float(rate[0].replace(",", ".")), f"the column '{heading}'"
        elif names_time(heading) and len(moments := moments_of(cell)) == 1 and not re.search("(?i)birth|geb", heading):
            table.start = table.start or moments[0]
    require(
        len({len(column.values) for column in table.columns}) == 1,
        f"That row of {path} holds no list of samples, or lists of unequal length. Choose another with --variable.",
    )
    return table


def _chosen_row(path: Path, first: str, later: Iterator[str], variable: str) -> str:
    count = 0
    for count, line in enumerate(itertools.chain([first], (line for line in later if len(line) > _FEWEST)), 1):
        if variable == str(count - 1):
            return line
    if count == 1 and not variable.isdecimal():  # any other variable has named a workbook's sheet
        return first
    raise EcgcsError(f"{path} holds one recording in each row. Choose --variable from 0 to {count - 1}.")


def _split(line: str, separator: str) -> list[str]:
    """Quotes or brackets keep a cell together. The csv module knows no brackets, and refuses long cells."""
    mark = re.escape(separator)
    cells = re.findall(rf'( *"[^"]*"| *\[[^]]*]|[^{mark}]*)(?:{mark}|$)', line.rstrip(f"\r\n{separator}"))
    return [cell.strip(' "') for cell in cells[:-1]]


def _samples(cell: str) -> np.ndarray | None:
    """None unless the cell is a long list of numbers."""
    if len(cell) < _FEWEST:
        return None
    text = cell.strip("[](){} ,;")
    separator = next((mark for mark in (";", "|", ", ", " ") if mark in text), ",")
    values = [Dialect(None, ".").number(item.strip().replace(",", ".")) for item in text.split(separator)]
    return None if None in values or len(values) < 2 else np.array(values, float)
