"""WFDB signal files, as signal(5) describes them. The FLAC formats go through wfdb."""

from collections.abc import Iterator

import numpy as np

from ...core.errors import EcgcsError, first_line, require
from .headers import Header

# format: (samples in a group, the group's bytes, the bits of a sample). The lowest value marks a missing sample.
_GROUPS = {8: (1, 1, 0), 16: (1, 2, 16), 24: (1, 3, 24), 32: (1, 4, 32), 61: (1, 2, 16), 80: (1, 1, 8)}
_GROUPS |= {160: (1, 2, 16), 212: (2, 3, 12), 310: (3, 4, 10), 311: (3, 4, 10)}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_PLAIN = {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2"}
_CHUNK = 2**21  # samples of all the file's signals


def checked_length(header: Header, claimed: int) -> int:
    """The record's frames: `claimed` if the signal files hold as many, or where that is 0, all that they hold."""
    held = []
    for name, line in {
        line.file: line for line in reversed(header.signals) if line.format and line.file != "~"
    }.items():
        file, together = header.beside(name), [other for other in header.signals if other.file == name]
        require(
            file.is_file(), f"{header.path} names the signal file {name}, which is missing. Put it beside the header."
        )
        require(
            (line.format in _GROUPS or line.format in _FLAC_BITS) and all(s.format == line.format for s in together),
            f"{header.path} gives {name} a format that WFDB does not have. Get a fresh copy.",
        )
        if line.format in _FLAC_BITS:
            require(claimed, f"{header.path} states no length for a FLAC file. Add it to the header's first line.")
            continue
        count, size, _ = _GROUPS[line.format]
        width, has = sum(other.per_frame for other in together), file.stat().st_size
        held.append(max(0, has - line.offset) * count // size // width)
        require(
            held[-1] >= claimed,
            f"{file} is truncated: its header claims {claimed:,} samples, but it has {held[-1]:,}. Get a fresh copy.",
        )
    return claimed or min(held, default=0)


def read_signal(header: Header, index: int, out: np.ndarray, baseline: float, gain: float) -> None:
    """Fill `out` with (count − baseline) / gain, and leave it as it is past the file's end."""
    line = header.signals[index]
    if not line.format or line.file == "~":
        return
    bits = _FLAC_BITS.get(line.format) or _GROUPS[line.format][2]
    frames, done = len(out) // line.per_frame, 0
    for counts in (_flac_counts if line.format in _FLAC_BITS else _counts)(header, index, frames):
        part = out[done : done + len(counts)]
        counts = counts[: len(part)]
        with np.errstate(all="ignore"):
            part[:] = (counts.astype(np.float64) - baseline) / gain
        if bits:
            part[counts == -(2 ** (bits - 1))] = np.nan
        done += len(part)


def _counts(header: Header, index: int, frames: int) -> Iterator[np.ndarray]:
    line = header.signals[index]
    together = [other for other in header.signals if other.file == line.file]
    width = sum(other.per_frame for other in together)
    first = sum(other.per_frame for other in header.signals[:index] if other.file == line.file)
    count, size, _ = _GROUPS[line.format]
    step, level, skip = count * max(1, _CHUNK // (width * count)), line.initial, line.skew * line.per_frame
    with header.beside(line.file).open("rb") as file:
        file.seek(together[0].offset)
        for start in range(0, frames + line.skew, step):
            content = file.read(-(-min(step, frames + line.skew - start) * width // count) * size)
            whole = len(content) * count // size // width
            if not whole:
                return
            samples = _unpack(content + bytes(-len(content) % size), line.format)[: whole * width]
            counts = samples.reshape(whole, width)[:, first : first + line.per_frame].ravel()
            if line.format == 8:  # differences, which run on from chunk to chunk
                counts = level + np.cumsum(counts, dtype=np.int64)
                level = int(counts[-1])
            yield counts[skip:]
            skip = max(0, skip - len(counts))


def _unpack(content: bytes, kind: int) -> np.ndarray:
    if kind in _PLAIN:
        return np.frombuffer(content, _PLAIN[kind])
    _, size, bits = _GROUPS[kind]
    sign = 1 << (bits - 1)
    if kind in (80, 160):
        return np.frombuffer(content, f"<u{size}").astype(np.int32) - sign
    if size == 3:
        a, b, c = np.frombuffer(content, np.uint8).reshape(-1, 3).T.astype(np.int32)
        parts = [a | b << 8 | c << 16] if kind == 24 else [a | (b & 15) << 8, c | (b >> 4) << 8]
    elif kind == 310:
        a, b = np.frombuffer(content, "<u2").reshape(-1, 2).T.astype(np.int32)
        parts = [a >> 1 & 1023, b >> 1 & 1023, a >> 11 | (b >> 11) << 5]
    else:
        parts = [np.frombuffer(content, "<i4") >> shift & 1023 for shift in (0, 10, 20)]
    return (np.stack(parts, 1).ravel() ^ sign) - sign


def _flac_counts(header: Header, index: int, frames: int) -> Iterator[np.ndarray]:
    import wfdb

    base = str(header.beside(header.signals[index].file).absolute().with_name(header.path.stem))
    for start in range(0, frames, _CHUNK):
        try:
            part = wfdb.rdrecord(base, start, min(start + _CHUNK, frames), [index], physical=False, smooth_frames=False)
        except Exception as error:  # wfdb raises whatever its parser trips over
            raise EcgcsError(
                f"{header.path} cannot be read as WFDB ({first_line(error)}). Get a fresh copy."
            ) from error
        yield part.e_d_signal[0]
