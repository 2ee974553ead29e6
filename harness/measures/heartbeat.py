"""Whether the heartbeat survived: R peaks, QRS amplitudes, and which kind of beat a window holds."""

import numpy as np
from sleepecg import detect_heartbeats

from ...core.gaps import bridge_gaps

TOLERANCE = 0.150  # seconds, as in ANSI/AAMI EC57
QRS_HALF_WIDTH = 0.050
BEAT_CLASSES = ("normal", "paced", "supraventricular", "fusion", "ventricular")  # a window counts as its last here
_CHUNK = 2**21


def detect_peaks(samples: np.ndarray, fs: float) -> np.ndarray:
    """Sample numbers of the R peaks, by sleepecg's Pan-Tompkins detector. None where it cannot run."""
    margin, found = int(10 * fs), [np.zeros(0, int)]
    for start in range(0, len(samples), _CHUNK):
        first = max(0, start - margin)
        part = bridge_gaps(samples[first : start + _CHUNK + margin]).astype(float)
        changes = np.flatnonzero(np.diff(part))
        # The detector skips a flat start, then reads two seconds to set its thresholds.
        if fs > 60 and len(changes) and len(part) - changes[0] > 3 * fs:
            peaks = first + detect_heartbeats(part, fs)
            found.append(peaks[(peaks >= start) & (peaks < start + _CHUNK)])
    return np.concatenate(found)


def match_peaks(reference: np.ndarray, found: np.ndarray, tolerance: float) -> np.ndarray:
    """The distances of the pairs that are each other's nearest and within `tolerance`. Both inputs are sorted."""
    if not len(reference) or not len(found):
        return np.zeros(0)

    def nearest(points: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.searchsorted((among[1:] + among[:-1]) / 2, points)

    partner = nearest(reference, found)
    mutual = nearest(found, reference)[partner] == np.arange(len(reference))
    distances = np.abs(found[partner] - reference)
    return distances[mutual & (distances <= tolerance)]


def score_heartbeat(
    original: np.ndarray, estimate: np.ndarray, fs: float, reference: np.ndarray, found: np.ndarray
) -> dict[str, float]:
    """Counts and sums that add up over records, from the R peaks of the original and of the estimate."""
    distances = match_peaks(reference, found, TOLERANCE * fs)
    reach = max(1, round(QRS_HALF_WIDTH * fs))
    around = (reference[:, None] + np.arange(-reach, reach + 1)).clip(0, len(original) - 1)
    true, rebuilt = np.ptp(original[around], axis=1), np.ptp(estimate[around], axis=1)
    return {
        "beats": len(reference),
        "beats_found": len(found),
        "beats_matched": len(distances),
        "timing_ms_sum": float(1000 * distances.sum() / fs),
        "amplitude_error_sum": float(100 * (np.abs(rebuilt - true)[true > 0] / true[true > 0]).sum()),
    }


def window_classes(places: np.ndarray | None, classes: np.ndarray | None, windows: int) -> np.ndarray:
    """[windows] indices into BEAT_CLASSES, given each beat's window and class; -1 where no such beat is annotated."""
    labels = np.full(windows, -1, np.int8)
    if places is not None:
        for index, name in enumerate(BEAT_CLASSES):
            labels[places[classes == name]] = index
    return labels
