"""What Lightning's Trainer needs of a method: the steps, the device, and checkpoints."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import _restricted_classmethod
from torch import Tensor

from .coach import Coach

if TYPE_CHECKING:
    from .method import Method

HALVES = (torch.float16, torch.bfloat16)


class TrainerSupport(LightningModule):
    """The half of `Method` that faces Lightning, kept apart so that the contract reads on one page.

    Attributes:
        keeps_to_cpu: It stays on the CPU and in full precision whatever it is moved to, and takes input from any
            device. By default, those that take no gradient steps do: they need float64, which not every device has.
    """

    keeps_to_cpu: ClassVar[bool | None] = None
    _has_learned = False  # whether the weights are trained ones, which a fit starts from
    _locked: tuple[str, ...] = ()

    @classmethod
    def takes_gradient_steps(cls) -> bool:
        return cls.training_step is not TrainerSupport.training_step

    @classmethod
    def follows_device(cls) -> bool:
        return cls.takes_gradient_steps() if cls.keeps_to_cpu is None else not cls.keeps_to_cpu

    # A subclass may define any hook, and a `forward` of its own meaning, without calling ours. So the steps do not go
    # through `forward`, and all else is done by a callback that joins the Trainer when the Trainer takes the module.

    @property
    def trainer(self) -> Trainer:
        return super().trainer

    @trainer.setter
    def trainer(self, trainer: Trainer | None) -> None:
        if trainer is not None:
            Coach.join(trainer)
        vars(LightningModule)["trainer"].fset(self, trainer)

    def forward(self, windows: Tensor) -> Tensor:
        """Consecutive windows [W, N] in mV -> what the receiver makes of them."""
        return self._round_trip(windows)

    def validation_step(self, windows: Tensor) -> Tensor:
        return self._round_trip(windows)

    def test_step(self, windows: Tensor) -> Tensor:
        return self._round_trip(windows)

    def predict_step(self, windows: Tensor) -> Tensor:
        return self._round_trip(windows)

    def _round_trip(self, windows: Tensor) -> Tensor:
        method = cast("Method", self)
        if not len(windows):  # a process that has no share of the recordings
            return windows
        if self.follows_device():
            return method.decode(method.encode(windows))
        with _full_precision():
            windows = windows.cpu()
            return method.decode(method.encode(windows.float() if windows.dtype in HALVES else windows))

    def training_step(self, windows: Tensor) -> Any:
        """A method without gradients has done its work in `learn`. One empty step lets a Trainer validate and save."""
        return torch.zeros((), requires_grad=True)

    def configure_optimizers(self) -> Any:
        if self.takes_gradient_steps():
            raise NotImplementedError(f"{type(self).__name__} has a training_step, so it needs configure_optimizers().")
        return torch.optim.SGD([torch.zeros((), requires_grad=True)], lr=0.0)

    @property
    def device(self) -> torch.device:
        return super().device if self.follows_device() else torch.device("cpu")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Every `to`, `cuda` and `half` ends here, those of an enclosing module too."""
        if not self.follows_device():
            moved = fn(torch.zeros(1))
            if moved.device.type != "cpu" or moved.dtype in HALVES:
                return self
        return super()._apply(fn, recurse)

    def _apply_batch_transfer_handler(self, batch: Any, device: Any = None, dataloader_idx: int = 0) -> Any:
        """Not `transfer_batch_to_device`, of whose overriding Lightning warns wherever there is a datamodule."""
        return super()._apply_batch_transfer_handler(batch, device if self.follows_device() else None, dataloader_idx)

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        self._has_learned = True
        return super().load_state_dict(state_dict, strict, assign)

    def _lock(self) -> Self:
        """Switch gradients off until a Trainer fits the module."""
        self._locked = tuple(name for name, weight in self.named_parameters() if weight.requires_grad)
        return self.requires_grad_(False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        from .checkpoints.format import describe_in

        describe_in(checkpoint, cast("Method", self))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        method = cast("Method", self)
        stored = checkpoint.get("ecgcs", {}).get("provenance", {})
        method.provenance = type(method.provenance)(**asdict(method.provenance) | stored)

    @_restricted_classmethod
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
        from .checkpoints.restoring import open_as

        method = open_as(cast("type[Method]", cls), checkpoint_path, hparams_file, strict is not False, kwargs)
        return cast(Self, method.to(map_location) if isinstance(map_location, str | torch.device) else method)


@contextmanager
def _full_precision() -> Iterator[None]:
    """Undo what a Trainer's `precision` sets up around a step."""
    default = torch.get_default_dtype()
    if default not in HALVES and not torch.is_autocast_enabled("cpu"):
        yield
        return
    torch.set_default_dtype(torch.float32)
    try:
        with torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_default_dtype(default)
