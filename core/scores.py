"""Running means of the metrics over the batches of a validation or a test."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric

from .metrics import METRICS, record_snr, scorable

_PER_WINDOW = (*METRICS, "mse")


def mean_record_snr(original: Tensor, estimate: Tensor) -> float:
    """`record_snr` of one lead's windows [W, N], or its mean over the leads of [L, W, N] that are not flat."""
    leads = (
        part.detach().cpu().float().flatten(-2).reshape(-1, part.shape[-2:].numel()) for part in (original, estimate)
    )
    scores = [record_snr(x.numpy(), y.numpy()) for x, y in zip(*leads, strict=True) if x.max() > x.min()]
    return float(np.mean(scores)) if scores else math.nan


class Scores(Metric):
    """Means over windows of each metric and of the squared error, and the mean over batches of `record_snr`.

    Flat windows and those with gaps do not count. The sums stay on the CPU in float64, which not every device has.
    """

    full_state_update = False
    window_sums: Tensor
    windows: Tensor
    record_sum: Tensor
    records: Tensor

    def __init__(self, across_processes: bool = False) -> None:
        super().__init__(sync_on_compute=across_processes, dist_sync_fn=_gather)
        shapes = {"window_sums": (len(_PER_WINDOW),), "windows": (), "record_sum": (), "records": ()}
        for name, shape in shapes.items():
            self.add_state(name, torch.zeros(shape, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, original: Tensor, estimate: Tensor) -> None:
        original, estimate = original.detach().cpu().double(), estimate.detach().cpu().double()
        if not (kept := scorable(original)).any():
            return
        self.record_sum += mean_record_snr(original, estimate)
        self.records += 1
        original, estimate = original[kept], estimate[kept]
        columns = [*(metric(original, estimate) for metric in METRICS.values()), (original - estimate).square().mean(1)]
        self.window_sums += torch.stack(columns).sum(1)
        self.windows += len(original)

    def compute(self) -> dict[str, Tensor]:
        means = dict(zip(_PER_WINDOW, self.window_sums / self.windows, strict=True))
        return means | {"record_snr": self.record_sum / self.records, "windows": self.windows}


def _gather(tensor: Tensor, group: Any = None) -> list[Tensor]:
    """As objects, since a GPU's backend takes no tensor from the CPU."""
    parts = [tensor] * torch.distributed.get_world_size(group)
    torch.distributed.all_gather_object(parts, tensor, group)
    return parts
