"""What each database says of a record: whose it is, its diagnoses in one short vocabulary, and its wave marks."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import EcgcsError, first_line, require

FIBRILLATION, PACED = "atrial fibrillation", "paced"
_SUPERCLASSES = {"NORM": "normal", "MI": "infarction", "STTC": "ST/T change", "CD": "conduction", "HYP": "hypertrophy"}
_PTB_XL_COLUMNS = ("patient_id", "scp_codes", "strat_fold")
LABELS = (*_SUPERCLASSES.values(), FIBRILLATION, PACED)


@dataclass(frozen=True)
class Facts:
    """`patient` is None where the database's tables do not name one."""

    labels: tuple[str, ...] = ()
    patient: str | None = None


def _rhythm(fibrillation: object, paced: object) -> tuple[str, ...]:
    return (FIBRILLATION,) * bool(fibrillation) + (PACED,) * bool(paced)


def table(path: Path, *columns: str) -> Mapping[str, Sequence[str]]:
    """A CSV file's rows by their first cell: the named `columns`, or the second cell in a file with no header."""
    return _table(path, path.stat().st_mtime_ns, columns)


@lru_cache(maxsize=4)
def _table(path: Path, _changed: int, columns: tuple[str, ...]) -> Mapping[str, Sequence[str]]:
    try:
        with path.open(newline="", encoding="utf-8", errors="replace") as file:
            rows = filter(None, csv.reader(file))
            places = list(map(next(rows).index, columns)) if columns else [1]
            return {row[0]: [row[place] for place in places] for row in rows}
    except (ValueError, IndexError, StopIteration, csv.Error) as error:
        raise EcgcsError(f"{path} is damaged. Delete it, and it is downloaded again.") from error


def _ptb_xl_rows(path: Path) -> Mapping[str, Sequence[str]]:
    return table(path, *_PTB_XL_COLUMNS)


def _has_rows(path: Path, keys: Iterable[str], *columns: str) -> bool:
    try:
        return set(keys) <= set(_table.__wrapped__(path, 0, columns))
    except EcgcsError:
        return False


def is_ptb_xl_table(path: Path) -> bool:
    """Whether it has the columns that we read, and the rows of the benchmark's records."""
    return _has_rows(path, map(str, range(1, 501)), *_PTB_XL_COLUMNS)


def is_statement_table(path: Path) -> bool:
    return _has_rows(path, ("NORM", "AFIB", "PACE", "TRIGU"), "diagnostic_class")  # TRIGU is its last row


def is_cinc2017_table(path: Path) -> bool:
    return _has_rows(path, (f"A{number:05}" for number in range(1, 8529)))


def ptb_xl_splits(tables: Sequence[Path]) -> dict[str, str]:
    """Its authors' folds, which keep a patient together."""
    splits = {"9": "validation", "10": "test"}
    return {record: splits.get(fold, "train") for record, (_, _, fold) in _ptb_xl_rows(tables[0]).items()}


def ptb_xl(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    rows, classes = _ptb_xl_rows(tables[0]), table(tables[1], "diagnostic_class")
    require(record in rows, f"{tables[0]} has no row for record {record}. Use the table of the records' own version.")
    codes = re.findall(r"'([^']+)'", rows[record][1])
    found = {classes[code][0] for code in codes if code in classes}
    labels = tuple(label for short, label in _SUPERCLASSES.items() if short in found)
    return Facts(labels + _rhythm("AFIB" in codes, "PACE" in codes), rows[record][0].removesuffix(".0"))


def chapman(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    line = re.search(r"^# ?Dx:(.*)", header.read_text(errors="replace"), re.MULTILINE)
    snomed = re.findall(r"\d+", line[1]) if line else []
    return Facts(_rhythm("164889003" in snomed, "10370003" in snomed))


def ludb(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    text = header.read_text(errors="replace")
    return Facts(_rhythm("Atrial fibrillation" in text, " pacing" in text))


def cinc2017(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    rows = table(tables[0])  # the copy in training/ has keys such as A00/A00001
    return Facts(_rhythm((rows.get(record) or rows.get(f"{record[:3]}/{record}")) == ["A"], False))


def mitdb(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    """The rhythm that its annotations give for most of the scored samples."""
    return Facts(_rhythm(record in ("201", "203", "210", "219", "221"), record in ("102", "104", "107", "217")))


def aftdb(record: str, header: Path, tables: Sequence[Path]) -> Facts:
    return Facts((FIBRILLATION,))


def read_annotations(path: Path) -> Any:
    """A WFDB annotation file, as `wfdb.rdann` returns it."""
    import wfdb

    try:
        return wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:  # wfdb raises whatever its parser trips over
        raise EcgcsError(f"{path} cannot be read ({first_line(error)}). Get a fresh copy.") from error


class WaveMarks(Mapping[str, np.ndarray]):
    """One lead's marks as `Track.waves` holds them. The file is read when they are first used."""

    _PEAKS = (("P", "p"), ("QRS", "N"), ("T", "t"))

    def __init__(self, path: Path, fs: float) -> None:
        self.path, self.fs = path.absolute(), fs

    @cached_property
    def _marks(self) -> dict[str, np.ndarray]:
        notes = read_annotations(self.path)
        symbols = np.array(["", *notes.symbol, ""])
        seconds = np.r_[np.nan, notes.sample / (notes.fs or self.fs), np.nan]
        marks = {}
        for wave, symbol in self._PEAKS:
            at = np.flatnonzero(symbols == symbol)
            onset = np.where(symbols[at - 1] == "(", seconds[at - 1], np.nan)
            marks[wave] = np.stack([onset, seconds[at], np.where(symbols[at + 1] == ")", seconds[at + 1], np.nan)], 1)
        return marks

    def __getitem__(self, wave: str) -> np.ndarray:
        return self._marks[wave]

    def __iter__(self) -> Iterator[str]:
        return (wave for wave, _ in self._PEAKS)

    def __len__(self) -> int:
        return len(self._PEAKS)
