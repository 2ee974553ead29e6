"""Seeded faults of real recorders, to add to any ECG."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import unknown

PAUSE_NOISE = 0.005  # mV RMS that the amplifier still gives while the heart is silent
PAUSE_FADE = 0.04  # seconds over which the ECG fades into a pause, so that the pause adds no step
SPIKE_RECHARGE = 0.1  # a pacemaker's pulse is followed by one of the other sign, of this relative height


def add_fault(samples: np.ndarray, fs: float, kind: str, seed: int | Sequence[int] = 0) -> np.ndarray:
    """A float32 copy of `samples` [L], in mV at `fs` Hz, with one fault. The seed sets its place, length and size.

    `kind` is a key of FAULTS. Gaps (NaN) stay gaps.
    """
    if kind not in FAULTS:
        raise unknown("fault", kind, FAULTS)
    faulty, gaps = np.array(samples, np.float32), np.isnan(samples)
    if not gaps.all():
        FAULTS[kind](faulty, fs, np.random.default_rng(seed))
        faulty[gaps] = np.nan
    return faulty


def _rail(samples: np.ndarray, fs: float, random: np.random.Generator) -> None:
    """An electrode comes off: for 1 to 4 s the signal stands at ±1 to ±400 mV."""
    _stretch(samples, fs, random, 1, 4)[:] = _signed_size(random, 1, 400)


def _saturation(samples: np.ndarray, fs: float, random: np.random.Generator) -> None:
    """For 2 to 5 s the baseline swings past the amplifier's range, which ends at 1 to 2 times the ECG's own peak."""
    level = np.nanmedian(samples)
    limit = random.uniform(1, 2) * max(np.nanmax(np.abs(samples - level)), 0.5)
    part = _stretch(samples, fs, random, 2, 5)
    swing = random.choice([-1.5, 1.5]) * limit * np.sin(np.linspace(0, np.pi, len(part)))
    part[:] = np.clip(part + swing, level - limit, level + limit)


def _step(samples: np.ndarray, fs: float, random: np.random.Generator) -> None:
    """The baseline jumps by ±0.5 to ±10 mV, and stays there."""
    samples[int(random.uniform(0.1, 0.9) * len(samples)) :] += _signed_size(random, 0.5, 10)


def _pause(samples: np.ndarray, fs: float, random: np.random.Generator) -> None:
    """No beat for 3 to 6 s."""
    level = np.nanmedian(samples)
    part = _stretch(samples, fs, random, 3, 6)
    from_edge = np.minimum(np.arange(len(part)), np.arange(len(part))[::-1]) / fs
    part += np.minimum(from_edge / PAUSE_FADE, 1) * (random.normal(level, PAUSE_NOISE, len(part)) - part)


def _spikes(samples: np.ndarray, fs: float, random: np.random.Generator) -> None:
    """A pacemaker fires 60 to 100 times a minute, whatever the heart does. A spike is one sample of ±1 to ±5 mV."""
    period, height = fs * 60 / random.uniform(60, 100), _signed_size(random, 1, 5)
    places = np.arange(random.uniform(0, min(period, len(samples) - 1)), len(samples) - 1, period).astype(int)
    samples[places] += height
    samples[places + 1] -= SPIKE_RECHARGE * height


def _stretch(
    samples: np.ndarray, fs: float, random: np.random.Generator, shortest: float, longest: float
) -> np.ndarray:
    """A view of `shortest` to `longest` seconds at a random place. It leaves at least 40% of the signal alone."""
    length = max(1, int(min(random.uniform(shortest, longest) * fs, 0.6 * len(samples))))
    first = random.integers(len(samples) - length + 1)
    return samples[first : first + length]


def _signed_size(random: np.random.Generator, least: float, most: float) -> float:
    """Of either sign, and uniform on a logarithmic scale."""
    return float(random.choice([-1, 1]) * np.exp(random.uniform(np.log(least), np.log(most))))


FAULTS: dict[str, Callable[[np.ndarray, float, np.random.Generator], None]] = {
    "rail": _rail,
    "saturation": _saturation,
    "step": _step,
    "pause": _pause,
    "spikes": _spikes,
}
