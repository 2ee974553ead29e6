"""The MMSE denoiser under a Gaussian mixture of patches (Unni et al. 2023, equations 7 to 10).

A patch u = Pᵢz is the P samples of z from sample i on, taken circularly. Component j has the weight αⱼ, the mean μⱼ and
the covariance Σⱼ. With noise of SD σ, the denoiser averages the posterior means of all N patches:

    βⱼ(u) ∝ αⱼ N(u; μⱼ, Σⱼ + σ²I),    Cⱼ = Σⱼ(Σⱼ + σ²I)⁻¹,
    D(z) = (1/P) Σᵢ Pᵢᵀ Σⱼ βⱼ(Pᵢz) (μⱼ + Cⱼ(Pᵢz − μⱼ)).

The paper's Theorem 3 drops the means, and so does `use_means=False`. With β held fixed D(z) = Wz + b, where W is
symmetric and banded with eigenvalues in [0, 1), for any N.

The code forms no patch. It equals these formulas, because both halves are correlations along the window:

- The exponent of βⱼ is −‖Rⱼ(u − μⱼ)‖² / 2, for a triangular Rⱼ with RⱼᵀRⱼ = (Σⱼ + σ²I)⁻¹. Each row of Rⱼ is a filter.
- W[i, i + d] = (1/P) Σⱼ Σₚ βⱼ(Pᵢ₋ₚz) Cⱼ[p, p + d]. So diagonal d of W is β filtered by diagonal d of each Cⱼ, and b is
  β filtered by μⱼ − Cⱼμⱼ.

`gmm_kernel.c` runs the same filters. The literal twin of both is `PatchGMM` in tests/oracles.py.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ..core.numerics.batching import in_chunks
from ..core.numerics.kernels import call, load_kernel, suits_kernel
from ..core.numerics.mixture import fit_mixture, responsibilities

KERNEL = load_kernel("gmm_kernel", __package__)
_OFFSET_VARIANCE = 0.5  # mV²


def _around(x: Tensor, before: int, after: int) -> Tensor:
    """Circular padding of axis 1."""
    return x[:, torch.arange(-before, x.shape[1] + after, device=x.device) % x.shape[1]]


class _Filters(NamedTuple):
    """For one σ. `whiten` and `gather` are [K, rows, P], upper triangular and padded to a multiple of three rows.

    log β = constants − ‖whiten @ patch + shifts‖² / 2, but for its norm. `gather` turns β into b and W's diagonals.
    """

    whiten: Tensor
    shifts: Tensor
    constants: Tensor
    gather: Tensor


@dataclass(frozen=True)
class FrozenDenoiser:
    """z -> Wz + b for each window: band [W, 2P − 1, N] with band[:, P − 1 + d, i] = W[i, i + d], and offset [W, N]."""

    band: Tensor
    offset: Tensor

    def __call__(self, z: Tensor) -> Tensor:
        reach, n = self.band.shape[1] // 2, z.shape[1]
        if KERNEL and suits_kernel(z, self.band) and z.shape == self.offset.shape and reach <= n:
            pointers = [
                self.band.contiguous(),
                self.offset.contiguous(),
                z.contiguous(),
                result := z.new_empty(z.shape),
            ]
            call(KERNEL.apply, pointers, [len(z), n, 2 * reach + 1])
            return result
        wrapped = torch.cat([z[:, n - reach :], z, z[:, :reach]], 1)
        return (self.band * wrapped.unfold(1, n, 1)).sum(1).add_(self.offset)

    def dense(self) -> Tensor:
        """W as [W, N, N]."""
        count, width, n = self.band.shape
        rows = torch.arange(n)
        places = rows * n + (rows + torch.arange(width)[:, None] - width // 2) % n
        return (
            self.band.new_zeros(count, n * n)
            .scatter_add_(1, places.flatten().expand(count, -1), self.band.flatten(1))
            .view(count, n, n)
        )


class GMMDenoiser(nn.Module):
    """`forward(x [W, N], sigma)` in mV, with one σ or one for each window [W, 1]. `fit` must come first."""

    weights: Tensor
    means: Tensor
    variances: Tensor
    axes: Tensor

    def __init__(self, patch: int = 30, components: int = 10, use_means: bool = True) -> None:
        super().__init__()
        self.patch, self.use_means, self._kept = patch, use_means, dict[object, _Filters]()
        self.register_buffer("weights", torch.full((components,), 1 / components))
        self.register_buffer("means", torch.zeros(components, patch))
        self.register_buffer("variances", torch.ones(components, patch))  # eigenvalues, rising
        self.register_buffer("axes", torch.eye(patch).repeat(components, 1, 1))  # eigenvectors, as columns

    def fit(self, patches: Tensor, free_offset: bool = True, iterations: int = 40, seed: int = 0) -> None:
        """EM on patches [count, P]. With `free_offset`, components model shape and share a prior on the level."""
        if free_offset:
            patches = patches - patches.mean(1, keepdim=True)
        floor = 1e-5 * float(patches.var()) * torch.eye(self.patch, dtype=torch.float64)
        mixture = fit_mixture(patches, len(self.weights), iterations, floor, shrinkage=0.1, seed=seed)
        variances, axes = torch.linalg.eigh(mixture.covariances + free_offset * _OFFSET_VARIANCE)
        self.weights, self.means, self.variances, self.axes = (
            mixture.weights,
            mixture.means,
            variances.float(),
            axes.float().contiguous(),  # as a checkpoint gives it back, so that both round alike
        )

    def patch_covariance(self) -> Tensor:
        """The second moments [P, P] of the mixture as a whole, in float64."""
        weights, means, variances, axes = (part.cpu().double() for part in self.buffers())
        return (
            weights[:, None, None] * ((axes * variances[:, None]) @ axes.mT + means[..., None] * means[:, None])
        ).sum(0)

    def _filters(self, sigma: float) -> _Filters:
        """Kept, since every chunk of windows goes through the same few σ."""
        key = sigma, self.use_means, *(part.cpu().double().numpy().tobytes() for part in (self.variances, self.means))
        if (found := self._kept.get(key)) is None:
            found = self._make_filters(sigma)
            self._kept = dict([*self._kept.items(), (key, found)][-32:])  # replaced whole, for other threads' sake
        return found

    def _make_filters(self, sigma: float) -> _Filters:
        patch, (variances, axes, means) = (
            self.patch,
            (p.cpu().double() for p in (self.variances, self.axes, self.means)),
        )
        spread, means = variances + sigma**2, means[..., None]
        whiten = torch.linalg.qr(axes.mT / spread.sqrt()[..., None])[1]
        gains = (axes * (variances / spread)[:, None]) @ axes.mT
        # Row i of W gathers row p of C from the patch that starts at i − p: a correlation of β with C's diagonals.
        diagonals = pad(gains, (0, patch)).unfold(2, patch, 1).diagonal(dim1=1, dim2=2)  # [K, d, p]
        gather = torch.cat([(means - gains @ means).mT * self.use_means, diagonals], 1).flip(2) / patch
        whiten, gather = (pad(bank, (0, 0, 0, (patch + 3) // 3 * 3 - bank.shape[1])) for bank in (whiten, gather))
        parts = whiten, -(whiten @ means)[..., 0], self.weights.cpu().log() - spread.log().sum(1) / 2, gather
        return _Filters(*(part.to(self.means).contiguous() for part in parts))

    def memberships(self, x: Tensor, sigma: float) -> Tensor:
        """β as [W, K, N], for the patch that starts at each sample."""
        whiten, shifts, constants, _ = (part.to(x) for part in self._filters(sigma))
        filters = torch.cat([whiten, shifts[..., None]], 2)[:, : self.patch].flatten(0, 1)

        def distances(part: Tensor) -> Tensor:
            patches = _around(part, 0, self.patch - 1).unfold(1, part.shape[1], 1)
            whitened = filters @ torch.cat([patches, torch.ones_like(patches[:, :1])], 1)
            return whitened.square_().unflatten(1, (-1, self.patch)).sum(2)

        return responsibilities(constants[:, None] - in_chunks(distances, x, 2).clamp_(max=1e30) / 2, dim=1)

    def freeze(self, x: Tensor, sigma: float) -> FrozenDenoiser:
        """The affine denoiser whose β are those of `x`."""
        patch, n, filters = self.patch, x.shape[1], self._filters(sigma)
        if KERNEL and suits_kernel(x, filters.gather) and patch <= n:
            frozen = FrozenDenoiser(x.new_empty(len(x), 2 * patch - 1, n), x.new_empty(x.shape))
            pointers = [x.contiguous(), *filters, frozen.band, frozen.offset]
            call(KERNEL.freeze, pointers, [len(x), n, patch, *filters.gather.shape[:2]])
            return frozen
        bank = filters.gather[:, : patch + 1].roll(-1, 1).transpose(0, 1).flatten(1).to(x)
        beta = _around(self.memberships(x, sigma).flatten(0, 1), patch - 1, 0).view(len(x), len(self.weights), -1)
        upper = in_chunks(lambda part: bank @ part.unfold(2, n, 1).flatten(1, 2), beta, 2)
        lags = torch.arange(patch - 1, 0, -1)
        lower = upper[:, :patch].flatten(1)[:, (lags[:, None] * n + (torch.arange(n) - lags[:, None]) % n).flatten()]
        return FrozenDenoiser(torch.cat([lower.view(len(x), -1, n), upper[:, :patch]], 1), upper[:, patch])

    def forward(self, x: Tensor, sigma: Tensor | float) -> Tensor:
        if not isinstance(sigma, Tensor):
            return self.freeze(x, sigma)(x)
        sigmas, result = sigma.flatten().expand(len(x)), torch.empty_like(x)
        for value in sigmas.unique():  # each σ has its own filters
            result[sigmas == value] = self(x[sigmas == value], float(value))
        return result
