"""`report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .parsing import parse, parser_for
from .printing import print_tables

if TYPE_CHECKING:
    from ..reports.results import Results


def print_results(
    results: "Results",
    out: str | Path,
    methods: Sequence[str] = (),
    metrics: Sequence[str] = (),
    rates: Sequence[float] = (),
) -> None:
    from ..reports.contents import for_terminal

    print_tables(for_terminal(results, methods, metrics, rates))
    print(f"Report: {Path(out) / 'report.html'}\nFor a paper: {Path(out) / 'paper'}")


def run_report(arguments: list[str]) -> int:
    parser = parser_for("report", configurable=False)
    parser.add_argument("folders", type=str, nargs="*", default=[], help="Folders that `ecgcs evaluate` wrote.")
    parser.add_argument("--out", "-o", type=str, help="Where the report goes; by default the one folder itself.")
    parser.add_argument("--reference", action="store_true", help="Add our shipped results on the same data.")
    parser.add_argument("--data", type=str, help="Without folders, whose reference: mitdb or wide (the default).")
    parser.add_argument("--method", type=str, nargs="+", help="The rows to show; by default all.")
    parser.add_argument("--rate", type=float, nargs="+", help="The sensing rates or budgets to show; by default all.")
    parser.add_argument(
        "--metric",
        type=str,
        nargs="+",
        help="The columns; by default prd snr pcc and your own metrics. There are also prdn, invented, worst_error, "
        "parameters, flops, delay, training_windows and training_minutes.",
    )
    given = parse(parser, arguments)

    from ..reports.output import report, report_folder

    methods, metrics, rates = given.method or (), given.metric or (), given.rate or ()
    results = report(given.folders, given.out, given.reference, methods, metrics, rates, given.data)
    print_results(results, report_folder(results, given.folders, given.out), methods, metrics, rates)
    return 0
