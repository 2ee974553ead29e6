"""Write docs/api.md from the public names and their docstrings: python docs/make_api.py."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from ecgcs.datamodules.track import Track

PACKAGES = ("harness", "datamodules", "core", "models", "pnp", "solvers", "device", "recordings", "reports", "papers")
OPENING = """# Python API

The public names, made from their docstrings by `python docs/make_api.py`. `help(NAME)` explains each argument, and
[the method contract](contract.md#python-api) has an example.
"""
TRACK = """## A lead

`ECGDataModule` has `train_tracks`, `val_tracks` and `test_tracks`, with one object for each lead of each record.
It has the `samples` in mV (float32, NaN in gaps), their sampling rate `fs`, the names of the `record`, `lead` and
`patient`, and the attributes below. `beats` is None if the record has no beat annotations. `beat_classes` calls each
beat `normal`, `supraventricular`, `ventricular`, `fusion`, `paced` or `other`.

| Attribute | What it is |
|---|---|
"""


def without_types(signature: inspect.Signature) -> str:
    """A default that is an object with no value to print reads `default`."""
    parameters = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return re.sub(r"<[^>]*>", "default", str(inspect.Signature(parameters)))


def row(name: str, thing: Any) -> str:
    if not callable(thing):
        return f"| `{name}` | {', '.join(f'`{key}`' for key in thing)} |"
    summary = " ".join(inspect.cleandoc(thing.__doc__ or "").split("\n\n")[0].split())
    summary = "" if summary.startswith(("Args:", "Attributes:", f"{name}(")) else summary
    if not (isinstance(thing, type) and issubclass(thing, BaseException)):
        name += without_types(inspect.signature(thing))
    return f"| `{name}` | {summary.replace('|', '&#124;')} |"


def track() -> str:
    """The attributes that the docstring of a lead's class describes."""
    described = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", inspect.cleandoc(Track.__doc__ or ""), re.MULTILINE)
    return TRACK + "".join(f"| `{name}` | {' '.join(meaning.split())} |\n" for name, meaning in described)


def page() -> str:
    parts, seen = [OPENING], set()
    for package in (importlib.import_module(f"ecgcs.{name}") for name in PACKAGES):
        names = [name for name in package.__all__ if name not in seen]
        seen.update(names)
        rows = "\n".join(row(name, getattr(package, name)) for name in names)
        parts += [f"## `{package.__name__}`\n\n| Name | What it is |\n|---|---|\n{rows}\n"] * bool(names)
    return "\n".join([*parts, track()])


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
