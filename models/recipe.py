"""How a network is trained. Every network has one `Recipe`, which gives it its options, loss and optimiser."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import torch
from torch.optim.optimizer import ParamsT

from ..core.errors import require
from ..core.method import Method
from ..core.schedule import warm_up_and_fall
from .losses import LOSSES, Loss, LossOption, loss_function
from .soap import Soap

RecipeName = Literal["fast", "paper"]
# The batch size is not searched: a short trial favours small batches, which slow the full training and gain it little.
RECIPE_SPACE = {"learning_rate": (1e-3, 1e-2), "loss": list(LOSSES)}


@dataclass(frozen=True)
class Recipe:
    """An epoch is 16,000 windows, as in Hua's paper. A `loss` of None stands for the network's own.

    `fast` is SOAP on fresh, varied windows, with a learning rate that warms up and then falls to zero.
    `paper` is Adam on one fixed set of windows, with its learning rate quartered at the epochs `milestones`.
    """

    name: RecipeName
    epochs: int
    batch_size: int
    learning_rate: float
    milestones: tuple[int, ...] = ()
    momentum: float = 0.95  # SOAP's
    refresh: int = 40  # steps between SOAP's eigenbases
    power: float = 0.5  # of a window's squared error in an autoencoder's own loss; lower is nearer to the mean SNR
    loss: LossOption = None

    def changed(
        self, epochs: int | None, batch_size: int | None, learning_rate: float | None, loss: LossOption = None
    ) -> "Recipe":
        """With a method's options in place of its own values, except for the options that are None."""
        numbers = {"epochs": epochs, "batch_size": batch_size, "learning_rate": learning_rate}
        given: dict[str, Any] = {name: value for name, value in numbers.items() if value is not None}
        for name, value in given.items():
            require(value > 0, f"The option {name} must be above zero, not {value}. Correct it.")
        return replace(self, **given, loss=loss or self.loss)

    def apply_to(self, method: Any) -> None:
        """Set the attributes by which Lightning and the datamodule follow the recipe."""
        method.recipe, method.fresh_windows = self, method.fresh_windows and self.name == "fast"
        method.epochs, method.batch_size, method.learning_rate = self.epochs, self.batch_size, self.learning_rate

    @cached_property
    def chosen_loss(self) -> Loss | None:
        return None if self.loss is None else loss_function(self.loss)

    def optimizers(self, method: Method, parameters: ParamsT) -> Any:
        """What `configure_optimizers` returns. The peak is the method's `learning_rate`, which `lr_find` may set."""
        rate: Any = method.learning_rate
        method.settled_options |= {"learning_rate": rate} | ({"loss": self.loss} if isinstance(self.loss, str) else {})
        if self.name == "paper":
            adam = torch.optim.Adam(parameters, rate)
            return [adam], [torch.optim.lr_scheduler.MultiStepLR(adam, self.milestones, 0.25)]
        soap = Soap(parameters, rate, (self.momentum, 0.99), self.refresh)
        return [soap], [{"scheduler": warm_up_and_fall(soap, method), "interval": "step"}]
