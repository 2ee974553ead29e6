"""Today's speed beside the last release's, to catch a slowdown. It needs git's history and the `wide` data.

    python -m benchmarks.released [decoding] [training] [waiting]

The two trees run in processes of their own, and take turns. The round with the median ratio is shown. Run it on an
idle machine.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

RELEASE = "ab09885"
DECODED = {"strip-net": 400, "beat-adaptive": 400, "multi-lead": 200, "window-gmm": 800, "inception-lstm": 800}
DECODED |= {"pnp-gmm": 200, "pnp-gmm at 0.3": 200}  # windows, at rate 0.1 unless said
TRAINED = {"sdae": 500, "inception-lstm": 80, "strip-net": 8}  # steps
ECGCS = [sys.executable, "-c", "import sys, ecgcs.cli; sys.exit(ecgcs.cli.main())"]
FIRST_BATCH = """
import os, sys, ecgcs.cli, ecgcs.models
ecgcs.models.SDAE.training_step = lambda *_, **__: os._exit(0)
ecgcs.cli.main(["train", "--method", "sdae", "--data", "wide", "--out", sys.argv[1]])
sys.exit(1)
"""
Environment = dict[str, str]
Row = tuple[str, float, float]


def decode(name: str) -> float:
    import torch

    from ecgcs.datamodules import ECGDataModule
    from ecgcs.harness import load_method

    samples = ECGDataModule("sample", split="all").test_tracks[0].samples
    windows = torch.from_numpy(samples[: 400 * 256]).view(-1, 256).repeat(2, 1)[: DECODED[name]]
    name, _, rate = name.partition(" at ")
    method = load_method(name, float(rate or 0.1), weights="wide")
    method.decode(method.encode(windows[:20]))
    sent, started = method.encode(windows), time.perf_counter()
    method.decode(sent)
    return time.perf_counter() - started


def train(name: str) -> float:
    """The steps within `ecgcs train`, from the first to the last. Validation and its pictures are left out."""
    from lightning.pytorch.callbacks import LambdaCallback

    from ecgcs.datamodules import ECGDataModule
    from ecgcs.harness import Grid, train

    marks: list[float] = []
    watch = LambdaCallback(on_train_batch_end=lambda *_: marks.append(time.perf_counter()))
    with tempfile.TemporaryDirectory() as folder:
        trainer = {"max_steps": TRAINED[name], "callbacks": [watch], "limit_val_batches": 0}
        outcome = train(Grid([name]), ECGDataModule("sample"), folder, trainer, "shipped", weights="wide")
    assert not outcome.failed, outcome.failed
    return marks[-1] - marks[0]


def serve() -> None:
    """Answer each line of [function, method] with the seconds that it took."""
    for function, name in map(json.loads, sys.stdin):
        print("seconds", {"decode": decode, "train": train}[function](name), flush=True)


def median_round(label: str, today: Callable[[], float], release: Callable[[], float], rounds: int) -> Row:
    pairs = sorted(((today(), release()) for _ in range(rounds)), key=lambda pair: pair[0] / pair[1])
    return label, *pairs[rounds // 2]


def in_servers(trees: list[Environment], function: str, names: list[str], rounds: int) -> Iterator[Row]:
    def ask(process: subprocess.Popen[str], name: str) -> float:
        assert process.stdin and process.stdout
        print(json.dumps([function, name]), file=process.stdin, flush=True)
        return next(float(line.split()[1]) for line in process.stdout if line.startswith("seconds"))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    today, release = (subprocess.Popen([sys.executable, __file__, "serve"], env=tree, **pipes) for tree in trees)
    with today, release:
        for name in names:
            yield median_round(
                f"{function} {name}", lambda n=name: ask(today, n), lambda n=name: ask(release, n), rounds
            )


def waiting(trees: list[Environment]) -> Iterator[Row]:
    """Whole commands, each into a new folder. The first call fills the cache."""

    def timer(command: list[str], tree: Environment) -> Callable[[], float]:
        def run() -> float:
            with tempfile.TemporaryDirectory() as folder:
                started = time.perf_counter()
                subprocess.run([*command, folder], env=tree, check=True, capture_output=True)
                return time.perf_counter() - started

        return run

    commands = {
        "evaluate window-gmm on wide": [*ECGCS, *"evaluate --data wide --method window-gmm --rate 0.1 --out".split()],  # noqa: SIM905
        "first batch on wide": [sys.executable, "-c", FIRST_BATCH],
    }
    for label, command in commands.items():
        timer(command, trees[0])()
        yield median_round(label, *(timer(command, tree) for tree in trees), 3)
    importing = timer([sys.executable, "-c", "import lightning"], trees[0])
    yield median_round(
        "train --help, beside import lightning", timer([*ECGCS, "train", "--help"], trees[0]), importing, 3
    )


def main() -> None:
    from ecgcs.reports.formats import Table, markdown, number

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(Path(folder, "source"), filter="data")  # noqa: SIM115
        install = ["install", "-q", "--no-deps", "--target", f"{folder}/site", f"{folder}/source", "pooch"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)  # which builds its C kernels
        trees = [dict(os.environ), os.environ | {"PYTHONPATH": f"{folder}/site"}]
        parts = {
            "decoding": in_servers(trees, "decode", list(DECODED), 9),
            "training": in_servers(trees, "train", list(TRAINED), 5),
            "waiting": waiting(trees),
        }
        for part in sys.argv[1:] or parts:
            rows = [[label, number(now, 3), number(then, 3), number(now / then)] for label, now, then in parts[part]]
            print(markdown(Table(part.title(), ["", "Seconds", f"At {RELEASE}", "Ratio"], rows)), flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main()
