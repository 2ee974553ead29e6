"""`train`: fit every model of a grid into a run folder."""

import copy
import shlex
import shutil
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ...core.callbacks import training_code
from ...core.checkpoints.format import Checkpoint, digest, load_tensors
from ...core.code_digests import accepts_edits, edited, package_digests, require_unedited
from ...core.errors import EcgcsError, UnsupportedError, require, warn
from ...core.files import exclusive
from ...core.progress import log
from ...core.sensing import Spec
from ...datamodules.datamodule import ECGDataModule
from ..executor import Executor, Failure
from ..grid import Grid, describe
from ..registry import Entry, as_primitives
from ..store import ModelStore, needed_checkpoint, restore, run_name, train_command
from .fit import Fitting, fit, running_lightning, validate
from .run_folder import datamodule_for, prepare_folder
from .tensorboard import log_folder
from .trainer_options import as_flags, check_trainer_options, described, is_main_process, settle_rank

__all__ = ["Training", "TrainingOutcome", "code_of", "datamodule_for", "train"]

DEFAULT_RATES = (0.1,)
_SHAPING_FOLDERS = ("core", "recordings", "datamodules", "models", "pnp", "solvers", "harness/training")


@dataclass
class TrainingOutcome:
    """`trained` holds finished models, earlier ones of the same grid included. The others map a cell to the reason."""

    trained: list[Checkpoint] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)


def code_of(entry: Entry, options: Mapping[str, Any]) -> dict[str, str]:
    """By file or folder, digests of all the code that shapes a method's weights."""
    return training_code(entry.cls, (entry.defaults | dict(options)).get("loss")) | package_digests(_SHAPING_FOLDERS)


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
        grid: The models. The default sensing rate is 0.1.
        data: The signals.
        out: The run folder.
        trainer: Arguments of Lightning's Trainer, `callbacks` and `logger` among them.
        start_from: 'shipped' or a run folder, whose weights the networks start from.
        overwrite: Train again what the folder holds. Without it, a model of other settings, data or code is an error.
        executor: Where the trainings run.
        weights: Which shipped weights `start_from` means. By default those that score `data`.
    """
    require(weights is None or start_from == "shipped", "--weights says where --from shipped starts. Pass both.")
    starts = None if start_from is None else ModelStore(start_from)
    if start_from == "shipped":
        starts = ModelStore(None, weights or data.default_weights)
    return Training(Path(out), dict(trainer or {}), starts, overwrite, executor or Executor()).run(grid, data)


@dataclass(frozen=True)
class Training:
    """How the models of a grid are trained. The fields are those of `train`, and `quick` marks the models as such."""

    out: Path
    trainer: dict[str, Any]
    starts: ModelStore | None
    overwrite: bool
    executor: Executor
    quick: bool = False

    def run(self, grid: Grid, data: ECGDataModule) -> TrainingOutcome:
        require(grid.methods, "No method is named. Pass --method; `ecgcs list` shows them.")
        check_trainer_options(self.trainer)
        with running_lightning():
            settle_rank({} if self.executor.scheduler else self.trainer)
        outcome = TrainingOutcome()
        cells = _usable_cells(grid, outcome)
        require(cells, "Nothing to train. " + " ".join(f"{cell}: {why}" for cell, why in outcome.skipped.items()))
        signals = data.fingerprint()
        with exclusive(self.out) if is_main_process() else nullcontext():
            jobs = self._jobs(grid, cells, signals, outcome)
            if is_main_process():
                prepare_folder(self.out, data)
            if len(jobs) > 1:  # a callback keeps state, such as its best score, that is one model's alone
                jobs = [replace(job, trainer=copy.deepcopy(job.trainer)) for job in jobs]
            for index, result in self.executor.run(jobs, data):
                if isinstance(result, Failure):
                    outcome.failed |= {
                        describe(jobs[index].entry.name, spec): result.reason for spec in jobs[index].keys
                    }
                else:
                    outcome.trained += result
        return outcome

    def _jobs(
        self, grid: Grid, cells: list[tuple[Entry, Spec]], signals: object, outcome: TrainingOutcome
    ) -> list["_Job"]:
        """What is left to train. Finished models go into `outcome`."""
        jobs: dict[object, _Job] = {}
        for entry, spec in cells:
            options, by_steps = grid.options_of(entry), entry.cls.takes_gradient_steps()
            start = needed_checkpoint(entry, spec, self.starts) if self.starts and by_steps else None
            if self.starts and not by_steps:
                log.info("%s takes no gradient steps, so it is fitted anew.", entry.name)
            trainer, code = self.trainer if by_steps else {}, code_of(entry, options)
            settings = as_primitives(entry.defaults | options)
            if entry.is_built_in and settings.get("loss", "") is None:
                del settings["loss"]  # the keys in folders of earlier releases were made without this option
            shaping = described(trainer, shaping_only=True)
            key = digest(entry.name, asdict(spec), settings, shaping, signals, start and start.state)
            if not self.overwrite and (done := _finished(_model_path(self.out, entry, spec), key, code)):
                log.info("%s: already trained.", describe(entry.name, spec))
                outcome.trained.append(done)
            elif by_steps or is_main_process():
                job = _Job(entry, {}, options, trainer, start, self.out.resolve(), code, self.quick)
                group = (entry.name, spec.seed if entry.cls.serves_any_matrix else spec)
                jobs.setdefault(group, job).keys[spec] = key
        return list(jobs.values())


@dataclass(frozen=True)
class _Job:
    """One training. A method that serves any matrix is trained once for several specs, which `keys` lists."""

    entry: Entry
    keys: dict[Spec, str]
    options: dict[str, Any]
    trainer: dict[str, Any]
    start: Checkpoint | None
    out: Path
    code: dict[str, str]
    quick: bool

    def __call__(self, data: ECGDataModule) -> list[Checkpoint]:
        entry, first = self.entry, next(iter(self.keys))
        with running_lightning():
            settle_rank(self.trainer)  # this may be a worker's process
        resume_path = self._resume_path(first)
        if not resume_path.is_file() and is_main_process():
            for spec in self.keys:  # curves of an attempt that saved nothing would overlay the new ones
                shutil.rmtree(log_folder(self.out, entry.name, spec), ignore_errors=True)
        trained = restore(entry, first, self.start, self.options)
        how = Fitting(describe(entry.name, first), self.trainer, log_folder(self.out, entry.name, first), resume_path)
        steps = fit(trained, data, how)
        if not is_main_process():
            return []
        checkpoints = []
        for spec, key in self.keys.items():
            method = trained if spec == first else entry.build(spec, self.options).eval()
            if spec != first:
                method.adopt(trained)
                method.settled_options = trained.settled_options | method.settled_options
            folder = log_folder(self.out, entry.name, spec)
            scores = validate(entry.name, method, data, folder, steps if spec == first else 0)
            made = {"key": key, "code": self.code, "command": self._command(spec, data), "quick": self.quick}
            method.provenance = replace(method.provenance, validation=scores, **made)  # type: ignore[arg-type]
            checkpoints.append(Checkpoint.of(entry.name, method))
            checkpoints[-1].save(_model_path(self.out, entry, spec))
            log.info("%s: validation SNR %.2f dB, as a mean over windows.", describe(entry.name, spec), scores["snr"])
        resume_path.unlink(missing_ok=True)
        return checkpoints

    def _resume_path(self, spec: Spec) -> Path:
        """A file there that the user's earlier code wrote is removed."""
        path = self.out / "unfinished" / f"{run_name(self.entry.name, spec)}.{self.keys[spec][:8]}.resume"
        then = load_tensors(path).get("ecgcs", {}).get("provenance", {}).get("code") if path.is_file() else None
        now = {name: value for name, value in self.code.items() if name not in package_digests(_SHAPING_FOLDERS)}
        if then and (files := edited(then, now)) and not accepts_edits():
            log.info("%s: starting again, since %s changed.", describe(self.entry.name, spec), ", ".join(files))
            path.unlink(missing_ok=True)
        return path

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


def _model_path(out: Path, entry: Entry, spec: Spec) -> Path:
    return out / "models" / f"{run_name(entry.name, spec)}.ckpt"


def _usable_cells(grid: Grid, outcome: TrainingOutcome) -> list[tuple[Entry, Spec]]:
    cells = []
    for entry in grid.entries():
        if not entry.cls.needs_training:
            outcome.skipped[entry.name] = f"It needs no training; pass --method {entry.argument} to evaluate."
            continue
        for spec in grid.specs(entry, DEFAULT_RATES):
            try:
                entry.build(spec, grid.options_of(entry))
                cells.append((entry, spec.as_trained()))  # a ternary matrix is made from the learned one
            except UnsupportedError as reason:
                outcome.skipped[describe(entry.name, spec)] = str(reason)
    return list(dict.fromkeys(cells))


def _finished(path: Path, key: str, code: Mapping[str, str]) -> Checkpoint | None:
    if not path.exists():
        return None
    checkpoint, remedy = Checkpoint.load(path), "Pass --overwrite to train it again, or choose another --out."
    made = checkpoint.provenance
    if made.code:
        require_unedited(edited(made.code, code), f"{path} was trained", remedy)
    if made.key != key:
        raise EcgcsError(f"{path} was trained with other settings or data. {remedy}")
    if not made.code:
        warn(f"{path} is from an earlier release, and does not say which code trained it. If yours changed: {remedy}")
    return checkpoint
