"""What beat-adaptive remembers of a recording, and its passes over that."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...core.numerics.algebra import arrival_patterns
from ...core.numerics.batching import on_all_cores
from .local_prior import LocalConditioner
from .neighbours import Neighbours, ShiftIndex
from .window_gmm import WindowGMM
from .window_prior import Posterior

_SEARCH_DIMENSIONS = 24
_CACHED_PATTERNS = 16
_TOGETHER = 64  # windows whose neighbours are held at once
LEAST_WINDOWS = 16  # with fewer, the nearest stretches are seldom like beats
Estimate = tuple[Tensor, Tensor]  # samples and their standard deviations, both [W, N] in mV


@dataclass(frozen=True)
class _Pattern:
    """The measurements that arrived, and their decoder."""

    arrived: Tensor
    local: LocalConditioner


@dataclass(frozen=True)
class MemorySettings:
    """The most windows that a memory holds, and beat-adaptive's options of the other two names."""

    capacity: int
    neighbours: int
    caution: float


class Memory:
    """Consecutive windows: their measurements, the population's posterior for each, and the current estimate.

    They are held less `level` and divided by `size`, which brings them to the scale of the method's prior.
    """

    def __init__(
        self, method: WindowGMM, settings: MemorySettings, noise_std: Tensor | None, level: float, size: float
    ) -> None:
        self.method, self.settings, self.level, self.size, self.count = method, settings, level, size, 0
        self.noise_std = None if noise_std is None else noise_std.to(method.matrix) / abs(size)
        capacity, n, zeros = settings.capacity, method.spec.n, method.matrix.new_zeros
        self.values, self.estimate = zeros(capacity, len(method.matrix)), zeros(capacity, n)
        weights = zeros(capacity, len(method.prior.weights))
        self.start = Posterior(zeros(capacity, n), zeros(capacity, n), weights, zeros(capacity))
        self.index, self.indexed = ShiftIndex(method.prior.axes[: min(_SEARCH_DIMENSIONS, n // 2)], capacity), 0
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
        count = min(self.settings.neighbours, self.index.available())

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
        groups = []
        for rows, places in arrival_patterns(self.values[first : self.count]):
            key = rows.cpu().numpy().tobytes()
            if key not in self.patterns:
                if len(self.patterns) == _CACHED_PATTERNS:
                    self.patterns.clear()
                noise = None if self.noise_std is None else self.noise_std[rows]
                population = self.method.conditioner(self.method.matrix[rows], noise)
                self.patterns[key] = _Pattern(rows, LocalConditioner(population, self.settings.caution))
            groups.append((self.patterns[key], first + places))
        return groups
