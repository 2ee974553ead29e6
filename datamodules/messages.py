"""Wording that several messages share."""

from collections.abc import Collection
from itertools import islice


def some_of(names: Collection[str], most: int = 6) -> str:
    """Such as 'a, b, c and 12 more'."""
    return ", ".join(islice(names, most)) + f" and {len(names) - most:,} more" * (len(names) > most)
