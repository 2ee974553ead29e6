"""The figures of docs/leads.md that no one `ecgcs evaluate` gives.

python -m benchmarks.leads [gain] [pairs] [strangers] [st] [speed]
"""

import sys
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from benchmarks.measure import measure
from ecgcs.core import Method
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, load_method
from ecgcs.harness.measures.heartbeat import detect_peaks
from ecgcs.reports import summarise
from ecgcs.reports.formats import Table, markdown, number

TWELVE, RATES, KINDS = ("ptb-xl", "chapman", "ludb"), (0.05, 0.1), ("learned", "sparse")
CASES = [(kind, rate) for kind in KINDS for rate in RATES]
COLUMNS = [f"{kind} {rate}" for kind, rate in CASES]


def _scores(names: Sequence[str], data: ECGDataModule) -> dict[str, list[float]]:
    results = evaluate(Grid(names, RATES, sensing=KINDS), data, clinical=False).results
    rows = summarise(results).query("data == @data.name").set_index(["method", "sensing", "rate"])["record_snr"]
    return {name: [rows.get((name, *case), np.nan) for case in CASES] for name in names}


def gain() -> Table:
    wide = ECGDataModule("wide")
    records = [record for record in wide.source.splits["test"] if record.startswith(TWELVE)]
    scores = _scores(["multi-lead", "strip-net", "st-sbl"], wide.changed(records=records))
    rows = [[name, *map(number, own)] for name, own in scores.items()]
    return Table("record_snr in dB on eight leads", ["Method", *COLUMNS], rows)


def pairs() -> Table:
    """The first five minutes of each."""
    mitdb, rows = (
        ECGDataModule("mitdb", leads=[0, 1], records=[100, 101, 107, 109, 117, 201, 202, 207, 208, 230, 231]),
        [],
    )
    mitdb.source.scored_samples = 5 * 60 * 360
    for data in (mitdb, ECGDataModule("svdb")):
        joint, alone = _scores(["multi-lead", "strip-net"], data).values()
        rows.append([data.name, *(f"{a - b:+.2f}" for a, b in zip(joint, alone, strict=True))])
    return Table("Two leads: multi-lead less strip-net, in dB", ["Data", *COLUMNS], rows)


def _recordings(each: int) -> list[Tensor]:
    """The first test records of each twelve-lead database, as [8, 14, 256]."""
    found = []
    for name in TWELVE:
        data = ECGDataModule(name, records=ECGDataModule(name).source.splits["test"][:each])
        data.joins_leads = True
        found += [leads for leads in data.test_dataloader() if leads.shape[:2] == (8, 14)]
    return found


def _alone(method: Method, leads: Tensor) -> Tensor:
    return torch.stack([method(lead) for lead in leads])


def strangers() -> Table:
    table, rows = torch.stack(_recordings(8)), []
    turned = torch.stack([table[:, lead].roll(3 * lead, 0) for lead in range(8)], 1)
    for count, sets in ((2, turned.view(-1, 2, 14, 256)[::3]), (8, turned[:16])):
        gains = []
        for kind, rate in CASES:
            joint, plain = (load_method(name, rate, kind) for name in ("multi-lead", "strip-net"))
            every = (zip(x.flatten(1), joint(x).flatten(1), _alone(plain, x).flatten(1), strict=True) for x in sets)
            leads = [[part.numpy() for part in lead] for own in every for lead in own]
            gains.append(np.mean([record_snr(x, one) - record_snr(x, other) for x, one, other in leads]))
        rows.append([f"{count} patients", *(f"{gain:+.2f}" for gain in gains)])
    return Table("A lead of each: multi-lead less strip-net, in dB", ["Data", *COLUMNS], rows)


def st() -> Table:
    """0.1 mV from 60 to 170 ms after each R peak, in one lead. The leads take turns."""
    recordings, rows = _recordings(16), []
    for kind in KINDS:
        method, own, others = load_method("multi-lead", 0.1, kind), [], []
        for index, x in enumerate(recordings):
            segments, lead = (
                (detect_peaks(x[1].flatten().numpy(), 360)[:-1, None] + np.arange(22, 61)).ravel(),
                index % 8,
            )
            moved = x.clone()
            moved[lead].view(-1)[segments] += 0.1
            change = (method(moved) - method(x)).flatten(1)[:, segments].mean(1)
            own.append(1000 * float(change[lead]))
            others.append(1000 * float(change[torch.arange(8) != lead].abs().max()))
        figures = np.mean(own), np.min(own), np.mean(others), np.max(others)
        rows.append([kind, *(number(figure, 0) for figure in figures)])
    columns = ["Sensing", "Comes back: mean", "least", "In any other lead: mean", "most"]
    return Table(f"µV of a 100 µV shift, over {len(recordings)} recordings", columns, rows)


def speed() -> Table:
    recordings, rows = _recordings(3), []
    for rate in (0.05, 0.1, 0.3):
        joint, plain = (load_method(name, rate) for name in ("multi-lead", "strip-net"))
        runs = (lambda m=joint: [m(x) for x in recordings], lambda m=plain: [_alone(m, x) for x in recordings])
        together, apart = (1000 * measure(run, 2).seconds / len(recordings) for run in runs)
        rows.append([str(rate), number(together, 0), number(apart, 0), number(together / apart)])
    return Table("Milliseconds for 10 s of eight leads", ["Rate", "Together", "One by one", "Ratio"], rows)


if __name__ == "__main__":
    with torch.no_grad():
        for name in sys.argv[1:] or ("gain", "pairs", "strangers", "st", "speed"):
            print(markdown(globals()[name]()), flush=True)
