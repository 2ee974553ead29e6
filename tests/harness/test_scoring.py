"""Ways in which a score could flatter."""

from pathlib import Path

import numpy as np
import pytest
import torch

from ecgcs.core import Channel, EcgcsError, EcgcsWarning, Measurements, Method, Spec
from ecgcs.core.metrics import METRICS, all_metrics, record_snr
from ecgcs.datamodules import ECGDataModule, open_recording
from ecgcs.device.channel import add_recorded_noise
from ecgcs.harness import Grid, compress, evaluate, reconstruct
from ecgcs.recordings.resampling import resample
from ecgcs.reports import summarise
from tests.support import write_record


def scored(methods, data=None, rate=0.1, **arguments):
    return summarise(evaluate(Grid(methods, [rate]), data or ECGDataModule(), **arguments).results)


def test_record_snr_ignores_offsets_and_gaps_and_the_metrics_agree_with_their_definitions(windows):
    signal = np.array([1, -1, np.nan, 1, -1], np.float32)
    assert record_snr(signal + 50, np.nan_to_num(signal) * 0.9 + 50) == pytest.approx(20, abs=1e-3)
    estimate = windows + 0.05 * torch.randn_like(windows)
    for name, values in all_metrics(windows, estimate).items():
        assert torch.allclose(values, METRICS[name](windows, estimate))


@pytest.mark.parametrize("fs", [128, 500])
def test_evaluate_agrees_with_compress_and_reconstruct_at_another_rate(ecg, fs):
    write_record(".", "a", resample(ecg[:43_000], 360, fs) + 3, fs=fs)
    recording = open_recording("a.hea")
    original = recording.read(recording.leads[0])
    compress("a.hea", "a.ecgcs", "pca", Spec(100, sensing="learned"), bits=12, resample=True)
    row = scored(["pca"], ECGDataModule("a.hea", split="all"), 0.4, resample=True, channel=Channel(12)).iloc[0]
    assert row.record_snr == pytest.approx(record_snr(original, reconstruct("a.ecgcs").samples[:, 0]), abs=0.01)
    assert row.bits_per_sample == pytest.approx(8 * Path("a.ecgcs").stat().st_size / len(original), rel=0.02)
    assert row.measurements_per_second == pytest.approx(100 * 360 / 256)


def test_a_flat_lead_is_not_scored_after_resampling(ecg):
    write_record("one", "a", ecg[:5000], fs=250)
    write_record("two", "a", [ecg[:5000], np.full(5000, 0.7)], fs=250, leads=("MLII", "off"))
    one, two = (scored(["pca"], ECGDataModule(name, split="all"), resample=True).iloc[0] for name in ("one", "two"))
    assert (two.snr, two.record_snr, two.windows, two.left_out) == (one.snr, one.record_snr, one.windows, one.windows)


class Keeper(Method):
    kept = None

    def encode(self, windows):
        self.kept = windows
        return Measurements(windows[:, : self.spec.m], windows[:, :0])

    def decode(self, measurements):
        shape = len(measurements.values), self.spec.n
        return self.kept if self.kept is not None and self.kept.shape == shape else torch.zeros(shape)


class ClassKeeper(Keeper):
    def encode(self, windows):
        ClassKeeper.kept = windows
        return Measurements(windows[:, : self.spec.m], windows[:, :0])


class Eraser(Keeper):
    def encode(self, windows):
        return super().encode(windows.mul_(1e-9))

    def decode(self, measurements):
        return torch.zeros(len(measurements.values), self.spec.n)


class Peeker(Keeper):
    def decode(self, measurements):
        held = torch.empty(0).set_(measurements.values.untyped_storage())
        size = len(measurements.values) * self.spec.n
        return held.view(-1, self.spec.n) if len(held) == size else super().decode(measurements)


def test_nothing_but_the_measurements_reaches_the_decoder(monkeypatch):
    """The quick checks refuse such a decoder. One that got past them would still see nothing."""
    with pytest.raises(EcgcsError, match="breaks the contract"):
        scored([Keeper])
    monkeypatch.setattr("ecgcs.harness.quick_checks.check_quickly", lambda method: None)
    assert scored([Keeper, ClassKeeper, Eraser, Peeker])["snr"].tolist() == [0] * 4


def test_a_small_ecg_draws_no_warning_about_its_unit(ecg, recwarn):
    write_record(".", "small", ecg[:3000] / 15)
    scored(["pca"], ECGDataModule("small.hea", split="all"))
    assert not [warning for warning in recwarn if warning.category is EcgcsWarning]


def test_validation_records_and_a_known_patient_are_marked(databases, cli):
    with pytest.warns(EcgcsWarning, match="validated on the patient of 111"):
        evaluate(Grid(["pca"], [0.1]), ECGDataModule("mitdb", databases, records=[111]), out="b")
    assert "pca !v" in Path("b/table.md").read_text()
    data = f"--data mitdb --data-dir {databases} --records 202"
    cli(f"train --method pca --pca.windows 999 {data} --train-records 201 --out a")
    assert "pca !p" in cli(f"evaluate --run a {data}").out


def test_recorded_noise_has_its_level_whatever_the_offsets(windows):
    noisy = add_recorded_noise(windows + 5, torch.rand_like(windows).cumsum(1), 12)
    assert record_snr((windows + 5).flatten().numpy(), noisy.flatten().numpy()) == pytest.approx(12, abs=0.01)
    with pytest.raises(EcgcsError, match="needs a level"):
        Channel(noise="muscle")


def test_the_recorded_noises_differ_as_their_spectra_do(databases):
    data = ECGDataModule("sample", databases)
    wander, muscle = (
        scored(["dct"], data, 0.4, channel=Channel(noise_snr=6, noise=name))["record_snr"][0]
        for name in ("baseline", "muscle")
    )
    assert wander == pytest.approx(6, abs=0.3) and wander < muscle < 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--device cuda:99", "Pass --device cpu"),
        ("--device meta", "Pass --device cpu"),
        ("--device gpu", "Pass --device cpu"),
        ("--weights huge", "Unknown set of weights"),
        ("--noise mains --noise-snr 6", "Unknown noise"),
    ],
)
def test_bad_flags(refused, flags, message):
    assert message in refused(f"evaluate --method dct {flags}")
