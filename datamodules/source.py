"""What the datamodule asks of a place that tracks come from."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import warn
from ..recordings.recording import Recording
from ..recordings.wfdb.annotations import read_beats
from .profile import Profile
from .public_database import Splits
from .track import FETAL, Track, content_digest

Leads = Sequence[str | int] | None


class Source:
    """Named records, and the splits that they fall into.

    Attributes:
        profile: How it is trained on and scored by default.
        split_by_time: It has test records only, whose first 60% train and whose next 10% validate.
        scored_samples: How much of a record is scored, from its start and at its own rate.
        declares_splits: Someone chose its splits. Otherwise they follow from the order of the names.
        separates_patients: Even records that the user lists are kept out of training if their patient is scored.
        has_twelve_leads: Whether `--lead` applies to it when it is part of a joined benchmark.
        unnamed_patients: Its databases that name no patients, so that their splits may share some.
    """

    name: str
    splits: Splits
    scored_samples: int | None = None
    profile = Profile()
    split_by_time = False
    declares_splits = True
    separates_patients = False
    has_twelve_leads = False
    unnamed_patients: tuple[str, ...] = ()

    @property
    def records(self) -> list[str]:
        return list(dict.fromkeys(record for split in self.splits.values() for record in split))

    def patient(self, record: str) -> str:
        return record

    def families(self, records: Sequence[str]) -> dict[str, str]:
        """A name for each record, which the records share that must stay in one split."""
        return {record: self.patient(record) for record in records}

    def has(self, record: str) -> bool:
        raise NotImplementedError

    def missing_sizes(self, records: Sequence[str]) -> list[int | None]:
        """The bytes of each file that loading `records` would download; None where they are not known."""
        return []

    def is_as_benchmarked(self, record: str) -> bool:
        """Whether a record that has been loaded has the very files that the splits were made for."""
        return False

    def load(self, records: Sequence[str], leads: Leads, fs: float | None = None) -> Iterator[Track]:
        """The tracks of one record after another, once what is missing has been downloaded.

        `fs` is the sampling rate that the caller will bring them to. A source that caches signals does that itself.
        """
        raise NotImplementedError

    def scored(self, track: Track) -> Track:
        """The stretch of `track` that the protocol scores."""
        return track.stretch(0, self.scored_samples and round(self.scored_samples * track.fs / track.reference.fs))


def read_tracks(
    recording: Recording, record: str, database: str, leads: Leads, notes: Path | None, fetal: bool
) -> list[Track]:
    chosen, tracks = recording.select(leads), []
    annotated = {fs: read_beats(notes, fs) for fs in {lead.fs for lead in chosen}} if notes and notes.is_file() else {}
    for lead in chosen:
        beats, classes = annotated.get(lead.fs, (None, None))
        if fetal and beats is not None:
            classes = np.full(len(beats), FETAL)
        samples = recording.read(lead)
        origins = (content_digest(samples),)
        track = Track(
            record, lead.name, record, lead.fs, samples, origins, 0.0, lead.adc_bits, beats, classes, database
        )
        track = _apart(track, lead.window) if lead.window else track
        tracks.append(track if beats is None else track.stretch(0, None))  # drops annotations past the end
    return tracks


def _apart(track: Track, window: int) -> Track:
    """With a gap of one window after each window. Then nothing is drawn or scored across two, and `--n` can fit."""
    samples = np.pad(track.samples.reshape(-1, window), ((0, 0), (0, window)), constant_values=np.nan).ravel()
    warn(f"Read as separate windows of {window:,} samples. To train on and score each as it is, use --n {window}.")
    return replace(track, samples=samples, window_seconds=window / track.fs)
