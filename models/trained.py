"""What the methods built around one network share: the linear estimate, the recipe, the loss and the optimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import principal_axes
from ..core.numerics.gaussian import covariance_root, linear_gain, standardised
from ..core.schedule import warm_up_and_fall
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .losses import LOSSES, Loss, LossOption, loss_function
from .precision import exactly
from .soap import Soap

SENSOR_PACE = 0.3  # a trained matrix moves at this share of the network's learning rate
# The batch size is not searched: a short trial favours small batches, which slow the full training and gain it little.
RECIPE_SPACE = {"learning_rate": (1e-3, 1e-2), "loss": list(LOSSES)}


@dataclass(frozen=True)
class DataConsistency:
    """The measurements of some standardised windows. Called on an estimate z [W, N], it gives z + (y − zΦᵀ)G.

    That is the window nearest to z that fits the measurements, up to their noise.

    Attributes:
        values: y [W, M].
        matrix: Φ [M, N].
        gain: G [M, N].
    """

    values: Tensor
    matrix: Tensor
    gain: Tensor

    def __call__(self, estimate: Tensor) -> Tensor:
        with exactly(estimate):
            estimate = estimate.to(self.values)
            return torch.addmm(estimate, self.values - estimate @ self.matrix.T, self.gain)


def decode_standardised(
    values: Tensor, matrix: Tensor, gain: Tensor, refine: Callable[[Tensor, DataConsistency], Tensor]
) -> Tensor:
    """[W, M] -> [W, N] in mV. `refine` gets the linear estimate with mean 0 and SD 1, and measurements to match."""
    with exactly(values):
        # The level is taken out first, since an offset of many times the signal would leak into its shape.
        level = (values @ gain).mean(1, keepdim=True).detach()
        centred = values - level * matrix.sum(1)
        size = standardised(centred @ gain)[2].detach()
        consistent = DataConsistency(centred / size, matrix, gain)
        first = consistent.values @ gain
    return refine(first, consistent) * size + level


class TrainedLinearMethod(LinearMethod):
    """A network behind a matrix. It is trained with SOAP on augmented windows, at a learning rate that falls to zero.

    `variances` [N] and `axes` [N, N] are the principal components of standardised training windows, and `size` is
    their median SD in mV.
    """

    needs_training = True
    search_space: ClassVar[dict[str, Any]] = RECIPE_SPACE
    epochs: int = 10
    batch_size: int = 128
    learning_rate: float = 3e-3
    default_loss: ClassVar[str] = "relative"
    variances: Tensor
    axes: Tensor
    size: Tensor

    def __init__(
        self,
        spec: Spec,
        epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        loss: LossOption = None,
    ) -> None:
        """
        Args:
            epochs: Epochs of 16,000 windows; by default the class's attribute of this name, as for the next two.
            batch_size: Windows per step.
            learning_rate: The peak learning rate.
            loss: mse, rms, relative, or your own as FILE.py:FUNCTION.
        """
        super().__init__(spec)
        for name, value in (("epochs", epochs), ("batch_size", batch_size), ("learning_rate", learning_rate)):
            require(value is None or value > 0, f"The option {name} must be above zero, not {value}. Correct it.")
            setattr(self, name, value or getattr(self, name))
        self._loss = loss or self.default_loss
        self.register_buffer("variances", self.matrix.new_ones(spec.n))
        self.register_buffer("axes", self.matrix.new_ones(spec.n).diag())
        self.register_buffer("size", self.matrix.new_ones(()))

    @classmethod
    def recipe_defaults(cls) -> dict[str, Any]:
        """What the constructor's options are if they are left as None."""
        numbers = {name: getattr(cls, name) for name in ("epochs", "batch_size", "learning_rate")}
        return numbers | {"loss": cls.default_loss}

    @cached_property
    def loss(self) -> Loss:
        """(estimate, target) [W, N] -> one number."""
        return loss_function(self._loss)

    def learn(self, signals: WindowSampler) -> None:
        windows, _, sizes = standardised(signals.draw_varied(20_000, self.spec.n, self.spec.seed))
        self.variances, self.axes = principal_axes(windows)
        self.size = sizes.median()

    def gain(self, matrix: Tensor, noise_std: Tensor | None = None, variances: Tensor | None = None) -> Tensor:
        """G [M, N] of the best linear estimate yG; with `variances`, for windows that have those along the `axes`."""
        with exactly(matrix):
            root = covariance_root(self.variances if variances is None else variances, self.axes).float()
            noise = None if noise_std is None else noise_std / self.size
            return linear_gain(matrix.float(), root, noise).to(matrix)

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor:
        target, level, size = standardised(original)
        return self.loss((estimate - level) / size, target)

    def configure_optimizers(self) -> Any:
        self._used |= {"learning_rate": self.learning_rate} | (
            {"loss": self._loss} if isinstance(self._loss, str) else {}
        )
        groups = [
            {"params": [weight], "lr": self.learning_rate * (SENSOR_PACE if name == "matrix" else 1)}
            for name, weight in self.named_parameters()
        ]
        soap = Soap(groups, self.learning_rate)
        return [soap], [{"scheduler": warm_up_and_fall(soap, self), "interval": "step"}]

    def decoder_size(self) -> int:
        return sum(weight.numel() for name, weight in self.named_parameters() if name != "matrix")
