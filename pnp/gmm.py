"""PnP-PGD with the GMM denoiser.

Unni, Gavaskar and Chaudhury, "Compressive Sensing of ECG Signals using Plug-and-Play Regularization", Signal Processing
202 (2023). The loop is in `pgd.py`, the denoiser in `gmm_denoiser.py`. The paper gives no σ, step or start.

|                   | The paper's form         | Our annealed form, the default                   |
|-------------------|--------------------------|--------------------------------------------------|
| Start             | Φᵀy                      | the best linear estimate, which also gives the   |
|                   |                          | window's level and size. Both are taken out      |
| Patches           | wrap around the window   | wrap around the window and a free margin         |
| σ                 | fixed                    | falls stage by stage, with momentum              |
| Components' means | dropped, as in Theorem 3 | kept, and each patch may have any level          |
| Once β is frozen  | iterations 11 to 150     | the fixed point is solved for                    |

The frozen phase is the same contraction in both, so the paper's guarantee of convergence holds in both.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Literal, get_args

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..core.errors import UnsupportedError, require, unknown
from ..core.linear import LinearMethod, held_numbers
from ..core.method import Measurements
from ..core.numerics.algebra import ByContent, Orthonormal
from ..core.numerics.batching import on_all_cores
from ..core.numerics.gaussian import covariance_root, linear_gain, standardised
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .gmm_denoiser import GMMDenoiser
from .pgd import Schedule, falling, pnp_gmm

Form = Literal["annealed", "paper"]
_TYPICAL_SD = 0.2  # mV, of a window of MIT-BIH. The prior and σ are for signals of that size
# Samples after the window's end that nothing measures. Circular patches would else join its two ends by a false step.
_MARGIN = 8


class PnPGMM(LinearMethod):
    """PnP-PGD with a patch GMM.

    Args:
        form: `annealed`, or the `paper`'s literal form.
        patch: Samples per patch.
        components: Components of the mixture.
        patches: How many training patches to draw.
        sigma: The last σ in mV, for a window of mitdb's size and scaled to each window's; by default tuned.
        first_sigma: The first σ, likewise; by default tuned for the rate.
        stages: How often β is computed before it is frozen; by default tuned for the rate.
        inner: Iterations per stage.
        momentum: Momentum before the frozen phase.
    """

    name = "pnp-gmm"
    source = "Unni et al. 2023"
    search_space: ClassVar[dict[str, Any]] = {"sigma": (2e-4, 0.02), "first_sigma": (0.02, 0.4), "stages": (4, 20)}
    needs_training = True
    serves_any_matrix = True
    size: Tensor

    def __init__(
        self,
        spec: Spec,
        form: Form = "annealed",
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
        if form not in get_args(Form):
            raise unknown("form of pnp-gmm", form, get_args(Form))
        self.literal, self.patches, self.starts_linear = form == "paper", patches, False
        if self.literal:
            sigmas = [self.tuned_options("pnp-gmm-paper", sigma=sigma)["sigma"]] * (stages or 10)
            self.schedule = Schedule(sigmas, inner=1, momentum=0.0, frozen=max(0, 150 - len(sigmas)))
        else:
            chosen = self.tuned_options("pnp-gmm", sigma=sigma, first_sigma=first_sigma, stages=stages, start=None)
            # Compressed files of releases that started from Φᵀy keep that start, since their σ were tuned for it.
            self.starts_linear = chosen["start"] == "linear"
            self.departure = "our annealed form, not the paper's algorithm"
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

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        decode = self._decoder(matrix, noise_std, self.schedule)
        return on_all_cores(decode, values, max(1, 16 * 256**2 // self.spec.n**2), self.spec.n, values.dtype)

    def _decoder(
        self, matrix: Tensor, noise_std: Tensor | None, schedule: Schedule, moves: list[Tensor] | None = None
    ) -> Callable[[Tensor], Tensor]:
        """A function from measurements [W, M] to windows [W, N] in mV. `moves` is as for `pnp_gmm`."""
        system = Orthonormal.of(matrix, noise_std)
        if not self.starts_linear:
            system = replace(system, variance=system.variance / self.size**2)

            def from_back_projection(values: Tensor) -> Tensor:
                x = pnp_gmm(system, system.restate(values / self.size), self.denoiser, schedule, None, moves)
                return self.size * x

            return from_back_projection
        rows = pad(system.rows, (0, _MARGIN))
        root = _window_root(ByContent(self.denoiser.patch_covariance()), rows.shape[1]).to(rows)
        gain = linear_gain(rows, root, system.variance.sqrt() / (_TYPICAL_SD * self.size))

        def from_linear_estimate(values: Tensor) -> Tensor:
            y = system.restate(values)
            level = (y @ gain).mean(1, keepdim=True)
            y = y - level * rows.sum(1)
            size = standardised(y @ gain)[2] / _TYPICAL_SD
            scaled = replace(system, rows=rows, variance=system.variance / size**2)
            x = pnp_gmm(scaled, y / size, self.denoiser, schedule, y @ gain / size, moves)
            return x[:, :-_MARGIN] * size + level

        return from_linear_estimate

    def convergence(self, measurements: Measurements, frozen: int = 140) -> Tensor:
        """‖xₖ₊₁ − xₖ‖ as [W, iterations], with the frozen phase iterated rather than solved.

        It is in mV. In the annealed form, it is for each window at the size of the training signals.
        """
        moves, schedule = list[Tensor](), replace(self.schedule, frozen=frozen)
        self._decoder(self.matrix, measurements.noise_std, schedule, moves)(measurements.values.cpu())
        return (self.size * torch.stack(moves, 1)).clamp(min=1e-12)

    def decoder_size(self) -> int:
        return held_numbers(self)

    def curves(self, measurements: Measurements) -> dict[str, Tensor]:
        return {
            "gmm/largest_eigenvectors": self.denoiser.axes[..., -2],
            "gmm/smallest_eigenvectors": self.denoiser.axes[..., 0],
            "pnp/convergence": self.convergence(measurements),
        }


class PnPGMMPaper(PnPGMM):
    """pnp-gmm in the paper's own form, as a row of its own.

    Args:
        sigma: σ in mV, for signals of mitdb's size and scaled to the training signals; by default tuned for the rate.
        stages: Iterations before β is frozen.
    """

    name = "pnp-gmm-paper"
    search_space: ClassVar[dict[str, Any]] = {"sigma": (0.005, 0.3)}

    def __init__(
        self,
        spec: Spec,
        patch: int = 30,
        components: int = 10,
        patches: int = 200_000,
        sigma: float | None = None,
        stages: int = 10,
    ) -> None:
        super().__init__(spec, "paper", patch, components, patches, sigma, stages=stages)


@functools.lru_cache(maxsize=2)
def _window_root(patch_covariance: ByContent, n: int) -> Tensor:
    """L with LᵀL = C, for windows of SD 1 and a free level. C⁻¹ is the sum of the precisions of all their patches."""
    precision = torch.linalg.inv(patch_covariance.parts[0])
    total = precision.new_zeros(n, n)
    for patch in (torch.arange(n)[:, None] + torch.arange(len(precision))) % n:
        total[patch[:, None], patch] += precision
    covariance = torch.linalg.inv(total)
    return covariance_root(total.new_ones(n), torch.linalg.cholesky(covariance / covariance[0, 0], upper=True))
