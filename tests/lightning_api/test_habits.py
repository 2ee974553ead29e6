"""What a user of Lightning is used to doing."""

import copy
import os
import signal
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.tuner import Tuner
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from ecgcs.core import Measurements, Method, Spec
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, load_method, train
from ecgcs.models import SDAE, Unrolled
from tests.lightning_api.test_plain_trainer import SMALL, data, record, same, trainer  # noqa: F401
from tests.support import child, command, wait_for

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
TINY = {"width": 8, "stages": 1, "blocks": 1, "batch_size": 8}


class Usual(Method):
    """Written as Lightning's own tutorials write a module."""

    sensing_kinds, needs_training, epochs = ("learned",), True, 1

    def __init__(self, spec):
        super().__init__(spec)
        self.down, self.up = nn.Linear(spec.n, spec.m), nn.Linear(spec.m, spec.n)

    def encode(self, windows):
        return Measurements(self.down(windows))

    def decode(self, measurements):
        return self.up(measurements.values)

    def training_step(self, batch, batch_idx):
        x = batch[0] if isinstance(batch, list) else batch
        self.log("train_loss", loss := nn.functional.mse_loss(self(x), x))
        return {"loss": loss}

    def validation_step(self, batch, batch_idx):
        x = batch[0] if isinstance(batch, list) else batch
        self.log("val_loss", nn.functional.mse_loss(self(x), x))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)


def test_steps_in_their_usual_form(data, windows):  # noqa: F811
    (model,) = train(Grid([Usual]), data, "run", {"limit_train_batches": 20}).trained
    assert model.provenance.validation["snr"] > 2 and model.provenance.windows == 20 * 64
    loader, plain = DataLoader(TensorDataset(windows[:64]), 16), trainer()
    plain.fit(Usual(Spec(24, sensing="learned")), loader, loader)
    assert {"train_loss", "val_loss", "validation/snr"} <= set(plain.callback_metrics)


def test_a_linear_layer_is_found_to_be_a_matrix(windows):
    method = Usual(Spec(24, sensing="learned"))
    assert torch.allclose(method.linear_map(), method.down.weight, atol=1e-6) and method.down.training
    assert torch.allclose(method.sensor_offset(), method.down.bias)
    assert method.sensor_cost().multiplications == 24 * 256
    method.down = nn.Sequential(method.down, nn.Tanh())
    assert method.linear_map() is None and load_method("sdae", 0.1).linear_map() is None


@pytest.mark.parametrize(("cls", "options"), [(SDAE, {"batch_size": 8, "pretraining": 0.0}), (Unrolled, TINY)])
def test_the_rate_that_lr_find_suggests_is_used(data, cls, options):  # noqa: F811
    method, plain = cls(SMALL, **options), trainer(max_steps=4, num_sanity_val_steps=0)
    found = Tuner(plain).lr_find(method, datamodule=data, min_lr=1e-5, max_lr=1e-3, num_training=14)
    plain.fit(method, data)
    used = max(group["initial_lr"] for group in plain.optimizers[0].param_groups)
    assert used == found.suggestion() == method.used_settings()["learning_rate"] < 1e-3


def test_a_users_model_checkpoint_chooses_the_weights(data):  # noqa: F811
    """It asks for the worst epoch, which our own choice would never be."""

    def options():
        worst = ModelCheckpoint("worst", monitor="validation/prd", mode="max")
        return {"max_epochs": 3, "limit_train_batches": 5, "callbacks": [worst]}

    given, method = options(), Usual(SMALL)
    trainer(enable_checkpointing=True, **given).fit(method, data)
    chosen = Usual.load_from_checkpoint(given["callbacks"][0].best_model_path)
    assert same(method, chosen) and chosen.provenance.windows == 5 * 64
    given = options()
    (model,) = train(Grid([Usual]), data, "run", given).trained
    assert model.provenance.validation["prd"] == pytest.approx(float(given["callbacks"][0].best_model_score), rel=1e-4)


def test_a_limit_of_1000_epochs_is_the_users_own(data):  # noqa: F811
    stop = LambdaCallback(on_train_start=lambda fitter, _: setattr(fitter, "should_stop", True))
    for limit, expected in ((1000, 1000), (None, 1)):
        plain = trainer(max_epochs=limit, callbacks=[stop], limit_train_batches=1)
        plain.fit(Usual(SMALL), data)
        assert plain.max_epochs == expected


def test_lightning_cli_with_a_yaml_file(monkeypatch):
    Path("c.yaml").write_text(
        "seed_everything: 3\n"
        "trainer: {max_steps: 3, accelerator: cpu, enable_progress_bar: false}\n"
        "model: {class_path: ecgcs.models.Unrolled, init_args: {spec: {m: 24, sensing: learned}, width: 8, "
        "learning_rate: 0.002}}\n"
        "data: {data: sample, batch_size: 16}\n"
    )
    monkeypatch.setattr(sys, "argv", ["main.py"])
    run = LightningCLI(Method, ECGDataModule, subclass_mode_model=True, args=["fit", "--config", "c.yaml"])
    loaded = Unrolled.load_from_checkpoint(run.trainer.checkpoint_callback.best_model_path)
    assert loaded.provenance.windows == 3 * 16 and loaded.options["width"] == 8 and loaded.learning_rate == 0.002


def test_a_compiled_network_trains_to_the_same_weights(data):  # noqa: F811
    plain = Unrolled(SMALL, **TINY)
    compiled = copy.deepcopy(plain)
    for method in (plain, torch.compile(compiled, backend="eager")):
        trainer(max_steps=2, limit_val_batches=0).fit(method, data)
    assert compiled.stages[0].write.weight.any() and same(compiled, plain)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_training_says_so_and_keeps_its_work(capfd, stop):
    line = "train --method sdae --trainer.limit_train_batches 3 --out a --trainer.max_epochs"
    with child(command, f"{line} 9999") as process:
        wait_for(lambda: list(Path("a/unfinished").glob("*.resume")), process)
        os.kill(process.pid, stop)
        process.join(60)
    assert process.exitcode == 130 and "Interrupted. The same command goes on" in capfd.readouterr().err
    assert Checkpoint.load(next(Path("a/unfinished").glob("*.resume"))).provenance.windows >= 3 * 128
