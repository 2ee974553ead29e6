"""The report: one HTML file that needs no network."""

import base64
import html
import json
import math
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from .comparison import Comparison
from .contents import Contents
from .failures import worst_places
from .figures import styles
from .formats import Table, html_table
from .metrics import COSTS, DEFAULT, Metric, is_measured, offered
from .ranking import fine_print, listed, ranking, standing
from .results import Results
from .traces import LEAD, ORIGINAL

_LONGEST_LIST = 40
_MISSING = -32768  # stands for NaN among the viewer's samples


def page(contents: Contents, further: Sequence[Table]) -> str:
    """The ranking, its chart, the worst cases and the traces are open. The tables `further` are folded."""
    assets, comparison = files("ecgcs.reports") / "assets", contents.comparison

    def asset(name: str) -> str:
        return (assets / name).read_text(encoding="utf-8")

    def section(table: Table) -> str:
        return f"<h2>{html.escape(table.title)}</h2>{html_table(table)}"

    def folded(table: Table) -> str:
        return f"<details><summary>{html.escape(table.title)}</summary>{html_table(table)}</details>"

    views, failures = _views(contents), "".join(map(section, contents.failures()))
    data = {
        "entrants": _entrants(comparison),
        "levels": [
            {"m": m, "value": float(text), "name": comparison.level(m)} for m, text in comparison.levels.items()
        ],
        "focus": comparison.focus,
        "budgets": comparison.at_budgets,
        "charts": [_chart(comparison, plotted) for _, _, plotted in views],
        "n": comparison.protocol["n"],
        "leads": _leads(comparison, contents.results),
    }
    return Template(asset("report.html")).substitute(
        title=html.escape(f"ECG compressed sensing on {comparison.protocol['data']}"),
        subject=html.escape(comparison.subject()),
        standing="".join(f'<p class="standing">{html.escape(text)}</p>' for text in standing(comparison)),
        failures_before=failures * contents.failures_first,
        failures_after=failures * (not contents.failures_first),
        choices="".join(f"<option>{html.escape(name)}</option>" for name, _, _ in views),
        rankings="".join(
            f'<div class="ranking"{" hidden" * bool(index)}>{html_table(ranking(comparison, metrics))}</div>'
            for index, (_, metrics, _) in enumerate(views)
        ),
        fine_print="".join(f"<li>{html.escape(note)}</li>" for note in fine_print(comparison)),
        beside="".join(map(section, contents.beside_ranking())),
        details="".join(map(folded, further)),
        protocol=html_table(_protocol_table(contents.results)),
        style=asset("report.css"),
        script="".join(map(asset, ("drawing.js", "chart.js", "viewer.js"))),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )


def _views(contents: Contents) -> list[tuple[str, list[Metric], Metric]]:
    """The reader's choices, each as its name, the table's metrics and the chart's. The report's own comes first."""
    comparison, known = contents.comparison, offered(contents.comparison)
    singles = [known[name] for name in (*DEFAULT, *comparison.protocol["metrics"])]
    singles += [known["prdn"]] * (comparison.protocol["headline"] == "snr")
    costs = [cost for cost in COSTS if is_measured(comparison, cost)]
    views = [(listed([metric.title for metric in contents.metrics]), contents.metrics, contents.plotted)]
    views += [(one.title, [one], one) for one in singles if is_measured(comparison, one) and [one] != contents.metrics]
    return [*views, ("SNR and cost", [known["snr"], *costs], known["snr"])]


def _entrants(comparison: Comparison) -> list[dict[str, Any]]:
    looks = styles(comparison)
    return [
        {"name": entrant.name, "track": entrant.track.capitalize(), "own": entrant.own, **looks[entrant]._asdict()}
        for entrant in comparison.entrants
    ]


def _chart(comparison: Comparison, metric: Metric) -> dict[str, Any]:
    """For each entrant its points, each as M, the place on the horizontal axis, the score, and the score as text."""
    points = [
        [
            [m, row.bits_per_sample if comparison.at_budgets else row.rate, metric.of(row), metric.text(metric.of(row))]
            for m, row in entrant.rows.items()
            if math.isfinite(metric.of(row))
        ]
        for entrant in comparison.entrants
    ]
    return {"title": metric.axis_title, "points": points}


def _leads(comparison: Comparison, results: Results) -> list[dict[str, Any]]:
    """For each stored lead and M, its lines by entrant and window, as base64 of int16 with one step in mV."""
    numbers = {(one.method, one.sensing): str(index) for index, one in enumerate(comparison.entrants)}
    numbers[ORIGINAL, ""] = "original"
    rates = results.tracks.groupby(["database", "record"])[["fs", "sensed_fs"]].first()
    fs, resampled = rates["sensed_fs"].to_dict(), (rates["fs"] != rates["sensed_fs"]).to_dict()
    # Where several seeds have the same window, the one that the table of worst cases points to must come last.
    worst = worst_places(results.tracks, "worst_error", "worst_window").drop(columns="window").assign(last=True)
    traces = results.traces.merge(worst, how="left") if len(results.traces) and len(worst) else results.traces
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for row in traces.itertuples():
        if (row.method, row.sensing) in numbers and row.m in comparison.levels and (row.database, row.record) in fs:
            groups.setdefault((*(getattr(row, name) for name in LEAD), row.m), []).append(row)
    leads = []
    for (database, record, lead, m), rows in groups.items():
        rows.sort(key=lambda row: (getattr(row, "last", False) is True and not row.typical, -row.seed))
        samples = np.stack([row.samples for row in rows])
        step = max(float(np.abs(np.nan_to_num(samples, posinf=0, neginf=0)).max()) / 32_000, 1e-30)
        counts = np.where(np.isfinite(samples), np.rint(samples / step), _MISSING).astype("<i2")
        lines: dict[str, dict[int, str]] = {}
        for row, own in zip(rows, counts, strict=True):
            lines.setdefault(numbers[row.method, row.sensing], {})[int(row.window)] = base64.b64encode(own).decode()
        where = {"id": f"{database} {record} {lead}", "name": f"{record} {lead}", "m": m, "fs": fs[database, record]}
        typical = sorted({int(row.window) for row in rows if row.typical})
        # Results of two releases may hold two stretches, of which the first is shown.
        typical = [window for place, window in enumerate(typical) if window == typical[0] + place]
        if len(lines) > 1 and "original" in lines:
            leads.append(
                where | {"resampled": resampled[database, record], "step": step, "typical": typical, "lines": lines}
            )
    return leads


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
