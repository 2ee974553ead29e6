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
    parser.add_argument("--reference", action="store_true", help="Add our own results on --data wide, as shipped.")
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

    from ..reports.output import report

    methods, metrics, rates = given.method or (), given.metric or (), given.rate or ()
    results = report(given.folders, given.out, given.reference, methods, metrics, rates)
    print_results(results, given.out or given.folders[0], methods, metrics, rates)
    return 0
