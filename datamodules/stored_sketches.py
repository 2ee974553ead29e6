"""The sketches that a checkpoint stores of its training data, and those that the package holds of MIT-BIH.

Sketches are packed as 32-bit whole numbers: the count of leads, each lead's count of beats, and then column by column
the difference from each beat to the next, in steps of `_STEPS`. All first bytes come first, then all second bytes and
so on. That is deflated, and written in base 85.
"""

import json
import zlib
from base64 import b85decode, b85encode
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from ..core.errors import EcgcsError
from .copies import SURE_BEATS, find_copies
from .sketches import COLUMNS
from .track import Track

# Of mitdb's training and validation leads, by origin. `python -m benchmarks.copies --write` makes it.
TABLE = Path(__file__).with_name("mitdb_sketches.json")
MOST_BEATS = 100_000  # that are stored of one split. They take about 1 MB, and are a day of one lead.
_STEPS = np.array([1e-4] + [1e-3] * (COLUMNS - 1))
# An evaluation asks about the same tracks for each of its models, and those share their training data.
_verdicts: WeakKeyDictionary[Track, dict[int, bool]] = WeakKeyDictionary()


def deflated(content: bytes) -> str:
    return b85encode(zlib.compress(content, 9)).decode()


def inflated(text: str) -> bytes:
    try:
        return zlib.decompress(b85decode(text))
    except (ValueError, zlib.error) as error:
        raise EcgcsError("A checkpoint's list of records is damaged. Get a fresh copy.") from error


def pack(sketches: Sequence[np.ndarray]) -> str:
    steps = np.concatenate([np.diff(np.rint(sketch / _STEPS), axis=0, prepend=0) for sketch in sketches])
    numbers = np.r_[len(sketches), [len(sketch) for sketch in sketches], steps.T.ravel().clip(-(2**31), 2**31 - 1)]
    return deflated(numbers.astype("<i4").view(np.uint8).reshape(-1, 4).T.tobytes())


def unpack(text: str) -> list[np.ndarray]:
    numbers = np.frombuffer(inflated(text), np.uint8).reshape(4, -1).T.copy().view("<i4").ravel().astype(np.int64)
    counts, steps = numbers[1 : 1 + numbers[0]], numbers[1 + numbers[0] :].reshape(COLUMNS, -1).T
    return [part.cumsum(0) * _STEPS for part in np.split(steps, counts.cumsum()[:-1])]


@cache
def shipped_sketches() -> dict[str, str]:
    return dict(json.loads(TABLE.read_text()))


def within_budget(tracks: Sequence[Track]) -> dict[Track, np.ndarray]:
    """Their sketches. Past MOST_BEATS the longest are cut to their beginning, and then recordings lose later leads."""
    leads, ranked = Counter[str](), []
    for track in (track for track in tracks if len(track.sketch)):
        ranked.append((leads[track.record], track))
        leads[track.record] += 1
    kept = [track for _, track in sorted(ranked, key=lambda pair: pair[0])[: MOST_BEATS // SURE_BEATS]]
    lengths = np.array([len(track.sketch) for track in kept], int)
    most = bisect_right(range(MOST_BEATS + 1), MOST_BEATS, key=lambda cut: np.minimum(lengths, cut).sum()) - 1
    return {track: track.sketch[:most] for track in kept}


def copies_of(packed: Sequence[str], tracks: Sequence[Track]) -> set[Track]:
    """Those of `tracks` that share a stretch of ECG with a lead of the `packed` sketches."""
    key = hash(tuple(packed))
    if packed and (new := [track for track in tracks if key not in _verdicts.setdefault(track, {})]):
        known = [sketch for text in packed for sketch in unpack(text)]
        found = {index for index, _ in find_copies([track.sketch for track in new], known)}
        for index, track in enumerate(new):
            _verdicts[track][key] = index in found
    return {track for track in tracks if packed and _verdicts[track][key]}
