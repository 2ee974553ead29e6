"""Finding pacemaker spikes: pulses of a few milliseconds that stand out of a quiet line."""

import numpy as np

_HALF_WIDTH = 0.006  # seconds. A recorder's filter widens a pulse of 0.5 ms to about twice this.
_LEAST_MV = 0.2
_STEEPNESS = 4  # how many times a spike is higher than the signal moves just before it. A QRS has sloping flanks.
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
        pulse, before = around[:, margin - reach : margin + reach + 1], around[:, : margin - reach + 1]
        is_peak = (pulse * np.sign(rises[peaks, None])).argmax(1) == reach
        found.append(start + margin + peaks[is_peak & (heights[peaks] > _STEEPNESS * np.ptp(before, axis=1))])
    return np.concatenate(found)
