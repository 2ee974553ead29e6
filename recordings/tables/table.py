"""From a table of numbers to a recording: its leads, its rate and its gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import EcgcsError, require, warn
from ..memory import check_memory
from ..padding import without_missing_value
from ..recording import Lead, ReadOptions, Recording, check_size, distinct_names, settle_rate
from .roles import (
    Column,
    counts_rows,
    is_timing,
    names_time,
    reasons_to_leave_out,
    seconds_per_unit,
    start_of,
)
from .time_stamps import Fit, fit_stamps, rough_period, unwrap

_ECG_RATES = (20, 20_000)  # Hz


@dataclass
class Table:
    """Columns, and what their file states apart from them.

    Attributes:
        likely_fs: A rate that the file gives without calling it the sampling rate. A time column overrules it.
        origins, passed_over: As in `Recording`.
        blocks: The rows above which the file repeats its header, because the recording was started anew.
        window: As in `Lead`.
    """

    format: str
    columns: list[Column]
    fs: float | None = None
    likely_fs: float | None = None
    start: datetime | None = None
    origins: dict[str, str] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    window: int | None = None


def recording_from(path: Path, table: Table, options: ReadOptions) -> Recording:
    columns = table.columns
    check_size(path, [len(column.values) for column in columns])
    with np.errstate(all="ignore"):
        timing = [
            c
            for index, c in enumerate(columns)
            if c.clock or (len(columns) > 1 and is_timing(c, index < min(2, len(columns) - 1)))
        ]
        signals = [column for column in columns if not any(column is other for other in timing)]
        require(signals, f"{path} holds time but no signal. Check that it is the right file.")
        _join_blocks(path, timing, table.blocks)
        places, clock, fit = _places(path, timing, known_rate=bool(table.fs or table.likely_fs or options.fs))
        reasons = reasons_to_leave_out(signals)
    fs, origins = table.fs or table.likely_fs, {"leads": "headings", "unit": "headings"} | table.origins
    if clock and fit and not table.fs:
        fs, origins["rate"] = fit.rate(seconds_per_unit(clock)), f"fitted to the column {_called(clock, columns)}"
        if options.fs and abs(options.fs / fs - 1) < fit.uncertainty:
            fs = options.fs
        fs = _plausible_rate(path, fs, options.fs)
    elif not (fs or options.fs) and (unitless := [column for column in timing if names_time(column.name)]):
        problem = "does not rise" if seconds_per_unit(unitless[0]) else "has no unit"
        raise EcgcsError(f"The column '{unitless[0].name}' of {path} {problem}. Pass the sampling rate with --fs.")
    rate, rows = settle_rate(path, fs, options), len(signals[0].values)
    length = rows if places is None else int(places[-1]) + 1
    check_size(path, [length] * len(signals))
    if length > rows:
        check_memory(path, length)
        warn(f"{path.name}: its time jumps over {length - rows:,} samples, which are read as gaps.")

    def read(column: Column) -> np.ndarray:
        values = without_missing_value(path, column.values)
        if length == rows:
            return values
        samples = np.full(length, np.nan)
        samples[places] = values
        return samples

    names = distinct_names([column.name for column in signals])
    leads = []
    for name, column, reason in zip(names, signals, reasons, strict=True):
        unit, aliases = column.unit or column.shared_unit, (column.heading,) * bool(column.heading)
        leads.append(Lead(name, rate, length, unit, partial(read, column), None, reason, aliases, table.window))
    if not any(column.name for column in signals):
        origins["leads"] = "numbered, as the file names none"
    start = next(filter(None, map(start_of, [c for c in timing if c.clock])), table.start)
    start = start or next(filter(None, map(start_of, timing)), None)
    passed_over = [*(f"column {_called(column, columns)} (time or a counter)" for column in timing), *table.passed_over]
    return Recording(path.stem, tuple(leads), options, table.format, start, origins, tuple(passed_over))


def _join_blocks(path: Path, timing: Sequence[Column], blocks: list[int]) -> None:
    """Make a time that starts over in each block run on. One that runs on by itself shows the pauses as gaps."""
    pauses_known = False
    for column in timing if blocks else ():
        steps = np.diff(column.values)
        restarts = [row for row in blocks if steps[row - 1] <= 0 < np.nanmedian(steps)]
        pauses_known |= not restarts and not counts_rows(column)
        shifts = np.zeros(len(column.values))
        shifts[restarts] = [np.nanmedian(steps) - steps[row - 1] for row in restarts]
        column.values = column.values + np.cumsum(shifts)
    if blocks and not pauses_known:
        warn(
            f"{path.name}: its {len(blocks) + 1} blocks are joined end to end, so the signal may jump where one ends. "
            "To keep them apart, save each as a file."
        )


def _plausible_rate(path: Path, fitted: float, given: float | None) -> float:
    """A time column that gives a rate which no ECG has is likely in another unit. Then the user's rate counts."""
    if _ECG_RATES[0] <= fitted <= _ECG_RATES[1]:
        return fitted
    factors = (1e-9, 1e-6, 1e-3, 1 / 3600, 1 / 60, 1e3, 1e6, 1e9)
    if given and any(abs(fitted * factor / given - 1) < 0.01 for factor in factors):
        return given
    if not given:
        warn(f"{path.name}: its time column gives {fitted:.4g} Hz. If the column is in another unit, pass --fs.")
    return fitted


def _called(column: Column, columns: Sequence[Column]) -> str:
    return f"'{column.name}'" if column.name else str(next(k for k, c in enumerate(columns, 1) if c is column))


def _places(
    path: Path, timing: Sequence[Column], known_rate: bool
) -> tuple[np.ndarray | None, Column | None, Fit | None]:
    """Each row's sample number (None if no row is missing), and the most regular clock with its fit.

    A counter shows short losses exactly, and a clock shows those that are longer than the counter's range.
    """
    clocks = [column for column in timing if seconds_per_unit(column)]
    others = [column for column in timing if not seconds_per_unit(column)]
    require(not timing or len(timing[0].values) > 1, f"{path} has one row only. Check that it is the right file.")
    places = None
    for column in [c for c in others if counts_rows(c)] or ([] if clocks else others[:1]):
        stamps = unwrap(column.values.astype(float), clock=False)
        if counts_rows(column) and (steps := np.diff(stamps)).min() < 0:  # it starts over, as in joined files
            stamps = np.r_[0, np.cumsum(np.where(steps > 0, steps, np.nanmedian(steps)))]
        fit = _checked_fit(path, stamps, None, known_rate)
        if fit and len(fit.rows) and places is None:
            places = _with_dropouts(None, fit, len(stamps))
    fits, problem = [], None
    for column in clocks:
        try:
            stamps = unwrap(column.values.astype(float, copy=False), column.clock)
            fits += [(fit, column)] if (fit := _checked_fit(path, stamps, places, known_rate)) else []
        except EcgcsError as error:
            problem = problem or error
    if not fits:
        if problem:
            raise problem
        return places, None, None
    fit, clock = min(fits, key=lambda pair: pair[0].uncertainty)
    return _with_dropouts(places, fit, len(clock.values)) if len(fit.rows) else places, clock, fit


def _checked_fit(path: Path, stamps: np.ndarray, places: np.ndarray | None, known_rate: bool) -> Fit | None:
    """`fit_stamps`, if the stamps are in order. They may step back a little, as a computer's clock does."""
    if len(falls := np.flatnonzero(stamps[1:] < stamps[:-1])):
        period = rough_period(stamps[np.isfinite(stamps)])
        far = falls[(stamps[falls] - stamps[falls + 1] > 64 * period) | (len(stamps) < 64)]
        require(
            not len(far) or (known_rate and period > 0 and len(far) < len(stamps) / 64),
            f"The time in {path} does not rise at sample {int(far[0]) + 2 if len(far) else 0}. "
            "Sort the rows, or split the file there, or remove that column and pass --fs.",
        )
        warn(f"{path.name}: its time steps back at {len(falls):,} rows, which are read in the order of the file.")
        if len(far):
            return None
    return fit_stamps(stamps, places)


def _with_dropouts(places: np.ndarray | None, fit: Fit, rows: int) -> np.ndarray:
    lost = np.zeros(rows, np.int64)
    lost[fit.rows] = fit.missing
    return np.cumsum(lost, out=lost) + (np.arange(rows) if places is None else places)
