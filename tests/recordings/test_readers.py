from pathlib import Path

import edfio
import numpy as np
import pytest
import scipy.io
import wfdb

from ecgcs.core import EcgcsError
from ecgcs.recordings import ReadOptions, open_recording
from ecgcs.recordings.readers import find_recordings
from ecgcs.recordings.resampling import resample
from tests.support import write_record

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")


def first_lead(path, leads=None, **options):
    recording = open_recording(path, ReadOptions(**options))
    return recording.read(recording.select(leads)[0])


@pytest.mark.parametrize(
    ("folder", "count", "rates", "leads", "spread"),
    [
        ("mitdb", 40, {360}, {2}, (0.03, 1.2)),
        ("nifecgdb", 16, {1000}, {5, 6}, (0.002, 2)),
        ("adfecgdb", 3, {1000}, {5}, (0.003, 0.1)),
        ("cinc2013", 3, {1000}, {4}, (0.003, 0.1)),
        ("daisy", 1, {250}, {8}, (4, 150)),
        ("oset", 3, {500, 1000}, {8}, (5, 3000)),
        ("nstdb_excerpts", 3, {360}, {2}, (5, 300)),
    ],
)
def test_every_shared_recording_opens(databases, folder, count, rates, leads, spread):
    paths = find_recordings(databases / folder)
    assert len(paths) == count
    for path in paths.values():
        recording = open_recording(path, ReadOptions(fs=360 if folder == "nstdb_excerpts" else None))
        assert len(recording.leads) in leads
        for lead in recording.leads:
            assert lead.fs in rates and spread[0] < np.nanstd(recording.read(lead)) < spread[1], (path, lead.name)


def test_known_samples(databases):
    data = databases
    assert first_lead(data / "mitdb/100.dat")[0] == pytest.approx((995 - 1024) / 200)
    assert first_lead(data / "mitdb/114", ["mlii"]) == pytest.approx(first_lead(data / "mitdb/114", [1]))
    assert first_lead(data / "nifeadb/ARR_07.hea")[0] == pytest.approx((13464 - 12350) / 12994.3985)
    assert open_recording(data / "nifeadb/ARR_09").leads[0].fs == 500
    assert first_lead(data / "daisy/foetal_ecg.dat")[:2] == pytest.approx([0.1446, -0.1554])
    assert first_lead(data / "nifecgdb/ecgca154.edf", ["Abdomen_1"]).std() == pytest.approx(5.095e-3, rel=1e-3)
    assert np.isnan(first_lead(data / "cinc2013/a01", [1])).any()


def test_multi_segment_record_with_a_null_segment(ecg):
    write_record(".", "s1", ecg[:500])
    write_record(".", "s2", ecg[500:800])
    Path("layout.hea").write_text("layout 1 360 0\n~ 0 1000/mV 16 0 0 0 0 MLII\n")
    Path("whole.hea").write_text("whole/4 1 360 900\nlayout 0\ns1 500\n~ 100\ns2 300\n")
    assert np.allclose(first_lead("whole"), np.r_[ecg[:500], [np.nan] * 100, ecg[500:800]], atol=1e-3, equal_nan=True)
    assert list(find_recordings(Path())) == ["whole"]


def test_units_become_millivolts_in_every_format(ecg):
    x = ecg[:720].astype(float)
    wfdb.wrsamp("a", 360, ["uV"], ["II"], 1000 * x[:, None], fmt=["16"])
    edfio.Edf([edfio.EdfSignal(1000 * x, 360, physical_dimension="uV")]).write("a.edf")
    edfio.Bdf([edfio.BdfSignal(x / 1000, 360, physical_dimension="V", physical_range=(-0.01, 0.01))]).write("a.bdf")
    np.save("a.npy", np.stack([1000 * x, x]))
    scipy.io.savemat("b.mat", {"ecg": 1000 * x, "Fs": 360})
    for name, options in (
        ("a.hea", {}),
        ("a.edf", {}),
        ("a.bdf", {}),
        ("a.npy", {"fs": 360, "unit": "uV"}),
        ("b.mat", {"unit": "µV"}),
    ):
        assert np.allclose(first_lead(name, **options), x, atol=1e-3), name


def test_a_header_that_claims_more_than_its_file_has_is_refused(ecg):
    header = write_record(".", "a", ecg[:720])
    edfio.Edf([edfio.EdfSignal(ecg[:1080].astype(float), 360)]).write("b.edf")
    np.save("c.npy", ecg[:720])
    for name in ("a.dat", "b.edf", "c.npy"):
        Path(name).write_bytes(Path(name).read_bytes()[:-100])
        with pytest.raises(EcgcsError, match="truncated"):
            open_recording(name, ReadOptions(fs=360))
    header.write_text(header.read_text().replace(" 720", " 99999999999"))
    with pytest.raises(EcgcsError, match="past the limits"):
        open_recording(header)


def test_several_arrays_need_a_choice():
    scipy.io.savemat("a.mat", {"one": np.sin(np.arange(50.0)), "two": np.cos(np.arange(50.0))})
    with pytest.raises(EcgcsError, match="--variable from: one, two"):
        open_recording("a.mat")
    assert first_lead("a.mat", fs=100, variable="two")[0] == 1


def test_decimation_keeps_the_band_removes_aliases_and_keeps_gaps():
    time = np.arange(4000) / 1000
    signal = np.sin(2 * np.pi * 10 * time) + np.sin(2 * np.pi * 240 * time)
    signal[3000:3010] = np.nan
    result = resample(signal, 1000, 250)
    assert np.allclose(result[20:700], np.sin(2 * np.pi * 10 * time[::4])[20:700], atol=0.01)
    assert np.flatnonzero(np.isnan(result)).tolist() == [750, 751, 752]
