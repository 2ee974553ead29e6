"""Opening what `--data` names, and the bundled sample."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require, unknown
from ..core.user_code import absolute, load_object
from ..recordings.readers import resolve
from ..recordings.recording import ReadOptions
from .artefacts import ArtefactSource
from .cache import Cache
from .databases import DATABASES, FETAL_SHARES, FULL, STRESS_DATABASES, WIDE_SHARES
from .joined import JoinedSource
from .own import Database, OwnSource
from .profile import STRESS, WIDE
from .public import DatabaseSource, FullSource, signal_cache
from .source import Leads, Source
from .track import Track

NAMES = ("sample", "wide", "wide-fetal", "stress", "artefacts", *DATABASES, *FULL)
_OBJECT = "<Database {}>"  # stands for a declaration that was passed as an object, and so cannot be opened by name


def open_source(data: str | Database, data_dir: Path, options: ReadOptions) -> tuple[Source, str]:
    """The source, and a name for it that means the same in any working directory."""
    if isinstance(data, Database):
        return _declared(data, Path(), data_dir, options), _OBJECT.format(data.name)
    if data in NAMES:
        return _built_in(data, data_dir, options, signal_cache()), data
    path, file = resolve(Path(data).expanduser()), absolute(data).rpartition(":")[0]
    if path.exists():
        name = path.resolve().name if path.is_dir() else path.stem
        return OwnSource(Database(name, path), options), str(path.resolve())
    if file.endswith(".py"):
        database = load_object(data)
        require(isinstance(database, Database), f"{data} is no Database. Make it one of ecgcs.datamodules.Database.")
        return _declared(database, Path(file).parent, data_dir, options), absolute(data)
    if data.startswith(_OBJECT.partition("{")[0]):
        raise EcgcsError(f"The data was {data}, a Python object. Pass it again, or name it with --data FILE.py:NAME.")
    raise unknown("data set or path", data, [*NAMES, "a file, a folder, or FILE.py:NAME"])


def _built_in(name: str, data_dir: Path, options: ReadOptions, cache: Cache) -> Source:
    def each(names: Iterable[str]) -> list[Source]:
        return [_built_in(name, data_dir, options, cache) for name in names]

    match name:
        case "sample":
            return SampleSource()
        case "wide":
            return JoinedSource(name, each(WIDE_SHARES), WIDE)
        case "wide-fetal":
            return JoinedSource(name, each(WIDE_SHARES | FETAL_SHARES), WIDE)
        case "stress":
            return JoinedSource(name, each([*STRESS_DATABASES, "artefacts"]), STRESS)
        case "artefacts":
            return ArtefactSource(JoinedSource("wide", each(WIDE_SHARES), WIDE))
    if name in FULL:
        return FullSource(FULL[name], data_dir, options, cache)
    return DatabaseSource(DATABASES[name], data_dir, options, cache)


def _declared(database: Database, beside: Path, data_dir: Path, options: ReadOptions) -> OwnSource:
    require(
        database.name and database.name not in NAMES, f"'{database.name}' cannot name your Database. Choose another."
    )
    places = dict.fromkeys((base / Path(database.folder).expanduser()).absolute() for base in (beside, data_dir))
    if folder := next(filter(Path.is_dir, places), None):
        return OwnSource(replace(database, folder=folder), options)
    raise EcgcsError(
        f"There is no folder {' or '.join(map(str, places))}. Put the recordings of {database.name} there."
    )


class SampleSource(Source):
    """Minutes 19:35 to 24:35 of MIT-BIH record 208, which sleepecg ships."""

    def __init__(self) -> None:
        self.name, self.splits, self.split_by_time = "sample", {"test": ["208"]}, True

    def has(self, record: str) -> bool:
        return record == "208"

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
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
