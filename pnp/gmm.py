"""PnP-PGD with the GMM denoiser.

Unni, Gavaskar and Chaudhury, "Compressive Sensing of ECG Signals using Plug-and-Play Regularization", Signal Processing
202 (2023). The paper gives neither σ, the step nor the start. Its literal form (`form="paper"`) keeps σ fixed, drops
the components' means, freezes β after 10 iterations and stops at 150. The default form departs from it, since that is
up to 12 dB better: it keeps the means, frees the patches' level, lowers σ step by step with momentum, then freezes β
and solves for the fixed point. The frozen phase is the paper's, so its guarantee of convergence holds in both.
"""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from ..core.errors import UnsupportedError, require
from ..core.linear import LinearMethod
from ..core.method import Measurements
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.batching import on_all_cores
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .gmm_denoiser import GMMDenoiser
from .pgd import Schedule, falling, pnp_gmm


class PnPGMM(LinearMethod):
    """PnP-PGD with a patch GMM.

    Args:
        form: `annealed`, or the `paper`'s literal form.
        patch: Samples per patch.
        components: Components of the mixture.
        patches: How many training patches to draw.
        sigma: The last σ in mV, for signals of mitdb's size and scaled to the training signals; by default tuned.
        first_sigma: The first σ, likewise; by default tuned for the rate.
        stages: How often β is computed before it is frozen; by default tuned for the rate.
        inner: Iterations per stage.
        momentum: Momentum before the frozen phase.
    """

    name = "pnp-gmm"
    source = "Unni et al. 2023"
    search_space: ClassVar[dict[str, Any]] = {"sigma": (4e-4, 0.02), "first_sigma": (0.05, 0.4), "stages": (6, 32)}
    needs_training = True
    serves_any_matrix = True
    size: Tensor

    def __init__(
        self,
        spec: Spec,
        form: Literal["annealed", "paper"] = "annealed",
        patch: int = 30,
        components: int = 10,
        patches: int = 200_000,
        sigma: float | None = None,
        first_sigma: float | None = None,
        stages: int | None = None,
        inner: int = 8,
        momentum: float = 0.85,
    ) -> None:
        super().__init__(spec)
        if not 2 <= patch <= spec.n:
            raise UnsupportedError(f"A patch has 2 to N = {spec.n} samples, not {patch}. Change its option patch.")
        self.literal, self.patches = form == "paper", patches
        if self.literal:
            sigmas = [self._tuned("pnp-gmm-paper", sigma=sigma)["sigma"]] * (stages or 10)
            self.schedule = Schedule(sigmas, inner=1, momentum=0.0, frozen=max(0, 150 - len(sigmas)))
        else:
            chosen = self._tuned("pnp-gmm", sigma=sigma, first_sigma=first_sigma, stages=stages)
            require(chosen["sigma"] > 0, f"pnp-gmm's sigma must be above zero, not {sigma}. Correct it.")
            self.schedule = Schedule(
                falling(chosen["first_sigma"], chosen["sigma"], chosen["stages"]), inner, momentum, None
            )
        require(
            min(self.schedule.sigmas, default=0) > 0 and min(components, inner, patches) > 0 and 0 <= momentum < 1,
            "pnp-gmm needs sigma, stages, inner, components and patches above zero, "
            "and momentum in [0, 1). Correct them.",
        )
        self.denoiser = GMMDenoiser(patch, components, use_means=not self.literal)
        self.register_buffer("size", torch.ones(()))

    def learn(self, signals: WindowSampler) -> None:
        patches = signals.draw(self.patches, self.denoiser.patch, self.spec.seed)
        self.size = signals.relative_size()
        self.denoiser.fit(patches / self.size, free_offset=not self.literal, seed=self.spec.seed)

    def _system(self, matrix: Tensor, noise_std: Tensor | None) -> Orthonormal:
        return Orthonormal.of(matrix, None if noise_std is None else noise_std.cpu() / self.size)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = self._system(matrix, noise_std)

        def chunk(y: Tensor) -> Tensor:
            return pnp_gmm(system, y, self.denoiser, self.schedule)

        count = max(1, 16 * 256**2 // self.spec.n**2)
        return self.size * on_all_cores(chunk, system.restate(values / self.size), count, self.spec.n, values.dtype)

    def convergence(self, measurements: Measurements, frozen: int = 140) -> Tensor:
        """‖xₖ₊₁ − xₖ‖ in mV as [W, iterations], with the frozen phase iterated rather than solved."""
        system, moves = self._system(self.matrix, measurements.noise_std), list[Tensor]()
        y = system.restate(measurements.values.cpu() / self.size)
        pnp_gmm(system, y, self.denoiser, replace(self.schedule, frozen=frozen), moves)
        return (self.size * torch.stack(moves, 1)).clamp(min=1e-12)

    def curves(self, measurements: Measurements) -> dict[str, Tensor]:
        return {
            "gmm/largest_eigenvectors": self.denoiser.axes[..., -2],
            "gmm/smallest_eigenvectors": self.denoiser.axes[..., 0],
            "pnp/convergence": self.convergence(measurements),
        }
