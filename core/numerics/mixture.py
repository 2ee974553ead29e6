"""Gaussian mixtures fitted by EM, on tensors. scikit-learn's takes minutes on the 400,000 windows used here."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import require
from ..progress import progress_bar
from .batching import in_chunks


@dataclass(frozen=True)
class Mixture:
    """weights [K], means [K, D] and covariances [K, D, D]."""

    weights: Tensor
    means: Tensor
    covariances: Tensor

    def log_joint(self, samples: Tensor) -> Tensor:
        """[count, D] -> [count, K]: log αₖ N(x; μₖ, Σₖ)."""
        size = samples.shape[1]
        factors = torch.linalg.cholesky(self.covariances.double())
        whiten = torch.linalg.solve_triangular(factors, torch.eye(size).to(factors), upper=False)
        shift = -(whiten @ self.means.double()[..., None]).flatten().to(samples)
        constant = self.weights.log() - factors.diagonal(dim1=1, dim2=2).log().sum(1) - size / 2 * math.log(2 * math.pi)
        stacked = whiten.flatten(0, 1).T.to(samples)

        def distances(part: Tensor) -> Tensor:
            return torch.linalg.vector_norm(torch.addmm(shift, part, stacked).unflatten(1, (-1, size)), dim=2)

        return in_chunks(distances, samples, 256).square_().mul_(-0.5).add_(constant.to(samples))


def maximise(samples: Tensor, responsibilities: Tensor, floor: Tensor, shrinkage: float = 0.0) -> Mixture:
    """The M step for samples [count, D] and responsibilities [count, K].

    `floor` [D, D] is added to every covariance, and each is shrunk toward their mean as by `shrinkage` more samples.
    """
    counts, means, scatters = [], [], []
    for column in responsibilities.T.contiguous():
        members = (column > 1e-3).nonzero()[:, 0]  # most samples belong to one or two components
        weights, part = column[members, None], samples[members]
        counts.append(weights.sum() + 1e-6)
        means.append((weights * part).sum(0) / counts[-1])
        part = part.sub_(means[-1]).mul_(weights.sqrt())
        scatters.append((part.T @ part).double())
    count, scatter = torch.stack(counts).double(), torch.stack(scatters)
    covariances = (scatter + shrinkage * scatter.sum(0) / count.sum()) / (count + shrinkage)[:, None, None] + floor
    return Mixture((count / count.sum()).float(), torch.stack(means), covariances)


def fit_mixture(
    samples: Tensor, components: int, iterations: int, floor: Tensor, shrinkage: float = 0.0, seed: int = 0
) -> Mixture:
    """EM on samples [count, D], from k-means++ centres."""
    from sklearn.cluster import kmeans_plusplus

    require(
        0 < components <= len(samples),
        f"{components} components cannot be fitted to {len(samples)} samples. Change either.",
    )
    centres = kmeans_plusplus(samples[:20_000].numpy(), components, random_state=seed)[0]
    nearest = torch.cdist(samples, torch.from_numpy(centres)).argmin(1)
    mixture = maximise(samples, torch.eye(components)[nearest], floor, shrinkage)
    with progress_bar("Fitting the mixture", iterations) as advance:
        for _ in range(iterations):
            mixture = maximise(samples, responsibilities(mixture.log_joint(samples)), floor, shrinkage)
            advance("")
    return mixture


def responsibilities(log_joint: Tensor, dim: int = -1) -> Tensor:
    """Softmax, cut off above the subnormal numbers, on which a CPU is many times slower."""
    weights = (log_joint - log_joint.amax(dim, keepdim=True)).clamp_(min=-40).exp_()
    return weights.div_(weights.sum(dim, keepdim=True))
