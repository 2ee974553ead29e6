"""What every cell is scored against. It is worked out once, from the recordings' own samples."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.checkpoints.format import digest
from ...core.metrics import scorable
from ...datamodules.cache import Cache
from ...datamodules.labels import WaveMarks
from ...datamodules.noises import load_noises
from ...datamodules.track import Track, content_digest
from ...device.channel import Channel
from ...device.noises import NOISES
from ..measures.clinical import Reading, find_waves, main_leads, read_originals
from ..measures.fetal import Fetus, fetuses
from ..measures.heartbeat import detect_peaks
from ..measures.own_metric import OwnMetric
from ..measures.planted import Planting, plantings
from ..measures.reader import Reader, ReadStrip

VIEWED_TRACKS = 8  # the report's viewer shows this many, so only their errors are kept
_MANY_LEADS = 200  # among more, R peaks are sought in each recording's main leads only
_CHUNK = 4096  # windows at a time
# All that the cached findings depend on, besides the signals.
_CODE = (
    "harness/measures",
    "harness/evaluation/targets.py",
    "datamodules",
    "recordings",
    "core/gaps.py",
    "core/metrics.py",
)
_LIBRARIES = "scipy", "sleepecg", "scikit-learn", "wfdb"


@dataclass(frozen=True)
class Framing:
    """Where the sensor's windows lie among a recording's own samples. `span` is a window's length in those."""

    span: float
    length: int

    @property
    def count(self) -> int:
        """The number of whole windows."""
        return max(0, int((self.length - round(self.span)) / self.span + 1e-9) + 1) * (self.length >= self.span)

    def windows(self, samples: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        """[length] -> copies of the windows numbered `which`, a few thousand at a time."""
        samples, width = np.ascontiguousarray(samples), max(1, round(self.span))
        for first in range(0, len(which), _CHUNK):
            # As `sliding_window_view`, whose checks take longer than copying a short lead.
            every = np.ndarray((len(samples) - width + 1, width), samples.dtype, samples, 0, samples.strides * 2)
            yield every[np.rint(which[first : first + _CHUNK] * self.span).astype(int)]

    def window_of(self, places: np.ndarray) -> np.ndarray:
        return (places / self.span).astype(int)


@dataclass(frozen=True, eq=False)
class Target:
    """One lead to score, and what was found in its original.

    Attributes:
        track: What the sensor sees. `track.reference` is what the result is compared with.
        scored: The numbers of the whole windows that have no gap and some variance.
        peaks: The R peaks in those windows: the annotated ones, or else the detected. None if they are not sought.
        viewed: Whether the report's viewer shows it.
        reading: Its waves, if it is among the leads that are delineated.
        noise: The channel's recorded noise for it, at the sensor's sampling rate.
        fetus: Its recording's fetal beats, where those are annotated.
        planting: A strip of it with planted changes, if it is among the few leads that get one.
        strips: Those that a reader reads.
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
    strips: Sequence[ReadStrip] = ()


@dataclass(frozen=True)
class Measures:
    """Which of the optional measures are taken: clinical ones, planted changes, own metrics, and a reader's labels."""

    clinical: bool = False
    planted: bool = False
    metrics: Sequence[OwnMetric] = ()
    reader: Reader | None = None

    @property
    def functions(self) -> list[OwnMetric | Reader]:
        """Those that may be the user's code."""
        return [*self.metrics, *filter(None, [self.reader])]


def is_annotated(track: Track) -> bool:
    """Whether the track annotates the beats that a detector finds. In an abdominal lead those are the mother's."""
    return track.beats is not None and not track.has_fetal_beats


def viewed_tracks(tracks: Sequence[Track]) -> list[Track]:
    """The first few, or of several databases the first main lead of each."""
    main = [tracks[index] for index in sorted(main_leads(tracks), reverse=True)]
    firsts = list({track.database: track for track in main}.values())[::-1]
    return list(firsts if len(firsts) > 1 else tracks)[:VIEWED_TRACKS]


def fingerprint(tracks: Sequence[Track]) -> str:
    """Changes with anything in the tracks that a score depends on."""

    def of(track: Track) -> object:
        own, waves = track.reference, track.waves or {}
        arrays = [own.samples, own.beats, own.beat_classes, *([] if isinstance(waves, WaveMarks) else waves.values())]
        contents = [None if array is None else content_digest(array) for array in arrays]
        marks = waves.path.read_bytes() if isinstance(waves, WaveMarks) else b""  # quicker than parsing them
        return digest(repr((track.describe(), track.database, track.labels, own.fs, track.fs, contents)), marks)

    return digest([of(track) for track in tracks])


def prepare(
    tracks: Sequence[Track], n: int, viewed: Sequence[Track], measures: Measures, channel: Channel, data_dir: Path
) -> list[Target]:
    """What takes long to find in the originals comes from the cache on disk, if it is there."""
    cache, key, originals = Cache(_CODE, _LIBRARIES), fingerprint(tracks), [track.reference for track in tracks]
    framings = [Framing(n * track.reference.fs / track.fs, len(track.reference.samples)) for track in tracks]
    found = cache.remember(["windows and peaks", key, n], lambda: _windows_and_peaks(originals, framings))
    readings, fetal = dict[int, Reading](), dict[int, Fetus]()
    if measures.clinical:
        readings = read_originals(originals, cache.remember(["waves", key], lambda: find_waves(originals)))
    if any(track.has_fetal_beats for track in originals):
        stored = cache.remember(["fetal", key], lambda: [vars(one) for one in fetuses(originals)])
        fetal = {lead: Fetus(**fields) for fields in stored for lead in fields["leads"]}
    planted = plantings(tracks) if measures.planted else {}
    rates = {track.fs for track in tracks} if channel.noise in NOISES else ()
    noises = {fs: load_noises(fs, data_dir)[NOISES[channel.noise]][0] for fs in rates}
    targets = []
    for index, (track, framing, (scored, peaks)) in enumerate(zip(tracks, framings, found, strict=True)):
        noise = _stretch_of(noises[track.fs], track) if noises else None
        further = readings.get(index), noise, fetal.get(index), planted.get(index)
        targets.append(Target(track, framing, scored, peaks, track in viewed, *further))
    return targets


def _windows_and_peaks(tracks: Sequence[Track], framings: Sequence[Framing]) -> list[tuple[np.ndarray, Any]]:
    """`Target.scored` and `Target.peaks` of each track."""
    found, beating = [], main_leads(tracks) if len(tracks) > _MANY_LEADS else range(len(tracks))
    for index, (track, framing) in enumerate(zip(tracks, framings, strict=True)):
        whole, peaks = np.arange(framing.count), None
        usable = (scorable(torch.from_numpy(part)) for part in framing.windows(track.samples, whole))
        scored = whole[np.concatenate([np.zeros(0, bool), *usable])]
        if index in beating:
            peaks = track.beats if is_annotated(track) else None
            peaks = detect_peaks(track.samples, track.fs) if peaks is None else peaks
            peaks = peaks[np.isin(framing.window_of(peaks), scored)]
        found.append((scored, peaks))
    return found


def _stretch_of(noise: np.ndarray, track: Track) -> np.ndarray:
    """From a place that depends on the lead alone. A lead that outlasts the noise gets it forwards, then backwards."""
    start = zlib.crc32(track.origins[0].encode()) % max(1, len(noise) - len(track.samples))
    part = noise[start : start + len(track.samples)]
    return np.pad(part, (0, len(track.samples) - len(part)), "reflect")
