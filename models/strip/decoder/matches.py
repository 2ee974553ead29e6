"""Non-local matches: for each token, the places in its strip where the estimate looks most alike.

Each beat falls at another place in its window, so the matrix has seen its matches from other angles. Attention
would have to learn to align them to a fraction of a sample; a search does that from the first step.
"""

import functools
import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from ...search import nearest
from .tiles import HOP, PATCH

_CONTEXT = 0.4  # seconds that are compared
_APART = 0.2  # seconds from a token to its nearest match, so that no beat matches itself
_FEATURES = 24
_GROUP = 128  # samples that offer at most one match


def without_baseline(signal: Tensor, fs: float) -> Tensor:
    """[B, L] less its mean over the surrounding half second."""
    reach, coarse = max(1, round(0.25 * fs / HOP)), avg_pool1d(signal[:, None], HOP)
    smooth = avg_pool1d(coarse, 2 * reach + 1, 1, reach, count_include_pad=False)
    return signal - torch.nn.functional.interpolate(smooth, scale_factor=HOP, mode="linear")[:, 0]


@dataclass(frozen=True)
class Matches:
    """For [B, tokens, count] matches: the sample at which each is centred, its further shift by a fraction of a sample,
    and its squared distance, which is infinite where the strip has no more to offer.
    """

    places: Tensor
    fractions: Tensor
    distances: Tensor

    @classmethod
    def find(cls, signal: Tensor, fs: float, count: int) -> "Matches":
        """`signal` is without its baseline: [B, L], or [B, C, L] for channels that are compared together."""
        strips, step = len(signal), 2 if fs > 280 else 1  # samples from one shift to the next
        bank = _bank(max(_FEATURES // 2, round(_CONTEXT * fs / 2)), step).to(signal.device)
        reach = (len(bank) - HOP) // 2
        features = pad(signal, (reach, reach)).unfold(-1, len(bank), HOP).contiguous() @ bank
        features = features.view(strips, -1, signal.shape[-1] // step, _FEATURES).transpose(1, 2).flatten(2)
        queries, (shifts, width) = features[:, HOP // 2 // step :: HOP // step], features.shape[1:]
        own = (torch.arange(queries.shape[1], device=signal.device) * HOP + HOP // 2) // (2 * step)
        apart = round(_APART * fs / (2 * step))
        barred, group = torch.stack([own - apart, own + apart + 1], 1), _GROUP // (2 * step)
        found = [nearest(one, tried[::2], barred, group, count) for one, tried in zip(queries, features, strict=True)]
        places, missing = map(torch.stack, zip(*found, strict=True))
        places = (2 * places).clamp_(2, shifts - 3)

        # A parabola through the distances at three shifts finds the least between them.
        first = places - 1 + shifts * torch.arange(strips, device=signal.device)[:, None, None]
        around = features.flatten().unfold(0, 3 * width, width).index_select(0, first.flatten())
        around = around.view(*places.shape, 3, width).sub_(queries[:, :, None, None]).square_().sum(4)
        before, at, after = around.unbind(3)
        bend = (before + after - 2 * at).clamp(min=1e-20)
        shift = ((before - after) / (2 * bend)).clamp(-1.2, 1.2)
        least = torch.maximum(at + shift * (after - before) / 2 + shift**2 * bend / 2, 0.1 * around.amin(3))
        whole = (step * shift).round()
        return cls(step * places + whole.long(), step * shift - whole, least.masked_fill(missing, torch.inf))

    def of(self, signal: Tensor) -> Tensor:
        """[B, L] -> [B, tokens, count, PATCH], interpolated by parabolas."""
        wide = pad(signal[:, None], (HOP + 1, HOP + 1), mode="replicate")[:, 0]
        first = self.places + wide.shape[1] * torch.arange(len(wide), device=wide.device)[:, None, None]
        found = wide.flatten().unfold(0, PATCH + 2, 1).index_select(0, first.flatten()).view(*first.shape, -1)
        shift = self.fractions[..., None]
        middle = found[..., 1:-1] * (1 - shift**2)
        return middle.addcmul_(found[..., :-2], shift * (shift - 1) / 2).addcmul_(
            found[..., 2:], shift * (shift + 1) / 2
        )

    def at(self, signal: Tensor) -> Tensor:
        """[B, L] -> [B, tokens, count]: the sample at each match's centre."""
        return signal.gather(1, self.places.flatten(1)).view_as(self.places)


@functools.lru_cache(8)
def _bank(reach: int, step: int) -> Tensor:
    """[2 reach + HOP, HOP / step × features]: tapered cosines at each of a token's shifts, as one matrix."""
    angle = math.pi * (torch.arange(2 * reach) + 0.5) / (2 * reach)
    waves = angle.sin() * torch.cos(torch.arange(_FEATURES)[:, None] * angle) / reach
    return torch.cat([pad(waves, (shift, HOP - shift)) for shift in range(0, HOP, step)]).T.contiguous()
