"""`compare`: the fair comparison's whole protocol, which docs/protocol.md describes. It tunes, trains and scores."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core.checkpoints.format import Checkpoint, digest
from ..core.errors import EcgcsError, require
from ..core.files import overwriting, write_atomically
from ..core.progress import log
from ..core.sensing import RATES, Spec, measurement_count
from ..datamodules.datamodule import ECGDataModule
from ..reports.output import report
from ..reports.reference import has_reference, reference_path
from ..reports.results import Results
from .catalogue import file_stem
from .evaluation.checks import scorable_amplitudes
from .evaluation.run import evaluate
from .executor import Executor
from .grid import Grid
from .registry import Entry
from .store import ModelStore
from .training.budget import EPOCHS, MOST_MINUTES, Speed, limits_for, measure_speed
from .training.devices import require_one_device, scoring_device
from .training.learning_curves import write_learning_curves
from .training.run import Training, stored_work
from .training.run_folder import prepare_folder
from .training.search import TRIALS, tune
from .training.trainer_options import check_trainer_options

TUNING_RATE, SEEDS = 0.1, (0, 1, 2)
_TRIAL_SHARE = _QUICK_SHARE = 0.1  # of the training budget
# From a trial to the full training. The best learning rate falls with about the square root of the number of steps.
_LEARNING_RATE_SCALE = _TRIAL_SHARE**0.5
_VALIDATION_WINDOWS, _TEST_WINDOWS = 1500, 50_000  # about so many on `wide`; for the estimate of the time only


def compare(
    grid: Grid,
    data: ECGDataModule,
    out: str | Path,
    quick: bool = False,
    trainer: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    command: str = "",
) -> Results:
    """Tune, train and score each method by one protocol, and write a report. It holds the data's reference, if any.

    Args:
        grid: The methods, and their sensing kinds and rates; by default each method's own kind, at 0.05, 0.1, 0.2 and
            0.3. Options that it sets are not tuned.
        data: The signals.
        out: The run folder. The report goes into its folder `report`. A rerun does only what is missing.
        quick: Take a tenth of the budget, and mark the rows so.
        trainer: Arguments of Lightning's Trainer. Its accelerator also scores. The protocol sets the epochs.
        overwrite: Do all the work again.
        executor: Where trials, trainings and scoring run.
        command: What the report states as the command.
    """
    require(grid.methods, "No method is named. Pass --method; `ecgcs list` shows them.")
    check_trainer_options(trainer := dict(trainer or {}))
    require_one_device(trainer, "A comparison")
    limits = trainer.keys() & {"max_epochs", "max_steps", "max_time", "limit_train_batches", "limit_val_batches"}
    limits = {f"trainer.{key}" for key in limits} | {
        f"{k}.epochs" for k, given in grid.options.items() if "epochs" in given
    }
    require(
        not limits, f"The protocol sets the training budget. Drop --{min(limits, default='')}. --quick takes a tenth."
    )
    protocol = _Protocol(data, Training(Path(out), trainer, None, overwrite, executor or Executor(), quick), command)
    rates = sorted(grid.rates or RATES[:4], key=lambda rate: rate != TUNING_RATE)
    kinds = [(entry, kind) for entry in grid.entries() for kind in grid.sensing or entry.cls.sensing_kinds[:1]]
    for entry, kind in kinds:  # whatever would stop the comparison must do so now
        for rate in rates:
            entry.build(Spec(measurement_count(rate), sensing=kind).as_trained(), grid.options_of(entry))
    scorable_amplitudes(data.test_tracks, Spec(1).n, data.is_own)
    old = [path for entry, kind in kinds for path in _stored_work(Path(out), entry, kind, rates)]
    if any(entry.cls.needs_training for entry, _ in kinds):
        prepare_folder(Path(out), data, old if overwrite else ())
    with overwriting(Path(out), overwrite, old, digest([(entry.name, kind) for entry, kind in kinds], rates)):
        rows = [protocol.plan(entry, kind, rates, grid.options_of(entry)) for entry, kind in kinds]
        total = duration(sum(protocol.seconds(row) for row in rows))
        log.info("This takes about %s of computing time in all. If you stop it, run the same command to resume.", total)
        options = [protocol.tune_and_train(row) for row in rows]  # all is fixed before anything is scored
        folders = [folder for row, chosen in zip(rows, options, strict=True) for folder in protocol.score(row, chosen)]
    reference = has_reference(Results.load(folders[0]))
    if not reference and reference_path(data.name).is_file():
        log.info("Our own rows are left out, since they were scored on other records or leads of %s.", data.name)
    results = report(folders, Path(out) / "report", reference=reference, rates=grid.rates)
    shipped = ModelStore(None, data.default_weights).checkpoints if reference and data.name == "wide" else []
    write_learning_curves([*protocol.trained, *shipped], Path(out) / "report")
    return results


def _stem(entry: Entry, sensing: str) -> str:
    return f"{file_stem(entry.name)}_{sensing}"


def _stored_work(out: Path, entry: Entry, sensing: str, rates: list[float]) -> list[Path]:
    """What an earlier comparison left of one row: its searches, models and scored cells."""
    stem, sizes = _stem(entry, sensing), map(measurement_count, rates)
    specs = [Spec(m, sensing=sensing, seed=seed).as_trained() for m in sizes for seed in SEEDS]
    patterns = f"tuning/{stem}_budget.json", f"tuning/{stem}_rate*/trials.json", f"results/{stem}_*/cells/*.cell"
    found = [path for pattern in patterns for path in out.glob(pattern)]
    return [*found, *stored_work(out, [(entry, spec) for spec in specs])]


def duration(seconds: float) -> str:
    return (
        f"{seconds / 3600:.1f} hours"
        if seconds > 5400
        else f"{seconds / 60:.0f} minutes"
        if seconds > 90
        else "a minute"
    )


@dataclass(frozen=True)
class _Row:
    """One method with one kind of sensing. `epochs` is its budget for each sensing rate."""

    entry: Entry
    sensing: str
    rates: list[float]
    fixed: dict[str, Any]
    speed: Speed
    epochs: float

    @property
    def stem(self) -> str:
        return _stem(self.entry, self.sensing)

    @property
    def searched(self) -> set[str]:
        """The options that are tuned."""
        return self.entry.cls.search_space.keys() - self.fixed.keys()

    @property
    def trials(self) -> int:
        return TRIALS if self.searched else 0

    @property
    def rates_per_model(self) -> int:
        """A model for all rates takes the sum of their budgets, and is validated as often as a model for one."""
        return len(self.rates) if self.entry.cls.serves_any_matrix else 1

    def grid(self, rates: list[float], options: Mapping[str, Any], seeds: tuple[int, ...] = ()) -> Grid:
        return Grid([self.entry.reference], rates, [self.sensing], seeds, options={self.entry.name: options})


class _Protocol:
    def __init__(self, data: ECGDataModule, training: Training, command: str) -> None:
        self.data, self.training, self.command, self.out = data, training, command, training.out
        self.trained: list[Checkpoint] = []

    def plan(self, entry: Entry, sensing: str, rates: list[float], fixed: dict[str, Any]) -> _Row:
        method = entry.build(Spec(measurement_count(TUNING_RATE), sensing=sensing).as_trained(), fixed)
        row = _Row(entry, sensing, rates, fixed, measure_speed(method, self.data, self.training.trainer), 0)
        if not row.trials:
            log.info("%s is not tuned, since it has no `search_space`.", entry.name)
        if not method.takes_gradient_steps():
            return row
        epochs = method.protocol_epochs or self._timed_epochs(row)
        if epochs < EPOCHS:
            log.info(
                "%s takes %g epochs in place of %d, to stay in %d CPU minutes.",
                entry.name,
                epochs,
                EPOCHS,
                MOST_MINUTES,
            )
        return replace(row, epochs=epochs * (_QUICK_SHARE if self.training.quick else 1))

    def _timed_epochs(self, row: _Row) -> int:
        """The first timing is kept, so that a resumed run has the same budget."""
        path = self.out / "tuning" / f"{row.stem}_budget.json"
        if not path.is_file():
            write_atomically(path, json.dumps({"version": 1, "epochs": row.speed.epochs_that_fit()}))
        try:
            return int(json.loads(path.read_text())["epochs"])
        except (ValueError, KeyError, TypeError) as error:
            raise EcgcsError(f"{path} is damaged. Delete it.") from error

    def seconds(self, row: _Row) -> float:
        speed, by_steps, rates = row.speed, row.entry.cls.takes_gradient_steps(), len(row.rates)
        validation, seeds = _VALIDATION_WINDOWS * speed.window, (len(SEEDS) - 1) * (TUNING_RATE in row.rates) * by_steps
        trials = row.trials * (1 if by_steps else rates)
        tuning, training = row.epochs * trials * _TRIAL_SHARE, row.epochs * (rates + seeds * row.rates_per_model)
        fitting = (tuning + training) * speed.epoch + (tuning + training / row.rates_per_model) * validation
        once = (trials + rates + seeds) * (speed.learning + validation)
        return fitting + once + (rates + seeds) * _TEST_WINDOWS * speed.window

    def tune_and_train(self, row: _Row) -> dict[float, dict[str, Any]]:
        """The options at each sensing rate. A network is tuned once, and any other method at each rate."""
        if not row.entry.cls.takes_gradient_steps():
            chosen = {rate: self._tune(row, rate) for rate in row.rates}
            for rate in row.rates if row.entry.cls.needs_training else ():
                self._train(row.grid([rate], chosen[rate]), {})
            return chosen
        options = self._tune(row, TUNING_RATE)
        if tuned := [f"--{row.entry.name}.{key} {options[key]}" for key in sorted(row.searched & options.keys())]:
            log.info("After tuning, the full training takes %s.", " ".join(tuned))
        limits = limits_for(row.epochs * row.rates_per_model)
        if row.rates_per_model > 1 and "check_val_every_n_epoch" not in self.training.trainer:
            limits["check_val_every_n_epoch"] = row.rates_per_model
        self._train(row.grid(row.rates, options), limits)
        if TUNING_RATE in row.rates:
            self._train(row.grid([TUNING_RATE], options, SEEDS[1:]), limits)
        return dict.fromkeys(row.rates, options)

    def _tune(self, row: _Row, rate: float) -> dict[str, Any]:
        if not row.trials:
            return row.fixed
        how, folder = self.training, self.out / "tuning" / f"{row.stem}_rate{rate:g}"
        trainer = how.trainer | limits_for(_TRIAL_SHARE * row.epochs) if row.epochs else {}
        grid = row.grid([rate], row.fixed)
        search = tune(grid, self.data, folder, trainer=trainer, overwrite=how.overwrite, executor=how.executor)
        if not row.epochs or "learning_rate" not in row.searched:
            return search.options
        best = (row.entry.defaults | search.best.used | search.options).get("learning_rate")
        return search.options | ({"learning_rate": float(f"{best * _LEARNING_RATE_SCALE:.3g}")} if best else {})

    def _train(self, grid: Grid, limits: dict[str, Any]) -> None:
        outcome = replace(self.training, trainer=self.training.trainer | limits).run(grid, self.data)
        _require_all(outcome.failed | outcome.skipped)
        self.trained += outcome.trained

    def score(self, row: _Row, options: Mapping[float, dict[str, Any]]) -> list[Path]:
        """The folders of the results. A trained model holds its own options."""
        if not row.entry.cls.needs_training:
            grids = {f"rate{rate:g}": row.grid([rate], options[rate]) for rate in row.rates}
        else:
            grids = {"rates": row.grid(row.rates, {}, SEEDS[:1])}
            grids |= (
                {"seeds": row.grid([TUNING_RATE], {}, SEEDS[1:])} if row.epochs and TUNING_RATE in row.rates else {}
            )
        folders = [self.out / "results" / f"{row.stem}_{name}" for name in grids]
        run, how = self.out if row.entry.cls.needs_training else None, self.training
        for grid, folder in zip(grids.values(), folders, strict=True):
            settings: dict[str, Any] = {"executor": how.executor, "command": self.command, "overwrite": how.overwrite}
            device = scoring_device(how.trainer) if row.entry.cls.follows_device() else "cpu"
            outcome = evaluate(grid, self.data, run, folder, device=device, **settings)
            _require_all(outcome.failed | outcome.skipped)
        return folders


def _require_all(missing: Mapping[str, str]) -> None:
    for cell, reason in missing.items():
        raise EcgcsError(f"The comparison stopped, and keeps what was finished. {cell}: {reason}")
