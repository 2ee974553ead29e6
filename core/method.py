"""`Method`: the contract, and what Lightning's Trainer needs besides: the steps, callbacks, devices and checkpoints."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import torch
from lightning import Callback, Trainer
from torch import Tensor

from .callbacks import ExactWeights, default_callbacks
from .checkpoints.format import describe_in
from .checkpoints.restoring import open_as
from .contract import HALVES, Context, Contract, Measurements, windows_in
from .provenance import Provenance
from .schedule import timer_of

__all__ = ["Context", "Measurements", "Method", "Provenance"]


class Method(Contract):
    """A compressed-sensing method: `encode` is the sensor, and `decode` the receiver. It works with any Trainer.

    A subclass may define any hook, and a `forward` of its own meaning, without calling ours. So the steps do not go
    through `forward`, and callbacks do the rest.
    """

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        if not hasattr(cls.configure_callbacks, "adds_ours"):
            cls.configure_callbacks = _with_our_callbacks(cls.configure_callbacks)  # type: ignore[method-assign, assignment]
        if cls.keeps_to_cpu and cls.transfer_batch_to_device is Method.transfer_batch_to_device:
            # Only these classes get the hook, since Lightning warns of it wherever there is a datamodule.
            cls.transfer_batch_to_device = _leave_on_cpu  # type: ignore[method-assign, assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        """A fit without a limit runs the method's own epochs.

        Lightning turns an unset `max_epochs` into 1000 before it calls any hook, where that could not be told from
        a user's own 1000. So the limit is filled in when the Trainer attaches itself.
        """
        if name == "trainer" and isinstance(value, Trainer) and value.lightning_module is self:
            unlimited = value.max_epochs is None and value.max_steps == -1 and not timer_of(value)
            if unlimited and value.state.fn == "fit":
                value.fit_loop.max_epochs = getattr(self, "epochs", 10)
        super().__setattr__(name, value)

    def forward(self, windows: Tensor) -> Tensor:
        """Consecutive windows [W, N] in mV -> what the receiver makes of them."""
        return self._round_trip(windows)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Any:
        """A method without gradients has done its work in `learn`. One empty step lets a Trainer validate and save."""
        return torch.zeros((), requires_grad=True)

    training_step.takes_gradients = False  # type: ignore[attr-defined]

    def validation_step(self, windows: Tensor, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._round_trip(windows_in(windows))

    def test_step(self, windows: Tensor, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._round_trip(windows_in(windows))

    def predict_step(self, windows: Tensor, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._round_trip(windows_in(windows))

    def configure_optimizers(self) -> Any:
        if self.takes_gradient_steps():
            raise NotImplementedError(f"{type(self).__name__} has a training_step, so it needs configure_optimizers().")
        return torch.optim.SGD([torch.zeros((), requires_grad=True)], lr=0.0)

    @property
    def device(self) -> torch.device:
        return super().device if self.follows_device() else torch.device("cpu")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """torch's every `to`, `cuda` and `half` ends here, those of an enclosing module too."""
        if self.keeps_float32 or not self.follows_device():
            moved = fn(torch.zeros(1, dtype=torch.float32, device=self.device))
            if not self.follows_device() and (moved.device.type != "cpu" or moved.dtype in HALVES):
                return self
            if self.keeps_float32 and moved.dtype in HALVES:
                return super()._apply(lambda tensor: tensor.to(moved.device), recurse)
        return super()._apply(fn, recurse)

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        self._has_learned = True
        return super().load_state_dict(state_dict, strict, assign)

    def _lock(self) -> Self:
        """Switch gradients off until a Trainer fits the module."""
        self._locked = tuple(name for name, weight in self.named_parameters() if weight.requires_grad)
        return self.requires_grad_(False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for callback in self.trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, ExactWeights):  # a callback's own hook is skipped for a file of weights alone
                checkpoint["state_dict"] = callback.unrounded(checkpoint["state_dict"])
        describe_in(checkpoint, self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.provenance = Provenance(**asdict(self.provenance) | checkpoint.get("ecgcs", {}).get("provenance", {}))

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Open shipped weights, a file of `ecgcs train` or one of a Trainer, in evaluation mode.

        `kwargs` replace stored options, and `spec=` the spec of a method that serves any matrix. Only tensors and
        primitives are ever read, whatever `weights_only` says.
        """
        method = open_as(cls, checkpoint_path, hparams_file, strict is not False, kwargs)
        return method.to(map_location) if isinstance(map_location, str | torch.device) else method


def _with_our_callbacks(configure: Callable[[Any], Any]) -> Callable[[Method], list[Callback]]:
    """A subclass's `configure_callbacks`, with those of ours added that neither it nor the Trainer has yet."""

    @functools.wraps(configure)
    def configure_callbacks(self: Method) -> list[Callback]:
        own = configure(self) or []
        own = list(own) if isinstance(own, Sequence) else [own]
        try:
            present = [*own, *self.trainer.callbacks]  # type: ignore[attr-defined]
        except RuntimeError:  # no Trainer is asking
            present = own
        return [*(ours for ours in default_callbacks() if type(ours) not in map(type, present)), *own]

    configure_callbacks.adds_ours = True  # type: ignore[attr-defined]
    return configure_callbacks


def _leave_on_cpu(self: Method, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
    return Method.transfer_batch_to_device(
        self, batch, device if self.follows_device() else self.device, dataloader_idx
    )
