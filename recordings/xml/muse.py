"""GE MUSE XML: a median beat and a rhythm strip, each lead as little-endian integers in Base64."""

import base64
import re
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import require, unknown
from ..recording import Lead, ReadOptions, Recording, distinct_names, settle_rate

_MISSING = -32768


def read_muse(path: Path, root: Element, options: ReadOptions) -> Recording:
    """`options.variable` is the waveform's type, by default Rhythm. Only the leads that the file stores are read."""
    waveforms = {(w.findtext("WaveformType") or "Rhythm").strip(): w for w in root.iter("Waveform")}
    require(waveforms, f"{path} is MUSE XML with no waveform. Export it with its waveforms.")
    wanted = (options.variable or "Rhythm").capitalize()
    if wanted not in waveforms:
        raise unknown("waveform (--variable)", wanted, waveforms)
    waveform = waveforms[wanted]
    rate = settle_rate(path, _number(waveform, "SampleBase", 0) * 10 ** _number(waveform, "SampleExponent", 0), options)
    parts, leads, start = waveform.findall("LeadData"), [], None
    for name, part in zip(distinct_names([part.findtext("LeadID") for part in parts]), parts, strict=True):
        content = base64.b64decode(part.findtext("WaveFormData") or "")
        counts = np.frombuffer(content, f"<i{_number(part, 'LeadSampleSize', 2):.0f}")
        claimed, scale = _number(part, "LeadSampleCountTotal", 0), _number(part, "LeadAmplitudeUnitsPerBit", 0)
        require(
            len(counts) >= claimed,
            f"{path} is truncated: lead {name} claims {claimed:,.0f} samples and has fewer. Get a fresh copy.",
        )
        samples = np.where(counts == _MISSING, np.nan, counts * (scale or 1.0))
        unit = (part.findtext("LeadAmplitudeUnits") or "MICROVOLTS").strip().lower() if scale else ""
        leads.append(Lead(re.sub("^AV", "aV", name), rate, len(samples), unit, partial(np.asarray, samples)))
    with suppress(ValueError):
        moment = " ".join((root.findtext(f".//Acquisition{part}") or "").strip() for part in ("Date", "Time"))
        start = datetime.strptime(moment, "%m-%d-%Y %H:%M:%S")
    others = tuple(f"waveform {kind} (choose it with --variable)" for kind in waveforms if kind != wanted)
    return Recording(path.stem, tuple(leads), options, "GE MUSE XML", start, passed_over=others)


def _number(parent: Element, child: str, default: float) -> float:
    return float((parent.findtext(child) or "").strip().replace(",", ".") or default)
