"""Wording that several messages share."""

from collections.abc import Collection, Mapping
from itertools import islice


def some_of(names: Collection[str], most: int = 6) -> str:
    """Such as 'a, b, c and 12 more'."""
    return ", ".join(islice(names, most)) + f" and {len(names) - most:,} more" * (len(names) > most)


def counted(patients: Mapping[str, str]) -> str:
    """Such as '2 patients, 5 recordings', for each record's patient."""
    counts = {"patient": len(set(patients.values())), "recording": len(patients)}
    return ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
