"""A compressed file's frame: mark, version, header and checksum. See docs/sensors/files.md. It needs no torch."""

import hashlib
import json
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import EcgcsError, require
from ..core.files import write_atomically

MAGIC, VERSION = b"\x89ECGCS\r\n", 5  # versions 3 and 4 are streams
_PREAMBLE = struct.Struct("<8sHIQ")  # magic, version, the header's size, the file's size
_CHECKSUM_BYTES = 32
_MAX_HEADER = 2**28
# Rate 0.05 at one bit gives 171 samples a byte, and sensing at a tenth of the recording's rate ten times that.
FREE_SAMPLES, SAMPLES_PER_BYTE, _MAX_RATE_RATIO = 2**18, 2048, 1000


def write_container(path: Path, version: int, header: Mapping[str, Any], payloads: Iterable[bytes]) -> None:
    packed, payload = zlib.compress(json.dumps(header).encode()), b"".join(payloads)
    require(
        _is_plausible(header, len(payload)),
        f"{path} would hold under one byte for {SAMPLES_PER_BYTE} samples, and could not be opened. "
        "Raise --rate or --bits.",
    )
    size = _PREAMBLE.size + len(packed) + len(payload) + _CHECKSUM_BYTES
    body = b"".join([_PREAMBLE.pack(MAGIC, version, len(packed), size), packed, payload])
    write_atomically(path, body + hashlib.sha256(body).digest())


def read_container(path: Path) -> tuple[int, dict[str, Any], bytes]:
    """The version, the header, and the payloads of all leads."""
    require(path.is_file(), f"There is no file at {path}. Check the path.")
    content = path.read_bytes()
    require(MAGIC.startswith(content[:8]), f"{path} is no compressed recording. Give a file from `ecgcs compress`.")
    require(len(content) >= _PREAMBLE.size, f"{path} is truncated. Get a fresh copy.")
    _, version, header_size, size = _PREAMBLE.unpack_from(content)
    require(
        version <= VERSION,
        f"{path} has the newer format version {version}; this release reads up to {VERSION}. Upgrade ecgcs.",
    )
    require(len(content) >= size, f"{path} is truncated: it has {len(content):,} of {size:,} bytes. Get a fresh copy.")
    require(
        hashlib.sha256(memoryview(content)[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:],
        f"{path} was altered or damaged: its checksum does not match. Get a fresh copy.",
    )
    end = _PREAMBLE.size + header_size
    with checking_header(path):
        header = json.loads(zlib.decompressobj().decompress(content[_PREAMBLE.size : end], _MAX_HEADER))
        payload = content[end:-_CHECKSUM_BYTES]
        require(
            _is_plausible(header, len(payload)),
            f"{path} asks for far more samples than its {len(payload):,} bytes of measurements can give. "
            "Compress the recording again.",
        )
    return version, header, payload


@contextmanager
def checking_header(path: Path) -> Iterator[None]:
    try:
        yield
    except (zlib.error, ValueError, KeyError, TypeError, ArithmeticError, RecursionError) as error:
        raise EcgcsError(f"{path} has a damaged header. Compress the recording again.") from error


def _is_plausible(header: Mapping[str, Any], payload_bytes: int) -> bool:
    """Whether the output is in proportion to the measurements. Raises ValueError for what is no header."""
    length, fs, sensed_fs, leads = header["length"], header["fs"], header["sensed_fs"], header["leads"]
    counts = [length, header["spec"]["n"], header["side"] + 1, len(leads), *(lead["windows"] for lead in leads)]
    names = [header["method"], header["weights"], *(lead["name"] for lead in leads)]
    if not (
        all(type(count) is int and count > 0 for count in counts)
        and all(isinstance(name, str) for name in names)
        and all(isinstance(value, int | float) for value in header["signature"])
        and isinstance(header["options"], dict)
        and all(0 <= first <= stop <= length for lead in leads for first, stop in lead["gaps"])
        and 0 < fs < 1e7
        and 0 < sensed_fs < 1e7
    ):
        raise ValueError("a field is out of range")
    sensed = [lead["windows"] * header["spec"]["n"] for lead in leads]
    rebuilt = sum(sensed) * max(1, fs / sensed_fs)
    return bool(
        1 / _MAX_RATE_RATIO <= fs / sensed_fs <= _MAX_RATE_RATIO
        and length * sensed_fs <= 1.001 * (min(sensed) + 1) * fs
        and rebuilt <= max(FREE_SAMPLES, SAMPLES_PER_BYTE * payload_bytes)
    )
