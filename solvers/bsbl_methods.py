"""BSBL under the method contract. The solver is in `block_bayes.py`."""

from typing import ClassVar, Literal

from torch import Tensor

from ..core.linear import LinearMethod
from ..core.numerics.bases import basis_matrix
from ..core.sensing import Spec
from .block_bayes import BSBLSettings, bsbl
from .search_spaces import BSBL, Space


class BSBLBO(LinearMethod):
    """Block sparse Bayesian learning. Zhang's own settings are basis time, block 32, 25 iterations, correlation on.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        block: The block size, or a list of each block's size; by default tuned for the rate.
        iterations: The most that are run; by default tuned for the rate.
        learn_correlation: Learn the correlation within blocks; by default tuned for the rate.
        prune: Drop a block whose γ falls to this.
        learn_noise: Learn the noise level. Otherwise it is the channel's, where that is known.
        tolerance: Stop a window once it moves by less; 0 runs every iteration.
    """

    name = "bsbl-bo"
    source = "Zhang et al. 2013"
    search_space: ClassVar[Space] = BSBL
    sensing_kinds = ("sparse", "gaussian", "bernoulli")
    rule: ClassVar[Literal["bo", "em"]] = "bo"

    def __init__(
        self,
        spec: Spec,
        basis: str | None = None,
        block: int | list[int] | None = None,
        iterations: int | None = None,
        learn_correlation: bool | None = None,
        prune: float = 0.0,
        learn_noise: bool = False,
        tolerance: float = 1e-4,
    ) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(
            f"bsbl-{self.rule}",
            basis=basis,
            block=block,
            iterations=iterations,
            learn_correlation=learn_correlation,
        )
        self.basis = basis_matrix(chosen["basis"], spec.n)
        self.settings = BSBLSettings(
            self.rule, chosen["block"], chosen["iterations"], chosen["learn_correlation"], prune, learn_noise, tolerance
        )
        self.settings.sizes(spec.n)

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        # The rules start from γ = 1 at the measurements' scale, which suits columns of about the usual length only.
        length = float(matrix.square().sum(0).mean().sqrt())
        if length and not 0.1 < length < 16:
            matrix, values, noise_std = (
                matrix / length,
                values / length,
                None if noise_std is None else noise_std / length,
            )
        variance = 0.0
        if noise_std is not None and noise_std.any():
            variance = float(noise_std.square().mean())
            evening = variance**0.5 / noise_std.clamp(min=1e-3 * variance**0.5)
            matrix, values = matrix * evening[:, None], values * evening
        return bsbl(matrix.double() @ self.basis, values, self.settings, variance) @ self.basis.T.to(values)


class BSBLEM(BSBLBO):
    """BSBL with the slower expectation-maximisation rule. Its options are those of bsbl-bo."""

    name = "bsbl-em"
    source = "Zhang and Rao 2013"
    rule = "em"
