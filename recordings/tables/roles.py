"""What a column of a table is: time, a counter, an ECG lead or something else. Its name and its values both tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..dates import DAY, from_epoch
from ..lead_names import kind_of, set_aside, words_of
from ..recording import millivolts_per
from .time_stamps import rough_period, unwrap

_ONLY_TIME = re.compile(
    r"(elapsed|relative)? ?(t|time|times|zeit|temps|tiempo|tempo|secs?|seconds?|ms)( ?stamps?)?( and date)?"
)
_TIME = re.compile(
    r"time|zeit|temps\b|tiempo|tempo|tijd|czas|врем|時間|时间|時刻|시간|dat(e|um)|\b(ts?|millis|micros)\b"
)
_INDEX = re.compile(r"|n|no|nr|idx|index|row|unnamed 0|samples?( ?(no|nr|number|index|interval))?")
_SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "seg", "秒"), 1.0)
_SECONDS |= dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3)
_SECONDS |= dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6)
_SECONDS |= {"ns": 1e-9, "nanoseconds": 1e-9, "min": 60.0, "minutes": 60.0}
_OTHER_UNITS = re.compile(r"mmhg|bpm|%|m?g|k?ohms?|°c?|deg.*|m/s.*|dps|rad/s|k?pa|hz")
_LOOK = 20_000  # rows


@dataclass
class Column:
    """One column of a table.

    Attributes:
        clock: Its cells were clock times, and its values are seconds.
        start: The date and time in its first cell.
        sensor: What the file says that it measures, apart from its name.
        shared_unit: The unit that the file gives for all its signals.
    """

    values: np.ndarray
    name: str = ""
    unit: str = ""
    clock: bool = False
    start: datetime | None = None
    sensor: str = ""
    shared_unit: str = ""


def is_unit(text: str) -> bool:
    return millivolts_per(text) is not None or text.strip(" ()[]").casefold() in _SECONDS


def names_time(name: str) -> bool:
    words = words_of(name)
    return bool(_ONLY_TIME.fullmatch(words) or _TIME.search(words))


def names_index(name: str) -> bool:
    return bool(name and _INDEX.fullmatch(words_of(name)))


def split_unit(heading: str) -> tuple[str, str]:
    """'ECG (mV)', 'ECG [mV]', 'ECG / mV' and 'ECG_mV' -> ('ECG', 'mV')."""
    match = re.fullmatch(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]", heading[:200])
    if match and (is_unit(match[2]) or _OTHER_UNITS.fullmatch(match[2].casefold())):
        return match[1], match[2]
    match = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/]+)(\w+)", heading[:200])
    # A bare V is more often a lead's name ("Lead V") than a unit.
    if match and is_unit(match[2]) and not re.fullmatch(r"(?i)lead[\s_]v", heading):
        return match[1], match[2]
    return heading, ""


def _first_values(column: Column) -> np.ndarray:
    values = np.asarray(column.values[:_LOOK], float)
    return values[np.isfinite(values)]


def _rises(values: np.ndarray) -> bool:
    """Never falls, or nearly never, as no ECG does."""
    steps = np.diff(values)
    falls = steps < 0
    return bool(len(steps) >= 7 and (steps > 0).sum() > 1 and -steps[falls].sum() < 0.25 * steps[~falls].sum())


def counts_rows(column: Column) -> bool:
    """Whether it goes up by one whole step from row to row, perhaps starting over at the end of its range."""
    steps = np.diff(values := _first_values(column))
    step = np.median(steps) if len(steps) >= 7 else 0
    return bool(step >= 1 and not (values % 1).any() and np.mean(steps == step) > 0.7 and steps.all())


def is_timing(column: Column, leading: bool) -> bool:
    """Whether a column is time or a sample number."""
    if column.clock or _ONLY_TIME.fullmatch(words_of(column.name)):
        return True
    if millivolts_per(column.unit):
        return False
    values, kind = _first_values(column), kind_of(column.sensor or column.name)
    steps = np.diff(values)
    named = column.unit.casefold() in _SECONDS or names_time(column.name) or names_index(column.name)
    if named and len(steps) >= 2 and ((steps >= 0).all() or _rises(unwrap(values, clock=False))):
        return bool(steps.any() or not names_index(column.name))
    if kind in ("ecg", "lead"):
        return False
    if counts_rows(column):
        return True
    if kind or not _rises(values) or not (leading or _epoch_unit(values)):
        return False
    return len(steps) >= 100 or bool(np.mean(np.abs(steps - np.median(steps)) < 0.51 * np.median(steps)) > 0.9)


def _epoch_unit(values: np.ndarray) -> float:
    """The unit in which `values` are times between the years 2000 and 2100, counted from 1970; else 0."""
    period = rough_period(values)
    units = (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9.4e8 < values[0] * unit < 4.1e9 and period * unit < 0.1)
    return next(units, 0.0) if len(values) else 0.0


def seconds_per_unit(column: Column) -> float:
    """0 for a sample number, or for a time whose unit cannot be told."""
    if column.clock:
        return 1.0
    last_word = words_of(column.name).rpartition(" ")[2]
    if stated := _SECONDS.get(column.unit.casefold()) or _SECONDS.get(last_word):
        return stated
    values = _first_values(column)
    period = rough_period(values)
    if 0 < period < 3e-7 and values[0] > 25_000:  # a spreadsheet's or MATLAB's days
        return float(DAY)
    # Steps under 0.05 can only be seconds: as milliseconds they would mean over 20 kHz.
    return _epoch_unit(values) or float(0 < period < 0.05 and not (names_index(column.name) or counts_rows(column)))


def start_of(column: Column) -> datetime | None:
    """A count from 1970 gives UTC."""
    if column.clock or not (unit := _epoch_unit(_first_values(column))) or unit != seconds_per_unit(column):
        return column.start
    return from_epoch(float(_first_values(column)[0]) * unit)


def reasons_to_leave_out(columns: Sequence[Column]) -> list[str]:
    """For each column that is not time, why it is no ECG; empty where it may be one."""
    names = [column.sensor or column.name for column in columns]
    reasons = set_aside(names)
    levels = [_levels(column) for column in columns]
    for index, column in enumerate(columns):
        if kind_of(names[index]) or millivolts_per(column.unit) or len(column.values) < 50:
            continue
        if levels[index] <= 2:
            reasons[index] = "constant, or on and off" if levels[index] else "empty"
        elif levels[index] <= min(8, max(levels) / 10):
            reasons[index] = "only a few different values"
        elif levels[index] > 10 and _rises(_first_values(column)):
            reasons[index] = "a counter"
    return reasons


def _levels(column: Column) -> int:
    """How many different values it has. A lead that is flat at first is looked at to its end."""
    for values in (column.values[:_LOOK], column.values):
        if (count := len(np.unique(values[np.isfinite(values)]))) > 100:
            break
    return count
