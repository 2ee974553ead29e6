"""The checkpoint format: tensors and primitives only, so that loading one can never run code."""

import hashlib
import io
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any, Self

import torch
from torch import Tensor

from ..errors import EcgcsError, require
from ..files import write_atomically
from ..provenance import Provenance
from ..sensing import Spec

FORMAT, VERSION = "ecgcs-checkpoint", 2  # version 2 adds to the provenance
_as_json = json.JSONEncoder(sort_keys=True, default=str).encode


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
            sha.update(part.detach().cpu().contiguous().numpy().tobytes())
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


def save_tensors(path: Path, content: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_atomically(path, buffer.getvalue())


def load_tensors(path: Path | IO[bytes]) -> Any:
    if isinstance(path, Path):
        require(path.is_file(), f"There is no checkpoint at {path}. Check the path, or train the model first.")
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive fails in many ways
        raise EcgcsError(
            f"{path} is damaged, or is no checkpoint of plain tensors. Delete it and train again."
        ) from error


def name_of(cls: type) -> str:
    name = vars(cls).get("name")
    return name if isinstance(name, str) else cls.__name__


def describe_in(stored: dict[str, Any], method: Any) -> None:
    """Add to a Trainer's checkpoint what `Checkpoint.read` needs besides the weights."""
    stored["hyper_parameters"] = method.options  # Lightning's hold a base class's arguments too, which may be objects
    matrix = method.linear_map()
    stored["ecgcs"] = {
        "version": VERSION,
        "method": name_of(type(method)),
        "spec": asdict(method.spec),
        "options": method.options,
        "provenance": asdict(method.provenance),
        "sensing_matrix": None if matrix is None else matrix.detach().cpu().float(),
        "side_count": method.side_count,
    }


@dataclass(frozen=True)
class Checkpoint:
    """A trained method, apart from its code. `method` is its name, and is never used to import anything."""

    method: str
    spec: Spec
    options: dict[str, Any]
    provenance: Provenance
    state: dict[str, Tensor]
    sensing_matrix: Tensor | None
    side_count: int

    @classmethod
    def of(cls, name: str, method: Any) -> Self:
        state = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in method.state_dict().items()}
        matrix = method.linear_map()
        matrix = state.get("matrix", None if matrix is None else matrix.detach().cpu().clone())
        return cls(name, method.spec, method.options, method.provenance, state, matrix, method.side_count)

    def save(self, path: Path) -> None:
        content = vars(self) | {"spec": asdict(self.spec), "provenance": asdict(self.provenance)}
        save_tensors(path, {"format": FORMAT, "version": VERSION, "digest": digest(content), "content": content})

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
        content = content | {"spec": Spec(**content["spec"]), "provenance": Provenance(**content["provenance"])}
        return cls(**content)
