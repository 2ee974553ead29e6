"""Write docs/api.md from the public names and their docstrings: python docs/make_api.py."""

import importlib
import inspect
from pathlib import Path
from typing import Any

PACKAGES = ("harness", "datamodules", "core", "models", "pnp", "solvers", "device", "recordings", "reports", "papers")
OPENING = """# Python API

The public names, made from their docstrings by `python docs/make_api.py`. `help(NAME)` explains each argument, and
[the method contract](contract.md#python-api) has an example.
"""


def row(name: str, thing: Any) -> str:
    if not callable(thing):
        return f"| `{name}` | A constant. |"
    summary = " ".join(inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0].split())
    summary = "" if summary.startswith(("Args:", "Attributes:", f"{name}(")) else summary
    fails = isinstance(thing, type) and issubclass(thing, BaseException)
    parameters = () if fails else inspect.signature(thing).parameters.values()
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    arguments = ", ".join(needed + ["..."] * (len(needed) < len(parameters)))
    return f"| `{name}{'' if fails else f'({arguments})'}` | {summary.replace('|', '&#124;')} |"


def page() -> str:
    parts, seen = [OPENING], set()
    for package in (importlib.import_module(f"ecgcs.{name}") for name in PACKAGES):
        names = [name for name in package.__all__ if name not in seen]
        seen.update(names)
        rows = "\n".join(row(name, getattr(package, name)) for name in names)
        parts += [f"## `{package.__name__}`\n\n| Name | What it is |\n|---|---|\n{rows}\n"] * bool(names)
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
