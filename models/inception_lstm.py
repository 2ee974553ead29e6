"""Inception + LSTM: a learned linear sensor and a convolutional decoder.

Hua, Rao, Peng, Liu and Tang, "Deep Compressive Sensing on ECG Signals with Modified Inception Block and LSTM",
Entropy 24 (2022) 1024. The layers are those of the authors' released network, for N = 256 and C = ⌊64 × rate⌋.
Each σ is a LeakyReLU.

| Layer                                             | Output       | Here                     |
|---------------------------------------------------|--------------|--------------------------|
| 3 × Conv1d(→ C, kernel 4, stride 4, no bias)      | [C, 4]       | `ConvEncoder`            |
| Conv1d(C → 64, kernel 1, no bias), σ, reshape     | [1, 256]     | `InceptionDecoder.lift`  |
| Conv1d(1 → 16, kernel 11), σ                      | [16, 256]    | `spread`                 |
| 4 lines of equation 7, kernels 7, 9, 11, 13       | [64, 256]    | `lines`                  |
| Conv1d(64 → 1, kernel 11), σ                      | [256]        | `merge`                  |
| LSTM(256 → 250) on one time step, tanh, Linear    | [256]        | `head`, a `OneStepLSTM`  |

The code holds no Conv1d and no LSTM, but faster equals. A convolution whose stride is its kernel is a Linear on each
group of samples. `Conv` is a Conv2d of height 1. In one step from a zero state, an LSTM's recurrent and forget weights
multiply zeros. The literal twin is `HuaNetwork` in tests/oracles.py. Departures:

- With a fixed matrix, a dense layer replaces the 1×1 convolution, since the measurements have no block structure.
- The default recipe starts the same network as a linear codec and trains it with SOAP; see `Recipe`.
- Checkpoints are chosen on validation records. The authors' program uses the test records.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu

from ..core.numerics.algebra import principal_axes
from ..core.sensing import sensing_matrix
from ..core.windows import WindowSampler
from .autoencoder import BLOCK, Autoencoder, measurements_per_block
from .layers import SLOPE, Conv, OneStepLSTM, Projection
from .recipe import Recipe, RecipeName


class ConvEncoder(nn.Module):
    """Three convolutions of kernel and stride 4, without bias or activation: [W, N] -> [W, C × N / 64]."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.stages = nn.ModuleList(nn.Linear(4 * inputs, channels, bias=False) for inputs in (1, channels, channels))

    def blocks(self, windows: Tensor, depth: int = 3) -> Tensor:
        """The output of the first `depth` convolutions, as [W, positions, channels]."""
        x = windows[..., None]
        for stage in self.stages[:depth]:
            x = stage(x.reshape(len(x), x.shape[1] // 4, 4 * x.shape[2]))  # kernel = stride: a dense layer on 4 steps
        return x

    def forward(self, windows: Tensor) -> Tensor:
        return self.blocks(windows).flatten(1)

    @torch.no_grad()
    def start_as_pca(self, windows: Tensor, mixed: bool = False) -> None:
        """Let each stage keep the principal components of the stage before.

        If `mixed`, half of the last stage's outputs are random mixtures of further components. A nonlinear decoder
        tells those apart, and training finds them only slowly by itself.
        """
        for depth, stage in enumerate(self.stages):
            assert isinstance(stage, nn.Linear)
            variances, axes = principal_axes(self.blocks(windows, depth).reshape(-1, stage.in_features))
            count = stage.out_features
            stage.weight.zero_()[: min(count, len(axes))] = axes[:count]
            if mixed and stage is self.stages[-1]:
                direct, further = count // 2, slice(count // 2, 2 * count - 1)
                weighted = axes[further] * variances[further, None].clamp(min=1e-12) ** 0.15
                shares = torch.linalg.qr(torch.randn(len(weighted), count - direct))[0].to(axes)
                stage.weight[direct:] = torch.linalg.qr(weighted.T @ shares)[0].T


class InceptionLine(nn.Module):
    """Equation 7: σ(f₂(σ(f₁(x))) + x)."""

    def __init__(self, kernel: int) -> None:
        super().__init__()
        self.first, self.second = Conv(16, 16, kernel), Conv(16, 16, kernel)

    def forward(self, x: Tensor) -> Tensor:
        inner = leaky_relu(self.first(x), SLOPE, inplace=True)
        return leaky_relu(self.second(inner).add_(x), SLOPE, inplace=True)


class InceptionDecoder(nn.Module):
    """[W, M] -> [W, N]. With `channels`, the measurements are that many per block of 64 samples."""

    def __init__(self, m: int, n: int, channels: int | None) -> None:
        super().__init__()
        self.lift = nn.Linear(channels, BLOCK, bias=False) if channels else nn.Linear(m, n, bias=False)
        self.spread = Conv(1, 16, 11)
        self.lines = nn.ModuleList(InceptionLine(kernel) for kernel in (7, 9, 11, 13))
        self.merge = Conv(64, 1, 11)
        self.head = OneStepLSTM(n)

    def features(self, values: Tensor) -> Tensor:
        lifted = leaky_relu(self.lift(values.unflatten(1, (-1, self.lift.in_features))), SLOPE)
        # The authors reshape [64 channels, blocks] as it lies, so the blocks end up interleaved.
        x = lifted.mT.flatten(1)[:, None, None]
        x = leaky_relu(self.spread(x), SLOPE).contiguous(memory_format=torch.channels_last)
        return leaky_relu(self.merge.to_one_channel([line(x) for line in self.lines]), SLOPE)

    def forward(self, values: Tensor) -> Tensor:
        return self.head(self.features(values))

    @torch.no_grad()
    def start_linear(self, values: Tensor, windows: Tensor) -> None:
        """Start as the best linear decoder: channel 0 carries it through the convolutions untouched."""
        inputs, outputs = values.reshape(-1, self.lift.in_features), windows.reshape(-1, self.lift.out_features)
        if self.lift.out_features == BLOCK and self.lift.in_features <= 12:
            # With few measurements the nonlinear part matters most, and it learns faster from mixtures of them.
            # They come in ± pairs, whose difference after a LeakyReLU is linear.
            variances, axes = principal_axes(inputs)
            mixtures = 0.3 * torch.randn(BLOCK // 2, len(axes)) @ (axes / variances[:, None].clamp(min=1e-6) ** 0.25)
            self.lift.weight.copy_(torch.cat([mixtures, -mixtures]))
        else:  # the window itself, raised clear of the LeakyReLU's bend
            self.lift.weight.copy_(
                torch.linalg.lstsq(inputs.double(), outputs.double() + 0.2, driver="gelsd").solution.T
            )
        self.spread.pass_through({(0, 0): 1.0})
        for line in self.lines:
            assert isinstance(line, InceptionLine)
            line.second.pass_through({(0, 0): 0.0})
        self.merge.pass_through({(0, 16 * line): 0.25 for line in range(4)})
        features = torch.cat([self.features(part) for part in values.split(64)])
        self.head.start_linear(features, values, windows)


class InceptionLSTM(Autoencoder):
    """Hua's network. The `paper` recipe is Hua's 200 epochs of Adam."""

    name = "inception-lstm"
    source = "Hua et al. 2022"
    sensing_kinds = ("learned", "gaussian", "bernoulli", "sparse")
    protocol_epochs = 50
    decoder: InceptionDecoder

    @property
    def _mixes(self) -> bool:
        return self.spec.sensing == "learned" and self.spec.m <= 0.15 * self.spec.n

    def recipe_named(self, name: RecipeName) -> Recipe:
        if name == "fast" and self._mixes:
            return Recipe("fast", 8, 80, 8e-3, momentum=0.94, refresh=30, power=0.3)
        # The more measurements, the less the linear start leaves to learn.
        spec = self.spec
        enough = next(count for share, count in ((0.15, 14), (0.45, 10), (1, 2)) if spec.m <= share * spec.n)
        return self.paper_recipe if name == "paper" else Recipe("fast", enough, 64, 3e-3)

    def networks(self) -> tuple[nn.Module, nn.Module]:
        spec = self.spec
        channels = measurements_per_block(spec) if spec.sensing == "learned" else None
        encoder = ConvEncoder(channels) if channels else Projection(sensing_matrix(spec))
        return encoder, InceptionDecoder(spec.m, spec.n, channels)

    @torch.no_grad()
    def learn(self, signals: WindowSampler) -> None:
        if self.recipe.name == "fast":
            windows, _ = self.scale(signals.draw(4096, self.spec.n, self.spec.seed))
            if isinstance(self.encoder, ConvEncoder):
                self.encoder.start_as_pca(windows, self._mixes)
            self.decoder.start_linear(self.encoder(windows), windows)

    @torch.no_grad()
    def linear_map(self) -> Tensor:
        return self.encoder(torch.eye(self.spec.n).to(next(self.parameters()))).T
