"""The recording that is being compressed, whatever the format of the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ...core.errors import require, warn
from ...core.files import refuse_to_overwrite
from ...core.progress import log
from ...device.limb_leads import Derived, find_derived, sent_places
from ...recordings.readers import open_recording, resolve
from ...recordings.recording import Lead, ReadOptions, Recording
from ...recordings.resampling import resample
from ...recordings.writers import check_distinct, files_of
from ..registry import Entry


@dataclass(frozen=True)
class Source:
    """A recording, and its chosen `leads`. They share their sampling rate and length."""

    recording: Recording
    leads: list[Lead]

    @classmethod
    def open(
        cls,
        path: str | Path,
        wanted: Sequence[str | int] | None,
        options: ReadOptions | None,
        out: str | Path,
        overwrite: bool,
    ) -> Self:
        """Open a recording, after making sure that `out` may be written."""
        check_distinct([Path(out)], [Path(path), *files_of(resolve(Path(path)))])
        refuse_to_overwrite(Path(out), overwrite)
        recording = open_recording(path, options)
        leads, name = recording.select(wanted), recording.name
        rates = sorted({lead.fs for lead in leads})
        require(
            len(rates) == 1,
            f"The leads of {name} have different sampling rates, {rates}. Choose leads of one rate with --lead.",
        )
        require(
            len({lead.length for lead in leads}) == 1,
            f"The leads of {name} have different lengths. Choose leads of one length with --lead.",
        )
        if window := leads[0].window:
            warn(
                f"{name} holds separate windows of {window:,} samples, which are compressed joined end to end. "
                f"To sense each by itself, pass --rate and --n {window}."
            )
        return cls(recording, leads)

    @property
    def fs(self) -> float:
        return self.leads[0].fs

    @property
    def length(self) -> int:
        return self.leads[0].length

    @property
    def names(self) -> list[str]:
        return [lead.name for lead in self.leads]

    def read(self, place: int, fs: float | None = None) -> np.ndarray:
        """One of the chosen leads in mV, at its own sampling rate or at `fs`."""
        return resample(self.recording.read(self.leads[place]), self.fs, fs or self.fs)

    def to_send(self, entry: Entry) -> tuple[list[int], Derived]:
        """The places of the leads that are sent, and the others. A method that joins leads needs no sum of I and II."""
        derived = find_derived(self.names, self.read) if entry.cls.joins_leads else ()
        if derived:
            sums = ", ".join(name for _, name in derived)
            log.info("Not sent, being the usual sums of I and II: %s. The receiver works them out.", sums)
        return sent_places(len(self.leads), derived), derived
