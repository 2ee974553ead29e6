"""Spatiotemporal sparse Bayesian learning, batched over windows.

Zhang, Jung, Makeig, Pi and Rao, "Spatiotemporal Sparse Bayesian Learning with Applications to Compressed Sensing of
Multichannel Physiological Signals", IEEE TNSRE 22 (2014). One Φ serves all L leads. Block i has the covariance γᵢT
within a lead, with T = Toeplitz(rᵏ), and B across leads. With S = Σ γᵢΦᵢTΦᵢᵀ + λI:

    Xᵢ = γᵢTΦᵢᵀS⁻¹Y,    Cᵢ = γᵢT − γᵢ²TΦᵢᵀS⁻¹ΦᵢT + XᵢB⁻¹Xᵢᵀ / L
    r as in BSBL,    γᵢ ← tr(T⁻¹Cᵢ) / h,    B ∝ Σ XᵢᵀT⁻¹Xᵢ / γᵢ

Whitening Y by B^−½ and colouring again cancel in X, so only B⁻¹ appears. B gets a small ridge, which the paper does
not need, so that a flat lead or a copy cannot make it singular. Nothing is pruned.
"""

from typing import ClassVar

import torch
from torch import Tensor

from ..core.errors import UnsupportedError, require
from ..core.linear import LinearMethod
from ..core.method import Measurements
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.numerics.batching import on_all_cores
from ..core.sensing import Spec
from .block_algebra import toeplitz
from .block_bayes import CLIP
from .search_spaces import BSBL, Space

_RIDGE, _NOISELESS = 1e-3, 1e-10


def st_sbl(
    matrix: Tensor, y: Tensor, block: int, iterations: int, correlated: bool, noise: Tensor | float = 0
) -> Tensor:
    """`y` [W, M, L] = `matrix` [M, N] @ X + noise of the variance `noise` [M] -> X [W, N, L].

    A lead of zeros is absent.
    """
    (count, m, leads), blocks = y.shape, matrix.unflatten(1, (-1, block)).transpose(0, 1)
    present = y.any(1).sum(1).clamp(min=1)[:, None, None, None]
    scale = (y.square().sum((1, 2), keepdim=True) / (m * present[..., 0])).sqrt().clamp(min=1e-30)
    y, floor, eye = y / scale, noise / scale[:, 0] ** 2 + _NOISELESS, torch.eye(leads).to(y)
    gamma, t, b = y.new_ones(count, len(blocks), 1, 1), toeplitz(y.new_zeros(count), block)[:, None], eye
    for _ in range(iterations):
        cross = gamma * t @ blocks.mT  # [W, g, h, M]
        factor = torch.linalg.cholesky_ex(matrix @ cross.flatten(1, 2) + torch.diag_embed(floor.expand(count, m)))[0]
        gain = torch.linalg.solve_triangular(factor.mT, cross.flatten(1, 2), upper=True, left=False).view_as(cross)
        x = (gain.flatten(1, 2) @ torch.linalg.solve_triangular(factor, y, upper=False)).unflatten(1, (-1, block))
        weighted = (x.flatten(1, 2) @ torch.linalg.inv(b)).view_as(x)
        moment = gamma * t - gain @ gain.mT + weighted @ x.mT / present
        if correlated and block > 1:
            mean = (moment / gamma).sum(1)
            r = mean.diagonal(1, 1, 2).mean(1) / mean.diagonal(0, 1, 2).mean(1)
            t = toeplitz(r.nan_to_num().clamp(-CLIP, CLIP), block)[:, None]
        inverse = torch.linalg.inv(t)
        gamma = (inverse * moment).sum((2, 3), keepdim=True).clamp(min=1e-14) / block
        b = (inverse @ x / gamma).flatten(1, 2).mT @ x.flatten(1, 2)
        b = b / (b.diagonal(0, 1, 2).sum(1)[:, None, None] / present[..., 0]).clamp(min=1e-300)
        b = b + _RIDGE * (b + _RIDGE) * eye
    return x.flatten(1, 2) * scale


class STSBL(LinearMethod):
    """Sparse Bayesian learning of all leads together. It takes [L, W, N], or [W, N] for one lead.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        block: The block size, which divides N; by default tuned for the rate.
        iterations: By default tuned for the rate. The authors' demo runs 20.
        learn_correlation: Learn the correlation within blocks; by default tuned for the rate.
    """

    name = "st-sbl"
    source = "Zhang et al. 2014"
    search_space: ClassVar[Space] = BSBL | {"block": [4, 8, 16, 32, 64], "iterations": [20, 40, 80]}
    sensing_kinds = ("sparse", "gaussian", "bernoulli")
    joins_leads = True

    def __init__(
        self,
        spec: Spec,
        basis: str | None = None,
        block: int | None = None,
        iterations: int | None = None,
        learn_correlation: bool | None = None,
    ) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(
            self.name, basis=basis, block=block, iterations=iterations, learn_correlation=learn_correlation
        )
        require(
            min(chosen["block"], chosen["iterations"]) > 0, "block and iterations must be above zero. Correct them."
        )
        if block is None:  # the nearest that fits
            chosen["block"] = min(
                (h for h in range(1, spec.n) if not spec.n % h), key=lambda h: abs(h - chosen["block"])
            )
        if spec.n % chosen["block"]:
            raise UnsupportedError(
                f"Its blocks have one size, which must divide N = {spec.n}. Change its option block."
            )
        self.basis = basis_matrix(chosen["basis"], spec.n)
        self.settings = chosen["block"], chosen["iterations"], chosen["learn_correlation"]

    def decode(self, measurements: Measurements) -> Tensor:
        """In each window, the leads that lost the same measurements are decoded together."""
        values, noise = measurements.values.to(self.matrix), measurements.noise_std
        leads = values.view(-1, *values.shape[-2:])
        noise = None if noise is None else noise.to(values).view(-1, self.spec.m).square().mean(0).sqrt()
        arrived, result = leads.isfinite(), leads.new_zeros(*leads.shape[:2], self.spec.n)
        for rows in arrived.flatten(0, 1).unique(dim=0) if leads.numel() else ():
            if rows.any():
                alike = (arrived == rows).all(2)
                windows, kept = alike.any(0), leads.where(alike[..., None], 0)[..., rows]
                result[:, windows] += self._solve(
                    self.matrix[rows], kept[:, windows], None if noise is None else noise[rows]
                )
        return result.view(*values.shape[:-1], self.spec.n)

    def _solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        """[L, W, M] -> [L, W, N]."""
        system, (leads, count, _) = Orthonormal.of(matrix.double(), noise_std), values.shape
        rows, y = system.rows @ self.basis, system.restate(values).permute(1, 2, 0)

        def chunk(part: Tensor) -> Tensor:
            return (self.basis @ st_sbl(rows, part, *self.settings, system.variance)).flatten(1)

        return on_all_cores(chunk, y, 16, leads * self.spec.n, values.dtype).view(count, -1, leads).permute(2, 0, 1)
