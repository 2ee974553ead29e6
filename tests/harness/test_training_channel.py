"""Training through noise and rounding."""

from pathlib import Path

import pytest
import torch

from ecgcs.core import Spec
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.device import Channel
from ecgcs.harness.training.channel import ThroughChannel
from ecgcs.models import Unrolled

TRAIN = "train --data sample --method sdae --rate 0.1 --trainer.max_steps 3"


def sent_through(channel, windows):
    method = Unrolled(Spec(24, sensing="learned"))
    clean = method.encode(windows)
    ThroughChannel(channel).on_validation_batch_start(None, method, windows, 0)
    return clean, method.encode(windows)


def test_noise_on_the_measurements_has_its_snr_and_is_told_to_the_decoder(windows):
    clean, sent = sent_through(Channel(noise_snr=20, noise_on="measurements"), windows)
    noise = (sent.values - clean.values).detach()
    assert 20 * (clean.values.norm() / noise.norm()).log10().item() == pytest.approx(20, abs=0.2)
    assert torch.allclose(sent.noise_std, noise.std(), rtol=0.03)


def test_rounding_leaves_so_many_levels_and_passes_gradients(windows):
    _, sent = sent_through(Channel(bits=3), windows.clone().requires_grad_())
    assert len(sent.values[:, 0].detach().mul(1e3).round().unique()) <= 8
    assert sent.values.requires_grad


def test_the_channel_changes_the_weights_and_is_recorded(cli, refused):
    cli(f"{TRAIN} --out clean")
    assert "through the channel" in cli(f"{TRAIN} --noise-snr 10 --bits 6 --out noisy").out
    clean, noisy = (Checkpoint.load(next(Path(run, "models").iterdir())) for run in ("clean", "noisy"))
    assert any(not torch.equal(clean.state[name], noisy.state[name]) for name in clean.state)
    assert (clean.provenance.channel, noisy.provenance.channel) == ({}, {"bits": 6, "noise_snr": 10})
    assert "--noise-snr 10" in noisy.provenance.command
    assert "other settings" in refused(f"{TRAIN} --noise-snr 20 --bits 6 --out noisy")
    assert "needs a level" in refused(f"{TRAIN} --noise-on measurements --out other")
