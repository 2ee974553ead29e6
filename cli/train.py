"""`train`."""

import shlex
from typing import Literal

from jsonargparse import ArgumentParser

from .experiment_flags import data_arguments, experiment_parser
from .parsing import executor_from, grid_from, parse
from .printing import print_reasons, print_tables
from .short_help import answer_help

_EXAMPLES = """\
ecgcs train --method sdae pnp-gmm --data mitdb --rate 0.1 0.3 --out runs/a
ecgcs train --method net.py:Net --trainer.max_steps 5 --out runs/trial"""
_MAIN_FLAGS = ("--method", "--data", "--rate", "--out", "--seeds", "--trainer")


def train_parser() -> ArgumentParser:
    parser = experiment_parser("train")
    parser.add_argument("--out", type=str, default="runs/default", help="The run folder.")
    parser.add_argument(
        "--from", dest="start_from", type=str, help="Start from the weights of a run folder, or 'shipped'."
    )
    parser.add_argument(
        "--resample", type=float, nargs="?", const=360.0, help="Bring the signals to this rate; alone, to 360 Hz."
    )
    parser.add_argument("--overwrite", action="store_true", help="Train again what the folder holds.")
    channel = parser.add_argument_group("The channel that networks are trained and validated through")
    channel.add_argument("--noise-snr", type=float, help="Add white noise at this SNR in dB.")
    channel.add_argument("--noise-on", type=Literal["signal", "measurements"], default="signal", help="Where it goes.")
    channel.add_argument("--bits", type=int, help="Round measurements and side values to so many bits.")
    return parser


def run_train(arguments: list[str]) -> int:
    parser = train_parser()
    answer_help(parser, arguments, _EXAMPLES, _MAIN_FLAGS)
    given = parse(parser, arguments)

    from ..datamodules.datamodule import ECGDataModule
    from ..device.channel import Channel
    from ..harness.training.run import train
    from ..harness.training.trainer_options import is_main_process
    from ..reports.formats import Table, number

    grid = grid_from(given)
    given.data = given.data or "sample"
    data = ECGDataModule(**data_arguments(given), resample=given.resample)
    how = given.trainer, given.start_from, given.overwrite, executor_from(given), given.weights
    outcome = train(grid, data, given.out, *how, Channel(given.bits, given.noise_snr, given.noise_on))
    rows = []
    for model in sorted(
        outcome.trained, key=lambda model: (model.spec.sensing != "learned", model.spec.m, model.method)
    ):
        spec, scores = model.spec, model.provenance.validation
        figures = (number(scores[name], 4 if name == "pcc" else 2) for name in ("prd", "snr", "pcc", "prdn"))
        rows.append(
            [model.method, spec.sensing, f"{spec.rate:.3g}", f"{spec.m}+{model.side_count}", str(spec.seed), *figures]
        )
    if rows and is_main_process():
        columns = ["Method", "Sensing", "Rate", "M+side", "Seed", "PRD %", "SNR dB", "PCC", "PRDN %"]
        through = ", through the channel" * any(model.provenance.channel for model in outcome.trained)
        print_tables([Table(f"Validation: {data.name}{through}", columns, rows, names=2)])
        words = ["ecgcs", "evaluate", "--run", given.out]
        if not all(entry.is_built_in for entry in grid.entries()):  # a checkpoint never says which code to import
            words += ["--method", *given.method]
        words += ["--data-dir", given.data_dir] if given.data_dir else []
        print(f"Score:   {shlex.join(words)}\nInspect: tensorboard --logdir {shlex.quote(given.out)}")
    print_reasons("skipped", outcome.skipped)
    print_reasons("failed", outcome.failed)
    return int(bool(outcome.failed))
