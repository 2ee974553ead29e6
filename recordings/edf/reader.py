"""EDF, EDF+ and BDF files. They hold data records of equal duration, in which each signal has its share of samples."""

import math
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import require, warn
from ..guards import parsing
from ..lead_names import set_aside
from ..padding import padding_at_minimum
from ..recording import Lead, ReadOptions, Recording, check_size, distinct_names, settle_rates
from ..units import millivolts_per
from .annotations import noted_gaps, noted_lengths, onset_of
from .header import Header, SignalHeader, read_header


def read_edf(path: Path, options: ReadOptions) -> Recording:
    with parsing(path, "EDF or BDF"):
        header = read_header(path)
        records = _data_records(path, header)
        filled = [signal for signal in header.signals if signal.per_record]
        signals = [signal for signal in filled if not signal.holds_annotations]
        require(signals, f"{path} holds annotations only. Give the file of the signals that they belong to.")
        notes = [records[:, s.place].reshape(len(records), -1) for s in filled if s.holds_annotations]
        content = b"".join(part.tobytes() for part in notes)
        first = float(np.nan_to_num(onset_of(notes[0][0]))) if notes else 0.0
        stated = [_rate(s.per_record / header.record_seconds) if header.record_seconds else 0 for s in signals]
        rates = settle_rates(path, stated, options)
        onsets = _onsets(path, header, notes[0], max(rates)) if header.discontinuous and notes else None
        start = header.start and header.start + timedelta(seconds=first)

    def read(index: int, length: int) -> np.ndarray:
        signal, fs = signals[index], stated[index] or rates[index]
        if not (signal.scale or options.gain or options.unit):
            warn(f"{path.name} gives {signal.label} no usable range, so its samples are ADC counts. Pass --gain.")
        samples = _samples(path, signal, records, fs)
        if onsets is not None:
            joined, samples = samples.reshape(len(records), -1), np.full(length, np.nan, np.float32)
            for onset, part in zip(onsets, joined, strict=True):
                samples[round(onset * fs) :][: len(part)] = part
        with parsing(path, "EDF"):
            for onset, duration in noted_gaps(content, index):
                samples[round((onset - first) * fs) :][: round(duration * fs)] = np.nan
        return samples[:length]

    names, leads = distinct_names([signal.label for signal in signals]), []
    for index, (name, signal, aside) in enumerate(zip(names, signals, set_aside(names), strict=True)):
        if onsets is None:
            length = min([len(records) * signal.per_record, *noted_lengths(content)])
        else:
            length = round(onsets[-1] * (stated[index] or rates[index])) + signal.per_record
        unit = signal.unit if signal.scale or not millivolts_per(signal.unit) else ""
        bits = math.ceil(math.log2(abs(signal.highest - signal.lowest) + 1))
        leads.append(Lead(name, rates[index], length, unit, partial(read, index, length), bits, aside))
    return Recording(path.stem, tuple(leads), options, "BDF" if header.sample_size == 3 else "EDF", start)


def _data_records(path: Path, header: Header) -> np.ndarray:
    """The bytes of the records that the header counts, mapped as [records, samples, bytes of a sample]."""
    shape = (header.signals[-1].place.stop, header.sample_size)
    size = max(0, path.stat().st_size - header.size)
    held = size // math.prod(shape)
    require(
        header.records <= held,
        f"{path} is truncated: its header claims {header.records:,} data records, but it has {held:,}. "
        "Get a fresh copy.",
    )
    count = header.records if header.records > 0 else held
    require(count, f"{path} holds no samples. Check that it is the right file.")
    check_size(path, [count * max(signal.per_record for signal in header.signals)])
    if extra := size - count * math.prod(shape):
        warn(f"{path.name}: ignored {extra:,} bytes after its last data record, which is number {count:,}.")
    return np.asarray(np.memmap(path, np.uint8, "r", header.size, (count, *shape)))


def _onsets(path: Path, header: Header, notes: np.ndarray, fs: float) -> list[float] | None:
    """The seconds from the first data record of an EDF+D file to each record. None if there is no break."""
    onsets = np.array([onset_of(record) for record in notes])
    breaks = (np.diff(onsets) - header.record_seconds) * fs  # in samples. Less than one is the rounding of an onset.
    require(
        (breaks > -1).all(),
        f"{path} is EDF+D, but the times of its data records are missing or out of order. Export it as EDF+C.",
    )
    if (breaks < 1).all():
        return None
    warn(f"{path.name}: the breaks between its data records ({(breaks >= 1).sum():,}) are read as gaps.")
    steps = header.record_seconds + np.where(breaks < 1, 0, breaks / fs)
    return [0.0, *np.cumsum(steps).tolist()]


def _rate(exact: float) -> float:
    """A record's duration has eight characters, too few for a rate such as 512.508 Hz to come out exactly."""
    return round(exact, 4) if math.isclose(exact, round(exact, 4), rel_tol=2e-8) else exact


def _samples(path: Path, signal: SignalHeader, records: np.ndarray, fs: float) -> np.ndarray:
    """The signal's samples of all data records in a row, with NaN for padding."""
    own = np.ascontiguousarray(records[:, signal.place]).reshape(-1, records.shape[2])
    counts = own.view("<i2") if own.shape[1] == 2 else np.pad(own, ((0, 0), (1, 0))).view("<i4") >> 8
    if signal.highest >= (half := 2 ** (8 * own.shape[1] - 1)) and signal.lowest >= 0:
        # The format has signed counts only. Such a range says that these are unsigned, unless they then wrap around.
        unsigned = counts.astype(np.int32) % (2 * half)
        wraps = [np.count_nonzero(np.abs(np.diff(one.ravel().astype(np.int32))) > half) for one in (unsigned, counts)]
        counts = unsigned if wraps[0] <= wraps[1] else counts
    offset, gain = signal.scale or (0.0, 1.0)
    with np.errstate(all="ignore"):
        samples = ((counts.ravel() + offset) * gain).astype(np.float32)
    padding = padding_at_minimum(counts.ravel(), signal.lowest, signal.highest, fs)
    for start, stop in padding:
        samples[start:stop] = np.nan
    if count := sum(stop - start for start, stop in padding):
        warn(f"{path.name}: {count:,} samples of {signal.label} are padding at the digital minimum: a gap.")
    return samples
