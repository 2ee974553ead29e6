"""`report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..reports.formats import Table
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

    print_report(for_terminal(results, methods, metrics, rates), out)


def print_report(tables: Sequence[Table], out: str | Path) -> None:
    print_tables(tables)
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
        "labels_changed, "
        "parameters, flops, delay, decode_ms, training_windows and training_minutes.",
    )
    parser.add_argument(
        "--columns",
        type=str,
        help="What runs along the columns and the figure's x axis: rate, cr, data, record, n, noise_snr, bits or "
        "packet_loss. Whatever else varies makes blocks of rows.",
    )
    parser.add_argument("--by-record", action="store_true", help="Give each record rows of its own.")
    given = parse(parser, arguments)

    from ..reports.merge import Merged
    from ..reports.output import report_folder, write_report, write_sweep
    from ..reports.sweep import Choice

    shown = given.method or (), given.metric or (), given.rate or ()
    choice = Choice(*shown, given.columns, given.by_record)
    out = report_folder(given.folders, given.out, given.reference, given.data)
    merged = Merged(given.folders, given.reference, given.data)
    if len(merged) == 1 and choice.is_plain:
        print_results(write_report(next(iter(merged)), out, choice), out, *shown)
    else:
        print_report([write_sweep(merged, out, choice).in_words()], out)
    return 0
