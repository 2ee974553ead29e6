"""Opening what `--data` names, and the sources that are no database: the bundled sample, a user's file or folder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import unknown
from ..recordings.readers import find_recordings, open_recording, resolve
from ..recordings.recording import ReadOptions
from .artefacts import ArtefactSource
from .databases import DATABASES, FETAL_SHARES, FULL, STRESS_DATABASES, WIDE_SHARES
from .joined import JoinedSource
from .profile import STRESS, WIDE
from .public import DatabaseSource, FullSource
from .source import Leads, Source, read_tracks
from .track import Track

NAMES = ("sample", "wide", "wide-fetal", "stress", "artefacts", *DATABASES, *FULL)


def open_source(data: str, data_dir: Path, options: ReadOptions) -> Source:
    def databases(names: Iterable[str]) -> list[Source]:
        return [DatabaseSource(DATABASES[name], data_dir, options) for name in names]

    if data == "sample":
        return SampleSource()
    if data in ("wide", "wide-fetal"):
        return JoinedSource(data, databases(WIDE_SHARES if data == "wide" else WIDE_SHARES | FETAL_SHARES), WIDE)
    if data == "artefacts":
        return ArtefactSource(JoinedSource("wide", databases(WIDE_SHARES), WIDE))
    if data == "stress":
        return JoinedSource(data, [*databases(STRESS_DATABASES), open_source("artefacts", data_dir, options)], STRESS)
    if data in DATABASES:
        return DatabaseSource(DATABASES[data], data_dir, options)
    if data in FULL:
        return FullSource(FULL[data], data_dir, options)
    if not resolve(Path(data).expanduser()).exists():
        raise unknown("data set or path", data, [*NAMES, "or a file or folder"])
    return PathSource(resolve(Path(data).expanduser()), options)


class SampleSource(Source):
    """Minutes 19:35 to 24:35 of MIT-BIH record 208, which sleepecg ships."""

    def __init__(self) -> None:
        self.name, self.splits, self.split_by_time = "sample", {"test": ["208"]}, True

    def has(self, record: str) -> bool:
        return record == "208"

    def load(self, records: Sequence[str], leads: Leads) -> Iterator[Track]:
        from sleepecg import get_toy_ecg

        for record in records:
            if not self.has(record):
                raise unknown("sample record", record, ["208"])
        for lead in leads or ():
            if str(lead).casefold() not in ("mlii", "0"):
                raise unknown("sample lead", str(lead), ["MLII"])
        ecg, fs = get_toy_ecg()
        track = Track("208", "MLII", "208", float(fs), ecg.astype(np.float32), ("mitdb/208/MLII",), 422_820 / fs, 11)
        return (replace(track, database=self.name) for _ in records)


class PathSource(Source):
    """A folder is split by recording, in order of name: the last 20% test, and the 10% before them validate."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name = path.resolve().name if path.is_dir() else path.stem
        self.paths = find_recordings(path, options) if path.is_dir() else {path.stem: path}
        self.options = options
        names = list(self.paths)
        first_test = len(names) - max(1, round(0.2 * len(names)))
        first_validation = first_test - (max(1, round(0.1 * len(names))) if len(names) > 2 else 0)
        splits = {"train": names[:first_validation], "validation": names[first_validation:first_test]}
        self.splits = {k: v for k, v in splits.items() if v} | {"test": names[first_test:]}
        self.split_by_time = "train" not in self.splits

    def has(self, record: str) -> bool:
        return record in self.paths

    def load(self, records: Sequence[str], leads: Leads) -> Iterator[Track]:
        for record in records:
            if not self.has(record):
                raise unknown("record", record, self.paths)
            path = self.paths[record]
            fetal = path.with_suffix(".fqrs").is_file()
            notes = path.with_suffix(".fqrs" if fetal else ".atr") if path.suffix == ".hea" else None
            yield from read_tracks(open_recording(path, self.options), record, self.name, leads, notes, fetal)
