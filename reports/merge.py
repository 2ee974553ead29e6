"""Joining the results of several evaluations of one protocol."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.errors import EcgcsError, require
from ..core.progress import log
from .patients import CELL
from .reference import reference_for
from .results import FRAMES, Results, protocol_differences
from .traces import LEAD, ORIGINAL

_SAME_DB = 0.011  # a score may move so far between machines, or by the reference's rounding
_NEWER_WEIGHTS = {"mitdb": ("wide", "tuned"), "wide": ("tuned",)}


def merge(folders: Sequence[str | Path], reference: bool = False, data: str | None = None) -> Results:
    """The folders' cells, and with `reference` our own. A cell that has the same scores in two of them counts once.

    The reference is that of the folders' data, or without folders that of `data`.
    A method that ran with several sets of shipped weights keeps its name for the newest, and is named for the others.
    One that differs otherwise between two folders gets the later folder's name.
    """
    require(folders or reference, "No folder is named. Give the --out folders of `ecgcs evaluate`, or --reference.")
    require(reference or not data, "--data chooses among the references. Add --reference, or drop --data.")
    paths, parts = [Path(folder) for folder in folders], [Results.load(folder) for folder in folders]
    for path, part in zip(paths[1:], parts[1:], strict=True):
        differences = protocol_differences(parts[0].protocol, part.protocol)
        require(not differences, f"{paths[0]} and {path} have different protocols: {differences}. Report them apart.")
    names = [path.name for path in paths]
    if len({"", "reference", *names}) < len(names) + 2:  # the folders' own names do not tell them apart
        names = [path.as_posix() for path in paths]
    if reference:
        own = parts[0].protocol["data"] if parts else data or "wide"
        require(data in (None, own), f"These results are on {own}, not on {data}. Drop --data.")
        names, parts = [*names, "reference"], [*parts, reference_for(own)]
        if differences := protocol_differences(parts[0].protocol, parts[-1].protocol):
            raise EcgcsError(
                f"{paths[0]} has another protocol than the reference: {differences}. "
                f"Evaluate with --data {own}, and leave the records, leads and channel as they are."
            )
    parts = _named_by_weights(parts)
    merged = parts[0]
    for name, part in zip(names[1:], parts[1:], strict=True):
        renamed = {method: f"{method} ({name})" for method in _clashing(merged, part)}
        for old, new in renamed.items():
            log.info("%s has other options, weights or scores in %s, and appears as %s.", old, name, new)
        if reference and part is parts[-1]:
            merged = _joined(_with_own(merged, merged.cells["method"].isin(renamed)), _renamed(part, renamed))
        else:
            merged, retrained = (_with_own(one, _is_retrained(one.cells, renamed)) for one in (merged, part))
            merged = _joined(merged, _renamed(retrained, renamed))
    about = {
        "commands": list(dict.fromkeys(command for part in parts for command in part.about["commands"])),
        "versions": list({str(used): used for part in parts for used in part.about["versions"]}.values()),
        **{
            kind: {cell: why for part in parts for cell, why in part.about[kind].items()}
            for kind in ("skipped", "failed")
        },
    }
    metrics = list(dict.fromkeys(name for part in parts for name in part.protocol["metrics"]))
    return replace(merged, protocol=merged.protocol | {"metrics": metrics}, about=about)


def _renamed(results: Results, names: dict[str, str]) -> Results:
    frames = {name: getattr(results, name) for name in FRAMES if names}
    return replace(
        results, **{name: rows.assign(method=rows["method"].replace(names)) for name, rows in frames.items()}
    )


def _is_retrained(cells: pd.DataFrame, methods: Iterable[str]) -> pd.Series:
    return cells["method"].isin(methods) & (cells["trained_on"] != "") & (cells["weights"] == "")


def _with_own(results: Results, cells: pd.Series) -> Results:
    """The user's version of a built-in method stands out beside the other version, as a method of their own does."""
    return replace(results, cells=results.cells.assign(own=results.cells["own"] | cells))


def _named_by_weights(parts: list[Results]) -> list[Results]:
    used = [set(part.cells[["method", "sensing", "weights"]].itertuples(index=False, name=None)) for part in parts]
    known = set().union(*used)

    def older(own: set[tuple[str, str, str]]) -> dict[str, str]:
        return {
            method: f"{method} ({weights})"
            for method, sensing, weights in own
            if any((method, sensing, newer) in known - own for newer in _NEWER_WEIGHTS.get(weights, ()))
        }

    return [_renamed(part, older(own)) for part, own in zip(parts, used, strict=True)]


def _joined(known: Results, new: Results) -> Results:
    held, frames = pd.MultiIndex.from_frame(known.cells[CELL]), {}
    for name in FRAMES:
        rows = getattr(new, name)
        rows = rows[~pd.MultiIndex.from_frame(rows[CELL]).isin(held) | (rows["method"] == ORIGINAL)]
        frames[name] = pd.concat([getattr(known, name), rows], ignore_index=True) if len(rows) else getattr(known, name)
    frames["traces"] = frames["traces"].drop_duplicates([*CELL, *LEAD, "window", "typical"])
    return replace(known, **frames)


def _clashing(known: Results, new: Results) -> list[str]:
    """The methods that have other options at the same rate, or the same cell with other scores.

    A cell's key changes with any edit to the shared code, so two keys that differ do not yet mean two results.
    """
    both = known.cells.merge(new.cells, on=["method", "sensing", "m", "fold"])
    clashing = set(both.loc[both["options_x"] != both["options_y"], "method"])
    if ((both["seed_x"] == both["seed_y"]) & (both["key_x"] != both["key_y"])).any():
        scores = known.patients.merge(new.patients, on=[*CELL, "database", "patient"])
        clashing |= set(scores.loc[np.abs(scores["snr_x"] - scores["snr_y"]) > _SAME_DB, "method"])
    return sorted(clashing)
