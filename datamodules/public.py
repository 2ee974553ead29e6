"""Tracks from the public databases: the benchmark's records of one, or all that a user holds of one."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ..core.errors import EcgcsError, require, warn
from ..core.progress import log
from ..recordings.readers import open_recording
from ..recordings.recording import ReadOptions
from .database import Database, Splits
from .databases import EIGHT_LEADS
from .folder import Folder
from .labels import Facts, WaveMarks
from .source import Leads, Source, read_tracks
from .track import Track


class DatabaseSource(Source):
    def __init__(self, database: Database, data_dir: Path, options: ReadOptions) -> None:
        self.database, self.folder = database, Folder(database, data_dir)
        self.name, self.scored_samples = database.name, database.scored_samples
        self.profile, self.split_by_time = database.profile, database.split_by_time
        self.has_twelve_leads = database.leads == EIGHT_LEADS
        self.unnamed_patients = () if database.names_patients else (database.name,)
        self.options = replace(options, unit=options.unit or database.unit)

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        """As declared, less the records that the user's version of the database has dropped."""
        declared, sides = self.database.splits, self._sides()
        if dropped := [record for records in declared.values() for record in records if sides and record not in sides]:
            warn(
                f"The table in {self.folder.path} lacks {len(dropped)} of the benchmark's records, which are left out. "
                f"For the very same records, use version {self.database.version}."
            )
        return {side: [record for record in records if record not in dropped] for side, records in declared.items()}

    def _tables(self) -> list[Path]:
        return [path for name in self.database.tables if (path := self.folder.find(name))]

    def _sides(self) -> Mapping[str, str]:
        tables = self._tables()
        return self.database.sides(tables) if self.database.sides and len(tables) == len(self.database.tables) else {}

    def patient(self, record: str) -> str:
        if self.database.sides:  # the tables name the patients too
            self.folder.fetch([])
            return self._facts(record).patient or record
        return self.database.patient(record)

    def has(self, record: str) -> bool:
        return self.folder.has(record)

    def load(self, records: Sequence[str], leads: Leads) -> Iterator[Track]:
        self.folder.fetch(records)
        for record in records:
            yield from self._read(record, leads or self.database.leads)

    def _facts(self, record: str) -> Facts:
        header = self.folder.find(self.database.files(record)[0]) or Path()
        return self.database.facts(record, header, self._tables()) if self.database.facts else Facts()

    def _read(self, record: str, leads: Leads) -> list[Track]:
        database, folder, tracks = self.database, self.folder, []
        recording = open_recording(folder.find(database.files(record)[0]) or "", self.options)
        for name in (*database.files(record), *filter(folder.find, database.annotations(record))):
            folder.verify(name)
        facts, spelling = self._facts(record), {name.lower(): name for name in database.leads or ()}
        notes = folder.find(database.beats_file(record))
        for track in read_tracks(recording, record, database.name, leads, notes, database.fetal_beats):
            lead = spelling.get(track.lead.lower(), track.lead)
            marks = folder.find(database.marks_file(record, lead))
            named = replace(
                track,
                lead=lead,
                patient=facts.patient or database.patient(record),
                origins=(*track.origins, f"{database.name}/{record}/{lead}"),
                labels=facts.labels,
                waves=WaveMarks(marks, track.fs) if marks else None,
            )
            if database.excerpt:
                files = [path for name in database.files(record) if (path := folder.find(name))]
                start, stop = database.excerpt(len(track.samples) / track.fs, files)
                named = named.stretch(round(start * track.fs), round(stop * track.fs))
            tracks.append(replace(named.at_rate(database.fs or track.fs), original=None))
        return tracks


class FullSource(DatabaseSource):
    """Every record of a database that the folder holds.

    The benchmark's records keep their side, so the shipped weights have met no test record. Each other one goes where
    the database's authors put it, or else by its name alone: a tenth to the test and a tenth to validation.
    """

    def __init__(self, database: Database, data_dir: Path, options: ReadOptions) -> None:
        super().__init__(database, data_dir, options)
        self.name = f"{database.name}-full"

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        held = self.folder.records()
        require(held, f"{self.folder.path} holds no record. Put your copy of {self.database.title} there.")
        self.folder.fetch([])
        declared = {record: side for side, records in self.database.splits.items() for record in records}
        sides = {**self._sides(), **declared}
        splits: dict[str, list[str]] = {"train": [], "validation": [], "test": []}
        for record in held:
            by_name = {0: "test", 1: "validation"}.get(zlib.crc32(record.encode()) % 10, "train")
            splits[sides.get(record, by_name)].append(record)
        log.info("%s holds %d records.", self.folder.path, len(held))
        return splits

    def load(self, records: Sequence[str], leads: Leads) -> Iterator[Track]:
        """A few damaged files among thousands are left out. More are taken for a mistake, such as in `leads`."""
        self.folder.fetch(records)
        spare = len(records) // 100
        for record in records:
            try:
                yield from self._read(record, leads or self.database.leads)
            except EcgcsError as error:
                if (spare := spare - 1) < 0:
                    raise
                warn(f"Record {record} is left out. {error}")
