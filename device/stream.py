"""The compressed file at a budget: a header, then packets as a sensor sends them. See docs/sensors/bits.md."""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ..core.errors import EcgcsError, require, warn
from ..core.gaps import gap_runs
from ..recordings.memory import check_memory
from .budget import Budget
from .container import FREE_SAMPLES, SAMPLES_PER_BYTE
from .layouts import REFERENCES, largest_entry, layout_of
from .packets import Packet, find_packets, write_packets
from .plan import Plan
from .rate_control import MISSING, UNIT_SCALE, N, Rules, held
from .references import GAIN, analyse
from .stream_header import VERSION, Header


def scale_of(norm: float) -> int:
    """What a row of this norm adds to its step's index, so that one step means the same error in every row."""
    return UNIT_SCALE + round(4 * math.log2(norm))


def plan_of(header: Header, budget: Budget | None = None) -> Plan:
    """The plan of a stream. Without a budget, it can read packets but not write them."""
    m, n, written = header.m, header.n, header.to_bytes()
    if header.kind in REFERENCES:
        scales = (scale_of(GAIN * math.sqrt(m / N)),) * 2
    else:
        cosine_norm = largest_entry(n) * math.sqrt(n / 2)
        scales = scale_of(math.sqrt(n)), header.matrix[0] if header.matrix else scale_of(cosine_norm)
    rules = budget.rules(header.gain, header.sensed_fs) if budget else Rules()
    count = len(header.leads)
    return Plan(layout_of(header.kind, m, n), scales, rules, count, zlib.crc32(written[:-4]), len(written) // count, n)


def fitted_adc(leads: Iterable[np.ndarray], gain: float, baseline: int) -> tuple[float, list[int]]:
    """A gain, and a baseline for each lead in mV, that keep it within 16 bits: those given, wherever they do."""
    ranges = [np.nan_to_num([np.fmin.reduce(samples), np.fmax.reduce(samples)]).tolist() for samples in leads]
    while max(high - low for low, high in ranges) * gain > 65_000:
        gain /= 2
    fits = [max(abs(low * gain + baseline), abs(high * gain + baseline)) < 32_767.4 for low, high in ranges]
    return gain, [
        baseline if fit else -round((low + high) / 2 * gain) for fit, (low, high) in zip(fits, ranges, strict=True)
    ]


def digitise(samples: np.ndarray, gain: float, baseline: int) -> np.ndarray:
    """[L] in mV, with NaN in gaps -> what the ADC gave."""
    counts = np.multiply(samples, gain, dtype=np.float64)
    counts += baseline
    np.rint(counts, out=counts).clip(MISSING + 1, -MISSING - 1, out=counts)[~np.isfinite(samples)] = MISSING
    return counts.astype(np.int16)


def write_stream(
    header: Header, budget: Budget, rows: np.ndarray | None, leads: Iterable[np.ndarray], length: int
) -> bytes:
    """The file for each lead's counts. A linear sensor gives its integer `rows`. `length` is the recording's own."""
    plan, packets = plan_of(header, budget), []
    for lead, counts in enumerate(leads):
        values = analyse(header.kind, held(counts), plan.m) if rows is None else None
        packets += write_packets(plan, counts, rows, values, lead, length)
    packets.sort(key=lambda packet: packet[0])
    return b"".join([header.to_bytes(), *(content for _, content in packets)])


def write_leads(
    header: Header, budget: Budget, rows: np.ndarray | None, leads: Callable[[], Iterable[np.ndarray]], length: int
) -> bytes:
    """The file for leads in mV. It keeps the gain and the baseline of `header` wherever they fit 16 bits.

    `leads` is called twice, and may yield one lead at a time, so that a long recording fits the memory.
    """
    gain, zeros = fitted_adc(leads(), header.gain, header.leads[0][1])
    named = tuple((name, zero) for (name, _), zero in zip(header.leads, zeros, strict=True))
    counts = (digitise(samples, gain, zero) for samples, zero in zip(leads(), zeros, strict=True))
    return write_stream(replace(header, leads=named, gain=gain), budget, rows, counts, length)


@dataclass(frozen=True)
class Arrived:
    """What came of one lead's W windows.

    Attributes:
        values: [W, M] in the sensor's integers; NaN where a row was not sent or its packet lost.
        steps: [W] each window's step's index; NaN where it was lost.
        gaps: (start, stop) of the samples that the sensor did not take.
    """

    values: np.ndarray
    steps: np.ndarray
    gaps: list[tuple[int, int]]


@dataclass(frozen=True)
class Stream:
    """A stream as it arrived.

    Attributes:
        packets: For each lead, those whose checksum matches.
        length: The recording's own samples, as far as they are known.
        size, unused: The file's bytes, and those that belong to no sound packet.
        ended: Whether the last packet of every lead is there.
    """

    header: Header
    packets: list[list[Packet]]
    windows: int
    length: int
    size: int
    unused: int
    ended: bool

    @classmethod
    def parse(cls, content: bytes, name: str | Path = "The stream") -> Self:
        require(
            content[2] <= VERSION,
            f"{name} has the newer format version {content[2]}; this release reads up to {VERSION}. Upgrade ecgcs.",
        )
        try:
            header, first = Header.parse(content)
        except ValueError as error:
            raise EcgcsError(f"{name} has a damaged or truncated header. Get a fresh copy.") from error
        found = list(find_packets(plan_of(header), content[first:]))
        windows = max((packet.first + len(packet.rows) for packet, _ in found if len(packet.rows)), default=0)
        require(windows, f"{name} is truncated or damaged: it holds no sound packet. Get a fresh copy.")
        n, ratio, packets = header.n, header.fs / header.sensed_fs, [list[Packet]() for _ in header.leads]
        for packet, _ in found:
            packets[packet.lead].append(packet)
        lengths = [packet.length for packet, _ in found if packet.length is not None]
        length = max(lengths, default=int(windows * n * ratio))
        require(
            len(set(lengths)) < 2 and length > (windows - 1) * n * ratio - 1 and length > 0,
            f"{name} holds packets of several recordings. Split it where a new one begins.",
        )
        windows = max(windows, math.ceil(length / ratio / n - 1e-4))
        require(
            max(length, windows * max(n, N)) * len(packets) <= max(FREE_SAMPLES, SAMPLES_PER_BYTE * len(content)),
            f"{name} asks for far more samples than its {len(content):,} bytes can give. Get a fresh copy.",
        )
        check_memory(name, max(length, windows * max(n, N)) * max(1, len(packets) // 2))
        unused = len(content) - first - sum(size for _, size in found)
        ended = all(any(packet.length is not None for packet in own) for own in packets)
        return cls(header, packets, windows, length, len(content), unused, ended)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file, and warn of whatever was lost."""
        stream = cls.parse(path.read_bytes(), path)
        seconds, lost = stream.header.n / stream.header.sensed_fs, stream.lost()
        if lost:
            shown = [f"{name} from {start * seconds:,.1f} to {stop * seconds:,.1f} s" for name, start, stop in lost[:3]]
            more = f" and {len(lost) - 3:,} more" if len(lost) > 3 else ""
            warn(f"{path} has lost or damaged packets, which become gaps: {', '.join(shown)}{more}.")
        if not stream.ended:
            warn(
                f"{path} is cut short, or its end is damaged. It opens up to {stream.length / stream.header.fs:,.1f} s."
            )
        elif stream.unused and not lost:
            warn(f"{path} holds {stream.unused:,} bytes that are no packet of this recording. They are passed over.")
        return stream

    def lost(self) -> list[tuple[str, int, int]]:
        """The lead, start and stop of each run of windows that did not arrive."""
        runs = []
        for (name, _), packets in zip(self.header.leads, self.packets, strict=True):
            marks = np.full(self.windows, np.nan)
            for packet in packets:
                marks[packet.first : packet.first + len(packet.rows)] = 0
            runs += [(name, *run) for run in gap_runs(marks)]
        return runs

    def arrived(self, lead: int, part: slice = slice(None)) -> Arrived:
        """What came of one lead, or of a `part` of its windows."""
        m, n, gaps = self.header.m, self.header.n, []
        first, stop, _ = part.indices(self.windows)
        values, steps = np.full((stop - first, m), np.nan), np.full(stop - first, np.nan)
        for packet in self.packets[lead]:
            places = packet.first - first + np.arange(len(packet.rows))
            if (inside := (places >= 0) & (places < stop - first)).any():
                values[places[inside]] = np.where(np.arange(m) < packet.rows[:, None], packet.values, np.nan)[inside]
                steps[places[inside]], start = packet.steps[inside], int(places[0]) * n
                gaps += [(max(start + low, 0), start + high) for low, high in packet.gaps if start + high > 0]
        return Arrived(values, steps, gaps)
