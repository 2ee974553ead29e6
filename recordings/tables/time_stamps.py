"""The sampling period and the dropouts that a column of time stamps or sample numbers shows.

Stamps are rounded, jitter, or give the time at which a packet arrived. All of those stay near a straight line through
the whole column. Only a dropout moves them off it for good.
"""

from dataclasses import dataclass

import numpy as np

_NEAR = 32  # the stamps on each side of a long step that say whether it lasts
_SAMPLE = 100_000  # stamps, which show a column's line and scatter as well as all do


@dataclass(frozen=True)
class Fit:
    """A straight line through the stamps.

    Attributes:
        period: Per sample, in the stamps' unit.
        uncertainty: The share by which rounding or jitter may have moved the period.
        rows, missing: The rows that follow a dropout, and the samples lost before each.
    """

    period: float
    uncertainty: float
    rows: np.ndarray
    missing: np.ndarray

    def rate(self, seconds_per_unit: float) -> float:
        """In Hz, as a whole number where the stamps allow one."""
        rate = 1 / (self.period * seconds_per_unit)
        return float(round(rate)) if abs(round(rate) / rate - 1) <= self.uncertainty else float(f"{rate:.7g}")


def unwrap(stamps: np.ndarray, clock: bool) -> np.ndarray:
    """Carry on past midnight or the hour, or past the end of a counter's range."""
    falls = np.flatnonzero(stamps[1:] < stamps[:-1])
    if not len(falls):
        return stamps
    drops, top = stamps[falls] - stamps[falls + 1], float(np.nanmax(stamps))
    if clock:
        turns = sum(np.where((drops > size - 60) & (drops <= size), size, 0) for size in (3600, 43_200, 86_400))
    else:
        size = top - float(np.nanmin(stamps)) + 1 if len(falls) > 2 else 2.0 ** np.ceil(np.log2(max(top, 1) + 1))
        size = next((s for s in 2.0 ** np.arange(2, 33) if 0.98 * s - 1 <= top < s), size)
        wraps = (drops > size / 2) | (len(falls) > 2 and size <= 256 and np.median(drops) > size / 2)
        turns = np.where(wraps & (top >= 3) & (top % 1 == 0) & (len(falls) > 2 or top + 1 >= 0.98 * size), size, 0)
    added = np.zeros(len(stamps))
    added[falls + 1] = turns
    return stamps + np.cumsum(added, out=added)


def rough_period(stamps: np.ndarray) -> float:
    """A low mean step over stretches of the column, which a few dropouts do not move."""
    marks = np.unique(np.linspace(0, len(stamps) - 1, 17).astype(int))
    periods = np.diff(stamps[marks]) / np.diff(marks)
    if len(periods) and not (periods > 0).all():
        return float((stamps[-1] - stamps[0]) / (len(stamps) - 1))
    return float(np.quantile(periods, 0.25)) if len(periods) else 0.0


def fit_stamps(stamps: np.ndarray, places: np.ndarray | None = None) -> Fit | None:
    """`places` are the rows' sample numbers, if a counter gave them. None if the stamps do not rise."""
    rows, times = np.arange(len(stamps)), stamps
    if not (known := np.isfinite(stamps)).all():
        rows, times = rows[known], times[known]
    if not (rough := rough_period(times)) > 0:
        return None
    steps = np.diff(times)
    moves = steps > 0.3 * rough
    in_bursts = 0.98 * len(moves) > int(moves.sum()) >= 2
    if in_bursts:  # only the first stamp of a burst tells the time
        rows, times = rows[1:][moves], times[1:][moves]
        steps = np.diff(times)
    numbers = rows if places is None else places[rows]
    counts = np.broadcast_to(1, len(steps)) if numbers[-1] - numbers[0] == len(steps) else np.diff(numbers)
    lag = max(1, min(_NEAR, len(steps) // 8)) if in_bursts else 1
    some = _some(len(times) - lag)
    period = float(np.median((times[some + lag] - times[some]) / (numbers[some + lag] - numbers[some])))
    if not 0 < period < np.inf:
        return None
    breaks = _dropouts(times, numbers, steps, counts, period, in_bursts)
    if in_bursts and len(breaks) < len(steps):  # the first guess still held the short dropouts
        period = float((times[-1] - times[0] - steps[breaks].sum()) / (counts.sum() - counts[breaks].sum()))
        breaks = _dropouts(times, numbers, steps, counts, period, in_bursts)
    return _line(times, numbers, rows, breaks, period)


def _some(count: int) -> np.ndarray:
    """Indices spread over all `count`. A stride could fall in step with a pattern of rounding."""
    if count <= _SAMPLE:
        return np.arange(count)
    return np.sort((np.arange(_SAMPLE) * 0.6180339887 % 1 * count).astype(int))


def _dropouts(
    times: np.ndarray, numbers: np.ndarray, steps: np.ndarray, counts: np.ndarray, period: float, in_bursts: bool
) -> np.ndarray:
    """The steps that are longer than jitter explains, and that the stamps around them do not make up for."""
    some = _some(len(steps))
    lowest, *upper = np.quantile(steps[some] - period * counts[some], [0.01, 0.7, 0.8, 0.9])
    jitter = max(0.0, -float(lowest))  # no dropout makes a step short
    # A program's loop runs late by any amount, but never early.
    tail = 0 if in_bursts or len(steps) < 50 else 20 * np.diff(upper).min()
    least = max((1.5 if in_bursts else 0.55) * period, 2 * jitter, tail)  # where a burst begins is unsure by a sample
    found = np.flatnonzero(steps > period + least)
    found = found[steps[found] - period * counts[found] > least]
    if not in_bursts and abs(np.log10(period) - round(np.log10(period))) < 1e-3:
        # The step is the last digit itself, so a slightly longer period shows as evenly spread double steps.
        double = steps[found] < (counts[found] + 1.1) * period
        spacing = np.diff(found[double])
        even = len(spacing) >= 2 and np.mean(abs(spacing - np.median(spacing)) <= 1 + 0.3 * np.median(spacing)) >= 0.8
        if even or np.count_nonzero(double) > max(2, len(steps) / 5):
            found = found[~double]
    before, after = np.full(len(found), -np.inf), np.full(len(found), np.inf)
    for distance in range(_NEAR):
        early, late = np.maximum(found - distance, 0), np.minimum(found + 1 + distance, len(times) - 1)
        before = np.maximum(before, times[early] - period * numbers[early])
        after = np.minimum(after, times[late] - period * numbers[late])
        if not in_bursts and distance == 3 and jitter < 0.6 * period:
            break  # regular stamps have no delay to catch up on, and the period is only a median so far
    return found[after - before > max(0.4 * period, jitter / 2)]


def _line(times: np.ndarray, numbers: np.ndarray, rows: np.ndarray, breaks: np.ndarray, period: float) -> Fit | None:
    """Least squares, with one slope and an offset for each unbroken stretch."""
    if not len(breaks):
        times, numbers = times[_some(len(times))], numbers[_some(len(times))]
    starts, times = np.r_[0, breaks + 1], times - times[0]
    sizes = np.diff(starts, append=len(times))
    x, y = (values - np.repeat(np.add.reduceat(values, starts) / sizes, sizes) for values in (numbers, times))
    spread = float(x @ x)
    period = float(x @ y) / spread if spread else period
    if not 1e-300 < period < np.inf:
        return None
    scatter = float(np.std(y - period * x))
    # Four standard errors; or more where rounding errors drift slowly, which does not average out.
    error = scatter / (period * max(1.0, spread**0.5))
    uncertainty = max(1e-6, 4 * error, min(3e-4, 1.5 * error * len(x) ** 0.5))
    missing = np.zeros(len(breaks))
    if len(breaks):
        total, edge = np.r_[0, np.cumsum(times - period * numbers)], starts[1:]
        left, right = np.minimum(sizes[:-1], _NEAR), np.minimum(sizes[1:], _NEAR)
        shift = (total[edge + right] - total[edge]) / right - (total[edge] - total[edge - left]) / left
        missing = np.rint(np.nan_to_num(shift / period).clip(0, 2.0**40))
    return Fit(period, uncertainty, rows[breaks + 1], missing.astype(np.int64))
