"""What a window's rows are for each kind of sensor, and which of them predict which. All of it is part of the format.

`benchmarks/stream_tables.py` made the order of the cosines and the entropy code's probabilities. To change either takes
a new version of the format.
"""

import functools
from fractions import Fraction
from importlib.resources import files

import numpy as np

from .entropy import BAND_ROWS, BANDS, NEAR, Layout
from .rate_control import N

# cosine: chosen rows of the DCT. mixed: a random matrix. ordered: a transform whose largest rows come first.
KINDS = ("cosine", "mixed", "ordered", "wavelet-codec", "decimate")
REFERENCES = KINDS[3:]
RETIMED_KINDS = KINDS[:2]  # whose windows may have another length than N
LEVELS = (4, 8, 12, 16, 22, 30, 42, 58, 80, 112, 160, 256)
WAVELET_BANDS = (4, 8, 16, 32, 64, 128)  # where each band of details begins, which is also its size
_COSINE_NEIGHBOURS = 6


@functools.cache
def stored(name: str) -> np.ndarray:
    """The `order` of the cosines, their `neighbours`, or a kind's probabilities."""
    with (files("ecgcs.device") / "stream_tables.npz").open("rb") as file:
        return np.load(file)[name]


def largest_entry(n: int) -> int:
    """The largest size of a matrix entry. It fits 8 bits, and keeps a row's sum over n samples within 32."""
    return 127 * N // max(n, N)


def cosine_order(n: int) -> np.ndarray:
    """The frequency of each row, for windows of n samples. They have only n cosines."""
    return stored("order")[stored("order").astype(int) < n]


def cosine_table(n: int) -> np.ndarray:
    """cos(π k / 2n) over one period, in integers. The first rounding makes all machines treat a half alike."""
    return np.rint((largest_entry(n) * np.cos(np.pi * np.arange(4 * n) / (2 * n))).round(6)).astype(np.int16)


def cosine_rows(m: int, n: int) -> np.ndarray:
    """[m, n] integers. The first row is all ones, as in every linear sensor."""
    rows = cosine_table(n)[cosine_order(n)[:m, None].astype(int) * (2 * np.arange(n) + 1) % (4 * n)]
    rows[0] = 1
    return rows


def nearest_cosines(frequencies: list[int], row: int) -> list[int]:
    """The earlier rows whose frequencies are nearest to this row's by ratio, up to 2.5. A tie goes to the first."""
    own = frequencies[row]
    ratios = {other: Fraction(max(own, frequencies[other]), min(own, frequencies[other])) for other in range(1, row)}
    return sorted((other for other in ratios if ratios[other] <= 2.5), key=ratios.__getitem__)[:_COSINE_NEIGHBOURS]


def _near(kind: str, row: int, m: int, n: int) -> list[int]:
    """The codes that predict a row's. A row that this window has not yet coded holds its code of the last window."""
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
    if kind == "cosine" and n >= N:  # stored, because version 3 breaks some ties otherwise than an exact sort does
        earlier = [other for other in stored("neighbours")[row].tolist() if other]
    elif kind == "cosine":
        earlier = nearest_cosines(cosine_order(n).tolist(), row)
    else:
        earlier = list(range(row - 1, 0, -1)[: 7 if kind == "mixed" else 5])
    return earlier + [m + row] * (NEAR - len(earlier))


def _band(kind: str, row: int, n: int) -> int:
    if kind == "decimate":
        return 0
    if kind == "wavelet-codec":
        return 0 if row < WAVELET_BANDS[0] else 2 * row.bit_length() - 5 + row % 2
    if kind == "cosine":
        return int(np.searchsorted([1, 3, 8, 16, 28, 44, 64], cosine_order(n)[row], "right"))
    return int(np.searchsorted([1, 3, 8, 24, 64], row, "right"))


@functools.cache
def layout_of(kind: str, m: int, n: int = N) -> Layout:
    linear = kind not in REFERENCES
    return Layout(
        levels=(*(level for level in LEVELS if level < m and linear), m),
        chained=1 if linear else m if kind == "decimate" else WAVELET_BANDS[0],
        bands=np.array([BANDS + BAND_ROWS * _band(kind, row, n) for row in range(m)]),
        near=np.array([_near(kind, row, m, n) for row in range(m)]),
        probabilities=stored(kind),
    )
