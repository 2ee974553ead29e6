"""Training through a channel: noise and rounding befall whatever a method's `encode` sends in a training step.

It mirrors `transmit` in `device/link.py`, but has gradients. A batch stands in for the recording, whose power sets the
noise and whose extremes set the quantiser's range. Validation goes through the same channel.
"""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from ...core.errors import require
from ...core.linear import LinearMethod
from ...core.method import Measurements, Method
from ...device.channel import Channel

CLEAN = Channel()


def through(channel: Channel) -> list[Callback]:
    return [] if channel == CLEAN else [ThroughChannel(channel)]


def channel_settings(channel: Channel) -> dict[str, Any]:
    """The fields that differ from a clean channel's. Refuses what cannot be trained through."""
    require(
        not channel.packet_loss and channel.noise == "white",
        "A training's channel has white noise and rounding only. Leave out packet loss and recorded noise.",
    )
    require(
        channel.noise_on == "signal" or channel.noise_snr is not None, "--noise-on needs a level. Pass --noise-snr."
    )
    return {key: value for key, value in asdict(channel).items() if value != getattr(CLEAN, key)}


class ThroughChannel(Callback):
    """Stands in for the method's `encode` during each batch."""

    def __init__(self, channel: Channel) -> None:
        self.channel, self._used = channel, False

    def on_train_batch_start(self, trainer: Trainer, method: Any, batch: Any, batch_idx: int) -> None:
        method.provenance.channel = channel_settings(self.channel)
        self._attach(method, hash((method.spec.seed, trainer.global_step, trainer.global_rank)))

    def on_train_batch_end(self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        del method.encode
        require(
            self._used,
            "Its training_step does not call self.encode, so nothing passes the channel. "
            "Let it sense with self.encode(batch), or train it without --noise-snr and --bits.",
        )

    def on_validation_batch_start(
        self, trainer: Trainer, method: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        self._attach(method, batch_idx)

    def on_validation_batch_end(
        self, trainer: Trainer, method: Any, outputs: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        del method.encode

    def _attach(self, method: Any, seed: int) -> None:
        self._used, generator = False, torch.Generator().manual_seed(seed % 2**63)
        method.encode = partial(self._transmit, method, method.encode, generator)

    def _transmit(
        self, method: Method, encode: Callable[[Tensor], Measurements], generator: torch.Generator, windows: Tensor
    ) -> Measurements:
        def noisy(clean: Tensor, snr: float) -> tuple[Tensor, Tensor]:
            """The level has a gradient too, or a trained matrix would seem to gain by growing."""
            std = clean.float().square().mean().sqrt() * 10 ** (-snr / 20)
            return clean + (std * torch.randn(clean.shape, generator=generator).to(std)).to(clean), std

        self._used, snr, noise_std = True, self.channel.noise_snr, None
        if snr is not None and self.channel.noise_on == "signal":
            windows, std = noisy(windows, snr)
            if isinstance(method, LinearMethod) and not method.side_count:
                noise_std = std * torch.linalg.vector_norm(method.matrix, dim=1)
        sent = encode(windows)
        values, side = sent.values, sent.side
        if snr is not None and self.channel.noise_on == "measurements":
            values, std = noisy(values, snr)
            noise_std = std.expand(method.spec.m)
        if self.channel.bits:
            (values, step), (side, _) = (_rounded(part, self.channel.bits) for part in (values, side))
            noise_std = step / 12**0.5 if noise_std is None else noise_std.hypot(step / 12**0.5)
        return Measurements(values, side, noise_std)


def _rounded(table: Tensor, bits: int) -> tuple[Tensor, Tensor]:
    """[..., W, C] in 2^bits steps between each column's extremes, and the steps. Gradients pass straight through."""
    low, high = table.detach().float().aminmax(dim=-2, keepdim=True)
    step = ((high - low) / (2**bits - 1)).clamp(min=1e-30)
    error = ((table.detach() - low) / step).round() * step + low - table.detach()
    return table + error.to(table), step.squeeze(-2)
