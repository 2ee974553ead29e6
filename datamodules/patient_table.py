"""The table in a user's folder that says whose each recording is, and which split it belongs to."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..core.errors import EcgcsError, require
from ..recordings.folders import TABLE_NAME
from ..recordings.formats import ENDINGS as RECORDING_ENDINGS
from ..recordings.lead_names import words_of
from .messages import some_of
from .patients import name_key, split_named
from .table_files import ENDINGS, Rows, readings

# Each matches the words of a heading, without the spaces. Of each kind the surest comes first.
_ID = r"(id|identifier|name|no|nr|num|number|code)?"
_RECORD = (
    rf"(e[ck]g|record(ing)?|signal|data)?(files?|path|filepath){_ID}(lr|hr)?",
    rf"(rec|records?|recordings?){_ID}",
    rf"(e[ck]g|exam|study|signal|trace){_ID}",
    r"id|name",
)
_PATIENT = (
    rf"(patients?|subjects?|participants?|person|individual){_ID}",
    rf"(pat|pt|subj|animal){_ID}|(sub|case|p)id|mrn",
)
_SPLIT = r"(data)?(splits?|set|subset|partition)(name)?|train(val(idation)?)?(or)?test(split)?"
_NO_VALUE = {"", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown"}
_PTB_XL_FOLDS = {"9": "validation", "10": "test"}  # its authors' advice for the column strat_fold
_HEAD_ROWS = 30


@dataclass
class PatientTable:
    """What the tables of a folder say. `patients` is None if they name none, and `splits` lists patients."""

    files: list[str] = field(default_factory=list)
    patients: dict[str, str] | None = None
    splits: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Columns:
    """The places of the columns. `records` has the candidates for each pattern of `_RECORD`."""

    records: list[list[int]]
    patient: int | None
    split: int | None
    folds: int | None

    @property
    def count(self) -> int:
        return any(self.records) + (self.patient is not None) + (self.split is not None or self.folds is not None)


def is_table(path: Path) -> bool:
    """Whether a file is named like patients.csv, or has two of the columns record, patient and split."""
    with suppress(EcgcsError):
        fits = TABLE_NAME.fullmatch(path.name) or (
            path.suffix.lower() in ENDINGS and _parse(path, _HEAD_ROWS)[0].count > 1
        )
        return bool(fits) and not _is_report(path)
    return False


def read_tables(files: Sequence[Path], paths: Mapping[str, Path], by_path: Mapping[str, str]) -> PatientTable | None:
    """What those of `files` say that are named like patients.csv, or else all of them. None if there are none.

    `paths` holds the folder's records, and `by_path` the patients that their subfolders give.
    """
    named = [path for path in files if TABLE_NAME.fullmatch(path.name)]
    if not (files := sorted(named or files)):
        return None
    table, rows = PatientTable(list(dict.fromkeys(path.name for path in files))), []
    for path in files:  # a table among some of the recordings speaks of those
        beside = {record: file for record, file in paths.items() if str(file).startswith(f"{path.parent}{os.sep}")}
        rows += _rows(path, _Index(beside or paths), by_path, strict=bool(named))
    for path, record, patient, _ in rows:
        if record and patient:
            table.patients = table.patients or {}
            first = table.patients.setdefault(record, patient)
            require(
                name_key(first) == name_key(patient),
                f"{path} gives {record} two patients, {first} and {patient}. Keep one.",
            )
    known = table.patients or {record: by_path.get(record, record) for record in paths}
    for _, record, patient, split in rows:
        if split and (who := known.get(record) if record else patient):
            table.splits.setdefault(split, []).append(who)
    require(table.patients or table.splits, f"{files[0]} names no patient and no split. Fill it in, or remove it.")
    return table


def _is_report(path: Path) -> bool:
    """`evaluate` writes a patients.csv too."""
    with suppress(OSError), path.open("rb") as file:
        return {b"method", b"sensing"} <= set(file.readline(4096).strip().split(b","))
    return False


def _rows(path: Path, index: "_Index", by_path: Mapping[str, str], strict: bool) -> list[tuple[Path, str, str, str]]:
    """The record, the patient and the split of each row, each empty if it is not given.

    Unless `strict`, a row may name a recording that is not there, as in part of a public database.
    """
    columns, body = _parse(path)
    require(
        columns.patient is not None or columns.count > 1,
        f"{path} cannot be used as the table of patients. Give it the headings record, patient and, if you like, "
        "split; or give the file another name.",
    )
    naming, found = _naming_columns(columns, body, index), []
    subfolders: dict[str, list[str]] = {}
    for record, patient in by_path.items():
        subfolders.setdefault(name_key(patient), []).append(record)
    for row in body:
        patient, split, fold = (_value(row, place) for place in (columns.patient, columns.split, columns.folds))
        patient = re.sub(r"(?<=\d)\.0$", "", patient)
        split = split or (fold and _PTB_XL_FOLDS.get(name_key(fold), "train"))
        names = list(filter(None, (_value(row, place) for place in naming)))
        if naming:
            records = [record for name in names for record in index.find(path, name)]
        else:  # a row for each patient, who has a subfolder or a file of that name
            records = subfolders.get(name_key(patient)) or index.find(path, patient) if patient else []
        if names and not records and strict and (patient or split):  # a row with no more than that is a remark
            raise EcgcsError(
                f"{path} names '{names[0]}', which is no recording there. The records are {some_of(index.paths)}."
            )
        found += [(path, record, patient, split) for record in records]
        found += [(path, "", patient, split)] * bool(not (naming or records) and patient and split)
    require(
        found,
        f"{path} does not say which recordings are whose. Give it a column record with names such as "
        f"{some_of(index.paths, 3)}; or move it out of the folder.",
    )
    return found


def _value(row: Sequence[str], place: int | None) -> str:
    text = row[place] if place is not None and place < len(row) else ""
    return "" if text.casefold() in _NO_VALUE else text


def _naming_columns(columns: _Columns, body: Rows, index: "_Index") -> list[int]:
    """The columns that name recordings. There are two where each ECG is stored at two sampling rates."""
    for places in columns.records:
        if fitting := [place for place in places if any(index.knows(_value(row, place)) for row in body)]:
            return fitting
    return [*columns.records[0], *columns.records[1]][:1]  # none fits, and the message will quote this one


def _parse(path: Path, most_rows: int | None = None) -> tuple[_Columns, Rows]:
    """The columns, and the rows below their headings. The headings are the first row that names most of them."""
    best: tuple[_Columns, Rows] = _Columns([], None, None, None), []
    for rows in readings(path, most_rows):
        for number, row in enumerate(rows[:_HEAD_ROWS]):
            if re.search(r"[A-Za-z]{2}", " ".join(row)) and _columns(row, []).count:
                body = [other for other in rows[number + 1 :] if any(other) and other != row and other[0][:1] != "#"]
                # A title may hold the same words, but has no rows of its own width below it.
                fits = not body or 2 * sum(len(other) >= len(list(filter(None, row))) for other in body) >= len(body)
                if (columns := _columns(row, body)).count > best[0].count and (fits or most_rows or len(row) < 5):
                    best = columns, body
        if best[0].count > 1:
            break
    return best


def _columns(headings: Sequence[str], body: Rows) -> _Columns:
    words = [words_of(re.sub(r"\(.*\)", "", heading)).replace(" ", "") for heading in headings]

    def places(pattern: str) -> list[int]:
        return [place for place, word in enumerate(words) if re.fullmatch(pattern, word)]

    def holds_splits(place: int) -> bool:
        values = {_value(row, place) for row in body} - {""}
        return 2 * sum(bool(split_named(value)) for value in values) > len(values) > 1

    records = [places(pattern) for pattern in _RECORD]
    people = [place for pattern in _PATIENT for place in places(pattern)]
    patient = min(people, key=lambda place: words[place].endswith("name"), default=None)  # reports show it
    if patient is None and any(records[:2]):  # beside a column of files, an ID is the patient's if it repeats
        patient = next((p for p in records[-1] if len({_value(row, p) for row in body}) < len(body)), None)
    by_values = (place for place in range(len(words)) if holds_splits(place))
    split = next(by_values, next(iter(places(_SPLIT)), None))
    return _Columns(records, patient, split, next(iter(places("stratfold")), None))


class _Index:
    """Finds a record by its name or its file, with or without folders, in any letter case, or by its number."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        self.paths, self._records = paths, dict[str, list[str]]()
        for record, path in paths.items():
            parts = [*record.split("/")[:-1], path.name]
            stem = parts[-1].rpartition(".")[0]
            for key in {
                name_key("/".join([*parts[k:-1], end])) for k in range(len(parts)) for end in (parts[-1], stem)
            }:
                self._records.setdefault(key, []).append(record)

    def knows(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, table: Path, name: str) -> list[str]:
        """The record, if there is one."""
        found = self._candidates(name)
        require(len(found) < 2, f"{table} names '{name}', which fits {some_of(found)}. Give its path in the folder.")
        return found

    def _candidates(self, name: str) -> list[str]:
        name = name.replace("\\", "/")
        stem, _, ending = name.rpartition(".")
        spellings = [name, stem] if f".{ending.lower()}" in RECORDING_ENDINGS else [name]
        if exact := [spelling for spelling in spellings if spelling in self.paths]:
            return exact[:1]
        parts = [spelling.split("/") for spelling in spellings]
        for start in range(len(parts[0])):  # it may begin with folders above ours
            for own in parts:
                found = self._records.get(name_key("/".join(own[start:])), [])
                # A folder may be dropped from the name only if the record has no other in its place.
                if found := [r for r in found if not start or r.count("/") == len(own) - 1 - start]:
                    return found
        return []
