"""Make device/stream_tables.npz: the cosines' order and neighbours, and the entropy code's probabilities.

    python benchmarks/stream_tables.py FILE.npz      # about 3 minutes

All come from training records, and all are part of the format: a stream opens only with the tables that wrote it.
The probabilities depend a little on device/budget.json, so a new run gives tables of a new version.
"""

import sys
from dataclasses import replace

import numpy as np
import scipy.fft
import torch

from ecgcs.core import Spec
from ecgcs.datamodules import ECGDataModule
from ecgcs.device import layouts, packets
from ecgcs.device.budget import Budget
from ecgcs.device.entropy import BAND_ROWS, BANDS, BINS, SIZES, Writer
from ecgcs.device.rate_control import N, held
from ecgcs.device.references import analyse
from ecgcs.device.stream import digitise, plan_of
from ecgcs.device.stream_link import Receiver
from ecgcs.harness import load_method

SENSORS = {"mixed": ("omp", "sparse"), "ordered": ("dct", "learned")}
STRETCHES = {"cosine": 400, "mixed": 160, "ordered": 100, "wavelet-codec": 160, "decimate": 100}


def cosine_order() -> np.ndarray:
    """Each next cosine removes the largest share of what is still unknown, on average over window-gmm's mixture."""
    prior = load_method("window-gmm", 0.1, weights="mitdb").prior
    left = prior.project(torch.tensor(scipy.fft.dct(np.eye(N), norm="ortho", axis=0)).float()).inner.float()
    order = [0]
    for index in range(159):
        variances = left.diagonal(dim1=1, dim2=2)
        noisy = variances + 0.003 * min(1, 48 / max(index, 1)) ** 3  # more rows go with a finer step
        worth = prior.weights @ (left.square().sum(1) / noisy / variances.sum(1, keepdim=True))
        worth[order] = -1
        order.append(best := int(worth.argmax()))
        left.baddbmm_(left[:, :, best, None].clone(), left[:, None, best] / noisy[:, best, None, None], alpha=-1)
    return np.array(order + sorted(set(range(N)) - set(order)), np.uint8)


def first_guess(contexts: int) -> np.ndarray:
    """[contexts, 16] chances of a 0: even for signs, and geometric for sizes."""
    chances = np.full((contexts, 16), 0.5)
    chances[BANDS:][np.arange(contexts - BANDS) % BAND_ROWS < 2 * SIZES] = 0.35
    chances[0, 0] = 0.9
    return chances


def fitted_probabilities(kind: str, stretches: list[np.ndarray]) -> np.ndarray:
    """Code the stretches at several budgets and count the bits; then again, since the result moves the steps."""
    guess = first_guess(BANDS + BAND_ROWS * (1 + layouts._band(kind, N - 1, N)))
    counts = np.zeros((guess.size, 2))

    class Tally(Writer):
        def bit(self, place: int | None, bit: int) -> None:
            if place is not None:
                tallies[place][bit] += 1
            super().bit(place, bit)

    for chosen in (stretches[::5], stretches, []):
        chances = (counts[:, 0] + 4 * guess.ravel()) / (counts.sum(1) + 4)
        TABLES[kind] = np.rint(4096 * chances).clip(4, 4092).astype(np.uint16).reshape(-1, 16)
        TABLES[kind][:, BINS:] = 0
        layouts.layout_of.cache_clear()
        tallies = [[0, 0] for _ in counts]
        for index, samples in enumerate(chosen):
            budget = Budget.of(kind, (0.25, 0.5, 1, 0.25, 0.5, 2, 0.125, 0.5, 1, 0.25, 4)[index % 11])
            name, sensing = SENSORS.get(kind, ("dct", "learned"))
            spec, taken = Spec(budget.m, sensing=sensing), digitise(samples, 1000, 0)
            receiver = Receiver(load_method(name, spec=spec), kind)
            rows, header = receiver.rows, receiver.header(name, [("", 0)], 360, 360)
            plan, values = plan_of(header, budget), analyse(kind, held(taken), spec.m) if rows is None else None
            list(packets._write(replace(plan, owed=0), taken, rows, values, 0, len(taken), Tally))
        counts = np.array(tallies)
    return TABLES[kind]


TABLES: dict[str, np.ndarray] = {}

if __name__ == "__main__":
    TABLES["order"] = cosine_order()
    nearest = (layouts.nearest_cosines(TABLES["order"].tolist(), row) for row in range(N))
    TABLES["neighbours"] = np.array([(rows + [0] * 6)[:6] for rows in nearest], np.uint8)
    layouts.stored = TABLES.__getitem__
    random, tracks = np.random.default_rng(0), ECGDataModule("wide").train_tracks
    long, short = ([t.samples for t in tracks if (t.database == "mitdb") == wanted] for wanted in (True, False))
    stretches = []
    for index in range(max(STRETCHES.values())):
        samples = long[random.integers(len(long))] if index % 2 else short[random.integers(len(short))]
        stretches.append(samples[random.integers(max(1, len(samples) - 64 * N)) :][: 64 * N])
    for kind, count in STRETCHES.items():
        fitted_probabilities(kind, stretches[:count])
    np.savez_compressed(sys.argv[1], **TABLES)
