"""Choose each method's defaults for each rate on mitdb's validation records, and write them to core/tuned.json.

    python -m benchmarks.tune [METHOD...]

Every method gets the same search: options are tried one at a time, from the table's present settings. A new method
starts from the best settings of the rate before, and BSBL from its paper's too.
One that joins leads is tuned on PTB-XL's validation records.
A value replaces the present one only if it gains 0.05 dB, and costly values come last.
"""

import argparse
import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch

from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.files import write_atomically
from ecgcs.core.metrics import snr
from ecgcs.core.sensing import RATES, Spec, measurement_count
from ecgcs.core.windows import cut
from ecgcs.datamodules.databases import DATABASES
from ecgcs.datamodules.datamodule import ECGDataModule
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import ModelStore, restore

TABLE = Path(__file__).parents[1] / "core" / "tuned.json"
BASES = ["sym4", "db4", "sym6", "coif2", "db2", "dct"]
GREEDY = {"basis": BASES, "sparsity": [0.25, 0.04, 0.08, 0.12, 0.17, 0.21, 0.3, 0.36, 0.45, 0.55]}
BSBL = {
    "basis": ["dct", "time"],
    "learn_correlation": [False, True],
    "block": [32, 8, 16, 64],
    "iterations": [10, 25, 40, 80],
}
ZHANG = {"basis": "time", "learn_correlation": True, "block": 32, "iterations": 25}
CLASSICAL = {
    "sigma": [0.01, 0.0001, 0.0003, 0.001, 0.003, 0.03, 0.1],
    "first_sigma": [0.5, 0.05, 0.15, 1.5, 4.0, 10.0],
    "momentum": [0.8, 0.2, 0.4, 0.6, 0.9, 0.95, 0.98],
}
SPACES: dict[str, dict[str, list[Any]]] = {
    "omp": GREEDY,
    "sp": GREEDY,
    "cosamp": GREEDY,
    "block-omp": GREEDY | {"sparsity": [*GREEDY["sparsity"], 0.65, 0.8], "block": [2, 4, 8, 16]},
    "struct-omp": {"basis": BASES, "sparsity": [0.5, 0.25, 0.35, 0.65, 0.8, 1.0], "block": [2, 1, 4, 8, 16]},
    "em-gm-amp": {"basis": BASES, "damping": [0.5, 0.15, 0.3, 0.7, 1.0], "iterations": [60, 15, 30, 120, 240]},
    "cluss-mcmc": {"basis": BASES, "cooling": [0.7, 0.5, 0.6, 0.8, 0.9], "sweeps": [30, 15, 60]},
    "bm-map-omp": {"noise": [0.03, 0.002, 0.004, 0.007, 0.011, 0.018, 0.05, 0.08, 0.13, 0.2, 0.3]},
    "ecglet": {"p": [0.7, 0.1, 0.3, 0.5, 0.9, 0.99], "iterations": [10, 3, 5, 7, 15, 25]},
    "tv": {"order": [1, 2, 3], "strength": [0.0, 0.003, 0.02, 0.1]},
    "wavelet-l1": {"growth": [1.5, 1.2, 2.0, 2.8, 4.0], "basis": BASES[:-1], "strength": [0.0, 0.003, 0.02, 0.1]},
    "basis-pursuit": {"basis": BASES},
    "block-bp": {"basis": BASES, "block": [4, 2, 8, 16]},
    "elastic-net": {
        "basis": BASES,
        "strength": [0.003, 0.0003, 0.02, 0.08, 0.2, 0.5],
        "ridge": [0.03, 0.00003, 0.0003, 0.003, 0.3],
    },
    "sl0": {"basis": BASES, "final_sigma": [0.01, 0.6, 0.3, 0.1, 0.03, 0.003, 0.001]},
    "bsbl-bo": BSBL,
    "bsbl-em": BSBL,
    "st-sbl": BSBL | {"block": [16, 4, 8, 32, 64], "iterations": [20, 40, 80]},
    "pnp-tv": CLASSICAL,
    "pnp-nlm": CLASSICAL,
    "pnp-wavelet": CLASSICAL,
    "pnp-gmm": {
        "sigma": [0.01, 0.0004, 0.001, 0.0025, 0.005, 0.02],
        "first_sigma": [0.2, 0.05, 0.1, 0.4],
        "stages": [6, 4, 12],
    },
    "pnp-gmm-paper": {"sigma": [0.1, 0.005, 0.01, 0.02, 0.05, 0.2, 0.4]},
    "window-gmm": {"span": [1.0, 1.25, 1.6, 2.0, 2.4]},  # it sets the matrix, which stored files depend on
}
GAIN = 0.05  # dB
SLOW = (
    "bsbl-bo",
    "bsbl-em",
    "pnp-gmm",
    "pnp-gmm-paper",
    "pnp-tv",
    "pnp-nlm",
    "pnp-wavelet",
    "cluss-mcmc",
    "ecglet",
    "em-gm-amp",
)


def climb(score: Callable[..., float], best: dict[str, Any], space: dict[str, list[Any]]) -> dict[str, Any]:
    for key, values in space.items():
        for value in values:
            if score(**best | {key: value}) > score(**best) + GAIN:
                best = best | {key: value}
    return best


def tune(name: str, data: ECGDataModule, store: ModelStore) -> dict[str, dict[str, Any]]:
    entry, fixed = lookup(name.removesuffix("-paper")), {"form": "paper"} if name.endswith("-paper") else {}
    windows = torch.cat([cut(track.samples, 256) for track in data.test_tracks])
    windows = windows[:: 2 if name == "window-gmm" else 67 if name in SLOW else 20]
    if entry.cls.joins_leads:  # two windows of eight leads, from each of 16 recordings
        data = ECGDataModule("ptb-xl", records=DATABASES["ptb-xl"].splits["validation"][::5][:16])
        data.joins_leads = True
        windows = torch.cat([leads[:, 4::5] for leads in data.test_dataloader()], 1)
    best, by_rate = {key: values[0] for key, values in SPACES[name].items()}, {}
    weights = store.find(entry, Spec(24)) if entry.cls.needs_training else None
    if fixed:
        literal = entry.build(Spec(24), fixed | best | {"patches": 20_000})
        literal.learn(data.signals)
        weights = Checkpoint.of(entry.name, literal)
    for rate in RATES:
        spec = Spec(measurement_count(rate), sensing=entry.cls.sensing_kinds[0])

        @cache
        def score(spec: Spec, **options: Any) -> float:
            method = restore(entry, spec, weights, options | fixed)
            return float(snr(windows, method.validation_step(windows)).mean())

        starts = [best, ZHANG] if "sbl" in name else [best]
        if present := json.loads(TABLE.read_text()).get(name, {}).get(str(rate)):
            starts = [{key: present[key] for key in SPACES[name]}]
        found = [climb(partial(score, spec), start, SPACES[name]) for start in starts]
        best = found[-1] if score(spec, **found[-1]) > score(spec, **found[0]) + GAIN else found[0]
        by_rate[str(rate)] = best
        print(
            f"{name} at {rate}: {score(spec, **starts[0]):.2f} to {score(spec, **best):.2f} dB with {best}", flush=True
        )
    return by_rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(SPACES))
    parser.add_argument("--run", help="trained models to use in place of the shipped ones")
    arguments = parser.parse_args()
    data = ECGDataModule("mitdb", split="validation")
    for name in arguments.methods:
        found = tune(name, data, ModelStore(arguments.run))
        table = json.loads(TABLE.read_text())
        table[name] = {rate: table.get(name, {}).get(rate, {}) | options for rate, options in found.items()}
        lines = (
            ",\n".join(f'    "{rate}": {json.dumps(row)}' for rate, row in rows.items()) for rows in table.values()
        )
        blocks = (f'  "{method}": {{\n{body}\n  }}' for method, body in zip(table, lines, strict=True))
        write_atomically(TABLE, "{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    with torch.no_grad():
        main()
