"""A training's resume file, its random numbers, and its progress bar."""

import csv
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins import CheckpointIO

from ...core.checkpoints.format import load_tensors, save_tensors
from ...core.progress import log, progress_bar
from ...core.seeding import seed_all
from ...core.user_files import is_ours

_TABLES = "ecgcs_csv_logs"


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

    def __init__(self, path: Path | None, files: Mapping[str, str]) -> None:
        self.path, self.files = path, files

    def on_train_epoch_start(self, trainer: Trainer, method: Any) -> None:
        """Each epoch has its own seed, so that a resumed run draws the dropout that an unbroken one would."""
        seed = np.random.SeedSequence([method.spec.seed, trainer.current_epoch, trainer.global_rank]).generate_state(1)
        seed_all(int(seed[0]), method.device)

    def on_train_start(self, trainer: Trainer, method: Any) -> None:
        """A state that could not be loaded again is refused now."""
        if self.path and not is_ours(type(method)):
            trainer.save_checkpoint(trial := self.path.with_suffix(".trial"), weights_only=False)
            trial.unlink(missing_ok=True)

    def on_train_epoch_end(self, trainer: Trainer, method: Any) -> None:
        if self.path:
            method.provenance.files |= self.files
            for logger in trainer.loggers:
                logger.save()
            trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, method: Any, checkpoint: dict[str, Any]) -> None:
        """A CSVLogger starts an empty table in each process, so its rows go into the resume file."""
        tables = (Path(logger.log_dir, "metrics.csv") for logger in _csv_loggers(trainer))
        checkpoint[_TABLES] = [table.read_text() if table.is_file() else "" for table in tables]

    def on_load_checkpoint(self, trainer: Trainer, method: Any, checkpoint: dict[str, Any]) -> None:
        for logger, text in zip(_csv_loggers(trainer), checkpoint.get(_TABLES, ()), strict=False):
            for row in csv.DictReader(text.splitlines()):
                logger.log_metrics({name: value for name, value in row.items() if value}, int(row["step"]))  # type: ignore[misc]


def _csv_loggers(trainer: Trainer) -> list[CSVLogger]:
    return [logger for logger in trainer.loggers if isinstance(logger, CSVLogger)]


class ShowProgress(Callback):
    """Our own bar, which turns into plain lines when piped."""

    def __init__(self, title: str) -> None:
        self.title, self._note, self._bar = title, "", ExitStack()
        self._advance: Callable[[str], None] | None = None

    def on_train_start(self, trainer: Trainer, method: Any) -> None:
        if trainer.is_global_zero:
            if method.takes_gradient_steps():
                log.info("%s: training on %s.", self.title, method.provenance.device)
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
