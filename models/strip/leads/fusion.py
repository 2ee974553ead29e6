"""Cross-lead fusion: what multi-lead adds to each stage of strip-net's network."""

import torch
from torch import Tensor, nn

from ..decoder.first_estimate import FirstEstimate
from ..decoder.network import normalised, squash
from ..decoder.tiles import PATCH, overlap_add, patches, ramp
from .correlation import CORRELATIONS, LeadCorrelation
from .joint_tiles import JointConditioner

_ALONE = 0.02  # the least share of a lead's error that is its own
_ALONE_LOGIT = 1.0  # the logit of that share before training


class FusionWeights(nn.Module):
    """One stage's weights. Fresh ones leave the stage's layers as they were."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed, self.others = nn.Linear(2 * PATCH + 4, width, bias=False), nn.Linear(width, width, bias=False)
        self.head = nn.Linear(width, 4 + 2 * (1 + CORRELATIONS))
        for weight in self.parameters():
            nn.init.zeros_(weight)


class LeadFusion:
    """One pass over the leads of one strip. Each stage calls `guides`, `inform` and `conditioned`, in that order."""

    def __init__(self, joints: nn.ModuleList, first: FirstEstimate, bases: Tensor) -> None:
        self.joints, self.conditioner = joints, JointConditioner(first, bases)
        self.known = first.known.repeat_interleave(bases.shape[2], 1)
        self.apart = 1 - torch.eye(len(bases), device=bases.device)

    def guides(self, stage: int, shape: Tensor) -> Tensor:
        """From the leads' current `shape` [L, samples], the signals in which each one's matches are sought."""
        weights = self.joints[stage]
        assert isinstance(weights, FusionWeights)
        self.weights, self.correlation = weights, LeadCorrelation.of(shape * self.known)
        prediction, self.unexplained = self.correlation.prediction(self.known)
        self.prediction = patches(prediction)
        return self.correlation.guides()

    def inform(self, h: Tensor, scale: Tensor) -> Tensor:
        """The tokens [L, tokens, width], with the cross-lead prediction and the related leads' tokens added."""
        related = self.correlation.related * self.apart
        total = related.sum(1, keepdim=True)
        facts = torch.cat([self.unexplained.T.log() / 3, total.log1p() / 2, related.amax(1, keepdim=True)], 1)
        inputs = [*squash(self.prediction / scale), facts[:, None].expand(-1, h.shape[1], -1)]
        others = ((related / (total + 0.5)) @ normalised(h.float()).flatten(1)).view_as(h)
        return h + (self.weights.embed(torch.cat(inputs, 2)) + self.weights.others(others)).to(h)

    def conditioned(self, h: Tensor, matched: Tensor, prior: Tensor, variances: Tensor) -> Tensor:
        """The tokens say how much of the cross-lead prediction to take, and which of the guessed correlations hold."""
        gates, logits = (0.5 * self.weights.head(normalised(h.float()))).tensor_split([4], 2)
        taken = ramp(*gates.unflatten(2, (2, 2, 1)).permute(3, 2, 0, 1, 4)) * self.prediction
        with torch.no_grad():
            guesses = self.correlation.correlations(matched) * self.apart
        shares = logits.unflatten(2, (2, -1)).permute(2, 1, 3, 0)  # [2, tokens, alone or a guess, L]
        shares = torch.cat([shares[:, :, :1] + _ALONE_LOGIT, shares[:, :, 1:]], 2)
        roots = (shares.log_softmax(2)[:, :, 1:] / 2).exp()
        correlations = (1 - _ALONE) * (roots[..., None] * guesses * roots[..., None, :]).sum(2)
        return self.conditioner(prior + overlap_add(taken.sum(0)), variances, correlations)
