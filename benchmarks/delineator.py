"""The delineator's own error against LUDB's marks in leads II and V5, and how much it sees of a moved mark.

python benchmarks/delineator.py          # on the test records
python benchmarks/delineator.py tune     # other settings, on the training records
"""

import sys
from collections.abc import Sequence

import numpy as np

from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.track import Track
from ecgcs.harness.measures import delineation as d
from ecgcs.harness.measures.clinical import st_levels
from ecgcs.harness.measures.heartbeat import TOLERANCE, detect_peaks
from ecgcs.reports.formats import Table, markdown, number

CANDIDATES = [
    d.Settings(),
    d.Settings(corner=40),
    *(d.Settings(r=r) for r in (100, 240)),
    *(d.Settings(p=p, t=t) for p, t in ((50, 100), (90, 160))),
]
# For each interval, the wave whose outer bound is moved, and by how many ms. The interval grows by as much.
MOVES = {"pr": ("P", -30), "qrs": ("QRS", 30), "qt": ("T", 60)}
ERRORS = ["PR ms", "QRS ms", "QT ms", "ST µV", "P found %", "P falsely found %"]


def marked(track: Track, peaks: np.ndarray) -> np.ndarray:
    """LUDB's [beats, MARKS] for the beats at `peaks`, but for its first, whose P wave it never marks."""
    assert track.waves
    p, qrs, t = (track.waves[wave] * d.FS for wave in ("P", "QRS", "T"))
    marks = np.full((len(peaks), len(d.MARKS)), np.nan)
    for index in range(1, len(qrs)):
        before, now, after = np.append(qrs[:, 1], np.inf)[index - 1 : index + 2]
        beat = np.abs(peaks - now) <= TOLERANCE * d.FS
        marks[beat, d.QRS_ONSET : d.T_END] = qrs[index]
        for wave in p[(before < p[:, 1]) & (p[:, 1] < now)]:
            marks[beat, : d.QRS_ONSET] = wave[[0, 0, 1, 2]]
        for wave in t[(now < t[:, 1]) & (t[:, 1] < after)][:1]:
            marks[beat, d.T_END] = wave[2]
    return marks


def moved(track: Track, wave: str, ms: int) -> np.ndarray | None:
    """The strip, with every such wave stretched from its peak so that its end lies `ms` later, or its onset earlier.

    The baseline beyond the wave shrinks to make room. None if most beats lack that room.
    """
    assert track.waves
    strip, shift = d.strip_of(track.samples, track.fs), ms * d.FS / 1000
    bounds = np.concatenate([marks[:, [0, 2]].ravel() for marks in track.waves.values()]) * d.FS
    knots = [(0.0, 0.0), (len(strip), len(strip))]  # a place in the new strip, and where it was in the old
    for onset, peak, end in track.waves[wave] * d.FS:
        edge = end if shift > 0 else onset
        room = (bounds - edge) / shift  # to the other waves' bounds, in units of the shift
        room = room[room > 0].min(initial=3)
        if room > 1.2 and 0 < edge + room * shift < len(strip):
            knots += [(peak, peak), (edge + shift, edge), (edge + room * shift,) * 2]
    if len(knots) - 2 < 3 * max(1, 0.8 * len(track.waves[wave])):
        return None
    samples = np.arange(len(strip))
    return np.interp(np.interp(samples, *np.array(sorted(knots)).T), samples, strip)


def errors(tracks: Sequence[Track], settings: d.Settings) -> list[str]:
    """Delineator minus cardiologists, as the report takes its changes: medians over beats, means over leads."""
    strips = [d.strip_of(track.samples, track.fs) for track in tracks]
    found = d.delineate(strips, [detect_peaks(strip, d.FS) for strip in strips], settings)
    by_record: dict[str, list[list[float]]] = {}
    said, true = [], []
    for track, strip, ours in zip(tracks, strips, found, strict=True):
        theirs = d.Waves(ours.filtered, marked(track, ours.marks[:, d.R_PEAK]))
        known, has_p = np.isfinite(theirs.marks[:, [d.R_PEAK, d.P_PEAK]]).T
        beats = {name: known & has_p & ours.has_p() if name == "pr" else known for name in d.INTERVALS}
        row = [ours.interval(name, chosen) - theirs.interval(name, chosen) for name, chosen in beats.items()]
        levels = [st_levels(strip, waves.marks[known]) for waves in (ours, theirs)]
        row.append(np.median(levels[0]) - np.median(levels[1]) if all(map(len, levels)) else np.nan)
        by_record.setdefault(track.record, []).append(row)
        said.append(ours.has_p()[known])
        true.append(has_p[known])
    table = np.ma.stack([np.ma.masked_invalid(rows).mean(0) for rows in by_record.values()])
    figures = [f"{mean:.1f} ± {sd:.1f}" for mean, sd in zip(table.mean(0), table.std(0, ddof=1), strict=True)]
    said_p, true_p = np.concatenate(said), np.concatenate(true)
    return [*figures, *(f"{number(100 * said_p[part].mean(), 0)} of {part.sum()}" for part in (true_p, ~true_p))]


def seen(tracks: Sequence[Track], settings: d.Settings, interval: str) -> str:
    """The mean change that `evaluate` would report for a lead whose wave was stretched."""
    pairs = [(d.strip_of(track.samples, track.fs), moved(track, *MOVES[interval])) for track in tracks]
    before, after = zip(*(pair for pair in pairs if pair[1] is not None), strict=True)
    peaks, changes = [detect_peaks(strip, d.FS) for strip in before], []
    for old, new in zip(d.delineate(before, peaks, settings), d.delineate(after, peaks, settings), strict=True):
        beats = old.has_p() if interval == "pr" else np.ones(len(old.marks), bool)
        changes.append(new.interval(interval, beats) - old.interval(interval, beats))
    return f"{np.nanmean(changes):.1f} in {np.isfinite(changes).sum()} leads"


if __name__ == "__main__":
    split, candidates = ("train", CANDIDATES) if sys.argv[1:] == ["tune"] else ("test", [d.Settings()])
    data = ECGDataModule("ludb", leads=["II", "V5"])
    leads = [track.reference for track in data.load(data.source.splits[split])]
    names = [f"{one.corner:g} Hz, R {one.r}, P {one.p}, T {one.t} ms" for one in candidates]
    records = f"LUDB's {len(leads) // 2} {split} records"
    rows = [[name, *errors(leads, one)] for name, one in zip(names, candidates, strict=True)]
    print(markdown(Table(f"Mean ± SD of the error over {records}", ["Settings", *ERRORS], rows)))
    rows = [[name, *(seen(leads, one, key) for key in MOVES)] for name, one in zip(names, candidates, strict=True)]
    columns = [f"{interval.upper()}, of {abs(ms)} ms" for interval, (_, ms) in MOVES.items()]
    print(markdown(Table(f"Mean ms that are seen of a longer wave, in {records}", ["Settings", *columns], rows)))
