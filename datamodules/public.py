"""Tracks from the public databases: the benchmark's records of one, or all that a user holds of one."""

import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..core.errors import EcgcsError, EcgcsWarning, require, warn
from ..core.progress import log
from ..recordings.readers import open_recording
from ..recordings.recording import ReadOptions
from ..recordings.wfdb.headers import named_files
from .cache import Cache
from .checksums import sha256
from .databases import EIGHT_LEADS
from .folder import Folder
from .labels import Facts, WaveMarks
from .messages import some_of
from .public_database import PublicDatabase, Splits
from .source import Leads, Source, read_tracks
from .track import Track

GROUP_BYTES = 2**23  # of files, for one entry of the cache


def signal_cache() -> Cache:
    return Cache(["recordings", "datamodules", "core/gaps.py"], ["scipy", "wfdb", "edfio"])


class DatabaseSource(Source):
    def __init__(self, database: PublicDatabase, data_dir: Path, options: ReadOptions, cache: Cache) -> None:
        self.database, self.folder, self._cache = database, Folder(database, data_dir), cache
        self.name, self.scored_samples = database.name, database.scored_samples
        self.profile, self.split_by_time = database.profile, database.split_by_time
        self.has_twelve_leads = database.leads == EIGHT_LEADS
        self.unnamed_patients = () if database.names_patients else (database.name,)
        self.options = replace(options, unit=options.unit or database.unit)
        # For each record that was read, whether each file is as in our table of them; None where that lacks the file.
        self._verdicts: dict[str, list[bool | None]] = {}

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        """As declared, less the records that the user's version of the database has dropped."""
        declared, listed = self.database.splits, self._authors_splits()
        if dropped := [record for split in declared.values() for record in split if listed and record not in listed]:
            warn(
                f"The table in {self.folder.path} lacks {len(dropped)} of the benchmark's records, which are left out. "
                f"For the very same records, use version {self.database.version}."
            )
        return {split: [record for record in records if record not in dropped] for split, records in declared.items()}

    def _tables(self) -> list[Path]:
        return [path for name in self.database.tables if (path := self.folder.find(name))]

    def _authors_splits(self) -> Mapping[str, str]:
        tables, split_of = self._tables(), self.database.split_of
        return split_of(tables) if split_of and len(tables) == len(self.database.tables) else {}

    def patient(self, record: str) -> str:
        if self.database.split_of:  # the tables name the patients too
            self.folder.fetch([])
            return self._facts(record, self._tables()).patient or record
        return self.database.patient(record)

    def has(self, record: str) -> bool:
        return self.folder.has(record)

    def missing_sizes(self, records: Sequence[str]) -> list[int | None]:
        return self.folder.missing_sizes(records)

    def is_as_benchmarked(self, record: str) -> bool:
        return all(self._verdicts.get(record, [False]))

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        self.folder.fetch(records)
        yield from self._tracks(records, leads or self.database.leads, fs)
        if changed := [record for record in records if False in self._verdicts.get(record, ())]:
            warn(
                f"In {self.folder.path}, the files of {some_of(changed)} differ from those that our figures were "
                "measured on. They are used as they are. If they are damaged, delete them to download them again."
            )

    def _tracks(self, records: Sequence[str], leads: Leads, fs: float | None) -> Iterator[Track]:
        for group in self._groups(records):
            yield from self._read(group, leads, fs)

    def _groups(self, records: Sequence[str]) -> list[Sequence[str]]:
        """Records are cached in groups, since opening an entry for each of thousands would take most of the time."""
        size = sum(file.stat().st_size for record in records[:1] for file in self._files(record))
        count = max(1, GROUP_BYTES // max(1, size))
        return [records[first : first + count] for first in range(0, len(records), count)]

    def _files(self, record: str) -> list[Path]:
        return [file for name in self.database.files(record) if (file := self.folder.find(name))]

    def _facts(self, record: str, tables: Sequence[Path]) -> Facts:
        header = self.folder.find(self.database.files(record)[0]) or Path()
        return self.database.facts(record, header, tables) if self.database.facts else Facts()

    def _read(self, records: Sequence[str], leads: Leads, fs: float | None) -> list[Track]:
        """The signals come from the cache if the files are unchanged. Labels and wave marks are always read anew."""
        contents = [(record, self._digests(record)) for record in records]
        key = [self.database.name, contents, leads and list(map(str, leads)), fs, vars(self.options)]
        decoded = self._cache.remember(key, lambda: [self._decode(record, leads, fs) for record in records])
        tables, tracks = self._tables(), []
        for record, one in zip(records, decoded, strict=True):
            for message in one["warnings"]:
                warn(message)
            facts = self._facts(record, tables)
            patient = facts.patient or self.database.patient(record)
            for fields in one["tracks"]:
                marks = self.folder.find(self.database.marks_file(record, fields["lead"]))
                waves = WaveMarks(marks, (fields["original"] or fields)["fs"]) if marks else None
                tracks.append(_track(fields, patient=patient, labels=facts.labels, waves=waves))
        return tracks

    def _digests(self, record: str) -> dict[str, str]:
        """The SHA-256 of each of the record's files, which are checked on the way."""
        names = (*self.database.files(record), *self.database.annotations(record))
        files = {name: f"{self.folder.path}/{path}" for name in names if (path := self.folder.listing.find(name))}
        try:
            digests = {name: sha256(file) for name, file in files.items()}
            self._verdicts[record] = [self.folder.is_as_benchmarked(name, files[name], digests[name]) for name in files]
            header = files[names[0]]
            if header.endswith(".hea") and not self._verdicts[record][0]:  # it may name other signal files than usual
                others = (Path(header).parent / name for name in named_files(header) - set(names))
                digests |= {file.name: sha256(file) for file in others if file.is_file()}
        except OSError as error:
            raise EcgcsError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.") from error
        return digests

    def _decode(self, record: str, leads: Leads, fs: float | None) -> dict[str, Any]:
        """The record's tracks as `_fields` gives them, and the warnings that reading them gave."""
        database, files, tracks = self.database, self._files(record), []
        spelling = {name.lower(): name for name in database.leads or ()}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EcgcsWarning)
            recording, notes = open_recording(files[0], self.options), self.folder.find(database.beats_file(record))
            whole = read_tracks(recording, record, database.name, leads, notes, database.fetal_beats)
        for track in whole:
            lead = spelling.get(track.lead.lower(), track.lead)
            track = replace(track, lead=lead, origins=(*track.origins, f"{database.name}/{record}/{lead}"))
            if database.excerpt:
                start, stop = database.excerpt(len(track.samples) / track.fs, files)
                track = track.stretch(round(start * track.fs), round(stop * track.fs))
            reference = replace(track.at_rate(database.fs or track.fs), original=None)
            tracks.append(_fields(reference.at_rate(fs or reference.fs)))
        return {"tracks": tracks, "warnings": [str(one.message) for one in caught if one.category is EcgcsWarning]}


_CACHED = ("record", "lead", "fs", "samples", "origins", "start", "adc_bits", "beats", "beat_classes", "database")


def _fields(track: Track) -> dict[str, Any]:
    return {name: getattr(track, name) for name in _CACHED} | {"original": track.original and _fields(track.original)}


def _track(fields: dict[str, Any], **uncached: Any) -> Track:
    original = fields["original"] and _track(fields["original"], **uncached)
    restored: dict[str, Any] = {"origins": tuple(fields["origins"]), "original": original}
    return Track(**fields | restored, **uncached)


class FullSource(DatabaseSource):
    """Every record of a database that the folder holds.

    The benchmark's records keep their split, so the shipped weights were trained on no test record. Each other record
    goes where the database's authors put it, or else by its name alone: a tenth to the test and a tenth to validation.
    """

    def __init__(self, database: PublicDatabase, data_dir: Path, options: ReadOptions, cache: Cache) -> None:
        super().__init__(database, data_dir, options, cache)
        self.name = f"{database.name}-full"

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        held = self.folder.records()
        require(held, f"{self.folder.path} holds no record. Put your copy of {self.database.title} there.")
        self.folder.fetch([])
        declared = {record: split for split, records in self.database.splits.items() for record in records}
        split_of = {**self._authors_splits(), **declared}
        splits: dict[str, list[str]] = {"train": [], "validation": [], "test": []}
        for record in held:
            by_name = {0: "test", 1: "validation"}.get(zlib.crc32(record.encode()) % 10, "train")
            splits[split_of.get(record, by_name)].append(record)
        log.info("%s holds %d records.", self.folder.path, len(held))
        return splits

    def is_as_benchmarked(self, record: str) -> bool:
        """Never, since a record outside the benchmark may be a copy of one inside it."""
        return False

    def _tracks(self, records: Sequence[str], leads: Leads, fs: float | None) -> Iterator[Track]:
        """A few damaged files among thousands are left out. More are taken for a mistake, such as in `leads`."""
        spare = len(records) // 100
        for group in self._groups(records):
            with suppress(EcgcsError):
                yield from self._read(group, leads, fs)
                continue
            for record in group:
                try:
                    yield from self._read([record], leads, fs)
                except EcgcsError as error:
                    if (spare := spare - 1) < 0:
                        raise
                    warn(f"Record {record} is left out. {error}")
