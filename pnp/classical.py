"""PnP-PGD with a classical denoiser in the GMM's place. None is trained, and none carries the convergence guarantee."""

from typing import ClassVar

from torch import nn

from ..core.sensing import Spec
from ..core.tuning import tuned
from .denoisers import NLMDenoiser, TVDenoiser, WaveletDenoiser
from .plug_and_play import PlugAndPlay


class PnPTV(PlugAndPlay):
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
        chosen = tuned(self.tuned_as, spec, sigma=sigma, first_sigma=first_sigma, momentum=momentum)
        super().__init__(spec, iterations=iterations, **chosen)
        self._used |= chosen

    def make_denoiser(self) -> nn.Module:
        return TVDenoiser(iterations=8)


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
