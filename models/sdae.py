"""A stacked denoising autoencoder on blocks of 64 samples: n → m → n → m → n, with sigmoids throughout.

Muduli, Gunukula and Mukherjee, "A Deep Learning Approach to Fetal-ECG Signal Reconstruction", NCC 2016.

    sensor: y = σ(W₃ σ(W₂ σ(W₁x + b₁) + b₂) + b₃),    receiver: x̂ = σ(W₄y + b₄).

The literal twin is `MuduliNetwork` in tests/oracles.py. The paper does not say how signals reach [0, 1], nor give the
corruption, the learning rate or the epochs. Here each window is scaled into [0.4, 0.6], the sigmoid's straight part, at
the cost of two side values. The `paper` recipe is plain mini-batch gradient descent from random weights.
"""

from typing import Any

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.numerics.algebra import principal_axes
from ..core.schedule import share_done
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .autoencoder import BLOCK, Autoencoder, measurements_per_block
from .layers import regress
from .losses import LossOption
from .recipe import Recipe, RecipeName


class BlockLayer(nn.Module):
    """σ(Wx + b) on each block: [W, blocks × inputs] -> [W, blocks × outputs]."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.dense, self.sigmoid = nn.Linear(inputs, outputs), nn.Sigmoid()

    def forward(self, x: Tensor) -> Tensor:
        # Centring the input only restates the bias, and keeps the weights' gradients apart from it.
        return self.sigmoid(self.dense(x.unflatten(1, (-1, self.dense.in_features)) - 0.5)).flatten(1)


class SDAE(Autoencoder):
    """Muduli's network. The `paper` recipe is gradient descent, and the epochs include the pre-training.

    Args:
        pretraining: The share of all steps spent on denoising pre-training, half on each of the two autoencoders.
        corruption: Standard deviation of the noise added during pre-training, on the [0, 1] scale.
    """

    name = "sdae"
    source = "Muduli et al. 2016"
    sensing_kinds = ("learned",)
    protocol_epochs = 50
    span = (0.4, 0.6)
    fast_recipe = Recipe("fast", 12, 128, 1e-2)
    paper_recipe = Recipe("paper", 200, 32, 30.0)

    def __init__(
        self,
        spec: Spec,
        recipe: RecipeName = "fast",
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        pretraining: float = 0.1,
        corruption: float = 0.001,
        loss: LossOption = None,
    ) -> None:
        super().__init__(spec, recipe, epochs, batch_size, learning_rate, loss)
        require(0 <= pretraining < 1, "sdae's pretraining is a share of the steps. Give a number in [0, 1).")
        self.pretraining, self.corruption = pretraining, corruption

    def networks(self) -> tuple[nn.Module, nn.Module]:
        width = measurements_per_block(self.spec)
        self.layers = [BlockLayer(*sizes) for sizes in [(BLOCK, width), (width, BLOCK)] * 2]
        return nn.Sequential(*self.layers[:3]), self.layers[3]

    @torch.no_grad()
    def learn(self, signals: WindowSampler) -> None:
        """The fast recipe starts each autoencoder as PCA, kept within the sigmoid's straight part."""
        if self.recipe.name == "paper":
            return
        blocks = self.scale(signals.draw(4096, self.spec.n, self.spec.seed))[0].reshape(-1, BLOCK)
        axes = principal_axes(blocks - blocks.mean(0))[1]
        for down, up in (self.layers[:2], self.layers[2:]):
            down.dense.weight.copy_(axes[: down.dense.out_features])
            down.dense.weight[0] *= 0.3  # a block's level swings far more than its shape
            down.dense.bias.copy_(-down.dense.weight @ (blocks.mean(0) - 0.5))
            weight, bias = regress(down(blocks) - 0.5, blocks.logit(), ridge=1e-8)
            up.dense.weight.copy_(weight)
            up.dense.bias.copy_(bias)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        progress = share_done(self, self.global_step)
        if progress is None:  # a training without an end pre-trains as long as the recipe would
            progress = self.current_epoch / self.epochs
        if progress >= self.pretraining:
            return super().training_step(windows)
        second = progress >= self.pretraining / 2
        _, clean = self.training_pair(windows)
        if second:
            clean = self.layers[1](self.layers[0](clean)).detach()
        overlapping = clean.unfold(1, BLOCK, BLOCK // 2).flatten(1)
        generator = torch.Generator().manual_seed(self.spec.seed + self.global_step)
        noise = torch.randn(overlapping.shape, generator=generator, dtype=torch.float32).to(overlapping)
        down, up = self.layers[2:] if second else self.layers[:2]
        loss = self.loss(up(down(overlapping + self.corruption * noise)), overlapping)
        if self.trainer.world_size > 1:  # DDP waits for a gradient of every weight, the idle layers' too
            loss = loss + 0 * sum(weight.sum() for weight in self.parameters())
        return loss

    def configure_optimizers(self) -> Any:
        if self.recipe.name == "paper":
            return torch.optim.SGD(self.parameters(), self.learning_rate)
        return super().configure_optimizers()
