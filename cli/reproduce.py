"""`reproduce`."""

from .parsing import add_data_dir, parse, parser_for
from .printing import print_reasons, print_tables


def run_reproduce(arguments: list[str]) -> int:
    from ..papers import PAPERS, reproduce

    parser = parser_for("reproduce", configurable=False)
    parser.add_argument("paper", type=str, help=", ".join(PAPERS))
    parser.add_argument("--quick", action="store_true", help="Fewer trials and less training: a few minutes.")
    parser.add_argument("--only", type=str, nargs="+", help="Run just these of the paper's experiments.")
    parser.add_argument("--out", type=str, help="By default results/PAPER.")
    add_data_dir(parser)
    given = parse(parser, arguments)
    outcome = reproduce(given.paper, given.out, given.quick, given.data_dir, given.only)
    print_tables(outcome.tables)
    print_reasons("could not be run", outcome.not_run)
    print(f"Tables and figures: {outcome.folder}")
    return int(not outcome.tables)
