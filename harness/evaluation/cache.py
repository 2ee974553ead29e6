"""Finished cells on disk, so that a rerun does only what is missing or out of date."""

from pathlib import Path

from ...core.checkpoints.format import digest, load_tensors, save_tensors
from ...core.errors import EcgcsError
from ...core.files import remove_scratch
from ...core.user_files import package_digest
from .cell import Cell
from .evidence import Functions, doubt
from .scoring import CellResult


class FinishedCells:
    """A file for each cell, named by its settings, weights and data. It also holds what was seen of the code that ran.

    Attributes:
        outdated: For each cell that `get` passed over, the reason.
    """

    def __init__(self, folder: Path, functions: Functions) -> None:
        self._folder, self._functions, self.outdated = folder, functions, list[str]()
        remove_scratch(folder)

    def path(self, name: str) -> Path:
        return self._folder / f"{name}.cell"

    def put(self, name: str, result: CellResult) -> None:
        content = {"result": vars(result), "ecgcs": package_digest()}
        save_tensors(self.path(name), {"content": content, "digest": digest(content)})

    def get(self, name: str, cell: Cell) -> CellResult | None:
        """None if the cell is absent or damaged, or if other code may have scored it."""
        try:
            stored = load_tensors(self.path(name))
        except EcgcsError:
            return None
        if digest(content := stored.get("content")) != stored.get("digest"):
            return None
        same_release = content.get("ecgcs") == package_digest()
        if reason := doubt(content["result"]["evidence"], cell, self._functions) if same_release else "ecgcs changed":
            self.outdated.append(reason)
            return None
        return CellResult(**content["result"])
