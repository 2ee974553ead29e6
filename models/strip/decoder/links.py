"""Links: what the decoder sets up once for a sensing matrix and its noise, and the windows that came over each."""

import functools
from dataclasses import dataclass, replace

from torch import Tensor

from ....core.numerics.algebra import Orthonormal, arrival_patterns
from ...gaussian.window_prior import Conditioner
from .population import Population
from .stationary import StationaryFallback
from .tiles import TileConditioner

_CACHE_NUMBERS = 2**28  # 1 GB of float32
_CACHED_NOISE_LEVELS = 3
# With fewer rows, noise cannot be told from an ECG. With more, the network itself leaves noise alone.
_FALLBACK_ROWS = range(5, 65)
MOST_NOISE = 1e6  # a variance, relative to the signal's. Such a measurement says nothing, and more could overflow


class Link:
    """One sensing matrix and its noise, restated as orthonormal rows A.

    Attributes:
        offset: [R] A1, the measurements of a constant window.
        level: [R] the weights that give a window's level from its measurements, by least squares.
        energy: The expected squared length of the measurements of a window of unit variance, less its level.
    """

    def __init__(self, matrix: Tensor, noise_std: Tensor | None, population: Population) -> None:
        self.system, self.prior = Orthonormal.of(matrix, noise_std), population.mixture
        self.tiles, rows = TileConditioner(self.system), self.system.rows
        self.offset = rows.sum(1)
        self.level = self.offset / self.offset.square().sum().clamp(min=1e-2)
        centred = rows - self.offset[:, None] * (self.level @ rows)
        self.energy = (centred @ population.covariance() * centred).sum().clamp(min=1e-6)
        self._mixtures: dict[float, Conditioner] = {}

    def mixture(self, size: Tensor) -> Conditioner:
        """The mixture's decoder for signals that were divided by about `size`.

        The size is rounded to the nearest octave, so that a few set-ups serve all strips.
        """
        scale = float(2 ** size.log2().round()) if self.system.variance.any() else 1.0
        if (found := self._mixtures.get(scale)) is None:
            noise = (self.system.variance / scale**2).clamp(max=MOST_NOISE)
            found = Conditioner(self.prior, replace(self.system, variance=noise))
            self._mixtures = dict([*self._mixtures.items(), (scale, found)][-_CACHED_NOISE_LEVELS:])
        return found

    @functools.cached_property
    def stationary(self) -> StationaryFallback | None:
        return StationaryFallback(self.system.rows) if len(self.system.rows) in _FALLBACK_ROWS else None

    @property
    def size(self) -> int:
        """About how many numbers the link holds."""
        rank, n = self.system.rows.shape
        mixture = len(self.prior.weights) * rank * (2 * n + 3 * rank)
        return self.tiles.table.numel() + max(1, len(self._mixtures)) * mixture


@dataclass(frozen=True)
class Arrived:
    """The windows at `places` [W] among all of a batch, whose measurements `y` [W, R] came over one link."""

    link: Link
    places: Tensor
    y: Tensor

    @property
    def shapes(self) -> Tensor:
        """`y` without each window's level."""
        return self.y - (self.y @ self.link.level)[:, None] * self.link.offset


class Links:
    """A cache of the latest links, since setting one up takes as long as decoding many windows. It holds no signal."""

    def __init__(self, population: Population) -> None:
        self.population, self.kept = population, dict[int, Link]()

    def __call__(self, matrix: Tensor, noise_std: Tensor | None) -> Link:
        parts = (matrix, self.population.mixture.weights, *([] if noise_std is None else [noise_std]))
        key = hash((matrix.device, *(part.cpu().numpy().tobytes() for part in parts)))
        link = self.kept.get(key) or Link(matrix, noise_std, self.population)
        kept = [*((other, held) for other, held in self.kept.items() if other != key), (key, link)]
        while len(kept) > 1 and sum(held.size for _, held in kept) > _CACHE_NUMBERS:
            del kept[0]
        self.kept = dict(kept)  # replaced whole, as several threads may be here
        return link

    def sort(self, matrices: Tensor, values: Tensor, noise_std: Tensor | None) -> list[Arrived]:
        """Group the windows of `values` [B, T, M] by strip, and by which of their measurements arrived."""
        arrived = []
        for strip, (matrix, table) in enumerate(zip(matrices, values, strict=True)):
            for rows, places in arrival_patterns(table):
                link = self(matrix[rows], None if noise_std is None else noise_std[strip, rows])
                arrived.append(Arrived(link, strip * len(table) + places, link.system.restate(table[places][:, rows])))
        return arrived

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"kept": {}}
