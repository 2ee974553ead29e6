"""The bytes and cells of a text table: encodings, separators, and numbers as people write them."""

import codecs
import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

import numpy as np

from ...core.errors import EcgcsError
from ..dates import clock_seconds
from ..units import millivolts_per

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MISSING = {"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "?", "\\n"}
MISSING |= {"#div/0!", "#value!", "#num!", "#nv", "nat"}  # a formula that had no result
MISSING |= {"!"}  # an Arduino's "leads off"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
# Words, a comment such as `#* stand up`, a date, or a code such as 1a, 50% or 3-4.
_REMARK = re.compile(
    r"\W*[^\W\d].*|.*([^\W\d]{2}|\d [^\W\d]|[^\W\d] \d|[^\0-\u036f]).*|#.*"
    r"|\d+[-./]\d+[-./]\d+|\d+([^\W\d]|[-/]\d+)|[\d.]+ ?[%°]"
)
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+\s*(\D+)")
_OPENS, _CLOSES = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$'), re.compile(r'([^"]|"")*"([,;\t|]|\s*$)')
BREAK = "\v"  # stands for a line break inside a quoted cell, so that a row is one line and lines can still be counted
_LONGEST_CELL = 50  # lines
_FEW_NUMBERS = 8  # different ones, which a column of remarks may hold among its words
_SIGNS = str.maketrans("−–", "--", "\ufeff\u200b")


def detect_encoding(path: Path, given: str | None) -> str:
    """By the byte-order mark, else the user's choice, else UTF-16 by its zero bytes, UTF-8, or Windows-1252."""
    with path.open("rb") as file:
        start = file.read(2**16)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise EcgcsError(f"Unknown encoding '{given}'. Pass one such as utf-8 or cp1252.") from None
        return given
    if start.count(0) > len(start) / 1000:  # a stray zero byte after a remark makes no file binary
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise EcgcsError(
                f"{path} is binary, and of no known format. If it is a WFDB signal, put its .hea file beside it. "
                "Otherwise export it as EDF or CSV."
            )
        return "utf-16-le" if odd > even else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    # A stray byte does not make UTF-8 something else.
    return "utf-8" if 2 * text.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", text)) else _legacy_encoding(start)


def _legacy_encoding(start: bytes) -> str:
    """Windows-1252, unless another code page spells a unit."""
    for encoding, unit in (("cp932", "μV|ヘルツ"), ("gbk", "μV|赫兹"), ("cp1251", "мк?В|Гц")):
        if re.search(unit, start.decode(encoding, errors="replace")):
            return encoding
    return "cp1252"


def whole_rows(text: str, file: TextIO) -> str:
    """`text`, whole lines just read from `file`, with each row on one line even if a quoted cell has line breaks.

    If `text` ends inside such a cell, the rest of the row is read from `file`.
    """
    if '"' not in text:
        return text
    content = np.frombuffer(f"{text}\n".encode(errors="replace"), np.uint8)
    quotes_before_breaks = np.searchsorted(np.flatnonzero(content == ord('"')), np.flatnonzero(content == ord("\n")))
    if not (quotes_before_breaks % 2).any():
        return text
    lines, index = io.StringIO(text).readlines(), 0
    own = len(lines)
    while index < own:
        if lines[index].count('"') % 2 and _OPENS.search(lines[index][-4000:]):
            for last in range(index + 1, index + _LONGEST_CELL):
                lines += [file.readline()] if last == len(lines) else []
                if lines[last].count('"') % 2:
                    if _CLOSES.match(lines[last][:4000]):
                        lines[index:last] = [line.replace("\n", BREAK) for line in lines[index:last]]
                        index = last
                    break
        index += 1
    return "".join(lines)


@dataclass(frozen=True)
class Dialect:
    """`separator` None means runs of white space. The columns `remarks` hold words, and are read as empty."""

    separator: str | None
    decimal: str
    remarks: frozenset[int] = frozenset()

    def split(self, line: str) -> list[str]:
        line = line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_SIGNS)
        line = line.replace("\x1a", "").replace(BREAK, " ").rstrip("\r\n")
        if self.separator is None:
            cells = re.findall(
                r'"[^"]*"|\S*\d[-./]\d+[-./]\d+ \d+:\d\S*(?: [AP]M)?|\[[^]]*]|\S+', line.replace(" -> ", " ")
            )
        else:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
            except csv.Error:
                cells = [line]
        cells = [cell.strip().removeprefix('="').strip("'\"").strip() for cell in cells]
        return ["" if index in self.remarks else cell for index, cell in enumerate(cells)]

    def with_remarks(self, lines: list[str]) -> "Dialect":
        """This dialect, ignoring the columns in which `lines` have words or dates, and at most a few plain numbers."""
        rows = [self.split(line) for line in lines]
        rows = [cells for cells in rows if any(re.match(r"[-+.]?\d", cell) for cell in cells)]
        columns = itertools.zip_longest(*rows, fillvalue="") if len(rows) > 2 else ()
        return replace(self, remarks=frozenset(k for k, column in enumerate(columns) if self._holds_remarks(column)))

    def _holds_remarks(self, column: Sequence[str]) -> bool:
        others = (cell for cell in set(column) if cell.casefold() not in MISSING and not self.is_remark(cell))
        if len(numbers := set(itertools.islice(others, _FEW_NUMBERS + 1))) > _FEW_NUMBERS:
            return False
        cells = [cell for cell in column if cell.casefold() not in MISSING]
        words = sum(cell not in numbers for cell in cells)
        return words >= (max(20, len(cells) / 5) if numbers else 1)  # a few words among numbers are damaged samples

    def is_remark(self, cell: str) -> bool:
        """Whether a cell is words or a date, such as '5 min rest'. A damaged sample or one with its unit is not."""
        if not _REMARK.fullmatch(cell) or self.value(cell) is not None:
            return False
        return not ((number := _WITH_UNIT.fullmatch(cell)) and millivolts_per(number[1]))

    def number(self, cell: str) -> float | None:
        """NaN for a missing value; None for what is no number."""
        if cell.casefold() in MISSING:
            return math.nan
        group = "," if self.decimal == "." else "."
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}\s'’]\d{{3}})+[{self.decimal}]\d+", cell):
            cell = re.sub(rf"[{group}\s'’]", "", cell)
        if group in cell:
            return None
        cell = cell.replace(",", ".")
        return float(cell) if _NUMBER.fullmatch(cell) else None

    def value(self, cell: str) -> float | None:
        """A number, or a time as seconds."""
        number = self.number(cell)
        return clock_seconds(cell) if number is None else number


def quoted(cell: str, index: int) -> str:
    """A cell as a message names it. Words and dates are not repeated, since they may be personal."""
    harmless = re.fullmatch(r"#[A-Z/0]+[!?]?", cell) or not re.search(
        r"[^\W\d]{3}|\d+([-./ ])\d+\1\d|[^\0-\u036f]", cell
    )
    return f"'{cell[:40]}'" if harmless else f"cell {index + 1}"
