"""The benchmarks that join several databases: `wide`, `wide-fetal` and `stress`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

from ..core.errors import unknown
from .database import Splits
from .profile import Profile
from .source import Leads, Source
from .track import Track


class JoinedSource(Source):
    """Several sources as one. Records and patients are named `database/name`."""

    def __init__(self, name: str, parts: Sequence[Source], profile: Profile) -> None:
        self.name, self.parts, self.profile = name, {part.name: part for part in parts}, profile
        self.unnamed_patients = tuple(name for part in parts for name in part.unnamed_patients)

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        joined = {"train": ["train"], "validation": ["validation"], "test": ["test", "arrhythmia"]}
        return {
            split: [f"{name}/{r}" for name, part in self.parts.items() for s in own for r in part.splits.get(s, ())]
            for split, own in joined.items()
        }

    def _part(self, record: str) -> Source:
        if "/" not in record or record.partition("/")[0] not in self.parts:
            raise unknown(f"{self.name} record", record, [f"{name}/RECORD" for name in self.parts])
        return self.parts[record.partition("/")[0]]

    def patient(self, record: str) -> str:
        part = self._part(record)
        return f"{part.name}/{part.patient(record.partition('/')[2])}"

    def has(self, record: str) -> bool:
        return self._part(record).has(record.partition("/")[2])

    def load(self, records: Sequence[str], leads: Leads) -> Iterator[Track]:
        """`leads` chooses among the twelve standard leads. A database of one or two leads keeps its own."""
        for part, group in groupby(records, self._part):
            names = [record.partition("/")[2] for record in group]
            for track in part.load(names, leads if part.has_twelve_leads else None):
                yield replace(track, record=f"{part.name}/{track.record}", patient=f"{part.name}/{track.patient}")

    def scored(self, track: Track) -> Track:
        return self.parts[track.database].scored(track)
