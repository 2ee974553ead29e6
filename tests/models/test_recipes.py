"""The papers' training recipes and ours, as a Trainer really runs them."""

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from torch.utils.data import DataLoader

from ecgcs.core import Spec
from ecgcs.models import SDAE, InceptionLSTM, Unrolled
from ecgcs.models.soap import Soap
from tests.oracles import MuduliNetwork

pytestmark = pytest.mark.filterwarnings("ignore:::lightning", "ignore:.*is not run")
LEARNED = Spec(24, sensing="learned")


def fitted(method, batch, epochs):
    """Each epoch is one step on `batch`. Returns the optimiser, and the learning rates of its groups in each step."""
    rates = []
    note = LambdaCallback(
        on_train_batch_start=lambda trainer, *_: rates.append([g["lr"] for g in trainer.optimizers[0].param_groups])
    )
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    trainer = Trainer(accelerator="cpu", max_epochs=epochs, callbacks=[note], **quiet)
    trainer.fit(method, DataLoader([batch], batch_size=None))
    return trainer.optimizers[0], rates


def test_huas_recipe_is_adam_with_its_rate_quartered_at_five_milestones(windows):
    method = InceptionLSTM(Spec(6, 64, "learned"), recipe="paper")
    assert (method.epochs, method.batch_size, method.fresh_windows) == (200, 32, False)
    optimizer, rates = fitted(method, windows[:1, :64], 200)
    assert type(optimizer) is torch.optim.Adam
    quarterings = [sum(epoch >= milestone for milestone in (60, 90, 120, 150, 180)) for epoch in range(200)]
    assert [rate for (rate,) in rates] == pytest.approx([5e-4 / 4**count for count in quarterings])


def test_huas_loss_is_the_squared_error_of_windows_in_0_to_1(windows):
    method, x = InceptionLSTM(LEARNED, recipe="paper"), windows[:4]
    scaled = (x - x.amin(1, keepdim=True)) / (x.amax(1, keepdim=True) - x.amin(1, keepdim=True))
    expected = (method.decoder(method.encoder(scaled)) - scaled).square().mean()
    assert method.training_step(x).item() == pytest.approx(expected.item(), rel=1e-5)


def test_sdae_is_mudulis_four_layers(windows):
    method = SDAE(LEARNED)
    twin, scaled = MuduliNetwork(method), method.scale(windows[:3])[0]
    blocks = scaled.reshape(-1, 64).double().numpy()
    sent = torch.tensor([twin.sense(block).tolist() for block in blocks]).view(3, -1)
    rebuilt = torch.tensor([twin.rebuild(twin.sense(block)).tolist() for block in blocks]).view(3, -1)
    assert torch.allclose(method.encode(windows[:3]).values, sent, atol=1e-6)
    assert torch.allclose(method.decoder(sent), rebuilt, atol=1e-6)


@pytest.mark.parametrize("second", [False, True])
def test_sdae_pretrains_by_rebuilding_clean_overlapping_blocks_from_corrupted_ones(windows, second):
    method, x, seen, losses = SDAE(LEARNED, "paper", pretraining=0.99, corruption=0.05), windows[:16], [], []
    method.learning_rate = 1e-30  # so that every step meets the same weights
    down, up = method.layers[2:] if second else method.layers[:2]
    down.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    method.on_train_batch_end = lambda outputs, *_: losses.append(outputs["loss"])
    optimizer, _ = fitted(method, x, 1 + second)
    assert type(optimizer) is torch.optim.SGD
    corrupted, clean = seen[-1], method.scale(x)[0]
    clean = method.layers[1](method.layers[0](clean)) if second else clean
    blocks = torch.cat([clean[:, first : first + 64] for first in range(0, 193, 32)], 1)
    assert (corrupted - blocks).std().item() == pytest.approx(0.05, rel=0.05)
    assert losses[-1].item() == pytest.approx((up(down(corrupted)) - blocks).square().mean().item(), rel=1e-4)


def test_our_recipe_is_soap_whose_rate_warms_up_and_falls_to_zero(windows):
    method = Unrolled(Spec(6, 64, "learned"), width=8, stages=1, learning_rate=0.01)
    optimizer, rates = fitted(method, windows[:4, :64], 20)
    assert type(optimizer) is Soap
    shape = [min(1, (step + 1) / 2) * (1 - step / 20) for step in range(20)]
    assert [step[-1] for step in rates] == pytest.approx([0.01 * share for share in shape])
    assert [step[0] for step in rates] == pytest.approx([0.003 * share for share in shape])  # the matrix
