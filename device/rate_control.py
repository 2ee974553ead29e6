"""Rate control: how many rows a window sends, and with which step. Neither rule looks ahead or at an error.

`stream_coder.h` has the same in C. The stream states what they chose, so a receiver needs neither.
"""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

N = 256  # samples of a window as a decoder sees it, and the most rows that a window sends
MISSING = -32768
TOP_STEP = 71
UNIT_SCALE = 8  # `step_size(index + UNIT_SCALE)` is the step in ADC counts for a row of norm 1
MEMORY = 1024  # windows over which the budget is kept


def step_size(index: int) -> int:
    """2^(index / 4 − 4), and at least 1."""
    return 1 if index < 16 else (256, 304, 362, 431)[index % 4] << index // 4 >> 12


def held(samples: np.ndarray, n: int = N) -> np.ndarray:
    """[L] -> [windows, n]. The last sample that was taken stands in for a missing one, and fills the last window."""
    if (missing := samples == MISSING).any():
        samples = np.insert(samples, 0, 0)[np.maximum.accumulate(np.arange(1, len(samples) + 1) * ~missing)]
    return np.pad(samples, (0, -len(samples) % n), mode="edge").reshape(-1, n)


@dataclass(frozen=True)
class Rules:
    """The constants of one stream's rate control.

    Attributes:
        budget: Bits per window, in 16ths.
        start: The index of the first step.
        horizon: The number of windows by which the budget is to be met.
        cuts: A window rises one level for each of these that its count of large differences reaches.
        finest: Those differences are between sums of 2^finest samples, and of twice and four times as many.
        rounding: What is added to a value's size before it is divided by the step, in 16ths of the step.
    """

    budget: int = 0
    start: int = 0
    horizon: int = 1
    cuts: tuple[int, ...] = ()
    finest: int = 1
    rounding: int = 8


class RateControl:
    """Keeps one lead to its budget. It pays `owed`, its share of the header in bytes, over its first 32 windows."""

    def __init__(self, rules: Rules, owed: int) -> None:
        self.rules, self.step, self._centre = rules, rules.start, rules.start << 12
        self._owed, self._debt, self._count = owed, 0, 0

    def level(self, window: np.ndarray) -> int:
        """Higher as more differences between neighbouring sums of samples (Haar details) exceed half a step."""
        busy = 0
        for scale in range(self.rules.finest + 3):
            left, right = window[:-1:2], window[1::2]
            if scale >= self.rules.finest:
                busy += int((np.abs(left - right) > step_size(self.step + UNIT_SCALE - 2 + 2 * scale)).sum())
            window = left + right
        return bisect_right(self.rules.cuts, busy)

    def pay(self, size: int, flat: bool) -> None:
        """Count a window's bytes. The next step is the mean of those so far, moved by the share that is owed.

        A flat line earns no credit, or the step would have shrunk to nothing by the time that the lead is on again.
        """
        over = (size << 7) + (self._owed << 2) * (not flat and self._count < 32) - self.rules.budget
        self._count = min(self._count + (not flat), MEMORY)
        granted = self.rules.budget * max(self._count, self.rules.horizon)
        if not flat or over > 0:
            self._debt = min(max(self._debt + over, -(granted >> 3)), 0x3000000)
        if flat:
            return
        share = min((abs(self._debt) << 4) // ((granted >> 6) + 1), 255)
        push = share * (100 + (share * share >> 3))
        wanted = self._centre + min(push, 10 << 12) * (-1 if self._debt < 0 else 1)
        wanted = min(max(wanted, 0), TOP_STEP << 12)
        move = abs(wanted - self._centre) // (self._count // 2 + 4)
        self._centre += -move if wanted < self._centre else move
        if abs(wanted - (self.step << 12)) >= 4096:
            self.step = (wanted + 2048) >> 12
