from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgcs.core import Channel, EcgcsWarning, Measurements, Method
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.harness.evaluation.planning import Planner
from ecgcs.harness.measures.heartbeat import match_peaks
from ecgcs.harness.store import ModelStore
from ecgcs.reports import Results, summarise
from tests.support import write_patients, write_record


class Lossless(Method):
    def encode(self, windows):
        return Measurements(windows, windows[:, :0])

    def decode(self, measurements):
        return measurements.values


def scored(methods, rates=(0.4,), data=None, seeds=(), **arguments):
    return summarise(evaluate(Grid(methods, rates, seeds=seeds), data or ECGDataModule(), **arguments).results)


def test_the_original_scores_perfectly():
    row = scored([Lossless], [1.0]).iloc[0]
    assert (row.prd, row.prdn, row.snr, row.share_very_good) == (0, 0, 200, 1) and row.pcc == pytest.approx(1)
    assert (row.peak_sensitivity, row.peak_precision, row.peak_timing_ms, row.qrs_amplitude_error) == (100, 100, 0, 0)


def test_annotations_give_beat_classes_and_reference_peaks(databases):
    results = evaluate(Grid([Lossless], [1.0]), ECGDataModule("mitdb", databases, records=[107, 109])).results
    assert {"normal", "paced", "ventricular", "fusion"} <= set(results.windows["beat_class"])
    assert results.tracks["annotated"].all() and summarise(results)["peak_sensitivity"][0] > 99


def test_peaks_pair_one_to_one():
    assert match_peaks(np.array([100, 400, 700]), np.array([95, 110, 500, 702]), 54).tolist() == [5, 2]


def test_flat_windows_and_gaps_are_left_out_and_counted(ecg):
    samples = ecg[:2600].copy()
    samples[256:512], samples[1000:1010] = 0.5, np.nan
    write_record(".", "a", samples)
    write_record(".", "dead", np.zeros(512))
    table = scored(["dct", "sdae", "beat-adaptive"], data=ECGDataModule(".", split="all"))
    assert (table["windows"] == 8).all() and (table["left_out"] == 4).all()
    assert np.isfinite(table[["snr", "prd", "prdn", "pcc"]]).all(axis=None)


def test_the_channel_costs_quality_and_counts_bits():
    clean, coarse, noisy, lossy = (
        scored(["window-gmm", "sdae"], channel=channel).set_index("method")
        for channel in (Channel(), Channel(bits=4), Channel(noise_snr=15), Channel(packet_loss=0.2))
    )
    assert (coarse["snr"] < clean["snr"] - 1).all() and (noisy["snr"] < clean["snr"] - 5).all()
    assert coarse.loc["sdae", "bits_per_sample"] == pytest.approx(102 * (127 * 4 + 64) / 32_400)
    assert coarse.loc["sdae", "adc_bits"] == 11
    assert list(lossy.index) == ["window-gmm"] and 10 < lossy["snr"].iloc[0] < clean.loc["window-gmm", "snr"]


def test_pairs_that_make_no_sense_are_skipped_with_the_reason():
    outcome = evaluate(Grid(["omp", "dct", "inception-lstm"], [0.1], ["bernoulli"]), ECGDataModule())
    reasons = list(outcome.skipped.values())
    assert "takes learned sensing" in reasons[0]
    assert "ecgcs train --method inception-lstm --data sample --sensing bernoulli --rate 0.1" in reasons[1]


def test_seeds_draw_other_matrices_and_repeat_exactly():
    first, second = (scored(["omp"], seeds=[0, 1, 2]).drop(columns="decode_ms") for _ in range(2))
    assert (
        first.equals(second) and first["seeds"][0] == 3 and first["snr_seed_sd"][0] > 0 and first["windows"][0] == 126
    )


def test_scoring_on_training_samples_warns_and_is_marked(databases):
    with pytest.warns(EcgcsWarning, match="pca was trained on samples of 103"):
        table = scored(["pca", "dct"], data=ECGDataModule("mitdb", databases, records=[100, 103]))
    assert table.set_index("method")["seen"].to_dict() == {"pca": True, "dct": False}


def test_another_rate_or_amplitude_is_pointed_out_and_resampling_mends_it(ecg, recwarn):
    write_record(".", "slow", ecg[:8000:2], fs=180)
    write_record(".", "tiny", ecg[:8000] / 100)
    with pytest.warns(EcgcsWarning, match="far smaller"):
        scored(["pca"], data=ECGDataModule("tiny.hea", split="all"))
    with pytest.warns(EcgcsWarning, match="trained at 360 Hz"):
        plain = scored(["pca"], data=ECGDataModule("slow.hea", split="all"))
    assert scored(["pca"], data=ECGDataModule("slow.hea", split="all"), resample=True)["snr"][0] > plain["snr"][0]
    assert not [warning for warning in recwarn if warning.category is EcgcsWarning]


def test_folds_score_each_patient_once_with_a_model_that_never_saw_them(ecg):
    write_patients("own", ecg, 4)
    grid = Grid(["pca", "dct"], [0.2], options={"pca": {"windows": 2000}})
    results = evaluate(grid, ECGDataModule("own"), out="cv", folds=2).results
    assert results.windows.groupby(["method", "record"]).size().tolist() == [20] * 8
    assert (
        not results.tracks["seen"].any() and list(results.cells.query("method == 'pca'")["trained_on"]) == ["own"] * 2
    )


def test_a_method_that_stays_on_the_cpu_says_so_once(monkeypatch):
    monkeypatch.setattr(Planner, "__post_init__", lambda self: None)  # which refuses a device that is not there
    planner = Planner(Grid([Lossless, "sdae"], [0.1, 0.2]), ECGDataModule(), Channel(), device="cuda")
    with pytest.warns(EcgcsWarning) as said:
        assert len(planner.cells(ModelStore()) + planner.cells(ModelStore())) == 8
    assert [str(warning.message) for warning in said] == ["Lossless cannot run on cuda, so it stays on the CPU."]


def test_a_runs_test_scores_reach_its_tensorboard_log(cli):
    cli("train --method pca --pca.windows 999 --rate 0.1 0.2 --out a")
    cli("evaluate --run a --bits 2")
    cli("evaluate --run a")
    logs = (EventAccumulator(str(path)).Reload() for path in sorted(Path("a/tensorboard").glob("*_pca")))
    logged = [event.value for log in logs for event in log.Scalars("test/snr")]
    assert logged == pytest.approx(summarise(Results.load("a/results/sample")).sort_values("m")["snr"].tolist())


def test_the_cache_of_the_originals_changes_no_score_and_follows_the_samples(ecg, monkeypatch):
    def tracks(cache):
        monkeypatch.setenv("ECGCS_CACHE", cache)
        results = evaluate(Grid(["dct"], [0.1]), ECGDataModule("own", split="all"), clinical=True).results
        return results.tracks.drop(columns="seconds")

    for samples in (ecg[:4000], ecg[9000:13_000]):
        write_record("own", "a", samples)
        plain, cold = tracks("off"), tracks("cache")
        with monkeypatch.context() as patch:
            patch.setattr("ecgcs.harness.evaluation.targets.find_waves", None)
            assert plain.equals(cold) and plain.equals(tracks("cache")) and plain["qt_change"].notna().all()
