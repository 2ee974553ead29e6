"""What TensorBoard shows of a training.

TensorBoard sorts its groups of charts by name and unfolds the first two. So the main curves are written a second time
under `1 Overview`, and the pictures under `2 Strips`. Callbacks monitor the plain tags, such as `validation/snr`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor

from ...core.callbacks import reconstruction_in
from ...core.drawing import add_axes, new_axes
from ...core.method import Method
from ...core.scores import mean_record_snr
from ...core.sensing import Spec
from ..store import run_name

_OVERVIEW = {
    "train/loss": "1 training loss",
    "validation/loss": "2 validation loss",
    "validation/prd": "3 validation PRD (%)",
    "validation/snr": "4 validation SNR (dB)",
    "validation/pcc": "5 validation PCC",
    "validation/record_snr": "6 validation record SNR (dB)",
}
_PICTURES, _WINDOWS_SHOWN = 8, 5  # pictures in the course of a training, and windows in each


def log_folder(run: Path, name: str, spec: Spec) -> Path:
    return run.joinpath("tensorboard", *run_name(name, spec).split("_", 1))


class RunLogger(TensorBoardLogger):
    """The log of one model."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, name="", version="", default_hp_metric=False)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        renamed = {"train/epoch" if tag == "epoch" else tag: value for tag, value in metrics.items()}
        overview = {f"1 Overview/{title}": metrics[tag] for tag, title in _OVERVIEW.items() if tag in metrics}
        super().log_metrics(renamed | overview, step)

    @rank_zero_only
    def log_settings(self, settings: Mapping[str, Any]) -> None:
        """A row for HParams. `log_hyperparams` would declare the table's columns too, and TensorBoard would then show
        only those of the first run that it finds. Without that it gathers them from all runs.
        """
        from torch.utils.tensorboard.summary import hparams

        plain = {key: value if isinstance(value, int | float | str) else str(value) for key, value in settings.items()}
        for summary in hparams(plain, {})[1:]:
            self.experiment.file_writer.add_summary(summary)


class LogOptimiser(Callback):
    """The learning rate and the gradient's norm, at the steps that are logged."""

    def on_before_optimizer_step(self, trainer: Trainer, method: Any, optimizer: torch.optim.Optimizer) -> None:
        due = (trainer.global_step + 1) % trainer.log_every_n_steps == 0  # type: ignore[attr-defined]
        if due:
            gradients = [weight.grad for weight in method.parameters() if weight.grad is not None]
            method.log("train/gradient_norm", torch.nn.utils.get_total_norm(gradients), batch_size=1)
            method.log("train/learning_rate", max(group["lr"] for group in optimizer.param_groups), batch_size=1)


class DrawStrips(Callback):
    """A typical and the worst validation strip with their errors: eight times in a fit, and in any other validation."""

    def __init__(self, logger: RunLogger, fs: float, step: int | None = None) -> None:
        self.logger, self.fs, self.step = logger, fs, step
        self._strips: list[tuple[float, Tensor, Tensor]] | None = None

    def on_validation_start(self, trainer: Trainer, method: Any) -> None:
        epochs = trainer.max_epochs or -1
        due = (trainer.current_epoch + 1) % (max(2, epochs // _PICTURES) if epochs > 0 else _PICTURES) == 0
        self._strips = [] if trainer.is_global_zero and (due or trainer.state.fn != "fit") else None

    def on_validation_batch_end(
        self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if self._strips is not None:
            original, estimate = batch.cpu().float(), reconstruction_in(outputs, method, batch).cpu().float()
            self._strips.append((mean_record_snr(original, estimate), original, estimate))

    def on_validation_end(self, trainer: Trainer, method: Any) -> None:
        strips = sorted((strip for strip in self._strips or () if np.isfinite(strip[0])), key=lambda strip: strip[0])
        if not strips:
            return
        step = trainer.global_step if self.step is None else self.step
        self._draw(["2 Strips/typical", "validation/reconstruction"], *strips[len(strips) // 2], False, step)
        self._draw(["2 Strips/worst"], *strips[0], True, step)
        if trainer.state.fn != "fit":
            self._draw_insides(method, strips[len(strips) // 2][1], step)

    def _draw(self, tags: list[str], snr: float, original: Tensor, estimate: Tensor, worst: bool, step: int) -> None:
        original, estimate = original.flatten(0, -2), estimate.flatten(0, -2)
        middle = int((original - estimate).square().sum(1).argmax()) if worst else 0
        first = max(0, min(middle - _WINDOWS_SHOWN // 2, len(original) - _WINDOWS_SHOWN))
        true, rebuilt = (part[first : first + _WINDOWS_SHOWN].flatten().numpy() for part in (original, estimate))
        axes, seconds, error = new_axes(7, 3.6), np.arange(len(true)) / self.fs, rebuilt - true
        zero = min(true.min(), rebuilt.min()) - error.max() - 0.1 * np.ptp(true)  # the error is drawn below the signal
        axes.plot(seconds, true, "#999999", label="original", linewidth=1.6)
        axes.plot(seconds, rebuilt, "#0072B2", label="reconstruction", linewidth=1)
        axes.plot(seconds, zero + error, "#D55E00", label="error, moved down", linewidth=1)
        axes.set(xlabel="s", ylabel="mV")
        axes.set_title(f"{snr:.1f} dB", loc="left")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, fontsize=9)
        add_axes(self.logger.experiment, tags, axes, step)

    def _draw_insides(self, method: Method, windows: Tensor, step: int) -> None:
        """The sensing matrix, and whatever curves the method offers."""
        if (matrix := method.linear_map()) is not None:
            axes, limit = new_axes(8, 3), float(matrix.abs().max())
            image = axes.imshow(matrix.detach().cpu(), cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
            axes.figure.colorbar(image)
            axes.set(xlabel="sample", ylabel="measurement")
            add_axes(self.logger.experiment, "sensing_matrix", axes, step)
        for name, lines in method.curves(method.encode(windows[..., :8, :].to(method.device))).items():
            axes = new_axes(6, 3)
            axes.plot(lines.T.cpu(), linewidth=1)
            axes.set(title=name.replace("_", " "), yscale="log" if bool((lines > 0).all()) else "linear")
            add_axes(self.logger.experiment, name, axes, step)


def log_test_scores(run: Path, name: str, spec: Spec, scores: Mapping[str, float]) -> None:
    """Add a model's test scores to the log of its training, where HParams shows them beside its options."""
    if (folder := log_folder(run, name, spec)).is_dir():
        logger = RunLogger(folder)
        logger.log_metrics({f"test/{key}": value for key, value in scores.items()}, 0)
        logger.experiment.close()
