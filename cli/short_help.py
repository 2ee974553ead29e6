"""A help that fits one screen, for a command with many flags. `--help-all` gives the whole one."""

import textwrap
from argparse import SUPPRESS
from collections.abc import Sequence

from jsonargparse import ArgumentParser

_WIDTH, _INDENT = 80, 13


def answer_help(parser: ArgumentParser, arguments: list[str], examples: str, main_flags: Sequence[str]) -> None:
    """If `arguments` ask for help, print it and exit."""
    if "--help-all" in arguments:
        print(parser.format_help(), end="")
    elif {"-h", "--help"} & set(arguments):
        print(_short_help(parser, examples, main_flags))
    else:
        return
    raise SystemExit(0)


def _short_help(parser: ArgumentParser, examples: str, main_flags: Sequence[str]) -> str:
    shown = (action for action in parser._actions if action.help != SUPPRESS and action.dest != "help")
    actions = {action.option_strings[0]: action for action in shown}
    main = []
    for flag in main_flags:
        action = actions.pop(flag)
        several, default = " Takes several." * (action.nargs == "+"), f" By default {action.default}."
        main.append(_wrapped(f"{action.help}{several}{default * bool(action.default)}", f"  {flag:<{_INDENT - 2}}"))
    paragraphs = (
        f"usage: {parser.prog} [FLAGS]",
        parser.description,
        f"Examples:\n{textwrap.indent(examples, '  ')}",
        "\n".join(["Main flags:", *main]),
        _wrapped(str(parser.epilog)),
        f"`{parser.prog} --help-all` explains the other flags:\n{_wrapped(' '.join(actions), '  ')}",
    )
    return "\n\n".join(map(str, paragraphs))


def _wrapped(text: str, start: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start), break_on_hyphens=False)
