"""`evaluate`."""

import shlex
from pathlib import Path
from typing import Literal

from ..device.channel import NOISES, Channel
from ..harness.catalogue import BUILT_IN
from .experiment_flags import data_arguments, experiment_parser
from .parsing import executor_from, grid_from, parse
from .printing import print_reasons
from .report import print_results


def run_evaluate(arguments: list[str]) -> int:
    parser = experiment_parser("evaluate")
    parser.add_argument("--run", type=str, help="A run folder or checkpoint; by default the shipped weights.")
    parser.add_argument("--out", type=str, help="For the results; by default RUN/results/DATA or results/DATA.")
    parser.add_argument("--folds", type=int, help="Cross-validate by patient, training each fold.")
    parser.add_argument("--resample", action="store_true", help="Bring the signals to the models' sampling rate.")
    parser.add_argument("--bps", type=float, nargs="+", help="Budgets in bits per sample, in place of --rate.")
    parser.add_argument("--bits", type=int, help="Quantise measurements and side values.")
    parser.add_argument("--noise-snr", type=float, help="Add noise at this SNR in dB.")
    parser.add_argument("--noise", type=str, default="white", help=f"white, or a recorded one: {', '.join(NOISES)}.")
    parser.add_argument(
        "--noise-on", type=Literal["signal", "measurements"], default="signal", help="Where the noise goes."
    )
    parser.add_argument("--packet-loss", type=float, default=0.0, help="The chance that a packet is lost.")
    parser.add_argument("--clinical", action="store_true", help="Measure intervals, ST and P waves, as wide does.")
    parser.add_argument("--device", type=str, default="cpu", help="Where the methods run: cpu, cuda, mps, ...")
    given = parse(parser, arguments)

    from ..harness.evaluation.run import evaluate
    from ..harness.training.run import datamodule_for

    grid, channel = (
        grid_from(given),
        Channel(given.bits, given.noise_snr, given.noise_on, given.packet_loss, given.noise),
    )
    data = datamodule_for(given.run, **data_arguments(given))
    base = Path(given.run) if given.run and Path(given.run).is_dir() else Path()
    out = given.out or base / "results" / (
        data.name + (f"-{given.split}" if given.split else "") + "-bps" * bool(given.bps)
    )
    command = shlex.join(["ecgcs", "evaluate", *arguments])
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
        command,
        weights=given.weights,
        device=given.device,
        clinical=given.clinical or None,
        bps=given.bps or (),
    )
    print_results(outcome.results, out)
    if data.name == "wide" and (given.run or not set(given.method or ()) <= set(BUILT_IN)):
        print(f"Beside ours: {shlex.join(['ecgcs', 'report', str(out), '--reference', '--out', f'{out}-compared'])}")
    print_reasons("skipped", outcome.skipped)
    print_reasons("failed", outcome.failed)
    return int(bool(outcome.failed))
