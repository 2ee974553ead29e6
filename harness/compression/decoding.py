"""From a compressed file and its decoder to the recording's samples, whatever the format of the file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import require
from ...core.fallbacks import counting_fallbacks
from ...core.method import Method
from ...core.progress import progress_bar
from ...device.limb_leads import Derived, derive, sent_places
from ...device.link import lead_groups
from ...device.stream_link import Rebuilt
from ...recordings.resampling import resample
from ..registry import MethodReference

NO_UNCERTAINTY = "This method states no uncertainty. Drop --uncertainty, or use strip-net or beat-adaptive."


@dataclass(frozen=True)
class DecoderChoice:
    """What the user adds to a file's own description of its decoder. `reconstruct` explains each."""

    run: str | Path | None
    method: MethodReference | None
    options: Mapping[str, Any]
    matrix: np.ndarray | None


@dataclass(frozen=True)
class Decoding:
    """A compressed file that is ready to be decoded.

    Attributes:
        decode: Takes a group of sent leads, by index, a slice of their windows, and whether standard deviations are
            wanted. Returns each lead's windows [W, n] in mV, and those deviations if the method states them.
        windows, n, sensed_fs: How many windows a lead has, their length, and the sampling rate they were sensed at.
        names, derived, fs, length, start: The recording's.
        gaps: For each sent lead, (start, stop) of the gaps that `decode` leaves unmarked, in the recording's samples.
        sensed: How many of the windows' samples are resampled to `fs`; by default all.
    """

    method: Method
    decode: Callable[[Sequence[int], slice, bool], list[Rebuilt]]
    windows: int
    n: int
    sensed_fs: float
    names: list[str]
    derived: Derived
    fs: float
    length: int
    start: datetime | None
    gaps: Sequence[Sequence[tuple[int, int]]] = ()
    sensed: int | None = None

    @property
    def places(self) -> list[int]:
        """Where each sent lead stands among all."""
        return sent_places(len(self.names), self.derived)

    @property
    def groups(self) -> list[list[int]]:
        return lead_groups(self.method, len(self.places))

    def as_recorded(self, lead: int, windows: np.ndarray) -> np.ndarray:
        """All windows of a sent lead -> its samples at the recording's own sampling rate, with NaN in gaps."""
        samples = resample(windows.ravel()[: self.sensed], self.sensed_fs, self.fs, self.length)
        for start, stop in self.gaps[lead] if self.gaps else ():
            samples[start:stop] = np.nan
        return samples

    def rebuild(self, with_std: bool = False) -> list[np.ndarray]:
        """The samples [length, leads], and their standard deviations if asked for."""
        tables = [np.empty((self.length, len(self.names)), np.float32) for _ in range(1 + with_std)]
        with counting_fallbacks(), progress_bar("Reconstructing", len(self.places)) as advance:
            for lead, (mean, std) in self._leads(with_std):
                require(std is not None or not with_std or np.isnan(mean).all(), NO_UNCERTAINTY)
                for table, windows in zip(tables, (mean, mean if std is None else std), strict=False):
                    table[:, self.places[lead]] = self.as_recorded(lead, windows)
                advance(self.names[self.places[lead]])
        for deviations in tables[1:]:
            np.abs(deviations, out=deviations)  # resampling can overshoot
        derive(tables, self.names, self.derived)
        return tables

    def _leads(self, with_std: bool) -> Iterator[tuple[int, Rebuilt]]:
        for group in self.groups:
            yield from zip(group, self.decode(group, slice(None), with_std), strict=True)
