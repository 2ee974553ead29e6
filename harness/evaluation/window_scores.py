"""The columns that have a value for each scored window: the metrics, the coverage of the error bars, the beat class."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.metrics import all_metrics
from ..measures.heartbeat import window_classes
from ..measures.own_metric import OwnMetric
from .targets import Target

_Z95 = 1.959964  # standard deviations that hold 95% of a normal distribution
_AT_ONCE = 200  # windows of short leads are gathered up to this many, since a call costs more than a window does


class _Windows(NamedTuple):
    """[W, span] at the recording's own sampling rate, and [W] the share of samples inside the 95% band."""

    original: np.ndarray
    estimate: np.ndarray
    coverage: np.ndarray


class WindowScores:
    """Takes one cell's leads in any order, and gives their columns in the order of the targets."""

    def __init__(self, metrics: Sequence[OwnMetric]) -> None:
        self._functions = {metric.name: metric.loaded() for metric in metrics}
        self._waiting, self._scores = list[_Windows](), list[dict[str, Tensor]]()
        self._labels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # target, window and beat class

    def add(self, index: int, target: Target, estimate: np.ndarray, std: Tensor | None) -> None:
        """`estimate` [L] is at the recording's own sampling rate, and `std` [W, N] at the sensor's."""
        own, framing, scored = target.track.reference, target.framing, target.scored
        stds = None if std is None else framing.windows(_at_own_rate(std, target), scored)
        for true, rebuilt in zip(framing.windows(own.samples, scored), framing.windows(estimate, scored), strict=True):
            if self._waiting and self._waiting[0].original.shape[1] != true.shape[1]:
                self._score_waiting()
            coverage = np.full(len(true), np.nan, np.float32)
            if stds:
                coverage = (np.abs(rebuilt - true) <= _Z95 * next(stds)).mean(1, np.float32)
            self._waiting.append(_Windows(true, rebuilt, coverage))
            if sum(len(part.original) for part in self._waiting) >= _AT_ONCE:
                self._score_waiting()
        places = None if own.beats is None else framing.window_of(own.beats)
        classes = window_classes(places, own.beat_classes, int(framing.length / framing.span) + 1)
        self._labels.append((np.full(len(scored), index), scored, classes[scored]))

    def columns(self) -> dict[str, Tensor]:
        """Empty if no window was scored."""
        if self._waiting:
            self._score_waiting()
        if not self._scores:
            return {}
        owners, windows, classes = _joined(self._labels)
        columns = {name: torch.cat([part[name] for part in self._scores]) for name in self._scores[0]}
        order = owners.argsort(stable=True)
        return {name: part[order] for name, part in (columns | {"window": windows, "beat_class": classes}).items()}

    def _score_waiting(self) -> None:
        true, rebuilt, coverage = _joined(self._waiting)
        users = {name: function(true, rebuilt) for name, function in self._functions.items()}
        self._scores.append(all_metrics(true, rebuilt) | {"coverage": coverage} | users)
        self._waiting.clear()


def _joined(rows: Sequence[Sequence[np.ndarray]]) -> list[Tensor]:
    return [torch.from_numpy(np.concatenate(parts)) for parts in zip(*rows, strict=True)]


def _at_own_rate(std: Tensor, target: Target) -> np.ndarray:
    """For each of the recording's own samples, the nearest standard deviation. A filter could turn one negative."""
    own, flat = target.track.reference, std.numpy().ravel()
    return flat if own is target.track else flat.take(_nearest(len(own.samples), target.track.fs / own.fs), mode="clip")


@lru_cache(maxsize=1)  # the next lead is often as long
def _nearest(length: int, ratio: float) -> np.ndarray:
    return (np.arange(length) * ratio + 0.5).astype(int)
