"""What a column of a table is: time, a counter, an ECG lead or something else. Its name and its values both tell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from ..dates import DAY, from_epoch
from ..lead_names import kind_of, set_aside, words_of
from ..units import millivolts_per, seconds_per
from .time_stamps import rough_period, unwrap

_ONLY_TIME = re.compile(
    r"(elapsed|relative)? ?(t|time|times|zeit|temps|tiempo|tempo|secs?|seconds?|ms)( ?stamps?)?( and date)?"
)
_TIME = re.compile(
    r"time|zeit|temps\b|tiempo|tempo|tijd|czas|врем|時間|时间|時刻|시간|dat(e|um)|\b(ts?|millis|micros)\b"
)
_INDEX = re.compile(r"|n|no|nr|idx|index|row|unnamed 0|samples?( ?(no|nr|number|index|interval))?")
_OTHER_UNITS = re.compile(
    r"mm ?hg|cm ?h[2₂]o|torr|m?bar|bpm|%|[mk]?g|k?ohms?|°c?|deg.*|m/s.*|dps|rad/s|k?pa|hz|m?l(/s|/sec|/min)?"
)
_PINS = 4  # digital ones, which a board such as BITalino writes before its analogue channels
_LOOK = 20_000  # rows


@dataclass
class Column:
    """One column of a table.

    Attributes:
        clock: Its cells were clock times, and its values are seconds.
        start: The date and time in its first cell.
        sensor: What the file says that it measures, apart from its name.
        shared_unit: The unit that the file gives for all its signals.
        heading: What stands above it, if its name comes from elsewhere in the file.
    """

    values: np.ndarray
    name: str = ""
    unit: str = ""
    clock: bool = False
    start: datetime | None = None
    sensor: str = ""
    shared_unit: str = ""
    heading: str = ""


def is_unit(text: str) -> bool:
    return bool(millivolts_per(text) or seconds_per(text))


def names_time(name: str) -> bool:
    words = words_of(name)
    return bool(_ONLY_TIME.fullmatch(words) or _TIME.search(words) or seconds_per(words))


def names_index(name: str) -> bool:
    return bool(name and _INDEX.fullmatch(words_of(name)))


def split_unit(heading: str) -> tuple[str, str]:
    """'ECG (mV)', 'ECG [mV]', 'ECG / mV' and 'ECG_mV' -> ('ECG', 'mV')."""
    match = re.fullmatch(r"(.+?)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]", heading[:200])
    if match and (is_unit(match[2]) or _OTHER_UNITS.fullmatch(match[2].casefold())):
        return match[1], match[2]
    if match and match[2] == "h" and names_time(match[1]):
        return match[1], "hours"
    if is_unit(heading):  # such as 'milli sec', which is no name followed by a unit
        return heading, ""
    match = re.fullmatch(r"(.+?)(?:\s+in\s+|[\s_/]+)((?:(?i:mill?i|mi[ck]ro|nano)[\s_])?\w+)", heading[:200])
    # A bare V is more often a lead's name ("Lead V") than a unit.
    if match and is_unit(match[2]) and not re.fullmatch(r"(?i)lead[\s_]v", heading):
        return match[1], match[2]
    return heading, ""


def _first_values(column: Column) -> np.ndarray:
    values = np.asarray(column.values[:_LOOK], float)
    return values[np.isfinite(values)]


def _rises(values: np.ndarray) -> bool:
    """Whether its falls add up to much less than its rises."""
    steps = np.diff(values)
    falls = steps < 0
    return bool(len(steps) >= 7 and (steps > 0).sum() > 1 and -steps[falls].sum() < 0.25 * steps[~falls].sum())


def _mostly_rises(values: np.ndarray) -> bool:
    """Whether it rises and seldom falls. A lead that comes back from a rail rises far, but often falls."""
    steps = np.diff(values)
    return _rises(values) and bool((steps < 0).sum() < 0.5 * (steps > 0).sum())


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
    named = seconds_per(column.unit) or names_time(column.name) or names_index(column.name)
    if named and len(steps) >= 2 and ((steps >= 0).all() or _rises(unwrap(values, clock=False))):
        return bool(steps.any() or not names_index(column.name))
    if kind in ("ecg", "lead"):
        return False
    if counts_rows(column):
        return True
    if kind or not (leading or _epoch_unit(values)):
        return False
    return _steps_evenly(steps) or (len(steps) >= 100 and _mostly_rises(values))


def _steps_evenly(steps: np.ndarray) -> bool:
    """Whether nearly all steps are alike and upwards, as those of a time are even if it starts over in each block."""
    return len(steps) >= 7 and bool(np.mean(np.abs(steps - np.median(steps)) < 0.51 * np.median(steps)) > 0.9)


def _epoch_unit(values: np.ndarray) -> float:
    """The unit in which `values` are times between the years 2000 and 2100, counted from 1970; else 0."""
    if not len(values):
        return 0.0
    period = rough_period(values)
    units = (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9.4e8 < values[0] * unit < 4.1e9 and period * unit < 0.1)
    return next(units, 0.0)


def seconds_per_unit(column: Column) -> float:
    """0 for a sample number, or for a time whose unit cannot be told."""
    if column.clock:
        return 1.0
    words = words_of(column.name).split()[::-1]
    pairs = [earlier + later for later, earlier in pairwise(words)]  # 'milliSec' is two words
    if stated := next(filter(None, map(seconds_per, [column.unit, *pairs, *words])), None):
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
    suspects = {}
    for index, column in enumerate(columns):
        if kind_of(names[index]) or millivolts_per(column.unit) or len(column.values) < 50:
            continue
        if levels[index] <= 2:
            suspects[index] = "constant, or on and off" if levels[index] else "empty"
        elif levels[index] <= min(8, max(levels) / 10):
            suspects[index] = "only a few different values"
        elif levels[index] > 10 and _mostly_rises(_first_values(column)):
            suspects[index] = "a counter"
    live = [index for index in range(len(columns)) if not reasons[index] and index not in suspects]
    for index in suspects.keys() - _leads_that_are_off(columns, list(suspects), live):
        reasons[index] = suspects[index]
    return reasons


def _leads_that_are_off(columns: Sequence[Column], suspects: list[int], live: list[int]) -> set[int]:
    """Of the columns whose values are no ECG's, those that are leads with an electrode off.

    Such a lead must stay, or the later leads would shift. It lies between `live` leads, or is named like one, as "ch3"
    is like "ch1", or is as nameless. Unless the columns make a usual set of leads, its values must not be a pin's.
    """
    values = {index: _first_values(columns[index]) for index in suspects}
    switches = {index for index in suspects if _is_switch(values[index])}
    found = {index for index in set(suspects) - switches if live and live[0] < index < live[-1]}
    families = [re.sub(r"\d+|^\w$", "", column.sensor or column.name) for column in columns]
    for family in {families[index] for index in live}:
        leads = [index for index in live if families[index] == family]
        others = {index for index in suspects if families[index] == family and not _mostly_rises(values[index])}
        count, idle = len(leads) + len(others), {index for index in others if np.isin(values[index], (0, 1)).all()}
        if count in (12, 15) or (count == 8 and not others & switches):
            found |= others
        # Columns of zeros or ones are digital pins if one of them switches, or if they are a row beside fewer leads.
        elif others & switches or (len(idle) > len(leads) and (len(idle) >= _PINS or min(idle) > leads[-1])):
            found |= others - switches - idle
        else:
            found |= others
    return found


def _is_switch(values: np.ndarray) -> bool:
    """Whether it rests at 0 or a small state number, and now and then changes, as a marker or a digital pin does."""
    changes = np.count_nonzero(np.diff(values))
    if not changes or _mostly_rises(values) or not 0 <= values.min() <= 1:
        return False
    return bool(values.max() <= 1 or changes < len(values) / 10)


def _levels(column: Column) -> int:
    """How many different values it has. A lead that is flat at first is looked at to its end."""
    for values in (column.values[:_LOOK], column.values):
        if (count := len(np.unique(values[np.isfinite(values)]))) > 100:
            break
    return count
