"""A cache on disk for what depends only on the data: resampled signals, R peaks, delineations.

An entry is one file, named by the digest of its key. It holds a CRC-32 of the rest, the length of a JSON text, that
text, and then the bytes of the arrays that the text refers to. Nothing in it is executed. An entry is renamed into
place once it is whole, and one that fails its CRC counts as missing, so runs need no lock, and a kill is harmless.
"""

import hashlib
import json
import mmap
import os
import re
import struct
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs

MAX_BYTES = 2**31
MAPPED_BYTES = 2**22  # a larger entry is mapped, not copied, and so takes no memory until its arrays are used
_HEAD = struct.Struct("<IQ")
_ALIGNMENT = 16
_ARRAY = "__array__"
_OUR_FILES = re.compile(r"[0-9a-f]{32}\.entry(\.[0-9a-f]{8})?")
T = TypeVar("T")


def cache_dir() -> Path | None:
    """ECGCS_CACHE, or else a folder in the user's cache. None if ECGCS_CACHE is `off`."""
    given = os.environ.get("ECGCS_CACHE", "")
    if given.lower() in ("off", "0"):
        return None
    return Path(given).expanduser() if given else platformdirs.user_cache_path("ecgcs-derived")


class Cache:
    """Results of one computation, by key. A folder that cannot be read or written only makes it slower.

    Args:
        code: The files and folders of this package that do the computation, such as "recordings" or "core/gaps.py".
        libraries: The installed packages that take part in it. An edit to `code`, or another version of one of these
            or of NumPy, makes all earlier entries unreachable.
    """

    def __init__(self, code: Sequence[str], libraries: Sequence[str] = ()) -> None:
        self._code, self._libraries = tuple(code), ("numpy", *libraries)
        self._used_bytes, self._trim_at = 0, 0

    def remember(self, key: object, compute: Callable[[], T]) -> T:
        """What `compute` returns, taken from the cache if an earlier call had the same `key`.

        The key and the result are NumPy arrays, what JSON holds, or lists and dictionaries of these. A tuple comes
        back as a list. The key must hold all inputs of `compute`, and an array in it counts by its content.
        """
        if not (folder := cache_dir()):
            return compute()
        text = json.dumps([_code_digest(self._code, self._libraries), key], default=_array_digest, sort_keys=True)
        path = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.entry"
        with suppress(OSError, ValueError, TypeError, struct.error):
            content = _read(path)
            found: T = _unpack(content)
            self._used_bytes += len(content)
            with suppress(OSError):
                os.utime(path)  # entries are evicted by their last use
            return found
        result = compute()
        self._store(path, _pack(result))
        return result

    def _store(self, path: Path, content: bytes) -> None:
        self._used_bytes += len(content)
        if self._used_bytes > MAX_BYTES // 2:  # a larger database would evict its own first records on every pass
            return
        scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if self._used_bytes > self._trim_at:  # room is made for many entries at once
                self._trim_at = self._used_bytes + MAX_BYTES // 16
                _trim(path.parent, MAX_BYTES - MAX_BYTES // 16 - len(content))
            scratch.write_bytes(content)
            scratch.replace(path)
        except OSError:
            with suppress(OSError):
                scratch.unlink()


def _read(path: Path) -> bytearray | mmap.mmap:
    """Writing to the result leaves the file alone."""
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size < MAPPED_BYTES:
            return bytearray(file.read())
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


def _trim(folder: Path, size: int) -> None:
    """Delete the entries that were used longest ago, and what killed runs left, until `size` bytes remain."""
    files = []
    for file in os.scandir(folder):
        with suppress(OSError):  # another run may be trimming too
            if _OUR_FILES.fullmatch(file.name):
                files.append((file.stat().st_mtime_ns, file.stat().st_size, file.path))
    for _, taken, path in sorted(files, reverse=True):
        if (size := size - taken) < 0:
            with suppress(OSError):
                Path(path).unlink()


@cache
def _code_digest(code: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    digest = hashlib.sha256(Path(__file__).read_bytes() + repr([version(name) for name in libraries]).encode())
    for path in (Path(__file__).parents[1] / name for name in code):
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _array_digest(array: np.ndarray) -> list[Any]:
    return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]


def _pack(value: object) -> bytes:
    arrays = bytearray()

    def refer(array: object) -> object:
        if isinstance(array, np.generic):
            return array.item()
        if not isinstance(array, np.ndarray) or array.dtype.hasobject:
            raise TypeError(f"The cache cannot hold a {type(array).__name__} of Python objects.")
        reference = {_ARRAY: [array.dtype.str, array.shape, len(arrays)]}
        arrays.extend(array.tobytes() + bytes(-array.nbytes % _ALIGNMENT))
        return reference

    text = json.dumps(value, default=refer).encode()
    text += b" " * (-(_HEAD.size + len(text)) % _ALIGNMENT)
    return _HEAD.pack(zlib.crc32(arrays, zlib.crc32(text)), len(text)) + text + arrays


def _unpack(content: bytearray | mmap.mmap) -> Any:
    checksum, length = _HEAD.unpack_from(content)
    if zlib.crc32(memoryview(content)[_HEAD.size :]) != checksum:
        raise ValueError("damaged")
    if isinstance(content, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        content.madvise(mmap.MADV_DONTNEED)  # the pages go back to the system's cache
    arrays_start = _HEAD.size + length

    def resolve(found: dict[str, Any]) -> object:
        if _ARRAY not in found:
            return found
        dtype, shape, offset = found[_ARRAY]
        if np.dtype(dtype).hasobject:
            raise ValueError("no array of numbers")
        return np.ndarray(shape, dtype, content, arrays_start + offset)

    return json.loads(content[_HEAD.size : arrays_start], object_hook=resolve)
