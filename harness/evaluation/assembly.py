"""From scored cells to the stored results' tables."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.provenance import Provenance
from ...datamodules.overlap import exposures
from ...datamodules.track import Track
from ...reports.columns import REFUSED
from ...reports.conditions import Condition
from ...reports.patients import CELL, LABEL_SEPARATOR
from ...reports.results import no_strips
from ..measures.heartbeat import BEAT_CLASSES
from ..measures.reader import Reader
from .cell import Cell
from .readings import strips_table
from .scoring import Scored
from .targets import is_annotated
from .traces import traces

_WHERE = ["record", "lead", "patient"]


def tables(
    data: str, scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]], reader: Reader | None
) -> list[pd.DataFrame]:
    """The cells, tracks, windows, traces and strips of `Results`."""
    described = {fold: pd.DataFrame([_describe(track, data) for track in part]) for fold, part in tracks.items()}
    cells, track_rows, windows, strips = [], [], [], []
    overlaps: dict[tuple[int, int], Sequence[str]] = {}  # cells share checkpoints
    for one in scored:
        cell, result, names, own = one.cell, one.result, one.cell.names, tracks[one.cell.fold]
        size = {"rate": cell.rate or np.nan, "n": cell.spec.n, "fold": cell.fold}
        options = json.dumps(result.facts["options"], default=str)
        cells.append(names | size | result.facts | {"options": options, **_origin(cell), "key": one.key})
        if (pair := (id(cell.checkpoint), cell.fold)) not in overlaps:
            overlaps[pair] = exposures(own, cell.checkpoint.provenance) if cell.checkpoint else [""] * len(own)
        marks = {"exposure": overlaps[pair], "seen": np.array(overlaps[pair]) == "samples"}
        figures = {name: column.numpy() for name, column in result.tracks.items()}
        rows = pd.DataFrame(names | dict(described[cell.fold].items()) | marks | figures)
        track_rows.append(rows)
        if reader and result.strips:
            strips.append(strips_table(result.strips, own, data, reader).assign(**names))
        if result.windows:
            owners = rows[[*_WHERE, "seen", "database"]].take(rows.index.repeat(rows["windows"])).reset_index(drop=True)
            columns = {name: column.numpy() for name, column in result.windows.items()}
            columns["beat_class"] = pd.Series([*BEAT_CLASSES, ""]).array.take(columns["beat_class"])
            where = {name: owners[name] for name in (*_WHERE, "seen")}
            windows.append(
                pd.DataFrame({"data": data} | names | size | where | columns | {"database": owners["database"]})
            )
    every = [pd.concat(parts, ignore_index=True) for parts in (track_rows, windows, strips or [no_strips()])]
    return [pd.DataFrame(cells), *every[:2], traces(data, scored, tracks), every[2]]


def taken_columns() -> set[str]:
    """The names that a user's metric cannot have."""
    where = {*CELL, *_WHERE, "data", "database", "bps", "rate", "n", "fold", "seen", "window", "beat_class"}
    return where | REFUSED


def _origin(cell: Cell) -> dict[str, Any]:
    """Whose method it is, and how its weights were trained."""
    trained = cell.checkpoint.provenance if cell.checkpoint else Provenance()
    return {
        "own": not cell.entry.is_built_in,
        "trained_on": trained.data,
        "weights": cell.weights,
        "training_windows": trained.windows or np.nan,
        "training_minutes": trained.minutes or np.nan,
        "quick": trained.quick,
        "label_of": cell.entry.name if cell.label else "",
        "outside": bool(cell.estimates),
        "trained_fs": np.nan if cell.entry.cls.takes_any_signal else trained.fs or np.nan,
        "trained_through": " and ".join(Condition("", 0, **trained.channel).channel_words()),
        "training_device": trained.device,
        "device": cell.device if cell.entry.cls.follows_device() else "cpu",
    }


def _describe(track: Track, data: str) -> dict[str, Any]:
    own = track.reference
    return {name: getattr(track, name) for name in _WHERE} | {
        "database": track.database or data,
        "labels": LABEL_SEPARATOR.join(track.labels),
        "fs": own.fs,
        "sensed_fs": track.fs,
        "samples": len(own.samples),
        "adc_bits": np.nan if track.adc_bits is None else track.adc_bits,
        "annotated": is_annotated(track),
    }
