"""ISHNE 1.0 Holter files (Badilini 1998): 522 bytes of header, free text, then the leads' 16-bit samples in turn."""

import struct
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from ..core.errors import require, warn
from .lead_names import TWELVE_LEADS
from .recording import Lead, ReadOptions, Recording, distinct_names, settle_rate

# Only these fields are unpacked: the samples' count and offset, the date, the time, the leads' count, their codes,
# their nV per count, and the rate. The name, the ID and the date of birth lie in the padding.
_HEADER = struct.Struct("<14xi4xi112x3h6x3hh12h24x12h42xH248x")
_NAMES = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), 2))
_LEAD_FAULT = -32768
_CHUNK = 2**18


def read_ishne(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    require(len(header) == _HEADER.size, f"{path} is truncated: its ISHNE header is not whole. Get a fresh copy.")
    claimed, offset, day, month, year, hour, minute, second, count, *rest, fs = _HEADER.unpack(header)
    require(1 <= count <= 12 and offset >= _HEADER.size, f"{path} has a damaged ISHNE header. Get a fresh copy.")
    held = max(0, path.stat().st_size - offset) // (2 * count)
    # Recorders differ on whether the header counts the samples of one lead or of all. Some append a few bytes.
    if claimed > held and 0 <= held - claimed // count <= held // 100:
        claimed //= count
    length = min(claimed, held) if claimed > 0 else held
    require(length, f"{path} is truncated: it has a header and no samples. Get a fresh copy.")
    if claimed > held:
        warn(f"{path.name} is an excerpt or was cut short: read {held:,} samples of the {claimed:,} that it claims.")
    elif held > length:
        warn(f"{path.name}: ignored the bytes after the {length:,} samples that its header claims.")

    def read(index: int, scale: float) -> np.ndarray:
        samples = np.empty(length, np.float32)
        with path.open("rb") as file:
            file.seek(offset)
            for start in range(0, length, _CHUNK):
                part = samples[start : start + _CHUNK]
                counts = np.fromfile(file, "<i2", len(part) * count)[index::count]
                part[:] = counts * scale
                part[counts == _LEAD_FAULT] = np.nan
        return samples

    start, rate, leads = None, settle_rate(path, fs, options), []
    with suppress(ValueError):
        start = datetime(year, month, day, hour, minute, second)
    for index, name in enumerate(distinct_names([_NAMES.get(code) for code in rest[:count]])):
        nanovolts = rest[12 + index]
        unit, scale = ("uV", nanovolts / 1000) if nanovolts > 0 else ("", 1.0)
        leads.append(Lead(name, rate, length, unit, partial(read, index, scale), 16))
    return Recording(path.stem, tuple(leads), options, "ISHNE", start)
