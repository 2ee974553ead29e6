"""`list` and `check`."""

import inspect

from ..harness.contract import check_method
from ..harness.registry import lookup, method_names
from ..harness.store import ModelStore
from ..reports.formats import Table
from .parsing import add_sensing, grid_from, parse, parser_for
from .printing import print_tables


def run_list(arguments: list[str]) -> int:
    parser = parser_for("list", configurable=False)
    parser.add_argument("method", type=str, nargs="?", help="Show this method's options and shipped weights.")
    given, shipped = parse(parser, arguments), ModelStore()
    if given.method is None:
        rows = []
        for entry in map(lookup, method_names()):
            training = "no" if not entry.cls.needs_training else "yes, shipped" if shipped.holds(entry) else "yes"
            rows.append([entry.name, entry.cls.source, ", ".join(entry.cls.sensing_kinds), training])
        columns = ["Method", "Source", "Sensing", "Training"]
        print_tables([Table("Methods", columns, rows, "The first sensing kind is the default.", names=4)])
        return 0
    entry = lookup(given.method)
    print(f"{entry.name}: {inspect.getdoc(entry.cls)}\n")
    print(
        *(f"--{entry.name}.{key} {'null' if value is None else value}" for key, value in entry.defaults.items()),
        sep="\n",
    )
    for model in filter(lambda model: shipped.serves(entry, model), shipped.checkpoints):
        made = model.provenance
        print(
            f"\nShipped: {made.command}\n"
            f"  validation SNR {made.validation['snr']:.2f} dB, trained in {made.seconds:.0f} s"
        )
        print(f"  on {' '.join(dict.fromkeys(track['record'] for track in made.trained_on))}")
    return 0


def run_check(arguments: list[str]) -> int:
    parser = parser_for("check")
    add_sensing(parser, several=False)
    grid = grid_from(parse(parser, arguments))
    entry, spec = grid.single(default_rate=0.4)
    score = check_method(entry.reference, spec, grid.options_of(entry))
    print(f"{entry.name} keeps the contract. It scored {score:.1f} dB at rate {spec.rate:.3g}.")
    return 0
