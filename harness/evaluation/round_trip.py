"""A cell's signals through its sensor and receiver: as measurements at a sensing rate, or as a file at a bit budget."""

import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.method import Measurements, Method
from ...datamodules.track import Track
from ...device.budget import Budget
from ...device.channel import add_noise, add_recorded_noise
from ...device.layouts import REFERENCES
from ...device.link import receive_leads, sense, transmit_leads, windows_of
from ...device.rate_control import N
from ...device.references import flac_bits
from ...device.stream import Stream, digitise, fitted_adc, write_stream
from ...device.stream_header import DEFAULT_GAIN
from ...device.stream_link import Receiver, StreamCost, kind_of
from ..compression.streaming import receiver_of
from ..measures.flops import count_flops
from .cell import Cell

_COUNTED_WINDOWS = 32  # of a lead, on which the decoder's FLOPs are counted

Decoded = list[tuple[Tensor, Tensor | None]]  # for each lead, windows [W, N] and their standard deviations


class Signal(NamedTuple):
    """What a sensor sees: one lead, and the channel's recorded noise for it."""

    track: Track
    noise: np.ndarray | None = None


Group = Sequence[Signal]  # the leads that are sensed and decoded together


class Sent(NamedTuple):
    """One group on its way. `decode` is the receiver's work, and `figures` has the bits for each lead."""

    decode: Callable[[], Decoded]
    figures: dict[str, float]


class Received(NamedTuple):
    """One lead's windows [W, N], their standard deviations if the method states them, and its seconds and bits."""

    mean: Tensor
    std: Tensor | None
    figures: dict[str, float]


class RoundTrip(ABC):
    """What a sensing rate and a bit budget share. They differ only in what travels from the sensor to the receiver."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell

    @staticmethod
    def of(cell: Cell) -> "RoundTrip":
        return _Measurements(cell) if cell.bps is None else _Streams(cell)

    @abstractmethod
    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]: ...

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """The method's options and costs over all that has been run, and whether its matrix is drawn at random."""

    def run(self, groups: Sequence[Group]) -> Iterator[Received]:
        """Lead after lead."""
        for decode, figures in self._send(groups):
            started = time.perf_counter()
            leads = decode()
            seconds = (time.perf_counter() - started) / len(leads)
            yield from (Received(mean, std, figures | {"seconds": seconds}) for mean, std in leads)

    def flops(self, group: Group) -> float:
        """The decoder's, for one window of one lead. What it sets up once for all recordings is not counted."""
        length = _COUNTED_WINDOWS * self.cell.spec.n
        opening = [
            Signal(track.stretch(0, length), noise if noise is None else noise[:length]) for track, noise in group
        ]
        (sent,) = self._send([opening])
        windows = sum(len(mean) for mean, _ in sent.decode())
        return count_flops(sent.decode) / windows

    def _seed(self, track: Track) -> int:
        """The same for every method, so that all get the same noise and losses."""
        return zlib.crc32(f"{self.cell.spec.seed} {track.origins[0]}".encode())


class _Measurements(RoundTrip):
    """At a sensing rate, M numbers for each window travel over the channel."""

    @cached_property
    def _sensor(self) -> Method:
        return self.cell.method()

    @cached_property
    def _receiver(self) -> Method:
        """Another object than the sensor, so it holds nothing of the signals."""
        return self.cell.method()

    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]:
        sent = [self._sense(group) for group in groups]
        self._probe(self._sensor)  # a method that keeps its latest input in its class or module now keeps only this
        receive_leads(self._receiver, [lead.part(slice(2)) for lead in sent[0]])  # a warm-up
        for group, measurements in zip(groups, sent, strict=True):
            self._receiver.sense_at(group[0].track.fs)
            numbers = self.cell.spec.m + self._receiver.side_count
            bits = self.cell.channel.payload_bits(len(measurements[0].values), numbers)
            yield Sent(partial(self._decode, measurements), {"bits": bits})

    def _sense(self, group: Group) -> list[Measurements]:
        n, self._fs = self.cell.spec.n, group[0].track.fs
        leads = [windows_of(track.samples, n) for track, _ in group]
        noises = [None if noise is None else windows_of(noise, n) for _, noise in group]
        self._sensor.sense_at(self._fs)
        return transmit_leads(self._sensor, leads, self.cell.channel, [self._seed(track) for track, _ in group], noises)

    def _decode(self, measurements: Sequence[Measurements]) -> Decoded:
        means, stds = receive_leads(self._receiver, measurements)
        return [(mean, None if stds is None else stds[lead]) for lead, mean in enumerate(means)]

    def _probe(self, sensor: Method) -> Tensor:
        """What `sensor` measures of a fixed set of random windows."""
        spec = self.cell.spec
        windows = torch.randn(2 * spec.m + 8, spec.n, generator=torch.Generator().manual_seed(0))
        return sense(sensor, windows).values.double()

    def _is_drawn(self) -> bool:
        """Whether another seed would have measured other directions of the signal."""
        spec, cls = self.cell.spec, self.cell.entry.cls
        if spec.sensing != "learned" or (cls.needs_training and not cls.serves_any_matrix):
            return spec.sensing != "learned"
        redrawn = self.cell.method(replace(spec, seed=spec.seed ^ 1))
        redrawn.sense_at(self._fs)
        ours, other = self._probe(self._sensor), self._probe(redrawn)
        unexplained = other - ours @ torch.linalg.pinv(ours.nan_to_num()) @ other
        return bool(unexplained.norm() > 1e-3 * other.norm())

    def facts(self) -> dict[str, Any]:
        return _facts_of(self._receiver) | {"drawn": self._is_drawn()}


class _Streams(RoundTrip):
    """At a bit budget, each group becomes a file, and is decoded from its bytes alone."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._kind = kind_of(cell.entry.name, cell.entry.cls, cell.spec)
        self._receivers: dict[int, Receiver] = {}  # by M, which depends on the sampling rate
        self._costs: list[StreamCost] = []

    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]:
        cell = self.cell
        assert cell.bps is not None
        for group in groups:
            track, own = group[0].track, group[0].track.reference
            budget = Budget.of(self._kind, cell.bps, own.fs, track.fs)
            receiver, leads = self._receiver(budget.m), [self._noisy(signal) for signal in group]
            gain, zeros = fitted_adc(leads, DEFAULT_GAIN, 0)
            named = [(signal.track.lead, zero) for signal, zero in zip(group, zeros, strict=True)]
            header = replace(receiver.header(cell.entry.name, named, own.fs, track.fs), gain=gain, options=cell.options)
            counts = (digitise(samples, gain, zero) for samples, zero in zip(leads, zeros, strict=True))
            content = write_stream(header, budget, receiver.rows, counts, len(own.samples))
            figures = {"bits": 8 * len(content) / len(group)}
            figures |= {"flac_bits": flac_bits(own.samples)} if self._kind == REFERENCES[0] else {}
            yield Sent(partial(self._decode, receiver, content, -(-len(leads[0]) // N)), figures)

    def _receiver(self, m: int) -> Receiver:
        if m not in self._receivers:
            cell = self.cell
            self._receivers[m] = receiver_of(cell.entry, replace(cell.spec, m=m), cell.checkpoint, cell.options)
            self._receivers[m].method.to(cell.device)
        self._method = self._receivers[m].method
        return self._receivers[m]

    def _decode(self, receiver: Receiver, content: bytes, windows: int) -> Decoded:
        stream = Stream.parse(content)
        self._costs.append(receiver.cost(stream))
        return [
            (torch.from_numpy(mean[:windows]), None if std is None else torch.from_numpy(std[:windows]))
            for mean, std in receiver.decode_leads(stream, range(len(stream.header.leads)), with_gaps=False)
        ]

    def _noisy(self, signal: Signal) -> np.ndarray:
        samples, snr = signal.track.samples, self.cell.channel.noise_snr
        if snr is None:
            return samples
        known, noisy = np.isfinite(samples), samples.copy()
        clean = torch.from_numpy(samples[known])
        if signal.noise is not None:
            noisy[known] = add_recorded_noise(clean, torch.from_numpy(signal.noise[known]), snr).numpy()
        else:
            noisy[known] = add_noise(clean, snr, torch.Generator().manual_seed(self._seed(signal.track)))[0].numpy()
        return noisy

    def facts(self) -> dict[str, Any]:
        costs = [asdict(cost) for cost in self._costs]
        means = {name: float(np.mean([cost[name] for cost in costs])) for name in costs[0]}
        return _facts_of(self._method) | means | {"drawn": self._kind == "mixed"}


def _facts_of(method: Method) -> dict[str, Any]:
    cost = method.sensor_cost()
    return {
        "side": method.side_count,
        "context": method.context,
        "joins_leads": method.joins_leads,
        "options": method.options,
        "parameters": method.decoder_size(),
        "delay_windows": getattr(method, "delay_windows", np.nan) if method.context == "recording" else 1,
        **(asdict(cost) if cost else dict.fromkeys(("additions", "multiplications", "stored_bytes"))),
    }
