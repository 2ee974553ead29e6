"""HL7 annotated ECG, the FDA's XML: series of sequence sets, each with one sequence of time and one for each lead."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import require, unknown, warn
from ..dates import from_digits
from ..lead_names import name_by_code, set_aside
from ..recording import Lead, ReadOptions, Recording, distinct_names, settle_rates
from ..units import millivolts_per, seconds_per

_LEAD = "MDC_ECG_LEAD_"


@dataclass(frozen=True)
class _Sequence:
    """The samples of one lead in one sequence set, which begin `onset` seconds into the series."""

    code: str
    fs: float
    onset: float
    samples: np.ndarray
    unit: str

    @property
    def name(self) -> str:
        return name_by_code("MDC", self.code) or self.code.removeprefix(_LEAD)


def read_aecg(path: Path, root: Element, options: ReadOptions) -> Recording:
    """`options.variable` is the index of a series. By default it is the longest rhythm; derived beats are not read."""
    every = list(root.iter("series"))
    require(every, f"{path} is HL7 aECG with no series of samples. Export it with its waveforms.")
    if not (wanted := [series for k, series in enumerate(every) if options.variable in (None, str(k))]):
        raise unknown("series", str(options.variable), map(str, range(len(every))))
    rhythms = [series for series in wanted if "BEAT" not in _attribute(series, "code", "code").upper()] or wanted
    series = max(rhythms, key=lambda s: sum(len(d.text or "") for d in s.iterfind("component/sequenceSet//digits")))
    if len(rhythms) > 1:
        warn(f"{path.name}: read series {every.index(series)} of its {len(every)}. Choose another with --variable.")
    start = from_digits(_attribute(series, "effectiveTime/low") or _attribute(root, "effectiveTime/*"))
    sequences, start = _sequences(series, start)
    others = [f"series {k} (choose it with --variable)" for k, other in enumerate(every) if other is not series]
    others += ["derived beats"] * (series.find(".//derivedSeries") is not None)
    return Recording(path.stem, _leads(path, sequences, options), options, "HL7 aECG", start, passed_over=tuple(others))


def _sequences(series: Element, start: datetime | None) -> tuple[list[_Sequence], datetime | None]:
    """The sequences with their onsets counted from the earliest, and when that was. `start` is the series' own."""
    found = []
    for group in series.iterfind("component/sequenceSet"):
        coded = [(_attribute(s, "code", "code"), s) for s in group.iterfind("component/sequence")]
        clock = next(sequence for code, sequence in coded if code.startswith("TIME"))
        if moment := from_digits(_attribute(clock, "value/head")):
            start = start or moment
            onset = (moment - start).total_seconds()
        else:
            onset = 0.0 if _attribute(clock, "code", "code") == "TIME_ABSOLUTE" else _seconds(clock, "value/head")
        step = _seconds(clock, "value/increment")
        for code, sequence in coded:
            if sequence is not clock and (digits := sequence.findtext("value/digits")):
                found.append(
                    _Sequence(code, float(f"{1 / step:.9g}") if step else 0, onset, *_scaled(sequence, digits))
                )
    earliest = min((sequence.onset for sequence in found), default=0)
    with suppress(OverflowError):
        start = start and start + timedelta(seconds=earliest)
    return [replace(sequence, onset=sequence.onset - earliest) for sequence in found], start


def _leads(path: Path, sequences: list[_Sequence], options: ReadOptions) -> tuple[Lead, ...]:
    """Sets that were recorded in turn are each put at their time, and the parts of one lead become one signal."""
    rates = settle_rates(path, [sequence.fs for sequence in sequences], options)
    sequences = [replace(sequence, fs=rate) for sequence, rate in zip(sequences, rates, strict=True)]
    if in_turn := any(round(sequence.onset * sequence.fs) for sequence in sequences):
        warn(f"{path.name}: its leads were recorded in turn. Each is put at its own time, with gaps around it.")
    groups: dict[object, list[int]] = {}
    for index, sequence in enumerate(sequences):
        groups.setdefault((sequence.name, sequence.fs, sequence.unit) if in_turn else index, []).append(index)
    end = max((sequence.onset + len(sequence.samples) / sequence.fs for sequence in sequences), default=0)
    spelled = distinct_names([sequence.name for sequence in sequences])
    names, leads = distinct_names([sequences[group[0]].name for group in groups.values()]), []
    for name, aside, group in zip(names, set_aside(names), groups.values(), strict=True):
        parts, first = [sequences[index] for index in group], sequences[group[0]]
        length = round(end * first.fs) if in_turn else len(first.samples)
        aside = "" if first.code.startswith(_LEAD) else aside
        aliases = tuple(spelled[index] for index in group)
        leads.append(Lead(name, first.fs, length, first.unit, partial(_placed, parts, length), None, aside, aliases))
    return tuple(leads)


def _placed(parts: list[_Sequence], length: int) -> np.ndarray:
    """Where parts overlap, as a rhythm strip and its excerpt do, the longer one counts."""
    samples = np.full(length, np.nan)
    for part in sorted(parts, key=lambda part: len(part.samples)):
        room = samples[round(part.onset * part.fs) :][: len(part.samples)]
        room[:] = part.samples[: len(room)]
    return samples


def _seconds(clock: Element, child: str) -> float:
    if not (size := seconds_per(_attribute(clock, child, "unit") or "s")):
        raise ValueError("no unit of time")
    return _number(clock, child, 0) * size


def _number(parent: Element, child: str, default: float) -> float:
    return float(_attribute(parent, child).replace(",", ".") or default)


def _scaled(sequence: Element, digits: str) -> tuple[np.ndarray, str]:
    """origin + scale × digits, in the scale's unit."""
    unit, origin_unit = (_attribute(sequence, f"value/{part}", "unit") for part in ("scale", "origin"))
    ratio = (millivolts_per(origin_unit or unit) or 1) / (millivolts_per(unit) or 1)
    origin, scale = _number(sequence, "value/origin", 0), _number(sequence, "value/scale", 1)
    return origin * ratio + scale * np.array(digits.split(), float), unit


def _attribute(parent: Element, child: str, name: str = "value") -> str:
    found = parent.find(child)
    return "" if found is None else found.get(name, "").strip()
