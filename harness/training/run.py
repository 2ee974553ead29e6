"""`train`: fit every model of a grid into a run folder."""

import copy
import json
import shlex
import shutil
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import Checkpoint, digest, require_version
from ...core.errors import EcgcsError, UnsupportedError, require
from ...core.files import exclusive, remove_scratch, write_atomically
from ...core.progress import log
from ...core.sensing import Spec
from ...datamodules.datamodule import ECGDataModule
from ...recordings.readers import resolve
from ...recordings.recording import ReadOptions
from ..executor import Executor, Failure
from ..grid import Grid, describe
from ..registry import Entry
from ..store import ModelStore, needed_checkpoint, restore, run_name, train_command
from .fit import fit, quiet_lightning, validate
from .trainer_options import as_flags, check_trainer_options, described, is_main_process, settle_rank

DEFAULT_RATES = (0.1,)
RUN_VERSION = 1


@dataclass
class TrainingOutcome:
    """`trained` holds finished models, earlier ones of the same grid included. The others map a cell to the reason."""

    trained: list[Checkpoint] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Job:
    """One training. A method that serves any matrix is trained once for several specs, which `keys` lists."""

    entry: Entry
    keys: dict[Spec, str]
    options: dict[str, Any]
    trainer: dict[str, Any]
    start: Checkpoint | None
    out: Path

    def __call__(self, data: ECGDataModule) -> list[Checkpoint]:
        entry, first = self.entry, next(iter(self.keys))
        with quiet_lightning():
            settle_rank(self.trainer)  # this may be a worker's process
        resume_path = self.out / "unfinished" / f"{run_name(entry.name, first)}.{self.keys[first][:8]}.resume"
        if not resume_path.is_file() and is_main_process():
            for spec in self.keys:  # curves of an attempt that saved nothing would overlay the new ones
                shutil.rmtree(self._board(spec), ignore_errors=True)
        trained = restore(entry, first, self.start, self.options)
        fit(trained, data, describe(entry.name, first), self._board(first), resume_path, self.trainer)
        if not is_main_process():
            return []
        checkpoints = []
        for spec, key in self.keys.items():
            method = trained if spec == first else entry.build(spec, self.options).eval()
            if spec != first:
                method.adopt(trained)
                method._used |= {key: trained._used[key] for key in ("epochs", "batch_size") if key in trained._used}
            scores = validate(entry.name, method, data, self._board(spec))
            method.provenance = replace(
                method.provenance, validation=scores, key=key, command=self._command(spec, data)
            )
            checkpoints.append(Checkpoint.of(entry.name, method))
            checkpoints[-1].save(_model_path(self.out, entry, spec))
            log.info("%s: validation SNR %.2f dB.", describe(entry.name, spec), scores["snr"])
        resume_path.unlink(missing_ok=True)
        return checkpoints

    def _board(self, spec: Spec) -> Path:
        return self.out.joinpath("tensorboard", *run_name(self.entry.name, spec).split("_", 1))

    def _command(self, spec: Spec, data: ECGDataModule) -> str:
        words = as_flags(self.trainer)
        lists = {"--train-records": data.train_records, "--val-records": data.val_records, "--lead": data.leads}
        words += [str(word) for flag, values in lists.items() if values for word in (flag, *values)]
        command = f"{train_command(self.entry, spec, data.data, self.options)} {shlex.join(words)}".strip()
        if self.start is None:
            return command
        if not self.start.provenance.command:  # a plain Trainer made it
            return f"{command} --from CHECKPOINT"
        earlier = f"runs/stage{self.start.provenance.command.count('&&') + 1}"
        return f"{self.start.provenance.command} --out {earlier} && {command} --from {earlier}"


def train(
    grid: Grid,
    data: ECGDataModule,
    out: str | Path,
    trainer: Mapping[str, Any] | None = None,
    start_from: str | Path | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    weights: str | None = None,
) -> TrainingOutcome:
    """Train what `out` does not hold yet, and resume what was interrupted.

    Args:
        grid: The models. The default rate is 0.1.
        data: The signals.
        out: The run folder.
        trainer: Arguments of Lightning's Trainer, `callbacks` and `logger` among them.
        start_from: 'shipped' or a run folder, whose weights the networks start from.
        overwrite: Replace models that were trained with other settings or data.
        executor: Where the trainings run.
        weights: Which shipped weights `start_from` means: `mitdb` or `wide`. By default those that score `data`.
    """
    require(grid.methods, "No method is named. Pass --method; `ecgcs list` shows them.")
    out, outcome, trainer = Path(out), TrainingOutcome(), dict(trainer or {})
    check_trainer_options(trainer)
    require(weights is None or start_from == "shipped", "--weights says where --from shipped starts. Pass both.")
    with quiet_lightning():
        settle_rank({} if executor and executor.scheduler else trainer)
    starts = None if start_from is None else ModelStore(start_from)
    if start_from == "shipped":
        starts = ModelStore(None, weights or data.default_weights)
    cells = _usable_cells(grid, outcome)
    require(cells, "Nothing to train. " + " ".join(f"{cell}: {reason}" for cell, reason in outcome.skipped.items()))
    content = data.fingerprint()
    with exclusive(out) if is_main_process() else nullcontext():
        jobs: dict[object, _Job] = {}
        for entry, spec in cells:
            options, by_steps = grid.options_of(entry), entry.cls.takes_gradient_steps()
            start = needed_checkpoint(entry, spec, starts) if starts and by_steps else None
            if starts and not by_steps:
                log.info("%s takes no gradient steps, so it is fitted anew.", entry.name)
            settings = trainer if by_steps else {}
            shaping = described(settings, shaping_only=True)
            key = digest(entry.name, asdict(spec), entry.defaults | options, shaping, content, start and start.state)
            if done := _finished(_model_path(out, entry, spec), key, overwrite):
                log.info("%s: already trained.", describe(entry.name, spec))
                outcome.trained.append(done)
            elif by_steps or is_main_process():
                group = (entry.name, spec.seed if entry.cls.serves_any_matrix else spec)
                jobs.setdefault(group, _Job(entry, {}, options, settings, start, out.resolve())).keys[spec] = key
        if is_main_process():
            _prepare_folder(out, data)
        queue = list(jobs.values())
        if len(queue) > 1:  # a callback keeps state, such as its best score, that is one model's alone
            queue = [replace(job, trainer=copy.deepcopy(job.trainer)) for job in queue]
        for index, result in (executor or Executor()).run(queue, data):
            if isinstance(result, Failure):
                outcome.failed |= {describe(queue[index].entry.name, spec): result.reason for spec in queue[index].keys}
            else:
                outcome.trained += result
    return outcome


def _model_path(out: Path, entry: Entry, spec: Spec) -> Path:
    return out / "models" / f"{run_name(entry.name, spec)}.ckpt"


def _usable_cells(grid: Grid, outcome: TrainingOutcome) -> list[tuple[Entry, Spec]]:
    cells = []
    for entry in grid.entries():
        if not entry.cls.needs_training:
            outcome.skipped[entry.name] = f"It needs no training; pass --method {entry.name} to evaluate."
            continue
        for spec in grid.specs(entry, DEFAULT_RATES):
            try:
                entry.build(spec, grid.options_of(entry))
                cells.append((entry, spec))
            except UnsupportedError as reason:
                outcome.skipped[describe(entry.name, spec)] = str(reason)
    return cells


def _finished(path: Path, key: str, overwrite: bool) -> Checkpoint | None:
    try:
        checkpoint = Checkpoint.load(path) if path.exists() else None
    except EcgcsError:
        if not overwrite:
            raise
        return None
    if checkpoint is None or checkpoint.provenance.key == key:
        return checkpoint
    require(overwrite, f"{path} was trained with other settings or data. Choose another --out, or pass --overwrite.")
    return None


def _prepare_folder(out: Path, data: ECGDataModule) -> None:
    for folder in (out, out / "models", out / "unfinished"):
        remove_scratch(folder)
    settings = {name: getattr(data, name) for name in ("leads", "train_records", "val_records", "records", "resample")}
    settings |= {"data": _data_name(data), "options": asdict(data.options)}
    write_atomically(out / "run.json", json.dumps({"version": RUN_VERSION, "data": settings}, indent=2) + "\n")


def datamodule_for(run: str | Path | None, data: str | None = None, **arguments: Any) -> ECGDataModule:
    """The data to score `run` on. What `arguments` leave open is as the run was trained, if it is the same data.

    A user's recordings that the run was not trained on are scored whole.
    """
    stored = _data_settings(Path(run)) if run else {}
    given = {name: value for name, value in arguments.items() if value is not None}
    module = ECGDataModule(data or stored.get("data", "sample"), **given)
    if stored.get("data") != _data_name(module):
        return module.changed(split="all") if module.is_own and not (module.split or module.records) else module
    reading = {name: value for name, value in asdict(module.options).items() if value is not None}
    if module.split:
        stored["records"] = None
    given["options"] = ReadOptions(**stored["options"] | reading)
    return ECGDataModule(**stored | given)


def _data_name(data: ECGDataModule) -> str:
    return str(resolve(Path(data.data).expanduser()).resolve()) if data.is_own else data.data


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
