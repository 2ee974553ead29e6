"""CSNet: a fixed sensing matrix, then convolutions and an LSTM on the back-projection.

Zhang, Dong, Wang, Guo and Wang, "CSNet: A deep learning approach for ECG compressed sensing", Biomedical Signal
Processing and Control 70 (2021), as Hua et al. 2022 use it for a rival. The layers follow two re-implementations that
agree. Windows are scaled as in Hua's comparison, and Φᵀy is standardised by the training windows' statistics.
"""

import torch
from torch import Tensor, nn

from ..core.sensing import Spec, sensing_matrix
from ..core.windows import WindowSampler
from .layers import Conv, OneStepLSTM, Projection
from .network import HUA_RECIPE, NetworkMethod, Recipe, RecipeName


class CSNetDecoder(nn.Module):
    """[W, M] -> [W, N]: Φᵀy, three convolutions of kernel 11, and the one-step LSTM."""

    transpose: Tensor
    mean: Tensor
    std: Tensor

    def __init__(self, matrix: Tensor) -> None:
        super().__init__()
        n = matrix.shape[1]
        self.register_buffer("transpose", matrix.T)
        self.register_buffer("mean", torch.zeros(n))
        self.register_buffer("std", torch.ones(()))
        self.first, self.second, self.third = Conv(1, 64, 11), Conv(64, 32, 11), Conv(32, 1, 11)
        self.head = OneStepLSTM(n)

    def features(self, values: Tensor) -> Tensor:
        x = ((values @ self.transpose.T - self.mean) / self.std)[:, None, None]
        x = self.first(x).relu_().contiguous(memory_format=torch.channels_last)
        return self.third.to_one_channel([self.second(x).relu_()])

    def forward(self, values: Tensor) -> Tensor:
        return self.head(self.features(values))

    @torch.no_grad()
    def standardise(self, values: Tensor) -> None:
        projected = values @ self.transpose.T
        self.mean.copy_(projected.mean(0))
        self.std.copy_((projected - self.mean).std())

    @torch.no_grad()
    def start_linear(self, values: Tensor, windows: Tensor) -> None:
        """Start as the best linear decoder, carried through the ReLUs as a positive and a negative part."""
        self.first.pass_through({(0, 0): 1.0, (1, 0): -1.0})
        self.second.pass_through({(0, 0): 1.0, (1, 1): 1.0})
        self.third.pass_through({(0, 0): 1.0, (0, 1): -1.0})
        features = torch.cat([self.features(part) for part in values.split(64)])
        self.head.start_linear(features, values, windows)


class CSNet(NetworkMethod):
    """CSNet.

    Args:
        recipe: `fast`, or the 200 epochs of Adam of Hua's `paper`.
        epochs: Epochs of 16,000 windows; by default the recipe's.
        batch_size: Windows per step; by default the recipe's.
        learning_rate: The peak rate; by default the recipe's.
    """

    source = "Zhang et al. 2021"
    decoder: CSNetDecoder

    def __init__(
        self,
        spec: Spec,
        recipe: RecipeName = "fast",
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
    ) -> None:
        base = HUA_RECIPE if recipe == "paper" else Recipe("fast", 8, 64, 3e-3)
        super().__init__(spec, base.changed(epochs, batch_size, learning_rate))
        matrix = sensing_matrix(spec)
        self.encoder, self.decoder = Projection(matrix), CSNetDecoder(matrix)

    def learn(self, signals: WindowSampler) -> None:
        windows, _ = self.scale(signals.draw(4096, self.spec.n, self.spec.seed))
        self.decoder.standardise(self.encoder(windows))
        if self.recipe.name == "fast":
            self.decoder.start_linear(self.encoder(windows), windows)
