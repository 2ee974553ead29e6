"""The cells of a small table, from CSV or Excel, however it was saved."""

import csv
import io
import itertools
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ..core.errors import EcgcsError, require
from ..recordings.excel_files import sheets_of
from ..recordings.text.cells import detect_encoding

ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
Rows = list[list[str]]


def readings(path: Path, most_rows: int | None = None) -> Iterator[Rows]:
    """Each sheet of a workbook, or a text as each of the usual separators would cut it."""
    require(path.suffix.lower() in ENDINGS, f"{path} is an old or OpenDocument workbook. Save it as .xlsx or CSV.")
    try:
        with path.open("rb") as file:
            is_workbook = file.read(2) == b"PK"
        if is_workbook or path.suffix.lower().startswith(".xls"):
            with sheets_of(path) as sheets:
                found = [list(itertools.islice(sheet.iter_rows(values_only=True), most_rows)) for sheet in sheets]
            yield from ([[_text(cell) for cell in row] for row in rows] for rows in found)
            return
        with path.open(encoding=detect_encoding(path, None), errors="replace") as lines:
            text = "".join(itertools.islice(lines, most_rows))
        for separator in ",;\t| ":
            rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            yield [[_text(cell) for cell in row] for row in rows]
    except (OSError, csv.Error) as error:
        raise EcgcsError(f"Cannot read {path} ({error}). Save it as CSV in UTF-8.") from error


def _text(cell: object) -> str:
    """Without invisible characters, and what a spreadsheet puts around a number to keep it as text: '007 or ="007"."""
    text = "" if cell is None else unicodedata.normalize("NFKC", str(cell))
    return " ".join(text.translate(dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"))).split()).lstrip("=").strip("\"'")
