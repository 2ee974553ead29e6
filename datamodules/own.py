"""A user's own recordings: a file, a folder, a folder with a table of patients, or a `Database` declaration."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ..core.errors import EcgcsError, require, unknown, warn
from ..core.user_code import describe_error
from ..recordings.readers import find_recordings, open_recording
from ..recordings.recording import ReadOptions
from .messages import some_of
from .patients import TABLE, read_table, split_patients
from .profile import Profile
from .source import Leads, Source, read_tracks
from .track import Track


@dataclass(frozen=True)
class Database:
    """Your own database, for `ECGDataModule(database)` or `--data FILE.py:NAME`. No patient is ever in two splits.

    A record's name is its file's path inside the folder, without the ending.

    Args:
        name: Its name in reports.
        folder: Where the recordings are. A relative path is sought beside FILE.py (or in the working directory, if the
            object itself is passed), and then in the data folder.
        patients: Gives each record's patient, as a function or a dictionary. By default the folder's patients.csv
            does, or else each record is its own patient.
        splits: The patients of "train", "validation" and "test". By default the last 20% by name test, and the 10%
            before them validate.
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


class OwnSource(Source):
    """`database.folder` is the path of an existing folder or file. `options` overrule the database's."""

    def __init__(self, database: Database, options: ReadOptions) -> None:
        path, given = Path(database.folder), {key: value for key, value in asdict(options).items() if value is not None}
        self.name, self.options = database.name, replace(database.options or options, **given)
        self.leads = [database.leads] if isinstance(database.leads, str | int) else database.leads
        require(database.resample is None or database.resample > 0, f"The resample of {self.name} must be above 0 Hz.")
        self.profile = Profile(sensing_fs=database.resample)
        self.paths = find_recordings(path, self.options) if path.is_dir() else {path.stem: path}
        patients, splits = database.patients, database.splits
        if patients is None and (table := read_table(path / TABLE, self.paths)):
            patients, splits = table[0], splits or table[1]
        self.declares_splits, self.separates_patients = splits is not None, patients is not None
        self._patients = _patients_of(list(self.paths), patients)
        self.database = replace(database, patients=None if patients is None else self._patients, splits=splits)
        self.splits = split_patients(self._patients, splits, by_name=patients is not None)
        self.split_by_time = patients is None and splits is None and "train" not in self.splits

    def patient(self, record: str) -> str:
        return self._patients.get(record, record)

    def has(self, record: str) -> bool:
        return record in self._patients

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        for record in records:
            if not self.has(record):
                raise unknown("record", record, self._patients)
            path = self.paths[record]
            fetal = path.with_suffix(".fqrs").is_file()
            notes = path.with_suffix(".fqrs" if fetal else ".atr") if path.suffix == ".hea" else None
            recording = open_recording(path, self.options)
            for track in read_tracks(recording, record, self.name, leads or self.leads, notes, fetal):
                yield replace(track, patient=self.patient(record))


def _patients_of(records: list[str], patients: Callable[[str], str] | Mapping[str, str] | None) -> dict[str, str]:
    """A record of no known patient is left out, since it could be of any."""
    if patients is None:
        return {record: record for record in records}
    found = {}
    for record in records:
        try:
            patient = patients.get(record) if isinstance(patients, Mapping) else patients(record)
        except Exception as error:  # the user's code can raise anything
            raise EcgcsError(
                f"`patients` fails for record {record}. Mend this error: {describe_error(error)}"
            ) from error
        if patient not in (None, ""):
            found[record] = str(patient)
    require(found, f"No record has a patient. Name the patients of {some_of(records)}.")
    if unnamed := [record for record in records if record not in found]:
        warn(f"Left out, for lack of a patient: {some_of(unnamed)}.")
    return found
