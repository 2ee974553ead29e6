"""From scored cells to the stored results' tables."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...datamodules.overlap import exposures
from ...datamodules.track import Track
from ...device.link import windows_of
from ...reports.patients import CELL, LABEL_SEPARATOR, with_all_measures
from ...reports.results import ORIGINAL
from ..measures.heartbeat import BEAT_CLASSES
from .scoring import Cell, CellResult
from .targets import is_annotated

_OPENING, _WORST = 6, 10  # windows per record and rate that the viewer gets
_WHERE = ["record", "lead", "patient"]


@dataclass(frozen=True, eq=False)
class Scored:
    cell: Cell
    key: str
    result: CellResult

    @property
    def names(self) -> dict[str, Any]:
        return dict(zip(CELL, self.cell.names, strict=True))

    def worst_first(self, index: int) -> tuple[list[int], list[int]]:
        """The scored windows of one track in order, and from the lowest SNR up."""
        counts = self.result.tracks["windows"]
        part = slice(int(counts[:index].sum()), int(counts[: index + 1].sum()))
        windows = self.result.windows["window"][part]
        return windows.tolist(), windows[self.result.windows["snr"][part].argsort()].tolist()


def tables(data: str, scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]]) -> list[pd.DataFrame]:
    """The cells, tracks, windows and traces of `Results`."""
    described = {fold: pd.DataFrame([_describe(track, data) for track in part]) for fold, part in tracks.items()}
    cells, track_rows, windows = [], [], []
    met: dict[tuple[int, int], Sequence[str]] = {}  # cells share checkpoints
    for one in scored:
        cell, result, names, own = one.cell, one.result, one.names, tracks[one.cell.fold]
        size = {"rate": cell.rate, "n": cell.spec.n, "fold": cell.fold}
        origin = {"trained_on": cell.checkpoint.provenance.data if cell.checkpoint else "", "weights": cell.weights}
        options = json.dumps(result.facts["options"], default=str)
        cells.append(names | size | result.facts | {"options": options, **origin, "key": one.key})
        if (pair := (id(cell.checkpoint), cell.fold)) not in met:
            met[pair] = exposures(own, cell.checkpoint.provenance) if cell.checkpoint else [""] * len(own)
        marks = {"exposure": met[pair], "seen": np.array(met[pair]) == "samples"}
        figures = {name: column.numpy() for name, column in result.tracks.items()}
        rows = pd.DataFrame(names | dict(described[cell.fold].items()) | marks | figures)
        track_rows.append(rows)
        if result.windows:
            owners = rows[[*_WHERE, "seen", "database"]].take(rows.index.repeat(rows["windows"])).reset_index(drop=True)
            columns = {name: column.numpy() for name, column in result.windows.items()}
            columns["beat_class"] = pd.Series([*BEAT_CLASSES, ""]).array.take(columns["beat_class"])
            where = {name: owners[name] for name in (*_WHERE, "seen")}
            windows.append(
                pd.DataFrame({"data": data} | names | size | where | columns | {"database": owners["database"]})
            )
    traces = pd.DataFrame(_traces(scored, tracks), columns=[*CELL, "record", "lead", "window", "samples"])
    every_track = with_all_measures(pd.concat(track_rows, ignore_index=True))
    return [pd.DataFrame(cells), every_track, pd.concat(windows, ignore_index=True), traces]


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


def _traces(scored: Sequence[Scored], tracks: Mapping[int, Sequence[Track]]) -> Iterator[list[Any]]:
    """Each method's first seed on the same windows: a record's opening, and the worst of each method in turn."""
    groups: dict[tuple[int, int, int], dict[tuple[str, str], Scored]] = defaultdict(dict)
    for one in scored:
        for index in one.result.errors:
            if one.result.tracks["windows"][index]:
                group = groups[one.cell.fold, index, one.names["m"]]
                group.setdefault((one.cell.entry.name, one.cell.spec.sensing), one)
    for (fold, index, m), group in groups.items():
        track, n = tracks[fold][index], scored[0].cell.spec.n
        orders, ranked = zip(*(one.worst_first(index) for one in group.values()), strict=True)
        places = zip(*(ranking[:_WORST] for ranking in ranked), strict=True)
        worst = list(dict.fromkeys(window for place in places for window in place))
        limit = max(_WORST, len({ranking[0] for ranking in ranked}))
        signal = windows_of(track.samples, n).numpy()
        for window in sorted({*orders[0][:_OPENING], *worst[:limit]}):
            original, where = signal[window].copy(), [track.record, track.lead, window]
            yield [ORIGINAL, "", m, 0, *where, original]
            for one in group.values():
                yield [*one.names.values(), *where, original + one.result.errors[index][window].float().numpy()]
