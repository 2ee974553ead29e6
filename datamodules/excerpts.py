"""Which stretch of a long record the stress benchmark takes. Each function gives its start and end in seconds."""

from collections.abc import Sequence
from pathlib import Path

from ..core.errors import require
from .labels import read_annotations

_VENTRICULAR = ("(VT", "(VF", "(VFIB", "(VFL")  # tachycardia, fibrillation in two spellings, and flutter


def around_first_episode(seconds: float, files: Sequence[Path]) -> tuple[float, float]:
    """Three minutes, with the onset of the first ventricular episode in the middle if the record has room for that."""
    notes = read_annotations(files[-1])
    onsets = [at for at, note in zip(notes.sample, notes.aux_note, strict=True) if note.strip("\0") in _VENTRICULAR]
    require(onsets, f"{files[-1]} marks no ventricular tachycardia or fibrillation. Choose other --records.")
    start = max(0.0, min(onsets[0] / notes.fs - 90, seconds - 180))
    return start, start + 180


def last_two_minutes(seconds: float, files: Sequence[Path]) -> tuple[float, float]:
    return max(0.0, seconds - 120), seconds
