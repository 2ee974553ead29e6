"""Artefacts that dwarf the ECG, such as an electrode that comes off, kept apart from the rest of their strip.

The network's patches overlap the windows' borders, and it never met a step of a hundred times the ECG's size. Left in
the strip, such a step rings through the windows beside it. So an oversized window is decoded apart, and a jump in the
level is taken out before the strip is decoded, and put back afterwards.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import torch
from torch import Tensor

from .first_estimate import RESOLUTION
from .links import Arrived

_USUAL = 0.75  # the quantile of the windows' sizes that stands for the ECG's. Half a strip may be a flat line
_OVERSIZE = 10.0  # times that size. A ventricular beat stays well below it


def find_artefacts(arrived: Sequence[Arrived], strips: int, windows: int) -> tuple[Tensor, Tensor]:
    """Which windows are oversized [B, T], and for each window the sum of the level's jumps up to it [B, T] in mV."""
    levels, sizes = arrived[0].y.new_full((2, strips * windows), torch.nan)
    for part in arrived:
        levels[part.places] = part.y @ part.link.level
        sizes[part.places] = ((part.shapes.square().sum(1) + part.link.system.variance.sum()) / part.link.energy).sqrt()
    levels, sizes = levels.view(strips, windows), sizes.view(strips, windows)
    usual = sizes.maximum(RESOLUTION * levels.abs()).nanquantile(_USUAL, 1, keepdim=True, interpolation="higher")
    oversized = sizes > _OVERSIZE * usual
    # A jump is measured from the latest ordinary window, across any that are oversized or lost.
    levels = levels.masked_fill(oversized, torch.nan)
    latest = (torch.arange(windows, device=levels.device) * levels.isfinite()).cummax(1).values
    steps = levels.gather(1, latest).diff(dim=1, prepend=levels[:, :1])
    return oversized, steps.where(steps.abs() > _OVERSIZE * usual, 0).cumsum(1)


def runs_of(marks: Tensor) -> Iterator[tuple[slice, slice]]:
    """The strip and the windows of each run of marks in `marks` [B, T]."""
    for strip, row in enumerate(marks.tolist()):
        for marked, run in groupby(range(len(row)), row.__getitem__):
            if marked:
                windows = list(run)
                yield slice(strip, strip + 1), slice(windows[0], windows[-1] + 1)
