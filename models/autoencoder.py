"""The base class of the papers' networks: an encoder and a decoder, on windows that are scaled by their own range."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ..core.cost import SensorCost, matrix_cost, network_cost
from ..core.errors import UnsupportedError, unknown
from ..core.method import Measurements, Method
from ..core.numerics.batching import in_chunks
from ..core.numerics.probing import AffineMap, affine_map
from ..core.sensing import Spec
from .layers import Projection
from .losses import LossOption
from .recipe import RECIPE_SPACE, Recipe, RecipeName

BLOCK = 64
HUA_RECIPE = Recipe("paper", epochs=200, batch_size=32, learning_rate=5e-4, milestones=(60, 90, 120, 150, 180))


def measurements_per_block(spec: Spec) -> int:
    """C, for a network that senses each 64 samples alike."""
    if spec.n % BLOCK or spec.m % (spec.n // BLOCK):
        raise UnsupportedError(
            f"Its encoder works on blocks of {BLOCK}, so N must be a multiple of {BLOCK} and M one of N / {BLOCK}."
        )
    return spec.m * BLOCK // spec.n


class Autoencoder(Method):
    """An `encoder` and a `decoder` that see each window scaled by its own minimum and maximum, the two side values.

    A subclass gives its two recipes, and defines `networks`. It needs a constructor only for options of its own.
    """

    needs_training = True
    search_space: ClassVar[dict[str, Any]] = RECIPE_SPACE | {"learning_rate": (1e-3, 2e-2)}
    side_count = 2
    span = (0.0, 1.0)  # where the minimum and the maximum land
    fast_recipe: ClassVar[Recipe]
    paper_recipe: ClassVar[Recipe] = HUA_RECIPE
    recipe: Recipe
    learning_rate: float
    encoder: nn.Module
    decoder: nn.Module

    def __init__(
        self,
        spec: Spec,
        recipe: RecipeName = "fast",
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        loss: LossOption = None,
    ) -> None:
        """
        Args:
            recipe: `fast`, or the `paper`'s.
            epochs: Epochs of 16,000 windows; by default the recipe's.
            batch_size: Windows per step; by default the recipe's.
            learning_rate: The peak learning rate; by default the recipe's.
            loss: mse, rms, relative, or your own as FILE.py:FUNCTION; by default the recipe's.
        """
        super().__init__(spec)
        if recipe not in ("fast", "paper"):
            raise unknown("recipe", recipe, ("fast", "paper"))
        self.recipe_named(recipe).changed(epochs, batch_size, learning_rate, loss).apply_to(self)
        self.encoder, self.decoder = self.networks()

    def recipe_named(self, name: RecipeName) -> Recipe:
        return self.paper_recipe if name == "paper" else self.fast_recipe

    def networks(self) -> tuple[nn.Module, nn.Module]:
        """A new encoder [W, N] -> [W, M] and decoder [W, M] -> [W, N], for `self.spec` and `self.options`."""
        raise NotImplementedError(f"{type(self).__name__} must define networks().")

    def scale(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[W, N] in mV -> the scaled windows, and their minima and maxima [W, 2]."""
        side = torch.cat(windows.aminmax(dim=1, keepdim=True), 1)
        return self._scaled(windows, side), side

    def _scaled(self, windows: Tensor, side: Tensor) -> Tensor:
        low, high = side.split(1, dim=1)
        return self.span[0] + (self.span[1] - self.span[0]) * ((windows - low) / (high - low).clamp(min=1e-30))

    def training_pair(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """What the decoder gets of `windows`, through a training's channel if there is one, and what it should give."""
        sent = self.encode(windows)
        return sent.values, self._scaled(windows, sent.side)

    def encode(self, windows: Tensor) -> Measurements:
        scaled, side = self.scale(windows.to(next(self.parameters())))
        return Measurements(in_chunks(self.encoder, scaled, 256), side)

    def receive(self, values: Tensor) -> Tensor:
        """[W, M] -> scaled windows [W, N]."""
        return self.decoder(values)

    def decode(self, measurements: Measurements) -> Tensor:
        low, high = measurements.side.to(next(self.parameters())).split(1, dim=1)
        scaled = in_chunks(self.receive, measurements.values.to(low), 64)
        return low + (high - low) * (scaled - self.span[0]) / (self.span[1] - self.span[0])

    def loss(self, estimate: Tensor, target: Tensor) -> Tensor:
        """The training loss. Both arguments are scaled windows [W, N]."""
        if self.recipe.chosen_loss:
            return self.recipe.chosen_loss(estimate, target)
        error = (estimate - target).square().mean(-1)
        return error.mean() if self.recipe.name == "paper" else (error + 1e-12).pow(self.recipe.power).mean()

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor | None:
        target, side = self.scale(original)
        gain = (self.span[1] - self.span[0]) / side.diff().clamp(min=1e-30)
        return self.loss(target + gain * (estimate - original), target)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        values, scaled = self.training_pair(windows)
        return self.loss(self.decoder(values), scaled)

    def configure_optimizers(self) -> Any:
        return self.recipe.optimizers(self, self.parameters())

    def linear_map(self) -> Tensor | None:
        return self.encoder.matrix.detach() if isinstance(self.encoder, Projection) else super().linear_map()

    def affine_sensor(self) -> AffineMap | None:
        return affine_map(self, self.encoder, self.spec.n)

    def sensor_cost(self) -> SensorCost:
        n = self.spec.n
        scaling = SensorCost(additions=2 * (n - 1) + n + 1, multiplications=n + 1)
        if isinstance(self.encoder, Projection):
            return scaling + matrix_cost(self.encoder.matrix)
        return scaling + network_cost(self.encoder, next(self.parameters()).new_zeros(1, n))
