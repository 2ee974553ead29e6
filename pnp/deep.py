"""pnp-deep: PnP-PGD with a neural denoiser. One model serves every sensing rate and matrix.

The denoiser D(x, σ) is trained to remove white noise of any σ from standardised windows, and never sees a matrix. The
loop is that of `pnp-gmm`, with σ falling step by step. Only its gradient step is preconditioned by the covariance P of
the error that the Wiener filter leaves at that σ:

    x ← D(x + (y − xΦᵀ)(ΦPΦᵀ + R)⁻¹ΦP, σ),    P = (C⁻¹ + I/σ²)⁻¹.

Unlike the GMM's denoiser, a network need not be a contraction, so there is no guarantee of convergence.
The layers are ours. Its published kin are DPIR (Zhang et al. 2021) and DiffPIR (Zhu et al. 2023).
"""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.numerics.algebra import check_matrix
from ..core.numerics.batching import in_chunks
from ..core.numerics.gaussian import standardised
from ..core.precision import full_precision
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from ..models.mixer import HOP, MixerBlock, from_patches, patch_count, to_patches
from ..models.refinement import DataConsistency, RefiningMethod, decode_standardised
from .pgd import falling, plug_and_play

_TRAINED_SIGMAS = (0.01, 4.0)
_TRAINED_SIZES = (0.8, 2.0)  # the receiver standardises by its linear estimate, which is smaller than the window


class MixerDenoiser(nn.Module):
    """D(x, σ): the Wiener estimate, and a network's correction of it. `variances` and `axes` are those of C."""

    variances: Tensor
    axes: Tensor

    def __init__(self, n: int, width: int, blocks: int) -> None:
        super().__init__()
        patches = patch_count(n)
        self.read, self.write = nn.Linear(4 * HOP, width), nn.Linear(width, 2 * HOP)
        self.of_sigma = nn.Sequential(nn.Linear(1, width), nn.SiLU(), nn.Linear(width, width))
        self.blocks = nn.Sequential(*(MixerBlock(patches, width) for _ in range(blocks)))
        for weight in self.write.parameters():  # so that training starts from the Wiener filter
            nn.init.zeros_(weight)
        self.register_buffer("variances", torch.ones(n))
        self.register_buffer("axes", torch.eye(n))

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        """x [W, N], and its noise's SD [W, 1]."""
        with full_precision(x.device):
            level, passed = x.mean(1, keepdim=True), self.variances / (self.variances + sigma**2)
            wiener = ((x - level) @ self.axes.T * passed) @ self.axes
            error = sigma * passed.mean(1, keepdim=True).sqrt()  # the SD of the Wiener estimate's error
        state = self.read(torch.cat([to_patches(wiener), to_patches((x - level - wiener) / sigma)], 2))
        return level + wiener + error * from_patches(self.write(self.blocks(state + self.of_sigma(sigma.log()))))


class PnPDeep(RefiningMethod):
    """PnP-PGD with a neural denoiser. To train a denoiser of your own in its place, define `make_denoiser`.

    Args:
        sigma: The last σ, for windows of SD 1; by default tuned for the rate.
        first_sigma: The first σ, likewise.
        iterations: Iterations, over which σ falls.
        momentum: Momentum.
        width: Channels of the denoiser.
        blocks: Its blocks.
    """

    name = "pnp-deep"
    source = "baseline"
    serves_any_matrix = True
    protocol_epochs = 50

    def __init__(
        self,
        spec: Spec,
        sigma: float | None = None,
        first_sigma: float | None = None,
        iterations: int = 30,
        momentum: float = 0.7,
        width: int = 64,
        blocks: int = 4,
        **recipe: Any,
    ) -> None:
        super().__init__(spec, **recipe)
        # Not in `search_space`: the best σ differ by rate, and the weak denoiser of a short trial misjudges them.
        chosen = self.tuned_options("pnp-deep", sigma=sigma, first_sigma=first_sigma)
        require(
            min(chosen["sigma"], iterations, width, blocks) > 0 and 0 <= momentum < 1,
            "sigma, iterations, width and blocks must be above zero, and momentum in [0, 1). Correct them.",
        )
        self.sigmas, self.momentum = falling(chosen["first_sigma"], chosen["sigma"], iterations), momentum
        self.width, self.depth = width, blocks
        self.denoiser = self.make_denoiser()

    def make_denoiser(self) -> nn.Module:
        """A module whose `forward(x, sigma)` takes noisy standardised windows [W, N] and the noise's SD [W, 1]."""
        return MixerDenoiser(self.spec.n, self.width, self.depth)

    def learn(self, signals: WindowSampler) -> None:
        super().learn(signals)
        if isinstance(self.denoiser, MixerDenoiser):
            self.denoiser.variances, self.denoiser.axes = self.variances, self.axes

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        # Drawn from the step's number, so that a resumed run sees what an unbroken one would.
        random = torch.Generator().manual_seed(hash((self.spec.seed, self.global_step, self.global_rank)) % 2**63)
        sigma, size = (
            torch.empty(len(windows), 1).uniform_(*map(math.log, ends), generator=random).exp().to(windows)
            for ends in (_TRAINED_SIGMAS, _TRAINED_SIZES)
        )
        clean = standardised(windows)[0] * size
        noisy = clean + sigma * torch.randn(windows.shape, generator=random).to(windows)
        return self.loss(self.denoiser(noisy, sigma) / size, clean / size)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        check_matrix(matrix)
        gain = self.gain(matrix, noise_std)
        steps = {sigma: self.gain(matrix, noise_std, 1 / (1 / self.variances + sigma**-2)) for sigma in self.sigmas}

        def refine(first: Tensor, consistent: DataConsistency) -> Tensor:
            estimate = plug_and_play(
                first,
                lambda x, sigma: replace(consistent, gain=steps[sigma])(x),
                lambda x, sigma: self.denoiser(x, x.new_full((len(x), 1), sigma)),
                self.sigmas,
                self.momentum,
            )
            return replace(consistent, gain=steps[self.sigmas[-1]])(estimate)

        return in_chunks(lambda part: decode_standardised(part, matrix, gain, refine), values, 128)
