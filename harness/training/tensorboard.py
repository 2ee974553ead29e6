"""What TensorBoard shows of a training.

TensorBoard sorts its groups of charts by name and unfolds the first two. So the main curves are written a second time
under numbered names. Callbacks monitor the plain tags, such as `validation/snr`. What TensorBoard calls a step is here
the number of training windows seen, so that runs of any batch size line up.
"""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor

from ...core.callbacks import ExactWeights, reconstruction_in
from ...core.checkpoints.format import Checkpoint
from ...core.drawing import add_axes, new_axes
from ...core.errors import EcgcsError
from ...core.method import Method
from ...core.outputs import trying_out
from ...core.scores import Scores, mean_record_snr
from ...core.sensing import Spec
from ...datamodules.batches import EPOCH_WINDOWS
from ..catalogue import file_stem
from ..store import run_name
from .channel import ThroughChannel

# HParams shows the first five charts as its columns, and draws only the runs that have all five.
_SCORES = {
    "snr": "1 SNR (dB)",
    "prd": "2 PRD (%)",
    "pcc": "3 PCC",
    "record_snr": "4 record SNR (dB)",
    "prdn": "5 PRDN (%)",
}
_NUMBERED = {f"validation/{name}": f"1 Validation/{title}" for name, title in _SCORES.items()}
_NUMBERED |= {"train/loss": "3 Losses/training", "validation/loss": "3 Losses/validation"}
_PICTURES, _WINDOWS_SHOWN = 8, 5  # pictures in the course of a training, and windows in each
_TIME_SHARE = 0.1  # of a training, after its first second, that further points may take
_POINTS = 24  # of a curve at the least, so that TensorBoard's smoothing leaves its end nearly alone


def log_folder(run: Path, name: str, spec: Spec) -> Path:
    """The rate comes first, since TensorBoard cuts a long name short. A log of an earlier release stays where it is."""
    stem = file_stem(name)
    sensing, size, *more = run_name(name, spec).removeprefix(f"{stem}_").split("_")
    former = run.joinpath("tensorboard", *run_name(name, spec).split("_", 1))
    parts = [size.removeprefix("rate"), *more, stem, *[sensing] * (sensing != "learned")]
    return former if former.is_dir() else run / "tensorboard" / "_".join(parts)


class RunLogger(TensorBoardLogger):
    """The log of one model. It writes each value at `windows`, whatever step Lightning names."""

    def __init__(self, folder: Path, windows: int = 0) -> None:
        super().__init__(folder, name="", version="", default_hp_metric=False)
        self.windows = windows

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        renamed = {"train/epoch" if tag == "epoch" else tag: value for tag, value in metrics.items()}
        numbered = {title: metrics[tag] for tag, title in _NUMBERED.items() if tag in metrics}
        super().log_metrics(renamed | numbered, self.windows)

    def log_scores(self, scores: Mapping[str, Any]) -> None:
        """Validation scores that are for the charts alone."""
        self.log_metrics({_NUMBERED[f"validation/{name}"]: float(scores[name]) for name in _SCORES})

    @rank_zero_only
    def log_settings(self, row: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        """A `row` for HParams, and all `settings` for the Text tab.

        `log_hyperparams` would declare the table's columns too, and TensorBoard would then show only those of the first
        run that it finds. Without that it gathers them from all runs.
        """
        from torch.utils.tensorboard.summary import hparams

        plain = {key: value if isinstance(value, int | float | str) else str(value) for key, value in row.items()}
        for summary in hparams(plain, {})[1:]:
            self.experiment.file_writer.add_summary(summary)
        self.experiment.add_text("settings", "".join(f"    {key}: {value}\n" for key, value in settings.items()))


def draw_level_lines(run: Path, models: Sequence[Checkpoint]) -> None:
    """A model that took no gradient steps gets a level line, as long as the run's longest curve or an epoch."""
    if all(model.provenance.windows for model in models):
        return
    paths = {run / "models" / f"{run_name(model.method, model.spec)}.ckpt" for model in models}
    lengths = [model.provenance.windows for model in models]
    for path in set(run.glob("models/*.ckpt")) - paths if not any(lengths) else ():
        with suppress(EcgcsError):
            lengths.append(Checkpoint.load(path).provenance.windows)
    length = max(lengths) or EPOCH_WINDOWS
    for model in models:
        folder, scores = log_folder(run, model.method, model.spec), model.provenance.validation
        if not model.provenance.windows and folder.is_dir() and scores.keys() >= _SCORES.keys():
            logger = RunLogger(folder)
            for logger.windows in (0, length):
                logger.log_scores(scores)
            logger.finalize("success")


class LogProgress(Callback):
    """Tells the logger how many windows were seen. It also adds points to the curves: one before the first step, and
    more where there are few epochs. Those choose no weights, and no other callback sees them.
    """

    def __init__(self, logger: RunLogger, earlier_windows: int) -> None:
        self.logger, self.earlier_windows, self._interval = logger, earlier_windows, 0

    def on_train_start(self, trainer: Trainer, method: Any) -> None:
        self.logger.windows = method.provenance.windows - self.earlier_windows
        steps, between = trainer.estimated_stepping_batches, trainer.val_check_batch or 0  # None if it goes by time
        between *= (trainer.check_val_every_n_epoch or 1) / trainer.accumulate_grad_batches
        self._interval = math.ceil(steps / _POINTS) if math.isfinite(steps) and steps < _POINTS * between else 0
        # Lightning has not yet asked for them, if it does not validate after the first epoch.
        batches = list(trainer.datamodule.val_dataloader()) if trainer.enable_validation else []  # type: ignore[attr-defined]
        limit = trainer.limit_val_batches
        self._batches = batches[: limit if isinstance(limit, int) else math.ceil(limit * len(batches))]
        self._started, self._spent = time.process_time(), 0.0
        if not trainer.global_step:
            self._add_point(trainer, method)

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.logger.windows = method.provenance.windows - self.earlier_windows
        validates_anyway = trainer.is_last_batch or trainer.should_stop or batch_idx + 1 == trainer.num_training_batches
        stepped = (batch_idx + 1) % trainer.accumulate_grad_batches == 0
        if self._interval and stepped and trainer.global_step % self._interval == 0 and not validates_anyway:
            self._add_point(trainer, method)

    def _add_point(self, trainer: Trainer, method: Any) -> None:
        now = time.process_time()
        affordable = self._spent < 1 + _TIME_SHARE * (now - self._started)
        if not (trainer.is_global_zero and self._batches and affordable):
            return
        # These give the weights and the channel that a validation has.
        around = [one for one in trainer.callbacks if isinstance(one, ExactWeights | ThroughChannel)]  # type: ignore[attr-defined]
        scores = Scores()
        with trying_out(method):
            for callback in around:
                callback.on_validation_start(trainer, method)
            for index, windows in enumerate(self._batches):
                for callback in around:
                    callback.on_validation_batch_start(trainer, method, windows, index)
                scores.update(windows, reconstruction_in(None, method, windows.to(method.device)))
                for callback in around:
                    callback.on_validation_batch_end(trainer, method, None, windows, index)
            for callback in around:
                callback.on_validation_end(trainer, method)
        self.logger.log_scores(scores.compute())
        self._spent += time.process_time() - now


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

    def __init__(self, logger: RunLogger, fs: float, title: str) -> None:
        self.logger, self.fs, self.title = logger, fs, title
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
        """The typical strip is that of the median size, which is the same ECG whatever the method."""
        strips = [strip for strip in self._strips or () if np.isfinite(strip[0])]
        if not strips:
            return
        typical, step = sorted(strips, key=lambda strip: float(strip[1].std()))[len(strips) // 2], self.logger.windows
        self._draw(["2 Strips/typical", "validation/reconstruction"], *typical, False, step)
        self._draw(["2 Strips/worst"], *min(strips, key=lambda strip: strip[0]), True, step)
        if trainer.state.fn != "fit":
            self._draw_insides(method, typical[1], step)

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
        axes.set_xlabel("s", loc="left")
        axes.set_ylabel("mV")
        axes.set_title(f"{self.title}: {snr:.1f} dB", loc="left", fontsize=14, parse_math=False)
        axes.legend(loc="upper right", bbox_to_anchor=(1, -0.07), ncols=3, frameon=False, fontsize=9)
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
    """Add a model's test scores to the log of its training."""
    if (folder := log_folder(run, name, spec)).is_dir():
        logger = RunLogger(folder)
        logger.log_metrics({f"test/{key}": value for key, value in scores.items()})
        logger.experiment.close()
