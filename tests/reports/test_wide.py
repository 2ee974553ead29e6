"""Reports over several databases, merged runs, and the reference."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.core import Results
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.reports import paired_differences, reference, summarise
from ecgcs.reports.merge import merge
from tests.support import summary

RECORDS = ["ludb/151", "ludb/152", "ludb/173", "cinc2017/A01101", "cinc2017/A01102"]
FRAMES = ("cells", "tracks", "windows", "traces")


@pytest.fixture(scope="module")
def results(databases):
    data = ECGDataModule("wide", databases, records=RECORDS)
    return evaluate(Grid(["dct", "pca"], [0.1, 0.3]), data, weights="mitdb").results


def saved(results, folder, method):
    Path(folder).mkdir()
    rows = {name: getattr(results, name) for name in FRAMES}
    replace(results, **{name: part[part["method"].isin([method, ""])] for name, part in rows.items()}).save(
        Path(folder)
    )
    return folder


def test_the_headline_is_a_mean_over_leads_then_patients_then_databases(results):
    leads = results.tracks.query("method == 'dct' and m == 24")
    databases = leads.groupby(["database", "patient"])["record_snr"].mean().groupby("database").mean()
    rows = summarise(results).query("method == 'dct' and m == 24").set_index("data")["record_snr"]
    assert rows.to_dict() == pytest.approx(databases.to_dict() | {"wide": databases.mean()})
    assert abs(rows["wide"] - leads["record_snr"].mean()) > 0.1


def test_the_report_opens_with_the_answer(results, cli):
    out = cli(f"report {saved(results, 'a', 'dct')} {saved(results, 'b', 'pca')} --out c").out
    assert (
        len(out.partition("Paired differences")[0].splitlines()) < 16
        and max(map(len, out.splitlines())) <= 80
        and out.isascii()
    )
    assert "Trained on mitdb (--weights mitdb): pca" in " ".join(out.split())
    page = Path("c/report.html").read_text(encoding="utf-8")
    titles = (
        "Scores",
        'id="chart"',
        "by database, at rate 0.1",
        "Invented windows",
        'id="traces"',
        "keeps the intervals",
        "P waves",
    )
    assert sorted(titles, key=page.partition("<body>")[2].index) == list(titles)
    assert "atrial fibrillation" in set(pd.read_csv("c/diagnoses.csv")["diagnosis"])
    spreads = summary("c").query("data == 'wide' and method == 'dct'")["qrs_change_sd"].tolist()
    assert spreads[0] > 3 > spreads[1]


def test_on_stress_the_failures_come_first(results, cli):
    planted = results.tracks["record"] == RECORDS[0]
    tracks = results.tracks.assign(kept_alternans=np.where(planted, 0.37, np.nan), invented=planted.astype(int))
    windows = results.windows.assign(coverage=np.where(results.windows["database"] == "ludb", 0.9, 0.8))
    replace(results, protocol=results.protocol | {"data": "stress"}, tracks=tracks, windows=windows).save(Path("s"))
    assert cli("report s").out.startswith("Invented windows")
    page = Path("s/report.html").read_text(encoding="utf-8").partition("<body>")[2]
    titles = ["Invented windows", "Planted changes, at rate 0.1", "Coverage (%) by database", "Scores"]
    assert sorted(titles, key=page.index) == titles
    tables = Path("s/table.md").read_text(encoding="utf-8")
    assert "| dct | 8 | " in tables and "| dct | 37 |" in tables and "QRS notch" not in tables
    assert " | 90.0 | 80.0 |" in tables


def test_merging_tells_weights_apart_but_not_commits(results):
    later = replace(results, cells=results.cells.assign(key="another commit"))
    wide = replace(later, cells=later.cells.replace({"weights": {"mitdb": "wide"}}))
    other = replace(later, windows=later.windows.assign(snr=later.windows["snr"] + 1))
    first = saved(results, "first", "pca")
    for folder, part, names in (
        ("later", later, {"pca"}),
        ("wide", wide, {"pca", "pca (mitdb)"}),
        ("other", other, {"pca", "pca (other)"}),
    ):
        assert set(merge([first, saved(part, folder, "pca")]).cells["method"]) == names


def test_the_reference_gives_the_intervals_of_a_rerun_and_refuses_another_protocol(results, cli, refused, monkeypatch):
    monkeypatch.setattr(reference, "SHIPPED", Path("reference.parquet"))
    reference.save_reference(Results.load(saved(results, "ours", "pca")), reference.SHIPPED)
    cli(f"report {saved(results, 'mine', 'dct')} --reference --out both")
    cli("report both")
    figures = ["difference", "low", "high"]
    expected, found = (
        table.sort_values(["data", "method", "m"])[figures]
        for table in (paired_differences(results), pd.read_csv("both/pairs.csv"))
    )
    assert np.allclose(found, expected, atol=0.1)
    ours, shipped = Results.load("ours"), reference.load_reference(reference.SHIPPED)
    for column, rounding in (("record_pcc", 1e-4), ("worst_error", 0.01), ("invented", 0), ("flops", 0)):
        assert np.allclose(summarise(shipped)[column], summarise(ours)[column], atol=rounding)
    both = shipped.traces.merge(ours.traces, on=["method", "m", "record", "lead", "window"])
    assert len(both) == len(shipped.traces) > 30 and shipped.traces["typical"].any()
    assert np.nanmax(np.abs(np.stack(both["samples_x"] - both["samples_y"]))) < 0.0011
    assert Path("both/report.html").read_text(encoding="utf-8").count('<a href="#traces"') >= 4
    assert set(merge(["ours"], reference=True).cells["method"]) == {"pca"}
    saved(replace(results, protocol=results.protocol | {"bits": 8}), "coarse", "dct")
    assert "bits is 8 against None" in refused("report coarse --reference --out no")
