"""One lead of one recording, or a stretch of it: the unit that methods are trained and scored on."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..recordings.resampling import resample
from .sketches import sketch

FETAL = "fetal"  # the class of every beat in a file of the fetus's beats


def content_digest(samples: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Track:
    """Samples in mV (float32, NaN in gaps), and where they come from.

    Attributes:
        origins: Names for the whole lead, by which overlap with training data is found: a digest of its content, and
            for a public record its name.
        start: Seconds from the lead's beginning to the first sample.
        beats: Sample numbers of annotated beats, counted from the first sample; `beat_classes` goes with it.
        database: The `--data` name of its source.
        labels: The recording's diagnoses, as the report groups by them.
        waves: The database's wave marks: for "P", "QRS" and "T", [count, 3] seconds of onset, peak and end from the
            lead's beginning. NaN where one is not marked.
        original: For a resampled track, the same stretch at the recording's own rate, against which it is scored.
        identity: For a patient whom the user named, a digest of that name, by which a checkpoint knows the patient.
        window_seconds: For a file of separate windows, their duration. A gap of the same length follows each.
    """

    record: str
    lead: str
    patient: str
    fs: float
    samples: np.ndarray
    origins: tuple[str, ...]
    start: float = 0.0
    adc_bits: int | None = None
    beats: np.ndarray | None = None
    beat_classes: np.ndarray | None = None
    database: str = ""
    labels: tuple[str, ...] = ()
    waves: Mapping[str, np.ndarray] | None = None
    original: "Track | None" = None
    identity: str = ""
    window_seconds: float | None = None

    @property
    def reference(self) -> "Track":
        """What a reconstruction is scored against."""
        return self.original or self

    @cached_property
    def is_dead(self) -> bool:
        """Whether it holds nothing but gaps and one value."""
        samples = self.reference.samples
        if any(abs(value - samples[0]) > 0 for value in samples[1:64]):  # spares reading all of a long lead
            return False
        return not (len(samples) and np.fmax.reduce(samples) > np.fmin.reduce(samples))

    @cached_property
    def sketch(self) -> np.ndarray:
        """What recognises a copy of it, even an excerpt at another sampling rate."""
        return sketch(self.reference.samples, self.reference.fs)

    @property
    def has_fetal_beats(self) -> bool:
        return self.beat_classes is not None and FETAL in self.beat_classes

    def stretch(self, first: int, stop: int | None) -> "Track":
        part = replace(self, samples=self.samples[first:stop], start=self.start + first / self.fs)
        if self.original:
            ratio, end = self.original.fs / self.fs, first + len(part.samples)
            original = self.original.stretch(
                round(first * ratio), round(end * ratio) if end < len(self.samples) else None
            )
            if len(original.samples) and abs(first * ratio - round(first * ratio)) > 1e-6:
                # The two must start at one instant, or the way back to the recording's rate is off by part of a sample.
                return original.at_rate(self.fs, len(part.samples))
            part = replace(part, original=original)
        if self.beats is None or self.beat_classes is None:
            return part
        inside = (self.beats >= first) & (self.beats < first + len(part.samples))
        return replace(part, beats=self.beats[inside] - first, beat_classes=self.beat_classes[inside])

    def share(self, start: float, stop: float) -> "Track":
        """The stretch between two fractions of its length. Separate windows stay whole."""
        step = 2 * self.window_seconds * self.fs if self.window_seconds else 1
        first, last = (round(round(fraction * len(self.samples) / step) * step) for fraction in (start, stop))
        return self.stretch(first, last)

    def windows(self) -> list["Track"]:
        """Each of its separate windows, to be drawn from; or else itself."""
        if not self.window_seconds:
            return [self]
        size = self.window_seconds * self.fs
        firsts = [round(first) for first in np.arange(0, len(self.samples), 2 * size)]
        parts = ((self.samples[first:][: round(size)], self.start + first / self.fs) for first in firsts)
        return [replace(self, samples=samples, start=start, original=None) for samples, start in parts]

    def at_rate(self, fs: float, length: int | None = None) -> "Track":
        """Resampled from the recording's own samples, which it keeps as `original`."""
        own = self.reference
        if fs in (self.fs, own.fs):
            return self if fs == self.fs else own
        beats = None if own.beats is None else np.rint(own.beats * (fs / own.fs)).astype(int)
        samples = resample(own.samples, own.fs, fs, length)
        return replace(own, fs=fs, samples=samples, beats=beats, original=own).stretch(0, None)

    def annotated(self, **fields: Any) -> "Track":
        """With other names or labels, which its original gets too."""
        return replace(self, original=self.original and replace(self.original, **fields), **fields)

    def describe(self) -> dict[str, Any]:
        """Primitives, for a checkpoint or a results file."""
        stop = self.start + len(self.samples) / self.fs
        return {
            "record": self.record,
            "lead": self.lead,
            "origins": list(self.origins),
            "start": self.start,
            "stop": stop,
        }

    def overlaps(self, other: dict[str, Any]) -> bool:
        """Whether it shares samples with the track that gave the description `other`."""
        mine = self.describe()
        shared = min(mine["stop"], other["stop"]) - max(mine["start"], other["start"])
        return shared > 0.5 / self.fs and not set(self.origins).isdisjoint(other["origins"])


def by_recording(tracks: Sequence[Track]) -> list[list[int]]:
    """The tracks, by index, that are leads of one recording and were sampled together."""
    groups: dict[object, list[int]] = {}
    for index, track in enumerate(tracks):
        groups.setdefault((track.database, track.record, track.fs, track.start, len(track.samples)), []).append(index)
    return list(groups.values())


def living_leads(tracks: Sequence[Track]) -> list[list[int]]:
    """As `by_recording`, without the dead leads."""
    groups = ([index for index in group if not tracks[index].is_dead] for group in by_recording(tracks))
    return [group for group in groups if group]
