"""What every cell is scored against. It is worked out once, from the recordings' own samples."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from ...core.metrics import scorable
from ...datamodules.noises import load_noises
from ...datamodules.track import Track
from ...device.channel import NOISES, Channel
from ..measures.clinical import Reading, main_leads, read_originals
from ..measures.fetal import Fetus, fetuses
from ..measures.heartbeat import detect_peaks
from ..measures.own_metric import OwnMetric
from ..measures.planted import Planting, plantings

VIEWED_TRACKS = 8  # the report's viewer shows this many, so only their errors are kept
_MANY_LEADS = 200  # among more, R peaks are sought in each recording's main leads only
_CHUNK = 4096  # windows at a time


@dataclass(frozen=True)
class Framing:
    """Where the sensor's windows lie among a recording's own samples. `span` is a window's length in those."""

    span: float
    length: int

    @property
    def count(self) -> int:
        """Of whole windows."""
        return max(0, int((self.length - round(self.span)) / self.span + 1e-9) + 1) * (self.length >= self.span)

    def windows(self, samples: np.ndarray, which: np.ndarray) -> Iterator[Tensor]:
        """[length] -> the windows numbered `which`, a few thousand at a time."""
        for first in range(0, len(which), _CHUNK):
            starts = np.rint(which[first : first + _CHUNK] * self.span).astype(int)
            yield torch.from_numpy(sliding_window_view(samples, max(1, round(self.span)))[starts])

    def window_of(self, places: np.ndarray) -> np.ndarray:
        return (places / self.span).astype(int)


@dataclass(frozen=True, eq=False)
class Target:
    """
    Attributes:
        track: What the sensor sees. `track.reference` is what the result is compared with.
        scored: The numbers of the whole windows that have no gap and some variance.
        peaks: The R peaks in those windows: the annotated ones, or else the detected. None if they are not sought.
        viewed: Whether the report's viewer shows it.
        reading: Its waves, if it is among the leads that are delineated.
        noise: The channel's recorded noise for it, at the sensor's rate.
        fetus: Its recording's fetal beats, where those are annotated.
        planting: A strip of it with planted changes, if it is among the few leads that get one.
    """

    track: Track
    framing: Framing
    scored: np.ndarray
    peaks: np.ndarray | None
    viewed: bool
    reading: Reading | None
    noise: np.ndarray | None
    fetus: Fetus | None
    planting: Planting | None


@dataclass(frozen=True)
class Measures:
    """Which of the optional measures are taken: the clinical ones, planted changes, and the user's own metrics."""

    clinical: bool = False
    planted: bool = False
    metrics: Sequence[OwnMetric] = ()


def is_annotated(track: Track) -> bool:
    """Whether it marks the beats that a detector finds, which in an abdominal lead are the mother's."""
    return track.beats is not None and not track.has_fetal_beats


def viewed_tracks(tracks: Sequence[Track]) -> list[Track]:
    """The first few, or of several databases the first main lead of each."""
    main = [tracks[index] for index in sorted(main_leads(tracks), reverse=True)]
    firsts = list({track.database: track for track in main}.values())[::-1]
    return list(firsts if len(firsts) > 1 else tracks)[:VIEWED_TRACKS]


def prepare(
    tracks: Sequence[Track], n: int, viewed: Sequence[Track], measures: Measures, channel: Channel, data_dir: Path
) -> list[Target]:
    readings = read_originals([track.reference for track in tracks]) if measures.clinical else {}
    planted = plantings(tracks) if measures.planted else {}
    unborn = fetuses([track.reference for track in tracks])
    rates = {track.fs for track in tracks} if channel.noise in NOISES else ()
    noises = {fs: load_noises(fs, data_dir)[NOISES[channel.noise]][0] for fs in rates}
    targets, beating = [], main_leads(tracks) if len(tracks) > _MANY_LEADS else range(len(tracks))
    for index, track in enumerate(tracks):
        own = track.reference
        framing = Framing(n * own.fs / track.fs, len(own.samples))
        whole = np.arange(framing.count)
        scored = whole[np.concatenate([np.zeros(0, bool), *map(scorable, framing.windows(own.samples, whole))])]
        peaks = None
        if index in beating:
            found = own.beats if own.beats is not None and is_annotated(own) else detect_peaks(own.samples, own.fs)
            peaks = found[np.isin(framing.window_of(found), scored)]
        noise = _stretch_of(noises[track.fs], track) if noises else None
        further = readings.get(index), noise, unborn.get(index), planted.get(index)
        targets.append(Target(track, framing, scored, peaks, track in viewed, *further))
    return targets


def _stretch_of(noise: np.ndarray, track: Track) -> np.ndarray:
    """From a place that depends on the lead alone. A lead that outlasts the noise gets it forwards, then backwards."""
    start = zlib.crc32(track.origins[0].encode()) % max(1, len(noise) - len(track.samples))
    part = noise[start : start + len(track.samples)]
    return np.pad(part, (0, len(track.samples) - len(part)), "reflect")
