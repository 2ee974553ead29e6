"""Methods by name: the built-in ones, those of installed packages, and a class in a user's file."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser

from ..core.checkpoints.format import name_of
from ..core.checkpoints.restoring import build, option_defaults
from ..core.errors import EcgcsError, first_line, require, unknown
from ..core.method import Method
from ..core.sensing import Spec
from .catalogue import BUILT_IN, ENTRY_POINT_GROUP, REFERENCES, method_names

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
    def code_digest(self) -> str:
        """Changes with the method's file, and with the code and tuned defaults that all methods share."""
        file = Path(getattr(sys.modules.get(self.cls.__module__), "__file__", None) or "")
        return hashlib.sha256(_shared_code() + (file.read_bytes() if file.is_file() else b"")).hexdigest()[:16]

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


@functools.cache
def _shared_code() -> bytes:
    folders = (Path(__file__).parents[1] / name for name in ("core", "models", "pnp", "solvers", "device", "harness"))
    files = sorted(
        path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".c", ".h", ".json", ".npz")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def lookup(reference: MethodReference) -> Entry:
    """The entry for a name, for 'file.py:Class', or for a class."""
    if isinstance(reference, str) and ":" not in reference:
        if reference not in _LISTED and reference not in method_names():
            raise unknown("method", reference, [*method_names(), *REFERENCES, "or FILE.py:CLASS"])
        return Entry(reference, reference)
    if isinstance(reference, str):
        file, _, attribute = reference.rpartition(":")
        reference = f"{Path(file).expanduser().resolve()}:{attribute}"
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
    file, _, attribute = reference.rpartition(":")
    require(not file or Path(file).is_file(), f"There is no file {file}. Give a method as FILE.py:CLASS.")
    try:
        found = (
            getattr(_import_file(Path(file)), attribute, None)
            if file
            else entry_points(group=ENTRY_POINT_GROUP)[reference].load()
        )
    except Exception as error:  # the user's code can raise anything
        raise EcgcsError(
            f"Importing {reference} failed ({type(error).__name__}: {first_line(error)}). Mend it."
        ) from error
    require(
        inspect.isclass(found) and issubclass(found, Method),
        f"{reference} is no subclass of ecgcs.core.Method. Check the class's name.",
    )
    return found  # type: ignore[return-value]


def _import_file(path: Path) -> object:
    source = path.read_bytes()
    name = f"ecgcs_user_{hashlib.sha256(str(path).encode() + source).hexdigest()[:12]}"
    if name not in sys.modules:
        specification = importlib.util.spec_from_file_location(name, path)
        if specification is None:
            raise ImportError("it is no Python file")
        sys.modules[name] = module = importlib.util.module_from_spec(specification)
        try:
            exec(compile(source, path, "exec"), vars(module))  # not through cached bytecode, which can lag an edit
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
