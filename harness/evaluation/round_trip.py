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

from ...core.errors import first_line, warn
from ...core.fallbacks import counting_fallbacks
from ...core.method import Measurements, Method
from ...core.numerics.kernels import without_kernels
from ...core.windows import cut
from ...datamodules.track import Track
from ...device.channel import add_noise, add_recorded_noise
from ...device.layouts import REFERENCES
from ...device.link import receive_leads, sense, transmit_leads, windows_of
from ...device.rate_control import N
from ...device.references import flac_bits
from ...device.stream import Stream, write_leads
from ...device.stream_link import Receiver, StreamCost
from ..measures.flops import Flops, count_flops
from ..registry import as_primitives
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
    measurements: list[Tensor] | None = None


class Received(NamedTuple):
    """One lead's windows [W, N], their standard deviations if the method states them, and its seconds and bits."""

    mean: Tensor
    std: Tensor | None
    figures: dict[str, float]


class RoundTrip(ABC):
    """What a sensing rate and a bit budget share. They differ only in what travels from the sensor to the receiver."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self._window_seconds = cell, 0.0  # the longest that a window has lasted

    @staticmethod
    def of(cell: Cell) -> "RoundTrip":
        if cell.estimates:
            return _Outside(cell)
        return _Measurements(cell) if cell.bps is None else _Streams(cell)

    @abstractmethod
    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]: ...

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """The method's options and costs over all that has been run, and whether its matrix is drawn at random."""

    def run(self, groups: Sequence[Group]) -> Iterator[Received]:
        """Lead after lead."""
        # CPU time is the shorter of the two when other work holds the core, but it misses the wait for a GPU.
        clocks = [time.perf_counter, *[time.process_time] * (self.cell.device == "cpu")]
        for decode, figures, _ in self._send(groups):
            started = [clock() for clock in clocks]
            leads = decode()
            seconds = min(clock() - then for clock, then in zip(clocks, started, strict=True)) / len(leads)
            yield from (Received(mean, std, {"seconds": seconds} | figures) for mean, std in leads)

    def flops(self, group: Group) -> Flops:
        """The decoder's, for one window of one lead. What it sets up once for all recordings is not counted."""
        length = _COUNTED_WINDOWS * self.cell.spec.n
        opening = [
            Signal(track.stretch(0, length), noise if noise is None else noise[:length]) for track, noise in group
        ]
        try:
            (sent,) = self._send([opening])
            with without_kernels():  # torch then does the same work, where it can be counted
                windows = sum(len(mean) for mean, _ in sent.decode())
                count, is_partial = count_flops(sent.decode, sent.measurements)
            return Flops(count / windows, is_partial)
        except Exception as error:  # a decoder that cannot run under the counter must not lose its scores for that
            warn(f"The FLOPs of {self.cell.entry.name} could not be counted ({first_line(error)}).")
            return Flops(np.nan, True)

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
        receiver = self.cell.method()
        self._parameters = _size_of(receiver)  # before it has decoded anything that it could keep
        return receiver

    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]:
        sent = [self._sense(group) for group in groups]
        self._probe(self._sensor)  # a method that keeps its latest input in its class or module now keeps only this
        with counting_fallbacks(quiet=True):
            receive_leads(self._receiver, [lead.part(slice(2)) for lead in sent[0]])  # a warm-up
        for group, measurements in zip(groups, sent, strict=True):
            self._receiver.sense_at(group[0].track.fs)
            numbers = self.cell.spec.m + self._receiver.side_count
            bits = self.cell.channel.payload_bits(len(measurements[0].values), numbers)
            yield Sent(partial(self._decode, measurements), {"bits": bits}, [lead.values for lead in measurements])

    def _sense(self, group: Group) -> list[Measurements]:
        n, self._fs = self.cell.spec.n, group[0].track.fs
        leads = [windows_of(track.samples, n) for track, _ in group]
        noises = [None if noise is None else windows_of(noise, n) for _, noise in group]
        self._window_seconds = max(self._window_seconds, n / self._fs)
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
        fixed = spec.as_trained().sensing != "learned"
        if fixed or (cls.needs_training and not cls.serves_any_matrix):
            return fixed
        redrawn = self.cell.method(replace(spec, seed=spec.seed ^ 1))
        redrawn.sense_at(self._fs)
        ours, other = self._probe(self._sensor), self._probe(redrawn)
        unexplained = other - ours @ torch.linalg.pinv(ours.nan_to_num()) @ other
        return bool(unexplained.norm() > 1e-3 * other.norm())

    def facts(self) -> dict[str, Any]:
        return _facts_of(self._receiver, self._window_seconds, self._parameters) | {"drawn": self._is_drawn()}


class _Outside(RoundTrip):
    """Another program has decoded the measurements. Its estimates are looked up, and nothing is known of its costs."""

    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]:
        assert self.cell.estimates
        for ((track, _),) in groups:
            windows = self.cell.estimates.of(track)
            bits = self.cell.channel.payload_bits(len(windows), self.cell.spec.m)
            yield Sent(partial(list, [(windows, None)]), {"bits": bits, "seconds": np.nan})

    def flops(self, group: Group) -> Flops:
        return Flops(np.nan, False)

    def facts(self) -> dict[str, Any]:
        unknown = dict.fromkeys(("additions", "multiplications", "stored_bytes"))
        return _facts_of(self.cell.method(), np.nan, np.nan) | unknown | {"drawn": True}


class _Streams(RoundTrip):
    """At a bit budget, each group becomes a file, and is decoded from its bytes alone."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self._model, self._costs = cell.stream_model(), list[StreamCost]()

    def _send(self, groups: Sequence[Group]) -> Iterator[Sent]:
        assert self.cell.bps is not None
        for group in groups:
            track, own = group[0].track, group[0].track.reference
            leads, named = [self._noisy(signal) for signal in group], [(signal.track.lead, 0) for signal in group]
            header, budget, receiver = self._model.set_up(self.cell.bps, named, own.fs, track.fs)
            self._method = receiver.method.to(self.cell.device)
            self._window_seconds = max(self._window_seconds, header.n / track.fs)
            content = write_leads(header, budget, receiver.rows, leads.copy, len(own.samples))
            figures = {"bits": 8 * len(content) / len(group)}
            figures |= {"flac_bits": flac_bits(own.samples)} if self._model.kind == REFERENCES[0] else {}
            yield Sent(partial(self._decode, receiver, content, len(leads[0])), figures)

    def _decode(self, receiver: Receiver, content: bytes, length: int) -> Decoded:
        def recut(windows: np.ndarray) -> Tensor:
            """A stream's windows have a length of their own, and every cell is scored on windows of N."""
            return cut(np.pad(windows.ravel()[:length], (0, -length % N), "edge"), N)

        stream = Stream.parse(content)
        self._costs.append(receiver.cost(stream))
        leads = receiver.decode_leads(stream, range(len(stream.header.leads)), with_gaps=False)
        return [(recut(mean), None if std is None else recut(std)) for mean, std in leads]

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
        facts = _facts_of(self._method, self._window_seconds, _size_of(self._method))
        return facts | means | {"drawn": self._model.kind == "mixed"}


def _size_of(method: Method) -> float:
    try:
        return method.decoder_size()
    except Exception as error:  # a user's decoder may refuse a signal that is made up
        warn(f"The parameters of {type(method).__name__} could not be counted ({first_line(error)}).")
        return np.nan


def _facts_of(method: Method, window_seconds: float, parameters: float) -> dict[str, Any]:
    awaited = method.delay_windows if method.context == "recording" else 1
    cost = method.sensor_cost()
    return {
        "departure": method.departure,
        "side": method.side_count,
        "context": method.context,
        "joins_leads": method.joins_leads,
        "options": as_primitives(method.options),
        "parameters": parameters,
        "delay": awaited * window_seconds,
        **(asdict(cost) if cost else dict.fromkeys(("additions", "multiplications", "stored_bytes"))),
    }
