"""Finding the fetus's beats in abdominal leads. Signals are [leads, L] at 250 Hz."""

import warnings

import numpy as np
import scipy.signal

FS = 250
_BLOCK = 60 * FS  # samples in which the leads' mixture is taken to stay the same


def band_pass(leads: np.ndarray, low: float = 1.75, high: float = 100.0) -> np.ndarray:
    return scipy.signal.sosfiltfilt(scipy.signal.butter(4, (low, high), "bandpass", fs=FS, output="sos"), leads)


def independent_components(leads: np.ndarray, seed: int = 0) -> np.ndarray:
    """FastICA by deflation, as in Zhang's paper."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the Gaussian components have no direction to settle on
        return FastICA(algorithm="deflation", whiten="unit-variance", random_state=seed).fit_transform(leads.T).T


def beat_energy(signal: np.ndarray) -> np.ndarray:
    return np.convolve(band_pass(signal, 8, 45) ** 2, np.hanning(13), "same")


def _peaks(energy: np.ndarray, seconds: float) -> np.ndarray:
    """The beats that lie at least `seconds` apart."""
    peaks = scipy.signal.find_peaks(energy, distance=seconds * FS)[0]
    return peaks[energy[peaks] > 0.2 * np.median(energy[peaks])] if len(peaks) else peaks


def without_mother(leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Subtract from each of the mother's beats its best fit by her mean beat and that beat's two derivatives.

    Returns the rest, and her beats.
    """
    reach = FS // 5
    strongest = np.linalg.svd(band_pass(leads, 5, 20), full_matrices=False)[2][0]
    places = _peaks(np.convolve(strongest**2, np.hanning(25), "same"), 0.5)[:, None] + np.arange(2 * reach)
    rest = np.pad(leads, ((0, 0), (reach, reach)))
    for lead in rest if len(places) else ():
        mean = lead[places].mean(0)
        shapes = np.stack([mean, np.gradient(mean), np.gradient(np.gradient(mean))])
        lead[places] -= lead[places] @ np.linalg.pinv(shapes) @ shapes
    return rest[:, reach:-reach], places[:, 0]


def _regularity(beats: np.ndarray, mother: np.ndarray) -> float:
    """How many beats keep the pace of those before them, less those that are remains of the mother's."""
    in_pace = np.abs(np.diff(beats, 2)) <= 0.02 * FS
    shared = np.abs(beats[:, None] - mother).min(1, initial=FS) <= 0.04 * FS
    return float(in_pace.sum() - (shared.sum() if shared.sum() > len(beats) / 2 else 0))


def _in_block(leads: np.ndarray) -> np.ndarray:
    """With only four leads, ICA alone cannot remove the mother. Of its components and the leads themselves, the one
    with the most regular beats leads to a second try: the filter of all leads that best matches its mean beat.
    """
    leads = leads[np.ptp(leads, axis=1) > 0]
    if not len(leads) or leads.shape[1] < 2 * FS:
        return np.zeros(0, int)
    rest, mother = without_mother(band_pass(leads, 8, 80))
    _, sizes, white = np.linalg.svd(rest, full_matrices=False)
    white = white[sizes > 1e-4 * sizes[0]]  # leads may be copies
    tries = [_peaks(beat_energy(signal), 0.3) for signal in (*independent_components(white), *rest)]
    best, reach = max(tries, key=lambda beats: _regularity(beats, mother)), FS // 25
    around = np.lib.stride_tricks.sliding_window_view(np.pad(white, ((0, 0), (reach, reach))), 2 * reach + 1, 1)
    if len(best):
        matched = np.einsum("lts,ls->t", around, np.median(around[:, best], axis=1))
        tries.append(_peaks(matched.clip(min=0) ** 2, 0.3))
    return max(reversed(tries), key=lambda beats: _regularity(beats, mother))


def fetal_beats(leads: np.ndarray) -> np.ndarray:
    """The sample numbers of the fetus's beats."""
    blocks = np.array_split(np.arange(leads.shape[1]), max(1, round(leads.shape[1] / _BLOCK)))
    return np.concatenate([block[_in_block(leads[:, block].astype(float))] for block in blocks])
