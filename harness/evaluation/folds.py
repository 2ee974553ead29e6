"""Cross-validation by patient: each fold is scored by models that were trained on all the other folds."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...core.errors import require
from ...core.progress import log
from ...core.sensing import RATES
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.track import Track
from ..grid import Grid
from ..store import ModelStore
from .cell import Cell
from .planning import Planner, why_nothing


def plan_folds(
    planner: Planner, folds: int, out: Path, train: Callable[[Grid, ECGDataModule, Path], dict[str, str]]
) -> tuple[list[Cell], dict[int, list[Track]]]:
    """The cells of all folds, and each fold's test tracks. The patients are dealt out to the folds in order.

    Patients who share an ECG count as one. `train` trains a grid on some data into a folder of `out`, and returns what
    failed.
    """
    data, grid = planner.data, planner.grid
    records = data.records or (
        list(data.source.splits[data.split]) if data.split and data.split in data.source.splits else data.all_records
    )
    families = data.source.families(records)
    patients = {patient: place for place, patient in enumerate(sorted(set(families.values())))}
    require(2 <= folds <= len(patients), f"--folds must lie between 2 and the number of patients, {len(patients)}.")
    grid = grid if grid.rates or grid.m else replace(grid, rates=RATES[1:2])
    learners = [entry for entry in grid.entries() if entry.cls.needs_training]
    options = {entry.name: grid.options_of(entry) for entry in learners}
    cells, tracks = [], {}
    for fold in range(folds):
        held = [record for record in records if patients[families[record]] % folds == fold]
        rest = [record for record in records if record not in held]
        part = data.changed(records=held, train_records=rest, val_records=None, split=None)
        run = out / str(fold) if learners else None
        if run:
            log.info("Fold %d of %d: %s held out.", fold + 1, folds, ", ".join(held))
            failed = train(replace(grid, methods=[entry.reference for entry in learners], options=options), part, run)
            require(not failed, why_nothing(failed))  # or the shipped weights would stand in
        cells += [replace(cell, fold=fold) for cell in replace(planner, grid=grid).cells(ModelStore(run))]
        tracks[fold] = part.test_tracks
    return cells, tracks
