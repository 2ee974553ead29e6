"""The header of a stream: what a sensor knows at the start, in about 20 bytes. See docs/sensors/files.md."""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, Self

from ..core.tuned_defaults import Tuned, check_tuned
from .budget import LONGEST_WINDOW, SHORTEST_WINDOW
from .layouts import KINDS, RETIMED_KINDS
from .limb_leads import Derived, check_derived, with_derived
from .packets import take_varint, varint
from .rate_control import N
from .references import LEAST_KEPT

MAGIC, VERSION = b"\x89E", 4
DEFAULT_GAIN = 1000.0
OWN_WEIGHTS = "own"
# Version 3 knows the first four. Any other set has the next number, and is spelled out.
_WEIGHTS = (None, "mitdb", "wide", OWN_WEIGHTS, "tuned")
_SENSING = ("gaussian", "bernoulli", "sparse", "learned")
# Any other method is spelled out.
_METHODS = ("", "beat-adaptive", "strip-net", "window-gmm", "wavelet-codec", "decimate", "multi-lead")
_EPOCH = datetime(1970, 1, 1)


def is_stream(path: Path) -> bool:
    """The other compressed file starts with the same two bytes, but has a letter where a stream has its version."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(3)
    return start[:2] == MAGIC and b"" < start[2:3] < b"C"


@dataclass(frozen=True)
class Header:
    """All that a receiver must know besides the packets.

    Attributes:
        method, weights, options: The decoder. `method` is a name, and is never used to import anything.
        kind: One of `layouts.KINDS`.
        m: The most rows that a window sends.
        matrix: For a matrix that comes from the method, its rows' scale and its checksum.
        leads: Each one's name, and the count that stands for 0 mV.
        gain: Counts per mV.
        sensed_fs: The rate at which it is sensed, which differs from `fs` after resampling.
        derived: The leads that are not sent, being sums of I and II.
        n: Samples per window.
        tuned: The decoder's tuned defaults, where they differ from those of version 3. See `core/tuned_defaults.py`.
    """

    method: str
    kind: str
    m: int
    sensing: str
    leads: tuple[tuple[str, int], ...]
    fs: float
    sensed_fs: float
    gain: float = DEFAULT_GAIN
    weights: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    matrix: tuple[int, int] | None = None
    start: datetime | None = None
    seed: int = 0
    ones: int | None = None
    derived: Derived = ()
    n: int = N
    tuned: Tuned = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The names of all leads, sent or not."""
        return with_derived([name for name, _ in self.leads], self.derived)

    @property
    def decoded_fs(self) -> float:
        """The sampling rate at which a window has the N samples that a decoder expects."""
        return self.sensed_fs * N / self.n

    @property
    def version(self) -> int:
        """The earliest one that can hold this header."""
        return 3 if self.n == N and not self.tuned and self.weights in _WEIGHTS[:4] else VERSION

    def to_bytes(self) -> bytes:
        weights = _WEIGHTS.index(self.weights) if self.weights in _WEIGHTS else len(_WEIGHTS)
        baselines = [baseline for _, baseline in self.leads]
        optional = [
            self.matrix and struct.pack("<BH", *self.matrix),
            (self.gain != DEFAULT_GAIN or any(baselines)) and b"".join(map(_number, [self.gain, *baselines])),
            self.sensed_fs != self.fs and _number(self.sensed_fs),
            self.start and _number((self.start.replace(tzinfo=None) - _EPOCH).total_seconds()),
            (self.seed or self.ones) and varint(self.seed) + varint(self.ones or 0),
            self.options and _json(self.options),
            self.derived
            and varint(len(self.derived)) + b"".join(varint(at) + _text(name) for at, name in self.derived),
            (self.n != N or self.tuned) and varint(self.n) + _json(self.tuned),
        ]
        choices = KINDS.index(self.kind) | _SENSING.index(self.sensing) << 3 | weights << 5
        parts = [
            bytes([choices, self.m - 1, sum(bool(part) << place for place, part in enumerate(optional))]),
            varint(_METHODS.index(self.method)) if self.method in _METHODS else b"\0" + _text(self.method),
            _number(self.fs),
            varint(len(self.leads)),
            *(_text(name) for name, _ in self.leads),
            *(part for part in optional if isinstance(part, bytes)),
            b"" if self.weights in _WEIGHTS else _text(str(self.weights)),
        ]
        body = b"".join(parts)
        whole = MAGIC + bytes([self.version]) + varint(len(body)) + body
        return whole + zlib.crc32(whole).to_bytes(4, "little")

    @classmethod
    def parse(cls, content: bytes) -> tuple[Self, int]:
        """The header that `content` starts with, and its size. ValueError if it is damaged."""
        size = take_varint(iter(content[3:13]))
        first = 3 + len(varint(size))
        if zlib.crc32(content[: first + size]).to_bytes(4, "little") != content[first + size : first + size + 4]:
            raise ValueError("the checksum does not match")
        try:
            return cls._parse(iter(content[first : first + size])), first + size + 4
        except (IndexError, OverflowError, RecursionError, struct.error) as error:
            raise ValueError("a field is out of range") from error

    @classmethod
    def _parse(cls, rest: Iterator[int]) -> Self:
        choices, m, present = islice(rest, 3)
        kind, method, fs = KINDS[choices & 7], _METHODS[take_varint(rest)] or _take_text(rest), _take_number(rest)
        names = [_take_text(rest) for _ in range(take_varint(rest))]
        matrix = struct.unpack("<BH", bytes(islice(rest, 3))) if present & 1 else None
        gain = _take_number(rest) if present & 2 else DEFAULT_GAIN
        leads = tuple((name, int(_take_number(rest)) if present & 2 else 0) for name in names)
        sensed_fs = _take_number(rest) if present & 4 else fs
        start = _EPOCH + timedelta(seconds=_take_number(rest)) if present & 8 else None
        seed, ones = (take_varint(rest), take_varint(rest)) if present & 16 else (0, 0)
        options = _take_json(rest) if present & 32 else {}
        derived = tuple((take_varint(rest), _take_text(rest)) for _ in range(take_varint(rest) if present & 64 else 0))
        n, tuned = (take_varint(rest), _take_json(rest)) if present & 128 else (N, {})
        weights = _take_text(rest) if choices >> 5 == len(_WEIGHTS) else _WEIGHTS[choices >> 5]
        check_derived(names, derived)
        check_tuned(tuned)
        rates = 0 < min(fs, sensed_fs) <= max(fs, sensed_fs) < min(1e7, 1e3 * min(fs, sensed_fs))
        sizes = n > m >= {"wavelet-codec": N, "decimate": LEAST_KEPT}.get(kind, 2) - 1 and (matrix or [0])[0] < 51
        window = SHORTEST_WINDOW <= n <= LONGEST_WINDOW if kind in RETIMED_KINDS else n == N
        if not (leads and rates and sizes and window and 1e-20 < gain < 1e20 and seed < 2**32):
            raise ValueError("a field is out of range")
        sensor = method, kind, m + 1, _SENSING[choices >> 3 & 3], leads, fs, sensed_fs, gain
        return cls(*sensor, weights, options, matrix, start, seed, ones or None, derived, n, tuned)


def _number(value: float) -> bytes:
    """Twice a whole number, or 1 and a float64."""
    return varint(2 * int(value)) if value == int(value) and 0 <= value < 2**55 else b"\1" + struct.pack("<d", value)


def _take_number(rest: Iterator[int]) -> float:
    doubled = take_varint(rest)
    value = struct.unpack("<d", bytes(islice(rest, 8)))[0] if doubled % 2 else doubled / 2
    if not math.isfinite(value):
        raise ValueError("a number is not finite")
    return float(value)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="replace")
    return varint(len(encoded)) + encoded


def _json(content: dict[str, Any]) -> bytes:
    return _text(json.dumps(content, separators=(",", ":")) if content else "")


def _take_json(rest: Iterator[int]) -> dict[str, Any]:
    content = json.loads(_take_text(rest) or "{}")
    if not isinstance(content, dict):
        raise ValueError("a field is no mapping")
    return content


def _take_text(rest: Iterator[int]) -> str:
    return bytes(islice(rest, take_varint(rest))).decode()
