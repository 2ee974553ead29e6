"""CluSS-MCMC, batched over windows.

Yu, Sun, Barbot and Zheng, "Bayesian Compressive Sensing for Cluster Structured Sparse Signals", Signal Processing 92
(2012). UNCONFIRMED: it is built from a description from memory, and was compared with neither the paper nor its code.

A coefficient is zero or Gaussian, with a variance of its own. Its chance to be active has a Beta prior for each of 0, 1
and 2 active neighbours. A Gibbs sweep draws each coefficient in turn, then all active ones together, then the variances
and the noise. The three chances are set to their posterior means. The result is the mean over the later half of the
sweeps. All windows share the random numbers, so that none depends on which others are decoded with it.
"""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import Orthonormal
from ..core.numerics.bases import basis_matrix
from ..core.numerics.batching import on_all_cores, window_scale
from ..core.sensing import Spec
from .search_spaces import BASIS, Space

_BETAS = ((1.0, 20.0), (5.0, 5.0), (20.0, 1.0))  # counts of active and of zero, by active neighbours
_LEAST_NOISE = 1e-8


def cluss_mcmc(dictionary: Tensor, values: Tensor, sweeps: int = 60, cooling: float = 0.8, seed: int = 0) -> Tensor:
    """`values` [W, M] -> coefficients [W, N]. A sweep leaves at most `cooling` of the noise's variance."""
    a, (m, n) = dictionary.double(), dictionary.shape
    gram, betas = a.T @ a, a.new_tensor(_BETAS)

    def solve(part: Tensor) -> Tensor:
        scale, random = window_scale(part), np.random.default_rng(seed)
        y = (part / scale).double()
        x, total, active = *y.new_zeros(2, len(y), n), torch.zeros(len(y), n, dtype=torch.bool)
        slab, noise = torch.full_like(x, 4 * m / float(gram.trace())), y.new_ones(len(y), 1)
        odds = (betas[:, 0] / betas[:, 1]).log().expand(len(y), 3)

        def normal(size: int) -> Tensor:
            return torch.from_numpy(random.standard_normal(size))

        for sweep in range(sweeps):
            spread = 1 / (gram.diagonal() / noise + 1 / slab)
            gain, jitter, residual = spread / noise, spread.sqrt() * normal(n), y - x @ a.T
            needed = torch.from_numpy(random.logistic(size=n)) - (spread / slab).log() / 2
            for first in (0, 1):  # the even ones' neighbours are all odd
                least = 2 * (needed - odds.gather(1, _neighbours(active))) * noise / gain
                _draw_each(a, x, residual, least, gain, jitter, first)
                active = x != 0
            prior = slab * active
            cross = a * prior[:, None]
            factor = torch.linalg.cholesky_ex(cross @ a.T + noise[..., None] * torch.eye(m))[0]
            drawn = prior.sqrt() * normal(n)
            sides = torch.stack([y, drawn @ a.T + noise.sqrt() * normal(m)], 2)
            mean, explained = (torch.cholesky_solve(sides, factor).mT @ cross).unbind(1)
            x, total = mean + drawn - explained, total + mean * (sweep >= sweeps // 2)

            count = active.sum(1, keepdim=True)
            typical = (count + 1) / ((active / slab).sum(1, keepdim=True) + 1)
            shapes = torch.from_numpy(random.gamma([[0.5], [1.0]], size=(2, n))).clamp(min=1e-3)
            slab = (typical + x.square()) / 2 / shapes[1].where(active, shapes[0])
            found = (y - x @ a.T).square().sum(1, keepdim=True) / random.chisquare(m)
            noise = torch.minimum(found, cooling * noise).clamp(min=_LEAST_NOISE)
            counts = one_hot(2 * _neighbours(active) + ~active, 6).sum(1).view(-1, 3, 2) + betas
            odds = (counts[..., 0] / counts[..., 1]).log()
        return (total / (sweeps - sweeps // 2)).nan_to_num(0, 0, 0) * scale

    return on_all_cores(solve, values, max(8, min(256, 2**22 // (m * n))), n, values.dtype)


def _neighbours(active: Tensor) -> Tensor:
    wide = pad(active.long(), (1, 1))
    return wide[:, :-2] + wide[:, 2:]


def _draw_each(a: Tensor, x: Tensor, residual: Tensor, least: Tensor, gain: Tensor, jitter: Tensor, first: int) -> None:
    """Draw every second coefficient of `x` in place. One is active if its squared match exceeds `least`.

    The steps are tiny and follow each other, which NumPy does with less overhead.
    """
    rest, atoms = residual.numpy(), a.T.contiguous().numpy()
    columns = (table.numpy().T[first::2] for table in (x, least, gain, jitter))
    for atom, now, limit, factor, step in zip(atoms[first::2], *columns, strict=True):
        match = rest @ atom + now * (atom @ atom)
        new = (match * match > limit) * (factor * match + step)
        rest -= (new - now)[:, None] * atom
        now[:] = new


class CluSS(LinearMethod):
    """Gibbs sampling under a prior that favours clusters. It rests on an unconfirmed description of the paper.

    Args:
        basis: time, dct, or a wavelet such as db4; by default tuned for the rate.
        cooling: The most of the noise's variance that a sweep leaves; by default tuned for the rate.
        sweeps: By default tuned for the rate.
    """

    name = "cluss-mcmc"
    source = "Yu et al. 2012 (unconfirmed)"
    departure = "not checked against the paper"
    search_space: ClassVar[Space] = BASIS | {"cooling": (0.5, 0.9), "sweeps": [15, 30, 60]}

    def __init__(
        self, spec: Spec, basis: str | None = None, cooling: float | None = None, sweeps: int | None = None
    ) -> None:
        super().__init__(spec)
        chosen = self.tuned_options(self.name, basis=basis, cooling=cooling, sweeps=sweeps)
        self.basis, self.settings = basis_matrix(chosen["basis"], spec.n), (chosen["sweeps"], chosen["cooling"])
        require(min(self.settings) > 0, "cluss-mcmc needs sweeps and cooling above zero. Correct them.")

    def solve(self, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> Tensor:
        system = Orthonormal.of(matrix)
        found = cluss_mcmc(system.rows.double() @ self.basis, system.restate(values), *self.settings, self.spec.seed)
        return found @ self.basis.T.to(values)
