"""Excel workbooks. A sheet is read as the text that it would be saved as."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from ..core.errors import require, unknown
from .guards import check_archive, check_unpacked, parsing
from .recording import ReadOptions, Recording
from .tables.table import recording_from
from .text.reader import table_of


@contextmanager
def sheets_of(path: Path) -> Iterator[list[Any]]:
    """openpyxl's worksheets, which can be read while the context lasts."""
    import openpyxl

    with parsing(path, "an Excel workbook"), path.open("rb") as file:
        check_archive(path)
        _refuse_entities(path)
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # writers state them wrongly
        yield sheets


def read_excel(path: Path, options: ReadOptions) -> Recording:
    """`options.variable` names the sheet. By default it is the one with most numbers near its top."""
    text = io.StringIO()
    with sheets_of(path) as sheets:
        if not (named := [sheet for sheet in sheets if options.variable in (None, sheet.title)]):
            raise unknown("sheet", str(options.variable), [sheet.title for sheet in sheets])
        chosen = max(named, key=_numbers_on_top) if len(named) > 1 else named[0]
        for number, row in enumerate(chosen.iter_rows(values_only=True)):
            text.write("\t".join(map(_cell, row)) + "\n")
            if number % 1024 == 0:  # cells far apart take no room in the file
                check_unpacked(path, text.tell())
    text.seek(0)
    table = replace(table_of(path, text, options), format="Excel")
    table.passed_over += [
        f"sheet {k} (choose it by name with --variable)" for k, s in enumerate(sheets, 1) if s is not chosen
    ]
    return recording_from(path, table, options)


def _refuse_entities(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        starts = (archive.open(name).read(2**16) for name in archive.namelist() if name.endswith((".xml", ".rels")))
        require(
            not any(b"<!ENTITY" in start.replace(b"\0", b"") for start in starts),
            f"{path} declares XML entities, which no workbook needs. Save it again from the spreadsheet.",
        )


def _numbers_on_top(sheet: Any) -> int:
    rows = itertools.islice(sheet.iter_rows(values_only=True), 1000)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else re.sub(r"[\t\r\n]+", " ", str(value))
