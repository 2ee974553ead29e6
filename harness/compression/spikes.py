"""Finding pacemaker spikes: pulses of a few milliseconds that stand out of a quiet line."""

import numpy as np

_HALF_WIDTH = 0.006  # seconds. A recorder's filter widens a pulse of 0.5 ms to about twice this.
_LEAST_MV = 0.2
# How far the signal may move just before and just after a spike, as shares of its height. A QRS has sloping flanks,
# and a small Q or R wave runs on into the next one.
_MOST_BEFORE, _MOST_AFTER = 0.25, 0.7
_CHUNK = 2**20  # samples at a time


def _reach(fs: float) -> int:
    return max(1, round(_HALF_WIDTH * fs))


def spike_heights(samples: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    """How far the samples at `places` stand above the mean of their neighbours, half a spike's width away."""
    return samples[places] - (samples[places - _reach(fs)] + samples[places + _reach(fs)]) / 2


def find_spikes(samples: np.ndarray, fs: float) -> np.ndarray:
    """The places of the spikes' peaks in a lead in mV."""
    reach, found = _reach(fs), [np.zeros(0, int)]
    margin = 6 * reach
    for start in range(0, len(samples) - 2 * margin, _CHUNK):
        part = samples[start : start + _CHUNK + 2 * margin]
        rises, falls = (part[margin:-margin] - np.roll(part, shift)[margin:-margin] for shift in (reach, -reach))
        heights = np.minimum(np.abs(rises), np.abs(falls)) * (rises * falls > 0)
        peaks = np.flatnonzero(heights > _LEAST_MV)
        around = part[margin + peaks[:, None] + np.arange(-margin, margin + 1)]
        before, pulse, after = (around[:, a * reach : b * reach + 1] for a, b in ((0, 5), (5, 7), (7, 10)))
        is_peak = (pulse * np.sign(rises[peaks, None])).argmax(1) == reach
        flanks = np.maximum(np.ptp(before, axis=1) / _MOST_BEFORE, np.ptp(after, axis=1) / _MOST_AFTER)
        found.append(start + margin + peaks[is_peak & (heights[peaks] > flanks)])
    return np.concatenate(found)
