"""Keeping what is scored out of training and validation."""

from collections.abc import Callable, Iterable, Sequence

from ..core.errors import warn
from .copies import find_copies
from .messages import some_of
from .track import Track

_MOST_WARNINGS = 5


def without_copies(
    tracks: list[Track], others: Sequence[Track], split: str, other_split: str, by_signal: bool
) -> list[Track]:
    """`tracks`, less every record that has a lead in common with `others`. Dead leads do not count.

    With `by_signal`, a lead counts that shares a stretch of its ECG, at any sampling rate, gain or offset.
    """
    owners = {origin: track for track in others for origin in track.origins}
    twins = ((track, owners[origin]) for track in tracks for origin in track.origins if origin in owners)
    relations = {
        track.record: f"is also a {other_split} record"
        if twin.record == track.record
        else f"is identical to {other_split} record {twin.record}"
        for track, twin in twins
        if not twin.is_dead
    }
    if by_signal and others:
        for ours, theirs in find_copies([track.sketch for track in tracks], [track.sketch for track in others]):
            relations.setdefault(
                tracks[ours].record, f"shares its ECG with {other_split} record {others[theirs].record}"
            )
    for record, relation in list(relations.items())[:_MOST_WARNINGS]:
        warn(f"Record {record} {relation}, so it is kept out of {split}.")
    if len(relations) > _MOST_WARNINGS:
        warn(f"So are {len(relations) - _MOST_WARNINGS} more records that the {other_split} records hold.")
    return [track for track in tracks if track.record not in relations]


def without_patients(
    records: Sequence[str], others: Iterable[str], patient: Callable[[str], str], split: str
) -> list[str]:
    """`records`, less those of a patient of `others`."""
    taken = set(map(patient, others))
    if shared := [record for record in records if patient(record) in taken]:
        warn(f"Kept out of {split}, since the same patient is in another split: {some_of(shared)}.")
    return [record for record in records if patient(record) not in taken]
