"""The methods of a summary as every table and figure shows them: named, marked, grouped and ranked."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .conditions import Condition
from .formats import Table, Value
from .patients import NO_SENSING
from .published import ABLATIONS, published_rows
from .statistics import FAMILIES, ONE_GROUP, at_equal_bits, family, overall

Column = Callable[[Any], str | Value]
_FOCUS_RATE, _FOCUS_BPS = 0.1, 0.5  # what has room for only one rate or budget takes the nearest to these
_OVERLAPS = {
    "samples": ("!", "Scored on samples that it was trained on."),
    "patient": ("!p", "Scored on a patient that it was trained on."),
    "validation": ("!v", "Scored on a patient that it was validated on."),
}
_OUTSIDE = "Computed outside ecgcs, and scored here. Its costs, its training and what its decoder saw are unknown."
PUBLISHED = "published by Hua et al. 2022"  # the track of the rows that we did not score


@dataclass(frozen=True, eq=False)
class Entrant:
    """One method with one kind of sensing.

    Attributes:
        name: Its short name, which no other entrant has.
        rows: Its rows of the summary, by M in rising order.
        across_tracks: Whether it stands in one group with other tracks, so that no heading tells its own.
        published: Whether its figures are a paper's.
    """

    method: str
    sensing: str
    name: str
    rows: dict[int, Any]
    across_tracks: bool = False
    published: bool = False

    @property
    def label(self) -> str:
        """Its name in a table or figure. The sensing is named unless a track's heading tells it."""
        if self.published:
            return self.name
        is_told = self.sensing in ("learned", "gaussian") and not self.across_tracks
        return self.method if is_told else _with_sensing(self.method, self.sensing)

    @property
    def base_method(self) -> str:
        """What was run, whatever the row's label, and without the folder or weights that a merged row may name."""
        return str(next(iter(self.rows.values())).label_of) if self.is_labelled else self.method.partition(" (")[0]

    @property
    def is_labelled(self) -> bool:
        """Whether the user named the row, in a study or by a file of estimates."""
        return bool(getattr(next(iter(self.rows.values())), "label_of", ""))

    @property
    def track(self) -> str:
        return PUBLISHED if self.published else str(next(iter(self.rows.values())).track)

    @property
    def group(self) -> str:
        """The rows among which it is ranked, as their heading."""
        return "" if self.across_tracks else self.track

    @property
    def has_context(self) -> bool:
        """Whether its decoder sees more than one window."""
        return "more" in self.track

    @property
    def own(self) -> bool:
        return not self.published and any(row.own for row in self.rows.values())

    @property
    def marks(self) -> dict[str, str]:
        """What a reader must know to judge its scores, by the mark that stands for it."""
        if self.published:
            return {"P": "The figures that Hua et al. 2022 print for this protocol. They were not scored here."}
        marks: dict[str, str] = {}
        for row in self.rows.values():
            marks |= dict([_OVERLAPS[row.exposure]] if row.exposure else [])
            if row.side:
                marks[f"+{row.side}"] = f"Also sends {row.side} side value{'s' * (row.side > 1)} per window."
            if row.joins_leads:
                marks["&"] = "Decodes the leads together."
            if row.quick:
                marks["~"] = "A quick run, on a tenth of the training budget."
            if row.outside:
                marks["O"] = _OUTSIDE
        if channels := dict.fromkeys(row.trained_through for row in self.rows.values() if row.trained_through):
            marks["T"] = f"{self.name}: trained through {'; or '.join(channels)}."
        if departures := dict.fromkeys(row.departure for row in self.rows.values() if row.departure):
            marks["^"] = (
                f"{self.method if self.is_labelled else self.base_method}: {'; '.join(departures).rstrip('.')}."
            )
        if gaps := [gap for row in self.rows.values() for gap in _without_value(row)]:
            marks["?"] = f"{self.name}: {'; '.join(gaps)}. Those are left out of its mean."
        if self.across_tracks and self.has_context:
            marks["@"] = "The decoder sees more than one window."
        return marks

    @property
    def marked_label(self) -> str:
        return " ".join([self.label, *self.marks])

    def nearest(self, m: int) -> Any:
        """Its row at M, or else the nearest."""
        return self.rows[min(self.rows, key=lambda own: abs(own - m))]

    def lowest_rate(self, met: Callable[[Any], bool]) -> float:
        """The lowest rate from which `met` holds for its row at every higher rate; infinite if there is none."""
        return min((row.rate for row in itertools.takewhile(met, reversed(self.rows.values()))), default=np.inf)


Rows = Sequence[tuple[Entrant, Sequence[str | Value]]]


def _without_value(row: Any) -> list[str]:
    """Of a user's metrics that have a mean in this row of the summary, those that gave NaN for some windows."""
    counts = {name.removesuffix("_missing"): count for name, count in vars(row).items() if name.endswith("_missing")}
    return [
        f"{name} had no value in {count:,.0f} of {row.windows:,} windows at {row.rate:.3g}"
        for name, count in counts.items()
        if 0 < count < row.windows and hasattr(row, f"{name}_seed_sd")
    ]


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def _with_sensing(method: str, sensing: str) -> str:
    told = "not CS" if sensing == NO_SENSING else sensing
    return f"{method[:-1]}, {told})" if method.endswith(")") else f"{method} ({told})"


def _name(method: str, sensing: str, has_others: bool) -> str:
    """The sensing is named only where it is unusual, or to tell two rows of one method apart."""
    is_plain = sensing == "learned" or (sensing == "gaussian" and not has_others)
    return method if is_plain else _with_sensing(method, sensing)


def legend_of(entrants: Iterable[Entrant]) -> dict[str, str]:
    """What each of their marks means. A mark may have a sentence for each method."""
    sentences: dict[str, list[str]] = {}
    for mark, text in dict.fromkeys(pair for entrant in entrants for pair in entrant.marks.items()):
        sentences.setdefault(mark, []).append(text)
    return {mark: " ".join(texts) for mark, texts in sentences.items()}


def ranked(entrants: Sequence[Entrant], measure: str) -> list[Entrant]:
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


def is_same_method(entrant: Entrant, method: str, sensing: str) -> bool:
    return (entrant.base_method, entrant.sensing) == (method, sensing)


class Comparison:
    """A summary, ready to be shown.

    Attributes:
        whole: The summary's rows for the data as a whole.
        databases: Those that the data joins, or else the data itself.
        levels: By M in rising order, the sensing rate or the budget as text.
        level_word: "rate" or "budget".
        one_group: Whether the entrants are so few that they are one group. Otherwise each track is a group.
        groups: By its heading, each group's entrants from the best down.
        entrants: All of them, group after group.
        published: Hua's rows, if the protocol is that paper's. Without `all_published`, only those of the entrants.
        focus: The M of a table or figure that has room for one: near rate 0.1, and one that the user's method has.
    """

    def __init__(self, summary: pd.DataFrame, protocol: dict[str, Any], all_published: bool = True) -> None:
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
        entrants.sort(key=lambda entrant: (FAMILIES.index(family(entrant.sensing)), entrant.has_context))
        self.one_group = len(entrants) <= ONE_GROUP
        if self.one_group and len({entrant.track for entrant in entrants}) > 1:
            entrants = [replace(entrant, across_tracks=True) for entrant in entrants]
        groups = itertools.groupby(entrants, lambda entrant: entrant.group)
        self.groups = {heading: ranked(list(group), protocol["headline"]) for heading, group in groups}
        self.entrants = [entrant for group in self.groups.values() for entrant in group]
        self.published = []
        for key, theirs in published_rows(protocol).items():
            wanted = any(is_same_method(one, *key) for one in entrants) or (all_published and key not in ABLATIONS)
            if wanted and (shown := {m: row for m, row in theirs.items() if m in sizes}):
                name = f"{key[0]} ({f'{key[1]}, ' * (key in ABLATIONS)}published)"
                self.published.append(Entrant(*key, name, shown, entrants[0].across_tracks, published=True))
        offered = {m for entrant in self.entrants if entrant.own for m in entrant.rows} or set(sizes)
        self.focus = min(offered, key=lambda m: abs(sizes[m] - (_FOCUS_BPS if self.at_budgets else _FOCUS_RATE)))

    def level(self, m: int) -> str:
        """Such as "rate 0.1" or "0.5 bits/sample"."""
        size = self.levels[m]
        return f"{size} bit{'s' * (size != '1')}/sample" if self.at_budgets else f"rate {size}"

    def subject(self) -> str:
        """What was scored, in a few words."""
        protocol = self.protocol
        size = f"{self.whole['windows'].max():,} windows (N = {protocol['n']})"
        size = self.patients() if protocol["headline"] == "record_snr" else size
        if part := protocol.get("part of"):
            size += f" from {part[0]:,} of the {part[1]:,} records of {protocol['data']}"
        else:
            size += f" from {len(self.databases)} databases" if len(self.databases) > 1 else f" of {self.databases[0]}"
        folds = [f"{protocol['folds']} folds"] * bool(protocol["folds"])
        return ", ".join([size, *Condition.of(protocol).channel_words(), *folds])

    def patients(self) -> str:
        return f"{self.protocol['patients']} patient{'s' * (self.protocol['patients'] > 1)}"

    def place(self, row: Any) -> float:
        """Where a row of the summary lies on the horizontal axis of a chart."""
        return float(row.bits_per_sample if self.at_budgets else row.rate)

    def sensor_rate(self) -> str:
        """Such as "360 Hz", if the signals were resampled, so that a sensing rate is not of the recordings' samples."""
        if self.at_budgets or not self.whole["resampled"].any():
            return ""
        return f"{' or '.join(f'{fs:g}' for fs in self.protocol['sampling rates'])} Hz"

    def per_entrant(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant, which each column is called with."""
        rows = [(entrant, [column(entrant) for column in columns.values()]) for entrant in self.entrants]
        return self.table(title, note, list(columns), rows)

    def per_level(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant, and the `columns` at each rate. Each is called with a row of the summary."""
        cells = [(m, column) for m in self.levels for column in columns.values()]
        rows = [(one, [cell(one.rows[m]) if m in one.rows else "-" for m, cell in cells]) for one in self.entrants]
        return self.by_level(title, note, list(columns), rows)

    def per_row(self, title: str, note: str, columns: Mapping[str, Column]) -> Table:
        """A row per entrant and rate. Each column is called with a row of the summary."""
        rows = [
            (entrant, [self.levels[m], *(column(row) for column in columns.values())])
            for entrant in self.entrants
            for m, row in entrant.rows.items()
        ]
        return replace(self.table(title, note, [self.level_word.capitalize(), *columns], rows), labels=2)

    def level_columns(self, headings: Sequence[str]) -> tuple[list[str], list[tuple[str, int]]]:
        """The columns and spans of a table that has these `headings` at each rate."""
        if len(headings) == 1 < len(self.levels):
            return list(self.levels.values()), [("Bits/sample" if self.at_budgets else "Rate", len(self.levels))]
        return list(headings) * len(self.levels), [(sentence_case(self.level(m)), len(headings)) for m in self.levels]

    def by_level(self, title: str, note: str, headings: Sequence[str], rows: Rows) -> Table:
        columns, spans = self.level_columns(headings)
        return replace(self.table(title, note, columns, rows), spans=spans)

    def number_of(self, entrant: Entrant) -> int:
        """By which the page knows it."""
        return [*self.entrants, *self.published].index(entrant)

    def table(self, title: str, note: str, columns: Sequence[str], rows: Rows) -> Table:
        """Each row starts with its entrant's label and marks, and each group with a heading."""
        entrants, firsts = [entrant for entrant, _ in rows], dict[tuple[str, bool], int]()
        for index, entrant in enumerate(entrants):
            firsts.setdefault((entrant.group, entrant.published), index)
        legend = legend_of(entrants)
        names = [Value(one.label, tuple(mark for mark in legend if mark in one.marks)) for one in entrants]
        return Table(
            title,
            ["Method", *columns],
            [[name, *cells] for name, (_, cells) in zip(names, rows, strict=True)],
            note,
            headings={index: sentence_case(group) for (group, _), index in firsts.items()},
            legend=legend,
            keys=[{"entrant": str(self.number_of(one)), "own": str(one.own).lower()} for one in entrants],
        )
