"""Conditioning windows on their measurements, under a prior that a network predicts.

The prior is N(μ, Ψ diag(v) Ψᵀ). The columns of Ψ are short waves, grouped into tiles of time and frequency that share a
variance. With A = ΦΨ the posterior mean is μ + Ψ diag(v) Aᵀ (A diag(v) Aᵀ + noise)⁻¹ (y − Φμ). Unlike a projection,
this puts the correction where the network is uncertain, and holds for any Φ and any noise.
"""

import functools
import math

import torch
from torch import Tensor

from ....core.numerics.algebra import Orthonormal

HOP = 16  # samples per token
PATCH = 2 * HOP
_BAND_EDGES = (1, 2, 3, 4, 6, 8, 12)  # in cycles per patch
TILES = len(_BAND_EDGES) + 4  # per token: the bands, and three slow shapes


@functools.cache
@torch.inference_mode(False)  # a training step may use the cached result
def atoms(n: int) -> tuple[Tensor, Tensor]:
    """Ψᵀ as [tokens, atoms, N], and which of a token's tiles each atom belongs to [atoms]."""
    time = torch.arange(n, device="cpu") - (HOP * torch.arange(n // HOP, device="cpu")[:, None, None] + (HOP - 1) / 2)

    def bump(width: int) -> Tensor:
        return torch.cos(math.pi * time / width) * (time.abs() < width / 2)

    cycles = torch.arange(HOP, device="cpu").repeat_interleave(2)[1:]
    phases = torch.arange(len(cycles), device="cpu") % 2 * math.pi / 2
    waves = bump(PATCH) * torch.cos(2 * math.pi * cycles[:, None] * time / PATCH + phases[:, None])
    slow = [bump(80) ** 2, bump(80) ** 2 * time / 16, bump(224) ** 2]
    bands = torch.bucketize(cycles, cycles.new_tensor(_BAND_EDGES), right=True)
    return torch.cat([waves / (1 + cycles[:, None]), *slow], 1), torch.cat(
        [bands, TILES - 3 + cycles.new_tensor([0, 1, 2])]
    )


class TileConditioner:
    """The conditioning for one matrix. `seen` [TILES] is the share of each kind of tile that it measures."""

    def __init__(self, system: Orthonormal) -> None:
        self.rows, n = system.rows, system.rows.shape[1]
        waves, self.tile = (part.to(self.rows.device) for part in atoms(n))
        sensed = waves @ self.rows.T
        by_tile = [sensed[:, self.tile == tile] for tile in range(TILES)]
        self.table = torch.stack([part.mT @ part for part in by_tile], 1).flatten(2).flatten(0, 1)
        self.seen = torch.stack(
            [part.square().sum() / waves[:, self.tile == k].square().sum() for k, part in enumerate(by_tile)]
        )
        self.waves, self.sensed = waves.flatten(0, 1), sensed.flatten(0, 1)

    @torch.no_grad()
    def factor(self, variances: Tensor, noise: Tensor) -> Tensor:
        """The Cholesky factors [W, R, R] of the measurements' covariances."""
        system = (variances.flatten(1) @ self.table).view(*noise.shape, -1)
        diagonal = system.diagonal(dim1=1, dim2=2)
        diagonal += noise + 1e-5 * diagonal.mean(1, keepdim=True)
        return torch.linalg.cholesky_ex(system)[0]

    def __call__(self, mean: Tensor, variances: Tensor, y: Tensor, noise: Tensor) -> Tensor:
        """The posterior mean [W, N] for `mean` [W, N], `variances` [W, tokens, TILES], and `y` and `noise` [W, R]."""
        residual, spread = y - mean @ self.rows.T, variances[..., self.tile].flatten(1)
        factor = self.factor(variances, noise)

        def solve(vectors: Tensor) -> Tensor:
            half = torch.linalg.solve_triangular(factor, vectors[..., None], upper=False)
            return torch.linalg.solve_triangular(factor.mT, half, upper=True)[..., 0]

        # One step of iterative refinement has the gradient of the exact solution, at a fraction of its cost.
        alpha = solve(residual.detach())
        if torch.is_grad_enabled():
            alpha = alpha + solve(residual - (alpha @ self.sensed.T * spread) @ self.sensed - noise * alpha)
        return mean + (alpha @ self.sensed.T * spread) @ self.waves


def patches(signal: Tensor) -> Tensor:
    """[..., L] -> [..., L / HOP, PATCH]: what lies around each token."""
    edge = HOP // 2
    wide = [signal[..., :1].expand(*signal.shape[:-1], edge), signal, signal[..., -1:].expand(*signal.shape[:-1], edge)]
    halves = torch.cat(wide, -1).unflatten(-1, (-1, HOP))
    return torch.cat([halves[..., :-1, :], halves[..., 1:, :]], -1)


def _places(like: Tensor) -> Tensor:
    return (torch.arange(PATCH, device=like.device) + 0.5) / PATCH


def ramp(first: Tensor, last: Tensor) -> Tensor:
    """[..., 1] -> [..., PATCH]."""
    return first.lerp(last, _places(first))


def overlap_add(parts: Tensor) -> Tensor:
    """[B, tokens, PATCH] -> [B, tokens × HOP], with each patch fading into the next."""
    pad, parts = torch.nn.functional.pad, parts * torch.sin(math.pi * _places(parts)) ** 2
    summed = pad(parts[..., :HOP], (0, 0, 0, 1)) + pad(parts[..., HOP:], (0, 0, 1, 0))
    return summed.flatten(1)[:, HOP // 2 : -HOP // 2]
