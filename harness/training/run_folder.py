"""`run.json`: which data a run folder was trained on, so that `evaluate --run` needs no more flags."""

import json
import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import digest, require_version
from ...core.errors import EcgcsError, warn
from ...core.files import remove_scratch, write_atomically
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.download import default_data_dir
from ...datamodules.messages import some_of
from ...datamodules.own import Database, OwnSource
from ...datamodules.public_database import Splits
from ...datamodules.sources import former_database
from ...recordings.recording import ReadOptions

RUN_VERSION = 2


@dataclass(frozen=True)
class _Run:
    """The content of run.json.

    Attributes:
        data: As `ECGDataModule.settings`.
        signals: A digest of the training and validation signals. Version 1 has none.
        splits: The records of each split, where they only follow from the names and so would shift with a new file.
    """

    version: int
    data: dict[str, Any]
    signals: str | None = None
    splits: Splits | None = None


def prepare_folder(out: Path, data: ECGDataModule, replaced: Collection[Path] = ()) -> None:
    """Note the data in `out`, unless that would misstate the data of a model there.

    `replaced` holds the model files that are about to be overwritten. They do not count, nor do their resume files.
    """
    for folder in (out, out / "models", out / "unfinished"):
        remove_scratch(folder)
    # --split says what one evaluation scores. The path must hold in any working directory.
    settings = {key: value for key, value in data.settings.items() if key != "split"} | {"data": data.location}
    splits = None if data.source.declares_splits else data.source.splits
    run, going = _Run(RUN_VERSION, settings, digest(data.fingerprint()), splits), {path.stem for path in replaced}
    models = [path.stem for path in out.glob("models/*.ckpt")]
    models += [path.name.rsplit(".", 2)[0] for path in out.glob("unfinished/*.resume")]
    if (staying := sorted(set(models) - going)) and (earlier := _read(out)) and not _is_same(earlier, run, data):
        before = earlier.data["data"]
        other = "other data" if before != data.location else "other records, leads or settings of this data"
        raise EcgcsError(
            f"{out} holds {some_of(staying, 3)}, trained on {other} ({before}), and a run folder has one data set. "
            "Choose another --out, or delete those models."
        )
    write_atomically(out / "run.json", json.dumps(vars(run), indent=2) + "\n")


def _is_same(earlier: _Run, run: _Run, data: ECGDataModule) -> bool:
    if earlier.signals:
        return earlier.signals == run.signals and earlier.data.get("records") == run.data.get("records")
    if earlier.data != run.data:
        return False
    former = _formerly_split(earlier, _arguments(earlier.data) | {"data_dir": data.data_dir})
    return not former or former.source.splits == data.source.splits


def datamodule_for(run: str | Path | None, data: str | None = None, **arguments: Any) -> ECGDataModule:
    """The data to score `run` on. What `arguments` leave open is as the run was trained, if it is the same data.

    A user's recordings that the run was not trained on are scored whole, unless they declare their splits.
    """
    stored = _read(Path(run)) if run else None
    given = {name: value for name, value in arguments.items() if value is not None}
    # A folder is told by its path, since opening it may need the stored options.
    if not stored or (data and str(Path(data).expanduser().resolve()) != stored.data["data"]):
        module = ECGDataModule(data or "sample", **given)
        if not stored or module.location != stored.data["data"]:
            whole = not (module.source.declares_splits or module.split or module.records)
            return module.changed(split="all") if whole else module
    settings = stored.data | given.pop("options", ReadOptions()).given
    chosen = _arguments(settings | ({"records": None} if "split" in given else {})) | given
    if former := _formerly_split(stored, chosen):
        _warn_of_leaks(former)
        return former
    module = ECGDataModule(**chosen)
    if stored.splits and isinstance(module.source, OwnSource):
        module.source.keep(stored.splits)
    return module


def _arguments(settings: dict[str, Any]) -> dict[str, Any]:
    """`ECGDataModule`'s arguments for its `settings`."""
    options = ReadOptions(**{field.name: settings.get(field.name) for field in fields(ReadOptions)})
    same = {name: settings.get(name) for name in ("data", "train_records", "val_records", "records", "resample")}
    return same | {"leads": settings.get("lead"), "options": options}


def _formerly_split(run: _Run, arguments: dict[str, Any]) -> ECGDataModule | None:
    """For a run of version 1 on a user's folder, that folder as it was split then."""
    data_dir = Path(arguments.get("data_dir") or default_data_dir()).expanduser()
    if run.version > 1 or not (database := former_database(run.data["data"], data_dir)):
        return None
    module = ECGDataModule(database, **{name: value for name, value in arguments.items() if name != "data"})
    module.data = module.location = run.data["data"]
    return module


def _warn_of_leaks(former: ECGDataModule) -> None:
    """The checkpoints of such a run know neither the user's patients nor copies, so a table cannot mark them."""
    source = former.source
    assert isinstance(source, OwnSource)
    splits = source.splits
    training, testing = former.train_records or splits.get("train", []), former.records or splits["test"]
    with suppress(EcgcsError), warnings.catch_warnings(action="ignore"):  # its table of patients may be unusable
        source = OwnSource(Database(**vars(source.database)), source.options)
    families = source.families([*training, *testing])
    trained = {families[record] for record in training}
    if leaks := [record for record in testing if families[record] in trained]:
        warn(
            "An earlier release split this run's data, and it shares a patient or an ECG between training and the "
            f"test records {some_of(leaks)}. Their scores are too good. Train again into another --out."
        )


def _read(run: Path) -> _Run | None:
    path = run / "run.json"
    if not path.is_file():
        return None
    try:
        stored = json.loads(path.read_text())
        require_version(path, stored["version"], RUN_VERSION)
        settings = dict(stored["data"])
        if stored["version"] == 1:
            settings |= settings.pop("options") | {"lead": settings.pop("leads")}
        settings = {key: value for key, value in settings.items() if value is not None} | {"data": settings["data"]}
        return _Run(**stored | {"data": settings})
    except (ValueError, KeyError, TypeError) as error:
        raise EcgcsError(f"{path} is damaged. Delete it, and name the data with --data.") from error
