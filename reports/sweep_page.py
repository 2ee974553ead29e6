"""The page of a sweep or of a study: each table with its charts, and links to the page of each condition."""

import html
from collections.abc import Mapping, Sequence
from string import Template
from typing import Any, NamedTuple
from urllib.parse import quote

from .formats import html_table
from .metrics import Metric
from .page import as_script, asset, chart_of
from .statistics import family
from .sweep import Block, Sweep
from .sweep_figure import looks_of

_SCRIPTS = ("drawing.js", "chart.js", "sweep.js")


class Section(NamedTuple):
    """One table of the page. `links` has, by its text, the path of each page that tells more."""

    name: str
    sweep: Sweep
    links: Mapping[str, str]


def sweep_page(title: str, sections: Sequence[Section]) -> str:
    """The names of a study's tables become headings, and a list at the top."""
    names = " ".join(f'<a href="#{quote(one.name)}">{html.escape(one.name)}</a>' for one in sections if one.name)
    return Template(asset("sweep.html")).substitute(
        title=html.escape(title),
        contents=f'<nav class="boxes">{names}</nav>' * bool(names),
        sections="".join(map(_section, sections)),
        style=asset("report.css"),
        script="".join(map(asset, _SCRIPTS)),
        data=as_script([_charts(one.sweep) for one in sections]),
    )


def _section(section: Section) -> str:
    table, name = section.sweep.in_words(), html.escape(section.name)
    links = "".join(f'<li><a href="{quote(to)}">{html.escape(text)}</a></li>' for text, to in section.links.items())
    reasons = "".join(f"<li>{html.escape(f'{cell}: {why}')}</li>" for cell, why in section.sweep.reasons.items())
    return (
        f'<section id="{name}">{f"<h2>{name}</h2>" * bool(name)}<p class="caption">{html.escape(table.title)}</p>'
        f'<div class="scores"><div class="sweep">{html_table(table)}</div><div class="charts"></div></div>'
        f'<p class="note">Traces, worst cases and confidence intervals:</p><ul class="boxes links">{links}</ul>'
        + f'<details><summary class="note">What was not scored</summary><ul class="note">{reasons}</ul></details>'
        * bool(reasons)
        + "</section>"
    )


def _charts(sweep: Sweep) -> list[dict[str, Any]]:
    """A chart for each metric; or with several blocks, one of the first metric for each block."""
    looks, letters = looks_of(sweep), sweep.table.letters()

    def chart(block: Block, metric: Metric) -> dict[str, Any]:
        levels = [{"value": block.places[m], "text": text, "name": block.level(m)} for m, text in block.levels.items()]
        entrants = [
            looks[one]._asdict()
            | {"name": one.label, "letters": " ".join(map(letters.__getitem__, one.marks)), "own": one.own}
            | {"hollow": one.across_tracks and family(one.sensing) == "fixed", "heading": ""}
            | {"points": points, "theirs": []}
            for one, points in zip(block.entrants, chart_of(block, metric)["points"], strict=True)
            if points
        ]
        axis = {"title": block.axis.title, "levels": levels, "named": block.is_named}
        return {"title": metric.axis_title, "heading": block.heading, "axis": axis, "entrants": entrants}

    metrics = sweep.scores[: 1 if len(sweep.blocks) > 1 else None]
    return [made for metric in metrics for block in sweep.blocks if (made := chart(block, metric))["entrants"]]
