"""The network's first estimate: each strip is brought to one size and polarity, and a mixture decodes its windows.

Window t has the measurements yₜ = A xₜ + noise, where A has orthonormal rows and a = A1 measures a constant.

    level of the window      ℓₜ = aᵀyₜ / ‖a‖²
    measurements of shape    sₜ = yₜ − ℓₜ a
    variance of the window   vₜ = ‖sₜ‖² / E‖s‖²        E is over the population's windows of unit variance
    size of the strip        σ = ± (meanₜ vₜ^¼)²       with the sign under which the mixture finds the sₜ likelier

A window may be f times as large as its strip, or turned over, as a ventricular beat is. So the estimate averages over
a few factors f with the prior probabilities π(f):

    x̂ₜ = ℓₜ + σ Σ_f wₜ(f) f g(sₜ / σf)        wₜ(f) ∝ π(f) p(sₜ / σ | f)^(1/T)

Here g is the mixture's posterior mean, p its evidence and T its temperature; see `gaussian/window_prior.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from ...gaussian.window_prior import Conditioner
from .links import MOST_NOISE, Arrived
from .population import strip_size

# The factors f, each followed by its negative, and π(f). Few windows differ from their strip.
_FACTORS, _PROBABILITIES = (1.0, -1.0, 2.5, -2.5, 0.4, -0.4), (0.94, 0.01, 0.02, 0.01, 0.019, 0.001)
_LEAST_WEIGHT = 0.05  # of a window's largest wₜ(f). Factors below it are skipped, which saves most of the work
_LARGEST_VOTE = 10.0  # of one window on the polarity, in log odds, so that no artefact outvotes the beats
RESOLUTION = 1e-5  # the least size, as a share of the level. Below it a flat line's shape is float32's rounding
_LEAST_VARIANCE = 1e-6  # the network divides by the standard deviation


@dataclass(frozen=True)
class FirstEstimate:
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
    def of(cls, arrived: Sequence[Arrived], strips: int, windows: int, own_sizes: bool = False) -> Self:
        """With `own_sizes`, a window may have another size or polarity than its strip. Without, f is 1."""
        rows = arrived[0].link.system.rows
        levels, variances = rows.new_full((2, strips * windows), torch.nan)
        for part in arrived:
            levels[part.places] = part.y @ part.link.level
            variances[part.places] = part.shapes.square().sum(1) / part.link.energy
        level = levels.view(strips, -1).nanquantile(0.5, 1, keepdim=True, interpolation="lower").nan_to_num()
        size = torch.maximum(strip_size(variances.view(strips, -1)), RESOLUTION * level.abs()).clamp(min=1e-15)

        # The mixture knows upright beats. A strip takes the polarity under which it is likelier.
        votes, seen = rows.new_zeros(strips), []
        for part in arrived:
            strip = part.places // windows
            mixture, shape = part.link.mixture(size[strip].median()), part.shapes / size[strip]
            both = _evidence(mixture, shape, _FACTORS[0::2] if own_sizes else _FACTORS[:1])
            seen.append((mixture, shape, both))
            vote = (both[:, 0, 0] - both[:, 0, 1]) / mixture.temperature
            votes.index_add_(0, strip, vote.clamp(-_LARGEST_VOTE, _LARGEST_VOTE))
        sign = torch.where(votes < 0, -1.0, 1.0)[:, None]
        size = size * sign
        mean, std = rows.new_zeros(len(levels), rows.shape[1]), rows.new_ones(len(levels), rows.shape[1])
        scaled, evidence = [], rows.new_zeros(len(levels))
        for part, (mixture, shape, both) in zip(arrived, seen, strict=True):
            strip = part.places // windows
            joint = both.where(sign[strip, None] > 0, both.flip(2)).flatten(1)[:, : len(_FACTORS) if own_sizes else 1]
            joint = joint / mixture.temperature + rows.new_tensor(_PROBABILITIES[: joint.shape[1]]).log()
            shapes, variance = _posterior(mixture, shape * sign[strip], joint.softmax(1))
            mean[part.places] = shapes + (levels[part.places, None] - level[strip]) / size[strip]
            std[part.places] = (variance + _LEAST_VARIANCE).sqrt()
            level_spread = (mixture.offset_variance * part.link.offset.square().sum()).clamp(min=1).log() / 2
            evidence[part.places] = mixture.temperature * joint.logsumexp(1) + level_spread
            scaled.append(Arrived(part.link, part.places, (part.y - level[strip] * part.link.offset) / size[strip]))
        known = levels.isfinite().view(strips, -1)
        return cls(mean.view(strips, -1), std.view(strips, -1), scaled, known, evidence, level, size)

    def noise(self, part: Arrived) -> Tensor:
        """[W, R]: the variance on each of `part`'s measurements."""
        size = self.size[part.places // self.known.shape[1]]
        return (part.link.system.variance / size.square()).clamp(max=MOST_NOISE)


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
    """The mean and variance [W, N] of the average over the leading `_FACTORS`, with `weights` [W, factors]."""
    window, kind = (weights > _LEAST_WEIGHT * weights.amax(1, keepdim=True)).nonzero().T
    factor, share = y.new_tensor(_FACTORS)[kind, None], weights[window, kind, None]
    found = mixture(y[window] / factor)

    def averaged(values: Tensor) -> Tensor:
        return values.new_zeros(len(y), values.shape[1]).index_add_(0, window, share * values)

    share = share / averaged(torch.ones_like(share))[window]
    mean = averaged(factor * found.mean)
    return mean, averaged(factor**2 * found.variance + (factor * found.mean - mean[window]).square())
