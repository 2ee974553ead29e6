"""Arrays of separate windows or aligned beats."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import ECGDataModule, ReadOptions, open_recording
from tests.support import summary

SAVERS = {
    "a.npy": np.save,
    "a.mat": lambda name, array: scipy.io.savemat(name, {"X": array}),
    "a.txt": lambda name, array: np.savetxt(name, array, "%.3f"),
    "a.csv": lambda name, array: pd.DataFrame(array).to_csv(name),
    "a.parquet": lambda name, array: pd.DataFrame(array).rename(columns=str).to_parquet(name),
}


def read(name, **options):
    recording = open_recording(name, ReadOptions(360, "mV", **options))
    return np.array([recording.read(lead).reshape(-1, lead.window or lead.length) for lead in recording.leads])


def beats(ecg, count, length):
    peaks = scipy.signal.find_peaks(ecg[length:], prominence=1, distance=100)[0][:count] + length
    return ecg[peaks[:, None] + np.arange(length) - length // 3]


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("shape", [(300, 64), (40, 300), (20, 256), (100, 100)])
def test_windows_and_aligned_beats_either_way_round(ecg, name, shape):
    for windows in (ecg[: np.prod(shape)].reshape(shape), beats(ecg, *shape)):
        for array in (windows, windows.T):
            SAVERS[name](name, array)
            assert np.allclose(read(name), windows[None], atol=1e-3)


def test_many_leads_of_one_heart_stay_leads(ecg):
    random = np.random.default_rng(0)
    leads = random.normal(size=(64, 2)) @ [ecg[:3000], ecg[4:3004]] + random.normal(0, 0.01, (64, 3000))
    for array in (leads, leads.T):
        np.save("a.npy", array)
        assert np.allclose(read("a.npy"), leads[:, None])
    np.save("a.npy", ecg[: 64 * 1024].reshape(64, -1))
    assert read("a.npy").shape == (1, 64, 1024)


def test_the_flag_settles_what_the_shape_does_not(ecg):
    noise = np.random.default_rng(0).normal(size=(64, 100))
    np.save("a.npy", noise)
    with pytest.raises(EcgcsError, match="--windows rows or --windows columns"):
        read("a.npy")
    shapes = [read("a.npy", windows=way).shape for way in ("rows", "columns", "none")]
    assert shapes == [(1, 64, 100), (1, 100, 64), (64, 1, 100)]
    np.save("a.npy", ecg[:6000].reshape(30, 100, 2))
    assert np.array_equal(read("a.npy", windows="rows")[1], ecg[1:6000:2].reshape(30, 100))


def test_a_label_beside_each_beat_needs_the_flag_and_is_left_out(ecg):
    np.savetxt("a.csv", np.c_[beats(ecg, 40, 187), np.arange(40) % 3], "%.3f", ",")
    with pytest.raises(EcgcsError, match=r"one of them a label.*--windows rows"):
        read("a.csv")
    with pytest.warns(EcgcsWarning, match="left out the last value"):
        assert np.allclose(read("a.csv", windows="rows")[0], beats(ecg, 40, 187), atol=1e-3)


def test_nothing_is_drawn_or_scored_across_two_windows(ecg, cli):
    windows = beats(ecg, 103, 256)
    np.save("a.npy", windows)
    with pytest.warns(EcgcsWarning, match="--n 256"):
        data = ECGDataModule("a.npy", options=ReadOptions(360, "mV"))
        drawn, (tested,) = data.signals.draw(500, 256), data.test_dataloader()
    assert {row.tobytes() for row in drawn.numpy()} == {row.tobytes() for row in windows[:62]}
    assert np.array_equal(tested, windows[72:])
    cli("train --method pca --pca.windows 500 --data a.npy --fs 360 --out o")
    cli("evaluate --run o --out r")
    assert summary("r")["windows"].item() == 31
    assert "windows    103 of 256 samples each" in cli("info a.npy --fs 360").out
    assert "joined end to end" in cli("compress a.npy --fs 360 --method dct --rate 0.1 -o a.ecgcs").err
    assert Path("a.ecgcs").is_file()
