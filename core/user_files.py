"""Watching which of a user's files are really imported or opened while their method, loss or metric is built and run.

Finished work records digests of those files, and is reused only while they hold. Python's audit events tell of each
import and each `open`. A library that opens a file from C is not seen, so a method's outputs are compared as well.
"""

import ast
import builtins
import functools
import hashlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

Digests = dict[str, str]  # by PATH, and by PATH::NAME for each function and class at the top of a Python file

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = ("core", "recordings", "datamodules", "models", "pnp", "solvers", "device", "harness", "reports")
_OURS = [(_PACKAGE / folder).resolve() for folder in (*_FOLDERS, "papers", "cli")]
_SYSTEM = [Path(folder) for folder in ("/proc", "/sys", "/dev", "/etc")]
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_ATTRIBUTES = "the class's attributes"
_UNSEEN = ""  # in place of the digest of code that has no file


@dataclass
class Project:
    """A user's file, and all that it has imported or opened in this process. Each project has its own modules."""

    file: Path | None
    main: ModuleType | None = None
    digests: Digests = field(default_factory=dict)
    stamps: dict[Path, object] = field(default_factory=dict)
    written: set[Path] = field(default_factory=set)
    modules: dict[str, ModuleType] = field(default_factory=dict)

    def note(self, path: Path) -> None:
        """The file is read now, since it may be edited while a long training runs."""
        if path not in self.stamps and path not in self.written:
            self.stamps[path] = _stamp(path)
            self.digests |= _digests(path, self.stamps[path])


_projects: dict[Path, Project] = {}
_active: list[Project] = []
_added_folders: list[str] = []  # to sys.path


def file_of(thing: Any) -> Path | None:
    """The file of a class, a function or 'FILE.py:NAME'. Code from a notebook has none."""
    if isinstance(thing, str):
        file = thing.rpartition(":")[0]
    else:
        module = getattr(thing, "__module__", "")
        for project in _projects.values():  # whose main file may only import it
            if module in project.modules and any(value is thing for value in _names_in(project).values()):
                return project.file
        file = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(file).expanduser().resolve() if Path(file).expanduser().is_file() else None


def _names_in(project: Project | None) -> dict[str, Any]:
    return vars(project.main) if project and project.main else {}


def is_ours(thing: Any) -> bool:
    """Whether it is a built-in class or function, the name of one, or None."""
    if thing is None or isinstance(thing, str):
        return ":" not in (thing or "")
    return getattr(thing, "__module__", "").startswith("ecgcs.")


def is_users(path: Path) -> bool:
    """Whether a file is neither ours nor part of Python or of an installed library."""
    return _owner(str(path)) == "user" and path.is_file()


@functools.cache
def _owner(file: str) -> str:
    path = Path(file).resolve()
    if any(map(path.is_relative_to, _OURS)):
        return "ecgcs"
    installed = file.startswith("<") or {"site-packages", "dist-packages"} & set(path.parts)
    return "library" if installed or any(map(path.is_relative_to, _libraries())) else "user"


@functools.cache
def _libraries() -> list[Path]:
    folders = [*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), site.getusersitepackages()]
    return [*(Path(folder).resolve() for folder in folders), *_SYSTEM]


@functools.cache
def package_digest() -> str:
    """Of our own source and tables."""
    files = sorted(path for name in _FOLDERS for path in (_PACKAGE / name).rglob("*"))
    return _hash(b"".join(path.read_bytes() for path in files if path.suffix in (".py", ".c", ".h", ".json", ".npz")))


@contextmanager
def watching(thing: Any) -> Iterator[Project]:
    """Note what the code of `thing` imports and opens inside. It is a class, a function or 'FILE.py:NAME'."""
    if is_ours(thing) and _active:  # what a user's loss opens counts for our network that calls it
        yield _active[-1]
        return
    file = None if is_ours(thing) else file_of(thing)
    project = _project_of(file) if file else Project(None)
    if not is_ours(thing):
        _listen()
        has_state = not isinstance(thing, str | type) and getattr(thing, "__closure__", True)  # as an object has
        if has_state or not file:
            project = Project(None, digests={getattr(thing, "__name__", type(thing).__name__): _UNSEEN})
    _enter(project, by_name=isinstance(thing, str))
    _active.append(project)
    try:
        yield project
    finally:
        _active.pop()
        if _active and _active[-1] is not project:
            _enter(_active[-1])


def _project_of(file: Path) -> Project:
    """It starts anew once one of its files is edited, unless it is at work."""
    project = _projects.get(file)
    unchanged = project and all(_stamp(path) == stamp for path, stamp in project.stamps.items())
    if project and (unchanged or any(project is other for other in _active)):
        return project
    _hide_modules()
    project = _projects[file] = Project(file)
    project.note(file)
    package = [folder for folder in file.parents if (folder / "__init__.py").is_file()][-1:]
    for name, module in list(sys.modules.items()):  # what the caller has imported raises no event again
        other = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(other, str) and other.startswith(str(package[0] if package else file.parent) + os.sep):
            named = name == "__main__" or name.startswith("ecgcs_user_")
            if not named and other.endswith(".py") and (package or is_users(Path(other))):
                project.note(Path(other))
    return project


def _hide_modules() -> None:
    for project in _projects.values():
        for name in (name for name, module in project.modules.items() if sys.modules.get(name) is module):
            del sys.modules[name]


def _enter(project: Project, by_name: bool = False) -> None:
    """Python imports a module once. With other projects' modules hidden, this one is seen to import its own."""
    if project.file:
        _hide_modules()
        sys.modules.update(project.modules)
        # A function may import a neighbour later. So the folder stays on the path, ahead of the other projects'.
        folder = str(project.file.parent)
        if (by_name or project.main) and (folder in _added_folders or folder not in sys.path):
            _added_folders[:] = dict.fromkeys([folder, *_added_folders])
            sys.path[:] = [*(place for place in sys.path if place not in _added_folders), *_added_folders]


@functools.cache
def _listen() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "exec") or not _active:
        return
    with suppress(OSError, ValueError):
        if event == "exec":
            _on_import(arguments[0])
        elif isinstance(arguments[0], str | os.PathLike) and _called_by_user(sys._getframe(1)):
            path = Path(arguments[0]).resolve()
            if arguments[2] & (os.O_WRONLY | os.O_RDWR):
                _active[-1].written.add(path)  # such as a log, which says nothing of the method
            elif is_users(path):
                _active[-1].note(path)


def _on_import(code: Any) -> None:
    path, project = Path(getattr(code, "co_filename", "<")), _active[-1]
    if getattr(code, "co_name", "") != "<module>" or not is_users(path):
        return
    project.note(path.resolve())
    # Python trusts cached bytecode after an edit within the same second.
    Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)
    for name, module in list(sys.modules.items()) if project.file else ():
        if isinstance(module, ModuleType) and vars(module).get("__file__") == str(path) and module is not project.main:
            project.modules[name] = module
            while (name := name.rpartition(".")[0]) and not getattr(sys.modules.get(name), "__file__", True):
                project.modules[name] = sys.modules[name]  # a folder without __init__.py


def _called_by_user(frame: FrameType | None) -> bool:
    """Whether the nearest caller outside the libraries is the user's code, and not an import or our own code."""
    while frame and _owner(file := frame.f_code.co_filename) == "library" and "importlib._bootstrap" not in file:
        frame = frame.f_back
    return frame is not None and _owner(frame.f_code.co_filename) == "user"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _stamp(path: Path) -> object:
    status = path.stat() if path.is_file() else None
    return status and (status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@functools.lru_cache(maxsize=1024)
def _digests(path: Path, stamp: object) -> Digests:
    if stamp is None:
        return {}
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):
            return {f"{path}{name}": _hash(text.encode()) for name, text in _parts(path.read_bytes()).items()}
    with path.open("rb") as file:
        return {str(path): hashlib.file_digest(file, "sha256").hexdigest()[:16]}


def _parts(source: bytes) -> dict[str, str]:
    """Without comments and docstrings: each definition under ::NAME, and all else under ''.

    So a definition that is only added changes no part. One that has a decorator or hides an imported name goes with all
    else, since it takes effect without being named.
    """
    tree, parts, taken = ast.parse(source), {"": ""}, set(dir(builtins))
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS | ast.Module) and ast.get_docstring(node) is not None:
            del node.body[0]
        taken |= {node.asname or node.name} if isinstance(node, ast.alias) else set()
    for node in tree.body:
        apart = isinstance(node, _DEFINITIONS) and not node.decorator_list and node.name not in taken
        name = f"::{node.name}" if apart else ""  # type: ignore[attr-defined]
        parts[name] = parts.get(name, "") + ast.unparse(node) + "\n"
    return parts


def attributes_of(cls: type) -> Digests:
    """A digest of a user's class's settings, which it may have read from a file before anything watched."""
    own = [vars(base) for base in cls.__mro__ if hasattr(base, "sensing_kinds") and not is_ours(base)]
    plain = [(key, value) for names in own for key, value in names.items() if isinstance(value, int | float | str)]
    return {_ATTRIBUTES: _hash(repr(sorted(map(repr, (item for item in plain if item[0][0] != "_")))).encode())}


def changes(then: Mapping[str, str], thing: Any) -> str:
    """What speaks against reusing work that `thing` did with the files `then`, as a clause. Empty if nothing does.

    The first of those files was that of `thing`. If it has moved, the others are sought in the same place beside it.
    """
    if unseen := [name for name, digest in then.items() if digest == _UNSEEN]:
        return f"{unseen[0]} has no file or holds a state of its own, so it may have changed"
    file, old = None if is_ours(thing) else file_of(thing), Path(next(iter(then), ""))
    idle, edited = _other_methods(thing, file) if file and isinstance(thing, type) else set(), list[str]()
    for key, digest in then.items():
        place, separator, name = key.partition("::")
        path = Path(place)
        if key == _ATTRIBUTES:
            edited += [key] * (not edited and attributes_of(thing)[key] != digest)
            continue
        if file and path.is_relative_to(old.parent):
            path = file if path == old else file.parent / path.relative_to(old.parent)
        if _digests(path, _stamp(path)).get(f"{path}{separator}{name}") != digest and not (
            path == file and name in idle
        ):
            edited.append(path.name)
    return f"{', '.join(dict.fromkeys(edited))} changed" if edited else ""


def _other_methods(cls: type, file: Path) -> set[str]:
    """The other methods in the file of `cls`, except those that the rest of the file names."""
    names, parts = _names_in(_projects.get(file)) or vars(sys.modules[cls.__module__]), _parts(file.read_bytes())
    others = {name for name, value in names.items() if isinstance(value, type) and hasattr(value, "sensing_kinds")}
    others -= {base.__name__ for base in cls.__mro__}
    while named := others & {word for key in parts if key[2:] not in others for word in re.findall(r"\w+", parts[key])}:
        others -= named
    return others
