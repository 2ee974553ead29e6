"""The benchmarks that join several databases: `wide`, `wide-fetal`, `holdout` and `stress`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby

from ..core.errors import unknown
from .profile import Profile
from .public_database import Splits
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

    def _by_part(self, records: Sequence[str]) -> Iterator[tuple[Source, list[str]]]:
        for part, group in groupby(records, self._part):
            yield part, [record.partition("/")[2] for record in group]

    def missing_sizes(self, records: Sequence[str]) -> list[int | None]:
        together = sorted(records, key=lambda record: record.partition("/")[0])  # or a table would count twice
        return [size for part, names in self._by_part(together) for size in part.missing_sizes(names)]

    def is_as_benchmarked(self, record: str) -> bool:
        return self._part(record).is_as_benchmarked(record.partition("/")[2])

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        """`leads` chooses among the twelve standard leads. A database of one or two leads keeps its own."""
        for part, names in self._by_part(records):
            for track in part.load(names, leads if part.has_twelve_leads else None, fs):
                yield track.annotated(record=f"{part.name}/{track.record}", patient=f"{part.name}/{track.patient}")

    def scored(self, track: Track) -> Track:
        return self.parts[track.database].scored(track)
