"""A check of a MAT-file's nested elements. SciPy's reader trusts their tags, and a wrong one can end the process."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..guards import check_unpacked

_MATRIX, _COMPRESSED = 14, 15
_VALUES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHARACTERS, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_STEP = 2**24


def check_elements(path: Path) -> None:
    """Raise ValueError for a damaged file of version 5 to 7, and refuse one that unpacks past the limit."""
    content, unpacked = memoryview(path.read_bytes()), 0
    if 0 in content[:4]:  # version 4 has no tags
        return
    order = "<" if content[126:128] == b"IM" else ">"
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            unpacker, whole, rest = zlib.decompressobj(), bytearray(), bytes(body)
            while part := unpacker.decompress(rest, _STEP):
                check_unpacked(path, unpacked := unpacked + len(part))
                whole += part
                rest = unpacker.unconsumed_tail
            kind, body = next(_elements(memoryview(whole), order))
        if kind != _MATRIX:
            raise ValueError("no matrix")
        _check_matrix(body, order)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # a small element shares its tag's eight bytes
            kind, size, first, start = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        else:
            first, start = start + 8, start + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if first + size > min(start, len(content)):
            raise ValueError("an element is cut short")
        yield kind, content[first : first + size]


def _check_matrix(content: memoryview, order: str) -> None:
    if not content:
        return
    parts = list(_elements(content, order))
    kinds = [kind for kind, _ in parts]
    (flags, _), matrices = struct.unpack(f"{order}II", parts[0][1]), kinds.count(_MATRIX)
    family, is_complex = flags & 255, bool(flags & 0x800)
    if not set(kinds) <= {*_VALUES, _MATRIX} or kinds != sorted(kinds, key=lambda kind: kind == _MATRIX):
        raise ValueError("an unknown or misplaced element")
    if family <= _LAST_NUMERIC:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        count, values, fields = math.prod(shape), len(parts) - matrices - 3, int(family == _CELL)
        if family in (_STRUCT, _OBJECT):
            (width,) = struct.unpack(f"{order}I", parts[values + 1][1])
            fields = len(parts[values + 2][1]) // max(1, width)
        expected = {_CELL: 0, _STRUCT: 2, _OBJECT: 3, _CHARACTERS: 1, _SPARSE: 3 + is_complex}.get(
            family, 1 + is_complex
        )
        too_many = family != _SPARSE and count > max(2**16, len(content))
        if len(shape) < 2 or values != expected or matrices != count * fields or too_many:
            raise ValueError("a matrix does not hold what it states")
    for kind, body in parts:
        if kind == _MATRIX:
            _check_matrix(body, order)
