"""Joining the results of several evaluations of one protocol."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import EcgcsError, require
from ..core.progress import log
from .conditions import Condition, result_folders
from .patients import CELL
from .reference import has_protocol, reference_for
from .results import FRAMES, Results, protocol_differences, stored_protocol
from .traces import LEAD, ORIGINAL

_SAME_DB = 0.011  # a score may move so far between machines, or by the reference's rounding
_NEWER_WEIGHTS = {"mitdb": ("wide", "tuned"), "wide": ("tuned",)}


class Merged:
    """The cells of some folders, and with `reference` our own, as one `Results` for each condition.

    Iterating reads one condition at a time. The reference is that of the folders' data, or without folders that of
    `data`. Among several conditions, it joins those that have its protocol.
    """

    def __init__(self, folders: Sequence[str | Path], reference: bool = False, data: str | None = None) -> None:
        require(folders or reference, "No folder is named. Give the --out folders of `ecgcs evaluate`, or --reference.")
        require(reference or not data, "--data chooses among the references. Add --reference, or drop --data.")
        paths = [Path(folder) for folder in folders]
        names = [path.name for path in paths]
        if len({"", "reference", *names}) < len(names) + 2:  # the folders' own names do not tell them apart
            names = [path.as_posix() for path in paths]
        self._data, self._parts = data, dict[Condition, list[tuple[str, Path]]]()
        self._protocols, self._apart = dict[Condition, dict[str, Any]](), set[tuple[str, str]]()
        held = [(name, inner) for name, path in zip(names, paths, strict=True) for inner in result_folders(path)]
        for name, path in held:
            protocol = stored_protocol(path)
            first = self._protocols.setdefault(condition := Condition.of(protocol), protocol)
            self._parts.setdefault(condition, []).append((name, path))
            differences, other = protocol_differences(first, protocol), self._parts[condition][0][1]
            require(not differences, f"{other} and {path} have different protocols: {differences}. Report them apart.")
        matching = [one for one, protocol in self._protocols.items() if reference and has_protocol(protocol)]
        self._with_reference = matching or list(self._parts)[: int(reference)]  # which `_merge` then refuses
        if len(self) > 1 and len(paths) + reference > 1:
            for _ in self:  # a row that one condition names for its folder must have that name in all of them
                pass

    def __len__(self) -> int:
        return len(self._parts) or 1

    def __iter__(self) -> Iterator[Results]:
        if not self._parts:
            yield _merge([], True, self._data, self._apart)
        for condition, parts in self._parts.items():
            yield _merge(parts, condition in self._with_reference, self._data, self._apart)


def merge(folders: Sequence[str | Path], reference: bool = False, data: str | None = None) -> Results:
    """As `Merged`, for folders that hold one condition."""
    merged = Merged(folders, reference, data)
    require(len(merged) == 1, "These results are of several conditions. Join them with `report_conditions`.")
    return next(iter(merged))


def _merge(
    folders: Sequence[tuple[str, Path]], reference: bool, data: str | None, apart: set[tuple[str, str]]
) -> Results:
    """The named folders of one condition. A cell that has the same scores in two of them counts once.

    A method that ran with several sets of shipped weights keeps its name for the newest, and is named for the others.
    One that differs otherwise between two folders gets the later folder's name. `apart` gathers those pairs of a
    folder's name and a method.
    """
    names, paths = [name for name, _ in folders], [path for _, path in folders]
    parts = [Results.load(path) for path in paths]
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

    def set_apart(name: str) -> dict[str, str]:
        return {method: f"{method} ({name})" for folder, method in apart if folder == name}

    merged = _renamed(parts[0], set_apart(names[0]))
    for name, part in zip(names[1:], parts[1:], strict=True):
        for method in _clashing(merged, _renamed(part, set_apart(name))):
            log.info("%s has other options, weights or scores in %s, and appears as %s (%s).", *[method, name] * 2)
            apart.add((name, method))
        renamed = set_apart(name)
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
    frames = {}
    for name in FRAMES:
        rows = getattr(new, name)
        # A cell that was scored twice may have been read only once.
        held = pd.MultiIndex.from_frame((known.strips if name == "strips" else known.cells)[CELL])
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
