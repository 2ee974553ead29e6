"""`evaluate`."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from jsonargparse import ArgumentParser, Namespace

from ..core.errors import require
from ..device.noises import NOISES
from .experiment_flags import data_arguments, experiment_parser
from .parsing import executor_from, grid_from, parse
from .printing import print_reasons
from .report import print_report, print_results
from .short_help import answer_help

if TYPE_CHECKING:
    from ..datamodules.datamodule import ECGDataModule
    from ..device.channel import Channel
    from ..harness.evaluation.outside import Estimates
    from ..harness.evaluation.run import Case, Evaluator
    from ..harness.executor import Executor

_EXAMPLES = """\
ecgcs evaluate --run runs/a
ecgcs evaluate --method sdae pnp-gmm pca --data mitdb --rate 0.1 0.3"""
_MAIN_FLAGS = ("--run", "--method", "--data", "--rate", "--out")


def evaluate_parser() -> ArgumentParser:
    parser = experiment_parser("evaluate", conditions=True)
    parser.add_argument("--run", type=str, help="A run folder or checkpoint; by default the shipped weights.")
    parser.add_argument("--out", type=str, help="For the results; by default RUN/results/DATA or results/DATA.")
    parser.add_argument("--overwrite", action="store_true", help="Score again what --out holds already.")
    parser.add_argument("--folds", type=int, help="Cross-validate by patient, training each fold.")
    parser.add_argument("--resample", action="store_true", help="Bring the signals to the models' sampling rate.")
    parser.add_argument("--device", type=str, default="cpu", help="Where the methods run: cpu, cuda, mps, ...")
    parser.add_argument(
        "--estimates", type=str, nargs="+", help="Files of `ecgcs export --data`, with another program's `estimate`."
    )
    parser.add_argument("--save-signals", action="store_true", help="Write each lead's original and reconstruction.")
    measures = parser.add_argument_group("Further measures")
    measures.add_argument("--metric", type=str, nargs="+", help="Your own metrics, each as FILE.py:FUNCTION.")
    measures.add_argument("--reader", type=str, help="Count changed diagnoses: openecg, or your FILE.py:FUNCTION.")
    measures.add_argument("--clinical", action="store_true", help="PR, QRS, QT, ST and P waves, as on wide.")
    measures.add_argument("--planted", action="store_true", help="Changes planted in single beats, as on stress.")
    channel = parser.add_argument_group(
        "The channel from the sensor to the receiver",
        description="Each combination of the values of --data, --n, --bits, --noise-snr and --packet-loss is scored.",
    )
    channel.add_argument("--bps", type=float, nargs="+", help="Budgets in bits per sample, in place of --rate.")
    channel.add_argument("--bits", type=int | None, nargs="+", help="Quantise measurements and side values, or null.")
    channel.add_argument("--noise-snr", type=float | None, nargs="+", help="Add noise at this SNR in dB, or null.")
    channel.add_argument("--noise", type=str, default="white", help=f"white, or a recorded one: {', '.join(NOISES)}.")
    channel.add_argument(
        "--noise-on", type=Literal["signal", "measurements"], default="signal", help="Where the noise goes."
    )
    channel.add_argument("--packet-loss", type=float, nargs="+", help="The chance that a packet is lost.")
    return parser


def channels_from(given: Namespace) -> list["Channel"]:
    """Each combination of the flags' values. Where one of several noise levels is null, there is no noise to name."""
    from ..device.channel import Channel

    channels, levels = [], given.noise_snr or [None]
    for snr, bits, loss in product(levels, given.bits or [None], given.packet_loss or [0.0]):
        where, noise = ("signal", "white") if snr is None and len(levels) > 1 else (given.noise_on, given.noise)
        channels.append(Channel(bits, snr, where, loss, noise))  # type: ignore[arg-type]
    return list(dict.fromkeys(channels))


def evaluator_from(given: Namespace, executor: "Executor", command: str) -> "Evaluator":
    from ..harness.evaluation.run import Evaluator

    where = given.resample, given.folds, given.trainer, executor, command, given.device
    measures = given.clinical or None, given.bps or (), given.metric or (), given.planted or None
    return Evaluator(*where, *measures, given.overwrite, given.save_signals, given.reader)


def _data_from(given: Namespace, files: Sequence["Estimates"]) -> list["ECGDataModule"]:
    """Without --data, estimates are scored on the data that they were exported from."""
    from ..harness.training.run import datamodule_for

    arguments = data_arguments(given)
    if files and not given.data:
        return [file.datamodule(**arguments) for file in {file.data_name: file for file in files}.values()]
    modules = [datamodule_for(given.run, **arguments | {"data": one}) for one in dict.fromkeys(given.data or [None])]
    require(len({data.name for data in modules}) == len(modules), "Two of --data have the same name. Rename one.")
    return modules


def _cases_from(given: Namespace) -> list["Case"]:
    """One for each condition. Among several, a file of estimates joins those of its data and N that are clean."""
    from ..device.channel import Channel
    from ..harness.evaluation.outside import Estimates
    from ..harness.evaluation.run import Case, rows_of

    files, cases = [Estimates.read(file) for file in given.estimates or ()], []
    lengths = dict.fromkeys(given.n or [file.spec.n for file in files] or [None])
    grids, channels = [replace(grid_from(given), n=n) for n in lengths], channels_from(given)
    conditions = list(product(_data_from(given, files), grids, channels))
    for data, grid, channel in conditions:
        rows = rows_of(grid, given.run, given.weights, files)
        if len(conditions) > 1:
            here = data.name, grid.n, channel
            rows = [row for row in rows if not (f := row.estimates) or (f.data_name, f.spec.n, Channel()) == here]
        cases += [Case(rows, data, channel)] * bool(rows)
    for file in files:
        is_used = any(row.estimates is file for case in cases for row in case.rows)
        require(
            is_used,
            f"{file.path} is of {file.data_name}, with N = {file.spec.n} and a clean channel. Add that condition.",
        )
    return cases


def run_evaluate(arguments: list[str]) -> int:
    parser = evaluate_parser()
    answer_help(parser, arguments, _EXAMPLES, _MAIN_FLAGS)
    given = parse(parser, arguments)

    from ..harness.evaluation.sweep import evaluate_cases
    from ..reports.reference import has_reference
    from ..reports.sweep import Choice

    cases = _cases_from(given)
    evaluator = evaluator_from(given, executor_from(given), shlex.join(["ecgcs", "evaluate", *arguments]))
    base = Path(given.run) if given.run and Path(given.run).is_dir() else Path()
    name = "+".join(dict.fromkeys(case.data.name for case in cases))
    name += (f"-{given.split}" if given.split else "") + "-bps" * bool(given.bps)
    name += "".join(f"-by-{key}" for key in ("n", "noise_snr", "bits", "packet_loss") if len(given[key] or ()) > 1)
    out = Path(given.out or base / "results" / name)
    if len(cases) > 1:
        for case in cases:
            evaluator.check(case, out)
        one_by_one = (cases.pop(0) for _ in range(len(cases)))  # so that a data set's signals are freed after it
        section, skipped, failed = evaluate_cases(evaluator, one_by_one, out, Choice())
        print_report([section.sweep.in_words()], out)
    else:
        outcome = evaluator.run(cases[0], out)
        skipped, failed = outcome.skipped, outcome.failed
        print_results(outcome.results, out)
        if (given.run or outcome.results.cells["own"].any()) and has_reference(outcome.results):
            merged = f"{out}-compared" if out.name.strip(".") else out / "compared"
            print(f"Beside ours: {shlex.join(['ecgcs', 'report', str(out), '--reference', '--out', str(merged)])}")
    print_reasons("skipped", skipped)
    print_reasons("failed", failed)
    return int(bool(failed))
