import numpy as np
import pytest
import torch

from ecgcs.core import Channel, Measurements, Spec, snr
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule
from ecgcs.device.link import transmit
from ecgcs.harness import load_method
from ecgcs.models.gaussian import local_prior, neighbours
from ecgcs.models.gaussian.local_prior import WIDENINGS, LocalConditioner
from ecgcs.models.gaussian.neighbours import Neighbours, ShiftIndex
from tests import oracles


def both(rate, x, sensing="learned"):
    """The SNR per window of beat-adaptive and of window-gmm, each with its own matrix."""
    return [snr(x, load_method(name, rate, sensing).validation_step(x)) for name in ("beat-adaptive", "window-gmm")]


@pytest.mark.parametrize(("sensing", "noise"), [("gaussian", 0.0), ("sparse", 0.2)])
def test_window_gmm_agrees_with_the_literal_posterior(windows, sensing, noise):
    method = load_method("window-gmm", 0.1, sensing, noise_std=noise)
    sent = method.encode(windows[:2])
    mean, std = method.decode_with_uncertainty(sent)
    for index, y in enumerate(sent.values.double().numpy()):
        expected, variance = oracles.window_gmm(method.prior, method.matrix.double().numpy(), y, noise, 2.0)
        assert np.allclose(mean[index], expected, atol=3e-3)
        assert np.allclose(std[index] / method.spread, variance**0.5, rtol=0.1, atol=1e-3)


@pytest.fixture(params=["C", "torch"])
def either_way(request, monkeypatch):
    if request.param == "torch":
        monkeypatch.setattr(neighbours, "KERNEL", None)
        monkeypatch.setattr(local_prior, "KERNEL", None)
    elif not neighbours.KERNEL:
        pytest.skip("The kernel was not built.")


@pytest.mark.parametrize("m", [7, 24, 30, 53])
def test_the_local_prior_agrees_with_the_literal_posterior(ecg, windows, either_way, m):
    method, x = load_method("window-gmm", spec=Spec(m, sensing="gaussian")), windows[:3]
    population = method.conditioner(method.matrix, None)
    y = population.system.restate(method.encode(x).values)
    signal = torch.from_numpy(ecg[1000:30_000])
    stretches = signal.unfold(0, 256, 1)
    distances, places = torch.cdist(x, stretches).square().topk(41, largest=False)
    start = population(y)
    mean = LocalConditioner(population, 0.1)(y, start, Neighbours(signal, 256, places, distances), False)[0]
    for index in range(len(x)):
        phi, seen, *near = (
            part.double().numpy()
            for part in (population.system.rows, y[index], stretches[places[index]], distances[index])
        )
        first = [part[index].double().numpy() for part in (start.mean, start.weights, start.evidence)]
        expected = oracles.local_posterior(method.prior, phi, seen, first, *near, WIDENINGS, max(1, m / 12), 0.1)
        assert np.allclose(mean[index], expected, atol=1e-3) and not np.allclose(first[0], expected, atol=1e-2)


def test_search_finds_an_exact_repeat_at_any_shift_and_never_itself(windows, either_way):
    x = windows[:30].clone()
    x.view(-1)[5003:5259] = x[2]
    index = ShiftIndex(load_method("window-gmm", 0.1).prior.axes[:24], 40)
    index.write(0, x[:11])
    index.write(11, x[11:])
    found, distances = index.nearest(x[2:3], torch.tensor([2]), 8)
    assert found[0, distances.argmin()] == 5003 and (distances < 1e-6).sum() == 1


def test_it_learns_even_an_irregular_patient(windows):
    adaptive, plain = both(0.1, windows, "gaussian")
    assert adaptive.mean() > plain.mean() + 1


def test_streaming_uses_only_the_past_and_bounded_memory(windows):
    method = load_method("beat-adaptive", 0.1, mode="streaming", memory=32)
    sent, stream = method.encode(windows[:60]), method.stream()
    whole = method.decode(sent)
    assert torch.equal(torch.stack([stream.push(row)[0] for row in sent.values[:45]]), whole[:45])
    assert stream._memory.count <= 32


def test_lost_packets_widen_the_interval(windows):
    method = load_method("beat-adaptive", 0.2, "gaussian", passes=1)
    sent = transmit(method, windows[:60], Channel(packet_loss=0.1), 0)
    lost = sent.values.isnan().any(1)
    mean, std = method.decode_with_uncertainty(sent)
    assert std[lost].mean() > 1.1 * std[~lost].mean() and snr(windows[:60], mean).mean() > 15
    assert method.decode(Measurements(sent.values[:0], sent.side[:0])).shape == (0, 256)


@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_a_lone_ventricular_beat_is_not_painted_over(databases, rate):
    """Record 100 has one ventricular beat in half an hour of normal rhythm. It is tried at three offsets."""
    track = ECGDataModule("mitdb", databases).load(["100"])[0]
    (beat,) = track.beats[track.beat_classes == "ventricular"]
    for place in (64, 128, 192):
        adaptive, plain = both(rate, cut(track.samples[beat - place - 120 * 256 :], 256)[:240])
        assert adaptive[120] > plain[120] - 1, place


@pytest.mark.parametrize("rate", [0.1, 0.3])
def test_ten_seconds_and_noise_are_no_worse(windows, rate):
    smooth = torch.conv1d(torch.randn(1, 1, 100 * 256 + 15), torch.hann_window(16)[None, None]).view(-1, 256) / 10
    for x in (windows[:14], 0.2 * torch.randn(100, 256), smooth):
        adaptive, plain = both(rate, x, "gaussian")
        assert adaptive.mean() > plain.mean() - 0.2


@pytest.mark.parametrize("name", ["window-gmm", "beat-adaptive"])
def test_intervals_cover_90_to_98_percent(mitdb_test, name):
    method, inside = load_method(name, 0.1), []
    for x in mitdb_test:
        mean, std = method.decode_with_uncertainty(method.encode(x[:200]))
        inside.append((mean - x[:200]).abs() <= 1.96 * std)
    assert 0.90 <= torch.cat(inside).float().mean() <= 0.98
