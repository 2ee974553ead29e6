"""From a lead's samples to packets and back. docs/sensors/files.md gives the format.

Where `stream_kernel.c` was built it does the work, with the code that `ecgcs export` writes. The Python here gives the
same bytes, some hundred times more slowly.
"""

import ctypes
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise

import numpy as np

from ..core.gaps import gap_runs
from .entropy import CHANGE, EVENT, Model, Reader, Writer
from .plan import Plan
from .rate_control import MISSING, TOP_STEP, RateControl, held

PACKET_WINDOWS, PACKET_BYTES = 32, 232  # a packet closes with the window that brings it to either
_LONGEST, _TRAILER = 8191, 6
_WINDOW, _GAPPED, _CLOSE, _END = range(4)


def _load_kernel() -> ctypes.CDLL | None:
    built = find_spec(".stream_kernel", __package__)
    kernel = open_kernel(str(built.origin)) if built else None
    return kernel if hasattr(kernel, "reads_version_4") else None  # a checkout can hold an older build


def open_kernel(path: str) -> ctypes.CDLL:
    kernel, pointer, number = ctypes.CDLL(path), ctypes.c_void_p, ctypes.c_int64
    kernel.write_packets.argtypes = [
        pointer,
        pointer,
        number,
        pointer,
        pointer,
        number,
        number,
        pointer,
        number,
        pointer,
    ]
    kernel.read_packet.argtypes = [pointer, pointer, number, pointer, pointer, pointer, pointer]
    kernel.write_packets.restype = kernel.read_packet.restype = number
    return kernel


KERNEL = _load_kernel()


@dataclass(frozen=True)
class Packet:
    """W windows of one lead, from window `first` on.

    Attributes:
        values: [W, M] codes times their step.
        gaps: (start, stop) of the samples that the sensor did not take, counted from the packet's first.
        rows, steps: [W] how many values each window has, and its step's index.
        length: In a lead's last packet, the recording's samples.
    """

    lead: int
    first: int
    values: np.ndarray
    gaps: list[tuple[int, int]]
    rows: np.ndarray
    steps: np.ndarray
    length: int | None


def base_of(total: np.ndarray | int, n: int) -> np.ndarray:
    """The level that is taken off a window before the other rows, from the sum that the receiver has too."""
    return np.clip(total // n, -(2**15), 2**15 - 1)


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def take_varint(content: Iterator[int]) -> int:
    number = 0
    for shift, byte in zip(range(0, 70, 7), content, strict=False):
        number |= (byte & 127) << shift
        if byte < 128:
            return number
    raise ValueError("a number does not end")


def write_packets(
    plan: Plan, samples: np.ndarray, rows: np.ndarray | None, values: np.ndarray | None, lead: int, length: int
) -> list[tuple[int, bytes]]:
    """The packets of int16 `samples`, each with the number of windows that had been sensed when it left.

    A linear sensor gives its matrix `rows` [M, n], and any other its `values` [windows, M].
    """
    if KERNEL is None:
        return list(_write(plan, samples, rows, values, lead, length))
    given = [
        a if a is None else np.ascontiguousarray(a, kind) for a, kind in ((samples, "i2"), (rows, "i2"), (values, "i4"))
    ]
    first, *others = (None if array is None else array.ctypes.data for array in given)
    ends, out, size = np.zeros(len(samples) // plan.n + 1, np.int64), np.empty(0, np.uint8), len(samples) + _LONGEST
    while size > len(out):
        out = np.empty(size, np.uint8)
        size = KERNEL.write_packets(
            plan.for_kernel, first, len(samples), *others, lead, length, out.ctypes.data, size, ends.ctypes.data
        )
    ends[-1] = size
    times = np.flatnonzero(ends).tolist()
    return [(time + 1, out[a:b].tobytes()) for time, (a, b) in zip(times, pairwise([0, *ends[times]]), strict=True)]


def _write(
    plan: Plan,
    samples: np.ndarray,
    rows: np.ndarray | None,
    values: np.ndarray | None,
    lead: int,
    length: int,
    new_writer: type[Writer] = Writer,
) -> Iterator[tuple[int, bytes]]:
    layout, n, control, index = plan.layout, plan.n, RateControl(plan.rules, plan.owed), 0
    windows, whole = held(samples, n), len(samples) // n
    while True:
        start, writer, model = varint(index * plan.leads + lead), new_writer(layout.lists[2]), Model(layout)
        step, chain, paid, full = control.step, 0, -_TRAILER - 1, False  # a packet's end is paid for at its start
        writer.bits(step, 7)
        while index < len(windows) and not full:
            x = windows[index].astype(np.int64)
            level, change, step = control.level(x), control.step - step, control.step
            _write_gaps(writer, samples[index * n : (index + 1) * n] == MISSING, n)
            writer.number(CHANGE, 2 * abs(change) - (change > 0))
            if len(layout.levels) > 1:
                writer.number(model.level_context, level)
            sensed = values[index].tolist() if values is not None else [int(x.sum())]
            for row, size in enumerate(plan.steps(step)[: layout.levels[level]]):
                if row == 1 and rows is not None:
                    sensed += (rows[1 : layout.levels[level]] @ (x - base_of(chain, n))).tolist()
                value = sensed[row] - chain * (row < layout.chained)
                code = (abs(value) + (size * plan.rules.rounding >> 4)) // size
                if code == 1 and plan.rules.rounding < 8:  # a dead zone, which is wider where a 1 would cost more
                    code = int(abs(value) >= (size >> 4) * (9 + model.cost_of_one(row)))
                code *= -1 if value < 0 else 1
                model.write(writer, row, code)
                chain += code * size * (row < layout.chained)
            model.next_window(level, layout.levels[level])
            written, index = len(start) + len(writer.out), index + 1
            control.pay(written - paid, flat=x.min() == x.max())
            paid, full = written, index <= whole and (model.windows == PACKET_WINDOWS or written >= PACKET_BYTES)
        writer.number(EVENT, _CLOSE if full else _END)
        if not full:
            writer.bits((length | 1).bit_length() - 1, 5)
            writer.bits(length, (length | 1).bit_length())
        yield index if full else whole + 1, sealed(start + writer.finish(), plan.seed)
        if not full:
            return


def _write_gaps(writer: Writer, missing: np.ndarray, n: int) -> None:
    writer.number(EVENT, _GAPPED if missing.any() else _WINDOW)
    if missing.any():
        edges = np.flatnonzero(np.diff(np.pad(missing, (1, n - len(missing)))))
        for run in np.diff([0, *edges, n]).tolist():
            writer.bits(run, n.bit_length())


def sealed(body: bytes, seed: int) -> bytes:
    """The size comes last, with the checksum, so that a sensor need not hold a packet to send it."""
    body += len(body).to_bytes(2, "little")
    return body + zlib.crc32(body, seed).to_bytes(4, "little")


def find_packets(plan: Plan, content: bytes) -> Iterator[tuple[Packet, int]]:
    """Every sound packet among any bytes, with its size."""
    array, view, done = np.frombuffer(content, np.uint8), memoryview(content), 0
    sizes = array[:-5] + (array[1:-4].astype(np.uint16) << 8)
    ends = np.flatnonzero((sizes > 1) & (sizes <= _LONGEST))
    for start, end in zip((ends - sizes[ends]).tolist(), ends.tolist(), strict=True):
        if (
            start >= done
            and zlib.crc32(view[start : end + 2], plan.seed).to_bytes(4, "little") == view[end + 2 : end + 6]
        ):
            done = end + _TRAILER
            try:
                yield _read_packet(plan, content[start:end]), done - start
            except ValueError:
                continue


def _read_packet(plan: Plan, content: bytes) -> Packet:
    rest = iter(content)
    first, lead = divmod(take_varint(rest), plan.leads)
    values, facts = np.zeros((PACKET_WINDOWS, plan.m), np.int64), np.zeros((PACKET_WINDOWS, 2), np.int64)
    body, missing, length = bytes(rest), np.zeros((PACKET_WINDOWS, plan.n), bool), np.array([-1], np.int64)
    if KERNEL is None:
        count = _read(plan, body, values, missing, facts, length)
    else:
        outputs = (array.ctypes.data for array in (values, missing, facts, length))
        count = KERNEL.read_packet(plan.for_kernel, body, len(body), *outputs)
    if count < 0:
        raise ValueError("no sensor writes this")
    rows, steps = facts[:count].T
    gaps = gap_runs(np.where(missing.ravel(), np.nan, 0)) if missing.any() else []
    return Packet(lead, first, values[:count].copy(), gaps, rows, steps, None if length < 0 else int(length[0]))


def _read(
    plan: Plan, body: bytes, values: np.ndarray, missing: np.ndarray, facts: np.ndarray, length: np.ndarray
) -> int:
    layout, reader, model = plan.layout, Reader(plan.layout.lists[2], body), Model(plan.layout)
    step, chain = reader.bits(7), 0
    while (event := reader.number(EVENT)) < _CLOSE:
        if model.windows == PACKET_WINDOWS:
            return -1
        at = turn = 0
        while event == _GAPPED and at < plan.n:
            stop = at + reader.bits(plan.n.bit_length())
            if stop > plan.n or (turn and stop == at):
                return -1
            missing[model.windows, at:stop], at, turn = turn % 2, stop, turn + 1
        change = reader.number(CHANGE)
        step += (change + 1) // 2 if change % 2 else -change // 2
        level = reader.number(model.level_context) if len(layout.levels) > 1 else 0
        if not 0 <= step <= TOP_STEP or level >= len(layout.levels):
            return -1
        facts[model.windows] = layout.levels[level], step
        for row, size in enumerate(plan.steps(step)[: layout.levels[level]]):
            if abs(value := model.read(reader, row) * size) >> 32:
                return -1
            if row < layout.chained:
                value = chain = chain + value
            values[model.windows, row] = value
        model.next_window(level, layout.levels[level])
    if event == _END:
        length[0] = reader.bits(reader.bits(5) + 1)
    return -1 if event > _END else model.windows
