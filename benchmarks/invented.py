"""Invented windows of our three decoders, with the wide weights, and without the slower measures of `evaluate`.

python -m benchmarks.invented [--data mitdb|wide|stress] [--method NAME ...] [--rate RATE ...] [--bps BPS ...]

`mitdb` is the first lead of every record that is there, at full length. By default it runs rates 0.05 and 0.1, and 0.5
and 1 bit per sample, which takes about an hour. Each lead adds a line to --log, from which a rerun goes on.
"""

import argparse
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ecgcs.core.fallbacks import counting_fallbacks
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.download import default_data_dir
from ecgcs.datamodules.track import Track, by_recording
from ecgcs.device.link import lead_groups, windows_of
from ecgcs.device.rate_control import N
from ecgcs.device.stream import Stream, write_leads
from ecgcs.harness import Codec, load_method
from ecgcs.harness.measures.failures import failures
from ecgcs.models import StripNet
from ecgcs.recordings.resampling import resample
from ecgcs.reports.formats import Table, markdown, number

RoundTrip = Callable[[Sequence[Track]], Iterator[np.ndarray]]  # a recording's leads -> each one's decoded windows


def at_rate(name: str, rate: float) -> RoundTrip:
    method = load_method(name, rate, weights="wide")

    def round_trip(tracks: Sequence[Track]) -> Iterator[np.ndarray]:
        method.sense_at(tracks[0].fs)
        for group in lead_groups(method, len(tracks)):
            windows = torch.stack([windows_of(tracks[lead].samples, N) for lead in group])
            yield from method(windows if method.joins_leads else windows[0]).reshape(len(group), -1).numpy()

    return round_trip


def at_budget(name: str, bps: float) -> RoundTrip:
    set_up = functools.cache(lambda fs, resampled: Codec(bps, name).set_up([("ECG", 0)], fs, resampled))

    def round_trip(tracks: Sequence[Track]) -> Iterator[np.ndarray]:
        own = tracks[0].reference
        header, budget, receiver = set_up(own.fs, own.fs != tracks[0].fs)
        for group in lead_groups(receiver.method, len(tracks)):
            named = replace(header, leads=tuple((tracks[lead].lead, 0) for lead in group))
            leads = [tracks[lead].samples for lead in group]
            stream = Stream.parse(write_leads(named, budget, receiver.rows, leads.copy, len(own.samples)))
            yield from (mean for mean, _ in receiver.decode_leads(stream, range(len(group)), with_gaps=False))

    return round_trip


@contextmanager
def shared_estimates() -> Iterator[None]:
    """beat-adaptive starts from strip-net's estimate of the same measurements, which need not be worked out twice."""
    estimate, known = StripNet.estimate, dict[bytes, tuple[Tensor, Tensor]]()

    def remembered(net: StripNet, matrix: Tensor, values: Tensor, noise_std: Tensor | None) -> tuple[Tensor, ...]:
        if (key := values.numpy().tobytes()) not in known:
            known[key] = estimate(net, matrix, values, noise_std)
        return tuple(part.clone() for part in known[key])

    with mock.patch.object(StripNet, "estimate", remembered):
        yield


def scores(tracks: Sequence[Track], round_trip: RoundTrip) -> Iterator[dict[str, object]]:
    with counting_fallbacks(quiet=True) as count:
        decoded = list(round_trip(tracks))
    for track, windows in zip(tracks, decoded, strict=True):
        own, span = track.reference, N * track.reference.fs / track.fs
        estimate = resample(windows.ravel()[: len(track.samples)], track.fs, own.fs, len(own.samples))
        row = {"record": track.record, "lead": track.lead, "windows": -(-len(track.samples) // N)}
        row |= {"fell_back": count.failed / len(tracks), "record_snr": record_snr(own.samples, estimate)}
        yield row | failures(own.samples, estimate, span)


def read(log: Path) -> list[dict[str, object]]:
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def run(data: str, names: Sequence[str], settings: dict[str, Callable[[str], RoundTrip]], log: Path) -> None:
    whole = ECGDataModule(default_data_dir() / data, leads=[0], split="all") if data == "mitdb" else ECGDataModule(data)
    tracks, done = whole.test_tracks, {(row["data"], row["setting"], row["method"], row["record"]) for row in read(log)}
    for setting, set_up in settings.items():
        round_trips = {name: set_up(name) for name in names}
        for leads in ([tracks[index] for index in group] for group in by_recording(tracks)):
            with shared_estimates(), log.open("a") as file:
                for name in (name for name in names if (data, setting, name, leads[0].record) not in done):
                    cell = {"data": data, "setting": setting, "method": name}
                    file.write("".join(json.dumps(cell | row) + "\n" for row in scores(leads, round_trips[name])))
                    file.flush()


def table(log: Path) -> Table:
    rows = []
    for cell, leads in pd.DataFrame(read(log)).groupby(["data", "method", "setting"]):
        counts = len(leads), *leads[["windows", "invented", "fell_back"]].sum()
        rows.append([*map(str, cell), *(f"{count:,.0f}" for count in counts), number(leads["worst_error"].max())])
    columns = ["Data", "Method", "Setting", "Leads", "Windows", "Invented", "Fell back", "Worst error, mV"]
    return Table(f"All that {log} holds", columns, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mitdb")
    parser.add_argument("--method", nargs="*", default=["strip-net", "beat-adaptive", "multi-lead"])
    parser.add_argument("--rate", nargs="+", type=float, default=[])
    parser.add_argument("--bps", nargs="+", type=float, default=[])
    parser.add_argument("--log", type=Path, default=Path("invented.jsonl"))
    asked = parser.parse_args()
    rates, budgets = (asked.rate, asked.bps) if asked.rate or asked.bps else ((0.05, 0.1), (0.5, 1))
    settings = {f"rate {rate:g}": functools.partial(at_rate, rate=rate) for rate in rates}
    settings |= {f"{bps:g} bps": functools.partial(at_budget, bps=bps) for bps in budgets}
    if asked.method:  # with none, it only prints the table
        run(asked.data, asked.method, settings, asked.log)
    print(markdown(table(asked.log)))


if __name__ == "__main__":
    with torch.no_grad():
        main()
