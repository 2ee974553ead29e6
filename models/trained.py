"""What the methods built around one network share: the recipe, the loss and the optimiser."""

from functools import cached_property
from typing import Any, ClassVar

from torch import Tensor

from ..core.errors import require
from ..core.linear import LinearMethod
from ..core.numerics.algebra import principal_axes
from ..core.numerics.gaussian import standardised
from ..core.schedule import warm_up_and_fall
from ..core.sensing import Spec
from ..core.windows import WindowSampler
from .losses import LOSSES, Loss, LossOption, loss_function
from .soap import Soap

SENSOR_PACE = 0.1  # a trained matrix moves at this share of the network's learning rate
# The batch size is not searched: a short trial favours small batches, which slow the full training and gain it little.
RECIPE_SPACE = {"learning_rate": (1e-3, 1e-2), "loss": list(LOSSES)}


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

    @cached_property
    def loss(self) -> Loss:
        """(estimate, target) [W, N] -> one number."""
        return loss_function(self._loss)

    def learn(self, signals: WindowSampler) -> None:
        windows, _, sizes = standardised(signals.draw_varied(20_000, self.spec.n, self.spec.seed))
        self.variances, self.axes = principal_axes(windows)
        self.size = sizes.median()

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
