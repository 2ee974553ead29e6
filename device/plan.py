"""What both ends of a stream work from, in Python and as the C structure."""

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .entropy import Layout
from .rate_control import N, Rules, step_size


class _CPlan(ctypes.Structure):
    _fields_ = (("numbers", ctypes.c_uint32 * 13), ("tables", ctypes.c_void_p * 5))


@dataclass(frozen=True, eq=False)
class Plan:
    """All that shapes the packets. A receiver needs no `rules`.

    Attributes:
        scales: What is added to a step's index for the chained rows and for the others, to allow for their norms.
        leads: How many leads share the stream.
        seed: The header's checksum, from which every packet's goes on.
        owed: Bytes of the header that each lead pays for.
        n: Samples per window.
    """

    layout: Layout
    scales: tuple[int, int]
    rules: Rules
    leads: int = 1
    seed: int = 0
    owed: int = 0
    n: int = N

    @property
    def m(self) -> int:
        return self.layout.levels[-1]

    @cached_property
    def fields(self) -> tuple[list[int], dict[str, np.ndarray]]:
        """The numbers and tables of `ecgcs_plan`, in its order."""
        layout, rules = self.layout, self.rules
        numbers = [self.n, self.m, layout.chained, rules.rounding, rules.finest, *self.scales]
        numbers += [rules.budget, rules.start, rules.horizon]
        tables = {"levels": layout.levels, "cuts": (*rules.cuts, 0), "bands": layout.bands, "near": layout.near}
        return [*numbers, self.owed << 7, self.leads, self.seed], {
            name: np.array(table, np.uint16).ravel()
            for name, table in (tables | {"probabilities": layout.probabilities}).items()
        }

    @cached_property
    def for_kernel(self) -> object:
        numbers, tables = self.fields
        return ctypes.pointer(_CPlan(tuple(numbers), tuple(table.ctypes.data for table in tables.values())))

    def steps(self, index: int) -> list[int]:
        """Each row's step."""
        first, other = (step_size(index + scale) for scale in self.scales)
        return [first] * self.layout.chained + [other] * (self.m - self.layout.chained)
