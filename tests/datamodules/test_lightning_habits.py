"""What a user of Lightning expects of a datamodule."""

import os
from pathlib import Path

import pytest
import torch
from lightning import Callback, Trainer, seed_everything
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.tuner import Tuner

from ecgcs.core import EcgcsError, Spec
from ecgcs.core.windows import WindowSampler
from ecgcs.datamodules import ECGDataModule
from tests.released.user_program import Autoencoder

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "enable_checkpointing": False}
BRIEF = QUIET | {"accelerator": "cpu", "limit_train_batches": 2, "limit_val_batches": 0}


class Recorder(Callback):
    def __init__(self):
        self.batches = []

    def on_train_batch_start(self, trainer, method, batch, index):
        self.batches.append(batch)


@pytest.fixture(autouse=True)
def without_global_seed(monkeypatch):
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        monkeypatch.setenv(name, "0")  # so that it is restored
        monkeypatch.delenv(name)
    monkeypatch.setattr("ecgcs.datamodules.batches.EPOCH_WINDOWS", 1000)


def method():
    return Autoencoder(Spec(24, sensing="learned"))


def fit(data, epochs=1, resume=None):
    recorder = Recorder()
    trainer = Trainer(max_epochs=epochs, callbacks=recorder, **BRIEF)
    trainer.fit(method(), data, ckpt_path=resume)
    trainer.save_checkpoint("last.ckpt")
    return torch.stack(recorder.batches)


def test_the_users_batch_size_beats_the_methods():
    data = ECGDataModule(batch_size=7, num_workers=0)
    assert fit(data).shape[1] == data.changed(split="all").batch_size == 7
    data.batch_size = 9
    assert fit(data).shape[1] == 9
    data.batch_size = None
    assert fit(data).shape[1] == Autoencoder.batch_size and data.changed(num_workers=3).changed().num_workers == 3
    with pytest.raises(EcgcsError, match="above zero"):
        data.batch_size = 0


def test_the_tuner_scales_the_batch_size():
    data = ECGDataModule()
    found = Tuner(Trainer(**BRIEF)).scale_batch_size(
        method(), datamodule=data, init_val=4, max_trials=3, steps_per_trial=1
    )
    assert found == data.batch_size == fit(data).shape[1] == 16


def test_lightnings_command_line_builds_it(monkeypatch):
    monkeypatch.setattr("sys.argv", ["program"])
    Path("config.yaml").write_text("data: {data: sample, batch_size: 5, num_workers: 1}\nseed_everything: 3")
    built = LightningCLI(method_for_cli, ECGDataModule, run=False, args=["--config", "config.yaml"]).datamodule
    assert (built.name, built.batch_size, built.num_workers) == ("sample", 5, 1)


def method_for_cli() -> Autoencoder:
    return method()


@pytest.mark.parametrize("joins_leads", [False, True])
def test_workers_are_processes_that_draw_the_same_batches(monkeypatch, joins_leads):
    alone, helped = (ECGDataModule(batch_size=100, num_workers=count) for count in (0, 2))
    alone.joins_leads = helped.joins_leads = joins_leads
    expected, state, gather = list(alone.train_dataloader()), torch.get_rng_state(), WindowSampler._gather
    monkeypatch.setattr(WindowSampler, "_gather", lambda *given: Path(f"{os.getpid()}.pid").touch() or gather(*given))
    assert torch.equal(torch.stack(list(helped.train_dataloader())), torch.stack(expected))
    assert torch.equal(torch.get_rng_state(), state) and not Path(f"{os.getpid()}.pid").exists()
    assert len(list(Path().glob("*.pid"))) == 2 or torch.multiprocessing.get_start_method() != "fork"


def test_seed_everything_changes_the_batches_unless_it_is_zero_or_switched_off():
    data = ECGDataModule()
    unseeded, seeded = fit(data), []
    for seed in (0, 1, 1, 2**32 - 1):
        seed_everything(seed, verbose=False)
        seeded.append(fit(data))
    assert [torch.equal(batches, unseeded) for batches in seeded] == [True, False, False, False]
    assert torch.equal(seeded[1], seeded[2]) and not torch.equal(seeded[2], seeded[3])
    data.follows_global_seed = False
    assert torch.equal(fit(data.changed()), unseeded)


def test_a_resumed_run_sees_what_an_unbroken_one_would_even_under_another_seed():
    seed_everything(5, verbose=False)
    unbroken, first = fit(ECGDataModule(), 2), fit(ECGDataModule())
    seed_everything(6, verbose=False)
    assert torch.equal(torch.cat([first, fit(ECGDataModule(), 2, "last.ckpt")]), unbroken)
