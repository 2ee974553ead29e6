"""A user's own recordings: a file, a folder, or a `Database` declaration."""

import hashlib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require, unknown, warn
from ..core.progress import progress_bar
from ..recordings.readers import find_recordings, open_recording
from ..recordings.recording import ReadOptions, Recording
from .copies import find_copies
from .former_splits import former_split
from .messages import some_of
from .patient_table import is_table, read_tables
from .patients import DEFAULT_RULE, families, name_key, spelled_alike, split_patients, splits_of_records
from .profile import Profile
from .public_database import Splits
from .source import Leads, Source, read_tracks
from .subfolders import is_numbered_patient, patients_by_path, splits_by_path
from .track import Track

__all__ = ["Database", "FormerDatabase", "OwnSource", "ReadOptions", "open_recording"]


@dataclass(frozen=True)
class Database:
    """Your own database, for `ECGDataModule(database)` or `--data FILE.py:NAME`. No patient is ever in two splits.

    A record's name is its file's path inside the folder, without the ending.

    Args:
        name: Its name in reports.
        folder: Where the recordings are. A relative path is sought beside FILE.py (or in the working directory, if the
            object itself is passed), and then in the data folder.
        patients: Gives each record's patient, as a function or a dictionary. By default the folder's table of
            patients or its subfolders do, or else each record is its own patient.
        splits: The patients of "train", "validation" and "test". By default the table or the subfolders give them, or
            else the last 20% by name test, and the 10% before them validate.
        leads: The default leads, by name or index; None for all.
        resample: The sampling rate in Hz at which the sensor runs; None for each recording's own.
        options: What settles files that are ambiguous, such as their sampling rate and unit.
    """

    name: str
    folder: str | Path
    patients: Callable[[str], str] | Mapping[str, str] | None = None
    splits: Mapping[str, Sequence[str]] | None = None
    leads: Sequence[str | int] | None = None
    resample: float | None = None
    options: ReadOptions | None = None


@dataclass(frozen=True)
class FormerDatabase(Database):
    """A database that is to be split as it was for a run.json of version 1."""


class OwnSource(Source):
    """`database.folder` is the path of an existing folder or file. `options` overrule the database's.

    A declaration counts first, then a table of patients, and then the subfolders. No signal is read until a split is
    needed that none of these gives.

    Attributes:
        patients_from, splits_from: What the patients and the splits rest on, in words for the user.
        unread: Why the search for copies passed over each record that it could not read.
    """

    def __init__(self, database: Database, options: ReadOptions) -> None:
        path, tables = Path(database.folder), list[Path]()
        self.name, self.options = database.name, replace(database.options or options, **options.given)
        self.leads = [database.leads] if isinstance(database.leads, str | int) else database.leads
        require(database.resample is None or database.resample > 0, f"The resample of {self.name} must be above 0 Hz.")
        self.profile = Profile(sensing_fs=database.resample)

        def is_used(file: Path) -> bool:
            tables.extend([file] * (database.patients is None and is_table(file)))
            return file in tables

        self.paths = find_recordings(path, self.options, is_used) if path.is_dir() else {path.stem: path}
        declared = None if database.patients is None else _patients_of(list(self.paths), database.patients)
        self.database = replace(database, patients=declared)
        self._named = declared or {record: record for record in self.paths}
        self._given: Mapping[str, str] | None = None  # each record's split
        self._guessed: set[str] = set()  # patients that are only the name of a subfolder, such as 'smith'
        self.unread: list[str] = []
        self.patients_from, self.splits_from = "each recording counts as one", DEFAULT_RULE
        if isinstance(database, FormerDatabase):
            self._named, splits = former_split(path, self.paths, declared, database.splits)
            self._given = {record: split for split, records in splits.items() for record in records}
            self.keep(splits)
        elif path.is_dir():
            self._read_layout(tables, declared, database.splits)
        self.declares_splits = self._given is not None and not isinstance(database, FormerDatabase)
        self.separates_patients = self._named != {record: record for record in self.paths} or declared is not None
        self.split_by_time = len(self.paths) == 1 and not (self.separates_patients or self.declares_splits)

    def _read_layout(self, tables: Sequence[Path], declared: dict[str, str] | None, chosen: Splits | None) -> None:
        self._given = splits_by_path(self.paths)
        by_path = patients_by_path(self.paths, self._given or {})
        table = None if declared else read_tables(tables, self.paths, by_path)
        if declared:
            self._named, self.patients_from = spelled_alike(declared), "from the declaration"
        elif table and table.patients:
            self._named = spelled_alike(_patients_of(list(self.paths), table.patients))
            self.patients_from = f"from {' and '.join(table.files)}"
        elif by_path and not any(str(name) in by_path for names in (chosen or {}).values() for name in names):
            self._named, self.patients_from = self._named | spelled_alike(by_path), "each subfolder counts as one"
            self._guessed = {name for name in by_path.values() if not is_numbered_patient(name)}
        if chosen is not None:
            self._given, self.splits_from = splits_of_records(self._named, chosen), "from the declaration"
        elif table and table.splits:
            self._given = splits_of_records(self._named, table.splits)
            self.splits_from = f"from {' and '.join(table.files)}"
        elif self._given:
            self.splits_from = "from the names of the subfolders or files"
            if left_out := [record for record in self._named if record not in self._given]:
                warn(f"Left out, for lying in no folder of a split: {some_of(left_out)}.")
        if self._given and "validation" not in self._given.values():
            self.splits_from += "; the last training patients validate"

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        together = self._patients if self._given else self.families(list(self._patients))
        return split_patients(together, self._given, by_name=self.separates_patients)

    def keep(self, splits: Splits) -> None:
        """Use the split that a run was trained with, whatever the folder would give today."""
        if gone := [record for records in splits.values() for record in records if not self.has(record)]:
            warn(f"The run's split has records that {self.name} no longer holds, which are left out: {some_of(gone)}.")
        self.splits = {split: list(filter(self.has, records)) for split, records in splits.items()}
        self.splits_from = "as the run was trained"

    @property
    def records(self) -> list[str]:
        """All that have a split, if the splits are declared. Otherwise all, without a search for copies."""
        return super().records if self._given else list(self._named)

    def families(self, records: Sequence[str]) -> dict[str, str]:
        return families({record: self.patient(record) for record in records}, self.copies)

    @cached_property
    def copies(self) -> list[tuple[str, str]]:
        """Pairs of records that share a stretch of ECG."""
        records, sketches, owners, pairs = list[str](), list[np.ndarray](), dict[str, str](), []
        many = len(self._named) > 100
        with progress_bar("Looking for copies", len(self._named)) if many else nullcontext() as advance:
            for record in self._named if len(self._named) > 1 else ():
                for digest, sketch in self._sketches(record):
                    pairs.append((owners.setdefault(digest, record), record))
                    records.append(record)
                    sketches.append(sketch)
                if advance:
                    advance(record)
        pairs += [(records[one], records[other]) for one, other in find_copies(sketches)]
        return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})

    def _sketches(self, record: str) -> list[tuple[str, np.ndarray]]:
        """The digest and the sketch of each living lead. What reading warns of is shown when the record is loaded."""
        try:
            with warnings.catch_warnings(action="ignore"):
                recording = open_recording(self.paths[record], self.options)
                alone = (replace(recording, leads=(lead,)) for lead in recording.select())  # a lead may last for days
                tracks = (read_tracks(one, record, self.name, None, None, False)[0] for one in alone)
                return [(track.origins[0], track.sketch) for track in tracks if not track.is_dead]
        except EcgcsError as error:
            self.unread.append(str(error))
            return []

    @cached_property
    def _patients(self) -> dict[str, str]:
        """A subfolder is no patient if it mostly holds copies, and so would join most of the records into one."""
        if not self._guessed or self._given:
            return self._named
        named, joined = self._named, families(self._named, self.copies)
        ((largest, size),) = Counter(joined.values()).most_common(1)
        copied = {record for pair in self.copies if named[pair[0]] != named[pair[1]] for record in pair}
        held, foreign = (
            Counter(named.values()),
            Counter(named[record] for record in copied if joined[record] == largest),
        )
        versions = {name for name in self._guessed if 2 * foreign[name] > held[name] and 2 * size > len(named)}
        if versions == self._guessed and not any(map(is_numbered_patient, held)):
            self.patients_from = "each recording counts as one"
        return {record: record if patient in versions else patient for record, patient in named.items()}

    def patient(self, record: str) -> str:
        return self._patients.get(record, record)

    @cached_property
    def _sizes(self) -> Counter[str]:
        return Counter(self._patients.values())

    def _identity(self, record: str) -> str:
        """A name such as P07 is taken to mean one patient in any folder. A small number or a guess does not."""
        patient = self.patient(record)
        if patient == record and self._sizes[patient] == 1:  # it is only a file's name
            return ""
        key = name_key(patient)
        scope = self.name if patient in self._guessed or re.fullmatch(r"\d{1,4}", key) else ""
        return hashlib.sha256(f"{scope}/{key}".encode()).hexdigest()[:12]

    def has(self, record: str) -> bool:
        return record in self._named

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        """A record that lacks one of the leads is left out, as long as some record of the folder has them."""
        leads, lacking, found = leads or self.leads, list[str](), False
        for record in records:
            if not self.has(record):
                raise unknown("record", record, self._named)
            path = self.paths[record]
            fetal = path.with_suffix(".fqrs").is_file()
            notes = path.with_suffix(".fqrs" if fetal else ".atr") if path.suffix == ".hea" else None
            recording = open_recording(path, self.options)
            if not _has_leads(recording, leads):
                everything = (open_recording(other, self.options) for other in self.paths.values())
                if found or any(_has_leads(other, leads) for other in everything):
                    lacking, found = [*lacking, record], True
                    continue
            found = True
            for track in read_tracks(recording, record, self.name, leads, notes, fetal):
                yield replace(track, patient=self.patient(record), identity=self._identity(record))
        if lacking:
            warn(f"Left out, for lack of lead {' or '.join(map(str, leads or ()))}: {some_of(lacking)}.")


def _has_leads(recording: Recording, leads: Leads) -> bool:
    return all(map(recording.has, leads or ()))


def _patients_of(records: list[str], patients: Callable[[str], str] | Mapping[str, str]) -> dict[str, str]:
    """A record of no known patient is left out, since it could be of any."""
    found = {}
    for record in records:
        try:
            patient = patients.get(record) if isinstance(patients, Mapping) else patients(record)
        except Exception as error:  # the user's code can raise anything
            from ..core.user_code import describe_error

            raise EcgcsError(
                f"`patients` fails for record {record}. Mend this error: {describe_error(error)}"
            ) from error
        if patient not in (None, ""):
            found[record] = str(patient)
    require(found, f"No record has a patient. Name the patients of {some_of(records)}.")
    if unnamed := [record for record in records if record not in found]:
        warn(f"Left out, for lack of a patient: {some_of(unnamed)}.")
    return found
