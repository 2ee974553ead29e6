"""`run.json`: which data a run folder was trained on, so that `evaluate --run` needs no more flags."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import require_version
from ...core.errors import EcgcsError
from ...core.files import remove_scratch, write_atomically
from ...datamodules.datamodule import ECGDataModule
from ...recordings.recording import ReadOptions

RUN_VERSION = 1


def prepare_folder(out: Path, data: ECGDataModule) -> None:
    for folder in (out, out / "models", out / "unfinished"):
        remove_scratch(folder)
    settings = {name: getattr(data, name) for name in ("leads", "train_records", "val_records", "records", "resample")}
    settings |= {"data": data.location, "options": asdict(data.options)}
    write_atomically(out / "run.json", json.dumps({"version": RUN_VERSION, "data": settings}, indent=2) + "\n")


def datamodule_for(run: str | Path | None, data: str | None = None, **arguments: Any) -> ECGDataModule:
    """The data to score `run` on. What `arguments` leave open is as the run was trained, if it is the same data.

    A user's recordings that the run was not trained on are scored whole, unless they declare their splits.
    """
    stored = _data_settings(Path(run)) if run else {}
    given = {name: value for name, value in arguments.items() if value is not None}
    module = ECGDataModule(data or stored.get("data", "sample"), **given)
    if stored.get("data") != module.location:
        whole = not (module.source.declares_splits or module.split or module.records)
        return module.changed(split="all") if whole else module
    reading = {name: value for name, value in asdict(module.options).items() if value is not None}
    if module.split:
        stored["records"] = None
    given["options"] = ReadOptions(**stored["options"] | reading)
    return ECGDataModule(**stored | given)


def _data_settings(run: Path) -> dict[str, Any]:
    path = run / "run.json"
    if not path.is_file():
        return {}
    try:
        stored = json.loads(path.read_text())
        require_version(path, stored["version"], RUN_VERSION)
        return dict(stored["data"])
    except (ValueError, KeyError, TypeError) as error:
        raise EcgcsError(f"{path} is damaged. Delete it, and name the data with --data.") from error
