"""Splitting a user's records by patient, and the table that names the patients."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core.errors import EcgcsError, require, unknown, warn
from ..recordings.readers import resolve
from .messages import some_of
from .public_database import Splits

TABLE = "patients.csv"
SPLITS = ("train", "validation", "test")
_SPELLINGS = {"training": "train", "val": "validation", "valid": "validation", "dev": "validation", "testing": "test"}
_COLUMNS = {
    "record": ("record", "file", "filename"),
    "patient": ("patient", "patient_id", "subject"),
    "split": ("split",),
}


def split_patients(patients: Mapping[str, str], chosen: Splits | None, by_name: bool) -> dict[str, list[str]]:
    """The records of each split. `patients` maps records to patients, and `chosen` lists each split's patients.

    Without `chosen`, the last 20% of the patients test and the 10% before them validate: in order of their names if
    `by_name`, or else in that of their records.
    """
    everyone = sorted(set(patients.values())) if by_name else list(patients.values())
    if chosen is None:
        first_test = len(everyone) - max(1, round(0.2 * len(everyone)))
        split_of = dict.fromkeys(everyone[:first_test], "train") | dict.fromkeys(everyone[first_test:], "test")
    else:
        split_of = _checked(chosen, everyone)
    training = [patient for patient in everyone if split_of.get(patient) == "train"]
    if len(training) > 1 and "validation" not in split_of.values():
        count = min(len(training) - 1, max(1, round(0.1 * len(split_of))))
        split_of |= dict.fromkeys(training[-count:], "validation")
    splits = {split: [r for r, patient in patients.items() if split_of.get(patient) == split] for split in SPLITS}
    return {split: records for split, records in splits.items() if records or split == "test"}


def _checked(chosen: Splits, everyone: Sequence[str]) -> dict[str, str]:
    """Each patient's split."""
    split_of: dict[str, str] = {}
    for spelling, members in chosen.items():
        split = _SPELLINGS.get(spelling.lower(), spelling.lower())
        if split not in SPLITS:
            raise unknown("split", spelling, SPLITS)
        for patient in map(str, [members] if isinstance(members, str) else members):
            first = split_of.setdefault(patient, split)
            require(
                first == split, f"Patient {patient} is in both {first} and {split}. Keep each patient in one split."
            )
    if strangers := sorted(set(split_of) - set(everyone)):
        raise EcgcsError(f"No record is of patient {some_of(strangers)}. The patients are {some_of(everyone)}.")
    if left_out := [patient for patient in everyone if patient not in split_of]:
        warn(f"Left out, for lack of a split: patient {some_of(left_out)}.")
    return split_of


def read_table(path: Path, paths: Mapping[str, Path]) -> tuple[dict[str, str], Splits | None] | None:
    """Each record's patient, and each split's patients if the table gives splits. None if there is no such table.

    `paths` holds the folder's records. The table names one as that does, or by its file.
    """
    if not path.is_file():
        return None
    rows = _rows(path)
    if not rows or not {"record", "patient"} <= set(rows[0]):
        warn(f"{path} is not used, so each file counts as a patient. Give it the columns record, patient and split.")
        return None
    by_file = {file: record for record, file in paths.items()}
    patients, splits = dict[str, str](), dict[str, list[str]]()
    for row in rows:
        name = row["record"].replace("\\", "/")
        record = name if name in paths else by_file.get(resolve(path.parent / name))
        if record is None:
            raise EcgcsError(f"{path} names '{name}', which is no recording there. The records are {some_of(paths)}.")
        first = patients.setdefault(record, row["patient"])
        require(first == row["patient"], f"{path} gives {record} two patients, {first} and {row['patient']}. Keep one.")
        if row.get("split") and row["patient"]:
            splits.setdefault(row["split"], []).append(row["patient"])
    return patients, splits or None


def _rows(path: Path) -> list[dict[str, str]]:
    """The cells of the columns that we know, by our names for them."""
    try:
        content = path.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        lines = content.decode(encoding).splitlines() or [""]
        cells = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))]
    except (OSError, UnicodeError, csv.Error) as error:
        raise EcgcsError(f"Cannot read {path} ({error}). Save it as CSV in UTF-8.") from error
    header = [cell.lower() for cell in cells[0]]
    places = {ours: header.index(name) for ours, names in _COLUMNS.items() for name in names[::-1] if name in header}
    return [{ours: "".join(row[at : at + 1]) for ours, at in places.items()} for row in cells[1:] if any(row)]
