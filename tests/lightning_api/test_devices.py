"""Other devices, as far as they can be tried without one: each method must give there what it gives on the CPU."""

from types import SimpleNamespace

import pytest
import torch

from ecgcs.core import Measurements, Spec
from ecgcs.harness import load_method
from ecgcs.harness.registry import BUILT_IN, lookup
from ecgcs.models.soap import Soap
from tests.harness.test_contract import QUICK
from tests.lightning_api.fake_device import fake_device

WITH_GRADIENTS = [name for name in BUILT_IN if lookup(name).cls.takes_gradient_steps()]
GAUSSIAN = ["window-gmm", "beat-adaptive"]


def fresh(name):
    entry = lookup(name)
    sensing = "gaussian" if "gaussian" in entry.cls.sensing_kinds else "learned"
    return entry.build(Spec(16, 64, sensing), QUICK.get(name))


def assert_close(moved, expected, share=0.01):
    assert moved.is_meta
    assert (moved.cpu() - expected).norm() <= share * expected.norm()


def test_the_fake_device_computes_and_refuses_what_a_real_one_would():
    with fake_device("mps") as device:
        ones = torch.ones(2, device=device)
        assert (ones + ones.new_tensor([1, 2])).tolist() == [2, 3]
        with pytest.raises(TypeError, match="float64"):
            ones.double()
        with pytest.raises(RuntimeError, match="mixes"):
            ones @ torch.ones(2, 2)
        with pytest.raises(RuntimeError, match="mixes"):
            torch.ones(2)[ones > 0]
        with pytest.raises((RuntimeError, TypeError)):
            ones.numpy()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_method_follows_the_device_or_keeps_to_the_cpu(name, windows):
    method, follows = fresh(name).eval(), name in WITH_GRADIENTS + GAUSSIAN
    if name == "pca":
        method.matrix = torch.eye(64)[:16]
    x, noise = windows[:2, :64], torch.full((16,), 0.01)
    with torch.no_grad():
        sent = method.encode(x)
        expected = method.decode(Measurements(sent.values, sent.side, noise))
        with fake_device("mps") as device:
            tensors = method.to(device).state_dict().values()
            assert {method.device.type} | {tensor.device.type for tensor in tensors} == {"meta" if follows else "cpu"}
            sent = method.encode(x.to(device) if follows else x)
            estimate = method.decode(Measurements(sent.values.to(device), sent.side.to(device), noise.to(device)))
            assert estimate.device == method.device
            assert_close(estimate.to(device), expected)


@pytest.fixture
def deterministic():
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)


@pytest.mark.parametrize("name", WITH_GRADIENTS)
def test_a_methods_own_training_step_runs_on_the_device(name, windows, deterministic):
    def step(method, batch):
        method.trainer = trainer
        loss = method.training_step(batch)
        loss.backward()
        return loss.detach()

    batch = windows[:4, :64] if not fresh(name).training_length else windows[:12].reshape(2, 3, -1)
    batch = batch if batch.dim() == 2 or lookup(name).cls.joins_leads else batch[0]
    for number in (0, 90) if name == "sdae" else (90,):  # sdae pre-trains at first
        trainer = SimpleNamespace(
            global_step=number, world_size=1, global_rank=0, current_epoch=0, estimated_stepping_batches=100
        )
        expected, method = step(fresh(name), batch), fresh(name)
        with fake_device("mps") as device:
            assert_close(step(method.to(device), batch.to(device)), expected)
            learning = [weight for weight in method.parameters() if weight.grad is not None]
            assert learning and all(weight.grad.is_meta for weight in learning)
            Soap(learning[-2:], 0.01).step()


@pytest.mark.parametrize(
    ("name", "like", "options"),
    [
        ("strip-net", "mps", {}),
        ("multi-lead", "mps", {}),
        ("window-gmm", "cuda", {}),
        ("beat-adaptive", "cuda", {"weights": "wide", "passes": 2}),
        ("beat-adaptive", "mps", {"passes": 2}),
    ],
)
def test_our_decoders_take_every_branch_on_the_device(name, like, options, windows, monkeypatch, deterministic):
    """With the shipped weights, on hum, on noise, across a rail, with lost measurements, and at 128 Hz."""
    monkeypatch.setattr("ecgcs.models.gaussian.beat_adaptive.LONG_ENOUGH", 16)
    monkeypatch.setattr("ecgcs.models.strip.strip_net._cpu_has_bfloat16", lambda: False)
    method = load_method(name, 0.1, **options)
    hum = windows[:20] + 0.2 * torch.sin(2 * torch.pi * 50 / 360 * torch.arange(20 * 256)).view(20, 256)
    rail = windows[:8].clone()
    rail.view(-1)[700:1500] = 300
    cases = [(360, hum), (360, 0.2 * torch.randn(8, 256)), (360, rail), (128, windows[:3])]

    def decoded(device):
        for fs, x in cases if name == "strip-net" else cases[:1]:
            method.sense_at(fs)
            sent = method.encode((torch.stack([x, x.roll(2, 1)]) if method.joins_leads else x).to(device))
            sent.values[..., 1, 5:9], sent.values[..., 2, :] = torch.nan, torch.nan
            yield from method.decode_with_uncertainty(sent)

    expected = list(decoded("cpu"))
    with fake_device(like) as device:
        method.to(device)
        for moved, wanted in zip(decoded(device), expected, strict=True):
            assert_close(moved, wanted, 0.05)
