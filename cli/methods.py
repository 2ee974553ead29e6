"""`list` and `check`. The table of methods is made without importing torch."""

import inspect
import re
from typing import Any

from ..harness.catalogue import BUILT_IN, REFERENCES, method_names, sets_holding
from ..reports.formats import Table
from .printing import print_tables

_MAIN_METHODS = {
    "sdae": "Stacked denoising autoencoder (Muduli et al. 2016)",
    "inception-lstm": "Inception block and LSTM (Hua et al. 2022)",
    "pnp-gmm": "Plug-and-play with a GMM denoiser (after Unni et al. 2023)",
    "bsbl-bo": "A solver that needs no training (Zhang et al. 2013)",
    "unrolled": "An unrolled network, and the baseline to beat",
    "pca": "The linear baseline for learned sensing",
    "lmmse": "The linear baseline for a fixed matrix",
    "strip-net": "Ours: a network that also sees the neighbouring windows",
    "beat-adaptive": "Ours: it learns from the recording's other beats",
}


def run_list(arguments: list[str]) -> int:
    name, is_all = _request(arguments) if arguments else (None, False)
    names = [*method_names(), *REFERENCES]
    if name:
        _describe(name)
    elif is_all:
        columns = ["Method", "Source", "Sensing", "Training"]
        note = "The first sensing kind is the default. In brackets: the shipped sets of --weights."
        print_tables([Table("Methods", columns, [_row(name) for name in names], note, names=4)])
    else:
        added = {name: "From an installed package" for name in method_names() if name not in BUILT_IN}
        rows = [[name, purpose] for name, purpose in (_MAIN_METHODS | added).items()]
        note = f"`ecgcs list --all` shows all {len(names)}, and `ecgcs list METHOD` a method's options."
        print_tables([Table("The main methods", ["Method", "What it is"], rows, note, names=2)])
    return 0


def _request(arguments: list[str]) -> tuple[str | None, bool]:
    """The method that is named, and whether all methods are asked for."""
    from .parsing import parse, parser_for

    parser = parser_for("list", configurable=False)
    parser.add_argument("method", type=str, nargs="?", help="Show this method's options and shipped weights.")
    parser.add_argument("--all", action="store_true", help="Show every method, with its sensing and shipped weights.")
    given = parse(parser, arguments)
    return given.method, given.all


def _row(name: str) -> list[str]:
    if name in BUILT_IN or name in REFERENCES:
        facts: Any = (BUILT_IN | REFERENCES)[name]
    else:
        from ..harness.registry import lookup

        facts = lookup(name).cls
    sets = ", ".join(sets_holding(name, *facts.borrows_from))
    training = "no" if not facts.needs_training else f"yes ({sets})" if sets else "yes"
    return [name, facts.source, ", ".join(facts.sensing_kinds), training]


def _describe(name: str) -> None:
    from ..harness.registry import lookup
    from ..harness.store import ModelStore
    from ..models.refinement import RefiningMethod

    entry = lookup(name)
    print(f"{entry.name}: {(inspect.getdoc(entry.cls) or '').partition('Args:')[0].strip()}\n")
    # An option is described by the nearest class or constructor that names it.
    docs = "\n".join(part.__doc__ or "" for base in entry.cls.__mro__ for part in (base, vars(base).get("__init__")))
    recipe = entry.cls.recipe_defaults() if issubclass(entry.cls, RefiningMethod) else {}
    for key, value in entry.defaults.items():
        meaning = re.search(rf"^( +){key}: (.*(\n\1 +\S.*)*)", docs, re.MULTILINE)
        print(f"--{entry.name}.{key} {recipe.get(key, 'null') if value is None else value}")
        print(f"    {' '.join(meaning[2].split())}\n" if meaning else "", end="")
    if space := entry.cls.search_space:
        marks = {name: ".." if isinstance(values, tuple) else "," for name, values in space.items()}
        print("\nTuned with: --search", *(f"{name}={marks[name].join(map(str, space[name]))}" for name in space))
    for weights in sets_holding(entry.name, *entry.cls.borrows_from):
        for model in ModelStore(None, weights).models(entry):
            made = model.provenance
            print(
                f"\nShipped ({weights}): {made.command}\n"
                f"  validation SNR {made.validation['snr']:.2f} dB, trained in {made.seconds:.0f} s"
            )
            print(f"  on {' '.join(dict.fromkeys(track['record'] for track in made.trained_on))}")


def run_check(arguments: list[str]) -> int:
    from ..harness.method_checks import check_method
    from .parsing import add_sensing, grid_from, parse, parser_for

    parser = parser_for("check")
    add_sensing(parser, several=False)
    grid = grid_from(parse(parser, arguments))
    entry, spec = grid.single(default_rate=0.4)
    score = check_method(entry.reference, spec, grid.options_of(entry))
    print(f"{entry.name} keeps the contract: it passes every check.")
    print(f"On a few sample windows it scored {score:.1f} dB at rate {spec.rate:.3g}, which is no benchmark result.")
    return 0
