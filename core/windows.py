"""Cutting signals into windows: in order for scoring, at random offsets for training."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .errors import EcgcsError
from .metrics import scorable


def cut(samples: np.ndarray, n: int) -> Tensor:
    """[L] -> [L // n, n] consecutive windows, sharing memory with `samples`."""
    return torch.from_numpy(samples[: len(samples) // n * n]).view(-1, n)


def windows_in(batch: Tensor | Sequence[Tensor]) -> Tensor:
    """A batch is a tensor of windows, or as a `TensorDataset` gives it, a list that starts with one."""
    return batch[0] if isinstance(batch, Sequence) else batch


class WindowSampler:
    """Training signals in mV, from which a method draws windows at any offset. They are not copied.

    Args:
        signals: Arrays [L], which may be mapped from a file.
        weights: How often each is drawn from. By default every sample counts alike.
        release: Called now and then while drawing, to let go of the mapped pages that were read.
        recordings: The signals, by index, that are leads of one recording. By default each stands alone.
    """

    def __init__(
        self,
        signals: Sequence[np.ndarray],
        weights: Sequence[float] | None = None,
        release: Callable[[], None] | None = None,
        recordings: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self._release, self._recordings = release, recordings or [[index] for index in range(len(signals))]
        self._signals, self._weights = list(signals), None if weights is None else np.asarray(weights, float)
        self._lengths = np.array([len(signal) for signal in signals], dtype=np.int64)
        # Offsets count through all signals, with a gap of one sample after each.
        self._firsts = np.r_[0, np.cumsum(self._lengths + 1)]

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def draw(self, count: int, n: int, seed: int | Sequence[int] = 0) -> Tensor:
        """[count, n] windows without gaps or flat lines. The same seed gives the same windows."""
        random = np.random.default_rng(seed)
        room = np.maximum(self._lengths - n + 1, 0)  # how many windows each signal has
        chances = room if self._weights is None else self._weights * (room > 0)
        by_offset = self._weights is None and 4 * room.sum() > len(self)  # most offsets fit, so try any
        found, needed = [], count
        for attempt in range(200 if chances.any() else 0):
            if by_offset:
                offsets = random.integers(len(self) - n, size=max(needed, 1024) if attempt else count)
                which = np.searchsorted(self._firsts, offsets, "right") - 1
                starts = offsets - self._firsts[which]
                which, starts = (values[starts < room[which]] for values in (which, starts))
            else:
                which = random.choice(
                    len(chances), max(needed, 2**18 // n, 1) if attempt else count, p=chances / chances.sum()
                )
                starts = random.integers(room[which])
            windows = torch.from_numpy(self._gather(which, starts, n))
            found.append(windows[scorable(windows)][:needed])
            needed -= len(found[-1])
            if not needed:
                return torch.cat(found)
        raise EcgcsError(f"The training records hold too few stretches of {n} samples without gaps. Add records.")

    @property
    def leads(self) -> int:
        """The largest number of leads that a recording has."""
        return max(map(len, self._recordings))

    def draw_together(self, count: int, n: int, seed: int | Sequence[int] = 0) -> Tensor:
        """[count, L, n]: stretches without gaps, of recordings that have as many leads as the first one drawn.

        A recording's chance is the sum of its leads' chances, times their number: more leads have more to teach.
        """
        random, (firsts, sizes) = np.random.default_rng(seed), self._first_leads
        room = np.maximum(self._lengths[firsts] - n + 1, 0)
        chances = sizes**2 * (room if self._weights is None else self._weights[firsts] * (room > 0))
        found: list[Tensor] = []
        for _ in range(200 * count if chances.any() else 0):
            place = random.choice(len(chances), p=chances / chances.sum())
            starts = np.full(sizes[place], random.integers(room[place]))
            leads = torch.from_numpy(self._gather(np.array(self._recordings[place]), starts, n))
            if leads.isfinite().all() and scorable(leads).any():
                found, chances = [*found, leads], chances * (sizes == len(leads))
            if len(found) == count:
                return torch.stack(found)
        raise EcgcsError(f"The training records hold too few stretches of {n} samples with no gap in any lead.")

    @cached_property
    def _first_leads(self) -> np.ndarray:
        """Each recording's first signal, and its number of them."""
        return np.array([(leads[0], len(leads)) for leads in self._recordings]).T

    def _gather(self, which: np.ndarray, starts: np.ndarray, n: int) -> np.ndarray:
        windows = np.empty((len(which), n), np.float32)
        order = np.lexsort((starts, which))  # a file is read from front to back
        for rows in np.split(order, range(16, len(order), 16)):  # Linux may map 2 MB for each window that is read
            for row, index, start in zip(rows.tolist(), which[rows].tolist(), starts[rows].tolist(), strict=True):
                windows[row] = self._signals[index][start : start + n]
            if self._release:
                self._release()
        return windows

    def longest(self, length: int, n: int) -> int:
        """`length` if such stretches can be drawn, or else the longest multiple of `n` that can."""
        most = min(length, int(self._lengths.max(initial=0)))
        for tried in dict.fromkeys([length, *range(most // n * n, n, -n)]):
            with suppress(EcgcsError):
                self.draw(max(64, 2**22 // tried), tried)
                return tried
        return n

    def draw_varied(self, count: int, n: int, seed: int | Sequence[int] = 0) -> Tensor:
        """As `draw`, but 30% are stretched in time and size by up to a third, and a quarter of those turned over.

        Twenty patients show few of the shapes that a heart can make, and this stands in for more.
        """
        random = np.random.default_rng([1, *np.atleast_1d(seed)])
        windows = self.draw(count, n, seed)
        for places in torch.from_numpy(np.flatnonzero(random.random(count) < 0.3)).split(20_000):
            try:
                long = self.draw(len(places), int(1.35 * n) + 2, int(random.integers(2**32)))
            except EcgcsError:  # signals that short stay as they are
                break
            pace, size = torch.from_numpy(np.exp(random.uniform(-0.3, 0.3, (2, len(places), 1)))).float()
            sign = torch.from_numpy(random.choice([1.0, 1.0, 1.0, -1.0], (len(places), 1))).float()
            at = torch.arange(n) * pace
            windows[places] = long.gather(1, at.long()).lerp(long.gather(1, at.long() + 1), at.frac()) * size * sign
        return windows

    def relative_size(self) -> Tensor:
        """The signals' size beside MIT-BIH's, whose windows span about 1.5 mV. Tuned constants are scaled by it."""
        windows = self.draw(4000, min(256, len(self) // 4, int(self._lengths.max())))
        return (windows.amax(1) - windows.amin(1)).median() / 1.5
