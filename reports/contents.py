"""Which tables a report has, and in what order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pandas as pd

from ..core.errors import unknown
from ..core.sensing import measurement_count
from .budgets import lossless_bits, sensors, spending
from .cases import Cases
from .clinical import clinical_details, fetal_beats, yardstick
from .comparison import Comparison
from .failures import coverage, invented_sentence, planted_changes, worst_cases
from .formats import Table
from .metrics import Metric, chosen_metrics, offered, own_metrics
from .ranking import by_database, caveats, differences, ranking, standing
from .reader_tables import reader_tables
from .results import FRAMES, Results
from .statistics import ROW, at_equal_bits, family, paired_differences, summarise
from .tables import (
    breakdowns,
    decoder_costs,
    heartbeats,
    lowest_rates,
    sensor_costs,
    sent,
    uncertainty,
    window_scores,
)
from .traces import ORIGINAL


def rows_by_name(results: Results) -> dict[str, set[tuple[str, str]]]:
    """For each name that `--method` takes, the (method, sensing) of the rows that it chooses."""
    rows = dict[str, set[tuple[str, str]]]()
    for method, sensing in zip(results.cells["method"], results.cells["sensing"], strict=True):
        with_sensing = [f"{method} ({sensing})", f"{method} ({family(sensing)})"]
        with_sensing += [f"{method[:-1]}, {sensing})"] * method.endswith(")")
        for name in (method.partition(" (")[0], method, *with_sensing):
            rows.setdefault(name, set()).add((method, sensing))
    return rows


def with_methods(results: Results, names: Sequence[str]) -> Results:
    """Only the rows of these methods. "pca" takes all of its rows, and "pca (learned)" or "pca (yours)" that one.

    "pca (fixed)" takes its rows under the heading of fixed sensing.
    """
    kept = set[tuple[str, str]]()
    for name in names:
        if not (found := rows_named(results, name)):
            raise unknown("method in these results", name, row_names(results))
        kept |= found
    return _with_rows(results, kept)


def rows_named(results: Results, name: str) -> set[tuple[str, str]]:
    rows, plain = rows_by_name(results), name.rpartition(":")[2]  # FILE.py:CLASS is most often named for its class
    return rows.get(name) or rows.get(plain) or rows.get(plain.lower(), set())


def _with_rows(results: Results, rows: set[tuple[str, str]]) -> Results:
    frames, kept = {name: getattr(results, name) for name in FRAMES}, {(ORIGINAL, ""), *rows}
    chosen = {
        name: part[pd.MultiIndex.from_frame(part[["method", "sensing"]]).isin(kept)] for name, part in frames.items()
    }
    return replace(results, **chosen)


def row_names(results: Results) -> list[str]:
    """Each method, followed by its rows if it has several."""
    names = []
    for method, kinds in results.cells.groupby("method", sort=False)["sensing"].unique().items():
        names += [method, *(f"{method} ({kind})" for kind in kinds if len(kinds) > 1)]
    return names


def with_rates(results: Results, rates: Sequence[float]) -> Results:
    """Only the scores at these sensing rates, or at these budgets in bits."""
    sizes = {f"{rate:.3g}": m for rate, m in zip(results.cells["rate"], results.cells["m"], strict=True)}
    kept = []
    for rate in rates:
        m = sizes.get(f"{rate:.3g}")
        if m is None and not at_equal_bits(results.protocol):  # nearby sensing rates have the same M
            m = measurement_count(rate, results.protocol["n"])
        if m not in sizes.values():
            raise unknown("rate in these results", f"{rate:g}", sorted(sizes, key=float))
        kept.append(m)
    frames = {name: getattr(results, name) for name in FRAMES}
    return replace(results, **{name: part[part["m"].isin(kept)] for name, part in frames.items()})


def _filled(tables: Iterable[Table]) -> list[Table]:
    return [filled for table in tables if (filled := table.without_blanks())]


@dataclass(frozen=True, eq=False)
class Contents:
    """The results that a report shows, their comparison, the metrics of its main table, and all that is `stored`."""

    results: Results
    comparison: Comparison
    metrics: list[Metric]
    stored: Results
    is_chosen: bool = False  # whether the user named the rows

    @classmethod
    def of(
        cls, results: Results, methods: Sequence[str] = (), metrics: Sequence[str] = (), rates: Sequence[float] = ()
    ) -> Self:
        shown = with_methods(results, methods) if methods else results
        shown = with_rates(shown, rates) if rates else shown
        cells = results.cells
        is_chosen = bool(methods) or bool(((cells["label_of"] != "") & ~cells["outside"]).any())  # in a study
        comparison = Comparison(summarise(shown), results.protocol, all_published=not is_chosen)
        return cls(shown, comparison, chosen_metrics(comparison, metrics), results, is_chosen)

    @cached_property
    def in_paper(self) -> "Contents":
        """The rows of the folder `paper`. Beside a whole reference, they are those of the user's own tracks."""
        comparison, results = self.comparison, self.results
        tracks = {one.track for one in comparison.entrants if one.own}
        kept = {(one.method, one.sensing) for one in comparison.entrants if one.track in tracks}
        has_reference = len(results.windows[ROW].drop_duplicates()) < len(comparison.whole)  # which keeps no windows
        if self.is_chosen or comparison.one_group or not has_reference or len(kept) in (0, len(comparison.entrants)):
            return self
        shown = _with_rows(results, kept)
        return replace(self, results=shown, comparison=Comparison(summarise(shown), shown.protocol, False))

    @cached_property
    def cases(self) -> Cases:
        return Cases.of(self.results)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return paired_differences(self.results)

    @property
    def failures_first(self) -> bool:
        return bool(self.results.protocol["data"] == "stress")

    @property
    def scores(self) -> list[Metric]:
        """The main table's metrics that can be drawn against the rate."""
        return [metric for metric in self.metrics if metric.per_level]

    @property
    def plotted(self) -> Metric:
        """The metric of the paper's figure: the SNR, unless the table has other scores and not that one."""
        scores = {metric.name: metric for metric in self.scores}
        return scores.get("snr") or next(iter(scores.values()), offered(self.comparison)["snr"])

    def ranking(self) -> Table:
        return ranking(self.comparison, self.metrics)

    def differences(self) -> list[Table]:
        """Between any two rows. Beyond one group they are too many to read, and only the page can choose among them."""
        return _filled([differences(self.comparison, self.pairs)])

    def by_database(self) -> list[Table]:
        return _filled(self._by_database([self.comparison.focus]))

    def failures(self) -> list[Table]:
        """The worst cases. On `stress` they are the point, and all their tables are shown."""
        tables = worst_cases(self.comparison, self.cases)
        return _filled(tables + self._more_failures() if self.failures_first else tables)

    def _more_failures(self) -> list[Table]:
        return [*planted_changes(self.comparison, [self.comparison.focus]), *coverage(self.comparison)]

    def beside_ranking(self) -> list[Table]:
        """The tables without which the ranking would mislead."""
        spent = [spending(self.comparison, lossless_bits(self.results))] if self.comparison.at_budgets else []
        return [*spent, *fetal_beats(self.comparison), *_filled(reader_tables(self.comparison, self.results.strips))]

    def main(self) -> list[Table]:
        """The further tables that most readers want."""
        comparison = self.comparison
        sensor = sensors(comparison, self.results) if comparison.at_budgets else sensor_costs(comparison)
        return _filled([*yardstick(comparison), decoder_costs(comparison), sensor])

    def details(self) -> list[Table]:
        comparison, results = self.comparison, self.results
        tables = [uncertainty(comparison, self.pairs), *([] if self.failures_first else self._more_failures())]
        tables += [window_scores(comparison), *([] if comparison.at_budgets else [lowest_rates(comparison)])]
        tables += [heartbeats(comparison, results), *clinical_details(comparison, results)]
        other_levels = [m for m in comparison.levels if m != comparison.focus]
        tables += [*breakdowns(comparison, results), *self._by_database(other_levels)]
        return _filled(tables + planted_changes(comparison, other_levels))

    def _by_database(self, sizes: Sequence[int]) -> list[Table]:
        comparison = self.comparison
        metrics = [offered(comparison)["snr"], *own_metrics(comparison)] if len(comparison.databases) > 1 else []
        return [by_database(comparison, metric, m) for m in sizes for metric in metrics]


def for_terminal(
    results: Results, methods: Sequence[str] = (), metrics: Sequence[str] = (), rates: Sequence[float] = ()
) -> list[Table]:
    contents = Contents.of(results, methods, metrics, rates)
    comparison, table = contents.comparison, contents.ranking()
    by_window = results.protocol["headline"] == "snr"
    if by_window and len(comparison.levels) == 1 and not metrics:  # there is room for more
        table = ranking(comparison, [*contents.metrics, offered(comparison)["prdn"]], sent(comparison))
    notes = [table.note, *caveats(comparison), *([] if contents.failures_first else invented_sentence(comparison))]
    title = "\n".join([*standing(comparison), f"{table.title} on {comparison.subject()}"])
    table = replace(table, title=title, note=" ".join(notes))
    failures = worst_cases(comparison, contents.cases) if contents.failures_first else []
    lowest = [lowest_rates(comparison)] if by_window and len(comparison.levels) > 2 else []
    pairs = contents.differences() if comparison.one_group and results.protocol["patients"] > 1 else []
    return [*failures, table, *pairs, *contents.beside_ranking(), *lowest]
