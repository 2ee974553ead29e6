"""The convex decoders under the method contract: each is a penalty for the ADMM in `convex.py`.

Each window is solved at unit scale, so `strength` (λ) is relative and units do not matter. Known noise adds to it.
"""

from typing import ClassVar

import torch
from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix, wavelet_scales
from ..core.numerics.batching import window_scale
from ..core.sensing import Spec
from .convex import Penalty, admm
from .search_spaces import BASIS, STRENGTHS, WAVELETS, Space

_TYPICAL_MV = 0.3


class ConvexMethod(LinearMethod):
    def __init__(self, spec: Spec, penalty: Penalty, strength: float, iterations: int) -> None:
        super().__init__(spec)
        require(strength >= 0 and penalty.ridge >= 0, "strength and ridge cannot be negative. Correct them.")
        require(iterations > 0 and penalty.block > 0, "iterations and block must be at least 1. Correct them.")
        self.penalty, self.strength, self.iterations = penalty, strength, iterations

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix, noise_std)
        y, noise = system.restate(values), float(system.variance.mean().sqrt())
        scale = window_scale(y)
        strength, typical = self.strength + noise / scale[:, 0], self.strength + noise / _TYPICAL_MV
        return scale * admm(system.rows, y / scale, self.penalty, strength, self.iterations, typical_strength=typical)


class TotalVariation(ConvexMethod):
    """Least total variation.

    Args:
        order: Which differences are penalised: 1 is classical TV; by default tuned for the rate.
        strength: λ; by default tuned for the rate.
        iterations: The most that are run.
    """

    name = "tv"
    source = "Rudin et al. 1992"
    search_space: ClassVar[Space] = {"order": [1, 2, 3], "strength": STRENGTHS}

    def __init__(
        self, spec: Spec, order: int | None = None, strength: float | None = None, iterations: int = 200
    ) -> None:
        chosen = self.tuned_options("tv", order=order, strength=strength)
        require(chosen["order"] in (1, 2, 3), f"tv's order is 1, 2 or 3, not {order}. Correct it.")
        super().__init__(spec, Penalty(torch.eye(spec.n).diff(chosen["order"], dim=0)), chosen["strength"], iterations)


class WaveletL1(ConvexMethod):
    """Least ℓ1 norm of the wavelet coefficients, plain or weighted by scale.

    Args:
        basis: An orthogonal wavelet; by default tuned for the rate.
        weighted: Penalise each finer scale `growth` times more, and the approximation not at all.
        growth: The ratio of the weights of neighbouring scales; by default tuned for the rate.
        strength: λ; by default tuned for the rate.
        iterations: The most that are run.
    """

    name = "wavelet-l1"
    source = "Polania and Barner 2014"
    search_space: ClassVar[Space] = {"growth": (1.2, 4.0), "basis": WAVELETS, "strength": STRENGTHS}

    def __init__(
        self,
        spec: Spec,
        basis: str | None = None,
        weighted: bool = True,
        growth: float | None = None,
        strength: float | None = None,
        iterations: int = 200,
    ) -> None:
        chosen = self.tuned_options("wavelet-l1", basis=basis, growth=growth, strength=strength)
        require(chosen["growth"] > 0, f"growth must be above zero, not {growth}. Correct it.")
        scales = wavelet_scales(spec.n)
        weights = (scales > 0) * float(chosen["growth"]) ** (scales - scales.max() + 1) if weighted else 1.0
        super().__init__(
            spec, Penalty(basis_matrix(chosen["basis"], spec.n).T, weights), chosen["strength"], iterations
        )


class BasisPursuit(ConvexMethod):
    """Least ℓ1 norm among the windows that fit the measurements exactly.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        iterations: The most that are run.
    """

    name = "basis-pursuit"
    source = "Chen et al. 1998"
    search_space: ClassVar[Space] = BASIS

    def __init__(self, spec: Spec, basis: str | None = None, iterations: int = 200) -> None:
        chosen = self.tuned_options("basis-pursuit", basis=basis)
        super().__init__(spec, Penalty(basis_matrix(chosen["basis"], spec.n).T), 0.0, iterations)


class BlockBasisPursuit(ConvexMethod):
    """Least sum of the blocks' lengths among the windows that fit the measurements exactly.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        block: Coefficients per block; by default tuned for the rate.
        iterations: The most that are run.
    """

    name = "block-bp"
    source = "van den Berg and Friedlander 2008"
    search_space: ClassVar[Space] = BASIS | {"block": [2, 4, 8, 16]}

    def __init__(self, spec: Spec, basis: str | None = None, block: int | None = None, iterations: int = 200) -> None:
        chosen = self.tuned_options("block-bp", basis=basis, block=block)
        super().__init__(spec, Penalty(basis_matrix(chosen["basis"], spec.n).T, block=chosen["block"]), 0.0, iterations)


class ElasticNet(ConvexMethod):
    """ℓ1 and squared ℓ2 penalties together.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        strength: λ of the ℓ1 term; by default tuned for the rate.
        ridge: The weight of the ℓ2 term, relative to `strength`; by default tuned for the rate.
        iterations: The most that are run.
    """

    name = "elastic-net"
    source = "Zou and Hastie 2005"
    search_space: ClassVar[Space] = BASIS | {"strength": (3e-4, 0.5), "ridge": (3e-5, 0.3)}

    def __init__(
        self,
        spec: Spec,
        basis: str | None = None,
        strength: float | None = None,
        ridge: float | None = None,
        iterations: int = 200,
    ) -> None:
        chosen = self.tuned_options("elastic-net", basis=basis, strength=strength, ridge=ridge)
        penalty = Penalty(basis_matrix(chosen["basis"], spec.n).T, ridge=chosen["ridge"] * chosen["strength"])
        super().__init__(spec, penalty, chosen["strength"], iterations)
