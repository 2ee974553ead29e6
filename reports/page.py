"""The report: one HTML file that needs no network."""

import html
import json
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

from . import viewer
from .comparison import Comparison, Entrant, is_same_method, sentence_case
from .contents import Contents, rows_by_name
from .figures import styles
from .formats import Table, html_table
from .metrics import COSTS, DEFAULT, Metric, is_measured, offered
from .patients import NO_SENSING
from .ranking import fine_print, listed, ranking, standing
from .reader_tables import changed_strips
from .results import Results
from .statistics import FAMILIES, ONE_GROUP, family, is_ahead, overall

_LONGEST_LIST = 40
_SCRIPTS = ("drawing.js", "groups.js", "tables.js", "chart.js", "viewer.js", "choice.js")


class _View(NamedTuple):
    """One of the reader's choices of metrics. Beyond one group there is room for only the chart of `plotted`."""

    name: str
    metrics: list[Metric]
    plotted: Metric


def asset(name: str) -> str:
    return (files("ecgcs.reports") / "assets" / name).read_text(encoding="utf-8")


def as_script(data: object) -> str:
    """JSON that cannot end the element that it stands in."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def page(contents: Contents, further: Sequence[Table]) -> str:
    """The scores, the worst cases and the traces are open. The tables `further` are folded."""
    comparison = contents.comparison

    def sections(tables: Sequence[Table]) -> str:
        return "".join(f"<section><h2>{html.escape(one.title)}</h2>{html_table(one)}</section>" for one in tables)

    def folded(table: Table) -> str:
        return f"<details><summary>{html.escape(table.title)}</summary>{html_table(table)}</details>"

    def scores(view: _View, hidden: bool) -> str:
        table = ranking(comparison, view.metrics, any_choice=True)
        return f'<div class="ranking"{" hidden" * hidden}><h3>{html.escape(table.title)}</h3>{html_table(table)}</div>'

    views, failures = _views(contents), sections(contents.failures())
    data = {
        "entrants": _entrants(contents),
        "published": [_published(comparison, one) for one in comparison.published],
        "oneGroup": ONE_GROUP,
        "ahead": _ahead(contents),
        "levels": [
            {"m": m, "value": float(text), "name": comparison.level(m)} for m, text in comparison.levels.items()
        ],
        "focus": comparison.focus,
        "budgets": comparison.at_budgets,
        "views": [_view(comparison, view) for view in views],
        "stored": _stored(contents),
        "n": comparison.protocol["n"],
        "facts": viewer.FACTS,
        "leads": viewer.leads(comparison, contents.results, contents.cases),
        "cases": viewer.worst_patients(comparison, contents.cases),
    }
    return Template(asset("report.html")).substitute(
        title=html.escape(f"ECG compressed sensing on {comparison.protocol['data']}"),
        subject=html.escape(comparison.subject()),
        standing="".join(f'<p class="standing">{html.escape(text)}</p>' for text in standing(comparison)),
        failures_before=failures * contents.failures_first,
        failures_after=failures * (not contents.failures_first),
        choices="".join(f"<option>{html.escape(view.name)}</option>" for view in views),
        rankings="".join(scores(view, bool(index)) for index, view in enumerate(views)),
        fine_print="".join(f"<li>{html.escape(note)}</li>" for note in fine_print(comparison)),
        one_group=ONE_GROUP,
        differences=sections(contents.differences()),
        beside=sections([*contents.beside_ranking(), *contents.by_database()]),
        changed=changed_strips(comparison, contents.results.strips),
        details="".join(map(folded, further)),
        protocol=html_table(_protocol_table(contents.results)),
        style=asset("report.css"),
        script="".join(map(asset, _SCRIPTS)),
        data=as_script(data),
    )


def _views(contents: Contents) -> list[_View]:
    """The report's own comes first."""
    comparison, known = contents.comparison, offered(contents.comparison)
    singles = dict.fromkeys(known[name] for name in (*DEFAULT, *comparison.protocol["metrics"], "prdn"))
    costs = [cost for cost in COSTS if is_measured(comparison, cost)]
    views = [_View(listed([metric.title for metric in contents.metrics]), contents.metrics, contents.plotted)]
    views += [_View(m.title, [m], m) for m in singles if is_measured(comparison, m) and [m] != contents.metrics]
    return [*views, *[_View("SNR and cost", [known["snr"], *costs], known["snr"])] * bool(costs)]


def _view(comparison: Comparison, view: _View) -> dict[str, Any]:
    drawn = [metric for metric in view.metrics if metric.per_level] or [view.plotted]
    return {
        "flags": shlex.join(["--metric", *(metric.name for metric in view.metrics)]),
        "charts": [chart_of(comparison, metric) for metric in drawn],
        "plotted": drawn.index(view.plotted),
    }


def _stored(contents: Contents) -> dict[str, Any]:
    """What `ecgcs report` needs to get from the stored results to those of the page."""
    comparison, cells = contents.comparison, contents.stored.cells
    rates = f" --rate {' '.join(comparison.levels.values())}" * (cells["m"].nunique() > len(comparison.levels))
    rows = len(cells[["method", "sensing"]].drop_duplicates())
    return {"rows": rows, "flags": rates, "narrowed": contents.in_paper is not contents}


def _forms(entrant: Entrant) -> list[dict[str, Any]]:
    """Its label and marks under its track's heading, and in one group with other tracks."""
    forms = (replace(entrant, across_tracks=across) for across in (False, True))
    return [{"label": form.label, "marks": list(form.marks.items())} for form in forms]


def _entrants(contents: Contents) -> list[dict[str, Any]]:
    comparison, names = contents.comparison, rows_by_name(contents.stored)
    looks, headline = styles(comparison), comparison.protocol["headline"]

    def describe(one: Entrant) -> dict[str, Any]:
        row = {(one.method, one.sensing)}
        key = next((name for name in (one.method, f"{one.method} ({one.sensing})") if names[name] == row), one.name)
        scores = {m: getattr(own, headline) for m, own in one.rows.items()}
        return looks[one]._asdict() | {
            "name": one.name,
            "key": key,  # for --method, and for the page's address
            "quoted": shlex.quote(key),
            "forms": _forms(one),
            "track": sentence_case(one.track),
            "trackOrder": 2 * FAMILIES.index(family(one.sensing)) + one.has_context,
            "fixed": family(one.sensing) == "fixed",
            "codec": one.sensing == NO_SENSING,
            "own": one.own,
            "scores": {m: score if math.isfinite(score) else None for m, score in scores.items()},
        }

    return [describe(one) for one in comparison.entrants]


def _published(comparison: Comparison, theirs: Entrant) -> dict[str, Any]:
    ours = [at for at, one in enumerate(comparison.entrants) if is_same_method(one, theirs.method, theirs.sensing)]
    return {"forms": _forms(theirs), "track": sentence_case(theirs.track), "ours": ours}


def _ahead(contents: Contents) -> list[str]:
    """As "M one other", each entrant that is significantly ahead of another."""
    numbers = {(one.method, one.sensing): index for index, one in enumerate(contents.comparison.entrants)}
    return [
        f"{pair.m} {numbers[pair.method, pair.sensing]} {numbers[pair.other, pair.other_sensing]}"
        for pair in overall(contents.pairs, contents.results.protocol).itertuples()
        if is_ahead(pair.low)
    ]


def chart_of(comparison: Comparison, metric: Metric) -> dict[str, Any]:
    """For each row its points, each as M, the place on the horizontal axis, the score, and the score as text."""
    points = [
        [
            [m, comparison.place(row), metric.of(row), metric.text(metric.of(row))]
            for m, row in entrant.rows.items()
            if math.isfinite(metric.of(row))
        ]
        for entrant in [*comparison.entrants, *comparison.published]
    ]
    return {"title": metric.axis_title, "points": points}


def _protocol_table(results: Results) -> Table:
    def text(value: object) -> str:
        if isinstance(value, list):
            more = f" and {len(value) - _LONGEST_LIST:,} more" * (len(value) > _LONGEST_LIST)
            return ", ".join(map(str, value[:_LONGEST_LIST])) + more or "none"
        return "none" if value is None else str(value)

    about = results.about
    rows = [[key.replace("_", " "), text(value)] for key, value in results.protocol.items()]
    rows.append(["seeds", text(sorted(results.cells["seed"].unique().tolist()))])
    rows += [["versions", ", ".join(f"{name} {number}" for name, number in used.items())] for used in about["versions"]]
    rows += [["command", command] for command in about["commands"]]
    rows += [[kind, f"{cell}: {reason}"] for kind in ("skipped", "failed") for cell, reason in about[kind].items()]
    note = (
        "Signals are in mV and unfiltered. M = floor(64 × rate) × N / 64. A whole lead's SNR is "
        "10 log10 (Σ(x − mean x)² / Σ(x − x̂)²), and is averaged over leads, then patients, then databases."
    )
    return Table("Protocol", ["Setting", "Value"], rows, note, names=2)
