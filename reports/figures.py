"""Figures of a score against the sensing rate, bits or decoding time. Every method in them is named.

Panels are placed by hand, since matplotlib's own layout would draw each figure twice.
"""

import io
import itertools
import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from ..core.files import write_atomically
from .comparison import Comparison, Entrant, is_same_method, legend_of, sentence_case
from .formats import legend_text
from .metrics import Metric, offered
from .ranking import has_scores
from .statistics import family

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#D55E00", "#009E73", "#0072B2", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_OWN_COLOURS = (COLOURS[0], "#000000", "#B2182B")
# A method of the references has the same colour in every report. Those that most often meet differ most.
_KNOWN_COLOURS = {
    "inception-lstm": "#0072B2",
    "sdae": "#009E73",
    "pnp-gmm": "#CC79A7",
    "unrolled": "#332288",
    "window-gmm": "#B8A000",
    "pca": "#56B4E9",
    "dct": "#4D6BFF",
    "cae": "#882255",
    "csnet": "#4A5A6A",
    "bsbl-bo": "#E69F00",
    "strip-net": "#9B4FE0",
    "beat-adaptive": "#00A6B8",
    "tcsso": "#F0705A",
    "ista-net": "#E7298A",
    "pnp-deep": "#8C510A",
    "pnp-gmm-paper": "#A349A4",
    "lmmse": "#117733",
    "omp": "#7A9A01",
    "sp": "#00504B",
}
_MARKERS = "osD^vPX<"
COLUMN_INCHES = 3.5  # a journal's column
_GREY = "#666666"
_PUBLISHED = "published (Hua 2022)"
_DPI, _OWN_LAYER = 150, 4
_AXES = {"rate": "Sensing rate", "bits_per_sample": "Bits per sample", "decode_ms": "Decoding time per window (ms)"}


class Style(NamedTuple):
    colour: str
    marker: str
    dashed: bool


def styles(comparison: Comparison) -> dict[Entrant, Style]:
    """The user's own methods get warm colours and a star. A line is dashed if its decoder sees more than a window.

    A method looks the same with learned and with fixed sensing. If it has several rows with either, they differ.
    """
    chosen, places = {}, Counter[tuple[str, str]]()
    methods = {one.base_method if one.is_labelled else one.method for one in comparison.entrants}
    taken = {colour for method, colour in _KNOWN_COLOURS.items() if method in methods}
    free = [colour for colour in _KNOWN_COLOURS.values() if colour not in taken]
    spare = {
        True: itertools.cycle([*_OWN_COLOURS, *free[::-1]]),
        False: itertools.cycle(free or _KNOWN_COLOURS.values()),
    }
    looks: dict[tuple[str, int, bool], tuple[str, str]] = {}
    # Rows that the user labelled get their looks as they were listed, so that they keep them from figure to figure.
    for one in sorted(comparison.entrants, key=lambda one: one.nearest(0).listed if one.is_labelled else -1):
        places[place := (one.method, "" if comparison.at_budgets else family(one.sensing))] += 1
        if (key := (one.method, places[place], one.own)) not in looks:
            name = one.base_method if one.is_labelled else one.method
            known = places[place] == 1 and not one.own and _KNOWN_COLOURS.get(name)
            known = known not in {colour for colour, _ in looks.values()} and known  # two labels of one method
            looks[key] = known or next(spare[one.own]), "*" if one.own else _MARKERS[len(looks) % len(_MARKERS)]
        chosen[one] = Style(*looks[key], one.has_context)
    return {one: chosen[one] for one in comparison.entrants}


def plain(text: str) -> str:
    """Text that matplotlib shows as it is, and does not hide from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=_DPI)
    FigureCanvasAgg(figure)
    return figure


def add_panel(figure: Figure, left: float, bottom: float, width: float, height: float, size: float) -> Axes:
    """Lengths are in inches, and `size` is that of the type in points."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=size, length=2.5, pad=2)
    return axes


def add_footnote(figure: Figure, text: str, size: float) -> Figure:
    """Make the figure taller, for a note below all its panels."""
    width, height = figure.get_size_inches()
    if lines := textwrap.wrap(text, int((width - 0.1) / inches_of([text or " "], size) * len(text) * 1.03) or 1):
        more = (1.25 * len(lines) + 0.8) * size / 72
        figure.set_size_inches(width, height + more)
        for axes in figure.axes:
            left, bottom, across, up = axes.get_position().bounds
            axes.set_position((left, (bottom * height + more) / (height + more), across, up * height / (height + more)))
        corner = 0.05 / width, 0.04 / (height + more)
        figure.text(*corner, plain("\n".join(lines)), size=size, color="#444444", va="bottom")
    return figure


def inches_of(names: Sequence[str], size: float) -> float:
    """The width of the longest name, with some room for bold type."""
    font = FontProperties(size=size)
    return max(1.1 * text_to_path.get_text_width_height_descent(name, font, ismath=False)[0] for name in names) / 72


def curves(summary: pd.DataFrame, protocol: dict[str, Any]) -> dict[str, Figure]:
    """The figures of the folder `figures`, by name. `protocol` may hold FLAC's bits per sample as "lossless"."""
    comparison = Comparison(summary, protocol)
    snr = offered(comparison)["snr"]
    if comparison.at_budgets:
        return {"snr_vs_bits": main_figure(comparison, snr, lossless=protocol.get("lossless", math.nan))}
    figures = {"snr_vs_rate": main_figure(comparison, snr)}
    for name, column in (("snr_vs_bits", "bits_per_sample"), ("snr_vs_time", "decode_ms")):
        if len(comparison.whole) > 1:  # a lone dot shows nothing
            figures[name] = _panels(comparison, snr, column)
    return figures


def main_figure(comparison: Comparison, metric: Metric, in_column: bool = False, lossless: float = math.nan) -> Figure:
    """The metric against the rate or the bits. With one rate there is no curve, and each method gets a row."""
    if len(comparison.levels) == 1:
        return _bars(comparison, metric, in_column)
    return _panels(comparison, metric, "bits_per_sample" if comparison.at_budgets else "rate", in_column, lossless)


def _panels(
    comparison: Comparison, metric: Metric, column: str, in_column: bool = False, lossless: float = math.nan
) -> Figure:
    """A panel with its legend for each family of sensing. One group, or rows at equal bits, share one panel."""
    panels = {sentence_case(comparison.entrants[0].group) * comparison.one_group: comparison.entrants}
    if not (comparison.at_budgets or comparison.one_group):
        families = itertools.groupby(comparison.entrants, lambda entrant: family(entrant.sensing))
        panels = {f"{name.capitalize()} sensing": list(entrants) for name, entrants in families}
    size = 7.0 if in_column else 9.0
    line = 1.35 * size / 72
    left, below, above = 4.3 * line, 2.8 * line, 1.8 * line
    names = [entrant.marked_label for entrant in comparison.entrants]
    names += ["FLAC (lossless)" if math.isfinite(lossless) else _PUBLISHED] * bool(comparison.published or lossless > 0)
    headings = [_heading(comparison, group) for group in comparison.groups if not comparison.one_group]
    legend = 0.5 * line + max(2.2 * line + inches_of(names, size), inches_of(headings or names, size))
    heights = [max(1.6 if in_column else 3.2, line * (len(panel) + 3.5)) for panel in panels.values()]
    legend_above = in_column and comparison.one_group  # which leaves the column's whole width to the curves
    if legend_above:
        legend, above, heights = 0.1, above + line * len(names), [1.9]
    width = max(1.3, COLUMN_INCHES - left - legend) if in_column else 3.2
    if in_column:
        figure = new_figure(left + width + legend, sum(heights) + len(panels) * (below + above))
        bottoms = [below + sum(height + below + above for height in heights[at + 1 :]) for at in range(len(panels))]
        places = [(left, bottom, width, height) for bottom, height in zip(bottoms, heights, strict=True)]
    else:
        figure = new_figure(len(panels) * (left + width + legend), below + max(heights) + above)
        places = [(left + at * (left + width + legend), below, width, max(heights)) for at in range(len(panels))]
    sensor = f" (sensor at {comparison.sensor_rate()})" if column == "rate" and comparison.sensor_rate() else ""
    for place, (title, entrants) in zip(places, panels.items(), strict=True):
        axes = add_panel(figure, *place, size)
        if len(figure.axes) > 1:
            axes.sharey(figure.axes[0])
        draw_curves(axes, comparison, entrants, styles(comparison), metric, column, size)
        if math.isfinite(lossless):
            axes.axvline(lossless, color=_GREY, linestyle=":", linewidth=1, label="FLAC (lossless)")
        _set_ticks(axes, comparison, column)
        _add_legend(axes, size, legend_above)
        axes.set_title(title, loc="left", y=1, fontsize=size + 1, pad=4 + 72 * line * len(names) * legend_above)
        axes.set_xlabel(_AXES[column] + sensor, fontsize=size + 0.5, labelpad=2)
        axes.set_ylabel(plain(metric.axis_title), fontsize=size + 0.5, labelpad=2)
    return add_footnote(figure, legend_text(legend_of(comparison.entrants)), size - 1)


def draw_curves(
    axes: Axes,
    comparison: Comparison,
    entrants: Sequence[Entrant],
    looks: Mapping[Entrant, Style],
    metric: Metric,
    column: str,
    size: float,
) -> None:
    """The lines come in the table's order, which the legend keeps. An invisible line carries a group's heading.

    `column` is that of the summary which gives the horizontal axis, or "place" for the comparison's own.
    """
    scale, marked = size / 9, False
    published = [one for one in comparison.published if column == "rate" and has_scores(one, metric)]
    groups = {heading: list(group) for heading, group in itertools.groupby(entrants, lambda entrant: entrant.group)}
    for heading, group in groups.items():
        if len(groups) > 1:
            axes.plot([], [], alpha=0, label=_heading(comparison, heading))
        for entrant in group:
            rows, look = list(entrant.rows.values()), looks[entrant]
            hollow = entrant.across_tracks and family(entrant.sensing) == "fixed"
            axes.plot(
                [comparison.place(row) if column == "place" else getattr(row, column) for row in rows],
                [metric.of(row) for row in rows],
                label=plain(entrant.marked_label),
                color=look.colour,
                linestyle="none" if len(rows) == 1 else "--" if look.dashed else "-",
                linewidth=scale * (2.4 if entrant.own else 1.1),
                marker=look.marker,
                markersize=scale * (12 if entrant.own else 4.5),
                markerfacecolor="white" if hollow else look.colour,
                markeredgecolor="white" if entrant.own and not hollow else look.colour,
                markeredgewidth=0.9 if hollow else 0.4,
                zorder=_OWN_LAYER if entrant.own else 2,
            )
            for theirs in (one for one in published if is_same_method(entrant, one.method, one.sensing)):
                points, marked = [(row.rate, metric.of(row)) for row in theirs.rows.values()], True
                axes.plot(*zip(*points, strict=True), "x", color=look.colour, markersize=5 * scale)
    if marked:
        axes.plot([], [], "x", color=_GREY, markersize=5 * scale, label=_PUBLISHED)
    axes.grid(alpha=0.25, linewidth=0.5)


def _heading(comparison: Comparison, track: str) -> str:
    """A panel's title already names the sensing, except at equal bits."""
    return (track.replace(" sensing,", ",") if comparison.at_budgets else track.split(", ")[1]).capitalize()


def _add_legend(axes: Axes, size: float, above: bool) -> None:
    lines, _ = axes.get_legend_handles_labels()
    legend = axes.legend(
        loc="lower left" if above else "upper left",
        bbox_to_anchor=(0, 1) if above else (1.01, 1),
        fontsize=size,
        frameon=False,
        handlelength=2,
        handletextpad=0.5,
        labelspacing=0.3,
        borderaxespad=0,
    )
    for line, text in zip(lines, legend.get_texts(), strict=True):
        if line.get_alpha() == 0:  # a track's heading, which starts where the lines do
            text.set(
                color=_GREY,
                transform=text.get_transform() + ScaledTranslation(-2.5 * size / 72, 0, axes.figure.dpi_scale_trans),
            )
        text.set(weight="bold" if line.get_zorder() == _OWN_LAYER else "normal")


def _set_ticks(axes: Axes, comparison: Comparison, column: str) -> None:
    """A logarithmic axis over less than a decade could have no number on it, so a narrow range stays linear."""
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    low, high = axes.dataLim.intervalx
    rates = [float(level) for level in comparison.levels.values()]
    if column == "rate" and all(after - before > (high - low) / 6 for before, after in itertools.pairwise(rates)):
        axes.set_xticks(rates)
    elif (column == "decode_ms" or comparison.at_budgets) and high > 4 * low > 0:
        axes.set_xscale("log")
        locator = (
            LogLocator(2, numticks=8)
            if comparison.at_budgets
            else LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5))
        )
        axes.xaxis.set(major_locator=locator, minor_locator=NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _bars(comparison: Comparison, metric: Metric, in_column: bool) -> Figure:
    """A row per method: a bar up to its score, under the heading of its group."""
    size = 7.0 if in_column else 9.0
    line, count = 1.7 * size / 72, len(comparison.entrants) + sum(map(bool, comparison.groups))
    left = 0.2 + inches_of([entrant.marked_label for entrant in comparison.entrants], size)
    width = max(COLUMN_INCHES if in_column else 6.0, left + 1.8)
    figure = new_figure(width, line * (count + 3))
    axes, place = add_panel(figure, left, 2.7 * line, width - left - 0.45, line * count, size), -1
    edge = axes.get_yaxis_transform()
    indent = (0.03 - left) / (width - left - 0.45)
    looks = styles(comparison)
    for heading, entrants in comparison.groups.items():
        if heading:
            place += 1
            axes.text(indent, place, heading.capitalize(), transform=edge, size=size, color=_GREY, va="center")
        for entrant in entrants:
            place += 1
            value, weight = metric.of(entrant.rows[comparison.focus]), "bold" if entrant.own else "normal"
            axes.text(
                -0.02,
                place,
                plain(entrant.marked_label),
                transform=edge,
                size=size,
                weight=weight,
                ha="right",
                va="center",
            )
            if math.isfinite(value):
                axes.barh(place, value, 0.65, color=looks[entrant].colour)
                axes.text(max(value, 0), place, f" {metric.text(value)}", size=size, weight=weight, va="center")
    axes.set(ylim=(count - 0.3, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    level = comparison.level(comparison.focus) + f" of {comparison.sensor_rate()}" * bool(comparison.sensor_rate())
    axes.set_xlabel(f"{plain(metric.axis_title)} at {level}", fontsize=size + 0.5, labelpad=2)
    return add_footnote(figure, legend_text(legend_of(comparison.entrants)), size - 1)


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DPI)
    figure.set_layout_engine("none")  # where there is one, the layout is the slow part, and holds for the next format
    return buffer.getvalue()


def save_for_print(figure: Figure, path: Path) -> None:
    """As a PDF with TrueType fonts. They are slow to embed, but journals refuse matplotlib's default, Type 3."""
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        write_atomically(path, render(figure, "pdf"))


def save_figure(figure: Figure, stem: Path) -> None:
    """As PNG and PDF."""
    for kind in ("png", "pdf"):
        write_atomically(stem.with_name(f"{stem.name}.{kind}"), render(figure, kind))
