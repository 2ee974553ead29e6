"""How a user's folder was split for a run whose run.json has version 1, which did not store the split.

Such a run must be scored on the test records that it had, so these rules never change.
"""

import csv
from pathlib import Path

from ..core.errors import EcgcsError
from ..recordings.readers import resolve
from .patients import split_patients
from .public_database import Splits

_SPELLINGS = {"training": "train", "val": "validation", "valid": "validation", "dev": "validation", "testing": "test"}
_COLUMNS = (("record", "file", "filename"), ("patient", "patient_id", "subject"), ("split",))


def former_split(
    folder: Path, paths: dict[str, Path], patients: dict[str, str] | None, chosen: Splits | None
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Each record's patient, and each split's records. `patients` and `chosen` are a `Database`'s."""
    if patients is None and (rows := _rows(folder / "patients.csv")):
        by_file, named, listed = {file: record for record, file in paths.items()}, {}, dict[str, list[str]]()
        for name, patient, split in rows:
            name = name.replace("\\", "/")
            named[name if name in paths else by_file.get(resolve(folder / name))] = patient
            listed.setdefault(split, []).append(patient)
        patients = {record: named[record] for record in paths if named.get(record)}
        chosen = chosen or {split: members for split, members in listed.items() if split} or None
    everyone, given = patients or {record: record for record in paths}, None
    if chosen is not None:
        split_of = {
            str(patient): _SPELLINGS.get(split.lower(), split.lower())
            for split, members in chosen.items()
            for patient in ([members] if isinstance(members, str) else members)
        }
        given = {record: split_of[patient] for record, patient in everyone.items() if patient in split_of}
    return everyone, split_patients(everyone, given, by_name=patients is not None)


def _rows(path: Path) -> list[list[str]]:
    """The record, the patient and the split of each row; nothing if the table went unused."""
    if not path.is_file():
        return []
    try:
        content = path.read_bytes()
        lines = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines() or [
            ""
        ]
        cells = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))]
    except (OSError, UnicodeError, csv.Error) as error:
        raise EcgcsError(f"Cannot read {path} ({error}). Save it as CSV in UTF-8.") from error
    header = [cell.lower() for cell in cells[0]]
    places = [next((header.index(name) for name in names if name in header), None) for names in _COLUMNS]
    if None in places[:2]:
        return []
    return [["" if at is None else "".join(row[at : at + 1]) for at in places] for row in cells[1:] if any(row)]
