"""ISTA-Net+: nine steps of iterative soft thresholding, unrolled, each with its own learned transform.

Zhang and Ghanem, "ISTA-Net: Interpretable optimization-inspired deep network for image compressive sensing", CVPR 2018.
From the least-squares linear decoder, each phase computes

    r = x − ρ Φᵀ(Φx − y),    x = r + G(H̃(soft(H(D r), θ))),

where D and G are one convolution and H and H̃ two with a ReLU between. The loss adds 0.01 times the mean of (H̃Hd − d)².

Departures: the convolutions are 1-D, and their length was chosen on validation records. Windows are scaled and the
network is trained like the others here. Each step takes the loss's second term from one phase, in turn, which saves
nearly a third of the work. G starts at zero, so training starts from the linear decoder's score.
"""

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.numerics.algebra import Orthonormal
from ..core.precision import full_precision
from ..core.sensing import Spec, sensing_matrix
from ..core.windows import WindowSampler
from .autoencoder import Autoencoder
from .layers import Conv, Projection, regress
from .losses import LossOption
from .recipe import Recipe, RecipeName

PHASES, CHANNELS, SYMMETRY_WEIGHT = 9, 32, 0.01


def _transform(channels: int, kernel: int) -> nn.Sequential:
    first, second = (nn.Conv2d(channels, channels, (1, kernel), padding=(0, kernel // 2), bias=False) for _ in range(2))
    for layer in (first, second):
        nn.init.xavier_normal_(layer.weight)
    return nn.Sequential(first, nn.ReLU(inplace=True), second)


class Phase(nn.Module):
    """The learned part of one step. Features are [W, C, 1, N], channels last."""

    def __init__(self, channels: int, kernel: int) -> None:
        super().__init__()
        self.step, self.threshold = nn.Parameter(torch.tensor([0.5])), nn.Parameter(torch.tensor([0.01]))
        self.lift = nn.Linear(kernel, channels, bias=False)  # D, as a product: oneDNN is slow with one input channel
        self.analysis, self.synthesis = _transform(channels, kernel), _transform(channels, kernel)
        self.lower = Conv(channels, 1, kernel)
        nn.init.zeros_(self.lower.weight)
        del self.lower.bias  # no layer has one
        self.lower.register_buffer("bias", torch.zeros(1), persistent=False)

    def forward(self, r: Tensor, symmetry: bool = False) -> tuple[Tensor, Tensor | None]:
        """r [W, N] -> x [W, N], and if asked the mean of (H̃Hd − d)²."""
        taps = self.lift.in_features
        lifted = self.lift(nn.functional.pad(r, (taps // 2, taps // 2)).unfold(1, taps, 1))[:, None].permute(0, 3, 1, 2)
        sparse = self.analysis(lifted)
        # soft(s, θ) = θ soft(s / θ, 1), and with a fixed threshold torch has one fast kernel for it.
        threshold = (self.threshold.abs() + 1e-6).to(sparse.dtype)
        shrunk = self.synthesis(nn.functional.softshrink(sparse / threshold, 1.0))
        residual = self.lower.to_one_channel([shrunk]) * threshold
        return r + residual, (self.synthesis(sparse) - lifted).float().square().mean() if symmetry else None


class ISTADecoder(nn.Module):
    """[W, M] -> [W, N]. The gradient steps use orthonormal rows that span Φ's, as the paper's Φ has."""

    rows: Tensor
    mixing: Tensor
    start: Tensor
    offset: Tensor

    def __init__(self, matrix: Tensor, kernel: int) -> None:
        super().__init__()
        restated = Orthonormal.of(matrix)
        self.register_buffer("rows", restated.rows.contiguous())
        self.register_buffer("mixing", restated.mixing.to(matrix))
        self.register_buffer("start", (self.mixing @ self.rows).T.contiguous())
        self.register_buffer("offset", torch.zeros(matrix.shape[1]))
        self.phases = nn.ModuleList(Phase(CHANNELS, kernel) for _ in range(PHASES))

    def unroll(self, values: Tensor, checked: int | None = None) -> tuple[Tensor, Tensor]:
        """The windows, and the symmetry loss of the phase `checked`. Under mixed precision only the phases round."""
        with full_precision(values.device):
            x, y = values @ self.start.T + self.offset, values @ self.mixing
        penalty = x.new_zeros(())
        for index, phase in enumerate(self.phases):
            with full_precision(values.device):
                r = x - phase.get_parameter("step") * ((x @ self.rows.T - y) @ self.rows)
            x, symmetry = phase(r, index == checked)
            penalty = penalty if symmetry is None else symmetry
        return x, penalty

    def forward(self, values: Tensor) -> Tensor:
        return self.unroll(values)[0]


class ISTANet(Autoencoder):
    """ISTA-Net+. The `paper` recipe is 200 epochs of Adam.

    Args:
        kernel: The length of every convolution, an odd number. The paper's is 3.
    """

    name = "ista-net"
    source = "Zhang and Ghanem 2018"
    protocol_epochs = 10  # an epoch takes three CPU minutes
    span = (-0.5, 0.5)
    fast_recipe = Recipe("fast", 5, 64, 3e-3)
    paper_recipe = Recipe("paper", 200, 64, 1e-4)
    decoder: ISTADecoder

    def __init__(
        self,
        spec: Spec,
        recipe: RecipeName = "fast",
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        kernel: int = 7,
        loss: LossOption = None,
    ) -> None:
        require(kernel > 0 and kernel % 2, "ista-net's kernel must have a middle. Give an odd number above zero.")
        super().__init__(spec, recipe, epochs, batch_size, learning_rate, loss)

    def networks(self) -> tuple[nn.Module, nn.Module]:
        matrix = sensing_matrix(self.spec)
        return Projection(matrix), ISTADecoder(matrix, self.options["kernel"])

    @torch.no_grad()
    def learn(self, signals: WindowSampler) -> None:
        windows, _ = self.scale(signals.draw(16_000, self.spec.n, self.spec.seed))
        weight, offset = regress(self.encoder(windows), windows)
        self.decoder.start.copy_(weight)
        self.decoder.offset.copy_(offset)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        with full_precision(windows.device):
            values, scaled = self.training_pair(windows)
        estimate, symmetry = self.decoder.unroll(values, self.global_step % PHASES)
        return self.loss(estimate, scaled) + SYMMETRY_WEIGHT * symmetry
