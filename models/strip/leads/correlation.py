"""Lead correlation: what the leads of a strip have in common, read from their current estimates.

No lead is known by name or place.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize, pad

from ....core.numerics.algebra import float64_device
from ..decoder.tiles import HOP, patches

CORRELATIONS = 5
_RIDGE = 0.004  # keeps the regression solvable where leads are copies or sums of others
_GUIDES = 3  # a heart's field has about as many dimensions


def _correlation(rows: Tensor) -> Tensor:
    """[..., L, samples] -> [..., L, L]."""
    unit = normalize(rows, dim=-1, eps=1e-6)
    return unit @ unit.mT


@dataclass(frozen=True)
class LeadCorrelation:
    """`shape` [L, samples] is without baselines. `related` [L, L] is near 1 for leads that beat together, and near 0
    for others. It is positive semidefinite, so a correlation matrix times it, entry by entry, is still one.
    """

    shape: Tensor
    slope: Tensor
    related: Tensor

    @classmethod
    def of(cls, shape: Tensor) -> "LeadCorrelation":
        slope = pad(shape[:, 2:] - shape[:, :-2], (1, 1))
        envelope = avg_pool1d(slope[:, None].square(), 2 * HOP, HOP // 2)[:, 0].sqrt()
        alike = ((_correlation(envelope - envelope.mean(1, keepdim=True)) - 0.3) / 0.3).clamp(0, 1)
        return cls(shape, slope, _correlation(alike.fill_diagonal_(1)))

    def guides(self) -> Tensor:
        """[L, guides, samples]: for each lead, the principal components of itself and the leads related to it."""
        weights = self.related.square().fill_diagonal_(2)
        roots = (weights / weights.sum(1, keepdim=True)).sqrt()[..., None]
        covariances = (roots * (self.shape @ self.shape.T) * roots.mT).to(float64_device(roots))  # MPS has no eigh
        axes = torch.linalg.eigh(covariances)[1][..., -_GUIDES:].to(roots.device)
        return (roots * axes).mT @ self.shape

    def prediction(self, known: Tensor) -> tuple[Tensor, Tensor]:
        """The cross-lead prediction: each lead's regression on its related leads, less the lead itself.

        Returns it for the whole shape and for its fast part [2, L, samples], and the share of each lead that the
        regression leaves unexplained [2, L]. The prediction is zero where a related lead is not `known` [L, samples],
        and where the regression explains little.
        """
        whole = (self.related @ (~known).float()) < 0.5
        slow = avg_pool1d(self.shape[:, None], 17, 1, 8, count_include_pad=False)[:, 0]
        bands = torch.stack([self.shape, self.shape - slow]) * whole
        sizes = torch.linalg.vector_norm(bands, dim=2, keepdim=True).clamp(min=1e-6)
        precision = torch.linalg.inv(
            _correlation(bands) * self.related + _RIDGE * torch.eye(len(self.related)).to(bands)
        )
        left = 1 / precision.diagonal(dim1=1, dim2=2)[..., None]
        trust = ((0.4 - left) / 0.3).clamp(0, 1) * (bands != 0).any(2, keepdim=True)
        return -(precision @ (bands / sizes)) * (left * sizes * trust) * whole, left[..., 0].where(trust[..., 0] > 0, 1)

    def correlations(self, surprise: Tensor) -> Tensor:
        """[tokens, CORRELATIONS, L, L]: guesses at how the leads' errors go together. Three are of the whole strip, two
        of the token. `surprise` [L, tokens, PATCH] is how each patch differs from its non-local matches.
        """
        even = normalize(surprise, dim=(0, 2), eps=1e-6).flatten(1)  # type: ignore[arg-type]
        strip = _correlation(torch.stack([self.shape, self.slope]))
        strip = torch.cat([strip, _correlation(even)[None]])
        token = _correlation(torch.stack([patches(self.slope), surprise]).permute(2, 0, 1, 3))
        return torch.cat([strip.expand(len(token), -1, -1, -1), token], 1) * self.related
