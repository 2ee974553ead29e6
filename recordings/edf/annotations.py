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


def noted_lengths(content: bytes) -> list[int]:
    return [int(count) for count in re.findall(rb"\x14%b (\d+)\x14" % LENGTH_NOTE.encode(), content)]


def noted_gaps(content: bytes, lead: int) -> list[tuple[float, float]]:
    """The onset and the duration of each gap, in seconds."""
    note = f"\x14{GAP_NOTE} {lead}\x14".encode()
    found = re.findall(rb"([-+][\d.]+)\x15([\d.]+)" + note, content) if note in content else []
    return [(float(onset), float(duration)) for onset, duration in found]
