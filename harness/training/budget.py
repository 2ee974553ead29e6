"""The fair comparison's training budget, and how much of it a network can take in the time allowed."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from lightning import Callback, Trainer

from ...core.method import Method
from ...datamodules.batches import EPOCH_WINDOWS
from ...datamodules.datamodule import ECGDataModule
from ..quick_checks import check_if_users
from .devices import accelerator_of
from .fit import Fitting, fit

EPOCHS, MOST_MINUTES = 50, 30  # for each sensing rate: 800,000 windows, or what fits into so many CPU minutes
_WARM_UP, _TIMED = 20, 40  # steps. SOAP renews its bases often at first, and then once in 40 steps
_LONGEST_TIMING = 10.0  # CPU seconds


@dataclass(frozen=True)
class Speed:
    """In seconds of the CPU, or on a GPU of the clock: `learn`, an epoch of gradient steps, and decoding a window."""

    learning: float
    epoch: float
    window: float

    def epochs_that_fit(self) -> int:
        """In fives, so that the number does not change with every timing."""
        fitting = 60 * MOST_MINUTES / self.epoch if self.epoch else EPOCHS
        return min(EPOCHS, int(fitting // 5 * 5) or max(1, int(fitting)))


class _Stopwatch(Callback):
    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.marks: list[tuple[float, int]] = []

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.marks.append((self.clock(), method.provenance.windows))
        trainer.should_stop = len(self.marks) > 2 and self.marks[-1][0] - self.marks[0][0] > _LONGEST_TIMING


def measure_speed(
    method: Method, data: ECGDataModule, trainer: dict[str, Any], clock: Callable[[], float] = time.process_time
) -> Speed:
    """Train a fresh `method` for a few seconds, and decode one validation batch."""
    if clock is time.process_time and accelerator_of(trainer) != "cpu" and method.follows_device():
        clock = time.monotonic  # the CPU's clock misses a GPU's work
    watch, started, epoch = _Stopwatch(clock), clock(), 0.0
    if method.needs_training:
        limits = {"max_epochs": -1, "max_steps": _WARM_UP + _TIMED, "limit_val_batches": 0}
        fit(method, data, Fitting("Timing", trainer | limits | {"callbacks": [watch], "logger": None}))
    else:
        check_if_users(method)
    learning = (watch.marks[0][0] if watch.marks else clock()) - started
    if len(watch.marks) > 1:
        (start, before), (stop, after) = watch.marks[min(_WARM_UP, len(watch.marks) // 3)], watch.marks[-1]
        epoch = (stop - start) * EPOCH_WINDOWS / max(1, after - before)
    data.serve(method)
    windows, started = next(iter(data.val_dataloader())), clock()
    with torch.no_grad():
        method._round_trip(windows)
    return Speed(learning, epoch, (clock() - started) / windows.shape[:-1].numel())


def limits_for(epochs: float) -> dict[str, Any]:
    """The Trainer's options for so many epochs, which need not be a whole number."""
    whole = math.ceil(epochs - 1e-9)
    return {"max_epochs": whole} | ({"limit_train_batches": round(epochs / whole, 4)} if epochs < whole - 1e-9 else {})
