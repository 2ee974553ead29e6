"""`report`."""

from pathlib import Path
from typing import TYPE_CHECKING

from .parsing import parse, parser_for
from .printing import print_tables

if TYPE_CHECKING:
    from ..reports.results import Results


def print_results(results: "Results", out: str | Path) -> None:
    from ..reports.contents import for_terminal

    print_tables(for_terminal(results))
    print(f"Report: {Path(out) / 'report.html'}")


def run_report(arguments: list[str]) -> int:
    parser = parser_for("report", configurable=False)
    parser.add_argument("folders", type=str, nargs="+", help="Folders that `ecgcs evaluate` wrote.")
    parser.add_argument("--out", "-o", type=str, help="Where the report goes; by default the one folder itself.")
    parser.add_argument("--reference", action="store_true", help="Add our own results on --data wide, as shipped.")
    given = parse(parser, arguments)

    from ..reports.output import report

    print_results(report(given.folders, given.out, given.reference), given.out or given.folders[0])
    return 0
