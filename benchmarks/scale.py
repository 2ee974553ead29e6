"""How memory and the time to the first batch grow with the number of training records.

    python -m benchmarks.scale

Makes folders in PTB-XL's layout, of 500 records and of ten times as many, from the first 500 of PTB-XL. Each is read in
a fresh process, which then draws an epoch of training batches: as `ptb-xl-full` with an empty cache, again with the
cache that this left, and as a user's own folder.
"""

import argparse
import csv
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ecgcs.datamodules.download import default_data_dir

ROOT = Path(__file__).parents[1]


def multiply(source: Path, folder: Path, records: int, times: int) -> None:
    """Each copy is shifted in time, so that no two have the same content, and is of a patient of its own."""
    (folder / "records").mkdir(parents=True)
    shutil.copy(source / "scp_statements.csv", folder)
    with (source / "ptbxl_database.csv").open(newline="") as file:
        columns, *rows = list(csv.reader(file))[: records + 1]
    table = [columns]
    for row in rows:
        stem = source / row[columns.index("filename_hr")]
        header, counts = stem.with_suffix(".hea").read_text(), np.fromfile(stem.with_suffix(".dat"), "<i2")
        for copy in range(times):
            number = int(row[0]) + 1000 * copy
            name = f"{number:05}_hr"
            (folder / "records" / f"{name}.hea").write_text(header.replace(stem.name, name))
            np.roll(counts, 12 * 37 * copy).tofile(folder / "records" / f"{name}.dat")
            table.append([str(number), f"{copy}{row[1]}", *row[2:]])
    with (folder / "ptbxl_database.csv").open("w", newline="") as file:
        csv.writer(file).writerows(table)


def measure(data: str, data_dir: str) -> dict[str, float]:
    """Run in a process of its own, whose peak memory it reports."""
    from ecgcs.datamodules import ECGDataModule

    started = time.process_time()
    module = ECGDataModule(data, data_dir)
    module.fingerprint()
    module.val_dataloader()
    batches = iter(module.train_dataloader())
    next(batches)
    seconds = time.process_time() - started
    list(batches)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {"records": len({track.record for track in module.train_tracks}), "seconds": seconds, "megabytes": peak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    if pair := parser.parse_args().measure:
        print(json.dumps(measure(*pair)))
        return
    print("| Data | Training records | CPU s to the first batch | Peak MB |\n|---|--:|--:|--:|")
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "ptb-xl"
            multiply(default_data_dir() / "ptb-xl", folder, 500, times)
            os.environ["ECGCS_CACHE"] = str(Path(scratch) / "cache")
            runs = {
                "`ptb-xl-full`": "ptb-xl-full",
                "the same again, from the cache": "ptb-xl-full",
                "own folder": str(folder / "records"),
            }
            for title, data in runs.items():
                command = [sys.executable, "-m", "benchmarks.scale", "--measure", data, scratch]
                result = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
                print(f"| {title} | {result['records']:,} | {result['seconds']:.1f} | {result['megabytes']:.0f} |")


if __name__ == "__main__":
    main()
