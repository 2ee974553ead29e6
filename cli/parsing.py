"""The flags that commands share, and their translation into the library's objects."""

import difflib
import re
from argparse import SUPPRESS
from contextlib import suppress
from dataclasses import fields
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import yaml
from jsonargparse import ArgumentError, ArgumentParser, Namespace

from ..core.errors import EcgcsError, first_line, require
from ..harness.method_files import check_reference, name_in_flags
from .entry import COMMANDS

if TYPE_CHECKING:  # `list` and `info` parse their flags without loading torch
    from ..harness.executor import Executor
    from ..harness.grid import Grid
    from ..recordings.recording import ReadOptions

_DOTTED = re.compile(r"--([^=]+?)\.(\w+)(?:=(.*))?", re.DOTALL)
_EPILOG = "A method's option is set as --METHOD.OPTION VALUE; `ecgcs list METHOD` shows them."


class _Parser(ArgumentParser):
    def parse_string(self, *given: Any, **more: Any) -> Namespace:
        """In a file, one value may stand for a list of one."""
        text, *others = given or [more.pop("content" if "content" in more else "cfg_str")]  # its older name
        with suppress(yaml.YAMLError):  # which the parser reports in its own way
            settings, lists = yaml.safe_load(text), {action.dest for action in self._actions if action.nargs == "+"}
            if isinstance(settings, dict) and (
                lone := {key for key in lists & settings.keys() if not isinstance(settings[key], list | None)}
            ):
                text = yaml.safe_dump(settings | {key: [settings[key]] for key in lone})
        return super().parse_string(text, *others, **more)


def parser_for(command: str, configurable: bool = True) -> ArgumentParser:
    parser = _Parser(
        prog=f"ecgcs {command}",
        description=COMMANDS[command][1],
        epilog=_EPILOG if configurable else None,
        exit_on_error=False,
        print_config=None,
    )
    if configurable:
        parser.add_argument("--config", action="config", help="A YAML file with any of these settings.")
        parser.add_argument(
            "--print_config", "--print-config", action="store_true", help="Print the settings as such a file."
        )
        parser.add_argument("--options", type=dict[str, dict[str, Any]], default={}, help=SUPPRESS)
    return parser


def parse(parser: ArgumentParser, arguments: list[str]) -> Namespace:
    """Parse, gathering --METHOD.OPTION into `options` and --trainer.OPTION into `trainer`."""
    plain, dotted = _split_dotted(arguments, takes_files=parser.prog.endswith(("compress", "reconstruct")))
    try:
        given = parser.parse_args(plain)
    except ArgumentError as error:
        _refuse_unknown_flag(parser, plain)
        lines = " ".join(str(error).split("Subtype errors")[0].split())
        lines = re.sub(r'Parser key "(\w+)"( element \d+)?', lambda key: f"--{key[1].replace('_', '-')}", lines)
        lines = re.sub(r"<class '(\w+)'>", r"\1", lines)
        raise EcgcsError(f"{first_line(Exception(lines))}. See `{parser.prog} --help`.") from error
    if parser.prog != "ecgcs report":  # there, --method names a row
        for reference in listed(given.get("method")):
            check_reference(reference)
    if "trainer" in given:
        given.trainer = given.trainer | dotted.pop("trainer", {})
    require(
        not dotted or ("options" in given and "trainer" not in dotted),
        f"--{next(iter(dotted), '')}.* is no option of `{parser.prog}`. Drop it.",
    )
    if "options" in given:
        given.options = {name: given.options.get(name, {}) | dotted.get(name, {}) for name in given.options | dotted}
        if given.print_config:
            _print_config(given, with_defaults=parser.prog.endswith("train"))
    return given


def _split_dotted(arguments: list[str], takes_files: bool) -> tuple[list[str], dict[str, dict[str, Any]]]:
    """A word that follows a dotted flag's value must not pass for a further value of the flag before."""
    plain, dotted, words, last = list[str](), dict[str, dict[str, Any]](), iter(arguments), None
    for word in words:
        if match := _DOTTED.fullmatch(word):
            text = next(words, None) if match[3] is None else match[3]
            require(text is not None, f"{word} needs a value. Put one after it.")
            dotted.setdefault(match[1], {})[match[2]] = option_value(str(text))
            last = match[1], match[2], text
            continue
        if last and not takes_files and not re.match(r"--?[a-zA-Z]", word):
            name, option, text = last
            tip = f"To try several, run `ecgcs tune` with --search {option}={text},{word}."
            raise EcgcsError(
                f"--{name}.{option} takes one value, not also '{word}'. {'Drop it.' if name == 'trainer' else tip}"
            )
        plain.append(word)
        last = None
    return plain, dotted


def _refuse_unknown_flag(parser: ArgumentParser, words: list[str]) -> None:
    """Name the nearest flag, or else show how a method's option is written."""
    flags = set(re.findall(r"--[\w-]+", parser.format_help()))
    for flag in (word.partition("=")[0] for word in words if word.startswith("--")):
        if any(known.startswith(flag) for known in flags):
            continue
        hint = f"See `{parser.prog} --help`."
        if nearest := difflib.get_close_matches(flag, sorted(flags), n=1, cutoff=0.8):
            hint = f"Did you mean {nearest[0]}?"
        elif parser.epilog:
            named = (after for before, after in pairwise(words) if before == "--method")
            method, option = name_in_flags(next(named, "METHOD")), flag[2:].replace("-", "_")
            hint = f"A method's option is written --{method}.{option}"
            hint += f", and one of Lightning's Trainer --trainer.{option}." if "--trainer" in flags else "."
        raise EcgcsError(f"Unknown flag {flag}. {hint}")


def listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def option_value(text: str) -> Any:
    try:
        value = yaml.safe_load(text)
        return float(value) if isinstance(value, str) and re.fullmatch(r"[\d.]+e-?\d+", value) else value
    except (yaml.YAMLError, ValueError):
        return text


def _print_config(given: Namespace, with_defaults: bool) -> None:
    """A trained model brings its own options, so only `train` lists the defaults."""
    from ..harness.registry import lookup

    settings = {key: value for key, value in given.as_dict().items() if key not in ("config", "print_config")}
    for entry in map(lookup, listed(given.method)) if with_defaults else ():
        settings["options"][entry.name] = entry.defaults | given.options.get(entry.name, {})
    print(yaml.safe_dump(settings, sort_keys=False), end="")
    raise SystemExit(0)


def add_sensing(parser: ArgumentParser, several: bool, several_lengths: bool = False) -> None:
    count: dict[str, Any] = {"nargs": "+"} if several else {}
    parser.add_argument("--method", type=str, help="A name from `ecgcs list --all`, or FILE.py:CLASS.", **count)
    parser.add_argument("--rate", type=float, help="Sensing rate in (0, 1].", **count)
    parser.add_argument(
        "--sensing", type=str, help="gaussian, bernoulli, sparse, learned or ternary; by default the method's.", **count
    )
    parser.add_argument("--m", type=int, help="Measurements per window, in place of --rate.", **count)
    lengths: dict[str, Any] = count if several_lengths else {}
    parser.add_argument("--n", type=int, help="Samples per window; by default 256.", **lengths)
    parser.add_argument("--ones", type=int, help="Nonzero entries per column of a sparse or ternary matrix.")
    parser.add_argument("--seed", type=int, help="Draws the matrix and the initial weights; by default 0.")
    if several:
        parser.add_argument("--seeds", type=int, nargs="+", help="How many seeds to repeat over, or a list of them.")


def grid_from(given: Namespace) -> "Grid":
    from ..harness.grid import Grid

    seeds = listed(given.get("seeds")) or listed(given.get("seed"))
    if len(listed(given.get("seeds"))) == 1 and 0 < seeds[0] <= 10_000:
        seeds = [(given.seed or 0) + step for step in range(seeds[0])]
    methods, rates, sensing, m = (listed(given.get(key)) for key in ("method", "rate", "sensing", "m"))
    n = next(iter(listed(given.get("n"))), None)  # of several, `evaluate` takes each in turn
    return Grid(methods, rates, sensing, seeds, n, m, given.get("ones"), given.options)


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("Files that do not say, or are ambiguous")
    group.add_argument("--fs", type=float, help="Sampling rate in Hz.")
    group.add_argument("--unit", type=str, help="V, mV, uV or nV.")
    group.add_argument("--decimal", type=Literal[".", ","], help="A text file's decimal mark.")
    group.add_argument("--encoding", type=str, help="A text file's encoding.")
    group.add_argument("--empty-rows", type=Literal["skip", "gap"], help="What rows of empty cells mean.")
    group.add_argument("--variable", type=str, help="The array, sheet or waveform group, where a file has several.")
    group.add_argument("--gain", type=float, help="Counts per mV, for a file of ADC counts.")
    group.add_argument("--baseline", type=float, help="The count that stands for 0 mV.")
    group.add_argument(
        "--windows",
        type=Literal["rows", "columns", "none"],
        help="Which lines of a matrix are separate windows or beats; none if they are leads.",
    )


def reading_from(given: Namespace, fallback: dict[str, Any] | None = None) -> "ReadOptions":
    from ..recordings.recording import ReadOptions

    chosen = {field.name: given[field.name] for field in fields(ReadOptions) if given[field.name] is not None}
    return ReadOptions(**(fallback or {}) | chosen)


def add_data_dir(parser: Any) -> None:
    parser.add_argument("--data-dir", type=str, help="Holds mitdb/ and so on; by default ECGCS_DATA, or your cache.")


def add_weights(parser: ArgumentParser) -> None:
    parser.add_argument("--weights", type=str, help="Which shipped weights: mitdb, wide or tuned.")


def add_executor(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, default=1, help="Cells to run at once on this machine.")
    parser.add_argument("--scheduler", type=str, help="Run the cells on this Dask scheduler, tcp://HOST:8786.")


def executor_from(given: Namespace) -> "Executor":
    from ..harness.executor import Executor

    return Executor(given.jobs, given.scheduler)
