"""`tune`: search a method's options with Optuna, by their `record_snr` on the validation data.

Trials are drawn in rounds of 4, 4, 8, 16 and so on, each from the results of all rounds before it. So the choice does
not depend on how many trials run at once or on which ends first, and a search that is resumed draws the same ones.
"""

import json
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...core.checkpoints.format import Checkpoint, digest, require_version
from ...core.errors import EcgcsError, device_problem, require, warn
from ...core.files import exclusive, overwriting, write_atomically
from ...core.outputs import refuse_outdated
from ...core.progress import log
from ...core.sensing import Spec
from ...core.user_code import describe_error
from ...core.user_files import changes
from ...datamodules.datamodule import ECGDataModule
from ..executor import Executor, Failure
from ..grid import Grid, describe
from ..quick_checks import ContractError, check_if_users
from ..registry import Entry, as_primitives
from ..store import ModelStore, needed_checkpoint, restore, size_flag
from .devices import require_one_device
from .fit import Fitting, fit, running_lightning, validate
from .run import watching_training
from .trainer_options import check_trainer_options, settle_rank, shaping

TRIALS, TRIAL_EPOCHS = 8, 5
_FIRST_ROUND, _VERSION = 4, 2


@dataclass(frozen=True)
class Trial:
    """`options` are those that the search set, and `used` what all options came to. A failed trial has no score."""

    number: int
    options: dict[str, Any]
    score: float | None = None
    error: str = ""
    used: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Tuning:
    """A finished search. `options` are the best trial's, together with those that were held fixed."""

    trials: list[Trial]
    best: Trial
    options: dict[str, Any]


def tune(
    grid: Grid,
    data: ECGDataModule,
    out: str | Path,
    trials: int = TRIALS,
    space: Mapping[str, Any] | None = None,
    trainer: Mapping[str, Any] | None = None,
    run: str | Path | None = None,
    weights: str | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
) -> Tuning:
    """Search one method's options, and write the best to `out`/best.yaml. The first trial is the method's default.

    Args:
        grid: The method, its sensing rate (by default 0.1) and the seed. Options that it sets are held fixed.
        data: The signals. Its test records are not used.
        out: The folder. A rerun into it does only the trials that are missing.
        trials: How many.
        space: For each option a list of values or a range (lowest, highest); by default the method's `search_space`.
        trainer: Arguments of Lightning's Trainer. Without a limit, a network trains for 5 epochs in each trial.
        run: A run folder whose weights every trial takes in place of training, to tune options of decoding alone.
        weights: A set of shipped weights, likewise.
        overwrite: Search again.
        executor: Where the trials run.
    """
    (entry, spec), out, trainer = grid.single(default_rate=0.1), Path(out), dict(trainer or {})
    require(trials > 0, f"--trials must be at least 1, not {trials}.")
    check_trainer_options(trainer)
    require_one_device(trainer, "A search")
    fixed = grid.options_of(entry)
    spec = spec.as_trained()  # a ternary matrix is rounded from the learned one
    entry.build(spec, fixed)
    space = space or {name: values for name, values in entry.cls.search_space.items() if name not in fixed}
    require(
        space or trials == 1,
        f"{entry.name} declares nothing to search. Pass --search OPTION=LOW..HIGH or OPTION=A,B,C.",
    )
    if not ({"max_epochs", "max_steps", "max_time"} & trainer.keys() or "epochs" in {**fixed, **space}):
        trainer["max_epochs"] = TRIAL_EPOCHS
    given = needed_checkpoint(entry, spec, ModelStore(run, weights)) if run or weights else None
    search = _Search(_Setting(entry, spec, fixed, trainer, given, out.resolve(), tuple(space)), space, data)
    with exclusive(out), overwriting(out, overwrite, [search.path], search.keys[0]):
        done = search.run(trials, overwrite, executor or Executor())
        scored = [trial for trial in done if trial.score is not None]
        require(scored, f"Every trial failed. The first: {done[0].error}")
        best = max(scored, key=lambda trial: trial.score or 0)
        config = _config(entry, spec, data, trains=entry.cls.needs_training and not given)
        config["options"] = {entry.name: as_primitives(fixed | best.options)}
        write_atomically(out / "best.yaml", yaml.safe_dump(config, sort_keys=False))
    return Tuning(done, best, fixed | best.options)


def _config(entry: Entry, spec: Spec, data: ECGDataModule, trains: bool) -> dict[str, Any]:
    """What a search was made with, as a config file of `train`, or else of `evaluate`."""
    flag, size = size_flag(spec)
    config = {"method": [entry.argument], "sensing": [spec.sensing], flag: [size]} | data.settings
    others = {"n": spec.n != Spec(1).n and spec.n, "seed": spec.seed, "ones": spec.ones}
    if not trains and "resample" in config:  # in `evaluate` it is a switch
        config["resample"] = True
    return config | {key: value for key, value in others.items() if value}


@dataclass(frozen=True)
class _Setting:
    """What all trials of a search share."""

    entry: Entry
    spec: Spec
    fixed: dict[str, Any]
    trainer: dict[str, Any]
    checkpoint: Checkpoint | None
    out: Path
    searched: tuple[str, ...]


@dataclass(frozen=True)
class _TrialJob:
    setting: _Setting
    number: int
    options: dict[str, Any]

    def __call__(self, data: ECGDataModule) -> tuple[Trial, dict[str, str]]:
        """The trial, and the digests of the user's files that it used."""
        with watching_training(self.setting.entry, self.setting.fixed | self.options) as files:
            return self._try(data), dict(files)

    def _try(self, data: ECGDataModule) -> Trial:
        """A failed check, or a fault of the machine such as full memory, is raised. Any other is the trial's result."""
        entry, spec, checkpoint = self.setting.entry, self.setting.spec, self.setting.checkpoint
        folder = self.setting.out / "tensorboard" / f"trial_{self.number}"
        shutil.rmtree(folder, ignore_errors=True)
        with running_lightning():
            settle_rank({})  # this may be a worker's process
        try:
            method, windows = restore(entry, spec, checkpoint, entry.checked(self.setting.fixed | self.options)), 0
            if method.needs_training and not checkpoint:
                windows = fit(method, data, Fitting(f"Trial {self.number}", self.setting.trainer, folder))
            elif not self.number:
                check_if_users(method)
            used = method.used_settings() | self.options
            row = {key: used.get(key, "default") for key in self.setting.searched}
            score = validate(entry.name, method, data, folder, windows, row=row)["record_snr"]
            require(math.isfinite(score), "Its score is not finite.")
            require(checkpoint or not method.provenance.divergence, method.provenance.divergence)
            return Trial(self.number, self.options, score, used=method.used_settings())
        except Exception as error:  # a user's method can raise anything
            causes = error, error.__cause__
            if any(
                isinstance(cause, ContractError | OSError | MemoryError) or device_problem(cause) for cause in causes
            ):
                raise
            reason = str(error) if isinstance(error, EcgcsError) else describe_error(error)
            return Trial(self.number, self.options, error=reason)


class _Search:
    def __init__(self, setting: _Setting, space: Mapping[str, Any], data: ECGDataModule) -> None:
        from .search_space import SearchSpace  # it imports Optuna

        entry, self.path = setting.entry, setting.out / "trials.json"
        self.setting, self.space, self.data = setting, SearchSpace(entry, space), data
        self.files: dict[str, str] = {}
        what = entry.name, asdict(setting.spec), as_primitives(entry.defaults | setting.fixed)
        searched = {name: (type(values).__name__, list(values)) for name, values in space.items()}
        rest = data.fingerprint(), setting.checkpoint and setting.checkpoint.state
        forms = shaping(setting.trainer)[: None if self.path.is_file() else 1]
        self.keys = [digest(*what, searched, form, *rest) for form in forms]

    def run(self, count: int, overwrite: bool, executor: Executor) -> list[Trial]:
        done = self._stored(overwrite)
        if done:
            log.info("%d of %d trials were finished already.", len(done.keys() & range(count)), count)
        else:
            shutil.rmtree(self.setting.out / "tensorboard", ignore_errors=True)
        first = 0
        while first < count:
            numbers = range(first, min(count, max(_FIRST_ROUND, 2 * first)))
            drawn = self._draw([done[number] for number in range(first)], numbers)
            jobs = [_TrialJob(self.setting, number, drawn[number]) for number in numbers if number not in done]
            for _, outcome in executor.run(jobs, self.data):
                if isinstance(outcome, Failure):
                    raise EcgcsError(f"The search stopped. {outcome.reason}")
                trial, files = outcome
                done[trial.number], self.files = trial, self.files | files
                self._store(done)
                result = f"failed. {trial.error}" if trial.score is None else f"{trial.score:.2f} dB."
                log.info("%s, trial %d: %s", describe(self.setting.entry.name, self.setting.spec), trial.number, result)
            first = numbers.stop
        return [done[number] for number in range(count)]

    def _draw(self, earlier: Sequence[Trial], numbers: range) -> dict[int, dict[str, Any]]:
        """The options of one round's trials. A failed trial counts as the worst so far, so that its like is avoided."""
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        seed = int(digest(self.setting.spec.seed, numbers.start)[:8], 16)
        sampler = optuna.samplers.TPESampler(n_startup_trials=_FIRST_ROUND, seed=seed, constant_liar=True)
        study, distributions = optuna.create_study(direction="maximize", sampler=sampler), self.space.distributions
        worst = min((trial.score for trial in earlier if trial.score is not None), default=0.0) - 1
        tried = [self.space.point(trial.used | trial.options) for trial in earlier]
        for trial, point in zip(earlier, tried, strict=True):
            known = {name: distributions[name] for name in point}
            value = worst if trial.score is None else trial.score
            study.add_trial(optuna.trial.create_trial(params=point, distributions=known, value=value))
        drawn: dict[int, dict[str, Any]] = {}
        for number in numbers:
            for _ in range(20 if number else 0):  # a small space soon repeats itself
                drawn[number] = self.space.options(study.ask(distributions).params)
                if self.space.point(drawn[number]) not in tried:
                    break
            tried.append(self.space.point(drawn.setdefault(number, {})))
        return drawn

    def _store(self, done: Mapping[int, Trial]) -> None:
        trials = [asdict(done[number]) for number in sorted(done)]
        content = {"version": _VERSION, "key": self.keys[0], "files": self.files, "trials": trials}
        write_atomically(self.path, json.dumps(content, indent=1) + "\n")

    def _stored(self, overwrite: bool) -> dict[int, Trial]:
        """With `overwrite`, trials are there only if this very command made them before an interruption."""
        if not self.path.is_file():
            return {}
        remedy = "Pass --overwrite to search again, or choose another --out."
        try:
            stored = json.loads(self.path.read_text())
            require_version(self.path, stored["version"], _VERSION)
            problem = changes(stored.get("files", {}), self.setting.entry.cls)
            if overwrite and (problem or stored["key"] not in self.keys):
                return {}
            if problem:
                refuse_outdated(f"{self.path} is out of date: {problem}", remedy)
            other = "is of a search with other settings or data, such as a shorter one with --quick"
            require(stored["key"] in self.keys, f"{self.path} {other}. {remedy}")
            if "files" not in stored:
                warn(f"{self.path} is from an earlier release, whose code may have differed. {remedy}")
            self.files = stored.get("files", {})
            return {trial["number"]: Trial(**trial) for trial in stored["trials"]}
        except (ValueError, KeyError, TypeError) as error:
            raise EcgcsError(f"{self.path} is damaged. {remedy}") from error
