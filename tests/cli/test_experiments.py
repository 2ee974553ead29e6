import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.harness.registry import BUILT_IN
from tests.support import ROOT, documented_method, documented_python, summary, write_record

BRIEF = "--trainer.max_epochs 1 --trainer.limit_train_batches 10"


@pytest.mark.curves
def test_train_then_evaluate(cli):
    quick = (
        "--pnp-gmm.patches 3000 --pnp-gmm.stages 3 --inception-lstm.batch_size 8 --inception-lstm.learning_rate 1e-4"
    )
    cli(f"train --method sdae inception-lstm pnp-gmm --rate 0.4 {BRIEF} {quick} --out a")
    out = cli("evaluate --run a --bits 10").out
    assert max(map(len, out.splitlines())) <= 80 and out.isascii() and "\x1b" not in out
    assert all(
        word in out for word in ("inception-lstm", "PRD %", "SNR dB", "PCC", "PRDN %", "100+2", "100+0", "cannot tell")
    )
    table = summary("a/results/sample")
    assert list(table.columns[:13]) == [
        *("data", "method", "sensing", "rate", "n", "m", "side", "windows", "snr", "prd", "prdn", "pcc", "decode_ms")
    ]
    assert len(table) == 3 and (table["snr"] > 18).all()

    network = EventAccumulator("a/tensorboard/0.4_inception-lstm").Reload()
    assert {"train/loss", "validation/snr", "validation/prd", "validation/pcc", "final/snr"} <= set(
        network.Tags()["scalars"]
    )
    assert {"validation/reconstruction", "sensing_matrix"} <= set(network.Tags()["images"])
    assert network.PluginTagToContent("hparams")
    images = EventAccumulator("a/tensorboard/0.4_pnp-gmm_gaussian").Reload().Tags()["images"]
    assert {"gmm/largest_eigenvectors", "pnp/convergence"} <= set(images)


def test_the_best_epoch_is_kept_not_the_last(cli):
    cli(
        "train --method sdae --sdae.recipe paper --sdae.learning_rate 3000 "
        "--trainer.max_epochs 6 --trainer.limit_train_batches 5 --out a"
    )
    curve = [event.value for event in EventAccumulator("a/tensorboard/0.1_sdae").Reload().Scalars("validation/snr")]
    kept = Checkpoint.load(Path("a/models/sdae_learned_rate0.1.ckpt")).provenance.validation["snr"]
    assert kept == pytest.approx(max(curve), abs=1e-3) and kept > curve[-1]


def test_the_papers_recipe_and_random_sensing(cli):
    cli(f"train --method inception-lstm --sensing bernoulli --inception-lstm.recipe paper {BRIEF} --out a")
    assert Checkpoint.load(next(Path("a/models").iterdir())).sensing_matrix.abs().unique().tolist() == [1]


def test_own_file_from_shipped_weights_and_no_silent_overwrite(cli, refused, ecg):
    write_record(".", "mine", ecg[:20_000])
    line = f"train --method sdae --data mine --from shipped {BRIEF} --sdae.learning_rate 1e-4 --out a"
    cli(line)
    assert len(Checkpoint.load(next(Path("a/models").iterdir())).provenance.trained_on) == 21
    cli("evaluate --run a --data mine.hea --out held")
    assert summary("held")["windows"][0] == 23 and not summary("held")["seen"][0]
    assert "--overwrite" in refused(line + " --sdae.corruption 0.1")


def test_print_config_round_trips(cli):
    config = cli("train --method pca --rate 0.2 --pca.windows 1000 --trainer.max_epochs 5 --out a --print_config").out
    assert "windows: 1000" in config and "max_epochs: 5" in config
    Path("c.yaml").write_text(config)
    cli("train --config c.yaml --rate 0.3")
    assert Checkpoint.load(Path("a/models/pca_learned_rate0.3.ckpt")).options == {"windows": 1000}


def test_list_opens_with_the_main_methods_and_says_how_to_get_the_rest(cli):
    out = cli("list").out
    shown = [line.split()[0] for line in out.splitlines()[3:-2]]
    assert shown[:3] == ["sdae", "inception-lstm", "pnp-gmm"]
    assert set(shown) < set(BUILT_IN)
    assert len(shown) < 12
    assert "ecgcs list --all" in out


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_help_fits_a_screen_and_names_every_flag(cli, command):
    short, whole = (cli(command, flag).out for flag in ("--help", "--help-all"))
    assert short.index("Examples:") < short.index("Main flags:") < short.index("--help-all")
    assert len(short.splitlines()) <= 32
    assert max(map(len, short.splitlines())) <= 80
    assert set(re.findall(r"\[(--[\w-]+)", whole.split("\n\n")[0])) <= set(short.split())
    assert "Counts per mV" in whole


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_the_examples_of_the_help_are_understood(cli, command):
    Path("net.py").write_text((ROOT / "examples/network.py").read_text().replace("MyDecoder", "Net"))
    examples = re.findall(r"^  ecgcs (.*)", cli(command, "--help").out, re.MULTILINE)
    assert len(examples) == 2
    for example in examples:
        assert "options" in cli(example, "--print_config").out


def test_list_all(cli):
    out = cli("list --all").out
    assert all(name in out for name in BUILT_IN) and "Zhang" in out and max(map(len, out.splitlines())) <= 80
    assert "--sdae.recipe fast" in cli("list sdae").out


def test_the_documented_method_joins_the_tables(cli):
    reference = documented_method()
    assert "keeps the contract" in cli(f"check --method {reference}").out
    cli(f"evaluate --method {reference} omp --rate 0.2 --smooth.order 3 --out a")
    scores = summary("a").set_index("method")["snr"]
    assert scores["smooth"] > scores["omp"]


def test_the_documented_api_example_runs(capsys):
    exec(documented_python()[1], {})
    assert "window-gmm" in capsys.readouterr().out and Path("runs/api/models").is_dir()


def test_an_entry_point_adds_a_method(cli, monkeypatch):
    documented_method()
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text("[ecgcs.methods]\nplugged = my_method:Smooth\n")
    monkeypatch.syspath_prepend(Path.cwd())
    assert "plugged" in cli("list").out and "plugged" in cli("evaluate --method plugged --rate 0.2").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --rate 0", "(0, 1]"),
        ("train --method pca --rate 1.5", "(0, 1]"),
        ("evaluate --rate .nan", "(0, 1]"),
        ("evaluate --rate fast", "--rate"),
        ("evaluate --method sdea", "Did you mean 'sdae'"),
        ("evaluate --method dct --data mitdb --records 999", "Unknown mitdb record '999'"),
        ("evaluate --method dct --data a.hea --lead V9", "no lead 'V9'"),
        ("evaluate --method dct --data cut.hea", "truncated"),
        ("evaluate --method dct --data flat.hea", "No window"),
        ("evaluate --data mitbd", "Did you mean 'mitdb'"),
        ("evaluate --run nowhere", "no checkpoint in nowhere"),
        ("evaluate --run broken", "is damaged"),
        ("evaluate --method sdae --rate 0.15", "ecgcs train --method sdae"),
        ("evaluate --method omp --omp.sparsety 0.2", "Did you mean 'sparsity'"),
        ("evaluate --method omp --omp.sparsity many", "no value for"),
        ("evaluate --method omp --omp.basis bior", "Unknown basis"),
        ("evaluate --method none.py:X", "There is no file"),
        ("evaluate --bits 40", "--bits"),
        ("evaluate --config none.yaml", "none.yaml"),
        ("train --method sdae --trainer.epochs 3", "Unknown trainer option"),
        ("train --method omp", "needs no training"),
        ("train", "--method"),
        ("reproduce hua", "Unknown paper"),
        ("fit", "Unknown command"),
    ],
)
def test_bad_input_gets_one_clear_line(refused, ecg, line, message):
    for name, samples in (("a", ecg[:1000]), ("cut", ecg[:1000]), ("flat", 0 * ecg[:1000])):
        write_record(".", name, samples)
    os.truncate("cut.dat", 500)
    Path("broken/models").mkdir(parents=True)
    Path("broken/models/a.ckpt").write_bytes((ROOT / "tests/formats/v1/sdae.ckpt").read_bytes()[:3000])
    assert message in refused(line)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    """The wheel is unpacked ahead of the editable install on the path, and borrows only its dependencies."""
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "*.so", "build", "runs", "results", "*.egg-info")
    )
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site", str(source)]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    assert {path.name for path in Path("site").iterdir() if "dist-info" not in path.name} == {"ecgcs", "bin"}
    script = (
        "import ecgcs.cli as c, ecgcs.models as m; assert 'site' in c.__file__ and 'site' in m.__file__;"
        "import shutil, ecgcs.solvers.spd as s, ecgcs.pnp.gmm_denoiser as p, ecgcs.models.search as n;"
        "assert (s.KERNEL and p.KERNEL and n.KERNEL) or not shutil.which('gcc');"
        "assert not c.main('train --method pca --pca.windows 999 --out a'.split());"
        "assert not c.main('evaluate --run a --method pca sdae omp'.split())"
    )
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    assert len(summary("a/results/sample")) == 3
