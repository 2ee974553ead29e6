"""Stored files: those of earlier releases open, and damaged or hostile ones are refused."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ecgcs.core import EcgcsError, Measurements, Results, Spec, snr
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.datamodules import open_recording
from ecgcs.device.channel import Quantised
from ecgcs.device.compressed import Compressed, CompressedLead, pack
from ecgcs.harness import load_method, reconstruct
from ecgcs.reports import summarise
from tests.support import ROOT

KEPT = ROOT / "tests" / "formats" / "v1"
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def test_version_1_checkpoint_opens(windows):
    method = load_method("sdae", 0.1, run=KEPT / "sdae.ckpt")
    validation = windows.flatten()[64_800:75_600][: 42 * 256].view(-1, 256)
    score = float(snr(validation, method.validation_step(validation)).mean())
    assert score == pytest.approx(method.provenance.validation["snr"], abs=0.01)
    assert method.provenance.fs == 360 and method.provenance.trained_on[0]["record"] == "208"


@pytest.mark.curves
def test_version_1_results_open(cli):
    shutil.copytree(KEPT / "results", "old")
    assert list(summarise(Results.load("old"))["windows"]) == [8, 8]
    cli("report old")
    assert Path("old/report.html").stat().st_size > 10_000


def test_version_1_compressed_file_opens(ecg):
    signal = reconstruct(KEPT / "sample.ecgcs")
    assert signal.fs == 360 and np.isnan(signal.samples[500:520]).all()
    assert float(snr(torch.from_numpy(ecg[600:2100]), torch.from_numpy(signal.samples[600:, 0]))) > 24


def small_file(windows, m, side, bits):
    sent = Measurements(torch.randn(windows, m), torch.randn(windows, side))
    leads = [CompressedLead(name, [(1, 3)], windows, pack(sent, bits)) for name in ("I", "<ü>")]
    file = Compressed("dct", Spec(m, 64), {}, "", [1.0], side, bits, "x", 250.0, 64 * windows - 5, 250.0, leads)
    file.save(Path("x.ecgcs"))
    return sent, file


@in_one_folder
@given(st.integers(1, 30), st.integers(1, 20), st.integers(0, 2), st.none() | st.integers(1, 24))
def test_compressed_files_round_trip(windows, m, side, bits):
    sent, file = small_file(windows, m, side, bits)
    loaded = Compressed.load(Path("x.ecgcs"))
    got, expected = loaded.measurements(loaded.leads[1]), sent if bits is None else Quantised.of(sent, bits).restore(m)
    assert loaded == file
    assert torch.equal(got.values, expected.values) and torch.equal(got.side, expected.side)


@in_one_folder
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_any_cut_or_changed_byte_is_refused(where, change):
    small_file(5, 6, 2, 7)
    path = Path("x.ecgcs")
    content = bytearray(path.read_bytes())
    place = int(where * len(content))
    path.write_bytes(content[:place])
    with pytest.raises(EcgcsError, match="truncated"):
        Compressed.load(path)
    content[place] ^= change
    path.write_bytes(content)
    with pytest.raises(EcgcsError, match="altered" if place >= 22 else None):
        Compressed.load(path)


def test_newer_formats_are_refused_by_name():
    body = bytearray((KEPT / "sample.ecgcs").read_bytes()[:-32])
    body[8] = 99
    Path("new.ecgcs").write_bytes(body + hashlib.sha256(body).digest())
    torch.save(torch.load(KEPT / "sdae.ckpt") | {"version": 99}, "new.ckpt")
    for load, name in ((Compressed.load, "new.ecgcs"), (Checkpoint.load, "new.ckpt")):
        with pytest.raises(EcgcsError, match="newer format version 99"):
            load(Path(name))


def test_a_changed_weight_is_noticed():
    stored = torch.load(KEPT / "sdae.ckpt")
    next(iter(stored["content"]["state"].values())).view(-1)[0] += 1e-3
    torch.save(stored, "changed.ckpt")
    with pytest.raises(EcgcsError, match="checksum"):
        Checkpoint.load(Path("changed.ckpt"))


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_no_loader_runs_code():
    torch.save({"format": Touch()}, "bad.ckpt")
    np.save("bad.npy", np.array([Touch(), Touch()]), allow_pickle=True)
    for load, name in ((Checkpoint.load, "bad.ckpt"), (open_recording, "bad.npy")):
        with pytest.raises(EcgcsError):
            load(Path(name))
    assert not Path("ran").exists()
