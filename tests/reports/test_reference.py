"""The shipped references, one for each data set, and their renewal."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from benchmarks.reference import renew
from ecgcs.core import EcgcsError
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.reports import has_reference, reference, summarise
from ecgcs.reports.contents import with_methods, with_rates
from ecgcs.reports.merge import merge
from tests.support import write_patients


@pytest.fixture(scope="module")
def results(tmp_path_factory, ecg):
    folder = tmp_path_factory.mktemp("reference") / "own"
    write_patients(folder, ecg, 3, 1024)
    found = evaluate(Grid(["dct", "omp"], [0.1, 0.6]), ECGDataModule(folder, split="all")).results
    return replace(found, protocol=found.protocol | {"data": "holdout"})


def saved(results, folder, command):
    replace(results, about=results.about | {"commands": [command]}).save(Path(folder))
    return folder


def test_the_mitdb_reference_prints_the_papers_metrics_at_seven_rates(cli):
    out = cli("report --reference --data mitdb --method dct sdae").out
    assert all(f"Rate {rate}" in out for rate in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)) and "dct minus sdae" in out
    table = pd.read_csv("results/reference-mitdb/paper/table.csv", index_col="method")
    assert table.loc["dct", ["prd_0.5", "snr_0.5", "pcc_0.5"]].tolist() == [0.85, 42.04, 0.9996]
    assert 0 < table.loc["sdae", "snr_0.1_sd"] < 1


@pytest.mark.parametrize(("data", "rates"), [("mitdb", 7), ("wide", 4)])
def test_a_reference_has_both_forms_of_pnp_gmm_and_each_row_at_every_rate(data, rates):
    counts = reference.reference_for(data).cells.groupby(["method", "sensing"])["m"].nunique()
    assert list(counts.index[counts != rates]) == []
    assert {("pnp-gmm", "gaussian"), ("pnp-gmm-paper", "gaussian"), ("lmmse", "gaussian")} <= set(counts.index)


def test_the_mitdb_reference_has_each_network_with_three_seeds_at_the_tuning_rate():
    seeds = reference.reference_for("mitdb").cells.query("m == 24").groupby("method")["seed"].nunique()
    assert set(seeds.index[seeds == 3]) == {"sdae", "inception-lstm", "unrolled", "csnet", "cae"}


def test_a_reference_that_does_not_exist_or_fit_is_refused(results, refused):
    saved(results, "a", "")
    assert "one for each of: " in refused("report --reference --data ../mitdb")
    assert "Add --reference" in refused("report a --data mitdb")
    assert "on holdout, not on mitdb" in refused("report a --reference --data mitdb --out b")
    shipped = reference.reference_for("mitdb")
    assert has_reference(shipped)
    for other in ({"records": ["100 V5"]}, {"bits": 8}, {"data": "own"}):
        assert not has_reference(replace(shipped, protocol=shipped.protocol | other))


def test_a_reference_is_made_and_renewed_cell_by_cell_with_its_commands(results, monkeypatch):
    monkeypatch.setattr(reference, "SHIPPED", Path("reference.parquet"))
    assert not has_reference(results)
    dct, omp = (with_methods(results, [name]) for name in ("dct", "omp"))
    wrong = replace(omp, windows=omp.windows.assign(snr=1.0))
    renew([saved(with_rates(dct, [0.1]), "a", "first --out /a"), saved(wrong, "b", "wrong --jobs 2")])
    renew([saved(with_rates(dct, [0.6]), "c", "later --out '/a b' --rate 0.6")])
    assert set(reference.reference_for("holdout").about["commands"]) == {"first", "wrong", "later --rate 0.6"}
    renew([saved(omp, "d", "right")])
    shipped = reference.reference_for("holdout")
    assert set(shipped.about["commands"]) == {"first", "right", "later --rate 0.6"}
    columns = ["prd", "snr", "pcc", "snr_low", "worst_error", "invented"]
    expected, found = (summarise(each).set_index(["method", "m"])[columns].sort_index() for each in (results, shipped))
    assert np.allclose(found, expected, rtol=1e-6)
    assert len(shipped.traces.query("typical").groupby(["method", "m"])) == 6
    assert has_reference(results) and len(merge(["a"], reference=True).cells) == 4
    with pytest.raises(EcgcsError, match="bits is 8 against None"):
        renew([saved(replace(omp, protocol=omp.protocol | {"bits": 8}), "e", "")])


@pytest.mark.parametrize(("version", "zero"), [(2, 0), (3, 0), (4, 128)])
def test_a_references_traces_come_back_at_each_version(results, version, zero, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(reference, "VERSION", version)
        patch.setattr(reference, "_ZERO", zero)
        reference.save_reference(results, Path("old"))
    traces = reference.load_reference(Path("old")).traces
    both = traces.merge(results.traces, on=["method", "m", "record", "window"])
    assert len(both) > 10 and np.allclose(np.stack(both["samples_x"]), np.stack(both["samples_y"]), atol=0.0011)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_reference_opens_and_is_reported(results, version, monkeypatch, cli):
    """Version 2 did not say where windows were invented. Version 1 had no worst windows and no traces either."""
    monkeypatch.setattr(reference, "SHIPPED", Path("reference.parquet"))
    reference.save_reference(results, Path("new"))
    table, header = pq.read_table("new"), json.loads(pq.read_metadata("new").metadata[b"ecgcs"])
    lacking = ("invented_",) if version == 2 else ("invented", "worst_")
    del header["cells"]["departure"]
    table = table.drop_columns([name for name in table.column_names if name.startswith(lacking)])
    pq.write_table(table.replace_schema_metadata({"ecgcs": json.dumps(header | {"version": version})}), "old")
    shutil.move("old", reference.reference_path("holdout"))
    cli("report --reference --data holdout --out a")
    assert np.allclose(pd.read_csv("a/summary.csv")["snr"], summarise(results)["snr"], atol=1e-3)
