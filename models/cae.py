"""A convolutional autoencoder on the window folded into a square in zigzag order.

Hua et al. 2022 use it for a rival and give no layers, so the layers here are ours: two 3×3 convolutions, one that
spans the whole map and yields exactly M numbers, and their mirror image.
"""

import math

import torch
from torch import Tensor, nn

from ..core.errors import UnsupportedError
from .autoencoder import Autoencoder
from .layers import SLOPE
from .recipe import Recipe

CHANNELS = 6


def zigzag(side: int) -> Tensor:
    """[side²]: for each sample, its place in a row-major square that is filled along the anti-diagonals."""
    cells = [(row, column) for row in range(side) for column in range(side)]
    cells.sort(key=lambda cell: (sum(cell), cell[0] if sum(cell) % 2 else cell[1]))
    return torch.tensor([row * side + column for row, column in cells])


class Reorder(nn.Module):
    """[W, N] -> [W, N], taking the columns in a fixed order and adding a constant."""

    order: Tensor

    def __init__(self, order: Tensor, shift: float) -> None:
        super().__init__()
        self.register_buffer("order", order, persistent=False)
        self.shift = shift

    def forward(self, x: Tensor) -> Tensor:
        return x[:, self.order] + self.shift


def cae_encoder(side: int, m: int) -> nn.Module:
    """[W, side²] -> [W, m]."""
    return nn.Sequential(
        Reorder(zigzag(side).argsort(), -0.5),
        nn.Unflatten(1, (1, side, side)),
        nn.Conv2d(1, 8, 3, padding=1),
        nn.LeakyReLU(SLOPE),
        nn.Conv2d(8, CHANNELS, 3, stride=2, padding=1),
        nn.Flatten(),
        nn.Linear(CHANNELS * side**2 // 4, m),
    )


def cae_decoder(side: int, m: int) -> nn.Module:
    """[W, m] -> [W, side²]."""
    return nn.Sequential(
        nn.Linear(m, CHANNELS * side**2 // 4),
        nn.Unflatten(1, (CHANNELS, side // 2, side // 2)),
        nn.Conv2d(CHANNELS, 16, 3, padding=1),
        nn.LeakyReLU(SLOPE),
        nn.Conv2d(16, 4, 3, padding=1),
        nn.PixelShuffle(2),
        nn.Flatten(),
        Reorder(zigzag(side), 0.5),
    )


class CAE(Autoencoder):
    """The convolutional autoencoder. The `paper` recipe is Hua's 200 epochs of Adam."""

    name = "cae"
    source = "Hua et al. 2022 (rival; layers ours)"
    departure = "the layers are ours"
    sensing_kinds = ("learned",)
    protocol_epochs = 50
    fast_recipe = Recipe("fast", 4, 128, 5e-3)

    def networks(self) -> tuple[nn.Module, nn.Module]:
        spec = self.spec
        side = math.isqrt(spec.n)
        if side**2 != spec.n or side % 2:
            raise UnsupportedError(f"It folds a window into a square of even side, which N = {spec.n} does not fill.")
        return cae_encoder(side, spec.m), cae_decoder(side, spec.m)
