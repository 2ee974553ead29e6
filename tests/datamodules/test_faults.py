"""The folders and files of ../shared/faults: each row of its README is a test."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io

from ecgcs.core import EcgcsWarning
from ecgcs.datamodules import ECGDataModule, ReadOptions, open_recording
from tests.support import summary

KAGGLE = "--fs 360 --gain 200"


def split(data):
    parts = data.train_tracks, data.val_tracks, data.test_tracks
    return [sorted({track.record for track in tracks}) for tracks in parts]


@pytest.fixture
def folders(shared):
    return shared / "faults/folders"


def test_the_folders_are_the_splits(folders, cli):
    told = cli("train --method pca --pca.windows 1000 --out o --data", folders / "train_test_folders").err
    assert "train      7 patients, 7 recordings" in told and "names of the subfolders" in told
    cli("evaluate --run o --out r")
    assert pd.read_csv("r/patients.csv")["patient"].tolist() == ["test/r112", "test/r113"]


def test_excerpts_stay_with_their_records(folders):
    train, validation, test = split(ECGDataModule(folders / "with_excerpts"))
    assert {"100", "x_mitdb/x_100", "103", "x_mitdb/x_103"} < set(train)
    assert (validation, test) == (["108"], ["109", "111"])


@pytest.mark.parametrize("with_table", [True, False])
def test_no_ecg_is_in_two_splits_at_two_sampling_rates(folders, tmp_path, with_table):
    for rate in ("records100", "records500"):
        (tmp_path / "bare").mkdir(exist_ok=True)
        (tmp_path / "bare" / rate).symlink_to(folders / "two_rates" / rate)
    numbers = [
        [int(r[-8:-3]) for r in part] for part in split(ECGDataModule(folders / "two_rates" if with_table else "bare"))
    ]
    assert numbers == (
        [[*range(1, 9)] * 2, [9] * 2, [10] * 2] if with_table else [[*range(1, 8)] * 2, [8] * 2, [9, 10] * 2]
    )


def test_each_subfolder_stays_in_one_split(folders):
    patients = [[record[7:9] for record in part] for part in split(ECGDataModule(folders / "patient_folders"))]
    assert patients == [["01"] * 3 + ["02"] * 3, ["03"] * 3, ["04"] * 3]


@pytest.mark.parametrize("name", ["table_capital_p", "table_patient_id", "table_xlsx"])
def test_the_table_is_used(folders, name):
    assert split(ECGDataModule(folders / name)) == [["001", "002", "004", "006"], ["003"], ["005"]]


def test_the_column_set_gives_the_splits(folders):
    assert split(ECGDataModule(folders / "table_set_column")) == [["002", "004", "005"], ["003"], ["001", "006"]]


def test_an_offset_of_the_counts_is_pointed_out(folders, cli):
    command = f"evaluate --method dct --rate 0.3 {KAGGLE} --data {folders / 'kaggle_mitbih'}"
    assert cli(f"{command} --out a").err.count("Pass --baseline") == 1
    assert "--baseline" not in cli(f"{command} --baseline 1024 --out b").err
    assert summary("b")["prd"].item() == pytest.approx(4.21, abs=0.005)


def test_a_record_without_the_lead_is_left_out(folders, cli):
    flags = f"{KAGGLE} --baseline 1024 --data {folders / 'kaggle_mitbih'}"
    told = cli(f"train --method pca --pca.windows 1000 --out o {flags} --lead MLII").err
    assert "Left out, for lack of lead MLII: 102" in told and "train      2 patients" in told
    cli("evaluate --run o --out r")
    assert "has no lead 'V9'" in cli(f"train --method pca --out p {flags} --lead V9", status=1).err


@pytest.mark.filterwarnings("ignore::ecgcs.core.errors.EcgcsWarning")
@pytest.mark.parametrize(
    ("name", "options", "lead", "gap", "size"),
    [
        ("psg_c3_c4.edf", {}, "ECG", [], 1.605),
        ("lost_samples.mat", {"fs": 360, "gain": 400}, "0", range(1500, 1700), 1.605),
        ("edf_unsigned.edf", {}, "ECG", [], 2.25),
        ("edf_thousands.edf", {}, "ECG", [], 2.25),
    ],
)
def test_a_file_is_read_right(shared, name, options, lead, gap, size):
    (track,) = ECGDataModule(shared / "faults/files" / name, split="all", options=ReadOptions(**options)).test_tracks
    assert (track.lead, len(track.samples), np.flatnonzero(np.isnan(track.samples)).tolist()) == (lead, 3600, [*gap])
    assert np.nanmax(track.samples) - np.nanmin(track.samples) == pytest.approx(size, abs=0.006)


def test_windows_in_columns_are_read_as_windows(shared):
    path = shared / "faults/files/windows_in_columns.mat"
    with warnings.catch_warnings(action="error", category=EcgcsWarning):
        recording = open_recording(path, ReadOptions(360, "uV"))
        (lead,) = recording.select()
        assert lead.window == 64
        assert np.allclose(recording.read(lead).reshape(-1, 64), scipy.io.loadmat(path)["X"].T / 1000)
