"""WFDB records, single- or multi-segment, and their beat annotations."""

from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import require
from ..lead_names import set_aside
from ..recording import Lead, ReadOptions, Recording, check_size, distinct_names, settle_rates
from .headers import Header, read_header
from .signals import checked_length, read_signal

_DEFAULT_GAIN = 200.0


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """The record whose header is `path`."""
    header = read_header(path)
    check_size(path, [header.length] * len(header.signals))
    parts = _segments(header) if header.segments else [(header, checked_length(header, header.length))]
    layout = next((part for part, _ in parts if part), header).signals
    require(layout, f"{path} lists no signal. Check that it is the right file.")
    by_name, length = len(parts) > 1 and not parts[0][1], sum(frames for _, frames in parts)

    def sources(index: int) -> list[tuple[Header, int, int, int]]:
        """The segments that hold a lead, its place in each, and their first and last frames."""
        found, start = [], 0
        for part, frames in parts:
            if part and frames:
                places = [k for k, line in enumerate(part.signals) if not by_name or line.name == layout[index].name]
                place = sum(line.name == layout[index].name for line in layout[:index]) if by_name else index
                found += [(part, k, start, start + frames) for k in places[place : place + 1]]
            start += frames
        return found

    def read(index: int, in_counts: bool) -> np.ndarray:
        per_frame = layout[index].per_frame
        samples = np.full(length * per_frame, np.nan, np.float32)
        for part, place, start, stop in sources(index):
            line = part.signals[place]
            baseline = 0 if in_counts and options.baseline is not None else line.baseline
            gain = 1 if in_counts else line.gain or _DEFAULT_GAIN
            read_signal(part, place, samples[start * per_frame : stop * per_frame], baseline, gain)
        return samples

    leads, names = [], distinct_names([line.name for line in layout])
    rates = settle_rates(path, [header.fs * line.per_frame for line in layout], options)
    for index, (name, rate, aside) in enumerate(zip(names, rates, set_aside(names), strict=True)):
        lines = [part.signals[place] for part, place, _, _ in sources(index)] or [layout[index]]
        require(
            all((line.unit, line.per_frame) == (lines[0].unit, layout[index].per_frame) for line in lines),
            f"The segments of {path} give {name} in different units or rates. Open the segments one by one.",
        )
        in_counts = options.gain is not None and not any(line.gain for line in lines)
        unit, count = "" if in_counts else lines[0].unit, length * layout[index].per_frame
        leads.append(Lead(name, rate, count, unit, partial(read, index, in_counts), layout[index].bits or None, aside))
    origins = {} if all(line.gain for line in layout) else {"unit": "WFDB's default of 200 counts per mV"}
    return Recording(path.stem, tuple(leads), options, "WFDB", header.start, origins)


def _segments(header: Header) -> list[tuple[Header | None, int]]:
    """Each segment's header (None for a stretch with no signal) and frames."""
    found: dict[tuple[str, int], Header | None] = {}
    for name, frames in dict.fromkeys(header.segments):
        file = header.beside(f"{name}.hea")
        require(
            name == "~" or file.is_file(),
            f"{header.path} names the segment {name}, which is missing. Put it beside the header.",
        )
        part = found[name, frames] = None if name == "~" else read_header(file)
        if part and frames:
            require(part.signals, f"The segment {file} has segments of its own. Open it by itself.")
            checked_length(part, frames)
    return [(found[segment], segment[1]) for segment in header.segments]
