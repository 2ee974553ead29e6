"""What a method makes of a few fixed windows. Stored with the weights, it shows whether the code still fits them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .errors import EcgcsError, warn
from .fallbacks import counting_fallbacks
from .precision import full_precision
from .seeding import seeded

ACCEPT_EDITS = "ECGCS_ACCEPT_EDITS"
# The share of a window's size by which outputs may differ: on another machine, and with weights stored in 16 bits.
ROUNDING, HALF_ROUNDING = 2e-3, 5e-2
# A beat at 360 Hz: the place, width and height in mV of its P, Q, R, S and T waves.
_WAVES, _PERIOD = ((60, 9, 0.12), (108, 3, -0.1), (118, 4, 1.1), (128, 4, -0.25), (215, 18, 0.3)), 290


def fixed_windows(count: int, n: int, seed: int = 0) -> Tensor:
    """[count, n] consecutive windows of a made-up ECG in mV. Stored outputs rest on them, so they must never change."""
    time, random = np.arange(count * n) + 70 * seed, np.random.RandomState(seed)
    beats = sum(height * np.exp(-(((time % _PERIOD - place) / width) ** 2) / 2) for place, width, height in _WAVES)
    signal = beats + 0.1 * np.sin(time / 150) + 0.01 * random.standard_normal(len(time))
    return torch.tensor(signal, dtype=torch.float32).view(count, n)


@contextmanager
def trying_out(module: nn.Module) -> Iterator[None]:
    """Run a module in evaluation mode, seeded and in float32, and leave no trace on a training that is under way."""
    modes, device = {part: part.training for part in module.modules()}, getattr(module, "device", torch.device("cpu"))
    try:
        with seeded(0), torch.no_grad(), full_precision(device), counting_fallbacks(quiet=True):
            module.eval()
            yield
    finally:
        for part, mode in modes.items():
            part.training = mode


def sense_fixed_windows(method: Any) -> Any:
    windows = fixed_windows(4, method.spec.n).to(method.device)
    return method.encode(windows[None] if method.joins_leads else windows)


def outputs_of(method: Any) -> list[Tensor]:
    """Its measurements [W, M] of the fixed windows, and its reconstructions [W, N]."""
    with trying_out(method):
        sent = sense_fixed_windows(method)
        values = sent.values.clone()
        return [part.flatten(0, -2).cpu().float().nan_to_num(0, 0, 0) for part in (values, method.decode(sent))]


def same_outputs(now: list[Tensor], then: list[Tensor], tolerance: float = ROUNDING) -> bool:
    """One window may differ, since rounding can tip a decoder's choice between two answers."""
    return [part.shape for part in now] == [part.shape for part in then] and all(
        ((new - old).norm(dim=1) > tolerance * old.norm(dim=1)).sum() <= (len(old) > 1)
        for new, old in zip(now, then, strict=True)
    )


def accepts_edits() -> bool:
    return os.environ.get(ACCEPT_EDITS, "0") not in ("", "0")


def refuse_outdated(problem: str, remedy: str) -> None:
    """Refuse finished work that may be out of date, unless the user has said to accept it."""
    if not accepts_edits():
        raise EcgcsError(f"{problem}. {remedy} If the change does not affect it, set {ACCEPT_EDITS}=1.")
    warn(f"{problem}. It is used all the same, since {ACCEPT_EDITS} is set.")
