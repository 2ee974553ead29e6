"""The bytes and cells of a text table: encodings, separators, and numbers as people write them."""

import codecs
import csv
import itertools
import math
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

from ...core.errors import EcgcsError
from ..dates import clock_seconds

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
_WORDS = re.compile(r"[(\[]?[^\W\d].*|\d+[-./]\d+[-./]\d+|\d+[- ][^\W\d]{3,}[- ]\d+")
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
    if 0 in start:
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


@dataclass(frozen=True)
class Dialect:
    """`separator` None means runs of white space. The columns `remarks` hold words, and are read as empty."""

    separator: str | None
    decimal: str
    remarks: frozenset[int] = frozenset()

    def split(self, line: str) -> list[str]:
        line = line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_SIGNS)
        line = line.replace("\x1a", "").rstrip("\r\n")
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
        """This dialect, ignoring the columns in which `lines` have nothing but words or dates."""
        rows = [self.split(line) for line in lines]
        rows = [cells for cells in rows if any(re.match(r"[-+.]?\d", cell) for cell in cells)]
        columns = [[cell for cell in column if cell] for column in itertools.zip_longest(*rows, fillvalue="")]
        wordy = (bool(cells) and all(_WORDS.fullmatch(c) and self.value(c) is None for c in cells) for cells in columns)
        return replace(self, remarks=frozenset(index for index, words in enumerate(wordy) if words and len(rows) > 2))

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
