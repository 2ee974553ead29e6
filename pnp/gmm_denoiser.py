"""The MMSE denoiser under a Gaussian mixture of patches (Unni et al. 2023, equations 7 to 10).

    D(z) = (1/P) Σᵢ Pᵢᵀ Σⱼ βⱼ(Pᵢz) (μⱼ + Cⱼ(Pᵢz − μⱼ)),    Cⱼ = Σⱼ(Σⱼ + σ²I)⁻¹

over all N circular patches. The paper's Theorem 3 drops the means; `use_means=False` does the same. With β held fixed,
D(z) = Wz + b, where W is symmetric and banded with eigenvalues in [0, 1), for any N.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ..core.batching import in_chunks
from ..core.mixture import fit_mixture, responsibilities

_OFFSET_VARIANCE = 0.5  # mV²


def _around(x: Tensor, before: int, after: int) -> Tensor:
    """Circular padding of axis 1."""
    return x[:, torch.arange(-before, x.shape[1] + after, device=x.device) % x.shape[1]]


@dataclass(frozen=True)
class FrozenDenoiser:
    """z -> Wz + b for each window: band [W, 2P − 1, N] with band[:, P − 1 + d, i] = W[i, i + d], and offset [W, N]."""

    band: Tensor
    offset: Tensor

    def __call__(self, z: Tensor) -> Tensor:
        reach, n = self.band.shape[1] // 2, z.shape[1]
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
    """`forward(x [W, N], sigma)` in mV. `fit` must come first."""

    weights: Tensor
    means: Tensor
    variances: Tensor
    axes: Tensor

    def __init__(self, patch: int = 30, components: int = 10, use_means: bool = True) -> None:
        super().__init__()
        self.patch, self.use_means = patch, use_means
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
            axes.float(),
        )

    def memberships(self, x: Tensor, sigma: float) -> Tensor:
        """β as [W, K, N], for the patch that starts at each sample."""
        spread = self.variances + sigma**2
        whiten = self.axes.mT / spread.sqrt()[..., None]
        filters = torch.cat([whiten, -whiten @ self.means[..., None]], 2).flatten(0, 1).to(x)
        constant = (self.weights.log() - spread.log().sum(1) / 2).to(x)

        def distances(part: Tensor) -> Tensor:
            patches = _around(part, 0, self.patch - 1).unfold(1, part.shape[1], 1)
            whitened = filters @ torch.cat([patches, torch.ones_like(patches[:, :1])], 1)
            return whitened.square_().unflatten(1, (-1, self.patch)).sum(2)

        return responsibilities(constant[:, None] - in_chunks(distances, x, 2).clamp_(max=1e30) / 2, dim=1)

    def freeze(self, x: Tensor, sigma: float) -> FrozenDenoiser:
        """The affine denoiser whose β are those of `x`."""
        patch, n = self.patch, x.shape[1]
        gains = (self.axes * (self.variances / (self.variances + sigma**2))[:, None]).double() @ self.axes.mT.double()
        shifts = (self.means - (gains @ self.means.double()[..., None])[..., 0]) * self.use_means
        # Row i of W gathers row p of C from the patch that starts at i − p: a correlation of β with C's diagonals.
        diagonals = nn.functional.pad(gains, (0, patch)).unfold(2, patch, 1).diagonal(dim1=1, dim2=2)  # [K, d, p]
        kernel = torch.cat([diagonals, shifts[:, None]], 1).flip(2).transpose(0, 1).flatten(1).to(x) / patch
        beta = _around(self.memberships(x, sigma).flatten(0, 1), patch - 1, 0).view(len(x), len(self.weights), -1)
        upper = in_chunks(lambda part: kernel @ part.unfold(2, n, 1).flatten(1, 2), beta, 2)
        lags = torch.arange(patch - 1, 0, -1)
        lower = upper[:, :patch].flatten(1)[:, (lags[:, None] * n + (torch.arange(n) - lags[:, None]) % n).flatten()]
        return FrozenDenoiser(torch.cat([lower.view(len(x), -1, n), upper[:, :patch]], 1), upper[:, patch])

    def forward(self, x: Tensor, sigma: float) -> Tensor:
        return self.freeze(x, sigma)(x)
