"""Train/test overlap: whether a model was trained or validated on a track, by the provenance in its checkpoint.

A provenance lists tracks as `Track.describe` gives them. A database of many tracks is packed into one entry with the
same keys and two more, both deflated and in base 85: `patients`, one name to a line, and `digests`, the first five
bytes of each lead's digest, sorted and stored as all first bytes, then all second bytes and so on.

The entry of a user's own tracks knows a named patient by a digest. It also has `sketches`, packed likewise: the count
of leads, each one's count of beats, each beat's time since the last in float32, and the beats' other values in float16.
"""

import zlib
from base64 import b85decode, b85encode
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..core.errors import EcgcsError
from ..core.provenance import Provenance
from .copies import SURE_BEATS, find_copies
from .databases import DATABASES
from .sketches import COLUMNS
from .track import Track

# From the worst down: it was trained on these samples, on this patient, chosen on this patient, or none of these.
Exposure = Literal["samples", "patient", "validation", ""]
Entry = dict[str, Any]
MOST_LISTED = 80
MOST_BEATS = 100_000  # that a list of entries sketches. They take under 2 MB, and are a day of one lead.
_DIGITS = 10  # of a digest. Among the 8,000 leads of the wide split, one new lead in 10⁸ is taken for a known one.


def entries(tracks: Sequence[Track]) -> list[Entry]:
    """What a provenance's `trained_on` or `validated_on` stores of `tracks`."""
    groups: dict[str, list[Track]] = {}
    for track in tracks:
        groups.setdefault(track.database, []).append(track)
    found, sketches = [], _kept_sketches([track for track in tracks if not _public_patient(track.origins)])
    for database, group in groups.items():
        for part in [group] if len(group) > MOST_LISTED else [[track] for track in group]:
            entry = _packed(database, part) if len(part) > 1 else _listed(part[0])
            kept = [sketches[track] for track in part if track in sketches]
            found.append(entry | ({"sketches": _packed_sketches(kept)} if kept else {}))
    return found


def exposures(tracks: Sequence[Track], provenance: Provenance) -> list[Exposure]:
    """Each track's overlap with the data of `provenance`.

    A lead is recognised by its content, under any name, and a user's lead by its sketch too. A patient is recognised
    by the name that a public database or the user gives them, or by any of their leads.
    """
    trained, validated = _Recorded(provenance.trained_on, tracks), _Recorded(provenance.validated_on, tracks)
    trained_patients, validated_patients = trained.patients_among(tracks), validated.patients_among(tracks)

    def exposure(track: Track) -> Exposure:
        if trained.has_samples(track):
            return "samples"
        if (track.database, track.patient) in trained_patients:
            return "patient"
        return "validation" if (track.database, track.patient) in validated_patients else ""

    return [exposure(track) for track in tracks]


def _public_patient(origins: Sequence[str], patient: str | None = None) -> str | None:
    """Such as 'mitdb/201' for record 202. None for a user's file, whose name says nothing outside its folder."""
    for origin in origins:
        database, _, rest = origin.partition("/")
        if rest and database in DATABASES:
            name = patient or DATABASES[database].patient(rest.partition("/")[0])
            return f"{database}/{name.rpartition(database + '/')[2]}"
    return None


def _patient(track: Track) -> str | None:
    return _public_patient(track.origins, track.patient) or track.identity or None


def _listed(track: Track) -> Entry:
    patient = _patient(track)
    return track.describe() | ({} if patient == _public_patient(track.origins) else {"patient": patient})


def _packed(database: str, tracks: Sequence[Track]) -> Entry:
    digests = sorted({origin[:_DIGITS] for track in tracks for origin in track.origins if "/" not in origin})
    patients = sorted({_patient(track) or "" for track in tracks})
    joined = bytes.fromhex("".join(digests))
    return {
        "record": f"{database} ({len({track.record for track in tracks})} records)",
        "lead": " ".join(dict.fromkeys(track.lead for track in tracks)),
        "origins": [],
        "start": min(track.start for track in tracks),
        "stop": max(track.start + len(track.samples) / track.fs for track in tracks),
        "digests": _deflated(b"".join(joined[place :: _DIGITS // 2] for place in range(_DIGITS // 2))),
        "patients": _deflated("\n".join(patients).encode()),
    }


def _kept_sketches(tracks: Sequence[Track]) -> dict[Track, np.ndarray]:
    """Past MOST_BEATS, the longest leads are cut to their beginning, and then each recording's last leads go."""
    places: Counter[str] = Counter()
    ranked = []
    for track in tracks:
        ranked += [(places[track.record], track)] * bool(len(track.sketch))
        places[track.record] += 1
    ranked = sorted(ranked, key=lambda pair: pair[0])[: MOST_BEATS // SURE_BEATS]
    lengths = np.array([len(track.sketch) for _, track in ranked], int)
    most = bisect_right(range(MOST_BEATS + 1), MOST_BEATS, key=lambda cut: np.minimum(lengths, cut).sum()) - 1
    return {track: track.sketch[:most] for _, track in ranked}


def _packed_sketches(sketches: Sequence[np.ndarray]) -> str:
    counts = np.array([len(sketches), *map(len, sketches)], "<u4")
    intervals = np.concatenate([np.diff(sketch[:, 0], prepend=0) for sketch in sketches]).astype("<f4")
    return _deflated(counts.tobytes() + intervals.tobytes() + np.concatenate(sketches)[:, 1:].astype("<f2").tobytes())


def _unpacked_sketches(text: str) -> list[np.ndarray]:
    content = _inflated(text)
    counts = np.frombuffer(content, "<u4", int.from_bytes(content[:4], "little"), 4).astype(int)
    intervals = np.frombuffer(content, "<f4", counts.sum(), 4 + 4 * len(counts))
    rest = np.frombuffer(content, "<f2", offset=4 + 4 * len(counts) + intervals.nbytes).reshape(-1, COLUMNS - 1)
    sketches = np.split(np.column_stack([intervals, rest]).astype(float), np.cumsum(counts)[:-1])
    return [np.column_stack([np.cumsum(sketch[:, 0]), sketch[:, 1:]]) for sketch in sketches]


def _deflated(content: bytes) -> str:
    return b85encode(zlib.compress(content, 9)).decode()


def _inflated(text: str) -> bytes:
    try:
        return zlib.decompress(b85decode(text))
    except (ValueError, zlib.error) as error:
        raise EcgcsError("A checkpoint's list of records is damaged. Get a fresh copy.") from error


def _key(origin: str) -> str:
    return origin if "/" in origin else origin[:_DIGITS]


class _Recorded:
    """The leads and patients that a provenance records. `copies` are the `tracks` that share an ECG with them."""

    def __init__(self, listed: Sequence[Entry], tracks: Sequence[Track]) -> None:
        sketches = [one for entry in listed if "sketches" in entry for one in _unpacked_sketches(entry["sketches"])]
        pairs = find_copies([track.sketch for track in tracks], sketches) if sketches else []
        self.copies = {tracks[index] for index, _ in pairs}
        self.spans: dict[str, list[tuple[float, float]]] = {}
        self.patients: set[str | None] = set()
        for entry in listed:
            origins = list(entry["origins"])
            self.patients.add(entry.get("patient") or _public_patient(origins))
            if "digests" in entry:
                planes = _inflated(entry["digests"])
                count = 2 * len(planes) // _DIGITS
                origins += [planes[place::count].hex() for place in range(count)]
                self.patients.update(_inflated(entry["patients"]).decode().split("\n"))
            for origin in origins:
                self.spans.setdefault(_key(origin), []).append((entry["start"], entry["stop"]))
        self.patients -= {None, ""}

    def _spans(self, track: Track) -> list[tuple[float, float]]:
        spans = [span for origin in track.origins for span in self.spans.get(_key(origin), ())]
        return spans if spans and not track.is_dead else []  # all dead leads of one length look alike

    def has_samples(self, track: Track) -> bool:
        stop = track.start + len(track.samples) / track.fs
        shared = (min(stop, last) - max(track.start, first) for first, last in self._spans(track))
        return track in self.copies or any(seconds > 0.5 / track.fs for seconds in shared)

    def patients_among(self, tracks: Sequence[Track]) -> set[tuple[str, str]]:
        known = (t for t in tracks if _patient(t) in self.patients or self._spans(t) or t in self.copies)
        return {(track.database, track.patient) for track in known}
