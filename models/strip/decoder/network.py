"""The network of strip-net. Each stage predicts a Gaussian prior for a strip, and conditions it on the measurements."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from .first_estimate import Start
from .matches import Echoes, without_baseline
from .tiles import HOP, PATCH, TILES, overlap_add, patches, ramp

if TYPE_CHECKING:
    from ..leads.fusion import Company

_SETTLED = 28  # measurements a second, from which a third search finds the echoes that the second did
_POOLED = 4  # samples that share one value of a slow input or output


def squash(x: Tensor) -> Tensor:
    """Linear near zero and a square root beyond, so that no artefact swamps a layer."""
    return x * (1 + x.abs() / 2).rsqrt()


def normalised(h: Tensor) -> Tensor:
    return nn.functional.layer_norm(h, h.shape[-1:])


class _Along(torch.autograd.Function):
    """A dilated convolution of each channel of h [B, tokens, width] with taps [5, width]. oneDNN's is far slower."""

    @staticmethod
    def forward(ctx: Any, h: Tensor, taps: Tensor, dilation: int) -> Tensor:
        ctx.save_for_backward(h, taps)
        ctx.dilation, result = dilation, h * taps[2]
        for tap, to, source in _shifts(h.shape[1], dilation):
            result[:, to].addcmul_(h[:, source], taps[tap])
        return result

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        h, taps = ctx.saved_tensors
        by_h, by_taps = gradient * taps[2], torch.zeros_like(taps)
        by_taps[2] = (gradient * h).sum((0, 1))
        for tap, to, source in _shifts(h.shape[1], ctx.dilation):
            by_h[:, source].addcmul_(gradient[:, to], taps[tap])
            by_taps[tap] = (gradient[:, to] * h[:, source]).sum((0, 1))
        return by_h, by_taps, None


def _shifts(tokens: int, dilation: int) -> Iterator[tuple[int, slice, slice]]:
    for step in (1, 2):
        if (shift := step * dilation) < tokens:
            yield 2 - step, slice(shift, None), slice(-shift)
            yield 2 + step, slice(-shift), slice(shift, None)


class Block(nn.Module):
    """A convolution along the strip for each channel, then a gated MLP for each token: [B, tokens, width]."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation, hidden = dilation, 3 * width // 2
        self.taps = nn.Parameter(0.25 * torch.randn(5, width) + torch.eye(5)[2, :, None])
        self.gate, self.value = nn.Linear(width, hidden, bias=False), nn.Linear(width, hidden, bias=False)
        self.down = nn.Linear(hidden, width, bias=False)
        with torch.no_grad():
            self.down.weight *= 0.5

    def forward(self, h: Tensor) -> Tensor:
        mixed = normalised(_Along.apply(h, self.taps.to(h), self.dilation))
        return h + self.down(silu(self.gate(mixed)) * self.value(mixed))


class Stage(nn.Module):
    def __init__(self, width: int, blocks: int) -> None:
        super().__init__()
        self.trust = nn.Sequential(nn.Linear(5, 16), nn.SiLU(), nn.Linear(16, 1, bias=False))
        self.embed = nn.Linear(4 * PATCH + 2 * PATCH // _POOLED + 3, width)
        self.whole = nn.Linear(width, width, bias=False)
        self.blocks = nn.Sequential(*(Block(width, 3 ** (index % 3)) for index in range(blocks)))
        self.head = nn.Linear(width, PATCH + 2 + TILES)
        for weight in (self.whole.weight, *self.head.parameters()):
            nn.init.zeros_(weight)

    def listen(self, echoes: Echoes, shape: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        """The echoes' weighted mean less the strip's own `shape`, as patches, and what is known of its worth."""
        with torch.no_grad():
            scale, missing = patches(std), echoes.distances.isinf()
            differences = echoes.of(shape).sub_(patches(shape)[:, :, None])
            misfit = (differences / scale[:, :, None]).square_()
            far = (echoes.distances.masked_fill(missing, 1) + 1e-9).log() / 2
            own = std[:, HOP // 2 :: HOP, None].log()
            near = (misfit.mean(3) + 1e-3).log() / 2
            clues = torch.stack([far / 2 + 2, far - far[..., :1], far - own + 1, near, echoes.at(std).log() - own], 3)
        logits = self.trust(clues)[..., 0] - 2 * clues[..., 1]
        weights = logits.masked_fill(missing, -30).softmax(2) * ~missing
        mean = (weights[..., None] * differences).sum(2)
        with torch.no_grad():
            scatter = (weights[..., None] * misfit).sum(2) - (mean / scale).square()
            scatter = (scatter.unflatten(2, (-1, _POOLED)).mean(3).clamp(min=0) + 1e-3).log() / 4
            worth = [
                scatter,
                (weights[..., None] * clues[..., ::2][..., :2]).sum(2),
                weights.square().sum(2, keepdim=True),
            ]
        return mean, torch.cat(worth, 2)

    def forward(self, h: Tensor, inputs: Tensor, fast: bool) -> tuple[Tensor, Tensor]:
        with torch.autocast(h.device.type, torch.bfloat16, enabled=fast):
            h = h + self.embed(inputs)
            h = self.blocks(h + self.whole(normalised(h.mean(1, keepdim=True))))
            return h, 0.5 * self.head(normalised(h)).float()


@dataclass(frozen=True)
class Decoded:
    """Each stage's estimate [B, L], and the last one's standard deviation, on the scale of the `Start`."""

    estimates: list[Tensor]
    std: Tensor


class StripNetwork(nn.Module):
    def __init__(self, n: int, width: int, stages: int, blocks: int, echoes: int) -> None:
        super().__init__()
        self.n, self.echoes = n, echoes
        self.place = nn.Parameter(0.1 * torch.randn(n // HOP, width))
        self.link = nn.Linear(TILES + 3, width)
        self.stages = nn.ModuleList(Stage(width, blocks) for _ in range(stages))
        self.doubt = nn.Sequential(nn.Linear(width, 64), nn.SiLU(), nn.Linear(64, HOP // _POOLED))

    @property
    def is_fresh(self) -> bool:
        return not self.get_parameter("stages.0.head.weight").any()

    def forward(self, start: Start, fs: float, fast: bool = False, company: "Company | None" = None) -> Decoded:
        """`fast` runs the wide layers in bfloat16. With `company`, the strips are leads that may help each other."""
        (strips, windows), x, std = start.known.shape, start.mean, start.std
        links = x.new_zeros(strips * windows, TILES + 3)
        for part in start.arrived:
            rate = math.log(part.y.shape[1] / self.n) + 2
            links[part.places, :-1] = torch.cat(
                [2 * part.link.tiles.seen, x.new_tensor([rate, 2 * math.log(fs / 360)])]
            )
            links[part.places, -1] = (start.noise(part).mean(1) * 1e4).log1p() / 4
        h = (self.link(links)[:, None] + self.place).view(strips, -1, self.place.shape[1])
        h = h.bfloat16() if fast else h
        per_second = min(part.y.shape[1] for part in start.arrived) * fs / self.n
        scale, prior, estimates = patches(std), x, []
        level = scale.unflatten(2, (-1, _POOLED)).mean(3).log() / 2 + 1
        tile_scale = scale.square().mean(2, keepdim=True)
        for index, stage in enumerate(self.stages):
            assert isinstance(stage, Stage)
            with torch.no_grad():
                shape = without_baseline(x, fs)
                guides = company.meet(index, shape) if company else shape
                if index < 2 or self.training or per_second < _SETTLED:
                    echoes = Echoes.find(guides, fs, self.echoes)
                bends = squash(pad(x.diff(2), (1, 1)) / std * 2)
            echo, worth = stage.listen(echoes, shape, std)
            moved = bends if index == 0 else squash((x - prior) / std * 3)
            seen = patches(torch.stack([squash(shape), bends, moved])).permute(1, 2, 0, 3).flatten(2)
            h = company.inform(h, scale) if company else h
            h, out = stage(h, torch.cat([seen, squash(echo / scale), level, worth], 2), fast)
            step, first, last, spread = out.split([PATCH, 1, 1, TILES], 2)
            prior = x + overlap_add(0.3 * step * scale + (ramp(first, last) + 0.3) * echo)
            variances = tile_scale * (8 * torch.tanh(spread / 4)).exp()
            x = (
                company.conditioned(h, echo, prior, variances)
                if company
                else self._conditioned(start, prior, variances)
            )
            estimates.append(x)
        doubt = self.doubt(normalised(h.float())).flatten(1)[:, None]
        doubt = nn.functional.interpolate(doubt, scale_factor=_POOLED, mode="linear")[:, 0]
        return Decoded(estimates, std * doubt.clamp(-6, 6).exp())

    def _conditioned(self, start: Start, prior: Tensor, variances: Tensor) -> Tensor:
        x, tokens = prior.view(-1, self.n), self.n // HOP
        variances = variances.view(-1, tokens, TILES)
        for part in start.arrived:
            if len(part.places) == len(x):
                return part.link.tiles(x, variances, part.y, start.noise(part)).view_as(prior)
            at = part.places
            x = x.index_copy(0, at, part.link.tiles(x[at], variances[at], part.y, start.noise(part)))
        return x.view_as(prior)
