"""Artefacts that dwarf the ECG, such as an electrode that comes off, kept apart from the rest of their strip.

The network's patches overlap the windows' borders, and it never met a step of a hundred times the ECG's size. Left in
the strip, such a step rings through the windows beside it. So an oversized window is decoded apart, and a jump in the
level is taken out before the strip is decoded, and put back afterwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import torch
from torch import Tensor

from .first_estimate import RESOLUTION
from .links import Arrived

_USUAL = 0.75  # the quantile of the windows' sizes that stands for the ECG's. Half a strip may be a flat line
# Times that size, from which an edge or a jump is kept apart, and from which any other window is. A lower burst loses
# more by being decoded without its neighbours than those gain. Both were chosen on validation records.
_EDGE, _BURST = 10.0, 40.0


@dataclass(frozen=True)
class Artefacts:
    """Of B strips of T windows. All are [B, T].

    Attributes:
        edges: The oversized windows across which the level changes by more than their own size. They hold no beat to
            speak of, and the network would paint one, so they get the linear estimate.
        bursts: The other oversized windows, such as a lone beat in a flat line. The network decodes each run of them.
        jumps: The sum of the level's jumps up to each window, in mV.
    """

    edges: Tensor
    bursts: Tensor
    jumps: Tensor

    @classmethod
    def of(cls, arrived: Sequence[Arrived], strips: int, windows: int) -> Self:
        levels, sizes = arrived[0].y.new_full((2, strips * windows), torch.nan)
        for part in arrived:
            energy = part.shapes.square().sum(1) + part.link.system.variance.sum()
            levels[part.places], sizes[part.places] = part.y @ part.link.level, (energy / part.link.energy).sqrt()
        levels = levels.view(strips, windows)
        sizes = sizes.view(strips, windows).maximum(RESOLUTION * levels.abs())
        padded = torch.cat([levels[:, :1], levels, levels[:, -1:]], 1)
        moving = (padded[:, 2:] - padded[:, :-2]).abs() > sizes
        usual = sizes.masked_fill(moving, torch.nan).nanquantile(_USUAL, 1, keepdim=True, interpolation="higher")
        oversized = sizes > torch.where(moving, _EDGE, _BURST) * usual
        # A jump is measured from the latest ordinary window, across any that are oversized or lost.
        levels = levels.masked_fill(oversized, torch.nan)
        latest = (torch.arange(windows, device=levels.device) * levels.isfinite()).cummax(1).values
        steps = levels.gather(1, latest).diff(dim=1, prepend=levels[:, :1])
        jumps = steps.where(steps.abs() > _EDGE * usual, 0).cpu().cumsum(1)  # CUDA has no deterministic one
        return cls(oversized & moving, oversized & ~moving, jumps.to(steps.device))


def runs_of(marks: Tensor) -> Iterator[tuple[slice, slice]]:
    """The strip and the windows of each run of marks in `marks` [B, T]."""
    for strip, row in enumerate(marks.tolist()):
        for marked, run in groupby(range(len(row)), row.__getitem__):
            if marked:
                windows = list(run)
                yield slice(strip, strip + 1), slice(windows[0], windows[-1] + 1)
