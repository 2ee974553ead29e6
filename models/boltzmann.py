"""BM-MAP-OMP, batched over windows.

Peleg, Eldar and Elad, "Exploiting Statistical Dependencies in Sparse Representations for Signal Recovery", IEEE TSP 60
(2012). UNCONFIRMED: it is built from a description from memory, and was compared with neither the paper nor its code.

The support s ∈ {±1}ᴺ has the prior exp(bᵀs + ½sᵀWs), and an active coefficient is N(0, vᵢ). With C the covariance of y
under the present support, q = AᵀC⁻¹y and d = diag(AᵀC⁻¹A), adding atom i raises the log posterior by

    ½ qᵢ² / (dᵢ + 1/vᵢ) − ½ log(1 + vᵢdᵢ) + 2 (b + Ws)ᵢ.

b and W maximise the pseudo-likelihood of the training windows' supports, which are their largest coefficients.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.numerics.batching import on_all_cores
from ..core.sensing import Spec
from ..core.windows import WindowSampler


def fit_boltzmann(supports: Tensor, steps: int = 40, ridge: float = 1e-3) -> tuple[Tensor, Tensor]:
    """b [N] and the symmetric W [N, N], for `supports` [count, N] of ±1."""
    centre = supports.mean(0).clamp(-0.999, 0.999)
    biases, upper = centre.atanh().requires_grad_(), torch.zeros(len(centre), len(centre), requires_grad=True)
    optimiser, centred = (
        torch.optim.LBFGS([biases, upper], max_iter=steps, line_search_fn="strong_wolfe"),
        supports - centre,
    )

    def couplings() -> Tensor:
        return upper.triu(1) + upper.triu(1).T

    def loss() -> Tensor:
        optimiser.zero_grad()
        misfit = torch.nn.functional.softplus(-2 * supports * torch.addmm(biases, centred, couplings()))
        (total := misfit.sum(1).mean() + len(centre) * ridge * upper.square().sum()).backward()
        return total.detach()

    optimiser.step(loss)
    return (biases - centre @ couplings()).detach(), couplings().detach()


def bm_map_omp(
    dictionary: Tensor, values: Tensor, biases: Tensor, couplings: Tensor, variances: Tensor, noise: float
) -> Tensor:
    """`values` [W, M], with noise of the standard deviation `noise` -> the MAP coefficients [W, N]."""
    (m, n), a = dictionary.shape, dictionary.double() / noise
    gram, couplings, variances = a.T @ a, couplings.double(), variances.double()

    def solve(part: Tensor) -> Tensor:
        q, rows = part.double() / noise @ a, torch.arange(len(part))
        d, field = gram.diagonal().expand_as(q), (biases - couplings.sum(1)).expand_as(q)
        taken, basis = torch.zeros_like(q, dtype=torch.bool), q.new_zeros(len(q), m, n)
        for k in range(m):  # row k of `basis` is what the k-th atom takes off AᵀC⁻¹A
            gains = (q.square() / (d + 1 / variances) - (variances * d).log1p()) / 2 + 2 * field
            gain, best = gains.masked_fill_(taken, -torch.inf).max(1)
            if not (going := gain > 0).any():
                break
            weight = (going * (d[rows, best] + 1 / variances[best]).rsqrt())[:, None]
            basis[:, k] = new = (gram[best] - (basis[rows, :k, best][:, None] @ basis[:, :k])[:, 0]) * weight
            q, d = q - new * q[rows, best, None] * weight, (d - new.square()).clamp(min=0)
            field, taken[rows, best] = field + 2 * going[:, None] * couplings[best], taken[rows, best] | going
        return variances * q * taken

    return on_all_cores(solve, values, max(8, 2**20 // (m * n)), n, values.dtype)


class BoltzmannOMP(LinearMethod):
    """A greedy search for the likeliest support under a Boltzmann machine. It rests on an unconfirmed description.

    Args:
        basis: time, dct, or a wavelet such as db4.
        active: The share of the training coefficients that count as active.
        windows: How many training windows to draw.
        noise: What the inactive ones add to a measurement, in mV for signals of mitdb's size; by default tuned.
    """

    name = "bm-map-omp"
    source = "Peleg et al. 2012 (unconfirmed)"
    departure = "not checked against the paper"
    search_space: ClassVar[dict[str, Any]] = {"noise": (0.002, 0.3)}
    needs_training = True
    serves_any_matrix = True
    biases: Tensor
    couplings: Tensor
    variances: Tensor
    size: Tensor

    def __init__(
        self, spec: Spec, basis: str = "sym4", active: float = 0.25, windows: int = 8000, noise: float | None = None
    ) -> None:
        super().__init__(spec)
        self.basis, self.active, self.windows = basis_matrix(basis, spec.n), active, windows
        self.noise = self.tuned_options(self.name, noise=noise)["noise"]
        require(
            0 < active < 1 and min(windows, self.noise) > 0,
            "bm-map-omp needs active in (0, 1), and windows and noise above zero. Correct them.",
        )
        self.register_buffer("biases", torch.zeros(spec.n))
        self.register_buffer("couplings", torch.zeros(spec.n, spec.n, dtype=torch.float16))
        self.register_buffer("variances", torch.ones(spec.n))
        self.register_buffer("size", torch.ones(()))

    def learn(self, signals: WindowSampler) -> None:
        squares = (signals.draw(self.windows, self.spec.n, self.spec.seed) @ self.basis.float()).square()
        least = squares.flatten().kthvalue(max(1, round((1 - self.active) * squares.numel()))).values
        active, self.size = squares > least, signals.relative_size()
        self.variances = ((squares * active).sum(0) + least + 1e-20) / (active.sum(0) + 1)
        with torch.inference_mode(False), torch.enable_grad():
            self.biases, couplings = fit_boltzmann(2 * active.clone().float() - 1)
        self.couplings = couplings.half()

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix, noise_std)
        noise = float(((self.noise * self.size) ** 2 + system.variance.mean()).sqrt())
        prior = self.biases, self.couplings, self.variances
        found = bm_map_omp(system.rows.double() @ self.basis, system.restate(values), *prior, noise)
        return found @ self.basis.T.to(values)
