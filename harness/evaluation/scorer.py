"""Running the cells of an evaluation: reusing those that are finished, and scoring the rest on an executor."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

from ...core.checkpoints.format import digest
from ...core.progress import log, progress_bar
from ...datamodules.track import Track
from ..executor import Executor, Failure
from .cache import FinishedCells
from .cell import Cell
from .scoring import CellResult, Scored, score_cell
from .targets import Measures, fingerprint, prepare, viewed_tracks


@dataclass
class Scorer:
    """Scores cells on the `tracks` of their fold.

    Attributes:
        failed: After `run`, the reason for each cell that failed.
        reused: After `run`, how many cells an earlier run had finished.
    """

    tracks: Mapping[int, Sequence[Track]]
    measures: Measures
    data_dir: Path
    executor: Executor
    failed: dict[str, str] = field(default_factory=dict)
    reused: int = 0

    def run(self, cells: Sequence[Cell], folder: Path | None, overwrite: bool) -> list[Scored]:
        """Each finished cell is kept in `folder`, and is reused from there unless `overwrite` is set."""
        measures, finished = self.measures, FinishedCells(folder) if folder else None
        asked = measures.clinical, measures.planted, [metric.name for metric in measures.metrics]
        signals = {fold: digest(fingerprint(part), asked) for fold, part in self.tracks.items()}
        names = [digest(cell.digest, signals[cell.fold]) for cell in cells]
        shared = {file: value for metric in measures.metrics for file, value in metric.code.items()}
        entries = {cell.entry for cell in cells}
        by_entry = {entry: {"the version of ecgcs": version("ecgcs")} | shared | entry.code for entry in entries}
        codes, done = [by_entry[cell.entry] for cell in cells], dict[Cell, CellResult]()
        if finished and not overwrite:
            found = zip(cells, map(finished.get, names, codes), strict=True)
            done = {cell: result for cell, result in found if result}
            self.reused = len(done)
            _say_what_is_reused(self.reused, len(cells), finished.outdated)
        for cell, result in self._score([cell for cell in cells if cell not in done]):
            done[cell], index = result, cells.index(cell)
            if finished:
                finished.put(names[index], codes[index], result)
        return [
            Scored(cell, digest(name, sorted(code.values())), done[cell])
            for cell, name, code in zip(cells, names, codes, strict=True)
            if cell.title not in self.failed  # a method that lacks a fold would be compared on other patients
        ]

    def _score(self, cells: Sequence[Cell]) -> Iterator[tuple[Cell, CellResult]]:
        """Yield each cell as it finishes. Progress counts leads, which a cell in this process reports one by one."""
        if not cells:
            return
        viewed = viewed_tracks([track for part in self.tracks.values() for track in part])
        n, channel, counted = cells[0].spec.n, cells[0].channel, Counter[Cell]()
        targets = {
            fold: prepare(self.tracks[fold], n, viewed, self.measures, channel, self.data_dir)
            for fold in {cell.fold for cell in cells}
        }
        with progress_bar("Scoring leads", sum(len(targets[cell.fold]) for cell in cells)) as advance:

            def count(cell: Cell) -> None:
                counted[cell] += 1
                advance(cell.title)

            here = not self.executor.scheduler and 1 in (self.executor.jobs, len(cells))
            tasks = [
                partial(score_cell, cell, metrics=self.measures.metrics, on_lead=count if here else None)
                for cell in cells
            ]
            for index, outcome in self.executor.run(tasks, targets):
                cell = cells[index]
                if isinstance(outcome, Failure):
                    self.failed[cell.title] = outcome.reason
                else:
                    yield cell, outcome
                while counted[cell] < len(targets[cell.fold]):
                    count(cell)


def _say_what_is_reused(reused: int, total: int, outdated: Sequence[Sequence[str]]) -> None:
    if reused:
        log.info("%d of %d cells were finished already, and are reused.", reused, total)
    if outdated:
        files = ", ".join(dict.fromkeys(file for changed in outdated for file in changed))
        log.info("%d of %d cells are scored again, because this code has changed: %s.", len(outdated), total, files)
