"""Invented windows on the first lead of every mitdb record that is there, at full length, with the wide weights.

python -m benchmarks.invented [--method NAME ...] [--rate RATE ...] [--bps BPS ...]

By default it runs our three decoders at rates 0.05 and 0.1, and at 0.5 and 1 bit per sample. That takes about an hour.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from unittest import mock

import numpy as np
import torch
from torch import Tensor

from ecgcs.core.fallbacks import counting_fallbacks
from ecgcs.datamodules.download import default_data_dir
from ecgcs.device.link import windows_of
from ecgcs.device.stream import Stream, write_leads
from ecgcs.harness import Codec, load_method
from ecgcs.harness.measures.failures import failures
from ecgcs.models import StripNet
from ecgcs.recordings import open_recording
from ecgcs.reports.formats import Table, markdown, number

FS = 360
RoundTrip = Callable[[np.ndarray], np.ndarray]


def at_rate(name: str, rate: float) -> RoundTrip:
    method = load_method(name, rate, weights="wide")
    return lambda samples: method(windows_of(samples, method.spec.n)).numpy()


def at_budget(name: str, bps: float) -> RoundTrip:
    header, budget, receiver = Codec(bps, name).set_up([("ECG", 0)], FS, resample=False)

    def round_trip(samples: np.ndarray) -> np.ndarray:
        content = write_leads(header, budget, receiver.rows, lambda: [samples], len(samples))
        return receiver.decode(Stream.parse(content), 0)[0]

    return round_trip


def shared_estimates() -> mock._patch:
    """beat-adaptive starts from strip-net's estimate of the same measurements, which need not be worked out twice."""
    estimate, latest = StripNet.estimate, dict[tuple[type, bytes], tuple[Tensor, Tensor]]()

    def remembered(net: StripNet, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> tuple[Tensor, ...]:
        key = type(net), values.numpy().tobytes()
        if key not in latest:
            latest.clear()
            latest[key] = estimate(net, matrix, values, noise_std)
        return tuple(part.clone() for part in latest[key])

    return mock.patch.object(StripNet, "estimate", remembered)


def rows_of(label: str, round_trips: dict[str, RoundTrip]) -> list[list[str]]:
    headers, found = sorted((default_data_dir() / "mitdb").glob("*.hea")), {name: [] for name in round_trips}
    for header in headers:
        recording = open_recording(header)
        samples = recording.read(recording.leads[0])
        for name, round_trip in round_trips.items():
            with counting_fallbacks(quiet=True) as count:
                worst = failures(samples, round_trip(samples).ravel()[: len(samples)])
            found[name].append([count.windows, worst["invented"], count.failed, worst["worst_error"]])
            print(label, name, header.stem, count, worst, file=sys.stderr, flush=True)
    return [
        [name, label, str(len(headers)), *(f"{total:,.0f}" for total in table[:, :3].sum(0)), number(table[:, 3].max())]
        for name, table in zip(found, map(np.array, found.values()), strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", default=["strip-net", "beat-adaptive", "multi-lead"])
    parser.add_argument("--rate", nargs="+", type=float, default=[])
    parser.add_argument("--bps", nargs="+", type=float, default=[])
    asked, rows = parser.parse_args(), []
    rates, budgets = (asked.rate, asked.bps) if asked.rate or asked.bps else ((0.05, 0.1), (0.5, 1))
    settings = {f"rate {rate:g}": functools.partial(at_rate, rate=rate) for rate in rates}
    settings |= {f"{bps:g} bps": functools.partial(at_budget, bps=bps) for bps in budgets}
    for label, set_up in settings.items():
        rows += rows_of(label, {name: set_up(name) for name in asked.method})
    columns = ["Method", "Setting", "Records", "Windows", "Invented", "Fell back", "Worst error, mV"]
    print(markdown(Table("The first lead of mitdb, at full length", columns, rows)))


if __name__ == "__main__":
    with torch.no_grad(), shared_estimates():
        main()
