"""Block sparse Bayesian learning, batched over windows.

Zhang, Jung, Makeig and Rao, "Compressed Sensing for Energy-Efficient Wireless Telemonitoring of Noninvasive Fetal ECG
via Block Sparse Bayesian Learning", IEEE TBME 60 (2013). The paper omits the updates; these are the rules of the
authors' program. Block i has the prior N(0, γᵢB) with B = Toeplitz(rᵏ). With S = Σ γᵢΦᵢBΦᵢᵀ + λI and Hᵢ = ΦᵢᵀS⁻¹Φᵢ:

    vᵢ = ΦᵢᵀS⁻¹y,  μᵢ = γᵢBvᵢ,  Σᵢ = γᵢB − γᵢ²BHᵢB,  Cᵢ = Σᵢ + μᵢμᵢᵀ
    r ← Σ (mean first off-diagonal of Cᵢ) / γᵢ  over  Σ (mean diagonal of Cᵢ) / γᵢ,  clipped to ±0.99
    BO: γᵢ ← γᵢ sqrt(vᵢᵀBvᵢ / tr(HᵢB))        EM: γᵢ ← tr(B⁻¹Cᵢ) / hᵢ        (both with the new B)

Only traces of Σᵢ against a few fixed matrices, the probes, are ever needed; `block_algebra.py` makes those cheap.
"""

import functools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor

from ..core.errors import require
from ..core.numerics.algebra import ByContent
from ..core.numerics.batching import on_all_cores
from .block_algebra import BlockAlgebra, Direct, Tabled, by_lag, dense_samples, toeplitz
from .spd import Triangle

CLIP = 0.99
_NOISELESS = 1e-12
# Ranges of r that get a table, the cheapest first. On signals in time r rises from 0 to rest; in another basis it is
# often negative.
_REACHES = ((0.95, CLIP), (0.8, CLIP), (-0.1, 0.3), (0.2, 0.8), (0.5, CLIP), (-0.2, CLIP), (-CLIP, 0.2), (-CLIP, CLIP))
_MANY = 8  # windows; for fewer, a table for a range of r takes longer to make than it saves


@dataclass(frozen=True)
class BSBLSettings:
    """How `bsbl` runs. The defaults are Zhang's.

    Attributes:
        rule: Bound optimisation or expectation maximisation.
        block: The block size (the last block may be shorter), or each block's size.
        iterations: The most that are run.
        learn_correlation: Whether r is learned, or B = I.
        prune: A block whose γ falls to this is dropped. ECG is not sparse, so the paper uses 0.
        learn_noise: Whether λ is learned.
        tolerance: A window stops once no sample of μ moves by more, on the scale where std(y) is about 0.4.
    """

    rule: Literal["bo", "em"] = "bo"
    block: int | Sequence[int] = 32
    iterations: int = 25
    learn_correlation: bool = True
    prune: float = 0.0
    learn_noise: bool = False
    tolerance: float = 0.0

    def sizes(self, n: int) -> list[int]:
        require(self.iterations > 0, f"BSBL needs at least 1 iteration, not {self.iterations}. Raise iterations.")
        if isinstance(self.block, int):
            require(self.block > 0, f"A block has at least 1 sample, not {self.block}. Raise block.")
            return [min(self.block, n - start) for start in range(0, n, self.block)]
        require(sum(self.block) == n and min(self.block) > 0, f"The block sizes must add up to N = {n}. Correct block.")
        return list(self.block)


def bsbl(matrix: Tensor, values: Tensor, settings: BSBLSettings | None = None, noise_variance: float = 0.0) -> Tensor:
    """Recover [W, N] from `values` [W, M] = x @ `matrix`ᵀ, in the precision of `values`."""
    settings = settings or BSBLSettings()
    key = ByContent(matrix.double()), replace(settings, block=tuple(settings.sizes(matrix.shape[1])))
    solver = _solver(*key, values.dtype, len(values) >= _MANY)
    size = max(4, min(256, 2**22 // max(len(matrix), solver.inside.shape[1]) ** 2))
    result = on_all_cores(lambda part: solver.solve(part, noise_variance), values, size, matrix.shape[1], values.dtype)
    broken = ~result.isfinite().all(1) & values.isfinite().all(1)
    if broken.any() and values.dtype != torch.float64:
        result[broken] = bsbl(matrix, values[broken].double(), settings, noise_variance).to(result)
    return result


@functools.lru_cache(maxsize=2)
def _solver(matrix: ByContent, settings: BSBLSettings, dtype: torch.dtype, many: bool) -> "_Solver":
    """Its tables take as long as a hundred windows, and a database of short recordings asks for the same ones."""
    with torch.inference_mode(False), torch.no_grad():
        return _Solver(matrix.parts[0].clone(), settings, dtype, many)


class _Solver:
    """What depends on the matrix alone. Blocks are padded to one size h, so a window is [g, h]."""

    def __init__(self, matrix: Tensor, settings: BSBLSettings, dtype: torch.dtype, many: bool) -> None:
        self.settings = settings
        sizes = torch.tensor(settings.sizes(matrix.shape[1]))
        place = torch.arange(int(sizes.max()))
        self.inside, lags = place < sizes[:, None], (place[:, None] - place).abs()
        padded = torch.zeros(len(matrix), *self.inside.shape, dtype=torch.float64)
        padded[:, self.inside] = matrix.double()
        blocks = padded.transpose(0, 1)

        self.resting = CLIP if settings.learn_correlation else 0.0
        resting = torch.tensor([self.resting], dtype=torch.float64)
        # Whitening the rows against the resting prior changes no result, and lets float32 hold S.
        spectrum, axes = torch.linalg.eigh((blocks @ toeplitz(resting, len(place)) @ blocks.mT).sum(0))
        kept = spectrum > 1e-13 * spectrum[-1]
        require(kept.any(), "The sensing matrix is all zeros. Check the file that it came from.")
        self.whiten = axes[:, kept] / spectrum[kept].sqrt()
        white = self.whiten.T @ blocks

        pairs = (self.inside[:, :, None] & self.inside[:, None]).double()
        probes = [(lags == 0) * pairs, (lags == 1) * pairs / 2]  # the diagonal, and one off-diagonal
        if settings.rule == "em":  # the two ends
            probes.append(torch.diag_embed((place == 0).double() + (place == sizes[:, None] - 1).double()))
        if settings.learn_noise:
            probes.append(blocks.mT @ blocks)
        self.probes, self.sizes = torch.stack(probes, 1).to(dtype), sizes.to(dtype)
        self.probes_by_lag = by_lag(self.probes.flatten(0, 1))
        self.matrix, self.noise_shape = padded.flatten(1).to(dtype), (1 / spectrum[kept]).to(dtype)

        self.triangle = Triangle(white.shape[1])
        self.direct = Direct(white.to(dtype), self.probes, self.triangle)
        self.white = white
        self.reaches = [(self.resting, self.resting), *(_REACHES if many else ())]
        self.tables: dict[tuple[float, float], Tabled | None] = {}
        self.building = threading.Lock()

    def _algebra(self, r: Tensor) -> BlockAlgebra:
        """The cheapest way that serves every one of `r`. A table is made on first use."""
        low, high = r.aminmax()
        with self.building:
            for reach in self.reaches:
                if reach[0] <= low and high <= reach[1]:
                    if reach not in self.tables:
                        self.tables[reach] = Tabled.build(self.white, self.probes, self.triangle, dense_samples(*reach))
                    return self.tables[reach] or self.direct
        return self.direct

    def _groups(self, active: Tensor, r: Tensor) -> Iterator[Tensor]:
        """Split the `active` windows by the first reach that holds their r."""
        for low, high in self.reaches:
            within = (r >= low) & (r <= high)
            if within.any():
                yield active[within]
                active, r = active[~within], r[~within]
        if len(active):
            yield active

    def solve(self, values: Tensor, noise_variance: float) -> Tensor:
        settings = self.settings
        spread = values.double().std(1) if values.shape[1] > 1 else values.new_zeros(len(values)).double()
        spread = torch.where(spread > 0, spread, values.abs().amax(1).clamp(min=1e-30))
        scale = torch.where((spread < 0.4) | (spread > 1), spread / 0.4, 1)[:, None]
        y, white = (values / scale).to(values), (values / scale @ self.whiten).to(values)
        noise = (noise_variance / scale[:, 0] ** 2).clamp(_NOISELESS, 1e12).to(values)
        if settings.learn_noise:
            noise = (0.01 * spread / scale[:, 0]).to(values)
        gamma, r = y.new_ones(len(y), len(self.sizes)), y.new_zeros(len(y))
        result = y.new_zeros(len(y), *self.inside.shape)
        running = y.any(1)
        for iteration in range(settings.iterations):
            if not running.any():
                break
            alike = iteration == 0 and not (settings.learn_noise or noise_variance)
            for rows in self._groups(running.nonzero()[:, 0], r[running]):
                state = gamma[rows], r[rows], noise[rows]
                mu, gamma[rows], r[rows], noise[rows] = self._iterate(y[rows], white[rows], *state, alike)
                moved = (mu - result[rows]).abs().amax((1, 2))
                result[rows], running[rows] = mu, (moved >= settings.tolerance) & gamma[rows].any(1)
        return result[:, self.inside] * scale.to(values)

    def _iterate(
        self, y: Tensor, white: Tensor, gamma: Tensor, r: Tensor, noise: Tensor, alike: bool
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One pass over γ [W, g], r [W] and λ [W]. `alike` says that they are the same for all windows."""
        settings, count = self.settings, len(y)
        size, lead = self.inside.shape[1], slice(1 if alike else None)
        b, algebra = _correlations(r, size), self._algebra(r)
        inverse, solved = algebra.invert(gamma[lead], b[lead], noise[lead, None] * self.noise_shape, white)
        v = (solved @ self.direct.flat).view(count, *self.inside.shape)
        mu = gamma[..., None] * (v @ b) * self.inside

        prior = (b[:, 0] @ self.probes_by_lag).view(len(b), len(self.sizes), -1)
        lost = algebra.probed(inverse, b[lead])
        variance = (prior - gamma[..., None] * lost) * (gamma[..., None] > 0)  # the probes of Σᵢ / γᵢ
        safe = gamma.clamp(min=1e-30)
        diagonal = variance[..., 0] + mu.square().sum(2) / safe
        beside = variance[..., 1] + (mu[..., 1:] * mu[..., :-1]).sum(2) / safe
        if settings.learn_correlation:
            ratio = (beside / (self.sizes - 1).clamp(min=1)).sum(1) / (diagonal / self.sizes).sum(1).clamp(min=1e-30)
            r = ratio.clamp(-CLIP, CLIP)
            b = _correlations(r, size)
        if settings.learn_noise:
            residual = (y - mu.flatten(1) @ self.matrix.T).square().sum(1)
            noise = ((residual + (gamma * variance[..., -1]).sum(1)) / y.shape[1]).clamp(min=_NOISELESS)
        if settings.rule == "bo":
            traces = self._algebra(r).against(inverse, b)
            growth = (((v @ b) * v).sum(2) / traces.clamp(min=1e-30)).clamp(min=0).sqrt()
        else:  # B⁻¹ is tridiagonal
            ends = variance[..., 2] + (mu.square() * self.probes[:, 2].diagonal(dim1=1, dim2=2)).sum(2) / safe
            q = r[:, None]
            growth = ((1 + q**2) * diagonal - q**2 * ends - 2 * q * beside) / ((1 - q**2) * self.sizes)
        gamma = gamma * growth.clamp(min=1e-6)
        return mu, torch.where(gamma <= max(settings.prune, 1e-20), 0, gamma), r, noise


def _correlations(r: Tensor, size: int) -> Tensor:
    """Each window's B, or one for all where they are the same, as they are at rest."""
    return toeplitz(r[:1] if (r == r[0]).all() else r, size)
