"""What beat-adaptive remembers of a recording, and its passes over that."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ...core.numerics.batching import on_all_cores
from .local_prior import LocalConditioner
from .neighbours import Neighbours, ShiftIndex
from .window_prior import Posterior

if TYPE_CHECKING:
    from .beat_adaptive import BeatAdaptive

_SEARCH_DIMENSIONS = 24
_TOGETHER = 64  # windows whose neighbours are held at once
LEAST_WINDOWS = 16  # with fewer, the neighbours are no beats alike but whatever there is
Estimate = tuple[Tensor, Tensor]  # samples and their standard deviations, both [W, N] in mV


@dataclass(frozen=True)
class _Pattern:
    """The measurements that arrived, and their decoder."""

    arrived: Tensor
    local: LocalConditioner


class Memory:
    """Consecutive windows: their measurements, the population's posterior for each, and the current estimate.

    They are held less `level` and divided by `size`, which brings them to the scale of the method's prior.
    """

    def __init__(self, method: "BeatAdaptive", noise_std: Tensor | None, level: float = 0, size: float = 1) -> None:
        self.method, self.level, self.size, self.count = method, level, size, 0
        self.noise_std = None if noise_std is None else noise_std.cpu() / abs(size)
        size, n = method.memory, method.spec.n
        self.values, self.estimate = torch.zeros(size, len(method.matrix)), torch.zeros(size, n)
        weights = torch.zeros(size, len(method.prior.weights))
        self.start = Posterior(torch.zeros(size, n), torch.zeros(size, n), weights, torch.zeros(size))
        self.index, self.indexed = ShiftIndex(method.prior.axes[: min(_SEARCH_DIMENSIONS, n // 2)], size), 0
        self.patterns: dict[bytes, _Pattern] = {}

    def forget(self, count: int) -> None:
        for table in (self.values, self.estimate, *vars(self.start).values()):
            table.copy_(table.roll(-count, 0))
        self.count, self.indexed = self.count - count, 0

    def append(self, values: Tensor, better: Estimate | None = None) -> None:
        """`better` takes the place of the population's own mean and deviation."""
        first, self.count = self.count, self.count + len(values)
        self.values[first : self.count] = (values - self.level * self.method.matrix.sum(1)) / self.size
        self.start.mean[first : self.count], self.start.variance[first : self.count] = 0, self.method.prior.size**2
        for pattern, places in self._groups(first):
            for part in places.split(512):
                for name, table in vars(pattern.local.population(self._y(pattern, part))).items():
                    getattr(self.start, name)[part] = table
        if better:
            self.start.mean[first : self.count] = (better[0] - self.level) / self.size
            self.start.variance[first : self.count] = (better[1] / self.size / self.method.spread).square()
        self.estimate[first : self.count] = self.start.mean[first : self.count]

    def refine(self, first: int, passes: int, relaxation: float, with_variance: bool) -> Estimate:
        """Refine the windows from `first` on, and return their samples and standard deviations."""
        span, n = slice(first, self.count), self.method.spec.n
        result = torch.cat([self.start.mean[span], self.start.variance[span]], 1)
        for left in reversed(range(passes if self.count >= LEAST_WINDOWS else 0)):
            stale = min(first, self.indexed)
            self.index.write(stale, self.estimate[stale : self.count])
            self.indexed = first
            if self.index.available() < 1:
                break
            for pattern, places in self._groups(first):
                result[places - first] = self._pass(pattern, places, with_variance and not left)
            self.estimate[span] = self.estimate[span].lerp(result[:, :n], relaxation)
        return result[:, :n] * self.size + self.level, abs(self.size) * self.method.spread * result[:, n:].sqrt()

    def _pass(self, pattern: _Pattern, places: Tensor, with_variance: bool) -> Tensor:
        count = min(self.method.neighbours, self.index.available())

        def refined(part: Tensor, y: Tensor, starts: Tensor, distances: Tensor) -> Tensor:
            start = Posterior(*(table[part] for table in vars(self.start).values()))
            neighbours = Neighbours(self.index.signal, self.index.n, starts, distances)
            return torch.cat(pattern.local(y, start, neighbours, with_variance), 1)

        def chunk(part: Tensor) -> Tensor:
            tables = part, self._y(pattern, part), *self.index.nearest(self.estimate[part], part, count)
            found = torch.cat(
                [refined(*few) for few in zip(*(table.split(_TOGETHER) for table in tables), strict=True)]
            )
            first = torch.cat([self.start.mean[part], self.start.variance[part]], 1)
            return found.where(found.isfinite().all(1, keepdim=True), first)

        return on_all_cores(chunk, places, 512, 2 * self.method.spec.n, torch.float32)

    def _y(self, pattern: _Pattern, places: Tensor) -> Tensor:
        return pattern.local.population.system.restate(self.values[places][:, pattern.arrived])

    def _groups(self, first: int) -> list[tuple[_Pattern, Tensor]]:
        """The windows from `first` on, grouped by which measurements arrived. Those with none are left out."""
        arrived, groups = self.values[first : self.count].isfinite(), []
        for rows in arrived[:1] if arrived.all() else arrived.unique(dim=0):
            if rows.any():
                key = rows.numpy().tobytes()
                if key not in self.patterns:
                    if len(self.patterns) == 16:
                        self.patterns.clear()
                    noise = None if self.noise_std is None else self.noise_std[rows]
                    self.patterns[key] = _Pattern(
                        rows,
                        LocalConditioner(self.method.conditioner(self.method.matrix[rows], noise), self.method.caution),
                    )
                groups.append((self.patterns[key], first + (arrived == rows).all(1).nonzero()[:, 0]))
        return groups
