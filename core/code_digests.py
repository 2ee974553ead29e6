"""Digests of the code that made a result, so that finished work is reused only while that code is unchanged.

A user's files are read, never run. Comments, docstrings and layout do not count, and neither do the classes and
functions of the main file that the named one does not use.
"""

import ast
import functools
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from .errors import EcgcsError, warn

ACCEPT_EDITS = "ECGCS_ACCEPT_EDITS"
_PACKAGE = Path(__file__).parents[1]
_FOLDERS = ("core", "recordings", "datamodules", "models", "pnp", "solvers", "device", "harness", "reports")
_OURS = [(_PACKAGE / folder).resolve() for folder in (*_FOLDERS, "papers", "cli")]
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def package_digests(folders: tuple[str, ...] = _FOLDERS) -> dict[str, str]:
    """A digest of the source and the tables in each of our own folders."""
    kinds = (".py", ".c", ".h", ".json", ".npz")
    files = {name: sorted(path for path in (_PACKAGE / name).rglob("*") if path.suffix in kinds) for name in folders}
    return {f"ecgcs/{name}": _digest(b"".join(map(Path.read_bytes, paths))) for name, paths in files.items()}


def code_digests(thing: Any) -> dict[str, str]:
    """By file, digests of the user's code behind a class, a function or 'FILE.py:NAME'. Ours gives none."""
    if isinstance(thing, str):
        file, _, name = thing.rpartition(":")
        package = ""
    else:
        thing = getattr(thing, "func", thing)  # a partial function
        thing = thing if hasattr(thing, "__qualname__") else type(thing)
        module, name = sys.modules.get(thing.__module__), thing.__qualname__.partition(".")[0]
        file, package = getattr(module, "__file__", None) or "", getattr(module, "__package__", None) or ""
        if not Path(file).is_file():
            return {name: _digest(repr(list(_compiled(thing, thing.__module__, set()))).encode())}
    path = Path(file)
    if not path.is_file() or _is_ours(path):
        return {}
    own = _digest(_essence(path.read_bytes(), name).encode())
    return {f"{path.name}:{name}": own} | file_digests(imported_files(path, package))


def file_digests(modules: Mapping[str, Path]) -> dict[str, str]:
    """Each module's digest, under its path from the folder that it is imported from."""
    return {
        "/".join(path.parts[-(name.count(".") + 1 + (path.stem == "__init__")) :]): _digest(
            _essence(path.read_bytes()).encode()
        )
        for name, path in sorted(modules.items())
    }


def edited(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The files of `now` whose code was not there `then`. A file that was only renamed is not among them."""
    return [name for name, digest in now.items() if digest not in then.values()]


def accepts_edits() -> bool:
    return os.environ.get(ACCEPT_EDITS, "0") not in ("", "0")


def require_unedited(files: list[str], what: str, remedy: str) -> None:
    """Refuse `what`, which was made before `files` were edited, unless the user has said to accept that."""
    if not files:
        return
    problem = f"{what} before {', '.join(files)} changed"
    if not accepts_edits():
        raise EcgcsError(f"{problem}. {remedy} If the change does not affect it, set {ACCEPT_EDITS}=1.")
    warn(f"{problem}. It is used all the same, since {ACCEPT_EDITS} is set.")


def _is_ours(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _OURS))


@functools.cache
def _libraries() -> list[Path]:
    folders = [*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in folders]


def is_users(path: Path) -> bool:
    """Whether a file is neither ours nor part of Python or of an installed library."""
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    library = installed or any(map(path.resolve().is_relative_to, _libraries()))
    return path.suffix == ".py" and path.is_file() and not library and not _is_ours(path)


def imported_files(path: Path, package: str = "") -> dict[str, Path]:
    """By module name, the user's files that `path` imports, directly or not. Those of its own `package` count too."""
    found: dict[str, Path] = {}
    waiting, places = [(path, package)], [str(path.parent)] * (not package) + sys.path
    while waiting:
        file, inside = waiting.pop()
        for name in _imports(file.read_bytes(), inside):
            other = None if name in found else _locate(name, places)
            if other and other != path and (is_users(other) or name.partition(".")[0] == package.partition(".")[0]):
                found[name] = other
                waiting.append((other, name if other.stem == "__init__" else name.rpartition(".")[0]))
    return found


def _locate(name: str, places: list[str]) -> Path | None:
    """A module's source file, found without importing it."""
    first, *rest = name.split(".")
    if first in ("ecgcs", *sys.stdlib_module_names):
        return None
    # An editable installation is on no path, but is imported by the time that a class of it is used.
    spec = PathFinder.find_spec(first, places) or getattr(sys.modules.get(first), "__spec__", None)
    for part in rest:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


def _parse(source: bytes) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):  # importing it will say so
        return ast.Module([ast.Expr(ast.Constant(source))], [])


@functools.lru_cache(maxsize=256)
def _imports(source: bytes, package: str) -> list[str]:
    """Every module that the source may import, with the packages that hold it."""
    names: list[str] = []
    for node in ast.walk(_parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            names += [".".join(filter(None, [*parents, node.module, alias.name])) for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names += [str(argument.value) for argument in node.args[:1] if isinstance(argument, ast.Constant)]
    return sorted({".".join(name.split(".")[:count]) for name in names for count in range(1, name.count(".") + 2)})


@functools.lru_cache(maxsize=256)
def _essence(source: bytes, name: str | None = None) -> str:
    """The source without comments and docstrings. With `name`, also without the definitions that it does not use."""
    tree = _parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS | ast.Module) and ast.get_docstring(node) is not None:
            del node.body[0]
    # A decorator may enter a definition in a table, through which it is used without being named.
    idle = [node for node in tree.body if name and isinstance(node, _DEFINITIONS) and not node.decorator_list]
    used, new = {name}, [node for node in tree.body if node not in idle]
    while True:
        used |= {getattr(part, "id", None) for node in new for part in ast.walk(node)}
        new = [node for node in idle if node.name in used or used & {"globals", "eval"}]
        idle = [node for node in idle if node not in new]
        if not new:
            return "\n".join(ast.unparse(node) for node in tree.body if node not in idle)


def _compiled(thing: Any, module: str, seen: set[int]) -> Iterator[object]:
    """What stands for the source of a class or function from a notebook: its bytecode, and that of all it names."""
    if isinstance(thing, bool | int | float | str | bytes | None):
        yield thing
    elif isinstance(thing, tuple):
        yield from (part for item in thing for part in _compiled(item, module, seen))
    elif isinstance(thing, CodeType):
        yield from _compiled((thing.co_code, thing.co_names, thing.co_consts), module, seen)
    elif getattr(thing, "__module__", None) == module and id(thing) not in seen:
        seen.add(id(thing))
        if isinstance(thing, type):
            members = (value for key, value in vars(thing).items() if key != "__firstlineno__")
            yield from _compiled((*thing.__bases__, *members), module, seen)
        elif isinstance(thing, FunctionType):
            named = map(thing.__globals__.get, _names(thing.__code__))
            yield from _compiled((thing.__code__, thing.__defaults__, *named), module, seen)


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))]
