"""How far the draw of the matrix moves a score, and how often a method then beats itself.

python benchmarks/matrix_draws.py spread   # on validation records; reports/intervals.py takes its figures from here
python benchmarks/matrix_draws.py wins     # on test records: each of 8 matrices against each other
"""

import sys
from dataclasses import replace

import numpy as np

from ecgcs.core import Spec, snr
from ecgcs.core.sensing import measurement_count
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, load_method
from ecgcs.reports import Results, paired_differences
from ecgcs.reports.formats import Table, markdown, number

SEEDS = range(8)
RATES = (0.05, 0.1, 0.2, 0.3, 0.5)
ROWS = (("window-gmm", "learned"), ("window-gmm", "sparse"), ("pnp-gmm", "gaussian"), ("bsbl-bo", "sparse"))


def spread() -> Table:
    tracks = ECGDataModule("mitdb", split="validation").test_tracks
    windows = [cut(track.samples, 256)[::10] for track in tracks]

    def score(name: str, spec: Spec) -> float:
        method = load_method(name, spec=spec)
        return float(np.mean([snr(part, method.decode(method.encode(part))).mean() for part in windows]))

    rows = []
    for name, sensing in ROWS:
        scores = [[score(name, Spec(measurement_count(r), 256, sensing, seed)) for seed in SEEDS] for r in RATES]
        rows.append([name, sensing, *map(number, np.std(scores, axis=1, ddof=1))])
    return Table("SD of the mean SNR over 8 matrices, in dB", ["Method", "Sensing", *map(str, RATES)], rows, names=2)


def as_rivals(results: Results) -> Results:
    """Each seed as a method of its own."""
    frames = {name: getattr(results, name) for name in ("cells", "tracks", "windows")}
    return replace(results, **{name: rows.assign(method=rows["seed"].astype(str)) for name, rows in frames.items()})


def wins(data: str = "mitdb", *rates: str) -> Table:
    module, rows = ECGDataModule(data), []
    for sensing in ("learned", "gaussian", "sparse"):
        grid = Grid(["window-gmm"], [float(rate) for rate in rates or ["0.1"]], [sensing], SEEDS)
        pairs = paired_differences(as_rivals(evaluate(grid, module, clinical=False).results))
        for m, part in pairs[pairs["data"] == module.name].groupby("m"):
            rows.append([sensing, str(m), f"{(part['low'] > 1e-9).sum()} of {len(part) // 2}"])
    return Table(f"window-gmm against itself on {module.name}", ["Sensing", "M", "Pairs with a winner"], rows)


if __name__ == "__main__":
    print(markdown({"spread": spread, "wins": wins}[sys.argv[1]](*sys.argv[2:])))
