"""Extracting the fetal ECG from several leads, and simulating such leads. Signals are [leads, L] at 250 Hz."""

import warnings

import numpy as np
import scipy.signal
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

FS = 250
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


def band_pass(leads: np.ndarray, low: float = 1.75, high: float = 100.0) -> np.ndarray:
    return scipy.signal.sosfiltfilt(scipy.signal.butter(4, (low, high), "bandpass", fs=FS, output="sos"), leads)


def independent_components(leads: np.ndarray) -> np.ndarray:
    """FastICA by deflation, as in Zhang's paper."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the Gaussian components have no direction to settle on
        return FastICA(algorithm="deflation", whiten="unit-variance", random_state=0).fit_transform(leads.T).T


def periodic_component(leads: np.ndarray, period: int) -> np.ndarray:
    """Whiten, then take the top eigenvector of the symmetrised covariance at `period` (Zhang and Yi 2006)."""
    white = np.linalg.svd(leads - leads.mean(1, keepdims=True), full_matrices=False)[2]
    lagged = white[:, period:] @ white[:, :-period].T
    return np.linalg.eigh(lagged + lagged.T)[1][:, -1] @ white * leads.shape[1] ** 0.5


def _beat_energy(signal: np.ndarray) -> np.ndarray:
    return np.convolve(band_pass(signal, 8, 45) ** 2, np.hanning(13), "same")


def fetal_component(components: np.ndarray) -> np.ndarray:
    """The component whose beats repeat most clearly at a fetal rate rather than at the mother's."""

    def fetal(signal: np.ndarray) -> float:
        energy = _beat_energy(signal)
        energy = np.minimum(energy, np.quantile(energy, 0.99))
        energy -= energy.mean()
        repeats = scipy.signal.correlate(energy, energy)[len(energy) - 1 :] / (energy @ energy)
        return float(repeats[_FETAL_LAGS].max() - 0.5 * repeats[_MATERNAL_LAGS].max())

    return max(components, key=fetal)


def closest(components: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The component most like `target`, with its sign, and their correlation. ICA fixes neither order nor sign."""
    correlations = np.corrcoef(target, components)[0, 1:]
    best = np.abs(correlations).argmax()
    return components[best] * np.sign(correlations[best]), float(abs(correlations[best]))


def _peaks(energy: np.ndarray, seconds: float) -> np.ndarray:
    """The beats that lie at least `seconds` apart."""
    peaks = scipy.signal.find_peaks(energy, distance=seconds * FS)[0]
    return peaks[energy[peaks] > 0.2 * np.median(energy[peaks])]


def without_mother(leads: np.ndarray) -> np.ndarray:
    """Subtract from each of the mother's beats its best fit by her mean beat and that beat's two derivatives."""
    reach = FS // 5
    strongest = np.linalg.svd(band_pass(leads, 5, 20), full_matrices=False)[2][0]
    places = _peaks(np.convolve(strongest**2, np.hanning(25), "same"), 0.5)[:, None] + np.arange(2 * reach)
    rest = np.pad(leads, ((0, 0), (reach, reach)))
    for lead in rest:
        mean = lead[places].mean(0)
        shapes = np.stack([mean, np.gradient(mean), np.gradient(np.gradient(mean))])
        lead[places] -= lead[places] @ np.linalg.pinv(shapes) @ shapes
    return rest[:, reach:-reach]


def fetal_beats(leads: np.ndarray) -> np.ndarray:
    """Sample numbers of the fetal beats in abdominal leads. With only four, ICA alone cannot remove the mother."""
    components = independent_components(without_mother(band_pass(leads, 8, 80)))
    return _peaks(_beat_energy(fetal_component(components)), 0.3)


def dipole_mixture(noise: np.ndarray, sinr: float, period: int, random: np.random.Generator) -> np.ndarray:
    """Eight leads of two dipoles 41° apart, the fetal one of `period` samples and the mother's of about twice that,
    and mixtures of `noise` [sources, L], 10 dB below the mother. The fetus is `sinr` dB above both together.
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
    return interference + with_power(heart(period, np.radians(41)), 10 ** (sinr / 10))
