"""What lies between sensor and receiver: noise, a quantiser, and lost packets."""

from dataclasses import dataclass
from typing import Literal, Self

import torch
from torch import Tensor

from ..core.errors import require, unknown
from ..core.method import Measurements
from .noises import NOISES

PACKETS = 4  # per window; measurement i travels in packet i mod 4


@dataclass(frozen=True)
class Channel:
    """What befalls the signal and its measurements on the way to the receiver.

    Args:
        bits: Bits per measurement and side value; by default they stay float32.
        noise_snr: Noise this many dB below the recording's power.
        noise_on: Whether that noise is added to the signal or to the measurements.
        packet_loss: The chance that a packet is lost.
        noise: `white`, or a recorded one: `baseline` wander, `muscle` noise or `electrode` motion.
    """

    bits: int | None = None
    noise_snr: float | None = None
    noise_on: Literal["signal", "measurements"] = "signal"
    packet_loss: float = 0.0
    noise: str = "white"

    def __post_init__(self) -> None:
        require(self.bits is None or 1 <= self.bits <= 24, f"--bits must lie between 1 and 24, not {self.bits}.")
        require(0 <= self.packet_loss < 1, f"--packet-loss is a share in [0, 1), not {self.packet_loss}.")
        require(self.noise_snr is None or abs(self.noise_snr) <= 200, "--noise-snr must lie between -200 and 200 dB.")
        if self.noise != "white":
            if self.noise not in NOISES:
                raise unknown("noise", self.noise, ["white", *NOISES])
            require(self.noise_snr is not None, f"--noise {self.noise} needs a level. Pass --noise-snr, such as 12.")
            require(self.noise_on == "signal", f"--noise {self.noise} arises at the skin. Drop --noise-on.")

    def payload_bits(self, windows: int, columns: int) -> int:
        """What a lead of `windows` costs, with the two float32 that state each column's range."""
        return columns * (32 * windows if self.bits is None else self.bits * windows + 64)


def add_noise(clean: Tensor, snr: float, generator: torch.Generator) -> tuple[Tensor, float]:
    """`clean` with white noise `snr` dB below its mean power, and that noise's standard deviation."""
    std = float(torch.linalg.vector_norm(clean, dim=-1).double().square().sum() / clean.numel()) ** 0.5 * 10 ** (
        -snr / 20
    )
    return torch.randn(clean.shape, generator=generator).mul_(std).add_(clean), std


def add_recorded_noise(clean: Tensor, noise: Tensor, snr: float) -> Tensor:
    """`clean` with `noise`, less its mean, at a variance `snr` dB below that of `clean`."""
    return (noise - noise.mean()).mul_(clean.std() / noise.std().clamp(min=1e-12) * 10 ** (-snr / 20)).add_(clean)


def lose_packets(values: Tensor, chance: float, generator: torch.Generator) -> Tensor:
    """[W, M] with NaN in the lost packets. Side values are taken to arrive."""
    lost = torch.rand(len(values), PACKETS, generator=generator) < chance
    return values.masked_fill(lost[:, torch.arange(values.shape[1]) % PACKETS], torch.nan)


@dataclass(frozen=True)
class Quantised:
    """Measurements and side values as integers [W, M + S]. Each column has even steps from its `low` to its `high`."""

    codes: Tensor
    low: Tensor
    high: Tensor
    bits: int

    @classmethod
    def of(cls, measurements: Measurements, bits: int) -> Self:
        table = torch.cat([measurements.values, measurements.side], 1).float()
        low, high = table.aminmax(dim=0)
        step = ((high - low) / (2**bits - 1)).clamp(min=1e-37)
        return cls(table.sub_(low).div_(step).round_().clamp_(0, 2**bits - 1).int(), low, high, bits)

    def restore(self, m: int, noise_std: Tensor | None = None) -> Measurements:
        """The receiver knows the steps, and so the noise that rounding adds to `noise_std`."""
        step = (self.high - self.low) / (2**self.bits - 1)
        table, rounding = self.codes * step + self.low, step[:m] / 12**0.5
        return Measurements(table[:, :m], table[:, m:], rounding if noise_std is None else rounding.hypot(noise_std))
