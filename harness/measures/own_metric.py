"""A user's own metric: a function from originals and estimates [W, N] in mV to one number for each window."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ...core.errors import EcgcsError, require
from ...core.outputs import fixed_windows
from ...core.user_code import absolute, describe_error, load_object
from ...core.user_files import watching

MetricReference = str | Callable[[Tensor, Tensor], Any]
_FORM = "Write it as a function (original, estimate) that maps two tensors [W, N] to [W], a number for each window."


@dataclass(frozen=True)
class OwnMetric:
    """`reference` is the function, or FILE.py:FUNCTION, which each worker then imports for itself."""

    name: str
    reference: MetricReference

    def loaded(self) -> Callable[[Tensor, Tensor], Tensor]:
        """The function, wrapped so that it gets copies, and that a wrong result gets a clear message."""
        function = load_object(self.reference) if isinstance(self.reference, str) else self.reference
        require(callable(function), f"The metric {self.name} is no function. {_FORM}")

        def checked(original: Tensor, estimate: Tensor) -> Tensor:
            try:
                with watching(self.reference):
                    result = function(original.clone(), estimate.clone())
            except Exception as error:  # the user's code can raise anything
                raise EcgcsError(f"The metric {self.name} failed. Mend this error: {describe_error(error)}") from error
            try:
                values = torch.as_tensor(result).detach().to("cpu", torch.float64, copy=True)
            except (TypeError, ValueError, RuntimeError):
                raise EcgcsError(f"The metric {self.name} returned a {type(result).__name__}. {_FORM}") from None
            shapes = f"the shape {list(values.shape)} for windows {list(original.shape)}"
            require(values.shape == original.shape[:1], f"The metric {self.name} returned {shapes}. {_FORM}")
            return values

        return checked

    def outputs(self, n: int) -> Tensor:
        """What it makes of fixed windows, by which an edit to it is noticed."""
        windows = fixed_windows(4, n)
        return self.loaded()(windows, 0.9 * windows.roll(1, 1)).float().nan_to_num(0, 0, 0)[:, None]


def own_metrics(references: Sequence[MetricReference], taken: Collection[str]) -> tuple[OwnMetric, ...]:
    """Each is named after its function. `taken` are the names of the columns that the tables have anyway."""
    metrics: dict[str, OwnMetric] = {}
    for given in references:
        if isinstance(given, str):
            require(":" in given, f"--metric adds your own metric, as FILE.py:FUNCTION, and '{given}' is not that.")
            metric = OwnMetric(given.rpartition(":")[2], absolute(given))
        else:
            metric = OwnMetric(getattr(getattr(given, "func", given), "__name__", type(given).__name__), given)
        metric.loaded()
        name = metric.name
        require(name.isidentifier(), f"The metric {name} has no name for its column. Define it with `def`.")
        require(name not in taken, f"The tables already have a column '{name}'. Give your metric another name.")
        require(metrics.setdefault(name, metric) == metric, f"Two metrics are called {name}. Rename one of them.")
    return tuple(metrics.values())
