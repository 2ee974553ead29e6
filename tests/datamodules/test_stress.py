"""The stress benchmark on the real recordings, and its faults."""

from collections import Counter

import numpy as np
import pytest
import wfdb

from ecgcs.core import EcgcsError
from ecgcs.core.method import Provenance
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.faults import FAULTS, add_fault
from ecgcs.datamodules.overlap import entries, exposures


@pytest.fixture(scope="module")
def stress(databases):
    return ECGDataModule("stress", databases)


def test_the_splits(stress):
    test, validation = stress.test_tracks, stress.changed(split="validation").test_tracks
    assert Counter(track.database for track in test) == {"vfdb": 16, "aftdb": 82, "cinc2015": 32, "artefacts": 70}
    assert Counter(t.database for t in validation) == {"vfdb": 6, "aftdb": 38, "cinc2015": 16, "artefacts": 25}
    assert not {track.patient for track in test} & {track.patient for track in validation}
    assert stress.source.patient("aftdb/t03") == stress.source.patient("aftdb/s03")
    shapes = {(t.database, t.fs, len(t.samples) / t.fs) for t in test + validation if t.database != "artefacts"}
    assert shapes == {("vfdb", 250, 180), ("aftdb", 128, 60), ("cinc2015", 250, 120)}
    strips = [track for track in test + validation if track.database == "artefacts"]
    assert {track.fs for track in strips} == {128, 300, 360, 500}
    assert all(10 <= len(track.samples) / track.fs <= 30 for track in strips)
    assert not any(track.original for track in test) and stress.default_weights == "tuned"
    with pytest.raises(EcgcsError, match="no training records"):
        _ = stress.train_tracks


def test_the_stretches(stress, databases):
    tracks = {track.record: track for track in reversed(stress.test_tracks)}
    assert tracks["vfdb/420"].start + 90 == pytest.approx(1430.5, abs=0.5)  # its first mark of tachycardia
    alarm = wfdb.rdrecord(str(databases / "challenge-2015/training/v101l")).p_signal[-30_000:, 0]
    np.testing.assert_allclose(tracks["cinc2015/v101l"].samples, alarm, atol=1e-6)


def test_artefacts_come_from_the_same_split_of_wide_and_are_known_as_such(stress, databases):
    wide, artefacts = ECGDataModule("wide", databases), stress.source.parts["artefacts"]
    for split, records in artefacts.splits.items():
        assert {record.rpartition("+")[0] for record in records} <= set(wide.source.splits[split])
    faulty, clean = stress.load(["artefacts/ptb-xl/9+step"]), wide.load(["ptb-xl/9"])
    assert exposures(faulty, Provenance(trained_on=entries(clean))) == ["samples"]
    others = [track for track in clean if track.lead != faulty[0].lead]
    assert exposures(faulty, Provenance(trained_on=entries(others))) == ["patient"]
    with pytest.raises(EcgcsError, match=r"RECORD\+rail"):
        stress.load(["artefacts/ptb-xl/9"])


@pytest.mark.parametrize("seed", range(5))
def test_each_fault_is_what_it_says(ecg, seed):
    clean = ecg[:7200]
    faulty = {kind: add_fault(clean, 360, kind, seed) for kind in FAULTS}
    changed = {kind: samples != clean for kind, samples in faulty.items()}
    (level,) = set(faulty["rail"][changed["rail"]])
    assert 1 <= abs(level) <= 400 and 360 <= changed["rail"].sum() <= 4 * 360
    assert max((faulty["saturation"] == limit(faulty["saturation"])).sum() for limit in (min, max)) > 180
    step = (faulty["step"] - clean)[changed["step"]]
    assert np.ptp(step) < 1e-5 and 0.5 <= abs(step[0]) <= 10 and changed["step"][-1]
    pause = faulty["pause"][changed["pause"]][15:-15]
    assert len(pause) > 2.9 * 360 and 0 < np.ptp(pause) < 0.05
    assert 20 <= (np.abs(faulty["spikes"] - clean) >= 1).sum() <= 34


@pytest.mark.parametrize("kind", FAULTS)
def test_faults_are_seeded_and_take_any_signal(ecg, kind):
    holed = np.where(np.arange(3600) % 500 < 20, np.nan, ecg[:3600])
    first, again, other = (add_fault(holed, 128, kind, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again, equal_nan=True) and not np.array_equal(first, other, equal_nan=True)
    assert (np.isnan(first) == np.isnan(holed)).all()
    assert [len(add_fault(ecg[:length], 1000, kind)) for length in (0, 1, 5)] == [0, 1, 5]
