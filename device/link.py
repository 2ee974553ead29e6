"""From a lead's samples to measurements and back. `evaluate` and `compress` both go through here, so they agree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..core.errors import require, warn
from ..core.gaps import bridge_gaps
from ..core.method import Measurements, Method
from ..core.metrics import scorable
from ..core.precision import full_precision
from ..core.seeding import seeded
from ..core.windows import cut
from .channel import Channel, Quantised, add_noise, add_recorded_noise, lose_packets

_CHUNK = 4096  # windows per call, for a method that takes each by itself
# An ECG's amplitude over that of the training signals, from a low-voltage limb lead to a tall chest lead.
# A wrong unit gives a factor of 1000.
_ORDINARY_SIZES = 1 / 30, 15
_ANY_RATE = 125, 512  # Hz


def windows_of(samples: np.ndarray, n: int) -> Tensor:
    """[L] -> [ceil(L / n), n]: gaps are bridged, and the last sample is held to fill the last window."""
    whole = bridge_gaps(samples)
    return cut(np.concatenate([whole, whole[-1:].repeat(-len(whole) % n)]), n)


def lead_groups(method: Method, leads: int) -> list[list[int]]:
    """A recording's leads, by index, as the method takes them: all at once, or each alone."""
    return [list(range(leads))] if method.joins_leads else [[lead] for lead in range(leads)]


def sense(method: Method, windows: Tensor) -> Measurements:
    """One lead's windows [W, N]."""
    return sense_leads(method, [windows])[0]


@torch.no_grad()
def sense_leads(method: Method, leads: Sequence[Tensor]) -> list[Measurements]:
    """The method gets a copy of each lead's windows, on its own device. The results are on the CPU."""
    windows = torch.stack(list(leads)).to(method.device)
    windows = windows if method.joins_leads else windows.squeeze(0)
    with full_precision(method.device), seeded(method.spec.seed, method.device):
        measurements = method.encode(windows)
    expected = (*windows.shape[:-1], method.spec.m), (*windows.shape[:-1], method.side_count)
    found = tuple(measurements.values.shape), tuple(measurements.side.shape)
    require(
        found == expected, f"encode returned values and side of shapes {found}, not {expected}. Mend it, or side_count."
    )
    parts = zip(measurements.values, measurements.side, strict=True)
    # Copied, so that nothing but these numbers can reach the decoder: a view would bring the whole window along.
    return [
        Measurements(*(part.to("cpu", torch.float32, copy=True) for part in lead))
        for lead in (parts if method.joins_leads else [(measurements.values, measurements.side)])
    ]


def transmit(method: Method, windows: Tensor, channel: Channel, seed: int, noise: Tensor | None = None) -> Measurements:
    """What the receiver gets of one lead. The same seed gives every method the same noise and losses.

    `noise` [W, N] is a recorded one, in place of white noise. The receiver is told nothing of it.
    """
    return transmit_leads(method, [windows], channel, [seed], [noise])[0]


def transmit_leads(
    method: Method, leads: Sequence[Tensor], channel: Channel, seeds: Sequence[int], noises: Sequence[Tensor | None]
) -> list[Measurements]:
    """As `transmit`, with a seed and a noise for each lead."""
    generators, leads, sent = [torch.Generator().manual_seed(seed) for seed in seeds], list(leads), []
    noise_stds: list[Tensor | None] = [None] * len(leads)
    for lead, noise in enumerate(noises):
        require(
            noise is not None or channel.noise == "white",
            f"The {channel.noise} noise's samples are missing. Pass them.",
        )
        if channel.noise_snr is not None and noise is not None:
            leads[lead] = add_recorded_noise(leads[lead], noise, channel.noise_snr)
        elif channel.noise_snr is not None and channel.noise_on == "signal":
            leads[lead], std = add_noise(leads[lead], channel.noise_snr, generators[lead])
            if (matrices := method.lead_maps(len(leads))) is not None and not method.side_count:
                noise_stds[lead] = std * torch.linalg.vector_norm(matrices[lead], dim=1).cpu()
    for sensed, noise_std, generator in zip(sense_leads(method, leads), noise_stds, generators, strict=True):
        measurements = replace(sensed, noise_std=noise_std)
        if channel.noise_snr is not None and channel.noise_on == "measurements":
            values, std = add_noise(measurements.values, channel.noise_snr, generator)
            measurements = Measurements(values, measurements.side, torch.full((method.spec.m,), std))
        if channel.bits:
            measurements = Quantised.of(measurements, channel.bits).restore(method.spec.m, measurements.noise_std)
        if channel.packet_loss:
            values = lose_packets(measurements.values, channel.packet_loss, generator)
            measurements = replace(measurements, values=values)
        sent.append(measurements)
    return sent


def receive(method: Method, measurements: Measurements) -> Iterator[tuple[slice, Tensor, Tensor | None]]:
    """Yield which windows of one lead, their samples [W, N], and their standard deviations if the method knows them."""
    for part, mean, std in _receive(method, [measurements]):
        yield part, mean[0], None if std is None else std[0]


def receive_leads(method: Method, leads: Sequence[Measurements], with_std: bool = True) -> tuple[Tensor, Tensor | None]:
    """All windows of one group [L, W, N], and their standard deviations if the method knows them."""
    means, stds = torch.empty(len(leads), len(leads[0].values), method.spec.n), None
    for part, mean, std in _receive(method, leads):
        means[:, part] = mean
        if std is not None and with_std:
            stds = torch.empty_like(means) if stds is None else stds
            stds[:, part] = std
    return means, stds


def _receive(method: Method, leads: Sequence[Measurements]) -> Iterator[tuple[slice, Tensor, Tensor | None]]:
    def joined(parts: Sequence[Tensor]) -> Tensor:
        return (torch.stack(list(parts)) if method.joins_leads else parts[0]).to(method.device)

    total, noises = len(leads[0].values), [lead.noise_std for lead in leads if lead.noise_std is not None]
    size = _CHUNK if method.context == "window" else total
    for start in range(0, total, size):
        part = slice(start, min(start + size, total))
        values, side = joined([lead.values[part] for lead in leads]), joined([lead.side[part] for lead in leads])
        # A decoder may draw random numbers.
        with torch.no_grad(), full_precision(method.device), seeded(method.spec.seed + start, method.device):
            mean, std = method.decode_with_uncertainty(Measurements(values, side, joined(noises) if noises else None))
        expected = (*values.shape[:-1], method.spec.n)
        require(mean.shape == expected, f"decode returned the shape {tuple(mean.shape)}, not {expected}. Mend it.")
        shape = len(leads), *expected[-2:]
        yield part, mean.float().cpu().reshape(shape), None if std is None else std.cpu().reshape(shape)


def typical_amplitude(samples: np.ndarray, n: int) -> float | None:
    windows = cut(samples, n)
    windows = windows[:: max(1, len(windows) // 2000)]
    windows = windows[scorable(windows)]
    return float((windows.amax(1) - windows.amin(1)).median()) if len(windows) else None


def warn_if_unfamiliar(
    name: str, method: Method, fs: float, amplitude: float | None, decoded_fs: float | None = None
) -> None:
    """Warn if a model gets signals of another sampling rate or size than it was trained on.

    `decoded_fs` is the sampling rate at which the decoder sees the signal, if that is not `fs`.
    """
    trained, seen = method.provenance, decoded_fs or fs
    if method.takes_any_signal:
        if not 0.99 * _ANY_RATE[0] < seen < 1.01 * _ANY_RATE[1] and seen != trained.fs:
            warn(
                f"{name} was trained at {_ANY_RATE[0]} to {_ANY_RATE[1]} Hz, and this signal has {fs:g} Hz. "
                "Pass --resample, or train on such data."
            )
        return
    if trained.fs and abs(seen / trained.fs - 1) > 0.01:
        warn(
            f"{name} was trained at {trained.fs:g} Hz, and this signal has {fs:g} Hz. "
            "Pass --resample, or train on such data."
        )
    if trained.amplitude and amplitude and not _ORDINARY_SIZES[0] < amplitude / trained.amplitude < _ORDINARY_SIZES[1]:
        size = "larger" if amplitude > trained.amplitude else "smaller"
        warn(
            f"{name} was trained on amplitudes of about {trained.amplitude:.2g} mV, and this signal is far {size}. "
            "Check its --unit, or train on such data."
        )
