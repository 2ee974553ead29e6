"""What is needed of EDF+ annotations: when each data record starts, and the notes that `ecgcs` writes itself.

All other annotations are skipped undecoded, so their encoding and their flaws do not matter.
"""

import re

import numpy as np

# EDF has no missing value and holds whole data records. So we note each gap, followed by the index of its lead, and the
# true length, followed by the number of samples.
GAP_NOTE, LENGTH_NOTE = "ecgcs gap in signal", "ecgcs length"
_SECONDS = rb"[-+]?\d+(?:[.,]\d*)?"
_ONSET = re.compile(rb"[\s\0]*(%b)[\x14\x15]" % _SECONDS)


def onset_of(record: np.ndarray) -> float:
    """When a data record starts, in seconds, from the bytes of its first annotation signal. NaN if they do not say."""
    match = _ONSET.match(record.tobytes())
    return float(match[1].replace(b",", b".")) if match else np.nan


def with_rounded_times(record: bytes) -> bytes:
    """One data record's annotations at the same size, with each time rounded to 100 ns.

    EDFlib cuts a time off there, and so refuses a file in which a record starts at +10.559999999999999.
    """

    def rounded(match: re.Match[bytes]) -> bytes:
        return (b"%.7f" % float(match[0])).rstrip(b"0").rstrip(b".")

    return re.sub(rb"\d+\.\d{8,}", rounded, record).ljust(len(record), b"\0")


def noted_lengths(content: bytes) -> list[int]:
    return [int(count) for count in re.findall(rb"\x14%b (\d+)\x14" % LENGTH_NOTE.encode(), content)]


def noted_gaps(content: bytes, lead: int) -> list[tuple[float, float]]:
    """The onset and the duration of each gap, in seconds."""
    note = f"\x14{GAP_NOTE} {lead}\x14".encode()
    found = re.findall(rb"([-+][\d.]+)\x15([\d.]+)" + note, content) if note in content else []
    return [(float(onset), float(duration)) for onset, duration in found]
