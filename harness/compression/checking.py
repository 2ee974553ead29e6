"""What the receiver will get. `compress` decodes a sample of its file, and warns of a poor result."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import EcgcsError, warn
from ...core.fallbacks import counting_fallbacks
from ...core.metrics import record_prdn
from ...device.reference_methods import WaveletCodec
from .decoding import Decoding
from .source import Source
from .spikes import find_spikes, spike_heights

_MOST_PRDN = 20  # in %
_NEGLIGIBLE_MV = 0.005  # an RMS error. A flat lead has a large PRDN, however small its error.
_LEAST_KEPT, _LEAST_SPIKES = 0.7, 3  # the share of a spike's height that must come back; and how many make a pattern
_STRETCH, _STRETCHES = 32, 3  # the sample: so many windows at a time, at so many places
_NAMED = 3  # leads in a message


def check_received(source: Source, decoding: Decoding, size_flags: str, whole: bool) -> list[float]:
    """Warn if the receiver will get a high PRDN, or will lose pacemaker spikes.

    `size_flags` are those that give the file more bits. With `whole`, all of the file is decoded and not a sample,
    and each lead's PRDN in % is returned.
    """
    table = decoding.rebuild()[0] if whole else None
    poor, lost = dict[str, float](), dict[str, float]()
    for group in decoding.groups:
        places = [decoding.places[lead] for lead in group]
        spikes = [find_spikes(source.read(place), source.fs) for place in places]
        sample = _decode_sample(decoding, group, max(spikes, key=len)) if table is None else []
        for index, (place, found) in enumerate(zip(places, spikes, strict=True)):
            original, name = source.read(place), source.names[place]
            estimate = _spread(decoding, group[index], sample, index) if table is None else table[:, place]
            error = original - estimate
            if (error := error[np.isfinite(error)]).size:
                size, spread = np.sqrt(np.square(error).mean(dtype=float)), np.nanstd(original, dtype=float)
                if size > max(_NEGLIGIBLE_MV, _MOST_PRDN / 100 * spread) and spread:
                    poor[name] = 100 * size / spread
            kept = spike_heights(estimate, found, source.fs) / spike_heights(original, found, source.fs)
            if np.isfinite(kept).sum() >= _LEAST_SPIKES and np.nanmedian(kept) < _LEAST_KEPT:
                lost[name] = 100 * max(0.0, float(np.nanmedian(kept)))
    is_wavelet = isinstance(decoding.method, WaveletCodec)
    wavelet = "--method wavelet-codec" + ("" if size_flags == "--bps" else " with --bps")
    if poor:
        remedy = f"Raise {size_flags}" + ("." if is_wavelet else f", or use {wavelet}.")
        warn(f"The receiver will get a PRDN over {_MOST_PRDN}%: about {_by_lead(poor)}. {remedy}")
    if lost:
        remedy = "Raise --bps." if is_wavelet else f"To keep them, use {wavelet}."
        warn(f"The receiver will lose pacemaker spikes: of their height, it gets {_by_lead(lost)}. {remedy}")
    return [] if table is None else [record_prdn(source.read(place), lead) for place, lead in enumerate(table.T)]


def _decode_sample(decoding: Decoding, group: Sequence[int], spikes: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The first window of each stretch of the sample, and its windows [leads, W, n].

    The stretches are spread evenly, and one more lies where the `spikes` are densest.
    """
    count, parts = decoding.windows, [slice(0, decoding.windows)]
    if count > _STRETCH * _STRETCHES:
        firsts = [count * (2 * index + 1) // (2 * _STRETCHES) - _STRETCH // 2 for index in range(_STRETCHES)]
        if len(spikes) >= _LEAST_SPIKES:
            windows = (spikes * decoding.sensed_fs / decoding.fs // decoding.n).astype(int)
            firsts.append(int(np.bincount(windows // _STRETCH).argmax()) * _STRETCH)
        parts = [slice(first, min(first + _STRETCH, count)) for first in firsts]
    try:
        with counting_fallbacks(quiet=True):  # `reconstruct` will count those of the whole file
            return [(part.start, np.stack([mean for mean, _ in decoding.decode(group, part, False)])) for part in parts]
    except (EcgcsError, NotImplementedError) as error:
        warn(f"The file is written, but could not be checked, because its decoder failed: {error}")
        return []


def _spread(decoding: Decoding, lead: int, sample: Sequence[tuple[int, np.ndarray]], index: int) -> np.ndarray:
    """Lead `index` of the sample at its places in the recording, with NaN elsewhere."""
    windows = np.full((decoding.windows, decoding.n), np.nan, np.float32)
    for first, leads in sample:
        # A wavelet reaches into the next window, so a stretch's own ends are not what the receiver will get.
        start, stop = int(first > 0), leads.shape[1] - (first + leads.shape[1] < decoding.windows)
        windows[first + start : first + stop] = leads[index, start:stop]
    return decoding.as_recorded(lead, windows)


def _by_lead(percents: dict[str, float]) -> str:
    shown = ", ".join(f"{value:.0f}% in {name}" for name, value in list(percents.items())[:_NAMED])
    return shown + (f", and likewise in {len(percents) - _NAMED} more" if len(percents) > _NAMED else "")
