"""Methods by name: the built-in ones, those of installed packages, and a class in a user's file."""

import importlib
import importlib.util
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser

from ..core.checkpoints.format import name_of
from ..core.checkpoints.restoring import build, option_defaults
from ..core.errors import EcgcsError, require, unknown
from ..core.method import Method
from ..core.sensing import Spec
from ..core.user_code import absolute, describe_error, load_object, reference_of
from .catalogue import BUILT_IN, ENTRY_POINT_GROUP, REFERENCES, method_names
from .method_files import check_reference

__all__ = ["BUILT_IN", "Entry", "MethodReference", "as_primitives", "lookup", "method_names"]

MethodReference = str | type[Method]
_LISTED = BUILT_IN | REFERENCES


@dataclass(frozen=True)
class Entry:
    """A method's name in tables, and where its class is. It holds no code, so it can travel to a worker."""

    name: str
    reference: MethodReference

    @property
    def cls(self) -> type[Method]:
        return _find_class(self.reference) if isinstance(self.reference, str) else self.reference

    @property
    def defaults(self) -> dict[str, Any]:
        return option_defaults(self.cls)

    @property
    def is_built_in(self) -> bool:
        return self.reference in _LISTED

    @property
    def argument(self) -> str:
        """What --method takes for it."""
        return self.reference if isinstance(self.reference, str) else reference_of(self.reference)

    def checked(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options`, converted to the types that the constructor declares."""
        for key in options:
            if key not in self.defaults:
                raise unknown(f"{self.name} option", key, self.defaults)
        if not options:
            return {}
        parser = ArgumentParser(exit_on_error=False)
        parser.add_class_arguments(self.cls, skip={"spec"}, fail_untyped=False)
        checked = {}
        for key, value in options.items():
            if key == "loss" and (callable(value) or (isinstance(value, str) and ".py:" in value)):
                checked[key] = value if callable(value) else absolute(value)
                continue
            try:
                checked[key] = parser.parse_object({key: value})[key]
            except (ArgumentError, TypeError) as error:
                raise EcgcsError(
                    f"'{value}' is no value for {self.name}'s option {key}. See `ecgcs list {self.name}`."
                ) from error
        return checked

    def build(self, spec: Spec, options: Mapping[str, Any] | None = None) -> Method:
        """A fresh method. Its initial weights depend on the spec's seed alone."""
        return build(self.cls, spec, options)


def as_primitives(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with each function among them given as FILE.py:NAME."""
    return {key: reference_of(value) if callable(value) else value for key, value in options.items()}


def lookup(reference: MethodReference) -> Entry:
    """The entry for a name, for 'file.py:Class', or for a class."""
    if isinstance(reference, str) and ":" not in reference:
        check_reference(reference)
        return Entry(reference, reference)
    if isinstance(reference, str):
        reference = absolute(reference)
    cls = Entry("", reference).cls
    for name, listing in _LISTED.items():
        if f"{cls.__module__}:{cls.__name__}" == f"ecgcs.{listing.target}":
            return Entry(name, name)
    name = name_of(cls)
    require(name not in _LISTED, f"'{name}' is the name of a built-in method. Give your class another `name`.")
    return Entry(name, reference)


def _find_class(reference: str) -> type[Method]:
    if reference in _LISTED:
        module, attribute = _LISTED[reference].target.split(":")
        return getattr(importlib.import_module(f"..{module}", __package__), attribute)
    if ":" in reference:
        found = load_object(reference)
    else:
        try:
            found = entry_points(group=ENTRY_POINT_GROUP)[reference].load()
        except Exception as error:  # another package's code can raise anything
            raise EcgcsError(f"Importing {reference} failed. Mend this error: {describe_error(error)}") from error
    require(
        inspect.isclass(found) and issubclass(found, Method),
        f"{reference} is no subclass of ecgcs.core.Method. Wrap a network in an ecgcs.models.NeuralDecoder.",
    )
    return found
