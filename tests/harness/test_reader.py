"""`--reader`, through the command line and on real recordings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.harness.evaluation.readings import verdict
from ecgcs.harness.measures import openecg_reader
from ecgcs.models import DCT
from ecgcs.recordings import ReadOptions
from ecgcs.reports import Results, summarise
from ecgcs.reports.readings import against_truth, share
from ecgcs.reports.reference import load_reference, save_reference
from tests.support import ROOT, summary, write_record

EXAMPLE = f"{ROOT / 'examples/reader.py'}:irregularity"
MINE = """
from pathlib import Path
import numpy as np

def steep(lead, fs):
    if len(lead) == 2000:
        Path("calls").open("a").write(f"{fs:g} {lead.std():.4f}\\n")
    slope = float(np.percentile(np.abs(np.diff(lead)), 98) > LIMIT)
    return {"<steep>": slope, "flat": 1 - slope}

LIMIT = 0.05
"""
RUN = "evaluate --data own --split all --method dct --rate 0.02 1 --out a --reader"


@pytest.fixture
def own(ecg):
    for index in range(3):
        write_record("own", f"p{index}", ecg[index * 5000 :][:2000], 250)
    Path("mine.py").write_text(MINE)


def calls():
    lines = Path("calls").read_text().splitlines() if Path("calls").exists() else []
    Path("calls").unlink(missing_ok=True)
    return lines


def test_a_reader_gets_the_recordings_own_rate_and_reads_the_originals_once(own, cli):
    out = cli(f"{RUN} mine.py:steep").out
    assert summary("a")["labels_changed"].tolist() == [100, 0]
    assert "Labels changed" in out and "no clinical validation" in " ".join(out.split())
    page = Path("a/report.html").read_text("utf-8")
    assert "&lt;steep&gt; (1.00) became flat" in page and "<steep>" not in page
    first = calls()
    assert len(first) == 3 * 3 and {line.split()[0] for line in first} == {"250"}
    cli(f"{RUN} mine.py:steep")
    assert not calls()
    cli(f"{RUN} mine.py:steep --rate 0.5")
    assert len(calls()) == 3
    Path("mine.py").write_text(MINE.replace("0.05", "0.0001"))
    cli(f"{RUN} mine.py:steep")
    assert len(calls()) == 9 and summary("a")["labels_changed"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("0.5", "It returned 0.5"),
        ("{'AF': 7}", "no probabilities"),
        ("{'AF': float('nan')}", "no probabilities"),
        ("{'AF': 1} if (abs(lead[1:] - lead[:-1]) > 0.05).mean() > 0.02 else None", "On the reconstruction of p0"),
    ],
)
def test_a_reader_that_fails_costs_no_other_score(own, cli, result, message):
    Path("bad.py").write_text(f"def read(lead, fs):\n    return {result}\n")
    err = cli(f"{RUN} bad.py:read", status=1).err
    assert message in err and "The other scores are kept" in err and "Traceback" not in err
    assert summary("a")["snr"].notna().all() and np.isnan(summary("a")["labels_changed"][0])


def test_a_reader_that_is_not_there_is_refused_first(own, refused, monkeypatch):
    assert "FILE.py:FUNCTION" in refused(f"{RUN} other")
    monkeypatch.setattr(openecg_reader, "version", lambda name: "0.12.0")
    assert 'pip install "ecgcs[openecg]"' in refused(f"{RUN} openecg")


def test_a_long_lead_is_read_in_strips_without_its_gaps(ecg):
    samples = ecg[: 75 * 360].copy()
    samples[4000] = np.nan
    np.save("long.npy", samples)

    data = ECGDataModule("long.npy", split="all", options=ReadOptions(fs=360, unit="mV"))
    strips = evaluate(Grid(["dct"], [0.5]), data, reader=lambda lead, fs: {"ten": len(lead) == 3600}).results.strips
    assert strips["start"].tolist() == [0, 20, 30, 40, 50, 60] and set(strips["label"]) == {"ten"}


def test_labels_exclude_each_other_only_if_they_add_up():
    assert verdict({"a": 0.4, "b": 0.35, "c": 0.25}) == ("a", 0.4)
    assert verdict({"a": 0.9, "b": 0.7, "c": 0.25}) == ("a;b", 0.7)
    assert verdict({"AF": 0.1}) == ("", 0.9)


def test_an_interval_counts_patients_and_not_their_strips():
    strips = pd.DataFrame({"database": "a", "patient": range(100)})
    assert share(strips["patient"] < 10, strips) == pytest.approx((10, 5.52, 17.44), abs=0.01)  # Wilson's, from tables
    repeated = pd.concat([strips] * 8)
    assert share(repeated["patient"] < 10, repeated) == pytest.approx((10, 5.52, 17.44), abs=0.01)


class Regular(DCT):
    """It repeats one window."""

    name, context = "Regular", "recording"

    def decode(self, measurements):
        windows = super().decode(measurements)
        return windows[windows.std(1).argsort()[len(windows) // 2]].repeat(len(windows), 1)


def cinc(databases, count):
    """So many validation records with AF, and as many without."""
    data = ECGDataModule("cinc2017", databases, split="validation")
    labels = pd.read_csv(databases / "challenge-2017/REFERENCE-v3.csv", header=None, index_col=0)[1]
    labels = labels[data.source.splits["validation"]]
    return data.changed(split=None, records=[name for kind in "AN" for name in labels.index[labels == kind][:count]])


def test_a_decoder_that_makes_af_regular_changes_its_labels_and_a_lossless_one_does_not(databases):
    grid = Grid(["dct", Regular], [1])
    results = evaluate(grid, cinc(databases, 8), out="a", clinical=False, reader=EXAMPLE).results
    changed = summarise(results).set_index("method")["labels_changed"]
    assert changed["dct"] == 0 and changed["Regular"] > 35
    truth = pd.read_csv("a/reader.csv").set_index("method")
    assert truth.loc["originals", "sensitivity"] == truth.loc["dct", "sensitivity"] > 70
    assert truth.loc["Regular", "sensitivity"] < 20 and truth.loc["originals", "positives"] == 8
    own = results.strips[results.strips["method"] == "dct"]
    assert truth.loc["dct", "auroc"] == pytest.approx(roc_auc_score(own["true AF"], own["after AF"]))

    save_reference(Results.load("a"), Path("reference"))
    shipped = load_reference(Path("reference"))
    columns = ["sensitivity", "false_alarms"]
    assert against_truth(shipped.strips, "cinc2017")[columns].equals(against_truth(results.strips, "cinc2017")[columns])
    (index,) = shipped.strips["samples"].dropna().index
    assert np.allclose(shipped.strips["samples"][index], results.strips["samples"][index], atol=0.006)


def test_openecg_reads_real_af_with_weights_that_can_run_no_code(databases, monkeypatch):
    pytest.importorskip("openecg")
    load, asked = torch.load, []
    monkeypatch.setattr("openecg.layered._CODEC_CACHE", {})
    openecg_reader._network.cache_clear()
    monkeypatch.setattr(torch, "load", lambda *given, **named: asked.append(named) or load(*given, **named))
    records = [f"cinc2017/{name}" for name in cinc(databases, 4).records] + ["chapman/JS00270"]
    data = ECGDataModule("wide", databases, records=records)
    results = evaluate(Grid(["dct"], [1]), data, out="a", clinical=False, reader="openecg").results
    assert asked and all(named["weights_only"] for named in asked)
    strips = results.strips
    assert strips["lead"].tolist() == ["ECG"] * 8 + ["II"] and (strips["label"] == strips["new_label"]).all()
    assert (strips["label"][:8] == "atrial fibrillation").mean() == pytest.approx(0.5, abs=0.13)
    assert "openecg was trained on chapman" in Path("a/table.md").read_text("utf-8")
