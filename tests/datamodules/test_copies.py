"""Copies are found by their signal, and different recordings are not taken for copies."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.copies import COPIERS
from ecgcs.core import EcgcsWarning
from ecgcs.core.provenance import Provenance
from ecgcs.datamodules import ECGDataModule, sketches, stored_sketches
from ecgcs.datamodules.copies import find_copies
from ecgcs.datamodules.overlap import exposures
from ecgcs.datamodules.sketches import sketch
from ecgcs.recordings.resampling import resample
from tests.support import write_patients, write_record


@pytest.fixture(scope="module")
def strips(ecg):
    """Thirty strips of 10 s of one patient."""
    return ecg.reshape(30, -1)


@pytest.mark.parametrize("kind", COPIERS)
def test_each_copy_is_paired_with_its_original_alone(strips, kind):
    made = [sketch(*COPIERS[kind](strip, 360)) for strip in strips[:8]]
    assert find_copies(made, [sketch(strip, 360) for strip in strips]) == [(k, k) for k in range(8)]


def test_strips_of_one_patient_are_no_copies(ecg):
    assert not find_copies([sketch(strip, 360) for strip in ecg.reshape(60, -1)])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_nor_are_two_recordings_of_one_pacemaker(ecg, noise):
    paced = np.tile(ecg[300:600], 40) + np.random.default_rng(0).normal(0, noise, (6, 12_000))
    assert not find_copies([sketch(lead, 360) for lead in paced])


def test_a_long_lead_is_sketched_alike_in_chunks_and_around_a_gap(ecg, monkeypatch):
    whole, holed = sketch(ecg, 360), np.where(np.arange(len(ecg)) % 5000 < 100, np.nan, ecg)
    assert find_copies([sketch(holed, 360)], [whole]) == [(0, 0)]
    monkeypatch.setattr(sketches, "_CHUNK_SECONDS", 7)
    assert np.allclose(sketch(ecg, 360), whole)


def test_a_copy_is_kept_out_of_declared_training(strips):
    for name, samples in {"train/a": strips[0], "train/b": strips[1], "val/c": strips[2]}.items():
        write_record(Path("own", name).parent, Path(name).name, samples)
    write_record("own/test", "d", 2 * resample(strips[1][500:], 360, 250) + 1, 250)
    with pytest.warns(EcgcsWarning, match="train/b shares its ECG with test record test/d"):
        assert [track.record for track in ECGDataModule("own").train_tracks] == ["train/a"]


def test_two_folders_of_versions_are_not_two_patients(strips):
    for index, strip in enumerate(strips[:3]):
        write_record("own/first", f"a{index}", strip)
        write_record("own/second", f"b{2 - index}", resample(strip, 360, 128), 128)
    assert ECGDataModule("own").source.splits["test"] == ["first/a2", "second/b0"]


@pytest.mark.parametrize("budget", [stored_sketches.MOST_BEATS, 50])
def test_a_checkpoint_marks_copies_and_a_users_patients(ecg, monkeypatch, budget):
    monkeypatch.setattr(stored_sketches, "MOST_BEATS", budget)
    write_patients("own", ecg, 4, 7200)
    Path("own/patients.csv").write_text("record,patient\np0,A\np1,7\np2,B\np3,C")
    made = ECGDataModule("own").provenance(Provenance())
    write_record("later", "copy", resample(ecg[300:4000], 360, 2000) / 2, 2000)
    write_patients("later", ecg[50_000:], 4, 3600)
    Path("later/patients.csv").write_text("record,patient\ncopy,X\np0,a\np1,B\np2,C\np3,7")
    later = ECGDataModule("later", split="all").test_tracks
    assert exposures(later, made) == ["samples", "patient", "validation", "", ""]
    assert sum(len(stored_sketches.unpack(entry["sketches"])[0]) for entry in made.trained_on) <= budget


def test_the_shipped_weights_mark_a_users_copy_of_mitdb(shared, cli):
    told = cli(
        "evaluate --method pca --rate 0.1 --fs 360 --gain 200 --baseline 1024 --data",
        shared / "faults/folders/kaggle_mitbih",
    )
    assert "trained on samples of 103, 105, which" in told.err


def test_the_packages_sketches_are_those_of_todays_code(databases):
    (track,) = ECGDataModule("mitdb", databases).load(["103"])
    (stored,) = stored_sketches.unpack(stored_sketches.shipped_sketches()["mitdb/103/MLII"])
    assert np.allclose(stored, track.sketch, atol=6e-4)
