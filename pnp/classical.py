"""PnP-PGD with a classical denoiser in the GMM's place. None is trained, and none carries the convergence guarantee."""

from typing import ClassVar

from torch import nn

from ..core.sensing import Spec
from .denoisers import NLMDenoiser, TVDenoiser, WaveletDenoiser
from .plug_and_play import PlugAndPlay


class ClassicalPnP(PlugAndPlay):
    source = "Unni et al. 2023 (rival denoiser)"
    tuned_as: ClassVar[str]

    def __init__(
        self,
        spec: Spec,
        sigma: float | None = None,
        first_sigma: float | None = None,
        iterations: int = 60,
        momentum: float | None = None,
    ) -> None:
        """
        Args:
            sigma: The last σ, relative to the measurements' size; by default tuned for the rate.
            first_sigma: The first σ, likewise.
            iterations: Iterations, over which σ falls.
            momentum: Momentum; by default tuned for the rate.
        """
        chosen = self.tuned_options(self.tuned_as, sigma=sigma, first_sigma=first_sigma, momentum=momentum)
        super().__init__(spec, iterations=iterations, **chosen)


class PnPTV(ClassicalPnP):
    """PnP-PGD with total-variation denoising."""

    name = tuned_as = "pnp-tv"

    def make_denoiser(self) -> nn.Module:
        return TVDenoiser(iterations=8)


class PnPNLM(ClassicalPnP):
    """PnP-PGD with non-local means."""

    name = tuned_as = "pnp-nlm"

    def make_denoiser(self) -> nn.Module:
        return NLMDenoiser(patch=5, reach=2)


class PnPWavelet(ClassicalPnP):
    """PnP-PGD with wavelet shrinkage."""

    name = tuned_as = "pnp-wavelet"

    def make_denoiser(self) -> nn.Module:
        return WaveletDenoiser(shifts=2)
