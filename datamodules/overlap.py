"""Train/test overlap: whether a model was trained or validated on a track, by the provenance in its checkpoint.

A provenance lists tracks as `Track.describe` gives them. A database of many tracks is packed into one entry with the
same keys and two more, both deflated and in base 85: `patients`, one name to a line, and `digests`, the first five
bytes of each lead's digest, sorted and stored as all first bytes, then all second bytes and so on.

An entry knows a patient whom the user named by a digest of the name. It has `sketches` (see `stored_sketches.py`), by
which copies are found, unless the package holds them or it packs a public database.
"""

from collections.abc import Sequence
from typing import Any, Literal

from ..core.provenance import Provenance
from .databases import DATABASES
from .stored_sketches import copies_of, deflated, inflated, pack, shipped_sketches, within_budget
from .track import Track

# From the worst down: it was trained on these samples, on this patient, chosen on this patient, or none of these.
Exposure = Literal["samples", "patient", "validation", ""]
Entry = dict[str, Any]
MOST_LISTED = 80
_DIGITS = 10  # of a digest. Among the 8,000 leads of the wide split, one new lead in 10⁸ is taken for a known one.


def entries(tracks: Sequence[Track]) -> list[Entry]:
    """What a provenance's `trained_on` or `validated_on` stores of `tracks`."""
    groups: dict[str, list[Track]] = {}
    for track in tracks:
        groups.setdefault(track.database, []).append(track)
    parts = [part for g in groups.values() for part in ([g] if len(g) > MOST_LISTED else [[track] for track in g])]
    sketched = [t for part in parts for t in part if _is_own(t) or (len(part) == 1 and not _shipped(t.origins))]
    found, sketches = [], within_budget(sketched)
    for part in parts:
        entry = _packed(part[0].database, part) if len(part) > 1 else _listed(part[0])
        kept = [sketches[track] for track in part if track in sketches]
        found.append(entry | ({"sketches": pack(kept)} if kept else {}))
    return found


def exposures(tracks: Sequence[Track], provenance: Provenance) -> list[Exposure]:
    """Each track's overlap with the data of `provenance`.

    A lead is recognised by its content, under any name, and a copy of it by its sketch. A patient is recognised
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


def _is_own(track: Track) -> bool:
    return _public_patient(track.origins) is None


def _shipped(origins: Sequence[str]) -> str | None:
    return next((shipped_sketches().get(origin) for origin in origins if origin.startswith("mitdb/")), None)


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
        "digests": deflated(b"".join(joined[place :: _DIGITS // 2] for place in range(_DIGITS // 2))),
        "patients": deflated("\n".join(patients).encode()),
    }


def _key(origin: str) -> str:
    return origin if "/" in origin else origin[:_DIGITS]


class _Recorded:
    """The leads and patients that a provenance records. `copies` are the `tracks` that share an ECG with them."""

    def __init__(self, listed: Sequence[Entry], tracks: Sequence[Track]) -> None:
        own, public = list[str](), list[str]()
        for entry in listed:
            if packed := entry.get("sketches") or _shipped(entry["origins"]):
                (public if _public_patient(entry["origins"]) else own).append(packed)
        # The public databases know each other's records by name.
        self.copies = copies_of(own, tracks) | copies_of(public, list(filter(_is_own, tracks)))
        self.spans: dict[str, list[tuple[float, float]]] = {}
        self.patients: set[str | None] = set()
        for entry in listed:
            origins = list(entry["origins"])
            self.patients.add(entry.get("patient") or _public_patient(origins))
            if "digests" in entry:
                planes = inflated(entry["digests"])
                count = 2 * len(planes) // _DIGITS
                origins += [planes[place::count].hex() for place in range(count)]
                self.patients.update(inflated(entry["patients"]).decode().split("\n"))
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
