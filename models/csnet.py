"""CSNet: a fixed sensing matrix, then convolutions and an LSTM on the back-projection.

Zhang, Dong, Wang, Guo and Wang, "CSNet: A deep learning approach for ECG compressed sensing", Biomedical Signal
Processing and Control 70 (2021), as Hua et al. 2022 use it for a rival. The layers follow two re-implementations that
agree. Windows are scaled as in Hua's comparison, and Φᵀy is standardised by the training windows' statistics.
"""

import torch
from torch import Tensor, nn

from ..core.sensing import sensing_matrix
from ..core.windows import WindowSampler
from .autoencoder import Autoencoder
from .layers import Conv, OneStepLSTM, Projection
from .recipe import Recipe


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


class CSNet(Autoencoder):
    """CSNet. The `paper` recipe is Hua's 200 epochs of Adam."""

    name = "csnet"
    source = "Zhang et al. 2021"
    protocol_epochs = 50
    fast_recipe = Recipe("fast", 8, 64, 3e-3)
    decoder: CSNetDecoder

    def networks(self) -> tuple[nn.Module, nn.Module]:
        matrix = sensing_matrix(self.spec)
        return Projection(matrix), CSNetDecoder(matrix)

    def learn(self, signals: WindowSampler) -> None:
        windows, _ = self.scale(signals.draw(4096, self.spec.n, self.spec.seed))
        self.decoder.standardise(self.encoder(windows))
        if self.recipe.name == "fast":
            self.decoder.start_linear(self.encoder(windows), windows)
