"""The header of an EDF or BDF file (Kemp 1992).

It is parsed here because real files bend the format: decimal commas, empty fields, signals with no samples. edfio then
either fails, or passes the counts on as if they were calibrated.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ..units import millivolts_per

# The fields of the signals' part and their bytes. Each field stands once for every signal before the next begins.
_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8, "lowest": 8, "highest": 8, "filter": 80}
_FIELDS |= {"samples": 8}
_BLOCK = 256  # bytes of the file's own part, and of each signal's
_THOUSANDS = rb"(?<=\d)[.,](?=(?!000)\d{3}\s*$)"  # the mark in a whole number such as 32,767
_SMALLEST_RANGE = 0.2  # mV


@dataclass(frozen=True)
class SignalHeader:
    """One signal.

    Attributes:
        place: Its samples among those of one data record.
        lowest, highest: The digital range.
        scale: (offset, gain) such that (count + offset) × gain is in `unit`. None if the header gives no usable range.
    """

    label: str
    unit: str
    place: slice
    lowest: int
    highest: int
    scale: tuple[float, float] | None

    @property
    def per_record(self) -> int:
        return int(self.place.stop - self.place.start)

    @property
    def holds_annotations(self) -> bool:
        return bool(re.fullmatch(r"(?i)[eb]df.? ?annotations?", self.label))


@dataclass(frozen=True)
class Header:
    """`size` and `sample_size` are in bytes. `records` is 0 or less where the recorder did not count them."""

    size: int
    sample_size: int
    records: int
    record_seconds: float
    discontinuous: bool
    start: datetime | None
    signals: list[SignalHeader]


def read_header(path: Path) -> Header:
    """Raises ValueError for a damaged header."""
    with path.open("rb") as file:
        own = file.read(_BLOCK)
        count = _whole(own[252:256])
        content = file.read(_BLOCK * max(0, count))
    if count < 1 or len(content) < _BLOCK * count:
        raise ValueError("the header is cut short")
    sample_size, signals, first = 3 if own[0] == 0xFF else 2, [], 0
    for index in range(count):
        fields, start = {}, 0
        for name, size in _FIELDS.items():
            fields[name] = content[start + index * size :][:size]
            start += count * size
        signals.append(_signal(fields, first, 8 * sample_size))
        first = signals[-1].place.stop
    size = max(_BLOCK * (count + 1), _whole(own[184:192], 0))
    return Header(
        size, sample_size, _whole(own[236:244], -1), _number(own[244:252]), own[196:197] == b"D", _start(own), signals
    )


def _signal(fields: dict[str, bytes], first: int, bits: int) -> SignalHeader:
    if (samples := _whole(fields["samples"])) < 0:
        raise ValueError("a negative count of samples")
    unit, scale = _text(fields["unit"]).replace("Â", "").strip(), None  # Â is left of a µ that was written as UTF-8
    low, high = _physical_range(fields, unit)
    lowest, highest = _whole(fields["lowest"], 0), _whole(fields["highest"], 0)
    if lowest == highest or not _text(fields["lowest"]) or not _text(fields["highest"]):
        lowest, highest = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    elif math.isfinite(gain := (high - low) / (highest - lowest)) and gain:
        # No ECG is recorded in steps of a whole mV or V: the writer has only copied the digital range.
        copied = (low, high) == (lowest, highest) and (millivolts_per(unit) or 0) >= 1
        scale = None if copied else (high / gain - highest, gain)
    return SignalHeader(_text(fields["label"]), unit, slice(first, first + samples), lowest, highest, scale)


def _physical_range(fields: dict[str, bytes], unit: str) -> tuple[float, float]:
    """'5,000' is five thousand if the digital range has such a mark too, or if a range of five could hold no ECG."""
    ends = fields["low"], fields["high"]
    low, high = map(_number, ends)
    marks = {match[0] for name in ("lowest", "highest") if (match := re.search(_THOUSANDS, fields[name]))}
    too_small = abs(high - low) * (millivolts_per(unit) or math.inf) < _SMALLEST_RANGE
    for mark in marks or [b","] * too_small:
        if all(mark not in end or re.search(rb"\d%b\d{3}(?!\d)" % re.escape(mark), end) for end in ends):
            low, high = (_number(end.replace(mark, b"")) for end in ends)
    return low, high


def _text(field: bytes) -> str:
    return field.decode("latin-1").replace("\0", " ").strip()


def _number(field: bytes) -> float:
    """NaN for a field that holds no number."""
    with suppress(ValueError):
        return float(_text(field).replace(",", "" if b"." in field else ".").replace(" ", ""))
    return math.nan


def _whole(field: bytes, default: int | None = None) -> int:
    """'32767', '32767,0' and '32,767' are all the same. Without a `default`, what is no number raises ValueError."""
    if math.isfinite(number := _number(re.sub(_THOUSANDS, b"", field))):
        return int(number)
    if default is None:
        raise ValueError("a field is no number")
    return default


def _start(own: bytes) -> datetime | None:
    """None where the date was taken out, which leaves an X or the first day of 1985."""
    with suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", own[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        return None if start.date() == datetime(1985, 1, 1).date() or own[88:100] == b"Startdate X " else start
    return None
