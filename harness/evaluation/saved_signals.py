"""`--save-signals`: each lead's whole original and reconstruction, for a user's own analysis."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.files import atomic_path, write_atomically
from ...datamodules.track import Track
from ...reports.conditions import safe_name
from ...reports.output import set_aside
from .cell import Cell

FOLDER, VERSION = "reconstructions", 1


def save_lead(folder: Path, original: Track, estimate: np.ndarray) -> None:
    """docs/formats.md describes the file."""
    beats, classes = original.beats, original.beat_classes
    content = {
        "original": original.samples,
        "reconstruction": np.where(np.isfinite(original.samples), estimate, np.nan).astype(np.float32),
        "beats": np.zeros(0, int) if beats is None else beats,
        "beat_classes": np.array([] if classes is None else classes, str),
        "version": VERSION,
    }
    content |= {name: getattr(original, name) for name in ("fs", "start", "database", "record", "lead", "patient")}
    name = safe_name("_".join(filter(None, [original.database, original.record, original.lead])))
    with atomic_path(folder / f"{name}.npz") as scratch, scratch.open("wb") as file:
        np.savez(file, **content)  # type: ignore[arg-type]


@dataclass(frozen=True)
class SavedSignals:
    """The folder of one cell's signals. Once it is whole, a hidden file says which result they belong to."""

    results: Path
    cell: Cell
    in_folds: bool

    @property
    def _inside(self) -> Path:
        cell = self.cell
        parts = [safe_name(cell.name), cell.names["sensing"], f"bps{cell.bps:g}" if cell.bps else f"rate{cell.rate:g}"]
        parts += [f"seed{cell.spec.seed}"] * bool(cell.spec.seed) + [f"fold{cell.fold}"] * self.in_folds
        return Path(FOLDER, "_".join(parts))

    @property
    def _mark(self) -> Path:
        return self.results / self._inside / ".key"

    def is_of(self, key: str) -> bool:
        return self._mark.is_file() and self._mark.read_text() == key

    def begin(self) -> Path:
        """The folder to save in. The signals of another result are set aside first."""
        set_aside(self.results, [str(self._inside)])
        return (self.results / self._inside).resolve()

    def finish(self, key: str) -> None:
        write_atomically(self._mark, key)
