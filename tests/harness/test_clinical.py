import numpy as np
import pytest

from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.labels import FIBRILLATION
from ecgcs.datamodules.track import Track
from ecgcs.harness.measures.clinical import compare, find_waves, main_leads, read_originals
from ecgcs.harness.measures.heartbeat import detect_peaks
from ecgcs.harness.measures.prominence import landmarks

BEATS = np.arange(0.5, 10, 0.9)


def ecg(p=0.15, p_at=-0.16, t=0.3, t_at=0.28, st=0.0):
    lag = np.arange(5000)[:, None] / 500 - BEATS
    waves = ((p, p_at, 0.02), (-0.1, -0.03, 0.008), (1.2, 0, 0.011), (-0.25, 0.03, 0.008), (t, t_at, 0.04))
    signal = sum(height * np.exp(-0.5 * ((lag - at) / width) ** 2) for height, at, width in waves)
    return (signal + st * ((lag > 0.05) & (lag < 0.25))).sum(1).astype(np.float32)


def changes(original, rebuilt, **facts):
    tracks = [Track("a", "II", "a", 500, original, ("a",), **facts)]
    return compare(read_originals(tracks, find_waves(tracks)), {0: rebuilt.astype(float)})[0]


def test_the_original_changes_nothing():
    found = changes(ecg(), ecg())
    assert found.pop("p_waves") == len(BEATS) - 2 and set(found.values()) == {0}


@pytest.mark.parametrize(
    ("edit", "measure", "expected"),
    [({"p_at": -0.19}, "pr_change", 30), ({"t_at": 0.32}, "qt_change", 40), ({"st": 0.1}, "st_change", 100)],
)
def test_a_known_change_is_measured(edit, measure, expected):
    assert changes(ecg(), ecg(**edit))[measure] == pytest.approx(expected, abs=4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("measure", "peak", "edge", "shift", "least"),
    [("qt_change", 0.28, 0.37, 0.06, 45), ("pr_change", -0.16, -0.205, -0.03, 20)],
)
def test_a_wave_that_grows_longer_while_its_peak_stays_is_measured(measure, peak, edge, shift, least, sign):
    original, time = ecg(t=0.3 * sign), np.arange(5000) / 500
    new, old = (np.sort((BEATS[:, None] + [peak, at, edge + 3 * shift]).ravel()) for at in (edge + shift, edge))
    stretched = np.interp(np.interp(time, [0, *new, 10], [0, *old, 10]), time, original)
    assert least <= changes(original, stretched)[measure] <= 1000 * abs(shift) + 8


def test_p_waves_lost_and_invented():
    lost, invented = changes(ecg(), ecg(p=0)), changes(ecg(p=0), ecg(), labels=(FIBRILLATION,))
    assert (lost["p_lost"], lost["p_invented"]) == (len(BEATS) - 2, 0)
    assert (invented["p_lost"], invented["p_invented"]) == (0, len(BEATS) - 2)


def test_the_databases_marks_say_which_beats_have_no_p_wave():
    marks = {"QRS": BEATS[:, None] + [-0.04, 0, 0.04], "P": BEATS[:5, None] + [-0.2, -0.16, -0.12]}
    found = changes(ecg(p=0), ecg(), waves=marks)
    assert found["p_free"] == found["p_invented"] == len(BEATS) - 6


def test_a_flat_reconstruction_is_counted_as_unmeasured_and_a_flat_original_is_passed_over():
    assert changes(ecg(), 0 * ecg())["unmeasured"] == 3
    assert find_waves([Track("a", "II", "a", 500, 0 * ecg(), ("a",))]) == []


@pytest.mark.filterwarnings("ignore")
def test_the_prominence_rules_give_the_marks_of_neurokit2():
    neurokit2 = pytest.importorskip("neurokit2")
    lead = ECGDataModule("sample", split="all").test_tracks[0].at_rate(500).samples[:60_000].astype(float)
    peaks = detect_peaks(lead, 500)
    names = ["P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "R_Offsets", "S_Peaks", "T_Peaks"]
    for signal in (lead, -lead):
        theirs = neurokit2.ecg_delineate(signal, peaks[1:], 500, method="prominence", max_r_basepoint_interval=160)[1]
        ours = landmarks(signal, peaks[2:-1], np.stack([np.diff(peaks)[1:-1], np.diff(peaks)[2:]]), 500, 160)
        np.testing.assert_array_equal(ours, [theirs[f"ECG_{name}"][1:-1] for name in names])


def test_the_main_leads():
    names = [("a", "I"), ("a", "II"), ("a", "V5"), ("b", "ECG1"), ("b", "ECG2")]
    assert main_leads([Track(record, lead, record, 500, ecg(), ()) for record, lead in names]) == {1, 2, 3}
