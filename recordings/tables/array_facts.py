"""What the small variables beside a signal say of it: the sampling rate, and each channel's name, unit and gain."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import warn
from ..lead_names import kind_of, words_of
from ..padding import MISSING
from ..recording import ReadOptions
from ..units import millivolts_per, seconds_per
from .roles import Column
from .table import Table

# Each matches the words of a variable's name.
RATE = r"(fs|sr|sfreq|srate|freq|frequency|sampl\w* ?(rate|freq\w*))( hz)?"
_PERIOD = r"isi|dt|sampl\w* ?(interval|period)"
_OF_CHANNEL = r"((leads?|channels?|ch|sig|signal|adc) ?)?"
_NAMES = r"(leads?|channels?|ch|sig|signal) ?(names?|labels?)|leads|channels|columns"
_PERHAPS_NAMES = _OF_CHANNEL + r"(labels?|names?|titles?|desc|descriptions?)"
_UNITS = _OF_CHANNEL + r"(units?|physical dimensions?)"
_GAINS = _OF_CHANNEL + r"gains?|(counts|adu) per (unit|m ?v)"
_STEPS = _OF_CHANNEL + r"(lsb|scale|scal\w+ ?factors?|sensitivity)|units per (bit|count)"
_BASELINES = (_OF_CHANNEL + r"(baselines?|base)", _OF_CHANNEL + "zeros?")
_ECG_SIZES = (0.01, 100)  # mV


@dataclass(frozen=True)
class Fact:
    """A variable with at most one value for each channel. `key` is its whole path, and `name` the last part."""

    key: str
    name: str
    values: np.ndarray


def apply_facts(path: Path, table: Table, facts: list[Fact], options: ReadOptions) -> None:
    """Name and scale the columns of `table`, and give it its rate. Where two `facts` compete, the later counts."""
    facts, columns = _gathered(facts), table.columns

    def find(pattern: str, kinds: str, sizes: tuple[int, ...] = (1, len(columns))) -> list[Fact]:
        fitting = (fact for fact in reversed(facts) if fact.values.dtype.kind in kinds and len(fact.values) in sizes)
        return [fact for fact in fitting if re.fullmatch(pattern, words_of(fact.name))]

    def each(found: list[Fact]) -> np.ndarray | None:
        return np.broadcast_to(found[0].values, len(columns)) if found else None

    if rates := [fact for fact in find(RATE, "fiu") if (fact.values == fact.values[0]).all()]:
        table.fs, table.origins["rate"] = float(rates[0].values[0]), f"the variable {rates[0].name}"
    elif (periods := find(_PERIOD, "fiu", (1,))) and (units := find(rf"({_PERIOD}) units?", "U", (1,))):
        period = float(periods[0].values[0]) * (seconds_per(str(units[0].values[0])) or 0)
        table.fs, table.origins["rate"] = (
            float(f"{1 / period:.9g}") if period else None,
            f"the variable {periods[0].name}",
        )

    # A variable such as `name` may as well be the patient's, so it must hold some signal's name.
    likely = [fact for fact in find(_PERHAPS_NAMES, "U", (len(columns),)) if _names_signals(fact.values)]
    if (names := each(find(_NAMES, "U", (len(columns),)) or likely)) is not None:
        for column, name in zip(columns, names, strict=True):
            column.name = str(name).strip()
    stated = [fact for fact in find(_UNITS, "U") if "time" not in fact.key]
    if (each_unit := each([fact for fact in stated if any(map(millivolts_per, fact.values.tolist()))])) is not None:
        for column, unit in zip(columns, each_unit, strict=True):
            column.shared_unit = str(unit).strip()

    gains, steps = each(find(_GAINS, "fiu")), each(find(_STEPS, "fiu"))
    if gains is None and steps is not None and any(column.shared_unit for column in columns) and steps.all():
        gains = 1 / steps
    if gains is not None:
        baselines = each(find(_BASELINES[0], "fiu") or find(_BASELINES[1], "fiu"))
        _calibrate(path, table, gains, np.zeros(len(columns)) if baselines is None else baselines, options)


def _gathered(facts: list[Fact]) -> list[Fact]:
    """Join the fields of an array of structs, `info{1}.gain`, `info{2}.gain` and so on, into one fact."""
    groups: dict[tuple[str, bool], list[Fact]] = {}
    for fact in facts:
        groups.setdefault((re.sub(r"{\d+}", "", fact.key), fact.values.dtype.kind == "U"), []).append(fact)
    joined = []
    for (key, _), parts in groups.items():
        parts.sort(key=lambda part: [int(number) for number in re.findall(r"{(\d+)}", part.key)])
        joined.append(Fact(key, parts[0].name.partition("{")[0], np.concatenate([part.values for part in parts])))
    return joined


def _names_signals(texts: np.ndarray) -> bool:
    named = (text for text in texts.tolist() if kind_of(text) or re.fullmatch(r"(?i)ch[a-z]* ?\d+\s*", text))
    return any(len(text.split()) <= 2 + 4 * (len(texts) > 1) for text in named)


def _holds_counts(column: Column) -> bool:
    return not np.nan_to_num(column.values[:: 1 + len(column.values) // 10_000] % 1).any()


def _calibrate(path: Path, table: Table, gains: np.ndarray, baselines: np.ndarray, options: ReadOptions) -> None:
    """(count − baseline) / gain is in the channel's unit, or else in mV.

    No standard says what a variable named `gain` means. So the user's --gain wins over it, and it is not used if it
    gives no channel the size of an ECG, or if the samples have fractions and that size already.
    """
    scaled, sizes, raw_sizes = [], [], []
    for column, gain, baseline in zip(table.columns, gains.tolist(), baselines.tolist(), strict=True):
        counts = np.where(column.values == MISSING, np.nan, column.values.astype(float))
        unit = column.unit or column.shared_unit or "mV"
        if millivolts_per(unit) and (options.gain or not gain):
            scaled.append((counts - baseline * (options.baseline is None), ""))
            continue
        scaled.append(((counts - baseline) / (gain or 1), unit))
        if (size := millivolts_per(unit)) and np.isfinite(counts).any():
            raw_sizes.append(size * (np.nanmax(counts) - np.nanmin(counts)))
            sizes.append(raw_sizes[-1] / abs(gain))
    fits, fits_as_is = (any(_ECG_SIZES[0] <= size <= _ECG_SIZES[1] for size in found) for found in (sizes, raw_sizes))
    if (sizes and not fits) or (fits_as_is and not all(map(_holds_counts, table.columns))):
        if (gains != 1).any():
            warn(f"{path.name}: its gain is not used, as it does not fit the samples. If they are counts, pass --gain.")
        return
    for column, (values, unit) in zip(table.columns, scaled, strict=True):
        column.values, column.unit, column.shared_unit = values, "", unit
    table.origins["unit"] = "the file's gain"
