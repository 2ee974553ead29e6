"""`tune` and `compare`, and what TensorBoard gets of a run."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import EXPERIMENT_TAG, SESSION_START_INFO_TAG

from ecgcs.core import Spec
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.harness.registry import BUILT_IN, lookup
from ecgcs.harness.training.budget import Speed, limits_for
from ecgcs.harness.training.search_space import SearchSpace
from tests.support import kill_when, summary, write_record

# Its best gain is 1. It fails above 3, and stands still in its sixth trial while the file `hold` exists.
METHODS = """
import pathlib, time, torch
from ecgcs.core import LinearMethod
from ecgcs.models import NeuralDecoder
from ecgcs.pnp import PnPDeep

TRIED = set()

class Gain(LinearMethod):
    name, search_space = "gain", {"gain": (0.2, 4.0)}

    def __init__(self, spec, gain: float = 0.3):
        super().__init__(spec)
        self.gain = gain

    def solve(self, matrix, values, noise_std):
        TRIED.add(self.gain * pathlib.Path("hold").exists())
        while pathlib.Path("hold").exists() and len(TRIED - {0}) == 6:
            pathlib.Path("held").touch()
            time.sleep(0.05)
        if self.gain > 3:
            raise ValueError("too much gain")
        return self.gain * values @ matrix * (torch.nan if self.gain == 2.5 else 1)

class Tiny(NeuralDecoder):
    name, batch_size, protocol_epochs = "tiny", 8, 0.02

    def __init__(self, spec, **recipe):
        super().__init__(spec, **recipe)
        self.network = torch.nn.Sequential(torch.nn.Linear(spec.n, 2), torch.nn.Linear(2, spec.n))

    def learn(self, signals):
        self.matrix.data.normal_()

class Denoiser(PnPDeep):
    name, batch_size, protocol_epochs, search_space = "denoiser", 8, 2, {}

    def __init__(self, spec):
        super().__init__(spec, iterations=2, width=8, blocks=1)
"""
NEGATED = "class Negated(torch.nn.Sequential):\n    def forward(self, x): return -super().forward(x)\n"
TUNE = "tune --method mine.py:Gain --data ecg.hea --rate 0.6"


@pytest.fixture(autouse=True)
def files(isolated, ecg, monkeypatch):
    Path("mine.py").write_text(METHODS)
    write_record(".", "ecg", ecg[:6000])
    monkeypatch.setattr("ecgcs.harness.training.tensorboard.DrawStrips.on_validation_end", lambda *_: None)


def trials(folder):
    return json.loads(Path(folder, "trials.json").read_text())["trials"]


def test_a_search_is_repeatable_and_resumes_to_the_same_choice(cli, refused):
    out = cli(f"{TUNE} --out whole").out
    found = trials("whole")
    best = max(found, key=lambda trial: -99 if trial["score"] is None else trial["score"])
    assert len(found) == 8 and found[0]["options"] == {} and best["score"] > found[0]["score"] and "(best)" in out
    assert yaml.safe_load(Path("whole/best.yaml").read_text())["options"] == {"gain": best["options"]}
    cli("evaluate --config whole/best.yaml --out scored")
    assert summary("scored")["rate"].item() == 0.6

    Path("hold").touch()
    kill_when(Path("held").exists, f"{TUNE} --out killed")
    Path("hold").unlink()
    assert "5 of 8 trials" in cli(f"{TUNE} --out killed").err and trials("killed") == found
    assert "other settings" in refused(f"{TUNE} --seed 1 --out killed")
    Path("mine.py").write_text(METHODS.replace("> 3", "> 3.5"))
    assert "mine.py changed" in refused(f"{TUNE} --out killed")


def test_a_trial_that_fails_or_diverges_is_recorded(cli):
    cli(f"{TUNE} --search gain=1.0,2.5,3.5 --trials 4 --out a")
    by_gain = {trial["options"].get("gain"): trial for trial in trials("a")}
    assert "too much gain" in by_gain[3.5]["error"] and "diverged" in by_gain[2.5]["error"]
    assert yaml.safe_load(Path("a/best.yaml").read_text())["options"] == {"gain": {"gain": 1.0}}
    rows = EventAccumulator("a/tensorboard/trial_0").Reload().PluginTagToContent("hparams")
    assert SESSION_START_INFO_TAG in rows and EXPERIMENT_TAG not in rows  # so the columns are those of all runs


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TUNE} --search gian=1..2", "Did you mean 'gain'"),
        (f"{TUNE} --search gain", "OPTION=LOW..HIGH"),
        (f"{TUNE} --search gain=2..1", "(lowest, highest)"),
        ("tune --method dct", "nothing to search"),
        ("compare --method sdae --sdae.epochs 3", "--quick"),
    ],
)
def test_a_bad_search_is_refused(refused, line, message):
    assert message in refused(line)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if lookup(name).cls.search_space])
def test_the_ends_of_each_declared_space_are_allowed(name):
    entry = lookup(name)
    space = SearchSpace(entry, entry.cls.search_space).space
    for end in (0, -1):
        options = {key: values[end] for key, values in space.items()}
        assert entry.build(Spec(32, 64, entry.cls.sensing_kinds[0]), options).options.items() >= options.items()


def test_the_budget():
    assert limits_for(5) == {"max_epochs": 5} and limits_for(0.5) == {"max_epochs": 1, "limit_train_batches": 0.5}
    assert [Speed(0, epoch, 0).epochs_that_fit() for epoch in (10, 70, 700, 7000)] == [50, 25, 2, 1]


def test_compare_keeps_a_learning_rate_that_was_given(cli):
    cli("compare --method mine.py:Tiny --tiny.learning_rate 0.002 --data ecg.hea --rate 0.3 --out a")
    assert Checkpoint.load(Path("a/models/tiny_learned_rate0.3.ckpt")).options["learning_rate"] == 0.002


def test_a_model_for_all_rates_takes_the_sum_of_their_budgets_but_no_more_validations(cli, monkeypatch):
    monkeypatch.setattr("ecgcs.datamodules.batches.EPOCH_WINDOWS", 16)
    cli("compare --method mine.py:Denoiser --data ecg.hea --rate 0.2 0.3 --out a")
    made = Checkpoint.load(Path("a/models/denoiser_gaussian_rate0.2.ckpt")).provenance
    assert [point[0] for point in made.curve] == [32, 64]


def test_compare_runs_the_whole_protocol_once(cli):
    line = "compare --method mine.py:Tiny mine.py:Gain --data ecg.hea --rate 0.1 0.3 --out a"
    err = cli(line).err
    assert err.index("This takes about") < err.index("trial 0")
    assert [len(trials(folder)) for folder in Path("a/tuning").iterdir()] == [8] * 3
    models = [Checkpoint.load(path) for path in sorted(Path("a/models").iterdir())]
    assert [(model.spec.m, model.spec.seed) for model in models] == [(24, 0), (24, 1), (24, 2), (76, 0)]
    best = yaml.safe_load(Path("a/tuning/tiny_learned_rate0.1/best.yaml").read_text())["options"]["tiny"]
    slowed = pytest.approx(best.get("learning_rate", 3e-3) / 10**0.5, rel=0.01)
    assert all(m.options == best | {"learning_rate": slowed} and m.provenance.windows == 320 for m in models)
    assert sorted(summary("a/report")["method"]) == ["gain", "gain", "tiny", "tiny"]
    assert pd.read_csv("a/report/training_time.csv")["windows"].tolist() == [320]

    tags = EventAccumulator("a/tensorboard/0.1_tiny").Reload().Tags()["scalars"]
    assert {"validation/loss", "validation/record_snr", "train/learning_rate", "train/gradient_norm"} <= set(tags)
    assert "test/snr" in tags and sorted(tags)[:2] == ["1 Validation/1 SNR (dB)", "1 Validation/2 PRD (%)"]
    again = cli(line).err
    assert again.count("8 of 8 trials") == 3 and again.count("already trained") == 4
    assert f"takes --tiny.learning_rate {models[0].options['learning_rate']}" in again
    Path("mine.py").write_text(METHODS.replace("= torch.nn.Sequential(", "= Negated(") + NEGATED)
    advice = cli("evaluate --method mine.py:Tiny --run a --out b", status=1).err
    assert "repeat your `ecgcs compare` command with --overwrite" in advice


def test_compare_finds_out_first_that_it_has_nothing_to_score(refused):
    Path("only.py").write_text(
        "from ecgcs.datamodules import Database\n"
        "only = Database('only', '.', splits={'train': ['ecg'], 'validation': [], 'test': []})\n"
    )
    assert "no test" in refused("compare --method mine.py:Tiny --data only.py:only --out a")
    assert not list(Path().glob("a/tuning/*"))


def test_compare_on_other_leads_goes_on_without_the_reference(cli, databases):
    line = f"compare --method dct --data mitdb --data-dir {databases} --rate 0.1"
    assert "sdae" in cli(f"{line} --out a").out
    other = cli(f"{line} --lead 1 --out b")
    assert "sdae" not in other.out and "left out" in other.err


def test_the_best_settings_and_a_recorded_command_keep_the_data_and_the_seed(cli, ecg):
    write_record(".", "two", [ecg[:6000], -ecg[:6000]], leads=("I", "II"))
    cli("tune --method mine.py:Tiny --data two.hea --lead II --seed 3 --trials 1 --trainer.max_steps 1 --out a")
    cli("train --config a/best.yaml --resample 250 --trainer.max_steps 1 --out b")
    (first,) = map(Checkpoint.load, Path("b/models").iterdir())
    assert (first.spec.seed, first.provenance.fs) == (3, 250)
    assert [part["lead"] for part in first.provenance.trained_on] == ["II"]
    cli("", *shlex.split(first.provenance.command)[1:], "--out", "again")
    (second,) = map(Checkpoint.load, Path("again/models").iterdir())
    assert (second.provenance.key, second.weights) == (first.provenance.key, first.weights)
