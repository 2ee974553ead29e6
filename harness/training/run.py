"""`train`: fit every model of a grid into a run folder."""

import copy
import shlex
import shutil
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ...core.checkpoints.format import Checkpoint, digest
from ...core.checkpoints.restoring import misfit, with_outputs
from ...core.errors import EcgcsError, UnsupportedError, require, warn
from ...core.files import exclusive, overwriting
from ...core.outputs import accepts_edits, refuse_outdated
from ...core.progress import log
from ...core.sensing import Spec
from ...core.user_files import attributes_of, changes, watching
from ...datamodules.datamodule import ECGDataModule
from ...device.channel import Channel
from ..executor import Executor, Failure
from ..grid import Grid, describe
from ..registry import Entry, as_primitives
from ..store import ModelStore, needed_checkpoint, restore, run_name, train_command
from .channel import CLEAN, channel_settings
from .devices import check_devices
from .fit import Fitting, fit, running_lightning, validate
from .run_folder import datamodule_for, prepare_folder
from .tensorboard import draw_level_lines, log_folder
from .trainer_options import as_flags, check_trainer_options, is_main_process, settle_rank, shaping

__all__ = ["Training", "TrainingOutcome", "datamodule_for", "train"]

DEFAULT_RATES = (0.1,)


@dataclass
class TrainingOutcome:
    """`trained` holds finished models, earlier ones of the same grid included. The others map a cell to the reason."""

    trained: list[Checkpoint] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)


@contextmanager
def watching_training(entry: Entry, options: Mapping[str, Any]) -> Iterator[Mapping[str, str]]:
    """Yield the digests of the user's files that a method and its loss use inside. They grow as it runs."""
    loss = (entry.defaults | dict(options)).get("loss")
    with (
        watching(loss if callable(loss) or isinstance(loss, str) else None) as of_loss,
        watching(entry.cls) as of_method,
    ):
        yield ChainMap(attributes_of(entry.cls), of_loss.digests, of_method.digests)


def stored_work(out: Path, cells: Iterable[tuple[Entry, Spec]]) -> list[Path]:
    """The models of these cells, and their resume files."""
    names = [run_name(entry.name, spec) for entry, spec in cells]
    resumes = [path for path in out.glob("unfinished/*.resume") if path.name.rsplit(".", 2)[0] in names]
    return [*(out / "models" / f"{name}.ckpt" for name in names), *resumes]


def train(
    grid: Grid,
    data: ECGDataModule,
    out: str | Path,
    trainer: Mapping[str, Any] | None = None,
    start_from: str | Path | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    weights: str | None = None,
    channel: Channel | None = None,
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
        channel: Noise and rounding that the networks are trained and validated through.
    """
    require(weights is None or start_from == "shipped", "--weights says where --from shipped starts. Pass both.")
    starts = None if start_from is None else ModelStore(start_from)
    if start_from == "shipped":
        starts = ModelStore(None, weights or data.default_weights)
    how = Training(Path(out), dict(trainer or {}), starts, overwrite, executor or Executor(), channel=channel or CLEAN)
    return how.run(grid, data)


@dataclass(frozen=True)
class Training:
    """How the models of a grid are trained. The fields are those of `train`, and `quick` marks the models as such."""

    out: Path
    trainer: dict[str, Any]
    starts: ModelStore | None
    overwrite: bool
    executor: Executor
    quick: bool = False
    channel: Channel = CLEAN

    def run(self, grid: Grid, data: ECGDataModule) -> TrainingOutcome:
        require(grid.methods, "No method is named. Pass --method; `ecgcs list` shows them.")
        check_trainer_options(self.trainer)
        check_devices(self.trainer, self.executor)
        with running_lightning():
            settle_rank({} if self.executor.scheduler else self.trainer)
        outcome = TrainingOutcome()
        cells = _usable_cells(grid, outcome)
        require(cells, "Nothing to train. " + " ".join(f"{cell}: {why}" for cell, why in outcome.skipped.items()))
        signals = data.fingerprint()
        old, work = stored_work(self.out, cells), digest([run_name(entry.name, spec) for entry, spec in cells])
        with ExitStack() as stack:
            if is_main_process():
                stack.enter_context(exclusive(self.out))
                if self.overwrite:  # before anything is set aside
                    prepare_folder(self.out, data, old)
                stack.enter_context(overwriting(self.out, self.overwrite, old, work))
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
            if jobs and is_main_process():
                draw_level_lines(self.out, outcome.trained)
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
            trainer, channel = (self.trainer, self.channel) if by_steps else ({}, CLEAN)
            if channel != self.channel:
                log.info("%s takes no gradient steps, so it is fitted without the channel.", entry.name)
            settings = as_primitives(entry.defaults | options)
            if entry.is_built_in and settings.get("loss", "") is None:
                del settings["loss"]  # the keys in folders of earlier releases were made without this option
            rest = signals, start and start.state, *filter(None, [channel_settings(channel)])
            # Taking a key is slow on large data, so those of earlier releases are taken only where something is stored.
            forms = shaping(trainer)[
                : None if any(path.exists() for path in stored_work(self.out, [(entry, spec)])) else 1
            ]
            keys = [digest(entry.name, asdict(spec), settings, form, *rest) for form in forms]
            key = next((key for key in keys if _resume_path(self.out, entry, spec, key).is_file()), keys[0])
            if done := self._finished(entry, spec, keys):
                log.info("%s: already trained.", describe(entry.name, spec))
                outcome.trained.append(done)
            elif by_steps or is_main_process():
                job = _Job(entry, {}, options, trainer, start, self.out.resolve(), self.quick, channel)
                group = (entry.name, spec.seed if entry.cls.serves_any_matrix else spec)
                jobs.setdefault(group, job).keys[spec] = key
        return list(jobs.values())

    def _finished(self, entry: Entry, spec: Spec, keys: list[str]) -> Checkpoint | None:
        """With `overwrite`, a model is there only if this very command trained it before an interruption."""
        if not (path := _model_path(self.out, entry, spec)).exists():
            return None
        checkpoint, remedy = Checkpoint.load(path), "Pass --overwrite to train it again, or choose another --out."
        made, problem = checkpoint.provenance, _outdated(entry, checkpoint)
        if self.overwrite and (problem or made.key not in keys):
            return None
        if problem:
            refuse_outdated(f"{path} is out of date: {problem}", remedy)
        require(made.key in keys, f"{path} was trained with other settings or data. {remedy}")
        if not made.version:
            warn(
                f"{path} is from an earlier release, and does not say which code trained it. If yours changed: {remedy}"
            )
        if made.divergence:
            warn(f"{path}: {made.divergence}")
        return checkpoint


@dataclass(frozen=True)
class _Job:
    """One training. A method that serves any matrix is trained once for several specs, which `keys` lists."""

    entry: Entry
    keys: dict[Spec, str]
    options: dict[str, Any]
    trainer: dict[str, Any]
    start: Checkpoint | None
    out: Path
    quick: bool
    channel: Channel

    def __call__(self, data: ECGDataModule) -> list[Checkpoint]:
        with watching_training(self.entry, self.options) as files:
            return self._train(data, files)

    def _train(self, data: ECGDataModule, files: Mapping[str, str]) -> list[Checkpoint]:
        entry, first = self.entry, next(iter(self.keys))
        with running_lightning():
            settle_rank(self.trainer)  # this may be a worker's process
        resume_path = self._resumable(first)
        if not resume_path.is_file() and is_main_process():
            for spec in self.keys:  # curves of an attempt that saved nothing would overlay the new ones
                shutil.rmtree(log_folder(self.out, entry.name, spec), ignore_errors=True)
        trained = restore(entry, first, self.start, self.options)
        folder = log_folder(self.out, entry.name, first)
        how = Fitting(describe(entry.name, first), self.trainer, folder, resume_path, files, self.channel)
        windows = fit(trained, data, how)
        if not is_main_process():
            return []
        checkpoints, quick = [], self.quick and trained.takes_gradient_steps()
        for spec, key in self.keys.items():
            method = trained if spec == first else entry.build(spec, self.options).eval()
            if spec != first:
                method.adopt(trained)
                method.settled_options = trained.settled_options | method.settled_options
            folder = log_folder(self.out, entry.name, spec)
            # More than three columns would push the scores off HParams' screen.
            chosen = " ".join(f"{option}={value}" for option, value in self.options.items()) or "defaults"
            row = {"method": entry.name, "rate": spec.rate, "options": chosen}
            scores = validate(entry.name, method, data, folder, windows if spec == first else 0, self.channel, row)
            made: dict[str, Any] = {"key": key, "command": self._command(spec, data), "quick": quick}
            made["files"] = dict(files) | method.provenance.files
            method.provenance = replace(method.provenance, validation=scores, **made)
            checkpoints.append(with_outputs(type(method), Checkpoint.of(entry.name, method)))
            checkpoints[-1].save(_model_path(self.out, entry, spec))
            log.info("%s: validation SNR %.2f dB, as a mean over windows.", describe(entry.name, spec), scores["snr"])
        resume_path.unlink(missing_ok=True)
        return checkpoints

    def _resumable(self, spec: Spec) -> Path:
        """A file there that the user's earlier code wrote is removed."""
        path = _resume_path(self.out, self.entry, spec, self.keys[spec])
        if path.is_file() and (problem := _outdated(self.entry, Checkpoint.load(path))) and not accepts_edits():
            log.info("%s: starting again, since %s.", describe(self.entry.name, spec), problem)
            path.unlink(missing_ok=True)
        return path

    def _command(self, spec: Spec, data: ECGDataModule) -> str:
        words = [*data.flags()[2:], *as_flags(self.trainer)]  # `train_command` has the first two, for --data
        for key, value in channel_settings(self.channel).items():
            words += [f"--{key.replace('_', '-')}", str(value)]
        command = f"{train_command(self.entry, spec, data.data, self.options)} {shlex.join(words)}".strip()
        if self.start is None:
            return command
        if not self.start.provenance.command:  # a plain Trainer made it
            return f"{command} --from CHECKPOINT"
        earlier = f"runs/stage{self.start.provenance.command.count('&&') + 1}"
        return f"{self.start.provenance.command} --out {earlier} && {command} --from {earlier}"


def _model_path(out: Path, entry: Entry, spec: Spec) -> Path:
    return out / "models" / f"{run_name(entry.name, spec)}.ckpt"


def _resume_path(out: Path, entry: Entry, spec: Spec, key: str) -> Path:
    return out / "unfinished" / f"{run_name(entry.name, spec)}.{key[:8]}.resume"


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


def _outdated(entry: Entry, checkpoint: Checkpoint) -> str:
    """Why a training cannot be reused, as a clause: a user's file has changed, or the outputs have."""
    try:
        return changes(checkpoint.provenance.files, entry.cls) or misfit(entry.cls, checkpoint)
    except EcgcsError:
        return "its weights no longer fit the code"
