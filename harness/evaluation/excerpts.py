"""What a cell keeps for the report's trace viewer while it is scored."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from ...device.link import windows_of
from .targets import Target

_NEIGHBOURS = 2  # windows on either side of a cell's worst
_WORST = {"worst_error": "worst_window", "invented": "invented_window"}  # a measure, and where in a lead it is worst


def around(centre: int, count: int) -> range:
    """A window and its neighbours, among a lead's `count`."""
    return range(max(0, centre - _NEIGHBOURS), min(count, centre + _NEIGHBOURS + 1))


class Excerpts:
    """Keeps all errors of the viewed leads, and the windows around the cell's worst, on whatever lead those lie."""

    def __init__(self) -> None:
        self.errors: dict[int, Tensor] = {}
        self._worst: dict[str, tuple[tuple[float, int], dict[int, Tensor]]] = {}

    def add(self, index: int, target: Target, windows: Tensor, row: Mapping[str, float]) -> None:
        """`windows` [W, N] are the decoder's for target number `index`, and `row` holds that target's measures."""
        if target.viewed:
            errors = windows - windows_of(target.track.samples, windows.shape[1])
            self.errors[index] = errors.clamp_(-6e4, 6e4).half()
        for measure, place in _WORST.items():
            rank = row[measure], -index  # on a tie, the first lead
            if np.isfinite(row[place]) and (measure not in self._worst or rank > self._worst[measure][0]):
                kept = around(int(row[place]), len(windows))
                self._worst[measure] = rank, {window: windows[window].clone() for window in kept}

    def worst(self) -> dict[int, dict[int, Tensor]]:
        """By a target's index and a window's number."""
        kept: dict[int, dict[int, Tensor]] = {}
        for (_, negated), windows in self._worst.values():
            kept.setdefault(-negated, {}).update(windows)
        return kept
