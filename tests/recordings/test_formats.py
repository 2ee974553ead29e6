"""Every format: a known signal comes back, damage gets our message, and nothing personal is kept."""

import zipfile
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest
import scipy.io
import wfdb

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.recordings.memory import memory_limit
from ecgcs.recordings.readers import find_recordings
from ecgcs.recordings.wfdb import signals as wfdb_signals
from ecgcs.recordings.wfdb.annotations import read_beats
from ecgcs.recordings.writers import Signal, write_signal
from tests.recordings import samples
from tests.recordings.samples import DATED, PERSON, START, UV_PER_COUNT, WRITERS, beats, read

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")
COUNTS = beats(500)
MV = COUNTS * UV_PER_COUNT / 1000


@pytest.mark.parametrize("write", WRITERS)
def test_a_known_signal_comes_back(write):
    for fs in np.random.default_rng(WRITERS.index(write)).integers(100, 900, 2).tolist():
        counts = beats(2 * fs, fs)
        recording, leads = read(write(counts, fs))
        assert [(lead.name, lead.fs) for lead in recording.leads] == [("II", fs), ("V5", fs)]
        assert np.allclose(list(leads.values()), counts * UV_PER_COUNT / 1000, atol=1e-6)
        assert recording.start == (START if write in DATED else None)


@pytest.mark.parametrize("write", WRITERS)
def test_a_damaged_or_cut_file_is_read_or_refused_with_our_error(write):
    path, random, refusals = Path(write(beats(100, 50), 50)), np.random.default_rng(0), 0
    whole = path.read_bytes()
    for turn in range(45):
        content = bytearray(whole[: random.integers(len(whole))] if turn % 3 == 0 else whole)
        for place in random.integers(min(len(whole), 900) if turn % 2 else len(whole), size=turn % 3 * 3):
            content[place] = random.choice([0, 255, 45, 57, random.integers(256)])
        path.unlink()  # the last one may still be mapped
        path.write_bytes(content)
        try:
            read(path)
        except EcgcsError as error:
            refusals += 1
            assert "\n" not in str(error) and PERSON not in str(error)
    assert refusals


@pytest.mark.parametrize("kind", ["16", "24", "32", "80", "212", "516"])
def test_wfdb_formats_agree_with_the_wfdb_package(monkeypatch, kind):
    monkeypatch.setattr(wfdb_signals, "_CHUNK", 100)
    counts = np.random.default_rng(0).integers(-128, 128, (333, 3))
    scale = {"fmt": [kind] * 3, "adc_gain": [3.3, 200, 7], "baseline": [5, 0, -9]}
    wfdb.wrsamp("a", 250, ["mV"] * 3, ["I", "II", "III"], d_signal=counts, **scale)
    expected = wfdb.rdrecord("a").p_signal.T.astype(np.float32)
    assert np.array_equal(list(read("a")[1].values()), expected, equal_nan=True)


@pytest.mark.parametrize("kind", ["61", "160", "310", "311", "8", "16x2:3+4"])
def test_wfdb_formats_that_the_package_only_reads(monkeypatch, kind):
    monkeypatch.setattr(wfdb_signals, "_CHUNK", 100)
    Path("a.dat").write_bytes(np.random.default_rng(0).integers(2**30, size=1000, dtype="<u4").tobytes())
    Path("a.hea").write_text(f"a 2 250 300\na.dat {kind} 10 12 0 7\na.dat {kind} 20(3) 12 0 -2\n")
    expected = np.array(wfdb.rdrecord("a", smooth_frames=False).e_p_signal, np.float32)
    got = np.array(list(read("a")[1].values()))
    assert np.array_equal(got[:, :-6], expected[:, :-6], equal_nan=True) and got.shape == expected.shape


def test_linked_files_and_a_stray_header():
    samples.wfdb_record(COUNTS, 250)
    Path("store").mkdir()
    for name in ("w.hea", "w.dat"):
        Path(name).symlink_to(Path(name).rename(f"store/{name[2:]}-123").resolve())
    assert np.allclose(read("w.dat")[1]["II"], MV[0])
    scipy.io.savemat("w.mat", {"ecg": MV[1], "fs": 250})
    assert np.allclose(read("w.mat")[1]["0"], MV[1])
    assert list(find_recordings(Path())) == ["w.hea", "w.mat"]


def test_beats_follow_the_annotations_own_time_base():
    samples.wfdb_record(COUNTS, 250)
    wfdb.wrann("w", "fine", np.array([400, 1200]), ["N", "V"], fs=1000)
    wfdb.wrann("w", "atr", np.array([100, 300]), ["N", "V"])
    assert read_beats(Path("w.fine"), 250)[0].tolist() == read_beats(Path("w.atr"), 250)[0].tolist() == [100, 300]
    assert read_beats(Path("w.atr"), 1000)[0].tolist() == [400, 1200]  # a lead of four samples a frame


def test_ishne_counted_over_all_leads_with_a_lead_fault():
    counts = COUNTS.copy()
    counts[1, 50:60] = -32768
    leads = read(samples.ishne(counts, 250, total=True))[1]
    assert np.allclose(leads["II"], MV[0]) and np.flatnonzero(np.isnan(leads["V5"])).tolist() == list(range(50, 60))


def test_saturation_is_signal_and_padding_is_not():
    counts = COUNTS.copy()
    counts[0, 400:], counts[1, 400:] = -2048, np.linspace(0, -5000, 100).clip(-2048)
    leads = read(samples.edf(counts, 250))[1]
    assert np.isnan(leads["II"]).sum() == 100 and not np.isnan(leads["V5"]).any()


@pytest.mark.parametrize("fs", [512.508, 511.719, 976.5625, 130, 1000 / 3, 128.2051, 20_000])
@pytest.mark.parametrize("name", ["a.edf", "a.hea"])
def test_outputs_keep_the_start_the_rate_and_the_length(fs, name):
    signal, start = np.sin(np.arange(int(30 * fs) + 1, dtype=np.float32))[:, None], START.replace(microsecond=250_000)
    write_signal(Signal(signal, ["II"], fs, start), Path(name))
    recording, leads = read(name)
    assert recording.start == start and recording.leads[0].fs == pytest.approx(fs, rel=1e-6)
    assert np.allclose(leads["II"], signal[:, 0], atol=1e-4)
    assert name == "a.hea" or 0 <= round(edfio.read_edf(name).duration - len(signal) / fs, 4) < 1


def test_arrays_in_their_usual_shapes():
    time = np.arange(500) / 250
    np.savez("a.npz", t=time, II=MV[0], V5=MV[1], r_peaks=[50, 250])
    recording, leads = read("a.npz")
    assert recording.leads[0].fs == 250 and np.allclose([leads["II"], leads["V5"]], MV)
    np.save("many.npy", np.stack([MV.T, -MV.T]))
    with h5py.File("many.h5", "w") as file:
        file["x"] = np.load("many.npy")
    for name in ("many.npy", "many.h5"):
        with pytest.raises(EcgcsError, match=r"many recordings.*\[0\]"):
            read(name, fs=250)
        assert np.allclose(read(name, fs=250, variable="x[1]")[1]["1"], -MV[1])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.atc", b"ALIVE\0\0\0\4", "Kardia.*EDF"),
        ("a.ecg", bytes(16) + b"SCPECG", "SCP-ECG.*EDF"),
        ("a.dat", b"%PDF-1.4", "PDF.*Export"),
        ("a.xml", b"<restingecgdata xmlns='x'/>", "Philips.*DICOM"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("a.xml", b'<!DOCTYPE a [<!ENTITY b "c">]><RestingECG>&b;</RestingECG>', "entities"),
    ],
)
def test_other_kinds_are_named_with_a_way_out(name, content, message):
    Path(name).write_bytes(content)
    with pytest.raises(EcgcsError, match=message):
        read(name)


def test_files_that_unpack_past_the_limit_are_refused():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("ecg", (2**31,), "f4", chunks=(2**16,))
    for name, member in (("a.npz", "x.npy"), ("a.xlsx", "xl/workbook.xml")):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(member, bytes(2**26 + 1))
    for name in ("a.h5", "a.npz", "a.xlsx"):
        with pytest.raises(EcgcsError, match="unpacks to"):
            read(name, fs=250)


@pytest.mark.parametrize(
    ("group", "file"), [("0::/job/step", "job/memory.max"), ("4:memory:/docker/1", "memory/memory.limit_in_bytes")]
)
def test_the_memory_limit_is_a_containers(tmp_path, group, file):
    for name, content in (("proc/self/cgroup", group), (f"sys/fs/cgroup/{file}", "5000\n")):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(content)
    Path("sys/fs/cgroup/memory.max").write_text("max\n")
    assert memory_limit(tmp_path) == 5000


def test_a_folder_of_mixed_files():
    for number in range(100, 130):
        np.savetxt(f"{number}.csv", np.c_[100 + np.arange(500), MV.T], "%g", ",")
    expected = [*map(str, range(100, 130)), *(Path(write(COUNTS, 250)).stem for write in (samples.muse, samples.npz))]
    Path("truth.csv").write_text("".join(f"{number},1\n" for number in range(100, 130)))
    Path("100annotations.txt").write_text("".join(f"0:{k % 60:02}.050 {300 * k} N 0 0\n" for k in range(50)))
    Path("patients.csv").write_text("record,patient\n100,a\n")
    Path("notes.xml").write_text("<notes/>")
    np.save("labels.npy", np.arange(30) % 2)
    with pytest.warns(EcgcsWarning, match="passed over 100annotations.txt, labels.npy, notes.xml, truth.csv,"):
        assert list(find_recordings(Path())) == sorted(expected)
