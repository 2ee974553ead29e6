"""Layers that the networks share, and their data-driven initial weights."""

import functools

import torch
from torch import Tensor, nn

from ..core.numerics.algebra import principal_axes

SLOPE = 0.2  # of every LeakyReLU; Hua's paper leaves it open


class Conv(nn.Conv2d):
    """A length-keeping 1-D convolution on [W, C, 1, N]. In this layout oneDNN can run channels-last."""

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__(inputs, outputs, (1, kernel), padding=(0, kernel // 2))

    def to_one_channel(self, parts: list[Tensor]) -> Tensor:
        """The convolution of the joined `parts` [W, C, 1, N] to one channel, as [W, N].

        oneDNN vectorises over output channels, and so is slow with one. A channel per tap and a sum of shifts is not.
        """
        assert self.bias is not None
        kernels = self.weight[0, :, 0].T[..., None, None].split([part.shape[1] for part in parts], 1)
        products = functools.reduce(torch.add, map(nn.functional.conv2d, parts, kernels))[:, :, 0]
        taps = self.kernel_size[1]
        padded = nn.functional.pad(products, (taps // 2, taps // 2 + 1)).flatten(1)
        # Read back with rows one sample longer, tap t lies shifted by t.
        n = parts[0].shape[-1]
        return nn.functional.pad(padded, (0, taps)).unflatten(1, (taps, n + taps + 1))[..., :n].sum(1) + self.bias

    @torch.no_grad()
    def pass_through(self, gains: dict[tuple[int, int], float], rest: float = 0.0) -> None:
        """Make each (output, input) of `gains` a plain copy, and scale those outputs' other weights by `rest`."""
        assert self.bias is not None
        outputs = sorted({output for output, _ in gains})
        self.weight[outputs] *= rest
        self.bias[outputs] = 0
        for (output, source), gain in gains.items():
            self.weight[output, source, 0, self.kernel_size[1] // 2] += gain


class OneStepLSTM(nn.Module):
    """An LSTM that sees a whole window as one time step, then tanh and a dense layer: [W, N] -> [W, N].

    From a zero state the recurrent and forget weights have no effect, so they are left out:
    h = σ(Wₒx) tanh(σ(Wᵢx) tanh(W_c x)). There is no time axis that a batch could be mistaken for.
    """

    def __init__(self, n: int, units: int = 250) -> None:
        super().__init__()
        self.input_gate, self.cell, self.output_gate = (nn.Linear(n, units) for _ in range(3))
        self.dense = nn.Linear(units, n)

    def hidden(self, x: Tensor) -> Tensor:
        state = self.input_gate(x).sigmoid() * self.cell(x).tanh()
        return (self.output_gate(x).sigmoid() * state.tanh()).tanh()

    def forward(self, x: Tensor) -> Tensor:
        return self.dense(self.hidden(x))

    @torch.no_grad()
    def start_linear(self, features: Tensor, values: Tensor, targets: Tensor) -> None:
        """Start as the best linear map from `values` [count, M] to `targets`, by way of `features` [count, N].

        One unit for each principal component of that map's output carries it through the straight part of tanh,
        behind open gates. The other units keep their random weights, and start with no say in the output.
        """
        rank = min(values.shape[1], self.cell.out_features)
        centred = values - values.mean(0)
        linear = centred @ regress(centred, targets)[0].T
        variances, axes = principal_axes(linear)
        # The more measurements, the more exact the path must be, so the less of tanh's range it may use.
        size = min(0.3, 8 / rank)
        components = linear @ axes[:rank].T * (size / (variances[:rank] + 1e-2 * variances[0]).sqrt())
        self.cell.weight[:rank] = regress(features, components)[0]
        for gate, bias in ((self.cell, 0.0), (self.input_gate, 1.0), (self.output_gate, 1.0)):
            if gate is not self.cell:
                gate.weight[:rank] = 0
            gate.bias.copy_(-gate.weight @ features.mean(0))
            gate.bias[:rank] += bias
        weight, offset = regress(self.hidden(features)[:, :rank], targets, ridge=1e-4)
        self.dense.weight.zero_()[:, :rank] = weight
        self.dense.bias.copy_(offset)


def regress(inputs: Tensor, targets: Tensor, ridge: float = 1e-6) -> tuple[Tensor, Tensor]:
    """The weight [out, in] and bias [out] of the ridge regression of `targets` [count, out] on `inputs` [count, in]."""
    centred = (inputs - inputs.mean(0)).double()
    gram = centred.T @ centred
    gram.diagonal().add_(ridge * gram.diagonal().mean() + 1e-12)
    weight = torch.linalg.solve(gram, centred.T @ targets.double()).T.to(inputs)
    return weight, targets.mean(0) - weight @ inputs.mean(0)


class Projection(nn.Module):
    """A fixed sensing matrix as a layer: [W, N] -> [W, M]."""

    matrix: Tensor

    def __init__(self, matrix: Tensor) -> None:
        super().__init__()
        self.register_buffer("matrix", matrix)

    def forward(self, windows: Tensor) -> Tensor:
        return windows @ self.matrix.T
