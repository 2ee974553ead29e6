"""What TensorBoard shows of strip-net beyond the usual: scores by sensing rate and by database."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from lightning import Callback, Trainer
from torch import Tensor

from ....core.callbacks import reconstruction_in
from ....core.checkpoints.restoring import build
from ....core.scores import mean_record_snr
from ....core.sensing import RATES, measurement_count
from ....core.windows import windows_in


class StripValidationLog(Callback):
    """Logs `record_snr` on the validation strips. Other sensing rates take time, so they are scored 8 times a run."""

    def __init__(self) -> None:
        self.strips: list[tuple[float, str, Tensor]] = []

    def on_validation_start(self, trainer: Trainer, method: Any) -> None:
        self.strips, self.databases = [], getattr(trainer.datamodule, "val_databases", [])  # type: ignore[attr-defined]

    def on_validation_batch_end(
        self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        database = self.databases[batch_idx] if batch_idx < len(self.databases) else "all"
        original = windows_in(batch)
        score = mean_record_snr(original, reconstruction_in(outputs, method, original))
        self.strips.append((score, database, original.cpu().float()))

    def on_validation_epoch_end(self, trainer: Trainer, method: Any) -> None:
        if trainer.sanity_checking or not trainer.is_global_zero or not self.strips:
            return
        by_name = defaultdict(list)
        for score, database, _ in self.strips:
            by_name[f"by_database/{database}"].append(score)
        epochs = trainer.max_epochs or -1
        if (trainer.current_epoch + 1) % (max(1, epochs // 8) if epochs > 0 else 8) == 0:
            for rate in RATES[:4]:
                spec = replace(method.spec, m=measurement_count(rate, method.spec.n), sensing="learned")
                other = build(type(method), spec, method.options).eval().to(method.device)
                other.adopt(method)
                by_name[f"by_rate/{rate}"] = [mean_record_snr(x, other(x)) for _, _, x in self.strips[::3]]
        for logger in trainer.loggers:
            logger.log_metrics(
                {name: float(np.nanmean(scores)) for name, scores in by_name.items()}, trainer.global_step
            )
