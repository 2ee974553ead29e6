"""A reader's part in an evaluation: the originals, which are read once and kept, and each cell's reconstructions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ...core.checkpoints.format import digest, load_tensors, save_tensors
from ...core.errors import EcgcsError, require
from ...core.progress import progress_bar
from ...core.user_files import package_digest
from ...datamodules.labels import FIBRILLATION
from ...datamodules.track import Track
from ...reports.patients import LABEL_SEPARATOR
from ...reports.readings import CONFIDENT, DRAWN_SECONDS
from ..measures.reader import Probabilities, Reader, ReadStrip
from .evidence import doubt, gathering
from .targets import Target, fingerprint

_DRAWN = 3  # of a cell's strips whose confident label changed, so many keep their samples
_SYNONYMS = {"af": FIBRILLATION, "afib": FIBRILLATION}


def read_originals(
    reader: Reader, tracks: Sequence[Track], folder: Path | None, overwrite: bool
) -> list[list[ReadStrip]]:
    """For each track its strips. They are kept in `folder`, and reused by the rules for a finished cell."""
    strips, path = reader.strips(tracks), folder and folder / f"{digest(fingerprint(tracks), reader.name)}.readings"
    require(any(strips), "No strip is free of gaps and flat lines, so it has nothing to read. Choose other data.")
    key, readings = digest(package_digest(), [[(one.start, one.stop) for one in own] for own in strips]), None
    if path and not overwrite:
        with suppress(EcgcsError, KeyError):
            stored = load_tensors(path)
            if stored["key"] == key and not doubt(stored["evidence"], None, [reader]):
                readings = stored["readings"]
    if readings is None:
        read, readings = reader.loaded(), []
        with gathering(None, [reader]) as evidence, progress_bar("Reading the originals", len(tracks)) as advance:
            for track, own in zip(tracks, strips, strict=True):
                readings.append([read(track.reference.samples[strip], track.reference.fs) for strip in own])
                advance(track.record)
        if path:
            save_tensors(path, {"key": key, "evidence": evidence, "readings": readings})
    return [list(map(ReadStrip, *pair)) for pair in zip(strips, readings, strict=True)]


def verdict(probabilities: Probabilities) -> tuple[str, float]:
    """A strip's label, and the reader's confidence in it.

    Probabilities that add up to 1 exclude each other, and the likeliest wins. Otherwise each is a yes or no of its own.
    """
    if len(probabilities) > 1 and abs(sum(probabilities.values()) - 1) < 1e-3:
        return max(probabilities.items(), key=lambda pair: pair[1])
    given = sorted(label for label, probability in probabilities.items() if probability >= 0.5)
    return LABEL_SEPARATOR.join(given), min(max(one, 1 - one) for one in probabilities.values())


class StripReadings:
    """Takes one cell's leads in any order. After a failure it reads no more, and `problem` says why."""

    def __init__(self, reader: Reader) -> None:
        self._read, self.problem = reader.loaded(), ""
        self._rows, self._drawn = list[dict[str, Any]](), list[dict[str, Any]]()

    def add(self, index: int, target: Target, estimate: np.ndarray) -> None:
        """`estimate` [L] is at the recording's own sampling rate."""
        fs = target.track.reference.fs
        for strip, before in () if self.problem else target.strips:
            try:
                after = self._read(estimate[strip], fs)
            except EcgcsError as error:
                self.problem = f"On the reconstruction of {target.track.record}: {error}"
                return
            self._rows.append(row := {"track": index, "first": strip.start, "before": before, "after": after})
            (label, confidence), (new_label, _) = verdict(before), verdict(after)
            if label != new_label and confidence >= CONFIDENT:
                row["drawn_first"] = first = max(
                    strip.start, (strip.start + strip.stop - round(DRAWN_SECONDS * fs)) // 2
                )
                row["samples"] = torch.tensor(estimate[first : strip.stop][: round(DRAWN_SECONDS * fs)]).float()
                self._drawn = sorted([*self._drawn, row], key=lambda one: (-verdict(one["before"])[1], one["track"]))
                if len(self._drawn) > _DRAWN:
                    del self._drawn.pop()["samples"]

    def rows(self) -> list[dict[str, Any]]:
        return [] if self.problem else sorted(self._rows, key=lambda row: (row["track"], row["first"]))


def strips_table(rows: Sequence[Mapping[str, Any]], tracks: Sequence[Track], data: str, reader: Reader) -> pd.DataFrame:
    """One cell's part of `Results.strips`, without the columns that name the cell."""
    stated = {(track.database, label.casefold()) for track in tracks for label in track.labels}
    named = {name: _SYNONYMS.get(name.casefold(), name.casefold()) for row in rows for name in row["before"]}
    known = {name: label for name, label in named.items() if label in {label for _, label in stated}}

    def described(row: Mapping[str, Any]) -> dict[str, Any]:
        track, (label, confidence) = tracks[row["track"]], verdict(row["before"])
        own, database, samples = track.reference, track.database or data, row.get("samples")
        found = {name: getattr(track, name) for name in ("patient", "record", "lead")} | {"database": database}
        found |= {"reader": reader.name, "reader_trained": database.removesuffix("-full") in reader.trained_on}
        found |= {"start": row["first"] / own.fs, "fs": own.fs, "label": label, "confidence": confidence}
        found |= {"new_label": verdict(row["after"])[0], "original": None, "samples": None}
        if samples is not None:
            found |= {
                "original": np.array(own.samples[row["drawn_first"] :][: len(samples)]),
                "samples": samples.numpy(),
            }
        for name, true in known.items():
            if (track.database, true) in stated:  # a database that never gives a label does not deny it either
                found[f"true {name}"] = float(true in map(str.casefold, track.labels))
                found |= {f"{when} {name}": row[when].get(name, 0.0) for when in ("before", "after")}
        return found

    return pd.DataFrame(map(described, rows))
