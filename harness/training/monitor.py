"""Watching a training run: the resume file, progress, and TensorBoard's pictures."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.plugins import CheckpointIO
from torch import Tensor

from ...core.checkpoints.format import load_tensors, save_tensors
from ...core.drawing import add_axes, new_axes
from ...core.method import Method
from ...core.progress import progress_bar

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter


def log_traces(writer: "SummaryWriter", original: Tensor, estimate: Tensor, fs: float, step: int) -> None:
    axes = new_axes(8, 2.6)
    for windows, label, colour in ((original, "original", "#999999"), (estimate, "reconstruction", "#0072B2")):
        samples = windows.flatten(0, -2)[:4].flatten().cpu().float().numpy()
        axes.plot(torch.arange(len(samples)).float().numpy() / fs, samples, colour, label=label, linewidth=1)
    axes.set(xlabel="s", ylabel="mV")
    axes.legend(loc="upper right")
    add_axes(writer, "validation/reconstruction", axes, step)


def log_insides(writer: "SummaryWriter", method: Method, windows: Tensor, step: int) -> None:
    """The sensing matrix, and whatever curves the method offers."""
    if (matrix := method.linear_map()) is not None:
        axes, limit = new_axes(8, 3), float(matrix.abs().max())
        axes.figure.colorbar(axes.imshow(matrix.cpu(), cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto"))
        axes.set(xlabel="sample", ylabel="measurement")
        add_axes(writer, "sensing_matrix", axes, step)
    for name, lines in method.curves(method.encode(windows[..., :8, :])).items():
        axes = new_axes(6, 3)
        axes.plot(lines.T.cpu(), linewidth=1)
        axes.set(title=name.replace("_", " "), yscale="log" if bool((lines > 0).all()) else "linear")
        add_axes(writer, name, axes, step)


class SafeCheckpointIO(CheckpointIO):
    """Lightning's resume files, written atomically and loaded without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Monitor(CheckpointCallback):
    """Shows progress and traces, and saves all that a resumed run needs after each epoch."""

    def __init__(self, title: str, fs: float, resume_path: Path) -> None:
        self.title, self.fs, self.resume_path = title, fs, resume_path
        self._note = ""
        self._bar = ExitStack()
        self._advance: Callable[[str], None] | None = None

    @property
    def state_key(self) -> str:
        return "Progress"  # it has no state, and its class's name is the key of the best weights

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Method)
        for logger in trainer.loggers[1:]:  # the first is ours, and gets them with the final scores
            logger.log_hyperparams(pl_module.used_settings())
        if trainer.is_global_zero:
            steps = trainer.estimated_stepping_batches
            total = int(steps) if math.isfinite(steps) else None
            self._advance = self._bar.enter_context(progress_bar(self.title, total, trainer.global_step))

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if self._advance:
            self._advance(self._note)

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        epochs = trainer.max_epochs or -1
        due = (trainer.current_epoch + 1) % (max(2, epochs // 8) if epochs > 0 else 8) == 0
        drawable = isinstance(outputs, Tensor) and outputs.shape == batch.shape and trainer.logger
        if due and drawable and batch_idx == 0 and trainer.is_global_zero:
            log_traces(trainer.logger.experiment, batch, outputs, self.fs, trainer.global_step)  # type: ignore[union-attr]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if "validation/snr" in trainer.callback_metrics:
            self._note = f"validation {trainer.callback_metrics['validation/snr']:.2f} dB"

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.resume_path, weights_only=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._bar.close()
