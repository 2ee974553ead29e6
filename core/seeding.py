"""Making code that draws random numbers repeatable, without disturbing the caller's own draws."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

_CPU = torch.device("cpu")


def seed_all(seed: int, device: torch.device = _CPU) -> None:
    """Seed torch, NumPy and Python. `torch.manual_seed` takes a millisecond, so it is left for other devices."""
    (torch.default_generator if device.type == "cpu" else torch).manual_seed(seed)
    np.random.seed(seed % 2**32)
    random.seed(seed)


@contextmanager
def seeded(seed: int, device: torch.device = _CPU) -> Iterator[None]:
    """Inside, the draws depend on `seed` alone. Afterwards the CPU's generators go on as if nothing had been drawn."""
    of_torch, of_numpy, of_python = torch.get_rng_state(), np.random.get_state(), random.getstate()
    try:
        seed_all(seed, device)
        yield
    finally:
        torch.set_rng_state(of_torch)
        np.random.set_state(of_numpy)
        random.setstate(of_python)
