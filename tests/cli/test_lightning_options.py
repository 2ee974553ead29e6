"""The Trainer's options through `ecgcs train`, the sets of shipped weights, and `ecgcs list`."""

import io
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgcs.cli import main
from ecgcs.core import EcgcsError
from ecgcs.core.checkpoints.format import Checkpoint, name_of
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, catalogue, load_method, store, train
from ecgcs.harness.registry import BUILT_IN, lookup
from ecgcs.models import SDAE
from tests.support import ROOT

MODEL = "a/models/sdae_learned_rate0.1.ckpt"
TRAIN = "train --method sdae --trainer.limit_train_batches 3 --out a"


def test_the_documented_config_brings_callbacks_and_a_logger(cli):
    config = (ROOT / "docs/lightning.md").read_text("utf-8").split("```yaml\n")[1].split("```")[0]
    Path("c.yaml").write_text(config.replace("patience: 3", "patience: 1, min_delta: 100"))
    cli(f"{TRAIN} --config c.yaml")
    assert len(pd.read_csv(next(Path("logs").rglob("metrics.csv")))["validation/snr"].dropna()) == 2
    assert SDAE.load_from_checkpoint(next(Path("best").iterdir())).provenance.validation["snr"] > 5
    assert "already trained" in cli(f"{TRAIN} --config c.yaml").err
    assert "EarlyStopping" in cli(f"{TRAIN} --config c.yaml --print_config").out

    (text,) = EventAccumulator("a/tensorboard/0.1_sdae").Reload().Tensors("settings/text_summary")
    used = yaml.safe_load(text.tensor_proto.string_val[0])
    assert [used[key] for key in ("epochs", "batch_size", "learning_rate")] == [2, 128, 0.01]
    assert Checkpoint.load(Path(MODEL)).options["epochs"] is None


def test_each_model_of_a_grid_gets_fresh_callbacks():
    def run():
        stop = EarlyStopping("validation/snr", min_delta=100, patience=1, mode="max")
        options = {"limit_train_batches": 2, "callbacks": [stop, ModelCheckpoint("kept", "{epoch}")]}
        return train(Grid(["sdae"], [0.1, 0.2]), ECGDataModule(), "a", options)

    assert len(run().trained) == len(run().trained) == 2
    assert sorted(path.name for path in Path("kept").iterdir()) == ["epoch=1-v1.ckpt", "epoch=1.ckpt"]


@pytest.mark.parametrize("value", ["Nothing", "pathlib.Path", "{class_path: EarlyStopping, init_args: {x: 1}}"])
def test_only_callbacks_are_made(refused, value):
    assert "--trainer.callbacks cannot be made" in refused(f"{TRAIN} --trainer.callbacks", value)


@pytest.mark.parametrize(
    "flags", ["max_epochs -1 --trainer.max_time 00:00:00:01", "max_epochs 1 --trainer.precision bf16-true"]
)
def test_unlimited_epochs_and_half_precision(cli, flags):
    cli(f"{TRAIN} --trainer.{flags}")
    assert {tensor.dtype for tensor in Checkpoint.load(Path(MODEL)).state.values()} == {torch.float32}


def test_fine_tuning_keeps_the_starting_weights_if_they_are_best(cli):
    cli(f"{TRAIN} --from shipped --sdae.learning_rate 3 --trainer.max_epochs 1")
    kept, start = Checkpoint.load(Path(MODEL)).state, load_method("sdae", 0.1).state_dict()
    assert all(torch.equal(kept[key], start[key]) for key in start)


def test_sets_of_weights_are_never_mixed(monkeypatch, tmp_path):
    for weights, names in {
        "mitdb": ["sdae_learned_rate0.1"],
        "wide": ["sdae_learned_rate0.2", "cae_learned_rate0.1"],
    }.items():
        (tmp_path / weights).mkdir()
        monkeypatch.setitem(catalogue.WEIGHTS, weights, str(tmp_path / weights))
        for name in names:
            shutil.copy(ROOT / f"models/weights/{name}.ckpt", tmp_path / weights)
    opened = []
    monkeypatch.setattr(store, "_shipped", lambda path: opened.append(path) or Checkpoint.load(path))
    assert load_method("sdae", 0.2, weights="wide").spec.m == 48 and len(opened) == 1
    assert load_method("cae", 0.1).provenance.fs == 360
    for name, rate, weights in (("sdae", 0.2, None), ("cae", 0.1, "mitdb")):
        with pytest.raises(EcgcsError, match=r"among the mitdb weights\. Pass --weights wide"):
            load_method(name, rate, weights=weights)
    with pytest.raises(EcgcsError, match="Did you mean 'wide'"):
        load_method("sdae", 0.1, weights="wid")


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_catalogue_agrees_with_the_class(name):
    cls, listing = lookup(name).cls, BUILT_IN[name]
    assert name_of(cls) == name and all(getattr(cls, fact) == getattr(listing, fact) for fact in listing._fields[1:])


def test_list_imports_nothing_heavy():
    script = "import sys; from ecgcs.cli import main; main(['list']); main(['list', '--all'])"
    script += "; assert not {'torch', 'pandas'} & sys.modules.keys()"
    assert (
        "yes (mitdb"
        in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize(("name", "spelled"), [("pnp-tv", "last sigma, relative"), ("bsbl-bo", "gamma")])
def test_output_survives_cp1252(monkeypatch, name, spelled):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["list", name]) == 0 and spelled in stream.buffer.getvalue().decode("cp1252")


def test_an_error_in_another_thread_is_not_hidden(monkeypatch):
    def run_list(arguments):
        thread = threading.Thread(target=Path("absent").read_text)
        thread.start()
        thread.join()
        return 0

    seen = []
    monkeypatch.setattr(threading, "excepthook", lambda failure: seen.append(failure.exc_type))
    monkeypatch.setattr("ecgcs.cli.methods.run_list", run_list)
    assert main(["list"]) == 0 and seen == [FileNotFoundError]
