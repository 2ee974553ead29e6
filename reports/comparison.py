"""The methods of a summary as every table and figure shows them: named, marked, grouped by track and ranked."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .formats import Table, Value
from .patients import NO_SENSING
from .statistics import FAMILIES, at_equal_bits, family, overall

Column = Callable[[Any], str | Value]
_FOCUS_RATE, _FOCUS_BPS = 0.1, 0.5  # what has room for only one rate or budget takes the nearest to these
_OVERLAPS = {
    "samples": ("!", "Scored on samples that it was trained on."),
    "patient": ("!p", "Scored on a patient that it was trained on."),
    "validation": ("!v", "Scored on a patient that it was validated on."),
}


@dataclass(frozen=True, eq=False)
class Entrant:
    """One method with one kind of sensing.

    Attributes:
        name: Its short name, which no other entrant has.
        rows: Its rows of the summary, by M in rising order.
    """

    method: str
    sensing: str
    name: str
    rows: dict[int, Any]

    @property
    def name_in_track(self) -> str:
        """Its name under its track's heading, which tells learned from Gaussian sensing."""
        return _name(self.method, self.sensing, has_others=False)

    @property
    def track(self) -> str:
        return str(next(iter(self.rows.values())).track)

    @property
    def own(self) -> bool:
        return any(row.own for row in self.rows.values())

    @property
    def marks(self) -> dict[str, str]:
        """What a reader must know to judge its scores, by the mark that stands for it."""
        marks: dict[str, str] = {}
        for row in self.rows.values():
            marks |= dict([_OVERLAPS[row.exposure]] if row.exposure else [])
            if row.side:
                marks[f"+{row.side}"] = f"Also sends {row.side} side value{'s' * (row.side > 1)} per window."
            if row.joins_leads:
                marks["&"] = "Decodes the leads together."
            if row.quick:
                marks["~"] = "A quick run: tuned and trained on a tenth of the budget."
        return marks

    def nearest(self, m: int) -> Any:
        """Its row at M, or else the nearest."""
        return self.rows[min(self.rows, key=lambda own: abs(own - m))]

    def lowest_rate(self, met: Callable[[Any], bool]) -> float:
        """The lowest rate from which `met` holds for its row at every higher rate; infinite if there is none."""
        return min((row.rate for row in itertools.takewhile(met, reversed(self.rows.values()))), default=np.inf)


def _name(method: str, sensing: str, has_others: bool) -> str:
    """The sensing is named only where a track's heading leaves it open, or to tell two rows of one method apart."""
    if sensing == "learned" or (sensing == "gaussian" and not has_others):
        return method
    told = "not CS" if sensing == NO_SENSING else sensing
    return f"{method[:-1]}, {told})" if method.endswith(")") else f"{method} ({told})"


def _ranked(entrants: Sequence[Entrant], measure: str) -> list[Entrant]:
    """Best first, by the mean at the rates that all of them share.

    If they share none, each two are compared at the rates that those two share, and wins less losses decide.
    """

    def mean(entrant: Entrant, sizes: set[int]) -> float:
        return float(np.nan_to_num(np.mean([getattr(entrant.rows[m], measure) for m in sizes]), nan=-np.inf))

    def net_wins(one: Entrant) -> int:
        shared = ((other, set(one.rows) & set(other.rows)) for other in entrants)
        means = [(mean(one, sizes), mean(other, sizes)) for other, sizes in shared if sizes]
        return sum((mine > theirs) - (mine < theirs) for mine, theirs in means)

    common = set.intersection(*(set(entrant.rows) for entrant in entrants))
    return sorted(entrants, key=lambda entrant: -mean(entrant, common) if common else -net_wins(entrant))


class Comparison:
    """A summary, ready to be shown.

    Attributes:
        whole: The summary's rows for the data as a whole.
        databases: Those that the data joins, or else the data itself.
        levels: By M in rising order, the sensing rate or the budget as text.
        level_word: "rate" or "budget".
        tracks: By track, its entrants from the best down.
        entrants: All of them, track after track.
        focus: The M of a table or figure that has room for one: near rate 0.1, and one that the user's method has.
    """

    def __init__(self, summary: pd.DataFrame, protocol: dict[str, Any]) -> None:
        self.summary, self.protocol, self.whole = summary, protocol, overall(summary, protocol)
        self.databases = [name for name in summary["data"].unique() if name != protocol["data"]] or [protocol["data"]]
        self.at_budgets = at_equal_bits(protocol)
        self.level_word = "budget" if self.at_budgets else "rate"
        rows: dict[tuple[str, str], dict[int, Any]] = {}
        sizes: dict[int, float] = {}
        for record in self.whole.sort_values("m", kind="stable").to_dict("records"):
            row = SimpleNamespace(**record)
            rows.setdefault((row.method, row.sensing), {})[row.m] = row
            sizes.setdefault(row.m, row.bps if self.at_budgets else row.rate)
        self.levels = {m: f"{size:.3g}" for m, size in sizes.items()}
        counts = Counter(method for method, _ in rows)
        entrants = [Entrant(*key, _name(*key, counts[key[0]] > 1), own) for key, own in rows.items()]
        entrants.sort(key=lambda entrant: (FAMILIES.index(family(entrant.sensing)), "more" in entrant.track))
        groups = itertools.groupby(entrants, lambda entrant: entrant.track)
        self.tracks = {track: _ranked(list(group), protocol["headline"]) for track, group in groups}
        self.entrants = [entrant for group in self.tracks.values() for entrant in group]
        offered = {m for entrant in self.entrants if entrant.own for m in entrant.rows} or set(sizes)
        self.focus = min(offered, key=lambda m: abs(sizes[m] - (_FOCUS_BPS if self.at_budgets else _FOCUS_RATE)))

    def level(self, m: int) -> str:
        """Such as "rate 0.1" or "0.5 bits/sample"."""
        size = self.levels[m]
        return f"{size} bit{'s' * (size != '1')}/sample" if self.at_budgets else f"rate {size}"

    def subject(self) -> str:
        """What was scored, in a few words."""
        protocol, patients = self.protocol, self.protocol["patients"]
        size = f"{self.whole['windows'].max():,} windows (N = {protocol['n']})"
        if protocol["headline"] == "record_snr":
            size = f"{patients} patient{'s' * (patients > 1)}"
        size += f" from {len(self.databases)} databases" if len(self.databases) > 1 else f" of {self.databases[0]}"
        channel = [f"{protocol['bits']} bits"] * bool(protocol["bits"])
        channel += [f"{protocol['packet_loss']:.0%} packet loss"] * bool(protocol["packet_loss"])
        channel += [f"{protocol['noise']} noise at {protocol['noise_snr']} dB"] * (protocol["noise_snr"] is not None)
        channel += [f"{protocol['folds']} folds"] * bool(protocol["folds"])
        return ", ".join([size, *channel])

    def per_entrant(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant, which each column is called with. An entrant that has only dashes is left out."""
        rows = [(entrant, [column(entrant) for column in columns.values()]) for entrant in self.entrants]
        return self.table(title, note, list(columns), [row for row in rows if set(row[1]) != {"-"}])

    def per_level(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant, and the `columns` at each rate. Each is called with a row of the summary."""
        cells = [(m, column) for m in self.levels for column in columns.values()]
        rows = [(one, [cell(one.rows[m]) if m in one.rows else "-" for m, cell in cells]) for one in self.entrants]
        if len(columns) == 1 < len(self.levels):
            spans = [("Bits/sample" if self.at_budgets else "Rate", len(self.levels))]
            return replace(self.table(title, note, list(self.levels.values()), rows), spans=spans)
        spans = [(self.level(m).capitalize(), len(columns)) for m in self.levels]
        return replace(self.table(title, note, list(columns) * len(self.levels), rows), spans=spans)

    def per_row(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant and rate. Each column is called with a row of the summary."""
        rows = [
            (entrant, [self.levels[m], *(column(row) for column in columns.values())])
            for entrant in self.entrants
            for m, row in entrant.rows.items()
        ]
        return self.table(title, note, [self.level_word.capitalize(), *columns], rows)

    def table(
        self, title: str, note: str, columns: Sequence[str], rows: Sequence[tuple[Entrant, Sequence[str | Value]]]
    ) -> Table:
        """Each row starts with its entrant's name and marks, and each track with a heading."""
        entrants, firsts = [entrant for entrant, _ in rows], dict[str, int]()
        for index, entrant in enumerate(entrants):
            firsts.setdefault(entrant.track, index)
        legend = {mark: text for entrant in entrants for mark, text in entrant.marks.items()}
        names = [Value(one.name_in_track, tuple(mark for mark in legend if mark in one.marks)) for one in entrants]
        return Table(
            title,
            ["Method", *columns],
            [[name, *cells] for name, (_, cells) in zip(names, rows, strict=True)],
            note,
            headings={index: track.capitalize() for track, index in firsts.items()},
            legend=legend,
            keys=[{"entrant": str(self.entrants.index(one)), "own": str(one.own).lower()} for one in entrants],
        )
