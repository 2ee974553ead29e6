"""`tune` and `compare`."""

import re
import shlex
from pathlib import Path
from typing import Any

from ..core.errors import require
from .experiment_flags import add_data, add_trainer, data_arguments
from .parsing import add_executor, add_sensing, add_weights, executor_from, grid_from, option_value, parse, parser_for
from .printing import print_tables


def _search_space(words: list[str]) -> dict[str, Any]:
    space = {}
    for word in words:
        name, _, text = word.partition("=")
        require(name and text, f"--search cannot read '{word}'. Write OPTION=LOW..HIGH, or OPTION=A,B,C.")
        ends = re.fullmatch(r"([-+\d.e]*\d)\.\.([-+\d.e]+)", text)
        space[name] = tuple(map(option_value, ends.groups())) if ends else list(map(option_value, text.split(",")))
    return space


def run_tune(arguments: list[str]) -> int:
    parser = parser_for("tune")
    add_sensing(parser, several=False)
    parser.add_argument("--trials", type=int, default=8, help="How many. The first is the method's own default.")
    parser.add_argument(
        "--search", type=str, nargs="+", help="OPTION=LOW..HIGH or OPTION=A,B,C; by default what the method declares."
    )
    parser.add_argument("--out", type=str, default="runs/tuning", help="For best.yaml, the trials and TensorBoard.")
    parser.add_argument("--overwrite", action="store_true", help="Search again.")
    parser.add_argument("--run", type=str, help="Train nothing, and tune the decoding of this run's model.")
    add_weights(parser)
    add_trainer(parser)
    add_executor(parser)
    add_data(parser, scored=False)
    given = parse(parser, arguments)
    space = _search_space(given.search or [])

    from ..datamodules.datamodule import ECGDataModule
    from ..harness.training.search import tune
    from ..reports.formats import Table, number

    given.data, grid = given.data or "sample", grid_from(given)
    data = ECGDataModule(**data_arguments(given))
    settings = {name: given[name] for name in ("trainer", "run", "weights", "overwrite")}
    found = tune(grid, data, given.out, given.trials, space, executor=executor_from(given), **settings)
    names = list(dict.fromkeys(name for trial in found.trials for name in trial.options))
    rows = [
        [
            str(trial.number) + " (best)" * (trial is found.best),
            *(str((trial.used | trial.options).get(name, "default")) for name in names),
            "failed" if trial.score is None else number(trial.score),
        ]
        for trial in found.trials
    ]
    print_tables([Table(f"Validation: {data.name}", ["Trial", *names, "Record SNR dB"], rows)])
    trains = grid.entries()[0].cls.needs_training and not (given.run or given.weights)
    words = ["ecgcs", "train" if trains else "evaluate", "--config", str(Path(given.out, "best.yaml"))]
    words += [
        str(word)
        for name in ("run", "weights", "data_dir")
        if given[name]
        for word in (f"--{name}".replace("_", "-"), given[name])
    ]
    print(f"Use:     {shlex.join(words)}\nInspect: tensorboard --logdir {shlex.quote(given.out)}")
    return 0


def run_compare(arguments: list[str]) -> int:
    parser = parser_for("compare")
    parser.add_argument("--method", type=str, nargs="+", help="Names from `ecgcs list --all`, or FILE.py:CLASS.")
    parser.add_argument("--quick", action="store_true", help="A tenth of the training budget. Its rows are marked.")
    parser.add_argument("--out", type=str, default="runs/compare", help="The run folder.")
    parser.add_argument("--rate", type=float, nargs="+", help="Sensing rates; by default 0.05, 0.1, 0.2 and 0.3.")
    parser.add_argument("--sensing", type=str, nargs="+", help="Sensing kinds; by default each method's own.")
    parser.add_argument("--overwrite", action="store_true", help="Do all the work again.")
    add_trainer(parser)
    add_executor(parser)
    add_data(parser, scored=False, default="wide")
    given = parse(parser, arguments)

    from ..datamodules.datamodule import ECGDataModule
    from ..harness.comparison import compare
    from .report import print_results

    given.data, command = given.data or "wide", shlex.join(["ecgcs", "compare", *arguments])
    grid, data = grid_from(given), ECGDataModule(**data_arguments(given))
    results = compare(grid, data, given.out, given.quick, given.trainer, given.overwrite, executor_from(given), command)
    print_results(results, Path(given.out) / "report", rates=grid.rates)
    print(f"Inspect: tensorboard --logdir {shlex.quote(str(Path(given.out) / 'tensorboard'))}")
    return 0
