"""The size of a sensing problem, and the fixed random matrices."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .errors import EcgcsError, UnsupportedError, require, unknown

FIXED_KINDS = ("gaussian", "bernoulli", "sparse")
SENSING_KINDS = (*FIXED_KINDS, "learned", "ternary")
RATES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
MAX_WINDOW = 4096


def measurement_count(rate: float, n: int = 256) -> int:
    """M = floor(64 × rate) × N / 64, as in Hua's network.

    >>> [measurement_count(rate) for rate in RATES]
    [12, 24, 48, 76, 100, 128, 152]
    """
    require(0 < rate <= 1, f"The rate must lie in (0, 1], not {rate:g}. For 10% of the samples, pass --rate 0.1.")
    m = math.floor(64 * rate + 1e-9) * n // 64
    require(m > 0, f"Rate {rate:g} leaves no measurement. Use a rate of 0.016 or more, or set --m directly.")
    return m


@dataclass(frozen=True)
class Spec:
    """What every method is built from: `m` measurements of `n` samples, by one kind of sensing.

    `seed` draws the matrix and the initial weights. `ones` is the number of ones per column of a sparse
    matrix; by default 12, as in Zhang's paper, or M / 4 if that is fewer, but at least 2.

    `ternary` sensing is the `learned` matrix, rounded to −1, 0 and 1. There `ones` is the mean number of entries per
    column that are not zero; by default M / 2.
    """

    m: int
    n: int = 256
    sensing: str = "gaussian"
    seed: int = 0
    ones: int | None = None

    def __post_init__(self) -> None:
        if self.sensing not in SENSING_KINDS:
            raise unknown("sensing kind", self.sensing, SENSING_KINDS)
        require(8 <= self.n <= MAX_WINDOW, f"A window has 8 to {MAX_WINDOW} samples, not {self.n}. Change --n.")
        require(1 <= self.m <= self.n, f"M must lie between 1 and N = {self.n}, not {self.m}. Change --m.")
        require(0 <= self.seed < 2**32, f"A seed lies between 0 and 2^32 - 1, not {self.seed}. Change --seed.")
        require(self.ones is None or self.ones >= 1, f"A column needs at least 1 one, not {self.ones}. Change --ones.")

    @property
    def rate(self) -> float:
        """The protocol's rate that gives this M, or else M / N."""
        named = (rate for rate in RATES if math.floor(64 * rate) * self.n // 64 == self.m)
        return next(named, self.m / self.n)

    def as_trained(self) -> "Spec":
        """The spec of the model that serves this one: for a ternary matrix the learned one, and else itself."""
        return replace(self, sensing="learned", ones=None) if self.sensing == "ternary" else self


def sensing_matrix(spec: Spec) -> Tensor:
    """The [M, N] matrix of a fixed kind. It depends on `spec` alone, so every method gets the same one."""
    if spec.sensing not in FIXED_KINDS:
        raise EcgcsError("A learned matrix comes from a trained method. Choose gaussian, bernoulli or sparse.")
    random = np.random.default_rng([spec.seed, spec.m, spec.n, FIXED_KINDS.index(spec.sensing)])
    if spec.sensing == "gaussian":
        q, r = np.linalg.qr(random.standard_normal((spec.n, spec.m)))
        matrix = (q * np.sign(np.diag(r))).T  # QR's signs differ between libraries
    elif spec.sensing == "bernoulli":
        matrix = random.choice([-1.0, 1.0], (spec.m, spec.n))
    else:
        matrix = _sparse_binary(spec, random)
    return torch.tensor(matrix, dtype=torch.float32).contiguous()


def shifted(matrix: Tensor, leads: int, shift: int, kept: int = 0) -> Tensor:
    """[leads, M, N]: each lead's is the one before, shifted circularly by `shift` samples but for `kept` first rows."""
    return torch.stack([torch.cat([matrix[:kept], matrix[kept:].roll(lead * shift, 1)]) for lead in range(leads)])


def _sparse_binary(spec: Spec, random: np.random.Generator) -> np.ndarray:
    m, n = spec.m, spec.n
    ones = spec.ones or min(max(2, min(12, m // 4)), max(1, m - 1))
    if ones > max(1, m - 1):
        raise UnsupportedError(f"{ones} ones per column cannot give full rank with M = {m}. Lower --ones.")
    for _ in range(200):
        order = random.random((m, n))
        # With few ones a plain draw nearly always leaves some row empty, so each row is dealt one first.
        order[np.arange(m), random.permutation(n)[:m]] = -1
        matrix = np.zeros((m, n))
        np.put_along_axis(matrix, order.argsort(axis=0)[:ones], 1.0, axis=0)
        if np.linalg.matrix_rank(matrix) == m:
            return matrix
    raise UnsupportedError(f"No {m}×{n} matrix with {ones} ones per column had full rank. Raise --ones.")
