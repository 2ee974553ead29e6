"""A Gaussian mixture over whole windows, and its posterior given linear measurements.

A window is an offset with a wide Gaussian prior, plus a zero-mean shape from component k ~ N(μₖ, Cₖ). For y = Φx +
noise, with Sₖ = ΦCₖΦᵀ + noise, component k has the evidence N(y; Φμₖ, Sₖ) and the mean μₖ + CₖΦᵀSₖ⁻¹(y − Φμₖ).
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from ...core.numerics.algebra import Orthonormal, as_float64, principal_axes, sorted_eigen
from ...core.numerics.mixture import fit_mixture, maximise, responsibilities
from ...core.windows import WindowSampler

OFFSET_VARIANCE = 1.0  # mV², for signals of mitdb's size
_CLUSTER_DIMENSIONS = 40


class WindowPrior(nn.Module):
    """Cₖ = FₖᵀFₖ + Uᵀ diag(restₖ) U: a low-rank factor, and the rest along the population's principal axes U."""

    weights: Tensor
    means: Tensor
    directions: Tensor
    strengths: Tensor
    rest: Tensor
    axes: Tensor
    size: Tensor

    def __init__(self, n: int, components: int, rank: int) -> None:
        super().__init__()
        rank = min(rank, n - 1)
        self.register_buffer("weights", torch.full((components,), 1 / components))
        self.register_buffer("means", torch.zeros(components, n))
        self.register_buffer("directions", torch.zeros(components, rank, n, dtype=torch.float16))  # Fₖ's unit rows
        self.register_buffer("strengths", torch.zeros(components, rank))  # and their variances
        self.register_buffer("rest", torch.ones(components, n))
        self.register_buffer("axes", torch.eye(n))
        self.register_buffer("size", torch.ones(()))

    def fit(self, signals: WindowSampler, count: int, iterations: int, seed: int) -> None:
        """EM in the leading principal components, then one M step on whole windows. It runs on the CPU."""
        (components, rank, n), device = self.directions.shape, self.directions.device
        self.cpu()
        self.size = signals.relative_size()
        windows = signals.draw_varied(count, n, seed)
        windows -= windows.mean(1, keepdim=True)
        self.axes = principal_axes(windows[:100_000])[1]
        reduced = windows @ self.axes[:_CLUSTER_DIMENSIONS].T
        floor = float(self.size) ** 2 * torch.eye(n, dtype=torch.float64)
        low = reduced.shape[1]
        coarse = fit_mixture(reduced[: count // 3], components, iterations, 1e-4 * floor[:low, :low], 2.0, seed)
        mixture = maximise(windows, responsibilities(coarse.log_joint(reduced)), 1e-7 * floor, shrinkage=10.0)
        self.weights, self.means = mixture.weights, mixture.means
        for k, covariance in enumerate(mixture.covariances):
            variances, directions = sorted_eigen(covariance, torch.float32)
            self.directions[k], self.strengths[k] = directions[:rank], variances[:rank]
            self.rest[k] = variances[rank:] @ (directions[rank:] @ self.axes.T).square() + 1e-7 * self.size**2
        self.to(device)

    def project(self, rows: Tensor, ceiling: Tensor | None = None) -> "Projected":
        """The covariances as `rows` [R, N] see them. `ceiling` [K] softly caps each one's eigenvalues: λτ / (λ + τ)."""
        strengths, rest = as_float64(self.strengths), as_float64(self.rest)
        if ceiling is not None:
            strengths, rest = (1 / (1 / part + 1 / ceiling[:, None]) for part in (strengths, rest))
        factors, turned = self.directions.float() * strengths.sqrt().to(rows)[..., None], rows @ self.axes.T
        seen, weighted = factors @ rows.T, turned * rest.to(rows)[:, None]
        return Projected(
            cross=torch.baddbmm(weighted @ self.axes, seen.mT, factors),
            inner=as_float64(seen).mT @ as_float64(seen) + as_float64(weighted @ turned.T),
            variance=factors.square().sum(1) + rest.to(rows) @ self.axes.square(),
        )

    def unresolved(self, measurements: int) -> Tensor:
        """[K]: the level τ at which Σ λ / (λ + τ) = `measurements`. So many random rows resolve what is above."""
        spectrum = as_float64(torch.cat([self.strengths, self.rest], 1))
        levels = as_float64(self.size**2) * torch.logspace(-8, 1, 91, dtype=torch.float64, device=spectrum.device)
        resolved = torch.stack([(spectrum / (spectrum + level)).sum(1) for level in levels], 1)
        return levels[(resolved - measurements).abs().argmin(1)]


@dataclass(frozen=True)
class Projected:
    """For each component: cross = ΦC [K, R, N], inner = ΦCΦᵀ [K, R, R] in float64, variance = diag C [K, N]."""

    cross: Tensor
    inner: Tensor
    variance: Tensor


@dataclass(frozen=True)
class Posterior:
    """For W windows: mean and variance [W, N], the components' weights [W, K], and the log evidence [W]."""

    mean: Tensor
    variance: Tensor
    weights: Tensor
    evidence: Tensor


class Conditioner:
    """The posterior for one matrix. All else is set up here, so that a window costs only matrix products.

    Real windows are not Gaussian, and their evidence grows overconfident with the number of measurements.
    It is divided by `temperature` before it weighs anything.
    """

    def __init__(self, prior: WindowPrior, system: Orthonormal) -> None:
        self.prior, self.system, rows = prior, system, system.rows
        self.temperature = max(1.0, len(rows) / 12)
        self.projected = projected = prior.project(rows)
        offset, level = OFFSET_VARIANCE * float(prior.size) ** 2, as_float64(rows).sum(1)
        self.offset_cross, self.offset_variance = offset * level, offset
        self.shared = offset * level[:, None] * level + torch.diag(
            as_float64(system.variance)
        )  # the offset and the noise
        factors = torch.linalg.cholesky(projected.inner + self.shared)
        whiten = torch.linalg.solve_triangular(factors, torch.eye(len(level)).to(factors), upper=False)
        self.constant = (as_float64(prior.weights.log()) - factors.diagonal(dim1=1, dim2=2).log().sum(1)).to(rows)
        self.gains = whiten.to(rows) @ projected.cross + (whiten @ self.offset_cross).to(rows)[..., None]
        self.variances = (projected.variance + offset - self.gains.square().sum(1)).clamp(min=0)
        self.whiten = whiten.to(rows).flatten(0, 1).T.contiguous()
        self.shift = -(whiten @ as_float64(prior.means @ rows.T)[..., None]).to(rows).flatten()

    def __call__(self, y: Tensor) -> Posterior:
        """`y` [W, R] is restated for `system`."""
        count, components = len(y), len(self.gains)
        white = torch.addmm(self.shift, y, self.whiten).view(count, components, -1)
        joint = self.constant - torch.linalg.vector_norm(white, dim=2).square_().clamp_(max=1e30) / 2
        weights = responsibilities(joint / self.temperature)
        # Few components matter to a window, so each computes a mean only for the windows that want it.
        weights *= weights > 2e-3 * weights.amax(1, keepdim=True)
        weights /= weights.sum(1, keepdim=True)
        pairs = weights.flatten().nonzero()[:, 0]
        window, component, share = pairs // components, pairs % components, weights.flatten()[pairs]
        # For each pair, white @ gains[component], without copying the gains.
        rows = component[:, None] * white.shape[2] + torch.arange(white.shape[2], device=y.device)
        chosen = white.flatten(0, 1).index_select(0, pairs)
        means = embedding_bag(rows, self.gains.flatten(0, 1), mode="sum", per_sample_weights=chosen)
        means += self.prior.means.index_select(0, component)
        each = torch.arange(len(pairs), device=y.device)
        firsts = torch.searchsorted(window, torch.arange(count, device=y.device))
        mean = embedding_bag(each, means, firsts, mode="sum", per_sample_weights=share)
        spreads = means.sub_(mean.index_select(0, window)).square_().add_(self.variances.index_select(0, component))
        variance = embedding_bag(each, spreads, firsts, mode="sum", per_sample_weights=share)
        evidence = joint.clamp(min=joint.amax(1, keepdim=True) - 40).logsumexp(1)  # exp is slow where it underflows
        return Posterior(mean, variance, weights, evidence)
