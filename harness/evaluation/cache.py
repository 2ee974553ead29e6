"""Finished cells on disk, so that a rerun does only what is missing."""

from pathlib import Path

from ...core.checkpoints.format import digest, load_tensors, save_tensors
from ...core.errors import EcgcsError
from .scoring import CellResult


def keep(path: Path, result: CellResult) -> None:
    save_tensors(path, {"result": vars(result), "digest": digest(vars(result))})


def kept(path: Path) -> CellResult | None:
    """None if it is absent or damaged."""
    try:
        stored = load_tensors(path)
    except EcgcsError:
        return None
    return CellResult(**stored["result"]) if digest(stored.get("result")) == stored.get("digest") else None
