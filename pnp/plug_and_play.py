"""PnP-PGD around any denoiser that needs no training."""

from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.batching import on_all_cores, window_scale
from ..core.sensing import Spec
from .pgd import falling, gradient_step, plug_and_play


class PlugAndPlay(LinearMethod):
    """PnP-PGD with a denoiser of your own. A subclass defines `make_denoiser`, and `ecgcs tune` finds its σ.

    Args:
        sigma: The last σ. It is relative to the measurements' size, so units do not matter.
        first_sigma: The first σ.
        iterations: Iterations, over which σ falls.
        momentum: Momentum.
    """

    search_space: ClassVar[dict[str, Any]] = {
        "sigma": (1e-4, 0.1),
        "first_sigma": (0.05, 10.0),
        "momentum": (0.2, 0.98),
    }

    def __init__(
        self, spec: Spec, sigma: float = 0.01, first_sigma: float = 0.5, iterations: int = 60, momentum: float = 0.8
    ) -> None:
        super().__init__(spec)
        require(
            sigma > 0 and iterations > 0 and 0 <= momentum < 1,
            "sigma and iterations must be above zero, and momentum in [0, 1). Correct them.",
        )
        self.sigmas = torch.tensor(falling(first_sigma, sigma, iterations))
        self.momentum, self.denoiser = momentum, self.make_denoiser()

    def make_denoiser(self) -> nn.Module:
        """A module whose `forward(x, sigma)` takes windows [W, N] in mV and their noise's SD [W, 1]."""
        raise NotImplementedError(f"{type(self).__name__} must define make_denoiser().")

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix, noise_std)

        def chunk(y: Tensor) -> Tensor:
            sigmas = (window_scale(y) * self.sigmas).clamp(min=1e-15)
            step = partial(gradient_step, system, y)
            return plug_and_play(y @ system.rows, step, self.denoiser, sigmas.split(1, dim=1), self.momentum)

        return on_all_cores(chunk, system.restate(values), 96, self.spec.n, values.dtype)
