"""The tables of worst cases: invented windows, the largest error, planted changes and the coverage of error bands."""

import json
from collections.abc import Sequence
from typing import Any

from .cases import Cases
from .comparison import Column, Comparison
from .formats import Table, Value, number
from .metrics import Metric, is_measured
from .patients import PLANTED
from .ranking import by_database, listed
from .statistics import ROW

_PLANTED_TITLES = ("Missing P", "Extra P", "QRS notch", "T alternans", "Pacemaker spike")
_MOST_NAMES = 5  # that a note lists


def worst_cases(comparison: Comparison, cases: Cases) -> list[Table]:
    """No table for results of a release that did not count failures."""
    if comparison.whole["worst_error"].isna().all():
        return []
    worst, left_out = cases.by_failure["worst"], cases.left_out

    def invented(row: Any) -> Value:
        return Value(number(row.invented, 0), link=json.dumps(["invented", row.m, None]) * (row.invented > 0))

    def error(rank: int) -> Column:
        values = worst[worst["rank"] == rank].set_index(ROW)["value"].to_dict()

        def cell(row: Any) -> str | Value:
            value = values.get((row.method, row.sensing, row.m))
            if value is None:
                return number(0 * row.worst_error)  # it made no error, or none was measured
            return Value(number(value), link=json.dumps(["worst", row.m, rank]))

        return cell

    columns: dict[str, Column] = {"Invented": invented}
    note = "Invented: the windows whose largest error exceeds the original window's peak-to-peak by more than 0.2 mV."
    if left_out:
        columns["Worst of 99% mV"] = error(left_out)
        note += f" Worst of 99%: the largest error in any window, without the worst {left_out} of the patients."
    very_worst = worst[worst["rank"] == 0]
    if left_out and len(comparison.entrants) > 1 and very_worst["record"].nunique() == 1:
        sizes, record = very_worst["value"], very_worst["record"].iloc[0]
        note += f" Every row's very worst error, {sizes.min():.2f} to {sizes.max():.2f} mV, lies in record {record}."
    else:
        columns["Worst mV"] = error(0)
        note += " Worst: the largest error in any window."
    note += " Of several seeds, the worst counts." * bool((comparison.whole["seeds"] > 1).any())
    return [comparison.per_level("Invented windows and the worst error", note, columns)]


def invented_sentence(comparison: Comparison) -> list[str]:
    """The gist of `worst_cases`."""
    if comparison.whole["invented"].isna().all():
        return []
    names = [one.name for one in comparison.entrants if any(row.invented > 0 for row in one.rows.values())]
    own = [one for one in comparison.entrants if one.own]
    if len(names) > _MOST_NAMES and len(own) == 1:
        counts = [f"{number(row.invented, 0)} at {comparison.level(m)}" for m, row in own[0].rows.items()]
        return [f"Invented windows of {own[0].name}: {listed(counts)}."]
    if len(names) > _MOST_NAMES:
        return [f"{len(names)} of the {len(comparison.entrants)} rows have invented windows: see the report."]
    return [f"Windows were invented by {listed(names)}: see the report." if names else "No window was invented."]


def planted_changes(comparison: Comparison, sizes: Sequence[int]) -> list[Table]:
    """A table for each M of `sizes`, if changes were planted."""
    if comparison.whole[list(PLANTED)].isna().all(axis=None):
        return []

    def column(name: str, m: int) -> Column:
        return lambda entrant: number(100 * getattr(entrant.rows[m], name), 0) if m in entrant.rows else "-"

    note = (
        "The percentage of a change that comes back: ⟨x̂(x + d) − x̂(x), d⟩ / ‖d‖², for a change d that is added to the "
        "signal x. A decoder that paints the usual beat over an unusual one scores near 0."
    )
    titles = dict(zip(PLANTED, _PLANTED_TITLES, strict=True))
    return [
        comparison.per_entrant(
            f"Planted changes, at {comparison.level(m)}",
            note,
            {title: column(name, m) for name, title in titles.items()},
        )
        for m in sizes
    ]


def coverage(comparison: Comparison) -> list[Table]:
    """By database, for the methods that state their uncertainty."""
    metric = Metric("coverage", "coverage", "Coverage", "%", 1)
    if len(comparison.databases) == 1 or not is_measured(comparison, metric):
        return []
    note = "The percentage of the original samples that lie inside the decoder's own 95% band."
    return [by_database(comparison, metric, comparison.focus, note)]
