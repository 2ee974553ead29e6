"""PnP-PGD with a classical denoiser in the GMM's place. None is trained, and none carries the convergence guarantee."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.batching import on_all_cores, window_scale
from ..core.sensing import Spec
from .denoisers import NLMDenoiser, TVDenoiser, WaveletDenoiser
from .pgd import falling, pnp_pgd


class PnPTV(LinearMethod):
    """PnP-PGD with total-variation denoising. σ is relative to the measurements' size, so units do not matter.

    Args:
        sigma: The last σ; by default tuned for the rate.
        first_sigma: The first σ; by default tuned for the rate.
        iterations: Iterations, over which σ falls.
        momentum: Momentum; by default tuned for the rate.
    """

    name = "pnp-tv"
    source = "Unni et al. 2023 (rival denoiser)"
    tuned_as: ClassVar[str] = "pnp-tv"

    def __init__(
        self,
        spec: Spec,
        sigma: float | None = None,
        first_sigma: float | None = None,
        iterations: int = 60,
        momentum: float | None = None,
    ) -> None:
        super().__init__(spec)
        chosen = self._tuned(self.tuned_as, sigma=sigma, first_sigma=first_sigma, momentum=momentum)
        require(
            chosen["sigma"] > 0 and iterations > 0 and 0 <= chosen["momentum"] < 1,
            "sigma and iterations must be above zero, and momentum in [0, 1). Correct them.",
        )
        self.sigmas = torch.tensor(falling(chosen["first_sigma"], chosen["sigma"], iterations))
        self.momentum, self.denoiser = chosen["momentum"], self.make_denoiser()

    def make_denoiser(self) -> nn.Module:
        return TVDenoiser(iterations=8)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix, noise_std)

        def chunk(y: Tensor) -> Tensor:
            sigmas = (window_scale(y) * self.sigmas).clamp(min=1e-15)
            return pnp_pgd(system, y, self.denoiser, sigmas, self.momentum)

        return on_all_cores(chunk, system.restate(values), 96, self.spec.n, values.dtype)


class PnPNLM(PnPTV):
    """PnP-PGD with non-local means. Its options are those of pnp-tv."""

    name = "pnp-nlm"
    tuned_as = "pnp-nlm"

    def make_denoiser(self) -> nn.Module:
        return NLMDenoiser(patch=5, reach=2)


class PnPWavelet(PnPTV):
    """PnP-PGD with wavelet shrinkage. Its options are those of pnp-tv."""

    name = "pnp-wavelet"
    tuned_as = "pnp-wavelet"

    def make_denoiser(self) -> nn.Module:
        return WaveletDenoiser(shifts=2)
