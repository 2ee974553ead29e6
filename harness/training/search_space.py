"""What `tune` may try: for each option a list of values, or a range (lowest, highest)."""

from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from ...core.errors import require
from ..registry import Entry

_LOG_SCALE = 5  # a range that spans this factor is searched on a logarithmic scale


class SearchSpace:
    """A method's space, as Optuna's distributions. Optuna sees a list's places, so its values may be of any type."""

    def __init__(self, entry: Entry, space: Mapping[str, Any]) -> None:
        for name, values in space.items():
            is_range = isinstance(values, tuple) and len(values) == 2
            is_range = is_range and all(type(end) in (int, float) for end in values) and values[0] < values[1]
            require(
                is_range or (isinstance(values, list) and values),
                f"The search space of {name} is {values!r}. Give a list of values, or a range (lowest, highest).",
            )
            for value in values:
                entry.checked({name: value})
        self.space = dict(space)
        self.distributions = {name: _distribution(values) for name, values in space.items()}

    def options(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The options at one of Optuna's points. Three digits are all that a search can tell."""

        def value(values: Any, drawn: Any) -> Any:
            if isinstance(values, list):
                return values[drawn]
            return drawn if isinstance(drawn, int) else min(max(float(f"{drawn:.3g}"), values[0]), values[1])

        return {name: value(self.space[name], drawn) for name, drawn in point.items()}

    def point(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Optuna's point for those of `options` that lie in the space."""
        point: dict[str, Any] = {}
        for name, values in self.space.items():
            value = options.get(name)
            if isinstance(values, list) and value in values:
                point[name] = values.index(value)
            elif isinstance(values, tuple) and isinstance(value, int | float) and values[0] <= value <= values[1]:
                point[name] = round(value) if isinstance(self.distributions[name], IntDistribution) else value
        return point


def _distribution(values: Any) -> BaseDistribution:
    if isinstance(values, list):
        return CategoricalDistribution(range(len(values)))
    low, high = values
    kind = IntDistribution if isinstance(low, int) and isinstance(high, int) else FloatDistribution
    return kind(low, high, log=0 < _LOG_SCALE * low <= high)
