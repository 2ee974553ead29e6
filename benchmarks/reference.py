"""Make or renew the reference that ships in the package for the folders' data.

python benchmarks/reference.py FOLDER...

Each cell of the folders (a method, sensing, rate and seed) replaces that cell of the reference. All other cells stay.
"""

import re
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ecgcs.core.errors import EcgcsError, require
from ecgcs.reports.merge import merge
from ecgcs.reports.patients import CELL
from ecgcs.reports.reference import load_reference, reference_path, save_reference
from ecgcs.reports.results import FRAMES, Results, protocol_differences
from ecgcs.reports.traces import LEAD, ORIGINAL

_MADE_BY = "made by"  # in a reference's `about`: by a cell's name, the commands that made it
_OF_THIS_MACHINE = re.compile(r" (--out|--jobs|--scheduler|--data[-_]dir)[ =]('[^']*'|\S+)")


def _names(cells: pd.DataFrame) -> list[str]:
    return [" ".join(map(str, cell)) for cell in cells[CELL].itertuples(index=False)]


def read(folders: Sequence[str | Path]) -> Results:
    """The folders' results in the reference's form."""
    results, made_by = merge(folders), dict[str, list[str]]()
    differing = ", ".join(name for name in results.cells["method"].unique() if " (" in name)
    require(not differing, f"These methods differ between the folders: {differing}. Give one version of each.")
    for part in map(Results.load, reversed(folders)):  # of a cell in two folders, the first counts
        commands = [_OF_THIS_MACHINE.sub("", command) for command in part.about["commands"]]
        made_by |= dict.fromkeys(_names(part.cells), commands)
    about = results.about | {_MADE_BY: made_by, "commands": _commands(results.cells, made_by)}
    with tempfile.TemporaryDirectory() as folder:
        save_reference(replace(results, about=about | {"skipped": {}, "failed": {}}), Path(folder) / "new")
        return load_reference(Path(folder) / "new")


def _commands(cells: pd.DataFrame, made_by: dict[str, list[str]]) -> list[str]:
    return list(dict.fromkeys(command for name in _names(cells) for command in made_by.get(name, ())))


def _made_by(reference: Results) -> dict[str, list[str]]:
    """Before version 3 a reference had only a list of commands, of which a cell gets those that name its method."""
    commands, cells = reference.about["commands"], reference.cells
    guessed = ([command for command in commands if method in command.split()] for method in cells["method"])
    return dict(zip(_names(cells), guessed, strict=True)) | reference.about.get(_MADE_BY, {})


def renewed(old: Results, new: Results) -> Results:
    """Both are in the reference's form."""
    differences = protocol_differences(new.protocol, old.protocol)
    require(not differences, f"These results have another protocol than the reference: {differences}.")
    replaced, frames = pd.MultiIndex.from_frame(new.cells[CELL]), {}
    for name in FRAMES:
        rows = getattr(old, name)
        kept = rows[~pd.MultiIndex.from_frame(rows[CELL]).isin(replaced)]
        frames[name] = pd.concat([getattr(new, name), kept], ignore_index=True) if len(kept) else getattr(new, name)
    traces = frames["traces"].sort_values("typical", ascending=False, kind="stable")
    frames["traces"] = traces[~(traces.duplicated(["method", "m", *LEAD, "window"]) & (traces["method"] == ORIGINAL))]
    made_by = _made_by(old) | _made_by(new)
    versions = {str(used): used for used in [*old.about["versions"], *new.about["versions"]]}
    about = {_MADE_BY: made_by, "commands": _commands(frames["cells"], made_by), "versions": list(versions.values())}
    return replace(new, **frames, about=new.about | about)


def renew(folders: Sequence[str | Path]) -> None:
    results = new = read(folders)
    path = reference_path(new.protocol["data"])
    if path.exists():
        results = renewed(load_reference(path), new)
    save_reference(results, path)
    print(f"{path}: {len(new.cells)} of {len(results.cells)} cells are new, {path.stat().st_size / 1000:,.0f} kB")
    if older := _names(results.cells[len(new.cells) :].merge(new.cells[["method", "sensing"]].drop_duplicates())):
        print(f"The same rows keep these older cells (method, sensing, M, seed): {'; '.join(older)}")


if __name__ == "__main__":
    try:
        renew(sys.argv[1:])
    except EcgcsError as error:
        sys.exit(f"error: {error}")
