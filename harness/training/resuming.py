"""A training's resume file, and its progress bar."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.plugins import CheckpointIO

from ...core.checkpoints.format import load_tensors, save_tensors
from ...core.progress import progress_bar


class SafeCheckpointIO(CheckpointIO):
    """Lightning's resume files, written atomically and loaded without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class SaveForResuming(CheckpointCallback):
    """Saves all that a resumed run needs after each epoch. With it, Lightning adds no checkpoint of its own."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.path:
            trainer.save_checkpoint(self.path, weights_only=False)


class ShowProgress(Callback):
    """Our own bar, which turns into plain lines when piped."""

    def __init__(self, title: str) -> None:
        self.title, self._note, self._bar = title, "", ExitStack()
        self._advance: Callable[[str], None] | None = None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            steps = trainer.estimated_stepping_batches
            total = int(steps) if math.isfinite(steps) else None
            self._advance = self._bar.enter_context(progress_bar(self.title, total, trainer.global_step))

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if self._advance:
            self._advance(self._note)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if "validation/snr" in trainer.callback_metrics:
            self._note = f"validation {trainer.callback_metrics['validation/snr']:.2f} dB"

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._bar.close()
