"""strip-net's further figures.

python -m benchmarks.strip_net [parts] [rates] [day]
"""

import dataclasses
import sys
import time
from collections import defaultdict
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import torch

from benchmarks.measure import measure
from ecgcs.core import Method
from ecgcs.core.metrics import record_snr
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, load_method
from ecgcs.models.strip.decoder.matches import Matches
from ecgcs.models.strip.decoder.network import StripNetwork
from ecgcs.reports import summarise
from ecgcs.reports.formats import Table, markdown, number


def _stopped_after(stages: int) -> Any:
    forward = StripNetwork.forward

    def early(network: StripNetwork, first: Any, *arguments: Any) -> Any:
        decoded = forward(network, first, *arguments)
        return dataclasses.replace(decoded, estimates=[first.mean, *decoded.estimates][: stages + 1])

    return mock.patch.object(StripNetwork, "forward", early)


def _without_matches() -> Any:
    find = Matches.find

    def none(*arguments: Any) -> Matches:
        found = find(*arguments)
        return dataclasses.replace(found, distances=found.distances + torch.inf)

    return mock.patch.object(Matches, "find", none)


def parts() -> Table:
    """Parts are switched off in the shipped network, which was trained with them."""
    data, rates = ECGDataModule("wide"), (0.05, 0.1, 0.3)
    strips = list(zip(data.val_databases, data.val_dataloader(), strict=True))

    def score(method: Method) -> str:
        by_database = defaultdict(list)
        for database, x in strips:
            by_database[database].append(record_snr(x.flatten().numpy(), method(x).flatten().numpy()))
        return number(np.mean([np.mean(scores) for scores in by_database.values()]))

    steps = {
        "strip-net's first estimate alone": _stopped_after(0),
        "and one stage": _stopped_after(1),
        "and two": _stopped_after(2),
        "and all four: the default": nullcontext(),
        "without non-local matches": _without_matches(),
        "with principal components as the matrix": mock.patch("ecgcs.models.strip.strip_net.direct_share", lambda _: 1),
    }
    rows = [["window-gmm, wide weights", *(score(load_method("window-gmm", rate, weights="wide")) for rate in rates)]]
    for label, change in steps.items():
        with change:
            methods = [load_method("strip-net", rate) for rate in rates]
            for method in methods:
                method.matrix = method.design_matrix()
            rows.append([label, *map(score, methods)])
    return Table("record_snr in dB on the strips that validate a training", ["Step", *map(str, rates)], rows)


def rates() -> Table:
    """LUDB stands in for a 250 Hz recorder, and is scored at its own 500 Hz."""
    svdb = ECGDataModule("svdb", leads=[0], records=range(800, 808))
    ludb, rows = ECGDataModule("ludb", leads=["II", "V2"]), []
    for data, fs in ((svdb, 128), (ludb, 250), (ludb, 500)):
        scores = []
        for rate in (360, fs):
            grid = Grid(["strip-net"], m=[round(m * 360 / rate) for m in (12, 24, 48)])
            results = evaluate(grid, data.changed(resample=rate), clinical=False).results
            scores.append(summarise(results).sort_values("m")["record_snr"])
        rows.append(
            [data.name, str(fs), *(f"{own:.2f} ({own - usual:+.2f})" for usual, own in zip(*scores, strict=True))]
        )
    title = "record_snr in dB when sensed at that rate, and against 360 Hz, by measurements a second"
    return Table(title, ["Data", "Hz", "17", "34", "68"], rows)


def day() -> Table:
    method, ecg, rows = load_method("strip-net", 0.1), ECGDataModule(split="all").test_tracks[0].samples, []
    for hours in (0.24, 2.4, 24):
        sent = method.encode(cut(np.resize(ecg, round(hours * 3600 * 360)), 256))
        started = time.process_time()
        timing = measure(lambda sent=sent: method.decode_with_uncertainty(sent))
        cost, output = (time.process_time() - started) / len(sent.values), 2 * timing.result[0].nbytes / 2**20
        rows.append([str(hours), number(1000 * cost), number(output, 0), number(timing.megabytes - output, 0)])
    return Table("One lead at rate 0.1", ["Hours", "Processor ms a window", "Output MB", "Further MB"], rows)


if __name__ == "__main__":
    with torch.no_grad():
        for name in sys.argv[1:] or ("parts", "rates", "day"):
            print(markdown(globals()[name]()), flush=True)
