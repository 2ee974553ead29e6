"""The base class of the networks that refine the best linear estimate, and their step of data consistency."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..core.linear import LinearMethod
from ..core.numerics.gaussian import covariance_root, linear_gain, standardised
from ..core.precision import full_precision
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .lmmse import window_statistics
from .losses import Loss, LossOption
from .recipe import RECIPE_SPACE, Recipe

SENSOR_PACE = 0.3  # a trained matrix moves at this share of the network's learning rate


@dataclass(frozen=True, eq=False)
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
        with full_precision(estimate.device):
            estimate = estimate.to(self.values)
            return torch.addmm(estimate, self.values - estimate @ self.matrix.T, self.gain)


def decode_standardised(
    values: Tensor, matrix: Tensor, gain: Tensor, refine: Callable[[Tensor, DataConsistency], Tensor]
) -> Tensor:
    """[W, M] -> [W, N] in mV. `refine` gets the linear estimate with mean 0 and SD 1, and measurements to match."""
    with full_precision(values.device):
        # The level is taken out first, since an offset of many times the signal would leak into its shape.
        level = (values @ gain).mean(1, keepdim=True).detach()
        centred = values - level * matrix.sum(1)
        size = standardised(centred @ gain)[2].detach()
        consistent = DataConsistency(centred / size, matrix, gain)
        first = consistent.values @ gain
    return refine(first, consistent) * size + level


class RefiningMethod(LinearMethod):
    """A network behind a matrix. Its recipe is `fast`, with the epochs, batch size, rate and loss that the class sets.

    `variances` [N] and `axes` [N, N] are the principal components of standardised training windows, and `size` is
    their median SD in mV.
    """

    needs_training = True
    search_space: ClassVar[dict[str, Any]] = RECIPE_SPACE
    epochs = 10
    batch_size = 128
    learning_rate: float = 3e-3
    default_loss: ClassVar[str] = "relative"
    recipe: Recipe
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
        own = Recipe("fast", self.epochs, self.batch_size, self.learning_rate, loss=self.default_loss)
        own.changed(epochs, batch_size, learning_rate, loss).apply_to(self)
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
        assert self.recipe.chosen_loss
        return self.recipe.chosen_loss

    def learn(self, signals: WindowSampler) -> None:
        self.variances, self.axes, self.size = window_statistics(signals, self.spec)

    def gain(self, matrix: Tensor, noise_std: Tensor | None = None, variances: Tensor | None = None) -> Tensor:
        """G [M, N] of the best linear estimate yG; with `variances`, for windows that have those along the `axes`."""
        with full_precision(matrix.device):
            root = covariance_root(self.variances if variances is None else variances, self.axes).float()
            noise = None if noise_std is None else noise_std / self.size
            return linear_gain(matrix.float(), root, noise).to(matrix)

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor:
        target, level, size = standardised(original)
        return self.loss((estimate - level) / size, target)

    def configure_optimizers(self) -> Any:
        groups = [
            {"params": [weight], "lr": self.learning_rate * (SENSOR_PACE if name == "matrix" else 1)}
            for name, weight in self.named_parameters()
        ]
        return self.recipe.optimizers(self, groups)
