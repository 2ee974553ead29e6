"""Text in which each signal is one long line, as a serial monitor or a printed list gives it."""

import itertools
import re
from pathlib import Path
from typing import TextIO

import numpy as np

from ...core.errors import EcgcsError, require
from ..lead_names import kind_of
from ..recording import MAX_LEADS, ReadOptions
from ..tables.roles import Column, names_time, split_unit
from ..tables.shapes import set_matrix
from ..tables.table import Table
from .cells import Dialect, quoted
from .preamble import Preamble


def read_rows(path: Path, file: TextIO, options: ReadOptions) -> Table | None:
    """None unless one of the first lines has more numbers than a recording has leads."""
    above = []
    for line in itertools.islice(file, 50):
        if len(line) > 2 * MAX_LEADS and _is_row(line):
            break
        above.append(line)
    else:
        return None
    dialect, preamble = _dialect(line, options), Preamble(above, Dialect("\t", "."), 1)
    names, rows = [], []
    for number, text in enumerate(itertools.chain([line], file), len(above) + 1):
        if not (text := re.sub(r"[][\"']", "", text).strip().rstrip(",;")):
            continue
        cells = (text.replace(",", ".") if dialect.decimal == "," else text).split(dialect.separator)
        named = Dialect(None, ".").number(cells[0].strip()) is None
        names.append(cells[0].strip() if named else "")
        rows.append(_numbers(path, number, cells, int(named)))
        require(
            len(rows[-1]) == len(rows[0]),
            f"{path} is no recording: its long rows are separate beats or excerpts of unequal length. Save one "
            "recording, with a column for each lead.",
        )
    table = Table("text", [], *preamble.rates(), preamble.start(), {"rate": "a line above the samples"})
    set_matrix(path, table, np.stack(rows), options)
    if table.window:
        table.columns[0].shared_unit = preamble.unit
        return table
    # A row's first cell may as well say whose it is.
    headings = [split_unit(name) if kind_of(split_unit(name)[0]) or names_time(name) else ("", "") for name in names]
    if len(rows) == 1 and not names[0]:
        headings = [split_unit(preamble.names[0])]
    table.columns = [Column(row, *words, shared_unit=preamble.unit) for row, words in zip(rows, headings, strict=True)]
    return table


def _is_row(line: str) -> bool:
    cells = re.split(r"[\s;|]+" if re.search(r"[;|\t]|\d +-?\d", line[:200]) else ",", line[:100_000])
    return sum(bool(re.fullmatch(r"[\s\"'[]*[-+]?[\d.,]+(e[-+]?\d+)?[\s\"']*", c, re.I)) for c in cells) > MAX_LEADS + 1


def _dialect(line: str, options: ReadOptions) -> Dialect:
    start = line[:2000]
    separator = next(
        (mark for mark in "\t;|" if mark in start), None if re.search(r"\d +-?\d.*\d +-?\d", start) else ","
    )
    return Dialect(separator, options.decimal or ("," if separator != "," and "," in start else "."))


def _numbers(path: Path, line: int, cells: list[str], first: int) -> np.ndarray:
    try:
        return np.array(cells[first:], float)
    except ValueError:
        values = [Dialect(None, ".").number(cell.strip()) for cell in cells[first:]]
    if None not in values:
        return np.array(values, float)
    index = values.index(None) + first
    if index == len(cells) - 1:
        raise EcgcsError(f"{path} is no recording: each row is an excerpt with a label. Use the whole recordings.")
    raise EcgcsError(f"{path}, line {line}: {quoted(cells[index], index)} is no number. Mend that cell.")
