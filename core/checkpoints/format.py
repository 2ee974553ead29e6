"""The checkpoint format: tensors and primitives only, so that loading one can never run code."""

import copy
import hashlib
import io
import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import torch
from torch import Tensor

from ..errors import EcgcsError, first_line, require
from ..files import write_atomically
from ..provenance import Provenance
from ..sensing import Spec

FORMAT, VERSION = "ecgcs-checkpoint", 3  # versions 2 and 3 add to the provenance, and 3 adds the outputs
_as_json = json.JSONEncoder(sort_keys=True, default=str).encode
# NumPy's numbers and arrays hold no code, and turn up wherever a learning rate or a score is computed with NumPy.
_NUMBERS = [type(np.dtype(code)) for code in "?" + np.typecodes["AllInteger"] + np.typecodes["AllFloat"]]
_HARMLESS: list[Any] = [
    np.float64(0).__reduce__()[0],
    np.zeros(0).__reduce__()[0],
    np.ndarray,
    np.dtype,
    *_NUMBERS,
    Spec,
]


def digest(*parts: object) -> str:
    """A short SHA-256 over tensors, bytes, mappings and whatever JSON can hold."""
    sha = hashlib.sha256()

    def add(part: object) -> None:
        if type(part) is str:  # the commonest by far, in the description of a data set
            sha.update(_as_json(part).encode())
        elif type(part) is float and math.isfinite(part):
            sha.update(repr(part).encode())
        elif isinstance(part, Tensor):
            sha.update(f"{part.dtype}{list(part.shape)}".encode())
            sha.update(part.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().tobytes())
        elif isinstance(part, bytes):
            sha.update(part)
        elif isinstance(part, Mapping):
            for key in sorted(part):
                add(key)
                add(part[key])
        elif isinstance(part, list | tuple):
            sha.update(b"[%d" % len(part))
            for item in part:
                add(item)
        else:
            sha.update(_as_json(part).encode())

    for part in parts:
        add(part)
    return sha.hexdigest()[:24]


def require_version(path: object, found: object, newest: int) -> None:
    require(
        isinstance(found, int) and found <= newest,
        f"{path} has the newer format version {found}; this release reads up to {newest}. Upgrade ecgcs.",
    )


def tensor_bytes(content: Mapping[str, Any], what: object) -> bytes:
    """The content of a file that `load_tensors` opens. Whatever it would not open is refused now."""
    buffer, remedy = io.BytesIO(), "Store only tensors, numbers, text, and lists and dictionaries of them."
    try:
        torch.save(content, buffer)
        _load(io.BytesIO(buffer.getvalue()))
    except Exception as error:  # pickling fails in many ways
        raise EcgcsError(f"{what} would hold {_object_in(error) or first_line(error)}. {remedy}") from error
    return buffer.getvalue()


def save_tensors(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, tensor_bytes(content, path))


def load_tensors(path: Path | IO[bytes]) -> Any:
    if isinstance(path, Path):
        require(path.is_file(), f"There is no checkpoint at {path}. Check the path, or train the model first.")
    try:
        return _load(path)
    except Exception as error:  # a damaged archive fails in many ways
        held = _object_in(error)
        problem = f"is no checkpoint of plain tensors: it holds {held}" if held else "is damaged, or is no checkpoint"
        raise EcgcsError(f"{path} {problem}. Delete it and train again.") from error


def _load(source: Path | IO[bytes]) -> Any:
    with torch.serialization.safe_globals(
        [new for new in _HARMLESS if new not in torch.serialization.get_safe_globals()]
    ):
        return torch.load(source, map_location="cpu", weights_only=True)


def _object_in(error: Exception) -> str:
    found = re.search(r"GLOBAL (?:ecgcs_user_\w+\.)?([\w.]+)", str(error))
    return f"the object {found[1]}, whose loading could run code" if found else ""


def copied(state: Mapping[str, Any]) -> dict[str, Any]:
    """A state_dict on the CPU. A module's extra state need not be a tensor."""
    return {
        key: value.detach().cpu().contiguous().clone() if isinstance(value, Tensor) else copy.deepcopy(value)
        for key, value in state.items()
    }


def name_of(cls: type) -> str:
    name = vars(cls).get("name")
    return name if isinstance(name, str) else cls.__name__


@dataclass(frozen=True)
class Checkpoint:
    """A trained method, apart from its code. `method` is its name, and is never used to import anything.

    `outputs` is what the model made of the fixed windows when its weights had the digest `weights`, if that is known.
    """

    method: str
    spec: Spec
    options: dict[str, Any]
    provenance: Provenance
    state: dict[str, Tensor]
    sensing_matrix: Tensor | None
    side_count: int
    outputs: list[Tensor] = field(default_factory=list)
    weights: str = ""

    @classmethod
    def of(cls, name: str, method: Any) -> Self:
        state = copied(method.state_dict())
        matrix = method.linear_map()
        matrix = state.get("matrix", None if matrix is None else matrix.detach().cpu().clone())
        return cls(name, method.spec, method.options, method.provenance, state, matrix, method.side_count)

    def content(self) -> dict[str, Any]:
        return vars(self) | {"spec": asdict(self.spec), "provenance": asdict(self.provenance)}

    def stored(self) -> dict[str, Any]:
        """What our own file holds."""
        content = self.content()
        return {"format": FORMAT, "version": VERSION, "digest": digest(content), "content": content}

    def save(self, path: Path) -> None:
        save_tensors(path, self.stored())

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.read(load_tensors(path), path)

    @classmethod
    def read(cls, stored: Any, path: object, name: str = "", spec: Spec | None = None) -> Self:
        """From the content of our file or a Trainer's. `name` and `spec` stand in where a Trainer's has none."""
        if isinstance(stored, dict) and "state_dict" in stored and ("ecgcs" in stored or spec):
            if spec and "ecgcs" not in stored:
                return cls(name, spec, stored.get("hyper_parameters", {}), Provenance(), stored["state_dict"], None, 0)
            try:
                content = dict(stored["ecgcs"], state=dict(stored["state_dict"]))
                require_version(path, content.pop("version"), VERSION)
                return cls._of_content(content)
            except (KeyError, TypeError, ValueError) as error:
                raise EcgcsError(f"{path} is damaged: its description is not whole. Train again.") from error
        require(
            isinstance(stored, dict) and stored.get("format") == FORMAT,
            f"{path} is no ecgcs checkpoint. Use a file that `ecgcs train` wrote, or a Trainer with an ecgcs method.",
        )
        require_version(path, stored.get("version"), VERSION)
        content = stored.get("content")
        require(
            digest(content) == stored.get("digest"),
            f"{path} is damaged: its checksum does not match. Delete it and train again.",
        )
        return cls._of_content(content)

    @classmethod
    def _of_content(cls, content: dict[str, Any]) -> Self:
        options = {key: value for key, value in content["options"].items() if key != "spec"}  # as version 2 may
        content = content | {"spec": Spec(**content["spec"]), "provenance": Provenance(**content["provenance"])}
        content["options"] = options
        return cls(**content)
