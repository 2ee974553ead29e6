"""What the search for copies finds, what it misses, and how its time grows.

    python -m benchmarks.copies

Searches every lead of `wide` against every other. Then makes copies of some of its leads and counts how many are found,
and cuts the long records into strips, which are no copies of each other. Last, it times folders of 200 and 2,000
recordings of `wide`, from reading them to the finished split.

With --write, it only renews the package's sketches of `mitdb`.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import scipy.signal

from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.copies import find_copies
from ecgcs.datamodules.sketches import sketch
from ecgcs.datamodules.stored_sketches import TABLE, pack
from ecgcs.datamodules.track import Track, by_recording

Copier = Callable[[np.ndarray, int], tuple[np.ndarray, int]]
COPIERS: dict[str, Copier] = {
    "another gain, sign and offset": lambda x, fs: (3 - 0.37 * x, fs),
    "an excerpt of 8 s": lambda x, fs: (x[fs + 7 :][: 8 * fs], fs),
    "an excerpt of 5 s": lambda x, fs: (x[2 * fs + 7 :][: 5 * fs], fs),
    "at 100 Hz, in steps of 5 µV": lambda x, fs: (np.round(200 * scipy.signal.resample_poly(x, 100, fs)) / 200, 100),
    "at 250 Hz, interpolated linearly": lambda x, fs: (
        np.interp(np.linspace(0, len(x) - 1, len(x) * 250 // fs), np.arange(len(x)), x),
        250,
    ),
    "filtered to 0.5 to 40 Hz": lambda x, fs: (
        scipy.signal.sosfiltfilt(scipy.signal.butter(2, (0.5, 40), "band", fs=fs, output="sos"), x),
        fs,
    ),
}


def search(tracks: Sequence[Track]) -> None:
    pairs = find_copies([track.sketch for track in tracks])
    records = {tuple(sorted((tracks[a].record, tracks[b].record))) for a, b in pairs}
    print(f"Copies among {len({track.record for track in tracks}):,} records with {len(tracks):,} leads:")
    print(*(f"  {one} and {other}" for one, other in sorted(records) if one != other), sep="\n")


def plant(tracks: Sequence[Track]) -> None:
    chosen = [tracks[index] for index in np.random.default_rng(0).choice(len(tracks), 500, replace=False)]
    print("\n| Copy of one lead | Found, of 500 |\n|---|--:|")
    for title, copier in COPIERS.items():
        made = [sketch(*copier(np.nan_to_num(t.samples[: round(30 * t.fs)]), round(t.fs))) for t in chosen]
        pairs = find_copies(made, [track.sketch for track in tracks])
        print(f"| {title} | {len({a for a, b in pairs if chosen[a].record == tracks[b].record})} |")


def strips(tracks: Sequence[Track]) -> None:
    for seconds in (5, 10, 60):
        cut = [
            sketch(strip, track.fs)
            for track in tracks
            if track.database == "mitdb"
            for strip in np.split(track.samples, range(seconds * 360, len(track.samples), seconds * 360))
        ]
        print(f"Taken for copies, among {len(cut):,} strips of {seconds} s from mitdb: {len(find_copies(cut))}")


def timings(tracks: Sequence[Track]) -> None:
    recordings = [group for group in by_recording(tracks) if tracks[group[0]].database not in ("mitdb", "svdb")]
    recordings = [recordings[index] for index in np.random.default_rng(0).permutation(len(recordings))]
    print("\n| Recordings | Leads | CPU s to read, search and split |\n|--:|--:|--:|")
    for count in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            for index, group in enumerate(recordings[:count]):
                _write(Path(folder, str(index)), [tracks[lead] for lead in group])
            started = time.process_time()
            assert ECGDataModule(folder).source.splits
            print(f"| {count:,} | {sum(map(len, recordings[:count])):,} | {time.process_time() - started:.1f} |")


def _write(path: Path, leads: Sequence[Track]) -> None:
    counts = np.nan_to_num(np.stack([lead.samples for lead in leads], 1) * 1000).clip(-32767, 32767).astype("<i2")
    counts.tofile(path.with_suffix(".dat"))
    lines = [f"{path.name} {len(leads)} {leads[0].fs:g} {len(counts)}", *[f"{path.name}.dat 16 1000/mV"] * len(leads)]
    path.with_suffix(".hea").write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", action="store_true")
    if parser.parse_args().write:
        mitdb = ECGDataModule("mitdb")
        table = {track.origins[-1]: pack([track.sketch]) for track in mitdb.train_tracks + mitdb.val_tracks}
        TABLE.write_text(json.dumps(table, indent=0) + "\n")
        return
    wide = ECGDataModule("wide")
    tracks = [track.reference for track in wide.load([*wide.all_records, "cinc2017/A00227"])]
    for measure in (search, plant, strips, timings):
        measure(tracks)


if __name__ == "__main__":
    main()
