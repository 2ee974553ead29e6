"""The figure of a sweep: a metric against what runs along the table's columns, with a panel for each block of rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .comparison import Entrant, legend_of
from .figures import COLUMN_INCHES, Style, add_footnote, add_panel, draw_curves, inches_of, new_figure, plain, styles
from .formats import legend_text
from .metrics import Metric
from .sweep import Block, Sweep

_SIZE = 7.0  # of the type, in points
_LINE = 1.35 * _SIZE / 72
_LEFT, _BELOW, _TITLE = 4.3 * _LINE, 2.8 * _LINE, 1.8 * _LINE  # inches around a panel


def looks_of(sweep: Sweep) -> dict[Entrant, Style]:
    """A row looks the same in every block."""
    looks = {(one.method, one.sensing): look for one, look in styles(sweep.together).items()}
    return {one: looks[one.method, one.sensing] for one in sweep.entrants}


def sweep_figures(sweep: Sweep) -> Iterator[tuple[Metric, Figure]]:
    """One for each metric. The first is the paper's figure."""
    return ((metric, _figure(sweep, metric)) for metric in sweep.scores)


def _figure(sweep: Sweep, metric: Metric) -> Figure:
    """One column wide with up to two panels, and a page wide with more. One legend stands above them."""
    blocks, looks = sweep.blocks, looks_of(sweep)
    # No heading tells a track here, so each row's name does, as in the strip figure.
    several = len({one.track for one in sweep.entrants}) > 1
    named = {(one.method, one.sensing): replace(one, across_tracks=several) for one in sweep.together.entrants}
    labels = [one.marked_label for one in named.values()]
    across = 1 if len(blocks) <= 2 else 2 if len(blocks) == 4 else 3
    width, down = COLUMN_INCHES * min(across, 2), -(-len(blocks) // across)
    columns = max(1, int((width - _LEFT) / (inches_of(labels, _SIZE) + 3.5 * _LINE)))
    title = _TITLE if len(blocks) > 1 else 0.5 * _LINE
    height = 1.9 if len(blocks) == 1 else 1.4
    step, above = _BELOW + height + title, _LINE * (-(-len(labels) // columns) + 0.5)
    figure, lines = new_figure(width, down * step + above), dict[tuple[str, str], Line2D]()
    for index, block in enumerate(blocks):
        left, bottom = _LEFT + index % across * width / across, _BELOW + (down - 1 - index // across) * step
        axes = add_panel(figure, left, bottom, width / across - _LEFT - 0.1, height, _SIZE)
        if index:
            axes.sharey(figure.axes[0])
        shown = {replace(one, across_tracks=several): looks[one] for one in block.entrants}
        draw_curves(axes, block, list(shown), shown, metric, "place", _SIZE)
        lines |= {(one.method, one.sensing): line for one, line in zip(shown, axes.get_lines(), strict=True)}
        _label(axes, block, metric, width / across - _LEFT)
    figure.axes[0].legend(
        [lines[key] for key in named],
        [plain(label) for label in labels],
        loc="lower left",
        bbox_to_anchor=(0.0, 1 + title / height),
        ncols=columns,
        fontsize=_SIZE,
        frameon=False,
        labelspacing=0.3,
        borderaxespad=0,
        borderpad=0,
    )
    return add_footnote(figure, legend_text(legend_of(named.values())), _SIZE - 1)


def _label(axes: Axes, block: Block, metric: Metric, inches: float) -> None:
    """Names have no order, so no line joins their points. A tick that would run into the one before has no text."""
    span = (max(block.places) - min(block.places) or 1) + block.is_named
    room, texts, written = inches_of(list(block.levels.values()), _SIZE) / inches * span, [], -float("inf")
    for place, text in zip(block.places, block.levels.values(), strict=True):
        texts.append(plain(text) if place - written >= room else "")
        written = place if texts[-1] else written
    axes.set_xticks(block.places, texts)
    if block.is_named:
        lines = axes.get_lines()
        for index, line in enumerate(lines):
            shift = 0.5 * ((index + 0.5) / len(lines) - 0.5)  # so that equal scores do not hide each other
            line.set(linestyle="none", xdata=np.asarray(line.get_xdata()) + shift)
        axes.set_xlim(-0.5, len(block.places) - 0.5)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set_title(plain(block.heading), loc="left", y=1, fontsize=_SIZE + 0.5, pad=3)
    axes.set_xlabel(block.axis.title, fontsize=_SIZE + 0.5, labelpad=2)
    axes.set_ylabel(plain(metric.axis_title), fontsize=_SIZE + 0.5, labelpad=2)
