"""WFDB header files, as header(5) describes them. wfdb's own parser is slow, and drops the µ of µV."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from ...core.errors import EcgcsError, first_line, require

_MAX_BYTES = 2**26
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    r"(?:\s+(?P<gain>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)(?:\((?P<baseline>[-+]?\d+)\))?(?:/(?P<unit>\S*))?"
    r"(?P<numbers>(?:\s+[-+]?\d+(?!\S)){0,5}))?(?:\s+(?P<name>[^\t]*).*)?"
)


@dataclass(frozen=True)
class SignalLine:
    """`gain` is in counts per `unit`, and 0 for a signal that was never calibrated."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    bits: int
    initial: int
    name: str


@dataclass(frozen=True)
class Header:
    """`fs` and `length` count frames, and `length` is 0 where it is not stated. It has signals or segments."""

    path: Path
    fs: float
    length: int
    start: datetime | None
    signals: list[SignalLine]
    segments: list[tuple[str, int]]
    _found: dict[str, Path] = field(default_factory=dict, compare=False, repr=False)  # since every lead asks

    def beside(self, name: str) -> Path:
        """A file that this header names.

        The name may carry a folder that is gone. If the header is a link, the file may lie beside it or its target.
        """
        if name not in self._found:
            relative = Path(name.replace("\\", "/"))
            near = self.path.parent / (relative.name if relative.is_absolute() or ".." in relative.parts else relative)
            if not near.is_file() and not (near := self.path.parent / relative.name).is_file():
                near = self.path.resolve().parent / relative.name
            self._found[name] = near
        return self._found[name]


def _lines(path: str | Path) -> list[str]:
    with open(path, "rb") as file:  # noqa: PTH123 (a Path for each of 45,000 headers costs more than reading them)
        content = file.read(2**16)
        content += file.read(_MAX_BYTES) if len(content) == 2**16 else b""
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return [line for line in map(str.strip, text.replace("\0", "").splitlines()) if line and line[0] not in "#\x1a"]


def named_files(path: str | Path) -> set[str]:
    """The signal files or segment headers that a header names, which are no recordings of their own."""
    first, *rest = _lines(path) or [""]
    ending = ".hea" if _count_segments(first, rest) else ""
    names = {name.replace("\\", "/") + ending for name in {line.split(None, 1)[0] for line in rest}}
    return names | {name.rpartition("/")[2] for name in names}


def _count_segments(first: str, rest: list[str]) -> int:
    """The 3 of a record named `whole/3`. A slash may also follow a folder, and then signal lines come next."""
    match = re.match(r"\S+/(\d+)\s", first)
    return int(match[1]) if match and (not rest or re.fullmatch(r"[^\s.]+\s+-?\d+", rest[0])) else 0


def read_header(path: Path) -> Header:
    first, *rest = _lines(path) or [""]
    try:
        _, count, rate, length, *moment = [*first.replace(",", ".").split(), "", "", "", ""]
        parts = _count_segments(first, rest)
        listed = rest[: parts or int(count)]
        require(listed, f"{path} lists no signal. Check that it is the right file.")
        require(len(listed) == (parts or int(count)), f"{path} is damaged: it lacks signal lines. Get a fresh copy.")
        segments = [(line.split()[0], int(line.split()[1])) for line in listed] if parts else []
        signals = [] if parts else [_signal(line) for line in listed]
        if int(length or 0) < 0 or any(frames < 0 for _, frames in segments):
            raise ValueError("a negative length")
        return Header(path, float(rate.partition("/")[0] or 250), int(length or 0), _start(moment), signals, segments)
    except (ValueError, IndexError) as error:
        raise EcgcsError(f"{path} cannot be read as a WFDB header ({first_line(error)}). Get a fresh copy.") from error


def _signal(line: str) -> SignalLine:
    if not (match := _SIGNAL.fullmatch(line)):
        raise ValueError("a signal line has no file, format and gain")
    numbers = [int(word) for word in (match["numbers"] or "").split()]
    bits, zero = [*numbers, 0, 0][:2]
    baseline, initial = int(match["baseline"] or zero), numbers[2] if len(numbers) > 2 else zero
    if max(abs(baseline), abs(initial)) > 2**53:
        raise ValueError("a baseline is out of range")
    return SignalLine(
        match["file"],
        int(match["format"]),
        int(match["per_frame"] or 1) or 1,
        int(match["skew"] or 0),
        int(match["offset"] or 0),
        float((match["gain"] or "0").replace(",", ".")),
        baseline,
        match["unit"] or "mV",
        bits,
        initial,
        match["name"] or "",
    )


def _start(words: list[str]) -> datetime | None:
    """From HH:MM:SS and DD/MM/YYYY. A time of day alone is no start."""
    with suppress(ValueError, OverflowError):
        day, month, year = map(int, words[1].split("/"))
        hour, minute, second = ["0", "0", *words[0].split(":")][-3:]
        whole, fraction = divmod(float(second), 1)
        return datetime(year, month, day, int(hour), int(minute), int(whole), min(round(fraction * 1e6), 999_999))
    return None
