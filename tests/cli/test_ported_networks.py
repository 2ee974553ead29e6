"""The networks and metrics in ../shared/faults/networks, which have the habits and slips of ported code."""

import shutil
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback

from ecgcs.core.checkpoints.format import Checkpoint
from tests.support import summary, write_record

BRIEF = "--data ecg.hea --trainer.max_epochs 3 --trainer.limit_train_batches 2"
STEP = "--data ecg.hea --trainer.max_steps 1"


@pytest.fixture(autouse=True)
def networks(isolated, shared, ecg, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("ecgcs.harness.training.tensorboard.DrawStrips.on_validation_end", lambda *_: None)
    shutil.copytree(shared / "faults/networks", ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    for folder in (Path(), Path("archs")):
        folder.chmod(0o755)
    write_record(".", "ecg", ecg[:8000])


@pytest.fixture
def interrupted(cli, monkeypatch):
    """Run a training until Ctrl-C comes in its third epoch."""

    def press(trainer, *_):
        if trainer.current_epoch == 2:
            raise KeyboardInterrupt

    def run(line):
        with monkeypatch.context() as patch:
            patch.setattr("ecgcs.harness.training.fit.LogOptimiser", lambda: LambdaCallback(on_train_batch_end=press))
            cli(line, status=130)

    return run


def model(run):
    return Checkpoint.load(next(Path(run, "models").glob("*.ckpt")))


def scored(cli, method, training=STEP):
    cli(f"train --method {method} {training} --out a")
    cli(f"evaluate --method {method} --run a --split all --out b")
    return summary("b").iloc[0]


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_a_network_that_saves_its_hyperparameters_loads(cli):
    assert scored(cli, "habits.py:Saved")["snr"] > 5


def test_a_learning_rate_from_numpy_resumes(cli, interrupted):
    interrupted(line := f"train --method habits.py:Cosine {BRIEF} --out a")
    assert "resuming after epoch 2" in cli(line).err


def test_a_resumed_training_draws_the_same_dropout(cli, interrupted):
    interrupted(line := f"train --method habits.py:Dropping {BRIEF} --out a")
    assert "resuming" in cli(line).err
    cli(line.replace("--out a", "--out whole"))
    assert all(torch.equal(weight, model("whole").state[name]) for name, weight in model("a").state.items())


def test_a_nan_loss_is_named_and_the_best_model_is_kept(cli):
    line = "train --method habits.py:LateNan --LateNan.batch_size 8 --trainer.limit_train_batches 10 --out a"
    assert "the loss was NaN at step 25" in cli(line).err
    made = model("a").provenance
    assert made.validation["snr"] > 5 and made.windows == 30 * 8
    assert "NaN at step 25" in cli(line).err and "NaN" in cli("evaluate --method habits.py:LateNan --run a").err
    early = cli(f"{line}2 --trainer.limit_train_batches 40", status=1).err
    assert "NaN at step 25, before any validation" in early


def test_a_diverged_training_is_warned_of(cli):
    assert "diverged" in cli(f"train --method habits.py:Plain --Plain.learning_rate 1000 {BRIEF} --out a").err


@pytest.mark.parametrize("command", ["train", "tune", "compare"])
def test_attention_across_windows_is_stopped_before_any_step(cli, command, monkeypatch):
    monkeypatch.setattr("ecgcs.models.NeuralDecoder.training_step", lambda *_: pytest.fail("it was trained"))
    assert "other windows" in cli(f"{command} --method habits.py:AcrossWindows --data ecg.hea --out a", status=1).err


def test_attention_across_windows_is_scored_only_in_the_track_with_context(cli, refused):
    Path("declared.py").write_text(
        "import habits\nclass AcrossWindows(habits.AcrossWindows):\n    context = 'recording'\n"
    )
    assert "more context" in scored(cli, "declared.py:AcrossWindows")["track"]
    assert "other windows" in refused("evaluate --method habits.py:AcrossWindows --run a --out c")


def test_a_decoder_that_draws_random_numbers_passes_and_repeats(cli):
    assert "passes every check" in cli("check --method habits.py:Sampler").out
    for seed, out in enumerate("ab"):
        torch.manual_seed(seed)
        cli(f"evaluate --method habits.py:Sampler --data ecg.hea --rate 0.3 --out {out}")
    assert summary("a")["snr"].item() == summary("b")["snr"].item()


def test_the_flops_of_attention_count(cli):
    row = scored(cli, "habits.py:Attention", f"{STEP} --Attention.batch_size 2")
    assert row["flops"] == pytest.approx(5.5e6, rel=0.05) and not row["flops_partial"]


def test_a_critic_is_no_part_of_the_decoder(cli):
    assert scored(cli, "habits.py:Gan")["parameters"] == 72_192


def test_a_layer_that_is_chosen_by_name_is_watched(cli, refused):
    cli(line := f"train --method by_name.py:ByName {STEP} --out a")
    edit("archs/mlp.py", "def build", "# a comment\ndef build")
    assert "already trained" in cli(line).err
    edit("archs/mlp.py", "GELU", "Softplus")
    assert "mlp.py changed" in refused(line)
    assert "other outputs" in refused("evaluate --method by_name.py:ByName --run a")


def test_overwrite_starts_anew_and_can_itself_be_continued(cli, interrupted):
    line = f"train --method by_name.py:ByName {BRIEF} --out a"
    interrupted(line)
    assert "resuming" not in cli(f"{line} --overwrite").err
    interrupted(f"{line} --overwrite")
    assert "resuming" in cli(line).err
    interrupted(f"{line} --overwrite")
    assert "resuming" in cli(f"{line} --overwrite").err
    interrupted(f"{line} --overwrite")
    Path("settings.json").write_text('{"learning_rate": 0.0005}')
    err = cli(f"{line} --overwrite").err
    assert "resuming" not in err and "settings.json changed" in err


def test_weights_that_a_class_opens_are_watched(cli):
    def score(weights):
        torch.save({"0.weight": weights, "1.weight": weights.T}, "weights.pth")
        said = cli("evaluate --method pretrained.py:Pretrained --data ecg.hea --rate 0.1 --out a").err
        return said, summary("a").iloc[0]

    first = score(torch.eye(24, 256))[1]
    assert "reused" in score(torch.eye(24, 256))[0] and first["parameters"] == 24 * 256
    said, second = score(torch.eye(24, 256) / 2)
    assert "weights.pth changed" in said and second["snr"] < first["snr"]


def test_a_metric_says_how_many_windows_had_no_value_and_shows_an_infinite_one(cli):
    from ecgcs.reports import Results

    metrics = "metrics.py:r_error metrics.py:one_infinite"
    out = cli(f"evaluate --method dct --data ecg.hea --rate 0.1 --metric {metrics} --out a").out
    values, row = Results.load("a").windows["r_error"], summary("a").iloc[0]
    assert 0 < values.isna().sum() == row["r_error_missing"] and row["r_error"] == pytest.approx(values.mean())
    sentence = f"no value in {values.isna().sum()} of {len(values)} windows"
    assert sentence in " ".join(out.split()) and sentence in Path("a/paper/table.tex").read_text()
    assert row["one_infinite"] == torch.inf and " inf" in out
