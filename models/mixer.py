"""Layers that work on a window as a row of overlapping patches."""

import torch
from torch import Tensor, nn

from ..core.errors import UnsupportedError

HOP = 16  # samples from one patch to the next. A patch has twice as many


def patch_count(n: int) -> int:
    if n % HOP:
        raise UnsupportedError(f"Its patches start every {HOP} samples, so N must be a multiple of {HOP}.")
    return n // HOP


def to_patches(windows: Tensor) -> Tensor:
    """[W, N] -> [N / 16, W, 32]. The patches come first, so that mixing them is one plain matrix product."""
    return nn.functional.pad(windows, (HOP // 2, HOP // 2)).unfold(1, 2 * HOP, HOP).transpose(0, 1)


def from_patches(patches: Tensor) -> Tensor:
    """[N / 16, W, 32] -> [W, N], by adding the patches up where they overlap."""
    early, late = (half.transpose(0, 1).flatten(1) for half in patches.chunk(2, dim=2))
    return (nn.functional.pad(early, (0, HOP)) + nn.functional.pad(late, (HOP, 0)))[:, HOP // 2 : -HOP // 2]


class MixerBlock(nn.Module):
    """Mixing over the patches, then a gated MLP on each: [patches, W, width] -> the same."""

    def __init__(self, patches: int, width: int) -> None:
        super().__init__()
        self.mixing = nn.Parameter(0.02 * torch.randn(patches, patches))
        self.norm = nn.LayerNorm(width)
        self.gate, self.value = (nn.Linear(width, 2 * width, bias=False) for _ in range(2))
        self.out = nn.Linear(2 * width, width, bias=False)

    def forward(self, state: Tensor) -> Tensor:
        state = torch.addmm(state.flatten(1), self.mixing, state.flatten(1)).view_as(state)
        x = self.norm(state)
        return state + self.out(self.gate(x).relu_() * self.value(x))
