"""Renew the reference that ships in the package, from results on the wide benchmark.

python benchmarks/reference.py FOLDER...

The folders' rows replace those of the same method and sensing. All other rows stay.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ecgcs.reports.merge import merge
from ecgcs.reports.reference import SHIPPED, load_reference, save_reference
from ecgcs.reports.results import FRAMES, Results
from ecgcs.reports.traces import LEAD, ORIGINAL

_ROW = ["method", "sensing"]


def renewed(old: Results, new: Results) -> Results:
    """Both are in the reference's form. The commands of the rows that stay are kept with them."""
    replaced, frames = pd.MultiIndex.from_frame(new.cells[_ROW]), {}
    for name in FRAMES:
        rows = getattr(old, name)
        kept = rows[~pd.MultiIndex.from_frame(rows[_ROW]).isin(replaced)]
        frames[name] = pd.concat([getattr(new, name), kept], ignore_index=True) if len(kept) else getattr(new, name)
    traces = frames["traces"]
    frames["traces"] = traces[~(traces.duplicated(["method", "m", *LEAD, "window"]) & (traces["method"] == ORIGINAL))]
    staying = set(frames["cells"]["method"][len(new.cells) :])
    gone = set(new.cells["method"]) - staying
    earlier = [words for words in map(str.split, old.about["commands"]) if staying & set(words)]
    commands = [" ".join(word for word in words if word not in gone) for words in earlier] + new.about["commands"]
    commands = [command.partition(" --out ")[0] for command in commands]
    return replace(new, **frames, about=new.about | {"commands": list(dict.fromkeys(commands))})


if __name__ == "__main__":
    results, shipped = merge(sys.argv[1:]), load_reference()
    if results.protocol != shipped.protocol:
        sys.exit("These results have another protocol than the reference. Give those of `evaluate --data wide`.")
    if differing := [name for name in results.cells["method"].unique() if " (" in name]:
        sys.exit(f"These methods differ between the folders: {', '.join(differing)}. Give one version of each.")
    with tempfile.TemporaryDirectory() as folder:
        save_reference(results, Path(folder) / "new")
        results = renewed(shipped, load_reference(Path(folder) / "new"))
    save_reference(results)
    print(f"{SHIPPED}: {len(results.cells)} cells, {SHIPPED.stat().st_size / 1000:,.0f} kB")
