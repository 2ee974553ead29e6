"""Extracting the fetal ECG from several leads, and simulating such leads. Signals are [leads, L] at 250 Hz."""

import numpy as np
import scipy.signal

from ..harness.measures.fetal_beats import beat_energy, independent_components

_FETAL_LAGS, _MATERNAL_LAGS = slice(83, 138), slice(140, 260)  # 109 to 180, and 58 to 107 beats a minute
# P, Q, R, S and T of a heart's dipole: phase, width in radians, and size along three axes.
_WAVES = np.array(
    [
        [-1.2, 0.22, 0.10, 0.08, -0.03],
        [-0.2, 0.07, -0.15, -0.05, 0.30],
        [0.0, 0.08, 1.00, 0.60, -0.35],
        [0.2, 0.07, -0.20, -0.35, -0.50],
        [1.7, 0.35, 0.25, 0.10, 0.18],
    ]
)


def periodic_component(leads: np.ndarray, period: int) -> np.ndarray:
    """Whiten, then take the top eigenvector of the symmetrised covariance at `period` (Zhang and Yi 2006)."""
    white = np.linalg.svd(leads - leads.mean(1, keepdims=True), full_matrices=False)[2]
    lagged = white[:, period:] @ white[:, :-period].T
    return np.linalg.eigh(lagged + lagged.T)[1][:, -1] @ white * leads.shape[1] ** 0.5


def fetal_component(components: np.ndarray) -> np.ndarray:
    """The component whose beats repeat most clearly at a fetal rate rather than at the mother's."""

    def fetal(signal: np.ndarray) -> float:
        energy = beat_energy(signal)
        energy = np.minimum(energy, np.quantile(energy, 0.99))
        energy -= energy.mean()
        repeats = scipy.signal.correlate(energy, energy)[len(energy) - 1 :] / (energy @ energy)
        return float(repeats[_FETAL_LAGS].max() - 0.5 * repeats[_MATERNAL_LAGS].max())

    return max(components, key=fetal)


def most_independent(leads: np.ndarray) -> np.ndarray:
    """The best of ten starts of FastICA by its own contrast, since one start often ends in a local optimum."""

    def contrast(components: np.ndarray) -> float:
        log_cosh = np.logaddexp(components, -components) - np.log(2)
        return float(np.square(log_cosh.mean(1) - 0.3746).sum())  # its mean for a Gaussian

    return max((independent_components(leads, seed) for seed in range(10)), key=contrast)


def closest(components: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The component most like `target`, with its sign, and their correlation. ICA fixes neither order nor sign."""
    correlations = np.corrcoef(target, components)[0, 1:]
    best = np.abs(correlations).argmax()
    return components[best] * np.sign(correlations[best]), float(abs(correlations[best]))


def dipole_mixture(
    noise: np.ndarray, sinr: float, period: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Eight leads of two dipoles 41° apart, the fetal one of `period` samples and the mother's of about twice that,
    and mixtures of `noise` [sources, L], 10 dB below the mother. The fetus is `sinr` dB above both together.

    Returns those leads, and the fetus's part of them.
    """
    time, sensors = np.arange(noise.shape[1]), random.standard_normal((8, 3))

    def heart(beat: float, angle: float) -> np.ndarray:
        phase = 2 * np.pi * (time / beat + random.random())
        offsets = (phase - _WAVES[:, :1] + np.pi) % (2 * np.pi) - np.pi
        dipole = _WAVES[:, 2:].T @ np.exp(-0.5 * (offsets / _WAVES[:, 1:2]) ** 2)
        turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
        # Each heart lies at its own place, so the sensors see it through their own gains.
        return (sensors + 0.5 * random.standard_normal((8, 3))) @ turn @ dipole

    def with_power(signal: np.ndarray, power: float) -> np.ndarray:
        centred = signal - signal.mean(1, keepdims=True)
        return centred * np.sqrt(power / np.mean(centred**2))

    interference = with_power(heart(2.07 * period, 0), 10 / 11) + with_power(
        random.standard_normal((8, len(noise))) @ noise, 1 / 11
    )
    fetus = with_power(heart(period, np.radians(41)), 10 ** (sinr / 10))
    return interference + fetus, fetus


def likeness(component: np.ndarray, fetus: np.ndarray) -> float:
    """The correlation of `component` with the mixture of the true fetal leads that is most like it."""
    fitted = np.linalg.lstsq(fetus.T, component, rcond=1e-6)[0] @ fetus
    return float(np.corrcoef(component, fitted)[0, 1])
