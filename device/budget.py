"""From a budget in bits to a window's length, M and the rate control's constants.

`benchmarks/budget.py` made the table for that on validation records.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib.resources import files
from itertools import pairwise

import numpy as np

from ..core.errors import require
from .layouts import LEVELS, layout_of
from .rate_control import TOP_STEP, N, Rules
from .references import LEAST_KEPT

DEFAULT_BPS, MOST_BPS = 1.0, 8
_LEAST_BITS, _MOST_BITS = 20, 2048  # per window
SHORTEST_WINDOW, LONGEST_WINDOW = 32, 1024
# Bits per window. Under the first, a window's own overhead takes too much of them. Over the second, they would be
# wasted on the N rows that a window can send, while the frequencies above those rows got none.
_USEFUL_BITS = 32, 640
_AIM = 0.992  # leaves room for a recording's last, partial window
_ROUNDING = {"wavelet-codec": 7, "decimate": 7}


@functools.cache
def _table() -> dict[str, dict[str, list[float]]]:
    return json.loads((files("ecgcs.device") / "budget.json").read_text())


def check_bps(bps: float) -> None:
    require(0.1 <= bps <= MOST_BPS, f"--bps is in bits per sample, between 0.1 and {MOST_BPS}, and not {bps:g}.")


def window_length(bps: float, fs: float, trained_fs: float) -> int:
    """How many samples at `fs` last as long as the windows that a decoder was trained on, as far as `bps` allows."""
    shortest, longest = (math.ceil(bits / bps) for bits in _USEFUL_BITS)
    shortest, longest = min(max(shortest, SHORTEST_WINDOW), N), max(min(longest, LONGEST_WINDOW), N)
    return min(max(round(N * fs / trained_fs), shortest), longest)


@dataclass(frozen=True)
class Budget:
    """What a window may spend, and how.

    Attributes:
        bits: Per window.
        rows: What a quiet window sends; for `decimate`, any window.
        slope: Further rows for each large difference in a window.
        step: The first step in mV, for a row of norm 1.
        n: Samples per window.
    """

    kind: str
    bits: float
    rows: float
    slope: float
    step: float
    n: int = N

    @classmethod
    def of(cls, kind: str, bps: float, fs: float = 1.0, sensed_fs: float = 1.0, n: int = N) -> "Budget":
        """`bps` counts the samples of a recording at `fs`, which is sensed at `sensed_fs` in windows of `n`."""
        check_bps(bps)
        bits, table = bps * n * fs / sensed_fs, _table()[kind]
        require(
            _LEAST_BITS <= bits <= 2 * _MOST_BITS,
            f"--bps {bps:g} gives {bits:.0f} bits to a window at {sensed_fs:g} Hz, and a stream takes {_LEAST_BITS} to "
            f"{2 * _MOST_BITS}. Change --bps.",
        )
        rows, slope, step = (
            math.exp(np.interp(math.log(bits), np.log(table["bits"]), np.log(table[name])))
            for name in ("rows", "slope", "step")
        )
        return cls(kind, bits, rows, slope, step * math.sqrt(n / N), n)

    @property
    def m(self) -> int:
        """The most rows that a window sends."""
        if self.kind == "decimate":
            return min(N, max(LEAST_KEPT, 2 * round(self.rows / 2)))
        if self.kind == "wavelet-codec":
            return N
        return min(self.n, next((m for m in LEVELS if m >= 0.8 * self.bits), N))

    def rules(self, gain: float, sensed_fs: float) -> Rules:
        """For an ADC of `gain` counts per mV."""
        between = (math.sqrt(low * high) for low, high in pairwise(layout_of(self.kind, self.m, self.n).levels))
        return Rules(
            budget=round(16 * _AIM * self.bits),
            start=min(max(round(4 * math.log2(self.step * gain)) + 8, 0), TOP_STEP),
            horizon=min(max(round(45 * sensed_fs / self.n), 8), 256),
            cuts=tuple(max(0, math.ceil((rows - self.rows) / self.slope)) for rows in between),
            finest=max(0, round(math.log2(2 * self.n / N))),
            rounding=_ROUNDING.get(self.kind, 8),
        )
