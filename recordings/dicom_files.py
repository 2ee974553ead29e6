"""DICOM waveforms (PS3.3, C.10.9): groups of channels that share a sampling rate."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import require, unknown, warn
from .dates import from_digits
from .guards import parsing
from .lead_names import kind_of, name_by_code, set_aside, standard_name
from .padding import stated_padding
from .recording import Lead, ReadOptions, Recording, distinct_names, settle_rate
from .units import is_counts, millivolts_per

_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_ONE_BEAT = re.compile(r"(?i)median|averag|represent|template|mittel")
_LONGEST_BEAT = 2  # seconds


def read_dicom(path: Path, options: ReadOptions) -> Recording:
    """`options.variable` is a group's label or index. By default it is the longest rhythm strip."""
    import pydicom

    with parsing(path, "DICOM"):
        content = pydicom.dcmread(path, force=True, stop_before_pixels=True)
        groups = list(content.get("WaveformSequence") or [])
        require(
            groups, f"{path} is DICOM with no waveform: a picture, a report or a cut file. Export the ECG's waveform."
        )
        labels = distinct_names([str(group.get("MultiplexGroupLabel") or "") for group in groups])
        wanted = [k for k, label in enumerate(labels) if options.variable in (None, label, str(k))]
        if not wanted:
            raise unknown("group of waveforms", str(options.variable), labels)
        index = max(wanted, key=lambda k: _preference(groups[k]))
        leads = _leads(path, groups[index], ">" if content.original_encoding[1] is False else "<", options)
        moment = content.get("AcquisitionDateTime") or f"{content.get('ContentDate')}{content.get('ContentTime')}"
        if rhythms := ", ".join(labels[k] for k in wanted if k != index and _is_rhythm(groups[k])):
            warn(f"{path.name}: read the group {labels[index]}, and not {rhythms}. Choose a group with --variable.")
    others = tuple(f"group {label} (choose it with --variable)" for k, label in enumerate(labels) if k != index)
    return Recording(path.stem, leads, options, "DICOM", from_digits(str(moment)), passed_over=others)


def _seconds(group: Any) -> float:
    return int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency or 1)


def _holds_ecg(group: Any) -> bool:
    units = ((kind_of(_name(channel)), _unit(channel)) for channel in group.ChannelDefinitionSequence)
    return any(kind != "other" and (not unit or millivolts_per(unit) or is_counts(unit)) for kind, unit in units)


def _is_rhythm(group: Any) -> bool:
    one_beat = _seconds(group) <= _LONGEST_BEAT or _ONE_BEAT.search(str(group.get("MultiplexGroupLabel") or ""))
    return _holds_ecg(group) and not one_beat


def _preference(group: Any) -> tuple[float, ...]:
    """The group that is read by default is the one for which this is greatest."""
    original = group.get("WaveformOriginality") != "DERIVED"
    return _is_rhythm(group), _holds_ecg(group), original, _seconds(group), len(group.ChannelDefinitionSequence)


def _leads(path: Path, group: Any, order: str, options: ReadOptions) -> tuple[Lead, ...]:
    kind = np.dtype(order + _TYPES[group.WaveformSampleInterpretation])
    length, channels = int(group.NumberOfWaveformSamples), list(group.ChannelDefinitionSequence)
    if len(channels) != group.NumberOfWaveformChannels:
        raise ValueError("the channels are miscounted")
    counts = np.frombuffer(group.WaveformData, kind, length * len(channels)).reshape(length, -1)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", kind)[:1]
    rate, leads = settle_rate(path, float(group.SamplingFrequency), options), []

    def read(index: int, scale: float, baseline: float) -> np.ndarray:
        samples = counts[:, index] * scale + baseline
        for start, stop in stated_padding(counts[:, index], int(padding[0]), rate) if len(padding) else ():
            samples[start:stop] = np.nan
        return samples

    names = distinct_names([_name(channel) for channel in channels])
    spelled = distinct_names([_source(channel, "CodeMeaning") or channel.get("ChannelLabel") for channel in channels])
    for index, (channel, name, aside) in enumerate(zip(channels, names, set_aside(names), strict=True)):
        scale = float(channel.get("ChannelSensitivity") or 0) or 1.0
        scale *= float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        raw = partial(read, index, scale, float(channel.get("ChannelBaseline") or 0))
        bits = int(channel.get("WaveformBitsStored") or 0) or None
        aliases = (spelled[index], *filter(None, [str(channel.get("ChannelLabel") or "")]))
        leads.append(Lead(name, rate, length, _unit(channel), raw, bits, "" if standard_name(name) else aside, aliases))
    return tuple(leads)


def _name(channel: Any) -> str:
    """The lead's standard name, by its code or else by its wording. For any other signal, the file's own words."""
    meaning, label = _source(channel, "CodeMeaning"), str(channel.get("ChannelLabel") or "")
    coded = name_by_code(_source(channel, "CodingSchemeDesignator"), _source(channel, "CodeValue"))
    own = label if label and "unspecified" in meaning.casefold() else meaning or label
    return coded or standard_name(meaning) or standard_name(label) or own


def _unit(channel: Any) -> str:
    """Empty for a channel of bare counts. A private code's meaning may still spell a voltage."""
    if not float(channel.get("ChannelSensitivity") or 0):
        return ""
    code, meaning = (_code(channel, "ChannelSensitivityUnitsSequence", key) for key in ("CodeValue", "CodeMeaning"))
    return meaning if millivolts_per(meaning) and not millivolts_per(code) else code


def _source(channel: Any, field: str) -> str:
    return _code(channel, "ChannelSourceSequence", field)


def _code(channel: Any, sequence: str, field: str) -> str:
    return str(channel[sequence][0].get(field) or "").strip() if channel.get(sequence) else ""
