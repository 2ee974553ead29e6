"""Writing a signal in mV as CSV, .npy, EDF or WFDB."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ..core.errors import require, warn
from ..core.files import atomic_path, refuse_to_overwrite, write_atomically
from ..core.gaps import gap_runs
from .edf.annotations import GAP_NOTE, LENGTH_NOTE, with_rounded_times
from .edf.header import read_header

_CHUNK = 2**20


@dataclass(frozen=True)
class Signal:
    """`samples` [length, leads] in mV, with NaN in gaps. `fs` and `start` are None where nobody stated them."""

    samples: np.ndarray
    leads: list[str]
    fs: float | None
    start: datetime | None = None


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse a name that cannot be written, before any work is done."""
    suffix = path.suffix.lower()
    require(suffix in _WRITERS, f"{path} has no known ending. Use .csv, .npy, .edf, or .hea for WFDB.")
    if _WRITERS[suffix] is _write_wfdb:
        require(
            re.fullmatch(r"[-\w]+", path.stem, re.ASCII),
            f"A WFDB name has letters, digits, - and _ only. Rename {path}.",
        )
    for file in files_of(path):
        refuse_to_overwrite(file, overwrite)


def files_of(path: Path) -> list[Path]:
    """The files that the output `path` stands for."""
    return [path.with_suffix(end) for end in (".hea", ".dat")] if path.suffix.lower() in (".hea", ".dat") else [path]


def check_distinct(outputs: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    """Refuse an output that is another output or an input, under any spelling. Some systems ignore letter case."""
    for index, path in enumerate(outputs):
        for other in [*outputs[:index], *inputs]:
            same = path.samefile(other) if path.exists() and other.exists() else False
            require(
                not same and str(path.resolve()).casefold() != str(other.resolve()).casefold(),
                f"{path} would be written over {'the input' if other in inputs else 'another output'}, being the "
                "same file. Give each its own name.",
            )


def write_signal(signal: Signal, path: Path) -> None:
    require(
        signal.fs or path.suffix.lower() in (".npy", ".csv"), f"{path} must state a sampling rate. Pass it with --fs."
    )
    _WRITERS[path.suffix.lower()](signal, path)


def _write_npy(signal: Signal, path: Path) -> None:
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.save(file, signal.samples)


def _write_csv(signal: Signal, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv

    names = ["time (s)"] * bool(signal.fs) + [re.sub(r"^(?=[=+@-])", "'", f"{lead} (mV)") for lead in signal.leads]
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(names)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.write(heading.getvalue().encode())
        for start in range(0, len(signal.samples), _CHUNK):
            columns = list(signal.samples[start : start + _CHUNK].T)
            if signal.fs:
                columns.insert(0, np.round((start + np.arange(len(columns[0]))) / signal.fs, 7))
            pyarrow.csv.write_csv(pa.table(columns, names), file, pyarrow.csv.WriteOptions(include_header=False))


@dataclass(frozen=True)
class _Range:
    """The counts from −`top` to `top` stand for the mV from `centre` − `limit` to `centre` + `limit`.

    `centre` is a whole number and `limit` a power of two, so that the eight characters of an EDF field are exact.
    """

    centre: int
    limit: float
    top: int

    @classmethod
    def around(cls, samples: np.ndarray, bits: int) -> "_Range":
        low, high = np.nan_to_num([np.fmin.reduce(samples), np.fmax.reduce(samples)]).tolist()
        centre, top = round((low + high) / 2) if low > 0 or high < 0 else 0, 2 ** (bits - 1) - 1
        least = max(1, abs(centre) * top / 2**30) if centre else 2.0**-5  # WFDB's baseline must fit 32 bits
        # A sample at the very end of the range would be taken for padding.
        return cls(centre, 2.0 ** math.ceil(math.log2(max(least, 1.001 * max(high - centre, centre - low)))), top)

    @property
    def gain(self) -> float:
        return self.top / self.limit

    def is_coarse_for(self, samples: np.ndarray) -> bool:
        """Whether a step is over 1 µV and 1% of the usual deviation, as when an electrode's rail widens the range."""
        if self.gain >= 1000:
            return False
        some = samples[:: 1 + len(samples) // 10_000]
        some = some[np.isfinite(some)]
        return bool(len(some) and np.median(np.abs(some - np.median(some))) * self.gain < 100)

    def counts(self, samples: np.ndarray, missing: int, dtype: str) -> np.ndarray:
        scaled = np.rint((samples - np.float32(self.centre)) * np.float32(self.gain))
        return np.nan_to_num(scaled, copy=False, nan=missing).astype(dtype)


def _write_wfdb(signal: Signal, path: Path) -> None:
    lines, columns = [f"{path.stem} {len(signal.leads)} {signal.fs:.10g} {len(signal.samples)}"], []
    if start := signal.start:
        lines[0] += f" {start:%H:%M:%S}{f'.{start:%f}'.rstrip('0').rstrip('.')} {start:%d/%m}/{start.year:04}"
    coarse = any(_Range.around(samples, 16).is_coarse_for(samples) for samples in signal.samples.T)
    stored, bits = (32, 24) if coarse else (16, 16)  # a float32 sample has no more than 24 bits
    for lead, samples in zip(signal.leads, signal.samples.T, strict=True):
        scale = _Range.around(samples, bits)
        digital = scale.counts(samples, -(2 ** (stored - 1)), f"<i{stored // 8}")
        checksum = (int(digital.sum(dtype=np.int64)) + 32768) % 65536 - 32768
        gain = f"{scale.gain!r}({round(-scale.centre * scale.gain)})/mV"
        lines.append(f"{path.stem}.dat {stored} {gain} {bits} 0 {digital[0]} {checksum} 0 {' '.join(lead.split())}")
        columns.append(digital)
    write_atomically(path.with_suffix(".dat"), np.stack(columns, axis=1).tobytes())
    write_atomically(path.with_suffix(".hea"), "\n".join(lines) + "\n")


def _write_edf(signal: Signal, path: Path) -> None:
    """EDF holds whole data records and no missing value, so annotations state the true length and the gaps."""
    import edfio

    assert signal.fs
    length = len(signal.samples)
    per_record, duration = _edf_record(signal.fs, length)
    start = signal.start if signal.start and 1985 <= signal.start.year <= 2084 else None  # EDF has no other years
    notes, signals = [edfio.EdfAnnotation(0, None, f"{LENGTH_NOTE} {length}")] * bool(length % per_record), []
    for index, (lead, samples) in enumerate(zip(signal.leads, signal.samples.T, strict=True)):
        scale = _Range.around(samples, 16)
        if scale.is_coarse_for(samples):
            warn(
                f"{path.name}: the range of {lead} is so wide that EDF's 16 bits give steps of "
                f"{1000 / scale.gain:.2g} µV. For finer steps, write .hea, .csv or .npy."
            )
        signals.append(
            edfio.EdfSignal.from_digital(
                np.pad(scale.counts(samples, 0, "<i2"), (0, -length % per_record)),
                per_record / duration,
                label=re.sub(r"[^ -~]", "_", lead)[:16],
                physical_dimension="mV",
                physical_range=(scale.centre - scale.limit, scale.centre + scale.limit),
                digital_range=(-scale.top, scale.top),
            )
        )
        notes += [
            edfio.EdfAnnotation(a / signal.fs, (b - a) / signal.fs, f"{GAP_NOTE} {index}") for a, b in gap_runs(samples)
        ]
    with atomic_path(path) as scratch:
        edfio.Edf(
            signals,
            recording=edfio.Recording(startdate=start.date()) if start else None,
            starttime=start.time() if start else None,
            data_record_duration=duration,
            annotations=notes if notes or (start and start.microsecond) else None,
        ).write(scratch)
        _round_edf_times(scratch)


def _round_edf_times(path: Path) -> None:
    """edfio writes the times of annotations with all the rounding errors of a float."""
    header = read_header(path)
    if (notes := header.signals[-1]).holds_annotations:
        with path.open("rb+") as file:
            for record in range(header.records):
                place = file.seek(header.size + 2 * (record * notes.place.stop + notes.place.start))
                content = with_rounded_times(file.read(2 * notes.per_record))
                file.seek(place)
                file.write(content)


def _edf_record(fs: float, length: int) -> tuple[int, float]:
    """The samples and seconds of a data record: at most one second, so that under a second is padded.

    The duration has eight characters. Of those that state the rate best, one that needs no padding is preferred.
    """
    counts = np.arange(max(1, int(fs)), int(fs) // 50, -1)
    durations = np.round(counts / fs, 6 if fs > 0.1 else 2)
    errors = np.abs(counts / durations / fs - 1).round(13)
    best = np.lexsort((length % counts > 0, errors))[0]
    return int(counts[best]), float(durations[best])


_WRITERS = {".csv": _write_csv, ".npy": _write_npy, ".edf": _write_edf, ".hea": _write_wfdb, ".dat": _write_wfdb}
