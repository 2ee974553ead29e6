"""Figures of a score against the sensing rate, bits or decoding time. Every method in them is named.

Panels are placed by hand, since matplotlib's own layout would draw each figure twice.
"""

import io
import itertools
import math
from collections import Counter
from collections.abc import Sequence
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
from .comparison import Comparison, Entrant
from .metrics import Metric, offered
from .published import published_snr
from .statistics import family

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#D55E00", "#009E73", "#0072B2", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_OWN_COLOURS = (COLOURS[0], "#000000", "#B2182B")
_OTHER_COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#B8A000", "#332288", "#777777", "#882255", "#44AA99")
_MARKERS = "osD^vPX<"  # their number has no factor in common with that of the colours
COLUMN_INCHES = 3.5  # a journal's column
_GREY = "#666666"
_DPI, _OWN_LAYER = 150, 4
_AXES = {"rate": "Sensing rate", "bits_per_sample": "Bits per sample", "decode_ms": "Decoding time per window (ms)"}


class Style(NamedTuple):
    colour: str
    marker: str
    dashed: bool


def styles(comparison: Comparison) -> dict[Entrant, Style]:
    """The user's own methods get warm colours and a star. A line is dashed if its decoder sees more than a window.

    A method looks the same in every panel. If it has several rows in one panel, they differ.
    """
    chosen = {}
    for own, colours in ((True, _OWN_COLOURS), (False, _OTHER_COLOURS)):
        rows_in_panel: Counter[tuple[str, str]] = Counter()
        indices: dict[tuple[str, int], int] = {}
        for entrant in (one for one in comparison.entrants if one.own == own):
            place = (entrant.method, "" if comparison.at_budgets else family(entrant.sensing))
            rows_in_panel[place] += 1
            index = indices.setdefault((entrant.method, rows_in_panel[place]), len(indices))
            marker = "*" if own else _MARKERS[index % len(_MARKERS)]
            chosen[entrant] = Style(colours[index % len(colours)], marker, "more" in entrant.track)
    return chosen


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


def _inches_of(names: Sequence[str], size: float) -> float:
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
    """A panel for each family of sensing, with its legend beside it. Bits make all sensing comparable, in one panel."""
    groups = {"": comparison.entrants}
    if not comparison.at_budgets:
        families = itertools.groupby(comparison.entrants, lambda entrant: family(entrant.sensing))
        groups = {f"{name.capitalize()} sensing": list(entrants) for name, entrants in families}
    size = 7.0 if in_column else 9.0
    line = 1.35 * size / 72
    left, below, above = 3.9 * line, 2.8 * line, 1.8 * line
    names = [entrant.name_in_track for entrant in comparison.entrants] + [
        "FLAC (lossless)" if math.isfinite(lossless) else "published"
    ]
    headings = [_heading(comparison, track) for track in comparison.tracks]
    legend = 0.5 * line + max(2.2 * line + _inches_of(names, size), _inches_of(headings, size))
    width = max(1.3, COLUMN_INCHES - left - legend) if in_column else 3.2
    heights = [max(1.6 if in_column else 3.2, line * (len(group) + 3.5)) for group in groups.values()]
    if in_column:
        figure = new_figure(left + width + legend, sum(heights) + len(groups) * (below + above))
        bottoms = [below + sum(height + below + above for height in heights[at + 1 :]) for at in range(len(groups))]
        places = [(left, bottom, width, height) for bottom, height in zip(bottoms, heights, strict=True)]
    else:
        figure = new_figure(len(groups) * (left + width + legend), below + max(heights) + above)
        places = [(left + at * (left + width + legend), below, width, max(heights)) for at in range(len(groups))]
    for place, (title, entrants) in zip(places, groups.items(), strict=True):
        axes = add_panel(figure, *place, size)
        if len(figure.axes) > 1:
            axes.sharey(figure.axes[0])
        _draw(axes, comparison, entrants, metric, column, size)
        if math.isfinite(lossless):
            axes.axvline(lossless, color=_GREY, linestyle=":", linewidth=1, label="FLAC (lossless)")
        _set_ticks(axes, comparison, column)
        _add_legend(axes, size)
        axes.set_title(title, loc="left", y=1, fontsize=size + 1, pad=4)
        axes.set_xlabel(_AXES[column], fontsize=size + 0.5, labelpad=2)
        axes.set_ylabel(plain(metric.axis_title), fontsize=size + 0.5, labelpad=2)
    return figure


def _draw(
    axes: Axes, comparison: Comparison, entrants: Sequence[Entrant], metric: Metric, column: str, size: float
) -> None:
    """The lines come in the table's order, which the legend keeps. An invisible line carries a track's heading."""
    looks, scale, marked = styles(comparison), size / 9, False
    published = published_snr(comparison.protocol) if (column, metric.column) == ("rate", "snr") else {}
    tracks = {track: list(group) for track, group in itertools.groupby(entrants, lambda entrant: entrant.track)}
    for track, group in tracks.items():
        if len(tracks) > 1:
            axes.plot([], [], alpha=0, label=_heading(comparison, track))
        for entrant in group:
            rows, look = list(entrant.rows.values()), looks[entrant]
            axes.plot(
                [getattr(row, column) for row in rows],
                [metric.of(row) for row in rows],
                label=plain(entrant.name_in_track),
                color=look.colour,
                linestyle="none" if len(rows) == 1 else "--" if look.dashed else "-",
                linewidth=scale * (2.4 if entrant.own else 1.1),
                marker=look.marker,
                markersize=scale * (12 if entrant.own else 4),
                markeredgecolor="white" if entrant.own else look.colour,
                markeredgewidth=0.4,
                zorder=_OWN_LAYER if entrant.own else 2,
            )
            if theirs := published.get((entrant.method, entrant.sensing)):
                rates, marked = [row.rate for row in rows if row.rate in theirs], True
                axes.plot(rates, [theirs[rate] for rate in rates], "x", color=look.colour, markersize=5 * scale)
    if marked:
        axes.plot([], [], "x", color=_GREY, markersize=5 * scale, label="published")
    axes.grid(alpha=0.25, linewidth=0.5)


def _heading(comparison: Comparison, track: str) -> str:
    """A panel's title already names the sensing, except at equal bits."""
    return (track.replace(" sensing,", ",") if comparison.at_budgets else track.split(", ")[1]).capitalize()


def _add_legend(axes: Axes, size: float) -> None:
    lines, _ = axes.get_legend_handles_labels()
    legend = axes.legend(
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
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
    """A row per method: a bar up to its score, under the heading of its track."""
    size = 7.0 if in_column else 9.0
    line, count = 1.7 * size / 72, len(comparison.entrants) + len(comparison.tracks)
    left = 0.2 + _inches_of([entrant.name_in_track for entrant in comparison.entrants], size)
    width = max(COLUMN_INCHES if in_column else 6.0, left + 1.8)
    figure = new_figure(width, line * (count + 3))
    axes, place = add_panel(figure, left, 2.7 * line, width - left - 0.45, line * count, size), 0
    edge = axes.get_yaxis_transform()
    indent = (0.03 - left) / (width - left - 0.45)
    for track, entrants in comparison.tracks.items():
        axes.text(indent, place, track.capitalize(), transform=edge, size=size, color=_GREY, va="center")
        for entrant in entrants:
            place += 1
            value, weight = metric.of(entrant.rows[comparison.focus]), "bold" if entrant.own else "normal"
            axes.text(
                -0.02,
                place,
                plain(entrant.name_in_track),
                transform=edge,
                size=size,
                weight=weight,
                ha="right",
                va="center",
            )
            if math.isfinite(value):
                axes.barh(place, value, 0.65, color=_OWN_COLOURS[0] if entrant.own else "#8FB4D0")
                axes.text(max(value, 0), place, f" {metric.text(value)}", size=size, weight=weight, va="center")
        place += 1
    axes.set(ylim=(count - 0.3, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_xlabel(
        f"{plain(metric.axis_title)} at {comparison.level(comparison.focus)}", fontsize=size + 0.5, labelpad=2
    )
    return figure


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
