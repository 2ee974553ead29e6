"""How long a study will take."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import torch

from ...core.outputs import fixed_windows
from ...core.progress import log
from ...core.sensing import Spec
from ...datamodules.batches import EPOCH_WINDOWS
from ...datamodules.datamodule import ECGDataModule
from ..comparison import duration
from ..registry import Entry
from ..store import ModelStore, restore
from ..training.budget import measure_speed
from ..training.run import DEFAULT_RATES
from .plan import Model, Regime, StudyTable

_FEW_STEPS = 200  # a training of no more is not timed, since timing it would take about as long
_STARTING_SECONDS, _REPORT_SECONDS = 3, 5  # about what a training and a table take besides their real work


def forecast(tables: Sequence[StudyTable], left: Sequence[Model], models: int) -> str:
    """`left` are the models that are still to be trained.

    The times come from a few seconds of each network's training, and a few windows of each decoder.
    """
    epochs, unknown = dict[object, float](), dict[str, None]()
    training = scoring = 0.0
    for model, times in [*((model, 1) for model in left), *_fold_models(tables)]:
        if (seconds := _training_seconds(model, epochs)) is None:
            unknown[f"that of {model.entry.name}"] = None
        training += times * (seconds or 0)
    windows = dict[object, float]()
    for table in tables:
        scoring += _REPORT_SECONDS
        for data, row in [(case.data, one) for case in table.cases for one in case.rows if not one.estimates]:
            (entry,) = row.grid.entries()
            specs = list(row.grid.specs(entry, DEFAULT_RATES))
            if (key := (entry, specs[0].n, repr(row.grid.options))) not in windows:
                windows[key] = _window_seconds(entry, specs[0], row.grid.options_of(entry))
            samples = sum(len(track.samples) for track in _scored_tracks(data, table.evaluator.folds))
            scoring += windows[key] * len(specs) * max(1, len(table.evaluator.bps)) * samples / specs[0].n
    without = f", without {' and '.join(unknown)}" if unknown else ""
    return (
        f"Tables: {len(tables)}. Models still to be trained: {len(left)} of {models}. "
        + f"Training takes about {duration(training)} of computing time{without}. " * bool(training or unknown)
        + f"Scoring takes about {duration(scoring)}, less what is finished. "
        "If you stop it, run the same command to resume."
    )


def _fold_models(tables: Sequence[StudyTable]) -> Iterator[tuple[Model, int]]:
    """The models of cross-validations that have not begun, each with the number of folds."""
    for table in tables:
        for row, data in {row.folds: (row, case.data) for case in table.cases for row in case.rows}.values():
            if row.folds and not row.folds.is_dir() and (entry := row.grid.entries()[0]).cls.needs_training:
                records = data.records or data.all_records
                part = data.changed(records=records[:1], train_records=records[1:], val_records=None, split=None)
                regime, options = Regime(part, table.evaluator.trainer or {}), row.grid.options_of(entry)
                for spec in row.grid.specs(entry, DEFAULT_RATES):
                    yield Model(entry, spec.as_trained(), options, regime, row.folds), table.evaluator.folds or 0


def _scored_tracks(data: ECGDataModule, folds: int | None) -> Sequence[Any]:
    return data.changed(split="all").test_tracks if folds and not (data.records or data.split) else data.test_tracks


def _training_seconds(model: Model, epochs: dict[object, float]) -> float | None:
    """None if nothing tells. `epochs` keeps each network's seconds for an epoch, so that it is timed once."""
    entry, trainer = model.entry, dict(model.regime.trainer)
    if not entry.cls.takes_gradient_steps():  # timing it would be doing it
        return next((shipped.provenance.seconds for shipped in ModelStore().models(entry)), None)
    method = entry.build(model.spec, model.options)
    whole = EPOCH_WINDOWS / method.batch_size
    limit, most = trainer.get("limit_train_batches") or 1.0, trainer.get("max_steps", -1)
    steps = min(whole, limit) if isinstance(limit, int) else whole * limit
    count = trainer.get("max_epochs") or (method.epochs if most < 0 else -1)
    limits = [steps * count] * (count >= 0) + [most] * (most >= 0)
    if not limits or "max_time" in trainer:
        return None
    if min(limits) <= _FEW_STEPS:
        return _STARTING_SECONDS
    if (key := (entry, model.spec.n, repr(model.options))) not in epochs:
        log.info("Timing %s.", entry.name)
        epochs[key] = measure_speed(method, model.regime.data, trainer | {"limit_train_batches": 1.0}).epoch
    return float(_STARTING_SECONDS + epochs[key] * min(limits) / whole)


def _window_seconds(entry: Entry, spec: Spec, options: dict[str, Any]) -> float:
    """What a window takes to decode. A method that cannot say before it is trained counts as taking no time."""
    with suppress(Exception), torch.no_grad():  # a user's method can raise anything
        shipped = ModelStore().find(entry, spec) if entry.cls.needs_training else None
        method, windows = restore(entry, spec, shipped, options), fixed_windows(16, spec.n)
        method._round_trip(windows[:2])
        started = time.process_time()
        method._round_trip(windows)
        return (time.process_time() - started) / len(windows)
    return 0.0
