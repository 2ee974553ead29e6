"""Running the cells of an evaluation: reusing those that are finished, and scoring the rest on an executor."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ...core.checkpoints.format import digest
from ...core.errors import EcgcsError, warn
from ...core.files import overwriting
from ...core.progress import log, progress_bar
from ...core.user_files import package_digest
from ...datamodules.track import Track
from ..executor import Executor, Failure
from ..measures.reader import ReadStrip
from .cache import FinishedCells
from .cell import Cell
from .readings import read_originals
from .saved_signals import SavedSignals
from .scoring import CellResult, Scored, score_cell
from .targets import Measures, fingerprint, prepare, viewed_tracks

_KEPT = " The other scores are kept."


@dataclass
class Scorer:
    """Scores cells on the `tracks` of their fold.

    Attributes:
        save_in: The results' folder, if each cell's signals are to be saved there.
        failed: After `run`, the reason for each cell that failed.
        reused: After `run`, how many cells an earlier run had finished.
    """

    tracks: Mapping[int, Sequence[Track]]
    measures: Measures
    data_dir: Path
    executor: Executor
    save_in: Path | None = None
    failed: dict[str, str] = field(default_factory=dict)
    reused: int = 0

    def run(self, cells: Sequence[Cell], folder: Path | None, overwrite: bool) -> list[Scored]:
        """Each finished cell is kept in `folder`, and is reused from there unless `overwrite` is set."""
        strips = self._read_originals(folder, overwrite)
        measures, finished = self.measures, FinishedCells(folder, self.measures.functions) if folder else None
        asked = measures.clinical, measures.planted, [function.name for function in measures.functions]
        signals = {fold: digest(fingerprint(part), asked) for fold, part in self.tracks.items()}
        names = [digest(cell.digest, signals[cell.fold]) for cell in cells]
        done, saved = dict[Cell, CellResult](), self._saved(cells)
        with ExitStack() as stack:
            if finished and folder:
                stack.enter_context(overwriting(folder, overwrite, map(finished.path, names), digest(names)))
                found = zip(cells, map(finished.get, names, cells), strict=True)
                done = {cell: result for cell, result in found if result}
                for cell, name in zip(cells, names, strict=True):
                    if saved and cell in done and not saved[cell].is_of(_key(name, done[cell])):
                        del done[cell]
                        finished.outdated.append("their signals were not saved")
                self.reused = len(done)
                _say_what_is_reused(self.reused, len(cells), finished.outdated)
            left = [cell for cell in cells if cell not in done]
            for cell, result in self._score(left, strips, {cell: saved[cell].begin() for cell in left if saved}):
                done[cell], name = result, names[cells.index(cell)]
                if measures.reader and result.reader_problem:
                    self.failed[f"the reader {measures.reader.name}, for {cell.title}"] = result.reader_problem + _KEPT
                elif finished:
                    finished.put(name, result)
                if saved:
                    saved[cell].finish(_key(name, result))
        return [
            Scored(cell, _key(name, done[cell]), done[cell])
            for cell, name in zip(cells, names, strict=True)
            if cell.title not in self.failed  # a method that lacks a fold would be compared on other patients
        ]

    def _read_originals(self, folder: Path | None, overwrite: bool) -> dict[int, list[list[ReadStrip]]]:
        """By fold. A reader that fails on them is dropped."""
        if not (reader := self.measures.reader):
            return {}
        try:
            return {fold: read_originals(reader, part, folder, overwrite) for fold, part in self.tracks.items()}
        except EcgcsError as error:
            warn(f"The reader {reader.name} is left out. {error}")
            self.failed[f"the reader {reader.name}"] = f"{error}{_KEPT}"
            self.measures = replace(self.measures, reader=None)
            return {}

    def _saved(self, cells: Sequence[Cell]) -> dict[Cell, SavedSignals]:
        folder, in_folds = self.save_in, len(self.tracks) > 1
        return {cell: SavedSignals(folder, cell, in_folds) for cell in cells} if folder else {}

    def _score(
        self, cells: Sequence[Cell], strips: Mapping[int, Sequence[Sequence[ReadStrip]]], save_to: Mapping[Cell, Path]
    ) -> Iterator[tuple[Cell, CellResult]]:
        """Yield each cell as it finishes. Progress counts leads, which a cell in this process reports one by one."""
        if not cells:
            return
        viewed = viewed_tracks([track for part in self.tracks.values() for track in part])
        n, channel, counted = cells[0].spec.n, cells[0].channel, Counter[Cell]()
        targets = {
            fold: prepare(self.tracks[fold], n, viewed, self.measures, channel, self.data_dir)
            for fold in {cell.fold for cell in cells}
        }
        for fold in targets.keys() & strips.keys():
            targets[fold] = [replace(one, strips=own) for one, own in zip(targets[fold], strips[fold], strict=True)]
        with progress_bar("Scoring leads", sum(len(targets[cell.fold]) for cell in cells)) as advance:

            def count(cell: Cell) -> None:
                counted[cell] += 1
                advance(cell.title)

            here = not self.executor.scheduler and 1 in (self.executor.jobs, len(cells))
            score = partial(score_cell, measures=self.measures, on_lead=count if here else None)
            tasks = [partial(score, cell, save_to=save_to.get(cell)) for cell in cells]
            for index, outcome in self.executor.run(tasks, targets):
                cell = cells[index]
                if isinstance(outcome, Failure):
                    self.failed[cell.title] = outcome.reason
                else:
                    yield cell, outcome
                while counted[cell] < len(targets[cell.fold]):
                    count(cell)


def _key(name: str, result: CellResult) -> str:
    return digest(name, package_digest(), [(sorted(files.values()), outputs) for files, outputs in result.evidence])


def _say_what_is_reused(reused: int, total: int, outdated: Sequence[str]) -> None:
    if reused:
        log.info("%d of %d cells were finished already, and are reused.", reused, total)
    if outdated:
        log.info("%d of %d cells are scored again, since %s.", len(outdated), total, "; ".join(dict.fromkeys(outdated)))
