import pytest
import torch

from ecgcs.core import Spec, WindowSampler, snr
from ecgcs.core.numerics.algebra import principal_axes
from ecgcs.harness import load_method
from ecgcs.models import SDAE, CSNet, InceptionLSTM
from ecgcs.models.cae import zigzag
from tests.oracles import HuaNetwork


def test_ours_is_the_authors_network_with_a_real_lstm(windows):
    ours, theirs = InceptionLSTM(Spec(24, sensing="learned")), HuaNetwork(6)
    theirs.copy_weights(ours)
    scaled = ours.scale(windows[:4])[0]
    assert torch.allclose(ours.decoder(ours.encoder(scaled)), theirs(scaled), atol=1e-5)


def test_huas_encoder_is_one_linear_map_on_each_64_samples():
    method, x = InceptionLSTM(Spec(24, sensing="learned")), torch.randn(5, 256)
    matrix = method.linear_map()
    assert torch.allclose(method.encoder(x), x @ matrix.T, atol=1e-5)
    assert torch.allclose(matrix, torch.block_diag(*[matrix[:6, :64]] * 4), atol=1e-7)


@pytest.mark.parametrize("name", ["inception-lstm", "sdae", "csnet", "cae"])
def test_a_windows_result_does_not_depend_on_its_batch(name, windows):
    method = load_method(name, 0.1)
    together = method.validation_step(windows[:70])
    for index in (0, 33, 69):
        assert torch.allclose(method.validation_step(windows[index : index + 1])[0], together[index], atol=1e-3)


@pytest.mark.parametrize(("cls", "sensing"), [(InceptionLSTM, "learned"), (CSNet, "gaussian"), (SDAE, "learned")])
def test_the_fast_recipe_starts_as_a_good_linear_codec(cls, sensing, ecg, windows):
    method = cls(Spec(128, sensing=sensing))
    method.learn(WindowSampler([ecg[:80_000]]))
    assert snr(windows[-20:], method.validation_step(windows[-20:])).mean() > 22


def test_at_low_rates_huas_encoder_starts_with_mixtures_of_further_components(ecg):
    signals, method = WindowSampler([torch.from_numpy(ecg)]), InceptionLSTM(Spec(24, sensing="learned"))
    method.learn(signals)
    rows = method.linear_map()[:6, :64]
    axes = principal_axes(method.scale(signals.draw(4096, 256, 0))[0].view(-1, 64))[1]
    kept = (axes @ rows.T).square().sum(1)
    assert torch.allclose(rows @ rows.T, torch.eye(6), atol=1e-4)
    assert kept[:3].min() > 0.95 and kept[6:11].sum() > 0.5


def test_sdae_pretrains_one_autoencoder_at_a_time(windows, monkeypatch):
    method, moved = SDAE(Spec(24, sensing="learned"), pretraining=0.5), []
    monkeypatch.setattr(SDAE, "trainer", type("Stub", (), {"estimated_stepping_batches": 100, "world_size": 1}))
    for step in (0, 30, 60):
        monkeypatch.setattr(SDAE, "global_step", step)
        method.zero_grad()
        method.training_step(windows[:4]).backward()
        moved.append([layer.dense.weight.grad is not None for layer in method.layers])
    assert moved == [[True, True, False, False], [False, False, True, True], [True] * 4]


def test_zigzag_is_jpegs():
    assert zigzag(4).tolist() == [0, 1, 4, 8, 5, 2, 3, 6, 9, 12, 13, 10, 7, 11, 14, 15]
