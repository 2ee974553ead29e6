"""The main table, which says who is ahead in each group, and what a reader must know to trust it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from .comparison import Column, Comparison, Entrant, ranked
from .formats import Table, Value, number
from .intervals import draw_sd
from .metrics import Metric, cost_notes
from .patients import NO_SENSING
from .statistics import ONE_GROUP, ROW, overall

_RATE_TOLERANCE = 0.1  # M / N is shown if it is further than this from the rate. The protocol's rates are within 7%


def _scores(comparison: Comparison, metric: Metric, m: int) -> dict[Entrant, Value]:
    """One column: the metric with its SD over seeds. A group's best figure is bold, if there is another to beat."""
    cells, is_headline = {}, metric.column == comparison.protocol["headline"]
    for group in comparison.groups.values():
        values = {one: metric.of(one.rows[m]) for one in group if m in one.rows}
        known = len(values) > 1 and metric.sign and not any(map(math.isnan, values.values()))
        best = metric.text(max(values.values(), key=lambda value: metric.sign * value)) if known else None
        for one, value in values.items():
            text, sd = metric.text(value), metric.sd_of(one.rows[m])
            keys = {"score": repr(metric.sign * value)} if metric.sign else {}
            cells[one] = Value(
                text,
                star=one.rows[m].winner and is_headline,
                sd="" if math.isnan(sd) else metric.text(sd),
                bold=text == best,
                keys=keys | ({"m": str(m)} if is_headline else {}),
            )
    return cells | {one: Value(metric.text(metric.of(one.rows[m]))) for one in comparison.published if m in one.rows}


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def ranking(
    comparison: Comparison, metrics: Sequence[Metric], also: dict[str, Column] | None = None, any_choice: bool = False
) -> Table:
    """A row per method, and the metrics at each rate, followed by the columns `also`. Costs come once, at the end.

    With `any_choice`, the note also explains the bold figures and stars that only a choice of its rows would have.
    """
    scores = [metric for metric in metrics if metric.per_level]
    costs = [metric for metric in metrics if not metric.per_level]
    names = [metric.axis_title for metric in scores]
    title = listed(names + ["cost"] * bool(costs)) if names else "Cost"
    published = [one for one in comparison.published if any(has_scores(one, metric) for metric in scores)]
    rows = {one: list[str | Value]() for one in [*comparison.entrants, *published]}
    for m in comparison.levels:
        columns: list[Mapping[Entrant, str | Value]] = [_scores(comparison, metric, m) for metric in scores]
        for column in (also or {}).values():
            columns.append({one: column(one.rows[m]) for one in comparison.entrants if m in one.rows})
        for one, cells in rows.items():
            cells += [column.get(one, "-") for column in columns]
    for one, cells in rows.items():
        cells += [cost.cost_text(one.nearest(comparison.focus)) for cost in costs]
    table = comparison.by_level(title, "", [*(metric.heading for metric in scores), *(also or {})], list(rows.items()))
    if costs:
        spans = [span for span in table.spans if span[1]] + [(f"At {comparison.level(comparison.focus)}", len(costs))]
        table = replace(table, columns=[*table.columns, *(cost.heading for cost in costs)], spans=spans)
    notes = [f"{averaging(comparison).capitalize()}.", *sensor_note(comparison), symbols(table, any_choice)]
    return replace(table, note=" ".join(filter(None, [*notes, *cost_notes(comparison, table.columns)])))


def has_scores(entrant: Entrant, metric: Metric) -> bool:
    return any(math.isfinite(metric.of(row)) for row in entrant.rows.values())


def differences(comparison: Comparison, pairs: pd.DataFrame) -> Table:
    """Each entrant's headline SNR minus that of each one that ranks below it."""
    found = {
        (pair.method, pair.sensing, pair.other, pair.other_sensing, pair.m): Value(
            f"{pair.difference:+.2f}", sd=number(pair.high - pair.difference).strip("-")
        )
        for pair in overall(pairs, comparison.protocol).itertuples()
    }
    both = list(itertools.combinations(ranked(comparison.entrants, comparison.protocol["headline"]), 2))
    rows = [
        [
            f"{one.name} minus {other.name}",
            *(found.get((one.method, one.sensing, other.method, other.sensing, m), "-") for m in comparison.levels),
        ]
        for one, other in both
    ]
    columns, spans = comparison.level_columns(["SNR dB"])
    has_intervals = any(value.sd for value in found.values())
    note = (
        "± is the half-width of the 95% confidence interval."
        if has_intervals
        else "A confidence interval needs more patients."
    )
    keys = [{"pair": " ".join(str(comparison.number_of(one)) for one in pair)} for pair in both]
    return Table("Paired differences in SNR (dB)", ["Pair", *columns], rows, note, spans=spans, keys=keys)


def averaging(comparison: Comparison) -> str:
    if comparison.protocol["headline"] == "snr":
        return "averaged over windows"
    several = len(comparison.databases) > 1
    return f"scored over whole leads, with equal weight for each patient{' and each database' * several}"


def symbols(table: Table, any_choice: bool = False) -> str:
    """One sentence on the bold figures, stars and SDs that the table has."""
    values = [cell for row in table.rows for cell in row if isinstance(cell, Value)]
    bold = any(value.bold or (any_choice and "score" in value.keys) for value in values)
    star = any(value.star or (any_choice and "m" in value.keys) for value in values)
    meanings = ["bold is the best of its group"] * bold
    meanings += ["* is significantly ahead of its group in SNR (paired 95% interval)"] * star
    meanings += ["± is the SD over seeds"] * any(value.sd for value in values)
    sentence = listed(meanings)
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""


def standing(comparison: Comparison) -> list[str]:
    """If the user has one method of their own, and it has rivals, a sentence on its place in its group."""
    own = [entrant for entrant in comparison.entrants if entrant.own]
    if len(own) != 1:
        return []
    entrant, m, headline = own[0], comparison.focus, comparison.protocol["headline"]
    scores = {one.name: getattr(one.rows[m], headline) for one in comparison.groups[entrant.group] if m in one.rows}
    score = scores.pop(entrant.name)
    if not scores:
        return []
    rival, place = max(scores, key=scores.__getitem__), 1 + sum(other > score for other in scores.values())
    gap = f"{abs(score - scores[rival]):.2f} dB {'ahead of' if place == 1 else 'behind'} {rival}"
    sentence = f"At {comparison.level(m)}, {entrant.name} ranks {place} of {len(scores) + 1}"
    sentence += f" in its track ({entrant.group})" if entrant.group else " in this table"
    return [" ".join([f"{sentence}: {score:.2f} dB, which is {gap}.", *entrant.marks.values()])]


def sensing_note(comparison: Comparison) -> list[str]:
    unnamed = any(one.sensing == "gaussian" and not one.across_tracks for one in comparison.entrants)
    return ["Fixed sensing is a random Gaussian matrix, unless a row names another."] * unnamed


def sensor_note(comparison: Comparison) -> list[str]:
    """What a sensing rate means where that is not plain, and what the channel spares."""
    whole, notes = comparison.whole, [f"Rates are of a sensor at {fs}." for fs in [comparison.sensor_rate()] if fs]
    sizes = whole[["rate", "measurements", "n"]].drop_duplicates().sort_values(["n", "rate"])
    for rate, m, n in () if comparison.at_budgets else sizes.itertuples(index=False):
        if abs(m / n / rate - 1) > _RATE_TOLERANCE:
            notes.append(f"Rate {rate:.3g} means M = {m:.0f} of N = {n}, a true rate of {m / n:.3g}.")
    sending = whole.loc[whole["side"] > 0, ["noise_on", "packet_loss"]]
    notes += ["Side values arrive without the noise."] * bool((sending["noise_on"] == "measurements").any())
    return notes + ["Side values are never lost."] * bool(sending["packet_loss"].any())


def training_notes(comparison: Comparison, only: Entrant | None = None) -> list[str]:
    """The rows whose models were trained on other data, or at another sampling rate, than they are scored on."""
    moved = dict[str, dict[str, None]]()
    facts = comparison.whole[["method", "data", "trained_on", "trained_fs", "sensed_fs"]]
    for row in facts[facts["trained_on"] != ""].itertuples():
        other_fs = row.trained_fs > 0 and not abs(row.sensed_fs / row.trained_fs - 1) <= 0.01
        if (other_fs or row.trained_on != row.data) and (only is None or only.method == row.method):
            trained = row.trained_on + f" at {row.trained_fs:g} Hz" * other_fs
            sensed = f"at {row.sensed_fs:g} Hz" if row.sensed_fs > 0 else "at several sampling rates"
            sentence = f"Trained on {trained}, and scored on {row.data}{f' {sensed}' * other_fs}"
            moved.setdefault(sentence, {})[row.method] = None
    return [f"{sentence}: {', '.join(methods)}." for sentence, methods in moved.items()]


def caveats(comparison: Comparison) -> list[str]:
    """What limits the comparison, and what each method was trained on."""
    protocol, whole = comparison.protocol, comparison.whole
    notes = ["One patient: the table cannot tell whether a difference is real."] * (protocol["patients"] == 1)
    for (data, weights), rows in whole[whole["trained_on"] != ""].groupby(["trained_on", "weights"], sort=False):
        source = f" (--weights {weights})" if weights else ""
        notes.append(f"Trained on {data}{source}: {', '.join(rows['method'].unique())}.")
    notes += [note for note in training_notes(comparison) if " Hz" in note]  # the above names no sampling rate
    if left_out := whole["left_out"].max():
        notes.append(f"{left_out} windows with gaps or without variance are left out.")
    return notes + [f"{name} names no patients, so its splits may share some." for name in protocol["unnamed patients"]]


def fine_print(comparison: Comparison) -> list[str]:
    """How the main table was made."""
    whole, word = comparison.whole, comparison.level_word
    notes = [
        f"Up to {ONE_GROUP} rows are one group. More are grouped by track: a kind of sensing, learned or fixed, and "
        "what the decoder sees, one window or more of the recording.",
        f"A group is ranked on the {word}s that its rows share.",
        f"A * needs every other row of the group to have a score at that {word}.",
        *sensing_note(comparison),
    ]
    if comparison.protocol["headline"] == "record_snr":
        notes.append("PRDN is the PRD about the lead's mean, and is 100 × 10^(−SNR / 20) of the SNR beside it.")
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
    """A column per database, at one rate. The SNR has its confidence interval, and is shaded on the page."""
    rows = comparison.summary[comparison.summary["m"] == m]
    found = rows.set_index(["data", *ROW[:2]])
    values = found[metric.column].to_dict()
    highs = found[f"{metric.column}_high"].to_dict() if metric.name == "snr" else {}

    def column(data: str) -> Column:
        def cell(entrant: Entrant) -> str | Value:
            value = values.get(key := (data, entrant.method, entrant.sensing), math.nan)
            if key not in highs or math.isnan(value):
                return metric.text(value)
            width = metric.text(highs[key] - value).strip("-")
            return Value(metric.text(value), sd=width, keys={"score": repr(value), "shaded": ""})

        return cell

    patients = rows.groupby("data", sort=False)["patients"].max()
    note += " ± is the half-width of the 95% confidence interval." * bool(highs)
    note += f" Patients: {', '.join(f'{name} {count}' for name, count in patients.items())}."
    columns = {str(data): column(data) for data in patients.index}
    title = f"{metric.axis_title} by database, at {comparison.level(m)}"
    return comparison.per_entrant(title, note.strip(), columns)
