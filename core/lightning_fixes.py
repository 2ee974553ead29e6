"""Work-arounds for Lightning, by which a method works with any Trainer and need call no hook of ours."""

import functools
import multiprocessing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from .callbacks import ExactWeights, KeepBestWeights, LogScores, PrepareFit
from .precision import HALVES
from .provenance import Provenance
from .schedule import timer_of

OUR_CALLBACKS = LogScores, KeepBestWeights, PrepareFit, ExactWeights


def with_our_callbacks(configure: Callable[[Any], Any]) -> Callable[[Any], list[Callback]]:
    """A subclass's `configure_callbacks`, with those of ours added that neither it nor the Trainer has yet."""

    @functools.wraps(configure)
    def configure_callbacks(self: Any) -> list[Callback]:
        own = configure(self) or []
        own = list(own) if isinstance(own, Sequence) else [own]
        try:
            present = [*own, *self.trainer.callbacks]
        except RuntimeError:  # no Trainer is asking
            present = own
        return [*(cls() for cls in OUR_CALLBACKS if cls not in map(type, present)), *own]

    configure_callbacks.adds_ours = True  # type: ignore[attr-defined]
    return configure_callbacks


def leave_batch_on_cpu(self: Any, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
    """A `transfer_batch_to_device`. Few classes get it, since Lightning warns of it wherever there is a datamodule."""
    return LightningModule.transfer_batch_to_device(self, batch, self.device, dataloader_idx)


def fill_in_epochs(trainer: Trainer, method: Any) -> None:
    """A fit without a limit runs the method's own epochs.

    Lightning turns an unset `max_epochs` into 1000 before it calls any hook, where that could not be told from a user's
    own 1000. So the limit is filled in when the Trainer attaches itself.
    """
    unlimited = trainer.max_epochs is None and trainer.max_steps == -1 and not timer_of(trainer)
    if unlimited and trainer.state.fn == "fit" and trainer.lightning_module is method:
        trainer.fit_loop.max_epochs = method.epochs  # type: ignore[assignment]


def send_back_from_workers(method: Any, state: Any, prefix: str, metadata: dict[str, Any]) -> None:
    """Of a fit with `ddp_spawn` or `ddp_fork`, Lightning brings back only the state_dict. So the rest goes with it."""
    if multiprocessing.parent_process() and torch.distributed.is_available() and torch.distributed.is_initialized():
        metadata["ecgcs"] = asdict(method.provenance), method.settled_options


def take_back_from_workers(method: Any, state: Mapping[str, Any]) -> None:
    if sent := getattr(state, "_metadata", {}).get("", {}).get("ecgcs"):
        method.provenance, method.settled_options = Provenance(**sent[0]), sent[1]


def allowed_move(move: Callable[[Tensor], Tensor], method: Any) -> Callable[[Tensor], Tensor]:
    """The part of a `to`, `cuda` or `half` that the method's `keeps_to_cpu` and `keeps_float32` allow."""
    if method.follows_device() and not method.keeps_float32:
        return move
    moved = move(torch.zeros(1, dtype=torch.float32, device=method.device))
    if not method.follows_device() and (moved.device.type != "cpu" or moved.dtype in HALVES):
        return lambda tensor: tensor
    return (lambda tensor: tensor.to(moved.device)) if moved.dtype in HALVES else move
