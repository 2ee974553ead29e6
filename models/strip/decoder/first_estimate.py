"""From measurements to the network's first estimate: strips at one size and polarity, decoded by a window mixture."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ....core.numerics.algebra import Orthonormal
from ...gaussian.window_prior import Conditioner
from .population import Population, strip_size
from .stationary import Steady
from .tiles import TileConditioner

_KEPT_NUMBERS = 2**28
# A window's size and polarity beside its strip's, and the chance of each.
_FACTORS, _CHANCES = (1.0, -1.0, 2.5, -2.5, 0.4, -0.4), (0.94, 0.01, 0.02, 0.01, 0.019, 0.001)


class Link:
    """One matrix and its noise."""

    def __init__(self, matrix: Tensor, noise_std: Tensor | None, population: Population) -> None:
        self.system, self.prior = Orthonormal.of(matrix, noise_std), population.mixture
        self.tiles, rows = TileConditioner(self.system), self.system.rows
        self.offset = rows.sum(1)
        self.level = self.offset / self.offset.square().sum().clamp(min=1e-2)
        centred = rows - self.offset[:, None] * (self.level @ rows)
        self.energy = (centred @ population.covariance() * centred).sum().clamp(min=1e-6)
        self._mixtures: dict[float, Conditioner] = {}

    def mixture(self, size: Tensor) -> Conditioner:
        """For signals divided by about `size`. The noise is taken to the nearest octave, so that few set-ups serve."""
        scale = float(2 ** size.log2().round()) if self.system.variance.any() else 1.0
        if (found := self._mixtures.get(scale)) is None:
            noise = (self.system.variance / scale**2).clamp(max=1e6)
            found = Conditioner(self.prior, replace(self.system, variance=noise))
            self._mixtures = dict([*self._mixtures.items(), (scale, found)][-3:])
        return found

    @functools.cached_property
    def steady(self) -> Steady | None:
        """None with too few measurements to tell anything, or so many that the network needs no such help."""
        return Steady(self.system.rows) if 4 < len(self.system.rows) <= 64 else None

    @property
    def size(self) -> int:
        """About how many numbers it holds."""
        rank, n = self.system.rows.shape
        return self.tiles.table.numel() + max(1, len(self._mixtures)) * len(self.prior.weights) * rank * (
            2 * n + 3 * rank
        )


class Links:
    """The links of the latest matrices, since each takes as long to set up as many windows. They hold no signal."""

    def __init__(self, population: Population) -> None:
        self.population, self.kept = population, dict[int, Link]()

    def __call__(self, matrix: Tensor, noise_std: Tensor | None) -> Link:
        parts = (matrix, self.population.mixture.weights, *([] if noise_std is None else [noise_std]))
        key = hash(tuple(part.numpy().tobytes() for part in parts))
        link = self.kept.get(key) or Link(matrix, noise_std, self.population)
        kept = [*((other, held) for other, held in self.kept.items() if other != key), (key, link)]
        while len(kept) > 1 and sum(held.size for _, held in kept) > _KEPT_NUMBERS:
            del kept[0]
        self.kept = dict(kept)  # replaced whole, as several threads may be here
        return link

    def sort(self, matrices: Tensor, values: Tensor, noise_std: Tensor | None) -> list["Arrived"]:
        """Strips of `values` [B, T, M], each with its own matrix and noise, by which measurements arrived."""
        arrived = []
        for strip, (matrix, table) in enumerate(zip(matrices, values, strict=True)):
            present = table.isfinite()
            for rows in present[:1] if present.all() else present.unique(dim=0):
                if rows.any():
                    link = self(matrix[rows], None if noise_std is None else noise_std[strip, rows])
                    places = (present == rows).all(1).nonzero()[:, 0]
                    arrived.append(
                        Arrived(link, strip * len(table) + places, link.system.restate(table[places][:, rows]))
                    )
        return arrived

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"kept": {}}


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


@dataclass(frozen=True)
class Start:
    """B strips of T windows, each less its `level` and divided by its signed `size`, both [B, 1].

    Attributes:
        mean, std: [B, T × N], the mixture's posterior.
        arrived: The measurements on that scale.
        known: [B, T], the windows of which any measurement arrived.
        evidence: [B × T], the mixture's log evidence for each window's shape, whatever its level.
    """

    mean: Tensor
    std: Tensor
    arrived: list[Arrived]
    known: Tensor
    evidence: Tensor
    level: Tensor
    size: Tensor

    @classmethod
    def of(cls, arrived: Sequence[Arrived], strips: int, windows: int, wary: bool = False) -> "Start":
        """With `wary`, a window may have another size or polarity than its strip, as a ventricular beat has."""
        rows = arrived[0].link.system.rows
        levels, variances = rows.new_full((2, strips * windows), torch.nan)
        for part in arrived:
            levels[part.places] = part.y @ part.link.level
            shape = part.y - levels[part.places, None] * part.link.offset
            variances[part.places] = shape.square().sum(1) / part.link.energy
        level = levels.view(strips, -1).nanmedian(1, keepdim=True).values.nan_to_num()
        size = torch.maximum(strip_size(variances.view(strips, -1)), 1e-5 * level.abs()).clamp(min=1e-15)

        # The mixture knows upright beats. A strip takes the polarity under which it is likelier.
        votes, seen = rows.new_zeros(strips), []
        for part in arrived:
            strip = part.places // windows
            mixture = part.link.mixture(size[strip].median())
            shape = (part.y - levels[part.places, None] * part.link.offset) / size[strip]
            both = _evidence(mixture, shape, _FACTORS[0::2] if wary else _FACTORS[:1])
            seen.append((mixture, shape, both))
            votes.index_add_(0, strip, ((both[:, 0, 0] - both[:, 0, 1]) / mixture.temperature).clamp(-10, 10))
        sign = torch.where(votes < 0, -1.0, 1.0)[:, None]
        size = size * sign
        mean, std = rows.new_zeros(len(levels), rows.shape[1]), rows.new_ones(len(levels), rows.shape[1])
        scaled, evidence = [], rows.new_zeros(len(levels))
        for part, (mixture, shape, both) in zip(arrived, seen, strict=True):
            strip = part.places // windows
            joint = both.where(sign[strip, None] > 0, both.flip(2)).flatten(1)[:, : len(_FACTORS) if wary else 1]
            joint = joint / mixture.temperature + rows.new_tensor(_CHANCES[: joint.shape[1]]).log()
            shapes, variance = _posterior(mixture, shape * sign[strip], joint.softmax(1))
            mean[part.places] = shapes + (levels[part.places, None] - level[strip]) / size[strip]
            std[part.places] = (variance + 1e-6).sqrt()
            level_spread = (mixture.offset_variance * part.link.offset.square().sum()).clamp(min=1).log() / 2
            evidence[part.places] = mixture.temperature * joint.logsumexp(1) + level_spread
            scaled.append(Arrived(part.link, part.places, (part.y - level[strip] * part.link.offset) / size[strip]))
        known = levels.isfinite().view(strips, -1)
        return cls(mean.view(strips, -1), std.view(strips, -1), scaled, known, evidence, level, size)

    def noise(self, part: Arrived) -> Tensor:
        """[W, R]: the variance on each of `part`'s measurements."""
        return (part.link.system.variance / self.size[part.places // self.known.shape[1]].square()).clamp(max=1e6)


def _evidence(mixture: Conditioner, y: Tensor, sizes: Sequence[float]) -> Tensor:
    """[W, sizes, 2]: the log evidence of y [W, R] if beats had each size, upright and turned over."""
    shift = mixture.shift.view(len(mixture.gains), -1)
    square = torch.linalg.vector_norm((y @ mixture.whiten).view(len(y), *shift.shape), dim=2).square()
    odd = y @ (mixture.whiten.view(-1, *shift.shape) * shift).sum(2)
    factors = y.new_tensor([[size, -size] for size in sizes])[..., None]
    joint = mixture.constant - (square[:, None, None] / factors**2 + shift.square().sum(1)) / 2
    joint = joint - odd[:, None, None] / factors
    top = joint.amax(3, keepdim=True)
    total = (joint - top).clamp_(min=-40).exp_().sum(3, keepdim=True).log() + top
    return (total - (y.shape[1] - 1) * factors.abs().log())[..., 0]


def _posterior(mixture: Conditioner, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance [W, N] over the first of `_FACTORS`, which have `weights` [W, factors]."""
    window, kind = (weights > 0.05 * weights.amax(1, keepdim=True)).nonzero().T
    factor, share = y.new_tensor(_FACTORS)[kind, None], weights[window, kind, None]
    found = mixture(y[window] / factor)

    def averaged(values: Tensor) -> Tensor:
        return values.new_zeros(len(y), values.shape[1]).index_add_(0, window, share * values)

    share = share / averaged(torch.ones_like(share))[window]
    mean = averaged(factor * found.mean)
    return mean, averaged(factor**2 * found.variance + (factor * found.mean - mean[window]).square())
