"""`evaluate`."""

import shlex
from pathlib import Path
from typing import Literal

from jsonargparse import ArgumentParser

from ..device.noises import NOISES
from .experiment_flags import data_arguments, experiment_parser
from .parsing import executor_from, grid_from, parse
from .printing import print_reasons
from .report import print_results


def _parser() -> ArgumentParser:
    parser = experiment_parser("evaluate")
    parser.add_argument("--run", type=str, help="A run folder or checkpoint; by default the shipped weights.")
    parser.add_argument("--out", type=str, help="For the results; by default RUN/results/DATA or results/DATA.")
    parser.add_argument("--overwrite", action="store_true", help="Score again what --out holds already.")
    parser.add_argument("--folds", type=int, help="Cross-validate by patient, training each fold.")
    parser.add_argument("--resample", action="store_true", help="Bring the signals to the models' sampling rate.")
    parser.add_argument("--device", type=str, default="cpu", help="Where the methods run: cpu, cuda, mps, ...")
    measures = parser.add_argument_group("Further measures")
    measures.add_argument("--metric", type=str, nargs="+", help="Your own metrics, each as FILE.py:FUNCTION.")
    measures.add_argument("--clinical", action="store_true", help="PR, QRS, QT, ST and P waves, as on wide.")
    measures.add_argument("--planted", action="store_true", help="Changes planted in single beats, as on stress.")
    channel = parser.add_argument_group("The channel from the sensor to the receiver")
    channel.add_argument("--bps", type=float, nargs="+", help="Budgets in bits per sample, in place of --rate.")
    channel.add_argument("--bits", type=int, help="Quantise measurements and side values.")
    channel.add_argument("--noise-snr", type=float, help="Add noise at this SNR in dB.")
    channel.add_argument("--noise", type=str, default="white", help=f"white, or a recorded one: {', '.join(NOISES)}.")
    channel.add_argument(
        "--noise-on", type=Literal["signal", "measurements"], default="signal", help="Where the noise goes."
    )
    channel.add_argument("--packet-loss", type=float, default=0.0, help="The chance that a packet is lost.")
    return parser


def run_evaluate(arguments: list[str]) -> int:
    given = parse(_parser(), arguments)

    from ..device.channel import Channel
    from ..harness.evaluation.run import evaluate
    from ..harness.training.run import datamodule_for
    from ..reports.reference import has_reference

    grid = grid_from(given)
    channel = Channel(given.bits, given.noise_snr, given.noise_on, given.packet_loss, given.noise)
    data = datamodule_for(given.run, **data_arguments(given))
    base = Path(given.run) if given.run and Path(given.run).is_dir() else Path()
    name = data.name + (f"-{given.split}" if given.split else "") + "-bps" * bool(given.bps)
    out = Path(given.out or base / "results" / name)
    outcome = evaluate(
        grid,
        data,
        given.run,
        out,
        channel,
        given.resample,
        given.folds,
        given.trainer,
        executor_from(given),
        shlex.join(["ecgcs", "evaluate", *arguments]),
        weights=given.weights,
        device=given.device,
        clinical=given.clinical or None,
        bps=given.bps or (),
        metrics=given.metric or (),
        planted=given.planted or None,
        overwrite=given.overwrite,
    )
    print_results(outcome.results, out)
    if (given.run or outcome.results.cells["own"].any()) and has_reference(outcome.results):
        merged = f"{out}-compared" if out.name.strip(".") else out / "compared"
        print(f"Beside ours: {shlex.join(['ecgcs', 'report', str(out), '--reference', '--out', str(merged)])}")
    print_reasons("skipped", outcome.skipped)
    print_reasons("failed", outcome.failed)
    return int(bool(outcome.failed))
