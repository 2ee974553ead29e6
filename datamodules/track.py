"""One lead of one recording, or a stretch of it: the unit that methods are trained and scored on."""

import hashlib
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.signal

from ..core.windows import bridge_gaps


def content_digest(samples: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(samples).data).hexdigest()[:24]


def resample(samples: np.ndarray, fs: float, target: float, length: int | None = None) -> np.ndarray:
    """[L] at `fs` -> float32 at `target` Hz, through a Hamming-window FIR filter. Gaps stay gaps.

    The result is cut or extended to `length`, if that is given.
    """
    if fs == target:
        return samples[:length]
    ratio = Fraction(target / fs).limit_denominator(2000)
    result = scipy.signal.resample_poly(
        bridge_gaps(samples), ratio.numerator, ratio.denominator, window="hamming", padtype="line"
    ).astype(np.float32)
    for start, stop in gap_runs(samples):
        result[int(start * ratio) : -int(-stop * ratio // 1)] = np.nan
    return result if length is None else np.pad(result[:length], (0, max(0, length - len(result))), mode="edge")


def gap_runs(samples: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each run of missing samples."""
    edges = np.flatnonzero(np.diff(np.isnan(samples), prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class Track:
    """Samples in mV (float32, NaN in gaps), and where they come from.

    Attributes:
        origins: Names for the whole lead, by which overlap with training data is found: a digest of its content, and
            for a public record its name.
        start: Seconds from the lead's beginning to the first sample.
        beats: Sample numbers of annotated beats, counted from the first sample; `beat_classes` goes with it.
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

    def stretch(self, first: int, stop: int | None) -> "Track":
        part = replace(self, samples=self.samples[first:stop], start=self.start + first / self.fs)
        if self.beats is None or self.beat_classes is None:
            return part
        inside = (self.beats >= first) & (self.beats < first + len(part.samples))
        return replace(part, beats=self.beats[inside] - first, beat_classes=self.beat_classes[inside])

    def at_rate(self, fs: float) -> "Track":
        beats = None if self.beats is None else np.rint(self.beats * (fs / self.fs)).astype(int)
        return replace(self, fs=fs, samples=resample(self.samples, self.fs, fs), beats=beats).stretch(0, None)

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
