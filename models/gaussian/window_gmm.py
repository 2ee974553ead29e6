"""The window GMM: the posterior mean under a mixture of Gaussians over whole windows, in closed form.

The method is ours; see `window_prior.py`. One trained prior serves every matrix and rate.
"""

from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ...core.errors import require
from ...core.linear import LinearMethod, held_numbers
from ...core.method import Measurements
from ...core.numerics.algebra import Orthonormal
from ...core.numerics.batching import in_chunks
from ...core.sensing import Spec, sensing_matrix
from ...core.windows import WindowSampler
from .window_prior import Conditioner, WindowPrior


class MatricesBySize(nn.Module):
    """Matrices [M, N], at most one for each M. It takes as many as a checkpoint holds, which may be none."""

    def __init__(self) -> None:
        super().__init__()
        self.register_load_state_dict_pre_hook(_make_room)

    def put(self, matrix: Tensor) -> None:
        self.register_buffer(f"m{len(matrix)}", matrix)

    def get(self, m: int) -> Tensor | None:
        return dict(self.named_buffers()).get(f"m{m}")


def _make_room(matrices: MatricesBySize, state: dict[str, Tensor], prefix: str, *others: Any) -> None:
    for name, _ in list(matrices.named_buffers()):
        delattr(matrices, name)
    for matrix in (matrix for name, matrix in state.items() if name.startswith(prefix)):
        matrices.put(torch.empty(matrix.shape))


class WindowGMM(LinearMethod):
    """The closed-form decoder.

    Args:
        components: Components of the mixture.
        rank: The rank of each component's own part of its covariance.
        windows: How many training windows to draw.
        em_iterations: Iterations of EM.
        noise_std: Noise on each measurement, in its own units, where the channel does not state it.
        span: A learned matrix mixes span × M principal components at random; by default tuned for the rate.
            It has no effect where the model holds a trained matrix.
    """

    name = "window-gmm"
    source = "ours"
    sensing_kinds = ("learned", "gaussian", "bernoulli", "sparse")
    needs_training = True
    serves_any_matrix = True
    keeps_to_cpu = False
    keeps_float32 = True
    tuned_as = "window-gmm"
    search_space: ClassVar[dict[str, Any]] = {"span": [1.0, 1.25, 1.6, 2.0, 2.4]}

    def __init__(
        self,
        spec: Spec,
        components: int = 192,
        rank: int = 64,
        windows: int = 600_000,
        em_iterations: int = 10,
        noise_std: float = 0.0,
        span: float | None = None,
    ) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(self.tuned_as, span=span, spread=None)
        require(
            min(components, rank, windows) > 0 and noise_std >= 0 and chosen["span"] >= 1,
            "components, rank and windows must be above zero, noise_std at least 0 and span at least 1. Correct them.",
        )
        self.prior = WindowPrior(spec.n, components, rank)
        self.windows, self.em_iterations, self.noise_std = windows, em_iterations, noise_std
        self.span, self.spread = chosen["span"], chosen["spread"]
        self.trained_matrices = MatricesBySize()
        self._cached: tuple[Tensor, Conditioner] | None = None

    @property
    def departure(self) -> str:  # type: ignore[override]
        borrows = self.spec.as_trained().sensing == "learned" and self.trained_matrices.get(self.spec.m) is not None
        lender = "unrolled" if self.provenance.command.endswith("benchmarks.ship") else "another method"
        return f"senses with the matrices that were trained for {lender}" if borrows else ""

    def learn(self, signals: WindowSampler) -> None:
        self.prior.fit(signals, self.windows, self.em_iterations, self.spec.seed)
        if self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    def use_matrix(self, matrix: Tensor) -> None:
        """Keep a trained matrix [M, N], such as `unrolled`'s, as the learned one for that M. Checkpoints hold it."""
        require(
            matrix.dim() == 2 and matrix.shape[1] == self.spec.n and matrix.isfinite().all(),
            f"The matrix has the shape {list(matrix.shape)}, or missing entries. Give one of [M, {self.spec.n}].",
        )
        self.trained_matrices.put(matrix.detach().to(self.matrix, copy=True))
        if self.spec.sensing == "learned":
            self.matrix = self.design_matrix()

    def design_matrix(self) -> Tensor:
        """A trained matrix, if the model holds one of this size.

        Otherwise the window's mean and leading principal components; with `span` above 1, random mixtures of more of
        them. Mixing suits a nonlinear decoder: it can tell from few numbers which of many directions a window uses.
        """
        n, m = self.spec.n, self.spec.m
        if (trained := self.trained_matrices.get(m)) is not None:
            return trained.to(self.matrix, copy=True)
        top = min(n, round(self.span * m))
        basis = torch.cat([torch.full((1, n), n**-0.5), self.prior.axes[: top - 1].cpu()])
        if top <= max(m, 8):
            return basis[:m].to(self.matrix)
        return (sensing_matrix(replace(self.spec, n=top, sensing="gaussian")) @ basis).to(self.matrix)

    def sensor_options(self) -> dict[str, Any]:
        return {"span": self.span}

    def conditioner(self, matrix: Tensor, noise_std: Tensor | None) -> Conditioner:
        """The latest is cached, since its set-up takes as long as decoding thousands of windows. It holds no signal."""
        noise = matrix.new_full((len(matrix),), self.noise_std) if noise_std is None else noise_std.to(matrix)
        key = torch.cat([matrix.flatten(), noise, self.prior.strengths.flatten()])
        if self._cached is None or self._cached[0].device != key.device or not torch.equal(self._cached[0], key):
            self._cached = key, Conditioner(self.prior, Orthonormal.of(matrix, noise))
        return self._cached[1]

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        conditioner = self.conditioner(matrix, noise_std)
        return in_chunks(lambda part: conditioner(conditioner.system.restate(part)).mean, values, 512)

    def decode_with_uncertainty(self, measurements: Measurements) -> tuple[Tensor, Tensor]:
        def solve(matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
            conditioner = self.conditioner(matrix, noise_std)

            def chunk(part: Tensor) -> Tensor:
                posterior = conditioner(conditioner.system.restate(part))
                return torch.cat([posterior.mean, self.spread * posterior.variance.sqrt()], 1)

            return in_chunks(chunk, values, 512)

        mean, std = self.solve_by_pattern(solve, measurements, 2 * self.spec.n).chunk(2, dim=1)
        std[~measurements.values.isfinite().any(1).to(std.device)] = self.prior.size  # nothing arrived
        return mean, std

    def decoder_size(self) -> int:
        return held_numbers(self)

    def curves(self, measurements: Measurements) -> dict[str, Tensor]:
        return {"gmm/largest_eigenvectors": self.prior.directions[:6, 0].float(), "gmm/means": self.prior.means[:6]}
