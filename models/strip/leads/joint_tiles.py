"""Conditioning all leads of a window on all their measurements.

Each lead has the prior of `tiles.py`, and an atom's coefficients in two leads have a correlation that the network
predicts. The measurements' covariance has (L × M)² entries, so it is never formed. Whitened lead by lead it is the
identity plus the leads' coupling, which conjugate gradients solve in a few steps.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..decoder.first_estimate import FirstEstimate
from ..decoder.tiles import HOP, TILES, atoms

_STEPS = 8  # of conjugate gradients
_SLOW = 6  # atoms: the three slow shapes, and the three slowest waves


class _Solved(torch.autograd.Function):
    """For a residual that is zero but for its gradient: zeros, with the gradient of the symmetric `solve`."""

    @staticmethod
    def forward(ctx: Any, residual: Tensor, solve: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.solve = solve
        return torch.zeros_like(residual)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return ctx.solve(gradient), None


class JointConditioner:
    """The strips of `first` are leads. `bases` [L, M, N] are orthonormal rows that span each one's whole matrix."""

    def __init__(self, first: FirstEstimate, bases: Tensor) -> None:
        (leads, windows), (waves, tile) = first.known.shape, (part.to(bases.device) for part in atoms(bases.shape[2]))
        self.first, self.bases, self.tile = first, bases, tile.roll(3)
        self.waves = waves.roll(3, 1).flatten(0, 1)
        self.sensed = bases @ self.waves.T
        self.y, self.turns = bases.new_zeros(leads * windows, bases.shape[1]), []
        for part in first.arrived:  # from the rows that arrived to the lead's basis
            self.turns.append(part.link.system.rows @ bases[int(part.places[0]) // windows].T)
            self.y[part.places] = part.y @ self.turns[-1]
        self.y = self.y.view(leads, windows, -1)

    def __call__(self, mean: Tensor, variances: Tensor, correlations: Tensor) -> Tensor:
        """The posterior mean, for `mean` [L, samples], `variances` [L, tokens, TILES], and the `correlations`
        [2, tokens, L, L] of slow and of fast atoms, with zeros on their diagonals.
        """
        leads, windows, m = self.y.shape
        spread, whiten = variances.sqrt()[..., self.tile], self._whiteners(variances)

        def coefficients(weights: Tensor, own: bool) -> Tensor:
            """The prior's covariance, or without `own` its part between leads, times the rows that `weights` mix."""
            scaled = (weights @ self.sensed).view_as(spread) * spread
            slow, fast = scaled.transpose(0, 1).tensor_split([_SLOW], 2)
            others = torch.cat([correlations[0] @ slow, correlations[1] @ fast], 2).transpose(0, 1)
            return (spread * (others + scaled if own else others)).reshape(leads, windows, -1)

        def to_white(vectors: Tensor) -> Tensor:
            return (vectors.view(-1, 1, m) @ whiten.mT).view(leads, windows, -1)

        def from_white(vectors: Tensor) -> Tensor:
            return (vectors.view(len(whiten), 1, -1) @ whiten).view(leads, windows, m)

        @torch.no_grad()
        def solve(vectors: Tensor) -> tuple[Tensor, Tensor]:
            """The weights after `_STEPS` steps, and the residual that is left, solved for each lead alone."""
            rest = direction = to_white(vectors.contiguous())
            found, size = torch.zeros_like(rest), rest.square().sum((0, 2), keepdim=True)
            for _ in range(_STEPS):
                image = direction + to_white(coefficients(from_white(direction), own=False) @ self.sensed.mT)
                step = size / ((direction * image).sum((0, 2), keepdim=True) + 1e-30)
                found, rest, before = found.addcmul(step, direction), rest.addcmul(step, image, value=-1), size
                size = rest.square().sum((0, 2), keepdim=True)
                direction = rest.addcmul(size / (before + 1e-30), direction)
            return from_white(found), from_white(rest)

        residual = self.y - mean.view(leads, windows, -1) @ self.bases.mT
        weights, rest = solve(residual.detach())
        if residual.requires_grad:
            unexplained = residual - coefficients(weights, own=True) @ self.sensed.mT
            weights = weights + _Solved.apply(unexplained, lambda gradient: solve(gradient)[0])
        # With that residual added, each lead fits its measurements however few steps were taken.
        last = (rest @ self.sensed) * spread.detach().square().view(leads, windows, -1)
        return mean + ((coefficients(weights, own=True) + last) @ self.waves).flatten(1)

    @torch.no_grad()
    def _whiteners(self, variances: Tensor) -> Tensor:
        """[L × W, R, M], with rows of zeros for what did not arrive."""
        m, variances = self.y.shape[2], variances.view(-1, self.bases.shape[2] // HOP, TILES)
        whiten = variances.new_zeros(len(variances), max(map(len, self.turns)), m)
        for part, turn in zip(self.first.arrived, self.turns, strict=True):
            factor = part.link.tiles.factor(variances[part.places], self.first.noise(part))
            whiten[part.places, : len(turn)] = torch.linalg.solve_triangular(factor, turn, upper=False)
        return whiten.nan_to_num_(0, 0, 0)
