"""Opening what `--data` names, and the bundled sample."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require, unknown
from ..core.progress import log
from ..core.user_code import absolute, load_object
from ..recordings.readers import resolve
from ..recordings.recording import ReadOptions
from .artefacts import ArtefactSource
from .cache import Cache
from .databases import DATABASES, FETAL_SHARES, FULL, STRESS_DATABASES, WIDE_SHARES
from .holdout import HOLDOUT
from .joined import JoinedSource
from .own import Database, FormerDatabase, OwnSource
from .profile import STRESS, WIDE
from .public import DatabaseSource, FullSource, signal_cache
from .source import Leads, Source
from .track import Track

NAMES = ("sample", "wide", "wide-fetal", "holdout", "stress", "artefacts", *DATABASES, *FULL)
_OBJECT = "<Database {}>"  # stands for a declaration that was passed as an object, and so cannot be opened by name


def open_source(data: str | Database, data_dir: Path, options: ReadOptions) -> tuple[Source, str]:
    """The source, and a name for it that means the same in any working directory."""
    if isinstance(data, Database):
        return _declared(data, Path(), data_dir, options), _OBJECT.format(data.name)
    if data in NAMES:
        return _built_in(data, data_dir, options, signal_cache()), data
    path, file = resolve(Path(data).expanduser()), absolute(data).rpartition(":")[0]
    for place in dict.fromkeys([path.resolve(), path.absolute()]) if path.is_dir() else ():  # either name of a link
        if public := _public(place, options):
            return public, str(place)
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
        case "holdout":
            source = JoinedSource(name, each(HOLDOUT), WIDE)
            records = [f"{part}/{record}" for part in HOLDOUT for record in HOLDOUT[part]]
            source.splits = {"train": [], "validation": [], "test": records}
            return source
        case "stress":
            return JoinedSource(name, each([*STRESS_DATABASES, "artefacts"]), STRESS)
        case "artefacts":
            return ArtefactSource(JoinedSource("wide", each(WIDE_SHARES), WIDE))
    if name in FULL:
        return FullSource(FULL[name], data_dir, options, cache)
    return DatabaseSource(DATABASES[name], data_dir, options, cache)


def _public(path: Path, options: ReadOptions) -> Source | None:
    """The public database that a folder is named after, if it has the records. Otherwise the folder is the user's.

    So is that of a database which our benchmarks only test on, since the user may well want to train on it.
    """
    for database in (database for database in DATABASES.values() if database.is_named_by(path)):
        if "train" not in database.splits:
            flags = f"--data {database.name} --data-dir {path}"
            log.info(
                "%s is read as a folder of your own. For our test set of %s, pass %s.", path, database.title, flags
            )
            continue
        source = (FullSource if database.pattern else DatabaseSource)(database, path, options, signal_cache())
        folder, listed = source.folder, [record for records in database.splits.values() for record in records]
        if all(map(folder.find, database.tables)) and (
            folder.records() if database.pattern else all(map(folder.has, listed))
        ):
            log.info("%s is %s, so it is read and split as --data %s.", path, database.title, source.name)
            return source
        log.info("%s lacks files of %s, so it is split as a folder of your own.", path, database.title)
    return None


def former_database(location: str, data_dir: Path) -> FormerDatabase | None:
    """The folder or declaration at `location`, to be split as run.json's version 1 meant. None for other data."""
    if location in NAMES:
        return None
    if (path := Path(location)).is_dir():
        return FormerDatabase(path.name, path)
    if (file := location.rpartition(":")[0]).endswith(".py") and isinstance(
        database := load_object(location), Database
    ):
        return FormerDatabase(**vars(_placed(database, Path(file).parent, data_dir)))
    return None


def _declared(database: Database, beside: Path, data_dir: Path, options: ReadOptions) -> OwnSource:
    is_free = database.name and (database.name not in NAMES or isinstance(database, FormerDatabase))
    require(is_free, f"'{database.name}' cannot name your Database. Choose another.")
    return OwnSource(_placed(database, beside, data_dir), options)


def _placed(database: Database, beside: Path, data_dir: Path) -> Database:
    places = dict.fromkeys((base / Path(database.folder).expanduser()).absolute() for base in (beside, data_dir))
    if folder := next(filter(Path.is_dir, places), None):
        return replace(database, folder=folder)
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
