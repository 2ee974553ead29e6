"""A stand-in for ECGLet (Ansari and Gupta 2019): a wavelet learned from ECG by lifting, and weighted ℓp recovery.

UNCONFIRMED: neither the paper nor its code was found, and nothing but that sentence is known of it. All else is ours.
Each level predicts the odd samples from four even ones, then updates the even ones from four details, so that they
alone give the best reconstruction. Both filters are fitted by least squares. Recovery minimises Σ |θᵢ / sᵢ|ᵖ, with sᵢ
the mean size at that scale in training, by iteratively reweighted least squares.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor

from ..core.errors import UnsupportedError, require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import wavelet_levels, wavelet_scales
from ..core.numerics.batching import on_all_cores
from ..core.sensing import Spec
from ..core.windows import WindowSampler

_AFTER, _BEFORE = (-1, 0, 1, 2), (-2, -1, 0, 1)  # the evens around an odd sample, and the details around an even one


def _around(band: Tensor, places: tuple[int, ...]) -> Tensor:
    """[..., L] -> [..., L, 4]. The ends are held."""
    return band[..., (torch.arange(band.shape[-1])[:, None] + torch.tensor(places)).clamp(0, band.shape[-1] - 1)]


def analyse(x: Tensor, filters: Tensor) -> Tensor:
    """[W, N] -> the coefficients, coarse ones first, by `filters` [levels, predict or update, 4]."""
    details: list[Tensor] = []
    for predict, update in filters.to(x):
        details.insert(0, x[:, 1::2] - _around(x[:, ::2], _AFTER) @ predict)
        x = x[:, ::2] + _around(details[0], _BEFORE) @ update
    return torch.cat([x, *details], 1)


def fit_lifting(x: Tensor, levels: int) -> Tensor:
    """The filters for windows [count, N]. Each prediction keeps a constant."""

    def fitted(inputs: Tensor, target: Tensor) -> Tensor:
        inputs = inputs.flatten(0, -2)
        moment = inputs.T @ inputs
        return torch.linalg.solve(
            moment + (1e-9 * moment.trace() + 1e-30) * torch.eye(len(moment)), target.flatten() @ inputs
        )

    x, filters = x.double(), []
    for _ in range(levels):
        evens = _around(x[:, ::2], _AFTER)
        free = fitted(evens[..., 1:] - evens[..., :1], x[:, 1::2] - evens[..., 0])
        predict = torch.cat([1 - free.sum()[None], free])
        detail = x[:, 1::2] - evens @ predict
        moves = _around(detail, _BEFORE)
        # Without the details, the evens are off by the update, and the odds by its prediction less the detail.
        spread = (_around(moves.mT, _AFTER) @ predict).mT
        update = fitted(torch.cat([moves, spread]), torch.cat([torch.zeros_like(detail), detail]))
        filters.append(torch.stack([predict, update]))
        x = x[:, ::2] + moves @ update
    return torch.stack(filters)


def weighted_lp(
    dictionary: Tensor, values: Tensor, sizes: Tensor, p: float, iterations: int, noise: Tensor | float = 0.0
) -> Tensor:
    """The θ [W, N] of least Σ |θᵢ / sizesᵢ|ᵖ that fit `values` [W, M], whose noise has the variance `noise` [M]."""
    a = dictionary.double() * sizes

    def solve(part: Tensor) -> Tensor:
        y, variances = part.double()[..., None], a.new_ones(len(part), 1, a.shape[1])
        for step in range(iterations):
            cross = a * variances
            system = cross @ a.T
            diagonal = system.diagonal(dim1=1, dim2=2)
            diagonal += noise + 1e-12 * diagonal.mean(1, keepdim=True) + 1e-300
            found = torch.cholesky_solve(y, torch.linalg.cholesky_ex(system)[0]).mT @ cross
            if not step:
                smoothing = found.square().mean(2, keepdim=True)
            variances = (found.square() + smoothing * 0.6**step) ** (1 - p / 2)
        return found[:, 0] * sizes

    return on_all_cores(solve, values, 16, a.shape[1], values.dtype)


class ECGLet(LinearMethod):
    """A learned wavelet with weighted ℓp recovery. It is our stand-in for a paper that could not be had.

    Args:
        p: The norm's power, below 1; by default tuned for the rate.
        iterations: By default tuned for the rate.
        windows: How many training windows to draw.
    """

    name = "ecglet"
    source = "Ansari and Gupta 2019 (unconfirmed; a stand-in)"
    departure = "our stand-in, since the paper was not found"
    search_space: ClassVar[dict[str, Any]] = {"p": (0.1, 0.99), "iterations": (3, 25)}
    needs_training = True
    serves_any_matrix = True
    filters: Tensor
    sizes: Tensor

    def __init__(self, spec: Spec, p: float | None = None, iterations: int | None = None, windows: int = 8000) -> None:
        super().__init__(spec)
        if not (levels := wavelet_levels(spec.n)):
            raise UnsupportedError(f"Its wavelet halves the window, so N must be even, not {spec.n}. Change --n.")
        chosen = self.tuned_options(self.name, p=p, iterations=iterations)
        self.p, self.iterations, self.windows = chosen["p"], chosen["iterations"], windows
        require(
            0 < self.p < 1 and min(self.iterations, windows) > 0,
            "ecglet needs p in (0, 1), and iterations and windows above zero. Correct them.",
        )
        self.register_buffer("filters", torch.zeros(levels, 2, 4))
        self.register_buffer("sizes", torch.ones(spec.n))

    def learn(self, signals: WindowSampler) -> None:
        x, scales = signals.draw(self.windows, self.spec.n, self.spec.seed), wavelet_scales(self.spec.n)
        self.filters = fit_lifting(x, len(self.filters)).float()
        means = analyse(x, self.filters).abs().mean(0)
        self.sizes = (scales.bincount(means) / scales.bincount())[scales].clamp(min=1e-12)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system, synthesis = (
            Orthonormal.of(matrix, noise_std),
            analyse(torch.eye(self.spec.n).double(), self.filters).inverse(),
        )
        dictionary = system.rows.double() @ synthesis.T
        found = weighted_lp(dictionary, system.restate(values), self.sizes, self.p, self.iterations, system.variance)
        return found @ synthesis.to(values)
