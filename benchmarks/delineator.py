"""The delineator's own error against LUDB's marks, in leads II and V5.

python benchmarks/delineator.py          # on the test records
python benchmarks/delineator.py tune     # other settings, on the training records
"""

import sys
from collections.abc import Sequence

import numpy as np

from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.track import Track
from ecgcs.harness import delineation as d
from ecgcs.harness.measures.clinical import st_levels
from ecgcs.harness.measures.heartbeat import TOLERANCE, detect_peaks
from ecgcs.reports.formats import Table, markdown, number

CANDIDATES = [d.Settings(corner, r=r) for corner in (40, 25) for r in (100, 160, 240)]
COLUMNS = ["PR ms", "QRS ms", "QT ms", "ST µV", "P found %", "P falsely found %"]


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
            marks[beat, : d.QRS_ONSET] = wave
        for wave in t[(now < t[:, 1]) & (t[:, 1] < after)][:1]:
            marks[beat, d.T_END] = wave[2]
    return marks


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


if __name__ == "__main__":
    split, candidates = ("train", CANDIDATES) if sys.argv[1:] == ["tune"] else ("test", [d.Settings()])
    data = ECGDataModule("ludb", leads=["II", "V5"])
    leads = [track.reference for track in data.load(data.source.splits[split])]
    rows = [[f"{one.corner:g} Hz, R {one.r} ms", *errors(leads, one)] for one in candidates]
    title = f"Mean ± SD of the error over LUDB's {len(leads) // 2} {split} records"
    print(markdown(Table(title, ["Settings", *COLUMNS], rows)))
