"""A user's own code, named as FILE.py:NAME: importing it, and showing where it failed."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import EcgcsError, first_line, require, unknown
from .user_files import Project, is_users, watching


def absolute(reference: str) -> str:
    """FILE.py:NAME with the file's full path, so that it means the same in another folder or process."""
    file, _, name = reference.rpartition(":")
    return f"{Path(file).expanduser().resolve()}:{name}" if file else reference


def reference_of(thing: Any) -> str:
    """FILE.py:NAME for a class or a function; only its name if it has no file."""
    file = getattr(sys.modules.get(getattr(thing, "__module__", "")), "__file__", None)
    name = getattr(thing, "__name__", type(thing).__name__)
    return f"{file}:{name}" if file else name


def load_object(reference: str) -> Any:
    """What FILE.py:NAME names. The file may import its neighbours, and is imported anew once any of them is edited."""
    file, _, name = absolute(reference).rpartition(":")
    require(file, f"'{reference}' does not say which file and name. Write it as FILE.py:NAME.")
    require(Path(file).is_file(), f"There is no file {file}. Check the path in {reference}.")
    try:
        with watching(f"{file}:{name}") as project:
            module = project.main or _import_file(Path(file), project)
    except Exception as error:  # the user's code can raise anything
        raise EcgcsError(f"Importing {file} failed. Mend this error: {describe_error(error)}") from error
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise unknown(f"name in {Path(file).name}", name, own)
    return getattr(module, name)


def _import_file(path: Path, project: Project) -> ModuleType:
    folder, source = str(path.parent), path.read_bytes()
    name = f"ecgcs_user_{hashlib.sha256(str(path).encode() + source).hexdigest()[:12]}"
    specification = importlib.util.spec_from_file_location(name, path)
    if specification is None:
        raise ImportError("it is no Python file")
    project.main = sys.modules[name] = module = importlib.util.module_from_spec(specification)
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        project.main = None
        del sys.modules[name]
        raise
    finally:
        sys.path.remove(folder)
    return module


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The frames of the error's traceback that lie in the user's own files."""
    return [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(Path(frame.filename))]


def describe_error(error: BaseException) -> str:
    """The error's type and message, and below them the user's own frames; without any, the place that raised it."""
    text = f"{type(error).__name__}: {first_line(error)}"
    if frames := users_frames(error):
        return "\n".join([text, "".join(traceback.format_list(frames[-6:])).rstrip()])
    if isinstance(error, SyntaxError):  # its message names the place
        return f"{text}."
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{text} ({Path(last.filename).name}:{last.lineno})."
