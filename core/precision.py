"""Keeping work out of a Trainer's mixed or half precision."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

HALVES = (torch.float16, torch.bfloat16)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Undo what a Trainer's `precision` sets up around a step."""
    default = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32 if default in HALVES else default)
    try:
        with torch.autocast(device.type if torch.amp.is_autocast_available(device.type) else "cpu", enabled=False):
            yield
    finally:
        torch.set_default_dtype(default)
