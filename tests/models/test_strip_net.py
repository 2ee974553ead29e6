"""strip-net's mathematics, and its shipped weights."""

from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgcs.core import Channel, Measurements, Spec, metrics, sensing_matrix, snr
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.numerics.algebra import Orthonormal
from ecgcs.core.windows import cut
from ecgcs.device.link import transmit
from ecgcs.harness import load_method
from ecgcs.harness.measures.heartbeat import detect_peaks
from ecgcs.models import BeatAdaptive
from ecgcs.models.strip.decoder.matches import Matches
from ecgcs.models.strip.decoder.network import _Along
from ecgcs.models.strip.decoder.tiles import TILES, TileConditioner, atoms, patches
from ecgcs.recordings.resampling import resample
from tests.support import ROOT, summary, write_record

WEIGHTS = ROOT / "models/weights/wide/strip-net_learned_rate0.1.ckpt"


@pytest.fixture(scope="module")
def net():
    return load_method("strip-net", 0.1)


def record_snr(x, estimate):
    return metrics.record_snr(np.asarray(x).ravel(), np.asarray(estimate).ravel())


def score(method, x):
    return record_snr(x, method(x))


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_conditioning_and_its_gradient_agree_with_the_literal_posterior(noise):
    system = Orthonormal.of(sensing_matrix(Spec(12, 64, "sparse")))
    mean, variances = torch.randn(1, 64, requires_grad=True), torch.rand(1, 4, TILES, requires_grad=True)
    y, (waves, tile), phi = torch.randn(1, 12), atoms(64), system.rows
    psi = waves.flatten(0, 1).T
    prior = psi @ torch.diag(variances[0][:, tile].flatten()) @ psi.T
    literal = mean[0] + prior @ phi.T @ torch.linalg.solve(
        phi @ prior @ phi.T + noise * torch.eye(12), y[0] - phi @ mean[0]
    )
    ours = TileConditioner(system)(mean, variances, y, torch.full((1, 12), noise))[0]
    assert torch.allclose(ours, literal, atol=1e-3)
    gradients = (torch.autograd.grad(x.square().sum(), (mean, variances)) for x in (ours, literal))
    for one, other in zip(*gradients, strict=True):
        assert (one - other).norm() < 0.01 * other.norm()


@pytest.mark.parametrize("dilation", [1, 3, 9])
def test_the_convolution_along_the_strip_is_torchs(dilation):
    h, taps = (torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, 12, 3), (5, 3)))
    expected = torch.conv1d(h.mT, taps.T[:, None], padding=2 * dilation, dilation=dilation, groups=3).mT
    assert torch.allclose(_Along.apply(h, taps, dilation), expected)
    assert torch.autograd.gradcheck(lambda h, taps: _Along.apply(h, taps, dilation), (h, taps))


def test_a_match_is_aligned_to_a_fraction_of_a_sample_and_is_never_the_beat_itself():
    time = torch.arange(1024.0)
    signal = sum(torch.exp(-(((time - centre) / 6) ** 2)) for centre in (200, 701.4))[None]
    matches = Matches.find(signal, 360, 2)
    assert float(matches.places[0, 12, 0] + matches.fractions[0, 12, 0]) == pytest.approx(701.4, abs=0.1)
    assert torch.allclose(matches.of(signal)[0, 12, 0], patches(signal)[0, 12], atol=0.02)


@pytest.mark.parametrize(
    ("sensing", "rate", "gain"), [("learned", 0.05, 2), ("sparse", 0.1, 3), ("bernoulli", 0.3, 0.5)]
)
def test_ten_seconds_come_out_far_better_than_from_the_window_gmm(windows, sensing, rate, gain):
    deep, plain = (load_method(name, rate, sensing) for name in ("strip-net", "window-gmm"))
    strips = windows[:420].split(14)[::5]
    assert np.mean([score(deep, x) - score(plain, x) for x in strips]) > gain


def test_size_polarity_and_offset_do_not_matter(net, windows):
    x = windows[:14]
    expected = net(x)
    for size, offset in ((-1, 0), (1e3, 0), (1e-3, 0), (1, 30)):
        assert (((net(size * x + offset) - offset) / size - expected).norm()) < 0.1 * (expected - x).norm()


def test_any_length_has_no_seams(net, windows):
    assert net.decode(Measurements(torch.zeros(0, 24), torch.zeros(0, 0))).shape == (0, 256)
    assert score(net, windows[:1]) > 12
    estimate = net(windows[:140])
    steps = (estimate - windows[:140]).flatten().diff().abs()
    assert steps[255::256].square().mean() < 4 * steps.square().mean()
    assert net.encode(estimate - windows[:140]).values.norm() < 0.02 * (estimate - windows[:140]).norm()


def test_rounding_noise_and_losses_are_borne_and_widen_the_interval(windows):
    method, plain = (load_method(name, 0.2, "sparse") for name in ("strip-net", "window-gmm"))
    x, widths = windows[:40], []
    for channel in (
        Channel(),
        Channel(bits=5),
        Channel(noise_snr=35, noise_on="measurements"),
        Channel(packet_loss=0.1),
    ):
        sent = transmit(method, x, channel, 0)
        mean, std = method.decode_with_uncertainty(sent)
        assert record_snr(x, mean) > record_snr(x, plain.decode(sent)) + 0.5
        assert 0.88 < ((mean - x).abs() <= 1.96 * std).float().mean() < 0.99
        widths.append(std.mean())
    assert min(widths[1:]) > widths[0]


@pytest.mark.parametrize("hertz", [50.05, 60])
def test_estimating_mains_hum_lowers_the_error(net, windows, hertz, monkeypatch):
    x = windows[:40] + 0.1 * torch.sin(2 * torch.pi * hertz * torch.arange(40 * 256) / 360).view(-1, 256)
    estimated = score(net, x)
    monkeypatch.setattr("ecgcs.models.strip.decoder.hum.find_hum", lambda *_: None)
    assert estimated > score(net, x) + 1


def test_a_window_that_was_lost_whole_is_not_made_up(net, windows):
    sent = net.encode(windows[:14])
    sent.values[6] = torch.nan
    mean, std = net.decode_with_uncertainty(sent)
    assert mean[6].std() < 1e-6 and std[6].min() > std[5].max()


@pytest.mark.parametrize("sensing", ["learned", "sparse"])
@pytest.mark.parametrize("rate", [0.05, 0.1])
def test_what_is_no_ecg_gets_no_heartbeat(sensing, rate, windows):
    """A detector fires on noise and sines themselves, so a heartbeat is told by its peaks: their kurtosis."""
    method, time = load_method("strip-net", rate, sensing), torch.arange(14 * 256) / 360

    def kurtosis(x):
        slope = x.flatten().diff()
        return float(slope.pow(4).mean() / slope.square().mean() ** 2)

    smooth = torch.conv1d(torch.randn(1, 1, len(time) + 15), torch.hann_window(16)[None, None])
    for x in (torch.randn(len(time)), smooth, *(torch.sin(2 * torch.pi * hertz * time) for hertz in (1.2, 10, 50))):
        assert kurtosis(method(0.5 * x.view(-1, 256))) < 6
    assert kurtosis(method(windows[:14])) > 12
    for level in (0.0, 0.7):
        flat = method(torch.full((14, 256), level))
        assert (flat - level).abs().max() < 1e-3 and not len(
            detect_peaks(flat.flatten().round(decimals=3).numpy(), 360)
        )


@pytest.mark.parametrize(("fs", "m", "rate"), [(128, 34, 0.05), (128, 68, 0.1), (128, 135, 0.2), (500, 17, 0.1)])
def test_a_signal_at_its_own_rate_is_as_good_as_resampled(cli, ecg, fs, m, rate):
    own = resample(ecg[:20_000], 360, fs)
    write_record(".", "a", own, fs)
    assert not cli(f"compress a --method strip-net --m {m} -o a.ecgcs").err
    cli("reconstruct a.ecgcs -o a.npy")
    x = cut(resample(own, fs, 360), 256)
    assert record_snr(own, np.load("a.npy")) > score(load_method("strip-net", rate), x) - 1


def test_compress_picks_beat_adaptive_from_strip_net(cli, ecg):
    write_record(".", "a", ecg[:3600])
    cli("compress a -o a.ecgcs")
    cli("reconstruct a.ecgcs -o a.npy")
    assert "beat-adaptive" in cli("info a.ecgcs").out
    assert record_snr(ecg[:3600], np.load("a.npy")) > 20


def test_wide_beat_adaptive_is_strip_net_on_short_recordings_and_better_on_long_ones(net, windows, mitdb_test):
    adaptive, x = load_method("beat-adaptive", 0.1, weights="wide"), mitdb_test[0][:300]
    assert torch.equal(adaptive(windows[:14]), net(windows[:14]))
    assert snr(x, adaptive(x)).mean() > snr(x, net(x)).mean() + 0.1
    Checkpoint.of("beat-adaptive", adaptive).save(Path("own.ckpt"))
    for path in ("own.ckpt", WEIGHTS):
        assert torch.equal(BeatAdaptive.load_from_checkpoint(path)(windows[:14]), net(windows[:14]))


def test_wide_beat_adaptive_finds_no_beats_in_long_noise():
    slope = load_method("beat-adaptive", 0.05, "sparse", weights="wide")(torch.randn(130, 256)).flatten().diff()
    assert slope.pow(4).mean() / slope.square().mean() ** 2 < 6


def test_wide_beat_adaptive_streams(windows):
    method, x = load_method("beat-adaptive", 0.1, weights="wide", mode="streaming", memory=32), windows[:40]
    assert score(method, x) > score(load_method("window-gmm", 0.1), x) + 1


def test_adapting_to_a_users_recordings(cli, ecg):
    write_record(".", "mine", resample(ecg[:30_000], 360, 250), 250)
    brief = "--trainer.max_epochs 1 --trainer.limit_train_batches 2 --strip-net.batch_size 2"
    cli(f"train --method strip-net --from shipped --data mine {brief} --out a")
    cli("evaluate --run a --out b")
    made = Checkpoint.load(next(Path("a/models").iterdir())).provenance
    assert made.fs == 250 and summary("b")["record_snr"][0] > 12
    tags = EventAccumulator("a/tensorboard/0.1_strip-net").Reload().Tags()
    assert {"by_rate/0.05", "by_rate/0.3", "by_database/mine"} <= set(tags["scalars"])
    assert "validation/loss" in tags["scalars"]


def test_the_weights_take_at_most_8_mb():
    assert WEIGHTS.stat().st_size <= 8e6
