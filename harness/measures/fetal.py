"""Whether the fetus's beats survived, in recordings that have them annotated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.gaps import bridge_gaps
from ...datamodules.track import Track, by_recording
from ...recordings.resampling import resample
from .fetal_beats import FS, fetal_beats
from .heartbeat import match_peaks

TOLERANCE = 0.05  # seconds


@dataclass(frozen=True, eq=False)
class Fetus:
    """One recording's tracks by index, and in seconds the annotated `beats` and the beats `found` in the original."""

    leads: list[int]
    fs: float
    beats: np.ndarray
    found: np.ndarray


def fetuses(tracks: Sequence[Track]) -> list[Fetus]:
    """One for each recording whose fetal beats are annotated."""
    known = []
    for leads in by_recording(tracks):
        if (first := tracks[leads[0]]).has_fetal_beats and first.beats is not None:
            found = _detect([tracks[index].samples for index in leads], first.fs)
            known.append(Fetus(leads, first.fs, first.beats / first.fs, found))
    return known


def score_fetal(fetus: Fetus, estimates: Sequence[np.ndarray]) -> dict[str, float]:
    """Counts that add up over recordings."""
    counts = {"fetal_beats": float(len(fetus.beats))}
    for which, found in (("", _detect(estimates, fetus.fs)), ("_original", fetus.found)):
        counts[f"fetal_found{which}"] = len(found)
        counts[f"fetal_matched{which}"] = len(match_peaks(fetus.beats, found, TOLERANCE))
    return counts


def _detect(leads: Sequence[np.ndarray], fs: float) -> np.ndarray:
    return fetal_beats(np.stack([resample(bridge_gaps(lead), fs, FS) for lead in leads])) / FS
