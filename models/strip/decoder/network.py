"""The network of strip-net. Each stage predicts a Gaussian prior for a strip, and conditions it on the measurements.

A stage takes the estimate x and a hidden state h, which has a token for every 16 samples. s is the first estimate's
standard deviation, and d the weighted mean of a token's non-local matches less the token's own patch of x.

    h ← blocks(h + embed(x, curvature of x / s, last correction / s, d / s, log s))
    u, g, b = head(h)                          a patch, a gate and a number for each tile, per token
    μ = x + overlap-add(α s u + (g + γ) d)     the prior's mean
    v = mean(s²) exp(β tanh(2 b / β))          the prior's variance in each tile of time and frequency
    x ← E[x | y] under the prior (μ, v)        see `tiles.py`

A last head reads h and gives the factor by which s becomes the result's standard deviation. Other numbers in this
file only bring an input to about zero mean and unit size. The shipped weights were trained with all of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from .first_estimate import FirstEstimate
from .matches import Matches, without_baseline
from .tiles import HOP, PATCH, TILES, overlap_add, patches, ramp

_STEP = 0.3  # α: an output of 1 moves the estimate by this share of s, so early training steps do no harm
_FIRST_GATE = 0.3  # γ: the head starts at zero, so an untrained stage already moves this far towards the matches
_VARIANCE_RANGE = 8.0  # β: a variance stays within e⁸ of the first estimate's, which float32 can still factorise
_STD_RANGE = 6.0  # the same bound for the log of the result's standard deviation
_SETTLED = 28  # measurements a second, from which a third search finds the matches that the second did
_POOLED = 4  # samples that share one value of a slow input or output
_UNCERTAINTY_HEAD = "doubt"  # its key in checkpoints, which enters the digest that a compressed file names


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

    def pool(self, matches: Matches, shape: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        """d: the matches' weighted mean less the strip's own `shape`, as patches. And features of its reliability."""
        with torch.no_grad():
            scale, missing = patches(std), matches.distances.isinf()
            differences = matches.of(shape).sub_(patches(shape)[:, :, None])
            misfit = (differences / scale[:, :, None]).square_()
            far = (matches.distances.masked_fill(missing, 1) + 1e-9).log() / 2
            own = std[:, HOP // 2 :: HOP, None].log()
            near = (misfit.mean(3) + 1e-3).log() / 2
            clues = torch.stack([far / 2 + 2, far - far[..., :1], far - own + 1, near, matches.at(std).log() - own], 3)
        logits = self.trust(clues)[..., 0] - 2 * clues[..., 1]  # untrained, a weight is 1 / distance²
        weights = logits.masked_fill(missing, -30).softmax(2) * ~missing
        mean = (weights[..., None] * differences).sum(2)
        with torch.no_grad():
            scatter = (weights[..., None] * misfit).sum(2) - (mean / scale).square()
            scatter = (scatter.unflatten(2, (-1, _POOLED)).mean(3).clamp(min=0) + 1e-3).log() / 4
            reliability = [
                scatter,
                (weights[..., None] * clues[..., ::2][..., :2]).sum(2),
                weights.square().sum(2, keepdim=True),
            ]
        return mean, torch.cat(reliability, 2)

    def forward(self, h: Tensor, inputs: Tensor, fast: bool) -> tuple[Tensor, Tensor]:
        with torch.autocast("cpu", torch.bfloat16, enabled=fast):
            h = h + self.embed(inputs)
            h = self.blocks(h + self.whole(normalised(h.mean(1, keepdim=True))))
            return h, 0.5 * self.head(normalised(h)).float()


@dataclass(frozen=True)
class Decoded:
    """Each stage's estimate [B, L], and the last one's standard deviation, on the scale of the `FirstEstimate`."""

    estimates: list[Tensor]
    std: Tensor


class Fusion(Protocol):
    """What lets the strips of a batch help each other, where they are leads. Each stage calls these in turn."""

    def guides(self, stage: int, shape: Tensor) -> Tensor: ...

    def inform(self, h: Tensor, scale: Tensor) -> Tensor: ...

    def conditioned(self, h: Tensor, matched: Tensor, prior: Tensor, variances: Tensor) -> Tensor: ...


def _interpolated(values: Tensor) -> Tensor:
    """[B, T] -> [B, T × _POOLED], linearly. The gradient of torch's `interpolate` is not deterministic on CUDA."""
    offsets = (torch.arange(_POOLED, device=values.device) + 0.5) / _POOLED - 0.5
    slopes = pad(values.diff(), (1, 1))[..., None]
    return (values[..., None] + offsets * slopes[:, :-1].where(offsets < 0, slopes[:, 1:])).flatten(1)


class StripNetwork(nn.Module):
    def __init__(self, n: int, width: int, stages: int, blocks: int, matches: int) -> None:
        super().__init__()
        self.n, self.matches = n, matches
        self.place = nn.Parameter(0.1 * torch.randn(n // HOP, width))
        self.link = nn.Linear(TILES + 3, width)
        self.stages = nn.ModuleList(Stage(width, blocks) for _ in range(stages))
        self.add_module(
            _UNCERTAINTY_HEAD, nn.Sequential(nn.Linear(width, 64), nn.SiLU(), nn.Linear(64, HOP // _POOLED))
        )

    @property
    def is_fresh(self) -> bool:
        return not self.get_parameter("stages.0.head.weight").any()

    def forward(self, first: FirstEstimate, fs: float, fast: bool = False, fusion: Fusion | None = None) -> Decoded:
        """`fast` runs the wide layers in bfloat16, and is for the CPU only."""
        x, std, h = first.mean, first.std, self._first_state(first, fs)
        h = h.bfloat16() if fast else h
        per_second = min(part.y.shape[1] for part in first.arrived) * fs / self.n
        scale, prior, estimates = patches(std), x, []
        log_scale = scale.unflatten(2, (-1, _POOLED)).mean(3).log() / 2 + 1
        tile_scale = scale.square().mean(2, keepdim=True)
        for index, stage in enumerate(self.stages):
            assert isinstance(stage, Stage)
            with torch.no_grad():
                shape = without_baseline(x, fs)
                guides = fusion.guides(index, shape) if fusion else shape
                if index < 2 or self.training or per_second < _SETTLED:
                    matches = Matches.find(guides, fs, self.matches)
                curvature = squash(pad(x.diff(2), (1, 1)) / std * 2)
            matched, reliability = stage.pool(matches, shape, std)
            correction = curvature if index == 0 else squash((x - prior) / std * 3)
            seen = patches(torch.stack([squash(shape), curvature, correction])).permute(1, 2, 0, 3).flatten(2)
            h = fusion.inform(h, scale) if fusion else h
            h, out = stage(h, torch.cat([seen, squash(matched / scale), log_scale, reliability], 2), fast)
            step, gate_start, gate_end, spread = out.split([PATCH, 1, 1, TILES], 2)
            prior = x + overlap_add(_STEP * step * scale + (ramp(gate_start, gate_end) + _FIRST_GATE) * matched)
            variances = tile_scale * (_VARIANCE_RANGE * torch.tanh(spread / (_VARIANCE_RANGE / 2))).exp()
            if fusion:
                x = fusion.conditioned(h, matched, prior, variances)
            else:
                x = self._conditioned(first, prior, variances)
            estimates.append(x)
        log_factor = self.get_submodule(_UNCERTAINTY_HEAD)(normalised(h.float())).flatten(1)
        log_factor = _interpolated(log_factor)
        return Decoded(estimates, std * log_factor.clamp(-_STD_RANGE, _STD_RANGE).exp())

    def _first_state(self, first: FirstEstimate, fs: float) -> Tensor:
        """[B, tokens, width], from a token's place in its window and from what is known of that window's link: the
        share of each tile that it measures, the sensing rate, the sampling rate and the noise.
        """
        links = first.mean.new_zeros(first.known.numel(), TILES + 3)
        for part in first.arrived:
            rates = links.new_tensor([math.log(part.y.shape[1] / self.n) + 2, 2 * math.log(fs / 360)])
            links[part.places, :-1] = torch.cat([2 * part.link.tiles.seen, rates])
            links[part.places, -1] = (first.noise(part).mean(1) * 1e4).log1p() / 4
        return (self.link(links)[:, None] + self.place).view(len(first.known), -1, self.place.shape[1])

    def _conditioned(self, first: FirstEstimate, prior: Tensor, variances: Tensor) -> Tensor:
        x, tokens = prior.view(-1, self.n), self.n // HOP
        variances = variances.view(-1, tokens, TILES)
        for part in first.arrived:
            if len(part.places) == len(x):
                return part.link.tiles(x, variances, part.y, first.noise(part)).view_as(prior)
            at = part.places
            x = x.index_copy(0, at, part.link.tiles(x[at], variances[at], part.y, first.noise(part)))
        return x.view_as(prior)
