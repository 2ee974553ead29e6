"""Several conditions in one evaluation and one table, and what a table says of how its figures came about."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.reports import Results, report_conditions
from ecgcs.reports.contents import Contents, with_rates
from ecgcs.reports.reference import reference_for
from tests.support import summary, write_nifeadb, write_patients, write_record


@pytest.fixture
def own(ecg):
    write_patients("own", ecg, 3, 1536)


def paper(folder, name="table.md"):
    return Path(folder, "paper", name).read_text("utf-8")


def test_a_sweep_has_the_figures_of_its_single_runs_and_ranks_within_each_column(own, cli):
    flags = "--data own --method dct sdae --rate 0.1 --noise-on measurements"
    cli(f"evaluate {flags} --noise-snr 5 null --out both")
    cli(f"evaluate {flags} --noise-snr 5 --out noisy")
    scores = ["method", "snr", "prd", "snr_low", "winner", "noise_snr", "noise_on"]
    pd.testing.assert_frame_equal(
        summary("both").query("noise_snr == 5")[scores], summary("noisy")[scores], check_dtype=False
    )
    assert "white noise at 5 dB on the measurements" in paper("noisy")
    assert "Side values arrive without the noise" in paper("noisy") + paper("both")

    cli("report both --metric snr")
    sheet, rows = pd.read_csv("both/paper/table.csv", index_col="method"), summary("both").set_index("method")
    assert sheet["snr_5"].to_dict() == pytest.approx(rows.query("noise_snr == 5")["snr"].to_dict(), abs=0.006)
    assert sheet["snr_none"].to_dict() == pytest.approx(rows[rows["noise_snr"].isna()]["snr"].to_dict(), abs=0.006)
    assert sorted(map(float, re.findall(r"\*\*(-?[\d.]+)\*\*", paper("both")))) == sorted(
        sheet[["snr_5", "snr_none"]].max()
    )

    cli("evaluate --data own --method dct --rate 0.1 --noise-snr 5 --out signal")
    assert len(report_conditions(["both", "signal"], "all", metrics=["snr"], columns="noise_snr")) == 5
    blocks = pd.read_csv("all/paper/table.csv").groupby("block", sort=False)["method"].count().to_dict()
    assert blocks == {"White noise on the measurements": 2, "White noise on the signal": 2}


def test_cross_validation_trains_each_model_once_for_all_conditions_and_says_how_few_records_it_has(cli, ecg):
    write_nifeadb("data/nifeadb", ecg, 3072)
    line = "evaluate --data nifeadb --records ARR_07 ARR_09 --folds 2 --method pca --pca.windows 300 --overwrite"
    log = cli(f"{line} --bits 4 8 --out r").err
    assert log.count("as a mean over windows") == 2 and len(summary("r")) == 2
    assert "nifeadb (2 of its 26 records, 2 folds)" in paper("r")
    cli("report r/conditions/nifeadb_n256_4bits --out one")
    assert "from 2 of the 26 records of nifeadb, 4 bits, 2 folds" in paper("one")


def test_records_and_compression_ratios_as_rows_and_columns(own, cli, refused):
    Path("old.yaml").write_text("{data: own, n: 1024, packet_loss: 0.0}")  # as earlier releases printed them
    assert (
        "0.02 and 0.03 give the same M = 16"
        in cli("evaluate --config old.yaml --method dct --rate 0.02 0.03 0.5 --out r").err
    )
    assert "Rate 0.02 means M = 16 of N = 1024, a true rate of 0.0156" in paper("r") and "Rate 0.5 means" not in paper(
        "r"
    )
    expected = Results.load("r").windows.groupby(["record", "m"])["snr"].mean()
    cli("report r --by-record --columns cr --metric snr")
    sheet = pd.read_csv("r/paper/table.csv", index_col="block")
    assert sheet.loc["Record p1", ["snr_50", "snr_98.4"]].tolist() == pytest.approx(
        expected["p1"][[512, 16]], abs=0.006
    )
    cli("report r --columns record --rate 0.5 --metric snr decode_ms")
    sheet = pd.read_csv("r/paper/table.csv")
    assert sheet["snr_p2"].item() == pytest.approx(expected["p2", 512], abs=0.006) and "decode_ms" in sheet
    assert "noise_snr" in refused("report r --columns noise")
    assert "Choose from: 0.02, 0.5" in refused("report r --columns cr --rate 0.3")


def test_a_method_that_differs_between_folders_is_two_rows_under_every_condition(own, cli):
    cli("evaluate --data own --method omp --rate 0.3 --bits 4 --out a")
    cli("evaluate --data own --method omp --rate 0.3 --bits 4 8 --omp.basis dct --out b")
    rows = report_conditions(["a", "b"], "c")
    assert sorted(zip(rows["method"], rows["bits"], strict=True)) == [("omp", 4), ("omp (b)", 4), ("omp (b)", 8)]


def test_data_that_is_scored_over_whole_leads_stands_beside_data_that_is_scored_by_window(own):
    results = evaluate(Grid(["dct"], [0.1]), ECGDataModule("own", split="all")).results
    results.save(Path("a"))
    replace(results, protocol=results.protocol | {"data": "other", "headline": "record_snr"}).save(Path("b"))
    rows = report_conditions(["a", "b"], "c").drop_duplicates("data").set_index("data")
    sheet = pd.read_csv("c/paper/table.csv").iloc[0]
    expected = [rows.loc["own", "snr"], rows.loc["other", "record_snr"], rows.loc["other", "record_prd"]]
    assert sheet[["snr_own", "snr_other", "prdn_other"]].tolist() == pytest.approx(expected, abs=0.006)
    assert re.search("over windows on own; scored over whole leads.* on other", paper("c")) and "prd_own" not in sheet


def test_scores_from_before_and_after_fine_tuning_merge_and_say_how_each_model_was_trained(cli, ecg):
    write_record(".", "holter", ecg[:9003], fs=250)  # whose last 30% start at another sample at 360 Hz
    cli("evaluate --data holter.hea --split test --method sdae --rate 0.1 --resample --weights mitdb --out before")
    cli("train --data holter.hea --method sdae --from shipped --resample --trainer.max_steps 1 --bits 6 --out run")
    cli("evaluate --run run --out after")
    cli("report before after --out both")
    assert "Trained on mitdb, and scored on holter: sdae." in paper("both")
    assert "sdae: trained through 6 bits." in paper("after", "table.tex")

    with pytest.warns(UserWarning, match="trained at 360 Hz"):
        results = evaluate(Grid(["sdae"]), ECGDataModule("holter.hea"), "run").results
    replace(results, cells=results.cells.assign(training_device="cuda (H100)")).save(Path("unresampled"))
    cli("report unresampled --metric training_minutes")
    assert "Trained on holter at 360 Hz, and scored on holter at 250 Hz: sdae." in paper("unresampled")
    assert "For sdae it is the time by the clock on cuda (H100)." in paper("unresampled")


def test_beside_a_reference_the_papers_table_has_the_users_own_track():
    shipped = with_rates(reference_for("wide"), [0.1])
    results = replace(shipped, cells=shipped.cells.assign(own=shipped.cells["method"] == "sdae"))
    contents = Contents.of(results)
    tracks = [{one.track for one in shown.comparison.entrants} for shown in (contents, contents.in_paper)]
    assert len(tracks[0]) > 1 and tracks[1] == {"learned sensing, one window"}
    chosen = replace(contents, is_chosen=True)
    assert chosen.in_paper is chosen


def test_a_report_among_the_recordings_leaves_their_table_of_patients_alone(own, cli):
    Path("own/patients.csv").write_text(table := "record,patient\np0,a\np1,a\np2,b\n")
    for method in ("dct", "omp"):  # the second sets the first's files aside
        assert "warning" not in cli(f"evaluate --data own --method {method} --rate 0.1 --out own --save-signals").err
        assert Path("own/patients.csv").read_text() == table
        assert pd.read_csv("own/patient_scores.csv")["patient"].tolist() == ["a", "b"]


def test_saved_signals_are_those_that_were_scored_at_the_recordings_own_sampling_rate(cli, ecg):
    import wfdb

    write_record("own", "a", ecg[:2000], fs=250)
    wfdb.wrann("a", "atr", np.array([100, 900]), ["N", "V"], write_dir="own")
    line = "evaluate --data own/a.hea --method sdae --rate 0.1 --resample --out r"
    cli(line)
    cli(f"{line} --save-signals")  # the finished cell has no signals yet
    (path,) = Path("r/reconstructions/sdae_learned_rate0.1").glob("*.npz")
    saved = np.load(path)
    original, error = saved["original"], saved["original"] - saved["reconstruction"]
    assert original == pytest.approx(ecg[:2000], abs=1e-3) and saved["fs"] == 250
    assert 10 * np.log10(original.var() / np.mean(error**2)) == pytest.approx(
        summary("r")["record_snr"].item(), abs=1e-3
    )
    assert saved["beats"].tolist() == [100, 900] and saved["beat_classes"][1] == "ventricular"
    assert "1 of 1 cells were finished" in cli(f"{line} --save-signals").err
