"""EDF, EDF+ and BDF files, through edfio. wfdb's EDF reader gets some files' rate and amplitudes wrong."""

import math
import re
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import require, warn
from ...core.gaps import runs
from ..guards import parsing
from ..lead_names import set_aside
from ..recording import Lead, ReadOptions, Recording, distinct_names, settle_rates

# EDF has no missing value, so gaps are annotated as this, then the lead's index.
GAP_NOTE = "ecgcs gap in signal"


def read_edf(path: Path, options: ReadOptions) -> Recording:
    import edfio

    with path.open("rb") as file:
        header = file.read(256)
    kind = "BDF" if header[:1] == b"\xff" else "EDF"
    with parsing(path, kind):
        edf: Any = (edfio.read_bdf if kind == "BDF" else edfio.read_edf)(path, header_encoding="latin-1")
        claimed, notes = int(header[236:244]), edf.annotations
        require(
            claimed <= edf.num_data_records,
            f"{path} is truncated: its header claims {claimed:,} data records, but it has {edf.num_data_records:,}. "
            "Get a fresh copy.",
        )
        require(
            header[196:197] != b"D" or edf.is_continuous,
            f"{path} is EDF+D with breaks between its records. Convert it to continuous files first.",
        )
        # EDF holds whole data records. Files written by `ecgcs reconstruct` note where the signal really ends.
        ends = [int(match[1]) for note in notes if (match := re.fullmatch(r"ecgcs length (\d+)", note.text))]
        names, leads = distinct_names(edf.labels), []
        rates = settle_rates(path, [_rate(signal.sampling_frequency) for signal in edf.signals], options)
        for index, (name, signal, aside) in enumerate(zip(names, edf.signals, set_aside(names), strict=True)):
            length = min([edf.num_data_records * signal.samples_per_data_record, *ends])
            gaps = [(note.onset, note.duration or 0) for note in notes if note.text == f"{GAP_NOTE} {index}"]
            unit = signal.physical_dimension.replace("Â", "").strip()  # a µ written as UTF-8
            bits = math.ceil(math.log2(abs(signal.digital_max - signal.digital_min) + 1))
            leads.append(
                Lead(name, rates[index], length, unit, partial(_read, path, signal, length, gaps), bits, aside)
            )
        return Recording(path.stem, tuple(leads), options, kind, _start(header, edf))


def _rate(exact: float) -> float:
    """A record's duration has eight characters, too few for a rate such as 512.508 Hz to come out exactly."""
    return round(exact, 4) if math.isclose(exact, round(exact, 4), rel_tol=2e-8) else exact


def _read(path: Path, signal: Any, length: int, gaps: list[tuple[float, float]]) -> np.ndarray:
    with parsing(path, "EDF"):
        samples, fs = signal.data.astype(np.float32)[:length], signal.sampling_frequency
        for onset, duration in gaps:
            samples[round(onset * fs) :][: round(duration * fs)] = np.nan
        padding = _padding(signal.digital[:length], signal.digital_min, signal.digital_max, fs)
    for start, stop in padding:
        samples[start:stop] = np.nan
    if count := sum(stop - start for start, stop in padding):
        warn(f"{path.name}: {count:,} samples of {signal.label} are padding at the digital minimum: a gap.")
    return samples


def _padding(counts: np.ndarray, low: int, high: int, fs: float) -> list[tuple[int, int]]:
    """Runs at the digital minimum that the signal jumps into. An amplifier that saturates glides there."""

    def is_padding(start: int, stop: int) -> bool:
        shores = [int(counts[k]) for k in (start - 1, stop) if 0 <= k < len(counts)]
        long_enough = stop - start >= (max(2, fs / 10) if len(shores) < 2 else fs)
        return long_enough and all(shore - low > (high - low) / 8 for shore in shores)

    return [run for run in runs(counts <= low) if is_padding(*run)]


def _start(header: bytes, edf: Any) -> datetime | None:
    """None where the date was taken out, which leaves an X or the first day of 1985."""
    with suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", header[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        if start.date() == datetime(1985, 1, 1).date() or header[88:100] == b"Startdate X ":
            return None
        with suppress(ValueError, IndexError):
            return start.replace(microsecond=edf.starttime.microsecond)
        return start
    return None
