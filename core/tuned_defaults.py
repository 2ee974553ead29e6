"""Defaults by sensing rate, chosen on validation records; and how a compressed file keeps those that it was made with.

`tuned.json` may be tuned anew. No value in the other two tables ever changes: they hold the defaults of formats that
record none. `tuned_version_2.json` is whole, for versions 2 and 3, and `tuned_version_1.json` has where version 1
differs. A file cannot record a setting that is newer than itself, so that setting's old value goes into the whole one.
"""

import functools
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `ecgcs info` reads headers without torch
    from .sensing import Spec

Tuned = dict[str, dict[str, Any]]  # a table's name, which is most often a method's -> option -> value
ByRate = Mapping[Any, dict[str, Any]]  # a sensing rate -> option -> value


@functools.cache
def _table(file: str, method: str) -> ByRate:
    return json.loads((files("ecgcs.core") / f"{file}.json").read_text()).get(method, {})


def _defaults(table: ByRate, spec: "Spec", rates: ByRate | None = None) -> dict[str, Any]:
    """The table's values at the nearest of `rates`, which are by default its own."""
    return table.get(min(rates or table, key=lambda rate: abs(float(rate) - spec.m / spec.n), default=""), {})


@dataclass
class Taken:
    """The tuned defaults that methods took while they were built.

    Attributes:
        values: All of them.
        retuned: Those that differ from the defaults of versions 2 and 3. A stream has room only for these.
    """

    values: Tuned = field(default_factory=dict)
    retuned: Tuned = field(default_factory=dict)

    def note(self, method: str, values: dict[str, Any], frozen: dict[str, Any]) -> None:
        """A method may be built for its checkpoint's rate first, so the last value counts."""
        earlier = {key: value for key, value in self.retuned.pop(method, {}).items() if key not in values}
        changed = {key: value for key, value in values.items() if key not in frozen or frozen[key] != value}
        self.values |= {method: self.values.get(method, {}) | values} if values else {}
        self.retuned |= {method: earlier | changed} if earlier or changed else {}


_taken = ContextVar[Taken | None]("taken", default=None)
_stored = ContextVar[tuple[Tuned, int] | None]("stored", default=None)


@contextmanager
def noting_defaults() -> Iterator[Taken]:
    """Collect the tuned defaults of the methods that are built inside."""
    token = _taken.set(taken := Taken())
    try:
        yield taken
    finally:
        _taken.reset(token)


@contextmanager
def stored_defaults(values: Tuned, version: int) -> Iterator[None]:
    """Methods that are built inside get the `values` that a file records, and else the defaults of its `version`."""
    token = _stored.set((values, version))
    try:
        yield
    finally:
        _stored.reset(token)


def check_tuned(values: object) -> None:
    """For a file's header. Raises ValueError."""
    if not (isinstance(values, dict) and all(isinstance(table, dict) for table in values.values())):
        raise ValueError("the tuned defaults are no tables")


def tuned(method: str, spec: "Spec", own: ByRate | None = None, /, **given: Any) -> dict[str, Any]:
    """`given`, with each None replaced by the value tuned for the nearest sensing rate, in our table or its `own`."""
    defaults = _defaults(own or _table("tuned", method), spec)
    frozen = _defaults(_table("tuned_version_2", method), spec)
    if stored := _stored.get():
        values, version = stored
        first = _defaults(_table("tuned_version_1", method), spec, _table("tuned_version_2", method))
        defaults = defaults | frozen | (first if version == 1 else {}) | values.get(method, {})
    chosen = {key: defaults[key] for key, value in given.items() if value is None}
    if taken := _taken.get():
        taken.note(method, chosen, frozen)
    return given | chosen
