"""HL7 annotated ECG, the FDA's XML: series of sequence sets, each with one sequence of time and one for each lead."""

import re
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import require, unknown
from ..dates import from_digits
from ..recording import Lead, ReadOptions, Recording, distinct_names, millivolts_per, settle_rates

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


def read_aecg(path: Path, root: Element, options: ReadOptions) -> Recording:
    """`options.variable` is the index of a series. By default it is the longest; derived beats are not read."""
    every = list(root.iter("series"))
    require(every, f"{path} is HL7 aECG with no series of samples. Export it with its waveforms.")
    if not (wanted := [series for k, series in enumerate(every) if options.variable in (None, str(k))]):
        raise unknown("series", str(options.variable), map(str, range(len(every))))
    series = max(wanted, key=lambda s: sum(len(d.text or "") for d in s.iterfind("component/sequenceSet//digits")))
    start = from_digits(_attribute(series, "effectiveTime/low") or _attribute(root, "effectiveTime/*"))
    names, rates, signals = [], [], list[tuple[np.ndarray, str]]()
    for group in series.iterfind("component/sequenceSet"):
        sequences = [(_attribute(s, "code", "code"), s) for s in group.iterfind("component/sequence")]
        clock = next(sequence for code, sequence in sequences if code.startswith("TIME"))
        step = float(_attribute(clock, "value/increment") or 0)
        step *= _SECONDS[_attribute(clock, "value/increment", "unit") or "s"]
        start = start if signals else from_digits(_attribute(clock, "value/head")) or start
        for code, sequence in sequences:
            if sequence is not clock and (digits := sequence.findtext("value/digits")):
                names.append(re.sub(r"^AV(?=[RLF]$)", "aV", code.removeprefix("MDC_ECG_LEAD_")))
                rates.append(float(f"{1 / step:.9g}") if step else 0.0)
                signals.append(_scaled(sequence, digits))
    leads = (
        Lead(name, rate, len(samples), unit, partial(np.asarray, samples))
        for name, rate, (samples, unit) in zip(
            distinct_names(names), settle_rates(path, rates, options), signals, strict=True
        )
    )
    others = [f"series {k} (choose it with --variable)" for k, other in enumerate(every) if other is not series]
    others += ["derived beats"] * (series.find(".//derivedSeries") is not None)
    return Recording(path.stem, tuple(leads), options, "HL7 aECG", start, passed_over=tuple(others))


def _scaled(sequence: Element, digits: str) -> tuple[np.ndarray, str]:
    """origin + scale × digits, in the scale's unit."""
    unit, origin_unit = (_attribute(sequence, f"value/{part}", "unit") for part in ("scale", "origin"))
    ratio = (millivolts_per(origin_unit or unit) or 1) / (millivolts_per(unit) or 1)
    origin, scale = float(_attribute(sequence, "value/origin") or 0), float(_attribute(sequence, "value/scale") or 1)
    return origin * ratio + scale * np.array(digits.split(), float), unit


def _attribute(parent: Element, child: str, name: str = "value") -> str:
    found = parent.find(child)
    return "" if found is None else found.get(name, "").strip()
