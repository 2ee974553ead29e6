"""TCSSO: a network predicts which wavelet coefficients matter, and least squares finds their values.

Mangia, Prono, Marchioni, Pareschi, Rovatti and Setti, "Deep neural oracles for short-window optimized compressed
sensing of biosignals", IEEE Transactions on Biomedical Circuits and Systems 14 (2020). The oracle is dense layers
M → 2N → 2N → N → N, trained by cross-entropy together with the sensing matrix. With S the coefficients whose
probability passes a threshold, and A = ΦΨ, the result is Ψ_S A_S⁺ y. Only the paper's abstract could be read, so its
basis, its rule for the true support and its training schedule are not confirmed.

Departures: the trained matrix is real, where the paper's sensor adds and subtracts; signs alone lost 6 dB in a short
try. A recorded ECG is not sparse, so the true support is its largest coefficients, a set share of M. A small ridge
steadies the pseudo-inverse. The threshold is the one that does best on the latest training batches. Windows are scaled
like the other networks', and the oracle sees the measurements whitened.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ..core.errors import require
from ..core.numerics.algebra import principal_axes
from ..core.numerics.bases import basis_matrix
from ..core.precision import full_precision
from ..core.sensing import FIXED_KINDS, Spec, sensing_matrix
from ..core.windows import WindowSampler
from .autoencoder import Autoencoder
from .layers import Projection
from .losses import LossOption
from .recipe import Recipe, RecipeName

THRESHOLDS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
RIDGE = 3e-4  # beside the mean squared length of Φ's rows


def on_support(dictionary: Tensor, values: Tensor, support: Tensor) -> Tensor:
    """A [M, N], y [W, M] and S [W, N] booleans -> coefficients [W, N]: A_Sᵀ(A_S A_Sᵀ + λI)⁻¹y, for any size of S."""
    chosen = dictionary * support[:, None]
    gram = chosen @ dictionary.T
    gram.diagonal(dim1=1, dim2=2).add_(RIDGE * dictionary.square().sum(1).mean())
    return (torch.linalg.solve(gram, values)[:, None] @ chosen)[:, 0]


class TrainedProjection(Projection):
    def __init__(self, m: int, n: int) -> None:
        nn.Module.__init__(self)
        self.matrix = nn.Parameter(torch.randn(m, n) / n**0.5)


class Oracle(nn.Module):
    """[W, M] -> [W, N] logits that a coefficient is in the support."""

    mean: Tensor
    whitening: Tensor

    def __init__(self, m: int, n: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(m))
        self.register_buffer("whitening", torch.eye(m))
        sizes = ((m, 2 * n), (2 * n, 2 * n), (2 * n, n))
        self.hidden = nn.Sequential(*(layer for size in sizes for layer in (nn.Linear(*size), nn.ReLU())))
        self.last = nn.Linear(n, n)

    def forward(self, values: Tensor) -> Tensor:
        return self.last(self.hidden((values - self.mean) @ self.whitening))

    @torch.no_grad()
    def start(self, values: Tensor, support: Tensor) -> None:
        """Whiten the input, and begin by predicting how often each coefficient is in the support."""
        self.mean.copy_(values.mean(0))
        variances, axes = principal_axes(values - self.mean)
        self.whitening.copy_(axes.T / (variances + 1e-3 * variances[0]).sqrt())
        self.last.bias.copy_(support.mean(0).logit(1e-3))


class TCSSO(Autoencoder):
    """Trained compressed sensing with a support oracle. Its own loss is the cross-entropy, and `paper` is Hua's recipe.

    Args:
        basis: dct, or an orthogonal wavelet such as sym6.
        sparsity: The size of the true support, as a share of M.
    """

    name = "tcsso"
    source = "Mangia et al. 2020"
    departure = "built from the paper's abstract"
    sensing_kinds = ("learned", *FIXED_KINDS)
    protocol_epochs = 50
    span = (-0.5, 0.5)
    fast_recipe = Recipe("fast", 5, 128, 3e-3)
    # Its loss is the paper's cross-entropy, whose label is tuned in the loss's place.
    search_space: ClassVar[dict[str, Any]] = {
        "learning_rate": (1e-3, 2e-2),
        "sparsity": (0.3, 0.9),
    }
    encoder: Projection
    decoder: Oracle
    atoms: Tensor
    errors: Tensor

    def __init__(
        self,
        spec: Spec,
        recipe: RecipeName = "fast",
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        basis: str = "sym6",
        sparsity: float = 0.5,
        loss: LossOption = None,
    ) -> None:
        super().__init__(spec, recipe, epochs, batch_size, learning_rate, loss)
        require(0 < sparsity <= 1, "tcsso's sparsity is a share of M. Give a number in (0, 1].")
        self.kept = max(1, round(sparsity * spec.m))
        self.register_buffer("atoms", basis_matrix(basis, spec.n).float(), persistent=False)
        self.register_buffer("errors", torch.zeros(len(THRESHOLDS)))  # a running mean of each one's log error

    def networks(self) -> tuple[nn.Module, nn.Module]:
        m, n = self.spec.m, self.spec.n
        sensor = TrainedProjection(m, n) if self.spec.sensing == "learned" else Projection(sensing_matrix(self.spec))
        return sensor, Oracle(m, n)

    def support(self, scaled: Tensor) -> Tensor:
        """[W, N] -> [W, N], one at the largest coefficients and zero elsewhere."""
        return torch.zeros_like(scaled).scatter_(1, (scaled @ self.atoms).abs().topk(self.kept).indices, 1.0)

    def estimate(self, values: Tensor, support: Tensor) -> Tensor:
        """Scaled windows [W, N]. Solved in float32, whatever the network's precision."""
        with full_precision(values.device):
            atoms = self.atoms.float()
            return (on_support(self.encoder.matrix.float() @ atoms, values.float(), support) @ atoms.T).to(self.atoms)

    def receive(self, values: Tensor) -> Tensor:
        threshold = self.errors.new_tensor(THRESHOLDS).gather(0, self.errors.argmin(0, keepdim=True))
        return self.estimate(values, self.decoder(values).sigmoid() > threshold)

    @torch.no_grad()
    def learn(self, signals: WindowSampler) -> None:
        scaled, _ = self.scale(signals.draw(8192, self.spec.n, self.spec.seed))
        values = self.encoder(scaled)
        self.decoder.start(values, self.support(scaled))
        self.errors.copy_(self._log_errors(scaled[:128], values[:128], self.decoder(values[:128])))

    def _log_errors(self, scaled: Tensor, values: Tensor, logits: Tensor) -> Tensor:
        estimates = torch.stack([self.estimate(values, logits.sigmoid() > threshold) for threshold in THRESHOLDS])
        return ((estimates - scaled).square().mean(2) + 1e-12).log().mean(1)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Tensor:
        values, scaled = self.training_pair(windows)
        logits = self.decoder(values)
        if self.global_step % 20 == 0:
            with torch.no_grad():
                self.errors.lerp_(self._log_errors(scaled, values, logits).to(self.errors), 0.5)
        if self.recipe.chosen_loss:  # least squares on a support that is weighted by its probabilities has a gradient
            return self.loss(self.estimate(values, logits.float().sigmoid()), scaled)
        return nn.functional.binary_cross_entropy_with_logits(logits, self.support(scaled))

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor | None:
        if self.recipe.chosen_loss:
            return super().validation_loss(estimate, original)
        scaled, _ = self.scale(original)
        return nn.functional.binary_cross_entropy_with_logits(self.decoder(self.encoder(scaled)), self.support(scaled))
