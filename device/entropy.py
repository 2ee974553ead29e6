"""The stream's entropy code, in integers only: a binary range coder, and the model that picks its probabilities.

The probabilities are fixed tables. What adapts is the choice among them, by the sizes of the codes around each one. So
a packet of a few hundred bytes codes nearly as well as a long file. `stream_coder.h` and `stream_kernel.c` do the same
in C.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

BINS, SIZES, NEAR = 12, 14, 8
EVENT, CHANGE, FIRST_LEVEL, LEVEL, BANDS = 0, 1, 2, 3, 15  # rows of the probabilities
BAND_ROWS = 2 * SIZES + 1  # sizes for a row that is new in the packet, sizes for any other, and signs
_EVEN, _FULL = 2048, 0xFFFFFFFF


@dataclass(frozen=True, eq=False)
class Layout:
    """How the M codes of a window depend on each other.

    Attributes:
        levels: How many rows a window may send, rising to M.
        chained: The first so many rows are each coded as a change from the one before.
        bands: [M] where each row's probabilities begin.
        near: [M, NEAR] what predicts a row's size: the latest code of row i, or at M + i its running mean.
            The first two predict its sign too.
        probabilities: [contexts, 16] chances of a 0, in 4096ths.
    """

    levels: tuple[int, ...]
    chained: int
    bands: np.ndarray
    near: np.ndarray
    probabilities: np.ndarray

    @cached_property
    def lists(self) -> tuple[list[int], list[list[int]], list[int]]:
        return self.bands.tolist(), self.near.tolist(), self.probabilities.ravel().tolist()


class Writer:
    def __init__(self, probabilities: list[int]) -> None:
        self.probabilities, self.out, self._low, self._range = probabilities, bytearray(), 0, _FULL

    def _raise(self, by: int) -> None:
        self._low += by
        if self._low > _FULL:
            self._low &= _FULL
            place = len(self.out) - 1
            while self.out[place] == 255:
                self.out[place], place = 0, place - 1
            self.out[place] += 1

    def bit(self, place: int | None, bit: int) -> None:
        """By the probabilities at `place`, or at even probabilities."""
        split = (self._range >> 12) * (_EVEN if place is None else self.probabilities[place])
        if bit:
            self._raise(split)
        self._range = self._range - split if bit else split
        while self._range < 1 << 24:
            self.out.append(self._low >> 24)
            self._low, self._range = self._low << 8 & _FULL, self._range << 8

    def bits(self, value: int, count: int) -> None:
        for place in reversed(range(count)):
            self.bit(None, value >> place & 1)

    def number(self, context: int, value: int) -> None:
        """In unary by the probabilities of `context`, and what is left after BINS in Elias's gamma code."""
        for index in range(min(value + 1, BINS)):
            self.bit(context << 4 | index, value > index)
        if (rest := value - BINS + 1) > 0:
            self.bits(rest, 2 * rest.bit_length() - 1)

    def finish(self) -> bytes:
        """One more byte settles every bit, since the reader takes zeros to follow."""
        self._raise(0xFFFFFF)
        return bytes([*self.out, self._low >> 24])


class Reader:
    def __init__(self, probabilities: list[int], content: bytes) -> None:
        self.probabilities, self._rest, self._range = probabilities, iter(content[4:]), _FULL
        self._code = int.from_bytes(content[:4].ljust(4, b"\0"))

    def bit(self, place: int | None) -> int:
        split = (self._range >> 12) * (_EVEN if place is None else self.probabilities[place])
        bit = self._code >= split
        self._code, self._range = (self._code - split, self._range - split) if bit else (self._code, split)
        while self._range < 1 << 24:
            self._code, self._range = self._code << 8 & _FULL | next(self._rest, 0), self._range << 8
        return bit

    def bits(self, count: int) -> int:
        return sum(self.bit(None) << place for place in reversed(range(count)))

    def number(self, context: int) -> int:
        for index in range(BINS):
            if not self.bit(context << 4 | index):
                return index
        zeros = next((count for count in range(32) if self.bit(None)), 32)
        return (1 << zeros) + self.bits(zeros) + BINS - 1


class Model:
    """What both ends know of a packet so far. It starts afresh with each, so that a lost one harms no other."""

    def __init__(self, layout: Layout) -> None:
        self._bands, self._near, self._odds = layout.lists
        self._known = [0] * 2 * len(self._bands)  # four times each row's last code, then the running mean of its size
        self._seen = self._usual = self.windows = 0

    @property
    def level_context(self) -> int:
        return LEVEL + (self._usual >> 3) if self.windows else FIRST_LEVEL

    def write(self, writer: Writer, row: int, code: int) -> None:
        context, sign, raw = self._context(row)
        writer.number(context, abs(code) >> raw)
        writer.bits(abs(code), raw)
        if code:
            writer.bit(sign, code < 0)
        self._remember(row, code)

    def read(self, reader: Reader, row: int) -> int:
        context, sign, raw = self._context(row)
        size = reader.number(context) << raw | reader.bits(raw)
        code = -size if size and reader.bit(sign) else size
        self._remember(row, code)
        return code

    def cost_of_one(self, row: int) -> int:
        """About how many bits it takes to say that the row's code is not 0."""
        return 12 - (4096 - self._odds[self._context(row)[0] << 4]).bit_length()

    def next_window(self, level: int, rows: int) -> None:
        self._usual = self._usual - (self._usual >> 3) + level if self.windows else 8 * level + 4
        self._seen, self.windows = max(self._seen, rows), self.windows + 1

    def _context(self, row: int) -> tuple[int, int, int]:
        """The probabilities of the code's size, of its sign, and how many low bits go as they are."""
        near, band = [self._known[place] for place in self._near[row]], self._bands[row]
        total = sum(map(abs, near)) >> 2
        width = total.bit_length()
        size = total if total < 4 else 2 * width - 2 + (total >> (width - 2) & 1)  # in half octaves
        context = band + SIZES * (row < self._seen) + min(size, SIZES - 2 + size % 2)
        signs = 3 * (near[0] > 0) + 6 * (near[0] < 0) + (near[1] > 0) + 2 * (near[1] < 0)
        return context, (band + 2 * SIZES) << 4 | signs, max(0, size - 7) >> 1

    def _remember(self, row: int, code: int) -> None:
        now, place = 4 * min(abs(code), 1023), len(self._bands) + row
        mean = self._known[place]
        self._known[row] = -now if code < 0 else now
        self._known[place] = mean - (mean >> 2) + (now >> 2) if row < self._seen else now
