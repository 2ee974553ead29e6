"""The main table, which says who is ahead in each track, and what a reader must know to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .comparison import Column, Comparison, Entrant
from .formats import Table, Value, number
from .intervals import draw_sd
from .metrics import Metric, cost_notes
from .patients import NO_SENSING
from .published import published_snr
from .statistics import ROW

_PALEST = 9.0  # dB behind the best


def score_column(comparison: Comparison, metric: Metric) -> Column:
    """The metric with its SD over seeds. The best figure of each track is bold, if all are known."""
    shown: dict[tuple[str, int], list[float]] = {}
    for row in (row for entrant in comparison.entrants for row in entrant.rows.values()):
        shown.setdefault((row.track, row.m), []).append(metric.sign * metric.of(row))
    best = {
        key: metric.text(metric.sign * max(own))
        for key, own in shown.items()
        if metric.sign and len(comparison.entrants) > 1 and not any(map(math.isnan, own))
    }

    def cell(row: Any) -> Value:
        text, sd = metric.text(metric.of(row)), metric.sd_of(row)
        star = row.winner and metric.column == comparison.protocol["headline"]
        return Value(text, (), star, "" if math.isnan(sd) else metric.text(sd), text == best.get((row.track, row.m)))

    return cell


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def ranking(comparison: Comparison, metrics: Sequence[Metric], also: dict[str, Column] | None = None) -> Table:
    """A row per method, and the metrics at each rate, followed by the columns `also`. Costs come once, at the end."""
    scores = [metric for metric in metrics if metric.per_level]
    costs = [metric for metric in metrics if not metric.per_level]
    names = [metric.axis_title for metric in scores]
    title = listed(names + ["cost"] * bool(costs)) if names else "Cost"
    columns = {metric.heading: score_column(comparison, metric) for metric in scores} | (also or {})
    table = comparison.per_level(title, "", columns)
    if costs:
        rows = [
            [*cells, *(cost.text(cost.of(entrant.nearest(comparison.focus))) for cost in costs)]
            for cells, entrant in zip(table.rows, comparison.entrants, strict=True)
        ]
        spans = [span for span in table.spans if span[1]] + [(f"At {comparison.level(comparison.focus)}", len(costs))]
        table = replace(table, columns=[*table.columns, *(cost.heading for cost in costs)], rows=rows, spans=spans)
    notes = [f"{averaging(comparison).capitalize()}.", symbols(table), *cost_notes(table.columns)]
    return replace(table, note=" ".join(filter(None, notes)))


def averaging(comparison: Comparison) -> str:
    if comparison.protocol["headline"] == "snr":
        return "averaged over windows"
    several = len(comparison.databases) > 1
    return f"scored over whole leads, with equal weight for each patient{' and each database' * several}"


def symbols(table: Table) -> str:
    """One sentence on the bold figures, stars and SDs that the table has."""
    values = [cell for row in table.rows for cell in row if isinstance(cell, Value)]
    meanings = ["bold is the best of its group"] * any(value.bold for value in values)
    meanings += ["* is significantly ahead of its group in SNR (paired 95% interval)"] * any(
        value.star for value in values
    )
    meanings += ["± is the SD over seeds"] * any(value.sd for value in values)
    sentence = listed(meanings)
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""


def standing(comparison: Comparison) -> list[str]:
    """If the user has one method of their own, and it has rivals, a sentence on its place in its track."""
    own = [entrant for entrant in comparison.entrants if entrant.own]
    if len(own) != 1:
        return []
    entrant, m, headline = own[0], comparison.focus, comparison.protocol["headline"]
    scores = {one.name: getattr(one.rows[m], headline) for one in comparison.tracks[entrant.track] if m in one.rows}
    score = scores.pop(entrant.name)
    if not scores:
        return []
    rival, place = max(scores, key=scores.__getitem__), 1 + sum(other > score for other in scores.values())
    gap = f"{abs(score - scores[rival]):.2f} dB {'ahead of' if place == 1 else 'behind'} {rival}"
    sentence = f"At {comparison.level(m)}, {entrant.name} ranks {place} of {len(scores) + 1} in its track"
    return [" ".join([f"{sentence} ({entrant.track}): {score:.2f} dB, which is {gap}.", *entrant.marks.values()])]


def sensing_note(comparison: Comparison) -> list[str]:
    unnamed = any(entrant.sensing == "gaussian" for entrant in comparison.entrants)
    return ["Fixed sensing is a random Gaussian matrix, unless a row names another."] * unnamed


def caveats(comparison: Comparison) -> list[str]:
    """What limits the comparison, and what each method was trained on."""
    protocol, whole = comparison.protocol, comparison.whole
    notes = ["One patient: the table cannot tell whether a difference is real."] * (protocol["patients"] == 1)
    for (data, weights), rows in whole[whole["trained_on"] != ""].groupby(["trained_on", "weights"], sort=False):
        source = f" (--weights {weights})" if weights else ""
        notes.append(f"Trained on {data}{source}: {', '.join(rows['method'].unique())}.")
    if left_out := whole["left_out"].max():
        notes.append(f"{left_out} windows with gaps or without variance are left out.")
    return notes + [f"{name} names no patients, so its splits may share some." for name in protocol["unnamed patients"]]


def fine_print(comparison: Comparison) -> list[str]:
    """How the main table was made."""
    whole, word = comparison.whole, comparison.level_word
    notes = [
        "Methods compete within a group, or track: a kind of sensing, learned or fixed, and what the decoder sees, "
        f"one window or more of the recording. They are ranked on the {word}s that they share.",
        *sensing_note(comparison),
    ]
    if comparison.protocol["headline"] == "record_snr":
        notes.append("PRD is taken about the lead's mean, and is 100 × 10^(−SNR / 20) of the SNR beside it.")
    once = whole[whole["drawn"] & (whole["seeds"] == 1)]
    if sizes := sorted({f"{draw_sd(share):.1f}" for share in once["m"] / once["n"]}):
        span = " to ".join(dict.fromkeys([sizes[0], sizes[-1]]))
        notes.append(
            f"For a *, a random matrix that was drawn once is allowed an SD of {span} dB. --seeds measures it."
        )
    if (whole["sensing"] == NO_SENSING).any():
        notes.append("For a *, a reference codec (not CS) is compared with every row, and every row with it.")
    if whole["resampled"].any():
        notes.append("Signals were resampled for sensing, and scored on the recordings' own samples.")
    return notes + caveats(comparison)


def by_database(comparison: Comparison, metric: Metric, m: int, note: str = "") -> Table:
    """A column per database, at one rate. The SNR is shaded by its distance from its column's best."""
    rows = comparison.summary[comparison.summary["m"] == m]
    values = rows.set_index(["data", *ROW[:2]])[metric.column].to_dict()
    best = rows.groupby("data")[metric.column].max()

    def column(data: str) -> Column:
        def cell(entrant: Entrant) -> str | Value:
            value = values.get((data, entrant.method, entrant.sensing), math.nan)
            if metric.name != "snr" or math.isnan(value):
                return metric.text(value)
            return Value(metric.text(value), shade=min(1, (best[data] - value) / _PALEST))

        return cell

    patients = rows.groupby("data", sort=False)["patients"].max()
    note += f" Patients: {', '.join(f'{name} {count}' for name, count in patients.items())}."
    columns = {str(data): column(data) for data in patients.index}
    title = f"{metric.axis_title} by database, at {comparison.level(m)}"
    return comparison.per_entrant(title, note.strip(), columns)


def beside_published(comparison: Comparison) -> list[Table]:
    """Hua's figures beside ours, if the protocol is that paper's."""
    published = published_snr(comparison.protocol)
    columns: dict[str, Column] = {
        "Here": lambda row: number(row.snr),
        "Published": lambda row: number(published.get((row.method, row.sensing), {}).get(row.rate)),
    }
    if not any((entrant.method, entrant.sensing) in published for entrant in comparison.entrants):
        return []
    return [comparison.per_level("Mean SNR in dB beside the published figures", "Published: Hua et al. 2022.", columns)]
