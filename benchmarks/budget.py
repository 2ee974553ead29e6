"""Make device/budget.json, the table by which --bps picks M and the first step. It takes about 6 minutes.

    python benchmarks/budget.py [KIND ...]

For each kind of sensor and budget, it walks from the table's `rows` and `slope` to those with the best mean record SNR
on validation records: a stretch of each of mitdb's, and some of each other database's. The first step is the median of
those that the sensor settles on.
"""

import json
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ecgcs.core import Spec
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.device.budget import Budget
from ecgcs.device.rate_control import N
from ecgcs.device.stream import Stream, digitise, write_stream
from ecgcs.device.stream_link import Receiver
from ecgcs.harness import load_method

TABLE = Path(__file__).parents[1] / "device" / "budget.json"
SENSORS = {
    "cosine": ("strip-net", "learned"),
    "mixed": ("strip-net", "sparse"),
    "ordered": ("dct", "learned"),
    "wavelet-codec": ("wavelet-codec", "learned"),
    "decimate": ("decimate", "learned"),
}
_RATIO, _SHORT_RECORDS, _STRETCH = 1.25, 4, slice(300 * N, 384 * N)


@cache
def receiver_of(kind: str, m: int) -> Receiver:
    name, sensing = SENSORS[kind]
    return Receiver(load_method(name, spec=Spec(m, sensing=sensing), weights="wide"), kind)


def tried(budget: Budget, signals: list[np.ndarray]) -> tuple[float, float]:
    """The mean record SNR, with what a file is off its budget taken at 8 dB an octave; and the median step in mV."""
    receiver, scores, steps = receiver_of(budget.kind, budget.m), [], []
    header = receiver.header(SENSORS[budget.kind][0], [("II", 0)], 360, 360)
    for samples in signals:
        content = write_stream(header, budget, receiver.rows, [digitise(samples, 1000, 0)], len(samples))
        stream = Stream.parse(content)
        score = record_snr(samples, receiver.decode(stream, 0)[0].ravel()[: len(samples)])
        scores.append(score - 8 * np.log2(8 * len(content) / (budget.bits * len(samples) / N)))
        steps.append(2 ** (np.median(stream.arrived(0).steps) / 4 - 2) / 1000)
    return float(np.average(scores, weights=np.sqrt([len(samples) for samples in signals]))), float(np.median(steps))


def best(budget: Budget, signals: list[np.ndarray]) -> Budget:
    score, step = tried(budget, signals)
    budget = replace(budget, step=step)
    if budget.kind == "wavelet-codec":
        return replace(budget, step=tried(budget, signals)[1])
    for name in ("rows",) if budget.kind == "decimate" else ("rows", "slope"):
        for ratio in (_RATIO, 1 / _RATIO):
            before = budget
            while (found := tried(other := replace(budget, **{name: getattr(budget, name) * ratio}), signals))[
                0
            ] > score + 0.06:
                budget, score = replace(other, step=found[1]), found[0]
            if budget is not before:
                break
    print(f"{budget}: {score:.2f} dB", flush=True)
    return budget


if __name__ == "__main__":
    by_database: dict[str, list[np.ndarray]] = {}
    for track in ECGDataModule("wide", split="validation").test_tracks:
        by_database.setdefault(track.database, []).append(track.samples)
    signals = [samples[_STRETCH] for samples in by_database.pop("mitdb")]
    for tracks in by_database.values():
        signals += [samples[: 14 * N] for samples in tracks[:: len(tracks) // _SHORT_RECORDS + 1]]
    table = json.loads(TABLE.read_text())
    for kind in sys.argv[1:] or SENSORS:
        found = [best(Budget.of(kind, bits / N), signals) for bits in table[kind]["bits"]]
        table[kind] |= {
            name: [float(f"{getattr(one, name):.3g}") for one in found] for name in ("rows", "slope", "step")
        }
        TABLE.write_text("{\n" + ",\n".join(f'  "{name}": {json.dumps(own)}' for name, own in table.items()) + "\n}\n")
