"""The losses that any network can be trained with: three by name, or a user's function.

A loss takes the estimate and the target, both [W, N] and scaled as the network sees them. It returns a number, or one
for each window.
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from ..core.errors import require, unknown
from ..core.user_code import load_object

Loss = Callable[[Tensor, Tensor], Tensor]
LossOption = Any  # a name, 'FILE.py:FUNCTION', a function, or None for the method's own

# An error of 0.3% of a window's variance (25 dB) is mostly noise, so `relative` stops pressing there.
_FLOOR, _POWER = 0.003, 0.3


def mse(estimate: Tensor, target: Tensor) -> Tensor:
    """The mean squared error, which the hardest windows dominate."""
    return (estimate - target).square().mean(-1)


def rms(estimate: Tensor, target: Tensor) -> Tensor:
    """Each window's root mean squared error."""
    return (mse(estimate, target) + 1e-12).sqrt()


def relative(estimate: Tensor, target: Tensor) -> Tensor:
    """(squared error / variance + 0.003)^0.3, which is close to a mean of SNRs in dB."""
    return (mse(estimate, target) / (target.var(-1) + 1e-12) + _FLOOR) ** _POWER


LOSSES: dict[str, Loss] = {"mse": mse, "rms": rms, "relative": relative}


def loss_function(given: LossOption) -> Loss:
    """The loss that an option names, as a function that returns one number.

    Call it when training starts, and not in a constructor: opening a checkpoint must import no file that it names.
    """
    if isinstance(given, str) and ":" not in given and given not in LOSSES:
        raise unknown("loss", given, [*LOSSES, "or FILE.py:FUNCTION"])
    function = LOSSES.get(given) or load_object(given) if isinstance(given, str) else given
    require(callable(function), f"The loss {given} is no function. Give one that takes (estimate, target).")

    def mean_loss(estimate: Tensor, target: Tensor) -> Tensor:
        loss = function(estimate, target)
        require(
            isinstance(loss, Tensor) and (loss.requires_grad or not estimate.requires_grad),
            "The loss has no gradient. Compute it from `estimate` with torch's operations, and return the tensor.",
        )
        return loss.mean()

    return mean_loss
