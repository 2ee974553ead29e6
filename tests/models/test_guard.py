"""No invented waves: the guard, the causes that it was built for, and a search for others."""

import numpy as np
import pytest
import torch

from ecgcs.core import EcgcsWarning, Spec, sensing_matrix
from ecgcs.core.fallbacks import counting_fallbacks
from ecgcs.core.numerics.smooth import SmoothPrior, smooth_covariance
from ecgcs.core.numerics.steps import find_steps
from ecgcs.datamodules.faults import FAULTS, add_fault
from ecgcs.device.link import windows_of
from ecgcs.harness import Codec, compress_stream, load_method, reconstruct
from ecgcs.harness.measures.failures import failures
from ecgcs.models.gaussian.guard import guard
from ecgcs.recordings import ReadOptions
from ecgcs.recordings.resampling import resample

DECODERS = ("strip-net", "beat-adaptive", "multi-lead")
pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")


@pytest.fixture(scope="module")
def net():
    return load_method("strip-net", 0.1)


def faulty(ecg, fs, seed):
    """Eight seconds from a random place, with one to three random faults."""
    random = np.random.default_rng(seed)
    samples = resample(ecg[random.integers(len(ecg) - 2880) :][:2880], 360, fs)
    for index, kind in enumerate(random.choice(list(FAULTS), random.integers(1, 4))):
        samples = add_fault(samples, fs, kind, [seed, index])
    return samples


def through_a_stream(samples, fs, codec):
    np.save("in.npy", samples)
    compress_stream("in.npy", "in.ecgcs", codec, read_options=ReadOptions(fs=fs, unit="mV"), overwrite=True)
    return reconstruct("in.ecgcs").samples[:, 0]


@pytest.mark.parametrize(
    ("name", "rate", "sensing"),
    [*((name, rate, "learned") for name in DECODERS for rate in (0.05, 0.1)), ("strip-net", 0.1, "sparse")],
)
def test_random_faults_give_no_invented_window(ecg, name, rate, sensing, monkeypatch):
    monkeypatch.setattr("ecgcs.models.gaussian.beat_adaptive.LONG_ENOUGH", 16)  # so that its own passes run too
    method = load_method(name, rate, sensing, weights="wide")
    for index, fs in enumerate((128, 250, 360, 500, 500)):
        method.sense_at(fs)
        seed = 1000 * DECODERS.index(name) + round(1000 * rate) + 10 * len(sensing) + index
        leads = [faulty(ecg, fs, seed), faulty(ecg, fs, seed + 5)][: 1 + method.joins_leads]
        estimates = method(torch.stack([windows_of(lead, 256) for lead in leads]).squeeze(0)).view(len(leads), -1)
        for lead, estimate in zip(leads, estimates.numpy(), strict=True):
            assert not failures(lead, estimate[: len(lead)])["invented"], seed


@pytest.mark.parametrize("seed", range(4))
def test_random_faults_give_no_invented_window_in_a_stream(ecg, seed):
    fs, codec = (128, 250, 360, 500)[seed], Codec((0.5, 1)[seed % 2], DECODERS[seed % 3])
    samples = add_fault(faulty(ecg, fs, seed), fs, "rail", seed)
    assert not failures(samples, through_a_stream(samples, fs, codec))["invented"]


@pytest.mark.parametrize(("file", "bps"), [("burst.csv", 0.5), ("lead_off_ghost.csv", 1)])
def test_the_field_recordings_need_no_guard(shared, file, bps, monkeypatch):
    monkeypatch.setattr("ecgcs.models.gaussian.beat_adaptive.guard", lambda *_: None)
    samples = np.loadtxt(shared / "field" / file, delimiter=",", skiprows=1, ndmin=2)[:, -1]
    estimate = through_a_stream(samples, 360, Codec(bps))
    assert not failures(samples, estimate)["invented"]
    if file == "lead_off_ghost.csv":
        assert np.abs(estimate - samples)[np.r_[1536:1792, 5376:5400]].max() < 0.2


def test_beats_in_step_with_the_windows_are_not_taken_for_a_tone(mitdb_test):
    """Record 109 beats at about 84 a minute, which is once a window."""
    x = mitdb_test[3]
    assert not failures(x.flatten().numpy(), load_method("multi-lead", 0.05)(x).flatten().numpy())["invented"]


def test_a_rail_does_not_spoil_the_beats_beside_it(net, windows):
    x, beside = windows[:14].clone(), [0, 1, 2, 3, 4, 9, 10, 11, 12, 13]
    clean = (net(x) - x)[beside].norm()
    x.view(-1)[1400:2200] = 400
    estimate = net.estimate(net.matrix, net.encode(x).values, None)[0]
    assert (estimate - x)[beside].norm() < 1.5 * clean and (estimate - x)[6:8].abs().max() < 0.05


def test_the_linear_estimate_agrees_with_the_literal_one(windows):
    matrix = sensing_matrix(Spec(24, sensing="sparse"))
    phi, covariance, x = matrix.double(), smooth_covariance(256) + 1e4, windows[:3].double() + 30
    literal = x @ phi.T @ torch.linalg.solve(phi @ covariance @ phi.T, phi @ covariance)
    assert torch.allclose(SmoothPrior.of(matrix).estimate(x.float() @ matrix.T)[0].double(), literal, atol=2e-3)


def test_a_false_wave_falls_back_with_a_wide_uncertainty_and_sound_windows_stay(net, windows):
    x = windows[:14].clone()
    x[5] = 0.3
    values = net.encode(x).values
    sound, sound_std = net.estimate(net.matrix, values, None)
    mean, std = sound.clone(), sound_std.clone()
    mean[2] += 20 * torch.sin(torch.arange(256.0))
    mean[5, 100:110] += 0.25
    mean[8, 0] = torch.nan
    with pytest.warns(EcgcsWarning, match="^3 of 14 windows"):
        guard(net.matrix, values, mean, std)
    failed = torch.isin(torch.arange(14), torch.tensor([2, 5, 8]))
    assert torch.equal(mean[~failed], sound[~failed]) and torch.equal(std[~failed], sound_std[~failed])
    assert not failures(x.flatten().numpy(), mean.flatten().numpy())["invented"]
    assert ((mean - x).abs() < 1.96 * std)[failed].float().mean() > 0.98


def test_a_tall_wave_stays_only_if_the_decoder_is_sure_of_it(windows):
    matrix, x = sensing_matrix(Spec(12)), windows[:1].expand(2, -1)
    safe = SmoothPrior.of(matrix).estimate(x @ matrix.T)[0]
    height = 2 * float(safe.max() - safe.min())
    mean, std = safe.clone(), torch.tensor([[0.01], [height]]).repeat(1, 256)
    mean[:, 100] += height
    guard(matrix, x @ matrix.T, mean, std)
    sure, unsure = (mean - safe)[:, 100] / height
    assert sure > 0.99 and unsure < 0.7


def test_one_warning_counts_the_fallbacks_of_many_calls(net):
    def fail():
        guard(net.matrix, torch.zeros(2, 24), torch.eye(2, 256), torch.ones(2, 256))

    with pytest.warns(EcgcsWarning) as caught, counting_fallbacks("a.ecgcs"):
        fail()
        fail()
        with counting_fallbacks(quiet=True):
            fail()
    assert len(caught) == 1 and str(caught[0].message).startswith("a.ecgcs: 4 of 4 windows")


@pytest.mark.parametrize("height", [-3, 400])
def test_the_edges_of_a_rail_are_found_to_the_sample_and_beats_are_no_steps(windows, height):
    matrix, x = load_method("dct", 0.1).matrix, windows[:40].clone()
    x.view(-1)[1400:2200] = height
    found = find_steps(matrix, x @ matrix.T, torch.full((40, 24), 0.01))
    assert found.steps.any(1).nonzero()[:, 0].tolist() == [5, 8]
    assert found.rails.flatten().isfinite().nonzero()[:, 0].tolist() == [*range(1400, 1536), *range(2048, 2200)]
    assert (found.rails - height).nan_to_num().abs().max() < 0.01
