"""What a window's rows are for each kind of sensor, and which of them predict which. All of it is part of the format.

`benchmarks/stream_odds.py` made the order of the cosines and the odds. To change either takes a new version.
"""

import functools
from importlib.resources import files

import numpy as np

from .entropy import BAND_ROWS, BANDS, NEAR, Layout
from .rate_control import N

# cosine: chosen rows of the DCT. mixed: a random matrix. ordered: a transform whose largest rows come first.
KINDS = ("cosine", "mixed", "ordered", "wavelet-codec", "decimate")
REFERENCES = KINDS[3:]
LEVELS = (4, 8, 12, 16, 22, 30, 42, 58, 80, 112, 160, 256)
WAVELET_BANDS = (4, 8, 16, 32, 64, 128)  # where each band of details begins, which is also its size


@functools.cache
def stored(name: str) -> np.ndarray:
    """The `order` of the cosines, or a kind's odds."""
    with (files("ecgcs.device") / "stream_tables.npz").open("rb") as file:
        return np.load(file)[name]


def cosine_table() -> np.ndarray:
    """127 cos(π k / 2N) over one period. No entry is near enough to a half for machines to round it differently."""
    return np.rint(127 * np.cos(np.pi * np.arange(4 * N) / (2 * N))).astype(np.int16)


def cosine_rows(m: int) -> np.ndarray:
    """[m, N] integers. The first row is all ones, as in every linear sensor."""
    rows = cosine_table()[stored("order")[:m, None].astype(int) * (2 * np.arange(N) + 1) % (4 * N)]
    rows[0] = 1
    return rows


def _near(kind: str, row: int, m: int) -> list[int]:
    """A row that is not yet coded in this window still holds its code of the last one."""
    if kind == "decimate" or (kind == "wavelet-codec" and row < WAVELET_BANDS[0]):
        return [(row - back) % (m if kind == "decimate" else WAVELET_BANDS[0]) for back in (1, 2, 1, 1, 1, 2, 3, 4)]
    if kind == "wavelet-codec":
        size = 1 << row.bit_length() - 1
        left, further = (size + (row - back) % size for back in (1, 2))
        first = size // 2 * (size > WAVELET_BANDS[0])
        parent = row // 2 if first else row - size
        after, before = min(parent + 1, size - 1), max(parent - 1, first)
        if size > 16:
            return [left, parent, left, left, left, parent, *((after, m + row) if row % 2 else (before, parent))]
        return [left, parent, left, parent, parent, after, further if row % 2 else parent if first else after, m + row]
    if kind == "cosine":
        frequencies = stored("order").astype(int)
        nearest = sorted(range(1, row), key=lambda other: abs(np.log(frequencies[other] / frequencies[row])))
        earlier = [other for other in nearest[:6] if 0.4 <= frequencies[other] / frequencies[row] <= 2.5]
    else:
        earlier = list(range(row - 1, 0, -1)[: 7 if kind == "mixed" else 5])
    return earlier + [m + row] * (NEAR - len(earlier))


def _band(kind: str, row: int) -> int:
    if kind == "decimate":
        return 0
    if kind == "wavelet-codec":
        return 0 if row < WAVELET_BANDS[0] else 2 * row.bit_length() - 5 + row % 2
    if kind == "cosine":
        return int(np.searchsorted([1, 3, 8, 16, 28, 44, 64], stored("order")[row], "right"))
    return int(np.searchsorted([1, 3, 8, 24, 64], row, "right"))


@functools.cache
def layout_of(kind: str, m: int) -> Layout:
    linear = kind not in REFERENCES
    return Layout(
        levels=(*(level for level in LEVELS if level < m and linear), m),
        chained=1 if linear else m if kind == "decimate" else WAVELET_BANDS[0],
        bands=np.array([BANDS + BAND_ROWS * _band(kind, row) for row in range(m)]),
        near=np.array([_near(kind, row, m) for row in range(m)]),
        odds=stored(kind),
    )
