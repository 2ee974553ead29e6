"""A cell at a budget in bits: each lead, or group of leads, becomes a file, and is scored from its bytes alone."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import torch

from ...core.checkpoints.format import digest
from ...device.budget import Budget
from ...device.channel import add_noise, add_recorded_noise
from ...device.layouts import REFERENCES
from ...device.rate_control import N
from ...device.references import flac_bits
from ...device.stream import Stream, digitise, fitted_adc, write_stream
from ...device.stream_header import DEFAULT_GAIN
from ...device.stream_link import Receiver, kind_of
from ...reports.patients import NO_SENSING
from ..compression.streaming import receiver_of
from ..grid import describe
from .scoring import Cell, Received, facts_of
from .targets import Target


@dataclass(frozen=True, eq=False)
class StreamCell(Cell):
    """`rate` is the budget. Results are compared at equal `m`, so there that is the budget's bits to N samples."""

    @property
    def names(self) -> tuple[str, str, int, int]:
        sensing = NO_SENSING if self.entry.name in REFERENCES else self.spec.sensing
        return self.entry.name, sensing, round(self.rate * N), self.spec.seed

    @property
    def title(self) -> str:
        return describe(self.entry.name, self.spec).replace(f"rate {self.spec.rate:.3g}", f"{self.rate:g} bps")

    def key(self, data_digest: str, version: str) -> str:
        return digest(super().key(data_digest, version), self.rate)

    def _run(self, groups: Sequence[Sequence[Target]], facts: dict[str, Any]) -> Iterator[Received]:
        kind, receivers, costs = kind_of(self.entry.name, self.entry.cls, self.spec), dict[int, Receiver](), []
        for group in groups:
            track, own = group[0].track, group[0].track.reference
            budget = Budget.of(kind, self.rate, own.fs, track.fs)
            if budget.m not in receivers:
                receivers[budget.m] = receiver_of(
                    self.entry, replace(self.spec, m=budget.m), self.checkpoint, self.options
                )
                receivers[budget.m].method.to(self.device)
            receiver, leads = receivers[budget.m], [self._noisy(target) for target in group]
            gain, zeros = fitted_adc(leads, DEFAULT_GAIN, 0)
            named = [(target.track.lead, zero) for target, zero in zip(group, zeros, strict=True)]
            header = replace(receiver.header(self.entry.name, named, own.fs, track.fs), gain=gain, options=self.options)
            counts = (digitise(samples, gain, zero) for samples, zero in zip(leads, zeros, strict=True))
            content = write_stream(header, budget, receiver.rows, counts, len(own.samples))
            started = time.perf_counter()
            stream = Stream.parse(content)
            rebuilt = receiver.decode_leads(stream, range(len(group)), with_gaps=False)
            seconds, count = time.perf_counter() - started, -(-len(leads[0]) // N)
            costs.append(receiver.cost(stream))
            figures = {"seconds": seconds / len(group), "bits": 8 * len(content) / len(group)}
            figures |= {"flac_bits": flac_bits(own.samples)} if kind == REFERENCES[0] else {}
            for mean, std in rebuilt:
                yield Received(
                    torch.from_numpy(mean[:count]), None if std is None else torch.from_numpy(std[:count]), figures
                )
        means = {name: float(np.mean([asdict(cost)[name] for cost in costs])) for name in asdict(costs[0])}
        facts |= facts_of(receiver.method) | means | {"drawn": kind == "mixed"}

    def _noisy(self, target: Target) -> np.ndarray:
        samples, snr = target.track.samples, self.channel.noise_snr
        if snr is None:
            return samples
        known, noisy = np.isfinite(samples), samples.copy()
        clean = torch.from_numpy(samples[known])
        if target.noise is not None:
            noisy[known] = add_recorded_noise(clean, torch.from_numpy(target.noise[known]), snr).numpy()
        else:
            noisy[known] = add_noise(clean, snr, torch.Generator().manual_seed(self._seed(target)))[0].numpy()
        return noisy
