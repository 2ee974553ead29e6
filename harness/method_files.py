"""What can be told of a `--method` without importing it or torch, so that a mistake is answered at once."""

import ast
from pathlib import Path

from ..core.errors import EcgcsError, require, unknown
from .catalogue import BUILT_IN, REFERENCES, method_names


def check_reference(reference: str) -> None:
    """Refuse a name that no method has, and a file without its class."""
    if ":" in reference.removeprefix(Path(reference).drive) or reference in BUILT_IN or reference in REFERENCES:
        return
    if reference.endswith(".py"):
        require(Path(reference).is_file(), f"There is no file {reference}. Give a method as FILE.py:CLASS.")
        choices = " or ".join(f"--method {reference}:{name}" for name in _methods_in(Path(reference)))
        raise EcgcsError(f"Name the class too: {choices}." if choices else f"{reference} defines no method. Check it.")
    if reference not in method_names():
        raise unknown("method", reference, [*method_names(), *REFERENCES, "or FILE.py:CLASS"])


def name_in_flags(reference: str) -> str:
    """The METHOD of --METHOD.OPTION."""
    file, _, name = reference.rpartition(":")
    return _methods_in(Path(file)).get(name, name) if file else name


def _methods_in(path: Path) -> dict[str, str]:
    """The classes that may be methods, since they derive from something else than torch's Module; and their names."""
    try:
        classes = [node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.ClassDef)]
    except (OSError, SyntaxError, ValueError):
        return {}
    found = {}
    for node in classes:
        if any(ast.unparse(base).rpartition(".")[2] not in ("Module", "Sequential") for base in node.bases):
            named = (
                line.value
                for line in node.body
                if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "name"
            )
            found[node.name] = next((str(value.value) for value in named if isinstance(value, ast.Constant)), node.name)
    return found
