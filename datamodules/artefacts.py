"""`--data artefacts`: strips of the wide benchmark, each with one seeded fault added."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle

import numpy as np

from ..core.errors import unknown
from .faults import FAULTS, add_fault
from .joined import JoinedSource
from .profile import STRESS
from .public_database import Splits
from .source import Leads, Source
from .track import Track

LONGEST_SECONDS = 30
# How many records each database gives for each fault. They are spread evenly over the same split of `wide`.
STRIPS = {"validation": 1, "test": 2}


class ArtefactSource(Source):
    """A record's name, such as `ludb/151+pause`, says what it is made from, and seeds its lead and its fault."""

    name, profile, has_twelve_leads = "artefacts", STRESS, True

    def __init__(self, clean: JoinedSource) -> None:
        self.clean = clean

    @cached_property
    def splits(self) -> Splits:  # type: ignore[override]
        splits: dict[str, list[str]] = {split: [] for split in STRIPS}
        for split, strips in STRIPS.items():
            count = strips * len(FAULTS)
            for database in self.clean.parts:
                if held := [record for record in self.clean.splits[split] if record.startswith(f"{database}/")]:
                    spread = (held[place * len(held) // count] for place in range(count))
                    splits[split] += [f"{record}+{fault}" for record, fault in zip(spread, cycle(FAULTS))]
        return splits

    def _made_from(self, record: str) -> str:
        clean, _, fault = record.rpartition("+")
        if not clean or fault not in FAULTS:
            raise unknown("artefacts record", record, [f"DATABASE/RECORD+{fault}" for fault in FAULTS])
        return clean

    def patient(self, record: str) -> str:
        return self.clean.patient(self._made_from(record))

    def has(self, record: str) -> bool:
        return self.clean.has(self._made_from(record))

    def missing_sizes(self, records: Sequence[str]) -> list[int | None]:
        return self.clean.missing_sizes([self._made_from(record) for record in records])

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        for record in records:
            seed, tracks = zlib.crc32(record.encode()), list(self.clean.load([self._made_from(record)], leads))
            living = [track for track in tracks if not track.is_dead] or tracks
            clean = living[np.random.default_rng(seed).integers(len(living))]
            strip = clean.stretch(0, round(LONGEST_SECONDS * clean.fs))
            samples = add_fault(strip.samples, strip.fs, record.rpartition("+")[2], seed)
            # The origins stay, so that overlap with training data is still found. The annotations no longer hold.
            yield replace(
                strip, record=record, database=self.name, samples=samples, beats=None, beat_classes=None, waves=None
            )
