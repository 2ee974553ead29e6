"""What multi-lead adds to each stage of strip-net's network."""

import torch
from torch import Tensor, nn

from ..decoder.first_estimate import Start
from ..decoder.network import normalised, squash
from ..decoder.tiles import PATCH, overlap_add, patches, ramp
from .correlation import CORRELATIONS, Kinship
from .joint_tiles import JointConditioner

_FIRST_DOUBT = 1.0  # the logit of that share before training
_ALONE = 0.02  # the least share of a lead's error that is its own


class Joint(nn.Module):
    """One stage's weights. Fresh ones leave the stage's layers as they were."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed, self.others = nn.Linear(2 * PATCH + 4, width, bias=False), nn.Linear(width, width, bias=False)
        self.head = nn.Linear(width, 4 + 2 * (1 + CORRELATIONS))
        for weight in self.parameters():
            nn.init.zeros_(weight)


class Company:
    """One pass over the leads of one strip. Each stage calls `meet`, `inform` and `conditioned`, in that order."""

    def __init__(self, joints: nn.ModuleList, start: Start, bases: Tensor) -> None:
        self.joints, self.conditioner = joints, JointConditioner(start, bases)
        self.known = start.known.repeat_interleave(bases.shape[2], 1)
        self.apart = 1 - torch.eye(len(bases))

    def meet(self, stage: int, shape: Tensor) -> Tensor:
        """From the leads' current `shape` [L, samples], the signals in which each one's echoes are sought."""
        joint = self.joints[stage]
        assert isinstance(joint, Joint)
        self.joint, self.kinship = joint, Kinship.of(shape * self.known)
        advice, self.unexplained = self.kinship.advice(self.known)
        self.advice = patches(advice)
        return self.kinship.guides()

    def inform(self, h: Tensor, scale: Tensor) -> Tensor:
        """The tokens [L, tokens, width], told what their kin advise and what those tokens hold."""
        kin = self.kinship.kin * self.apart
        family = kin.sum(1, keepdim=True)
        facts = torch.cat([self.unexplained.T.log() / 3, family.log1p() / 2, kin.amax(1, keepdim=True)], 1)
        inputs = [*squash(self.advice / scale), facts[:, None].expand(-1, h.shape[1], -1)]
        others = ((kin / (family + 0.5)) @ normalised(h.float()).flatten(1)).view_as(h)
        return h + (self.joint.embed(torch.cat(inputs, 2)) + self.joint.others(others)).to(h)

    def conditioned(self, h: Tensor, echo: Tensor, prior: Tensor, variances: Tensor) -> Tensor:
        """The tokens say how much advice to take, and which of the guessed correlations hold."""
        gates, logits = (0.5 * self.joint.head(normalised(h.float()))).tensor_split([4], 2)
        taken = ramp(*gates.unflatten(2, (2, 2, 1)).permute(3, 2, 0, 1, 4)) * self.advice
        with torch.no_grad():
            guesses = self.kinship.correlations(echo) * self.apart
        shares = logits.unflatten(2, (2, -1)).permute(2, 1, 3, 0)  # [2, tokens, alone or a guess, L]
        shares = torch.cat([shares[:, :, :1] + _FIRST_DOUBT, shares[:, :, 1:]], 2)
        roots = (shares.log_softmax(2)[:, :, 1:] / 2).exp()
        correlations = (1 - _ALONE) * (roots[..., None] * guesses * roots[..., None, :]).sum(2)
        return self.conditioner(prior + overlap_add(taken.sum(0)), variances, correlations)
