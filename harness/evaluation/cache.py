"""Finished cells on disk, so that a rerun does only what is missing or out of date."""

from collections.abc import Mapping
from pathlib import Path

from ...core.checkpoints.format import digest, load_tensors, save_tensors
from ...core.code_digests import edited
from ...core.errors import EcgcsError
from ...core.files import remove_scratch
from .scoring import CellResult


class FinishedCells:
    """A file for each cell, named by its settings, weights and data. It also holds the digests of the code that ran.

    Attributes:
        outdated: For each cell that `get` passed over because code has changed, the files that did.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self.outdated = folder, list[list[str]]()
        remove_scratch(folder)

    def put(self, name: str, code: Mapping[str, str], result: CellResult) -> None:
        content = {"result": vars(result), "code": dict(code)}
        save_tensors(self._folder / f"{name}.cell", {"content": content, "digest": digest(content)})

    def get(self, name: str, code: Mapping[str, str]) -> CellResult | None:
        """None if the cell is absent or damaged, or if other code scored it."""
        try:
            stored = load_tensors(self._folder / f"{name}.cell")
        except EcgcsError:
            return None
        if digest(content := stored.get("content")) != stored.get("digest"):
            return None
        if sorted(content["code"].values()) != sorted(code.values()):
            self.outdated.append(edited(content["code"], code) or edited(code, content["code"]))
            return None
        return CellResult(**content["result"])
