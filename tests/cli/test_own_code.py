"""A user's network, loss and denoiser through the command line, and what happens when they are edited."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from lightning import Trainer

from ecgcs.core import EcgcsError, EcgcsWarning, Spec
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, load_method, train
from ecgcs.harness.registry import BUILT_IN, lookup
from tests.harness.test_contract import QUICK
from tests.support import ROOT, summary, write_record

BRIEF = "--trainer.max_epochs 1 --trainer.limit_train_batches 2"
FILES = {
    "own/net.py": """
from ecgcs.models import NeuralDecoder
from own_layers import make

class Net(NeuralDecoder):
    name = "net"

    def __init__(self, spec, **recipe):
        super().__init__(spec, **recipe)
        self.network = make(spec.n, 1.0)
""",
    "own/own_layers.py": """
from torch import nn

class Scaled(nn.Linear):
    def forward(self, x):
        return self.gain * 1.0 * super().forward(x)

def make(n, gain):
    layer = Scaled(n, n)
    layer.gain = gain
    return layer
""",
    "own/losses.py": "def mine(estimate, target):\n    return (estimate - target).abs().pow(1.0).mean()\n",
}


@pytest.fixture
def own(monkeypatch, ecg):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    write_record(".", "ecg", ecg[:6000])


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def printed(text, start="ecgcs "):
    """The arguments of the command that a message suggests."""
    return shlex.split(re.search(rf"{start}([^`\n]*)", text)[1])


def test_no_old_result_is_served_after_an_edit(cli, refused, own):
    training = f"train --method own/net.py:Net --net.loss own/losses.py:mine --data ecg.hea {BRIEF} --out a"
    scoring = printed(cli(training).out)

    def score():
        cli("", *scoring)
        return summary("a/results/ecg")["snr"].item()

    scores = [score()]
    edit("own/net.py", "class Net", '# a comment\ndef unused():\n    """And its docstring."""\n\nclass Net')
    assert "already trained" in cli(training).err
    for name in FILES:
        edit(name, "1.0", "2.0")
        assert Path(name).name in refused(training) and "--overwrite" in refused(training)
        if name == "own/losses.py":  # the weights still belong to the network
            assert score() == scores[-1]
            cli(f"{training} --overwrite")
        else:
            message = refused("", *scoring)
            assert Path(name).name in message and "ECGCS_ACCEPT_EDITS" in message
            assert "already trained" not in cli("", *printed(message)).err
        scores.append(score())
    assert len(set(scores)) == 4
    assert "already trained" not in cli(f"{training} --overwrite").err


def test_an_edit_can_be_accepted_and_a_checkpoint_imports_no_loss(monkeypatch, own):
    options = {"net": {"loss": "own/losses.py:mine"}}
    train(Grid(["own/net.py:Net"], options=options), ECGDataModule("ecg.hea"), "a", {"max_steps": 1})
    Path("own/losses.py").write_text("raise SystemExit('imported')")
    monkeypatch.setenv("ECGCS_ACCEPT_EDITS", "1")
    edit("own/net.py", "1.0", "2.0")
    with pytest.warns(EcgcsWarning, match="net.py, losses.py changed"):
        assert load_method("own/net.py:Net", run="a").spec.m == 24


def test_a_solver_is_scored_again_when_its_neighbour_changes(cli, own):
    Path("own/own_gain.py").write_text("GAIN = 1.0\n")
    Path("own/solver.py").write_text(
        "from ecgcs.core import LinearMethod\n"
        "class Back(LinearMethod):\n"
        "    def solve(self, matrix, values, noise_std):\n"
        "        from own_gain import GAIN\n"
        "        return GAIN * values @ matrix\n"
    )
    line = "evaluate --method own/solver.py:Back --data ecg.hea --rate 0.6 --out a"
    cli(line)
    before = summary("a")["snr"].item()
    edit("own/own_gain.py", "1.0", "0.1")
    assert "own_gain.py" in cli(line).err and summary("a")["snr"].item() < before - 2


NOTEBOOK = """
from ecgcs.core import LinearMethod
from ecgcs.models import PCA
SETTINGS = {"gain": 1.0}

class Back(LinearMethod):
    def solve(self, matrix, values, noise_std):
        return SETTINGS["gain"] * values @ matrix

class Learned(PCA):
    def solve(self, matrix, values, noise_std):
        return SETTINGS["gain"] * super().solve(matrix, values, noise_std)
"""


def test_a_class_from_a_notebook_is_never_taken_for_unchanged(own):
    cells, data = {"__name__": "a_notebook"}, ECGDataModule("ecg.hea")
    exec(NOTEBOOK, cells)
    learned = Grid([cells["Learned"]], options={"Learned": {"windows": 500}})

    def score():
        outcome = evaluate(Grid([cells["Back"]], [0.6]), data, out="a")
        assert not outcome.reused
        return outcome.results.windows["snr"].mean()

    assert train(learned, data, "run").failed == {}
    assert score() == (before := score()) and load_method(cells["Learned"], run="run").spec.m == 24
    with pytest.raises(EcgcsError, match="Learned has no file"):
        train(learned, data, "run")
    cells["SETTINGS"]["gain"] = 0.1
    assert score() < before - 2
    with pytest.raises(EcgcsError, match="other outputs"):
        load_method(cells["Learned"], run="run")


def test_a_change_that_no_file_shows_is_seen_in_the_outputs(cli, refused, own, monkeypatch):
    edit("own/net.py", "1.0", "float(__import__('os').environ['GAIN'])")
    monkeypatch.setenv("GAIN", "1")
    cli(training := f"train --method own/net.py:Net --data ecg.hea {BRIEF} --out a")
    monkeypatch.setenv("GAIN", "1.1")
    assert "other outputs" in refused(training) and "other outputs" in refused(
        "evaluate --method own/net.py:Net --run a"
    )


def test_another_method_in_the_file_and_a_move_of_the_folder_keep_a_training(cli, own):
    Path("own/net.py").write_text(FILES["own/net.py"] + "class Other(Net):\n    epochs = 1\n")
    line = f"train --data ecg.hea {BRIEF} --out a --method"
    cli(line, "own/net.py:Net")
    edit("own/net.py", "epochs = 1", "epochs = 2")
    shutil.copytree("own", "copy")
    assert "already trained" in cli(line, "copy/net.py:Net").err
    edit("copy/net.py", 'name = "net"', 'name, epochs = "net", 3')
    assert "net.py changed" in cli(line, "copy/net.py:Net", status=1).err


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_a_trainers_checkpoint_passes_in_16_bits_and_fails_in_other_code(own, half):
    method = lookup("own/net.py:Net").build(Spec(24, sensing="learned"))
    trainer = Trainer(accelerator="cpu", max_steps=2, logger=False, enable_checkpointing=False, limit_val_batches=0)
    trainer.fit(method, ECGDataModule("ecg.hea"))
    trainer.save_checkpoint("net.ckpt", weights_only=True)
    stored = torch.load("net.ckpt")
    torch.save(stored | {"state_dict": {key: x.to(half) for key, x in stored["state_dict"].items()}}, "net.ckpt")
    assert type(method).load_from_checkpoint("net.ckpt").spec.m == 24
    edit("own/net.py", "1.0", "2.0")
    with pytest.raises(EcgcsError, match="other outputs"):
        lookup("own/net.py:Net").cls.load_from_checkpoint("net.ckpt")


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("def on_save_checkpoint(self, stored): stored['mine'] = range(3)", "the object range"),
        ("def get_extra_state(self): return make", "could not be loaded"),
    ],
)
def test_what_could_not_be_loaded_is_refused_before_the_training(cli, own, addition, message):
    Path("own/net.py").write_text(f"{FILES['own/net.py']}    {addition}\n    def training_step(self, *_): 1 / 0\n")
    assert message in cli("train --method own/net.py:Net --data ecg.hea --out a", status=1).err


def test_a_default_that_is_an_object_is_no_obstacle(cli, own):
    edit("own/net.py", "spec, **recipe):", "spec, activation=__import__('torch').nn.GELU, **recipe):")
    edit("own/net.py", "1.0)", "1.0)\n        self.activation = activation()")
    cli("", *printed(cli(f"train --method own/net.py:Net --data ecg.hea {BRIEF} --out a").out))


@pytest.mark.parametrize(
    ("work", "partial"),
    [
        ("values @ matrix", False),
        ("torch.from_numpy(values.numpy() * 2) @ matrix", True),
        ("torch.fft.fft(values).real @ matrix", True),
    ],
)
def test_a_count_of_flops_that_misses_work_is_marked(cli, own, work, partial):
    head = "import torch\nfrom ecgcs.core import LinearMethod\nclass Back(LinearMethod):\n"
    Path("back.py").write_text(
        f"{head}    def solve(self, matrix, values, noise):\n        matrix.numpy()\n        return {work}\n"
    )
    cli("evaluate --method back.py:Back --data ecg.hea --rate 0.1 --out a")
    assert summary("a")[["flops", "flops_partial"]].values.tolist() == [[2 * 24 * 256, partial]]
    assert (">12.3k" in cli("report a --metric flops").out) == partial


def test_the_example_with_its_own_encoder(cli, own):
    method = f"--method {ROOT}/examples/autoencoder.py:MyCodec"
    cli("", *printed(cli(f"train {method} --data ecg.hea {BRIEF} --out a").out))
    row = summary("a/results/ecg").iloc[0]
    assert (row["side"], row["parameters"]) == (1, 25 * 256 + 160 + 145)


def test_a_run_of_the_last_release_counts_as_finished(cli):
    shutil.copytree(ROOT / "tests/released/961a8ec/run", "a")
    err = cli("train --method sdae --rate 0.05 --trainer.max_steps 5 --out a").err
    assert "already trained" in err and "does not say which code" in err


def test_the_example_network(cli):
    example = ROOT / "examples/network.py"
    assert len(example.read_text().splitlines()) < 25
    method = f"--method {example}:MyDecoder --my-decoder.width 32"
    assert "keeps the contract" in cli(f"check {method}").out
    cli(f"train {method} --trainer.max_epochs 1 --trainer.limit_train_batches 20 --out a")
    cli(f"evaluate --run a --method {example}:MyDecoder --out b")
    mine = summary("b").iloc[0]
    assert mine["snr"] > 10 and mine["multiplications"] == 24 * 256 and mine["parameters"] == 17_728
    cli(f"export --run a --method {example}:MyDecoder --rate 0.1 -o sensor.h")


@pytest.mark.parametrize("name", [name for name in BUILT_IN if lookup(name).cls.takes_gradient_steps()])
def test_every_network_trains_on_a_users_loss(name, own):
    seen = []

    def loss(estimate, target):
        seen.append(estimate.requires_grad and estimate.shape == target.shape)
        return (estimate - target).abs().mean(-1)

    grid = Grid([name], n=64, m=[32], options={name: QUICK.get(name, {}) | {"loss": loss}})
    (model,) = train(grid, ECGDataModule("ecg.hea"), "a", {"max_steps": 1, "limit_val_batches": 0}).trained
    assert seen[0] and model.options["loss"].endswith("test_own_code.py:loss")


def test_the_example_loss_changes_the_weights(cli):
    for out, flag in (("a", ""), ("b", f"--sdae.loss {ROOT}/examples/loss.py:with_slopes")):
        cli(f"train --method sdae {flag} {BRIEF} --out {out}")
    one, other = (Checkpoint.load(Path(out, "models/sdae_learned_rate0.1.ckpt")).state for out in "ab")
    assert not all(torch.equal(one[key], other[key]) for key in one)


def test_the_example_denoiser_takes_no_tuned_sigma(cli, own):
    reference = f"{ROOT}/examples/denoiser.py:PnPSpectral"
    cli(f"evaluate --method {reference} --data ecg.hea --rate 0.4 --out a")
    assert summary("a")["snr"].item() > 15
    assert [lookup(reference).build(Spec(m)).sigmas[-1].item() for m in (12, 152)] == pytest.approx([0.01, 0.01])


def test_an_error_shows_the_users_own_frames(cli, own):
    edit("own/own_layers.py", "self.gain * 1.0", "self.missing")
    for line in ("check", f"train --data ecg.hea {BRIEF}"):
        err = cli(f"{line} --method own/net.py:Net", status=1).err
        assert "AttributeError" in err and 'own_layers.py", line 6, in forward' in err and "self.missing" in err
        assert len(err.splitlines()) < 8 and "lightning" not in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train --method own/net.py", "--method own/net.py:Net."),
        ("train --method own/net.py:Nett", "Did you mean 'Net'"),
        ("train --method sdae --epochs 5", "--sdae.epochs"),
        ("train --method own/net.py:Net --epochs 5", "--net.epochs"),
        ("train --method sdae --rates 0.1", "Did you mean --rate"),
        ("train --method sdae --rate 0.1 --sdae.learning_rate 0.01 0.03", "--search learning_rate=0.01,0.03"),
        ("evaluate --method dct --rate 0.1 --trainer.max_epochs=1 0.3", "takes one value"),
    ],
)
def test_a_mistake_gets_its_remedy(refused, own, line, message):
    assert message in refused(line)


def test_help_and_mistakes_import_nothing_heavy():
    script = """
import contextlib, sys
from ecgcs.cli import main
for command in ("train", "tune", "compare", "evaluate", "report", "compress"):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert main(["train", "--metod", "sdae"]) == main(["evaluate", "--method", "sdea"]) == 1
assert not {"torch", "pandas"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


def test_a_convolution_without_its_channel_axis_gets_the_remedy_and_the_remedy_works(cli, refused):
    code = (ROOT / "examples/network.py").read_text().partition("nn.Sequential(")[0] + "nn.Sequential(LAYERS)\n"
    Path("net.py").write_text(code.replace("LAYERS", "nn.Conv1d(1, 1, 3, padding=1)"))
    message = refused("check --method net.py:MyDecoder")
    first, last = re.search(r"start with (.*), end with (.*)\.$", message).groups()
    Path("net.py").write_text(code.replace("LAYERS", f"{first}, nn.Conv1d(1, 1, 3, padding=1), {last}"))
    assert "passes every check" in cli("check --method net.py:MyDecoder").out
    assert {"--my-decoder.epochs 10", "--my-decoder.loss relative"} <= set(cli("list net.py:MyDecoder").out.split("\n"))


def test_after_an_edit_a_run_of_several_models_is_trained_again_as_a_whole(cli, refused, own):
    scoring = printed(cli(f"train --method own/net.py:Net --data ecg.hea --rate 0.1 0.2 {BRIEF} --out a").out)
    edit("own/net.py", "1.0", "2.0")
    assert "its 2 models again: repeat your `ecgcs train` command with --overwrite" in refused("", *scoring)
