"""What TensorBoard shows of strip-net beyond the usual: scores by rate and by database, and its worst strips."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from ....core.checkpoints.restoring import build
from ....core.drawing import add_axes, new_axes
from ....core.metrics import record_snr
from ....core.sensing import RATES, measurement_count

_WORST = 3


def _score(original: Tensor, estimate: Tensor) -> float:
    """The `record_snr` of one lead [W, N], or its mean over the leads of [L, W, N]."""
    pairs = zip(
        *(part.flatten(-2).view(-1, part.shape[-2:].numel()).numpy() for part in (original, estimate)), strict=True
    )
    return float(np.mean([record_snr(*pair) for pair in pairs if np.ptp(pair[0])]))


class StripValidationLog(Callback):
    """Logs `record_snr` on the validation strips. Other sensing rates take time, so they are scored 8 times a run."""

    def __init__(self) -> None:
        self.strips: list[tuple[float, str, Tensor, Tensor]] = []

    def on_validation_start(self, trainer: Trainer, method: Any) -> None:
        self.strips, self.databases = [], getattr(trainer.datamodule, "val_databases", [])  # type: ignore[attr-defined]

    def on_validation_batch_end(
        self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        database = self.databases[batch_idx] if batch_idx < len(self.databases) else "all"
        original, estimate = batch.cpu().float(), outputs.cpu().float()
        self.strips.append((_score(original, estimate), database, original, estimate))

    def on_validation_epoch_end(self, trainer: Trainer, method: Any) -> None:
        if trainer.sanity_checking or not trainer.is_global_zero or not self.strips:
            return
        by_name = defaultdict(list)
        for score, database, _, _ in self.strips:
            by_name[f"by_database/{database}"].append(score)
        epochs = trainer.max_epochs or -1
        if (trainer.current_epoch + 1) % (max(1, epochs // 8) if epochs > 0 else 8) == 0:
            for rate in RATES[:4]:
                spec = replace(method.spec, m=measurement_count(rate, method.spec.n), sensing="learned")
                other = build(type(method), spec, method.options).eval().to(method.device)
                other.adopt(method)
                by_name[f"by_rate/{rate}"] = [_score(x, other(x).cpu()) for _, _, x, _ in self.strips[::3]]
            self._draw_worst(trainer, method.fs)
        for logger in trainer.loggers:
            logger.log_metrics({name: float(np.mean(scores)) for name, scores in by_name.items()}, trainer.global_step)

    def _draw_worst(self, trainer: Trainer, fs: float) -> None:
        worst = sorted(self.strips, key=lambda strip: strip[0])[:_WORST]
        for logger in (logger for logger in trainer.loggers if isinstance(logger, TensorBoardLogger)):
            for place, (score, database, original, estimate) in enumerate(worst, 1):
                original, estimate = original.flatten(0, -2), estimate.flatten(0, -2)
                axes, around = new_axes(9, 2.6), int((original - estimate).square().sum(1).argmax())
                shown = slice(max(0, around - 3), max(0, around - 3) + 7)
                for windows, colour in ((original, "#999999"), (estimate, "#0072B2")):
                    samples = windows[shown].flatten()
                    axes.plot((torch.arange(len(samples)) / fs).numpy(), samples.numpy(), colour, linewidth=1)
                axes.set(title=f"{database}, {score:.1f} dB; the original is grey", xlabel="s", ylabel="mV")
                add_axes(logger.experiment, f"worst_strips/{place}", axes, trainer.global_step)
