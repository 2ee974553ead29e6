"""How far a training has come, and the learning rate that follows from it."""

import math

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Timer
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR


def timer_of(trainer: Trainer) -> Timer | None:
    """The callback that keeps a Trainer's `max_time`."""
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    return next((callback for callback in callbacks if isinstance(callback, Timer)), None)


def share_done(module: LightningModule, step: int) -> float | None:
    """The share of the steps that lies before `step`; where they are unlimited, of `max_time`; else None."""
    trainer = module.trainer
    if math.isfinite(steps := float(trainer.estimated_stepping_batches)) and steps >= 0:
        return step / max(1.0, steps)
    timer = timer_of(trainer)
    if timer is None or (left := timer.time_remaining()) is None:
        return None
    share = timer.time_elapsed() / max(1e-9, timer.time_elapsed() + left)
    return float(trainer.strategy.broadcast(share))  # each process has its own clock


def warm_up_and_fall(optimizer: Optimizer, module: LightningModule) -> LambdaLR:
    """The learning rate rises for up to 100 steps, and falls to zero at the end, if any. Step it every batch."""
    steps = float(module.trainer.estimated_stepping_batches)
    warm_up = 100.0 if steps < 0 else min(100.0, 0.1 * max(1.0, steps))
    return LambdaLR(optimizer, lambda i: min(1, (i + 1) / warm_up) * max(0, 1 - (share_done(module, i) or 0)))
