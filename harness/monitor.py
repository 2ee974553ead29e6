"""Watching a training run: validation, the best weights, the resume file, progress and TensorBoard."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback
from lightning.pytorch.plugins import CheckpointIO
from matplotlib.figure import Figure
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from ..core.checkpoint import load_tensors, save_tensors
from ..core.method import Method
from ..core.metrics import METRICS
from ..core.progress import progress_bar


def mean_metrics(originals: Sequence[Tensor], estimates: Sequence[Tensor]) -> dict[str, float]:
    original, estimate = torch.cat(list(originals)).cpu(), torch.cat(list(estimates)).cpu()
    return {name: float(metric(original, estimate).mean()) for name, metric in METRICS.items()}


def log_traces(writer: SummaryWriter, original: Tensor, estimate: Tensor, fs: float, step: int) -> None:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    axes = figure.subplots()
    for windows, label, colour in ((original, "original", "#999999"), (estimate, "reconstruction", "#0072B2")):
        samples = windows[:4].flatten().cpu()
        axes.plot(torch.arange(len(samples)) / fs, samples, colour, label=label, linewidth=1)
    axes.set(xlabel="s", ylabel="mV")
    axes.legend(loc="upper right")
    writer.add_figure("validation/reconstruction", figure, step)


def log_insides(writer: SummaryWriter, method: Method, windows: Tensor, step: int) -> None:
    """The sensing matrix, and whatever curves the method offers."""
    if (matrix := method.linear_map()) is not None:
        figure = Figure(figsize=(8, 3), layout="constrained")
        axes, limit = figure.subplots(), float(matrix.abs().max())
        figure.colorbar(axes.imshow(matrix.cpu(), cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto"))
        axes.set(xlabel="sample", ylabel="measurement")
        writer.add_figure("sensing_matrix", figure, step)
    for name, lines in method.curves(method.encode(windows[:8])).items():
        figure = Figure(figsize=(6, 3), layout="constrained")
        axes = figure.subplots()
        axes.plot(lines.T.cpu(), linewidth=1)
        axes.set(title=name.replace("_", " "), yscale="log" if bool((lines > 0).all()) else "linear")
        writer.add_figure(name, figure, step)


class SafeCheckpointIO(CheckpointIO):
    """Lightning's resume files, written atomically and loaded without running code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Monitor(CheckpointCallback):
    """Keeps the weights with the best validation SNR, and saves all that a resumed run needs after each epoch."""

    def __init__(self, title: str, fs: float, resume_path: Path) -> None:
        self.title, self.fs, self.resume_path = title, fs, resume_path
        self.best_snr, self.best_state = -math.inf, dict[str, Tensor]()
        self._pairs: list[tuple[Tensor, Tensor]] = []
        self._note = ""
        self._bar = ExitStack()
        self._advance: Callable[[str], None] | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"best_snr": self.best_snr, "best_state": self.best_state}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_snr, self.best_state = state_dict["best_snr"], state_dict["best_state"]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            steps = int(trainer.estimated_stepping_batches)
            self._advance = self._bar.enter_context(progress_bar(self.title, steps, trainer.global_step))

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if outputs:
            pl_module.log("train/loss", outputs["loss"])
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
        self._pairs.append((batch, outputs))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        originals, estimates = zip(*self._pairs, strict=True)
        self._pairs = []
        metrics = mean_metrics(originals, estimates)
        if metrics["snr"] > self.best_snr:
            self.best_snr = metrics["snr"]
            self.best_state = {key: tensor.detach().cpu().clone() for key, tensor in pl_module.state_dict().items()}
        self._note = f"validation {metrics['snr']:.2f} dB"
        if trainer.is_global_zero and (writer := getattr(trainer.logger, "experiment", None)):
            for name, value in metrics.items():
                writer.add_scalar(f"validation/{name}", value, trainer.global_step)
            error = (torch.cat(originals) - torch.cat(estimates)).square().mean()
            writer.add_scalar("validation/mse", error, trainer.global_step)
            if trainer.current_epoch % max(1, (trainer.max_epochs or 1) // 8) == 0:
                log_traces(writer, originals[0], estimates[0], self.fs, trainer.global_step)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.resume_path, weights_only=False)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._bar.close()
        if self.best_state:
            pl_module.load_state_dict(self.best_state)

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._bar.close()
