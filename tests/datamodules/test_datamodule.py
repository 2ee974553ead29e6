import pytest

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import ECGDataModule
from tests.support import summary, write_nifeadb, write_patients


def records(tracks):
    return [track.record for track in tracks]


def test_sample_is_split_by_time():
    data = ECGDataModule()
    train, val, test = data.train_tracks[0], data.val_tracks[0], data.test_tracks[0]
    assert [len(part.samples) for part in (train, val, test)] == [64_800, 10_800, 32_400]
    assert not test.overlaps(train.describe()) and not test.overlaps(val.describe()) and test.overlaps(test.describe())


def test_the_sample_is_known_as_a_stretch_of_record_208(databases, ecg):
    whole = ECGDataModule("mitdb", databases).load(["208"])[0]
    sample = ECGDataModule().train_tracks[0]
    assert whole.samples[round(sample.start * 360) :][:1000] == pytest.approx(ecg[:1000], abs=1e-6)
    assert sample.overlaps(whole.describe()) and not sample.overlaps(whole.stretch(0, 204_800).describe())


def test_mitdb_splits(databases):
    data = ECGDataModule("mitdb", databases)
    assert (len(data.train_tracks), records(data.val_tracks)) == (20, ["111", "118", "205", "209", "223"])
    assert {(t.lead, len(t.samples)) for t in data.test_tracks} == {("MLII", 204_800)}
    assert len({track.patient for track in data.changed(split="arrhythmia").test_tracks}) == 5


def test_the_whole_nifeadb_split(ecg, cli, tmp_path):
    write_nifeadb(tmp_path / "data/nifeadb", ecg)
    data = ECGDataModule("nifeadb")
    with pytest.warns(EcgcsWarning, match="ARR_02 is identical to test record NR_13"):
        assert len(data.train_tracks) == 17 and "ARR_02" not in records(data.train_tracks)
    assert {track.fs for track in data.train_tracks} == {1000}
    assert len(data.train_tracks[records(data.train_tracks).index("ARR_07")].samples) == 2 * 3072
    assert records(data.test_tracks) == ["ARR_11", "ARR_12", "NR_11", "NR_12", "NR_13"]
    assert "Resampled ARR_06" in cli("train --method pca --data nifeadb --pca.windows 2000 --out a").err
    cli("evaluate --run a --out b")
    assert summary("b")[["data", "windows", "seen"]].to_numpy().tolist() == [["nifeadb", 60, False]]


def test_real_nifeadb_with_the_two_records_at_hand(databases, cli):
    data = f"--data nifeadb --data-dir {databases}"
    small = "--beat-adaptive.components 4 --beat-adaptive.windows 3000 --beat-adaptive.passes 1"
    cli(f"train --method pca beat-adaptive {data} --train-records ARR_07 {small} --out a")
    cli(f"evaluate --run a {data} --records ARR_09 --out b")
    table = summary("b").set_index("method")
    assert (table["windows"] == 800).all() and table.loc["beat-adaptive", "snr"] > table.loc["pca", "snr"] > 10


def test_a_folder_is_split_by_recording_and_copies_stay_out(ecg):
    write_patients("own", ecg, 10, 2560)
    data = ECGDataModule("own")
    assert [len(part) for part in (data.train_tracks, data.val_tracks, data.test_tracks)] == [7, 1, 2]
    with pytest.warns(EcgcsWarning, match="also a test record"), pytest.raises(EcgcsError, match="No training record"):
        _ = data.changed(train_records=["p9"]).train_tracks


@pytest.mark.parametrize(
    ("name", "leads", "length"), [("nifecgdb", 5, 32_000), ("adfecgdb", 4, 75_000), ("oset", 8, 14_500)]
)
def test_fetal_databases_come_at_250_hz(databases, name, leads, length):
    tracks = ECGDataModule(name, databases).test_tracks
    assert [(track.fs, len(track.samples)) for track in tracks] == [(250, length)] * leads
