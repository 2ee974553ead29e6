"""Conditioning a window on its measurements under a prior made from its neighbours.

The neighbours give a mean m and a covariance L. They are themselves estimates, and may not resemble the window at all,
so several priors N(m, L + εC + ρR) compete, with the population's mixture beside them. C is the covariance of the
window's own components, and R the part of C that this many measurements leave unresolved, which is what a neighbour may
have wrong. Each is weighed by how well it predicts the measurements, so a beat without precedent falls back on the
population.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from ...core.numerics.algebra import as_float64
from ...core.numerics.kernels import call, suits_kernel
from ...core.numerics.mixture import responsibilities
from .neighbours import KERNEL, Neighbours
from .window_prior import Conditioner, Posterior

WIDENINGS = ((0.001, 0.01), (0.01, 0.3), (0.15, 1.0))  # (ε, ρ), from close to the neighbours to close to the population
_COMPONENTS = 4


@dataclass(frozen=True)
class _Blend:
    """Each window's `chosen` components [W, C], and the `share` of each."""

    chosen: Tensor
    share: Tensor

    def __call__(self, table: Tensor) -> Tensor:
        """[K, ...] by component -> [W, ...]."""
        chosen, share = self.chosen.to(table.device), self.share.to(table.device).to(table)
        mixed = embedding_bag(chosen, table.flatten(1), per_sample_weights=share, mode="sum")
        return mixed.view(-1, *table.shape[1:])


class LocalConditioner:
    """`caution` is the weight that the population keeps, whatever the evidence."""

    def __init__(self, population: Conditioner, caution: float) -> None:
        self.caution = caution
        self.population, self.rows = population, population.system.rows
        prior = population.prior
        self.shape_rows = (self.rows - self.rows.mean(1, keepdim=True)).T.contiguous()  # blind to a window's level
        self.parts = population.projected, prior.project(self.rows, prior.unresolved(len(self.rows)))

    def _factors(self, seen: Tensor, blend: _Blend, widenings: Tensor) -> tuple[Tensor, Tensor]:
        """The Cholesky factors [W, P, R, R] of y's covariance under `widenings` [W or 1, P, 2], and which failed."""
        exact, (epsilon, rho) = as_float64(seen), as_float64(widenings)[..., None, None].unbind(2)
        local = torch.baddbmm(self.population.shared, exact.mT, exact)[:, None]
        whole, unresolved = (blend(part.inner)[:, None] for part in self.parts)
        factors, failed = torch.linalg.cholesky_ex(local + epsilon * whole + rho * unresolved)
        factors[failed > 0] = torch.eye(factors.shape[-1]).to(factors)
        return factors, failed > 0

    def _weigh(self, seen: Tensor, residual: Tensor, blend: _Blend) -> tuple[Tensor, Tensor]:
        """For each prior: the log evidence [W, P] of `residual` r [W, R], and S⁻¹r [W, P, R] for its covariance S."""
        residual = as_float64(residual)
        widenings = residual.new_tensor(WIDENINGS)
        if KERNEL and suits_kernel(seen):
            evidence, solved = (
                widenings.new_empty(len(seen), len(widenings)),
                widenings.new_empty(len(seen), len(widenings), len(self.rows)),
            )
            tables = seen, residual, self.population.shared, *(part.inner for part in self.parts)
            tables += blend.chosen, blend.share.double(), widenings, evidence, solved
            call(
                KERNEL.weigh,
                [table.contiguous() for table in tables],
                [*seen.shape, blend.chosen.shape[1], len(widenings)],
            )
            return evidence.float(), solved
        factors, failed = self._factors(seen, blend, widenings[None])
        white = torch.linalg.solve_triangular(factors, residual[:, None, :, None], upper=False)
        fit = -white.square().sum((2, 3)) / 2 - factors.diagonal(dim1=2, dim2=3).log().sum(2)
        solved = torch.linalg.solve_triangular(factors.mT, white, upper=True)[..., 0]
        return fit.masked_fill(failed, -torch.inf).to(seen), solved

    def __call__(
        self, y: Tensor, start: Posterior, neighbours: Neighbours, with_variance: bool
    ) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance [W, N] from `y` [W, R] and the population's posterior.

        Without `with_variance`, the variance is zero.
        """
        population, distances, tiny = self.population, neighbours.distances, 1e-12 * self.population.offset_variance
        near = 1 / (distances + distances.kthvalue(min(4, distances.shape[1]), 1, keepdim=True).values + tiny)
        near = (near / near.sum(1, keepdim=True))[..., None]
        # The neighbours are the bulk of the work, so they are only read: once to measure them, and once to mix them.
        seen, roots = neighbours.measured(self.shape_rows), near.sqrt()
        seen_centre = near.mT @ seen
        seen = (seen - seen_centre).mul_(roots)  # ΦLΦᵀ = seenᵀ seen
        share, chosen = start.weights.topk(min(_COMPONENTS, start.weights.shape[1]))
        share = share / share.sum(1, keepdim=True)
        blended, widenings = _Blend(chosen, share), y.new_tensor(WIDENINGS)
        evidence, solved = self._weigh(seen, y - seen_centre[:, 0], blended)
        alpha = solved.to(y)
        weights = responsibilities(torch.cat([evidence, start.evidence[:, None]], 1) / population.temperature)
        weights *= 1 - self.caution
        weights[:, -1] += self.caution
        # Without the variance, the priors' means are not needed one by one.
        picks = torch.eye(len(WIDENINGS)).to(y).expand(len(y), -1, -1) if with_variance else weights[:, None, :-1]
        mixing = picks @ alpha @ seen.mT * roots.mT
        means = neighbours.mixed(mixing + (picks.sum(2, keepdim=True) - mixing.sum(2, keepdim=True)) * near.mT)
        means += picks @ (solved @ population.offset_cross).to(y)[..., None] - means.mean(2, keepdim=True)
        if not with_variance:
            mean, rows = means[:, 0] + weights[:, -1:] * start.mean, torch.arange(len(self.rows), device=y.device)
            for part, amounts in zip(self.parts, ((picks.mT * widenings).mT @ alpha).unbind(1), strict=True):
                places, shares = (chosen[..., None] * len(rows) + rows).flatten(1), share[..., None] * amounts[:, None]
                mean += embedding_bag(
                    places, part.cross.flatten(0, 1), per_sample_weights=shares.flatten(1), mode="sum"
                )
            return mean, torch.zeros_like(mean)
        cross = [blended(part.cross) for part in self.parts]
        means += (alpha * widenings[:, :1]) @ cross[0] + (alpha * widenings[:, 1:]) @ cross[1]
        means = torch.cat([means, start.mean[:, None]], 1)
        mean = (weights[:, None] @ means)[:, 0]
        stretches = neighbours.stretches()
        stretches -= stretches.mean(2, keepdim=True)
        deviations = stretches.sub_(near.mT @ stretches).mul_(roots)  # L = deviationsᵀ deviations

        # The variance under the likeliest local prior stands for all three.
        best = weights[:, :-1].argmax(1)
        epsilon, rho = widenings[best].T[..., None]
        factor = self._factors(seen, blended, widenings[best, None])[0][:, 0]
        whole = seen.mT @ deviations + epsilon[..., None] * cross[0] + rho[..., None] * cross[1]
        explained = (
            torch.linalg.solve_triangular(factor, as_float64(whole) + population.offset_cross[:, None], upper=False)
            .square_()
            .sum(1)
        )
        own = (
            deviations.square().sum(1)
            + epsilon * blended(self.parts[0].variance)
            + rho * blended(self.parts[1].variance)
        )
        within = (
            (as_float64(own) + (population.offset_variance - explained))
            .to(y)
            .clamp(min=0)
            .lerp(start.variance, weights[:, -1:])
        )
        return mean, within + (weights[:, None] @ (means - mean[:, None]).square())[:, 0]
