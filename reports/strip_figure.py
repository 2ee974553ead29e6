"""One strip of ECG as each method rebuilds it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..core.metrics import record_snr
from .comparison import Comparison, legend_of
from .figures import COLOURS, COLUMN_INCHES, add_footnote, add_panel, new_figure, plain
from .formats import legend_text
from .results import Results
from .traces import ORIGINAL, first_stretch

_SECONDS = 3.0
_MOST_LANES = 9  # in one column of the page; more go side by side, at the page's width
_LANE_INCHES, _TYPE_POINTS = 0.62, 7.0


def _samples(rows: pd.DataFrame, windows: list[int]) -> np.ndarray | None:
    """One method's samples over `windows`, from its first seed; None if it lacks any of them."""
    stored = dict(zip(rows["window"][::-1], rows["samples"][::-1], strict=True))
    return np.concatenate([stored[window] for window in windows]) if set(windows) <= set(stored) else None


def strip_figure(comparison: Comparison, results: Results) -> Figure | None:
    """The original, and below it each method over a grey copy of it. None if the results hold no such traces."""
    stretch = first_stretch(results.traces[results.traces["m"] == comparison.focus]).sort_values("seed", kind="stable")
    lines = dict(iter(stretch.groupby(["method", "sensing"])))
    if (ORIGINAL, "") not in lines:
        return None
    record, lead = stretch.iloc[0][["record", "lead"]]
    fs = results.tracks.loc[results.tracks["record"] == record, "sensed_fs"].iloc[0]
    windows, count = sorted(set(lines[ORIGINAL, ""]["window"])), round(_SECONDS * fs)
    windows = windows[: -(-count // results.protocol["n"])]
    original = np.asarray(_samples(lines[ORIGINAL, ""], windows))[:count]
    lanes = [(plain(f"Original (grey below): {record}, lead {lead}"), "", original, "#000000", False)]
    drawn = []
    for entrant in comparison.entrants:
        rows = lines.get((entrant.method, entrant.sensing))
        if rows is not None and (rebuilt := _samples(rows, windows)) is not None:
            score = f"{record_snr(original, rebuilt[:count]):.1f} dB"
            colour = COLOURS[0] if entrant.own else "#0B4F85"
            drawn.append(
                replace(entrant, across_tracks=entrant.across_tracks or len(comparison.groups) > 1)
            )  # no headings
            lanes.append((plain(drawn[-1].marked_label), score, rebuilt[:count], colour, entrant.own))

    columns = 1 if len(lanes) <= _MOST_LANES else 2
    deep, time = -(-len(lanes) // columns), np.arange(len(original)) / fs
    top, height = np.nanmax(original), max(float(np.nanmax(original) - np.nanmin(original)), 0.01)
    step = 1.5 * height  # from lane to lane in mV, with room for a name
    bar = max(size for size in (0.005, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5) if size <= height)
    figure = new_figure(columns * COLUMN_INCHES, deep * _LANE_INCHES + 0.36)
    for column in range(columns):
        axes = add_panel(
            figure, column * COLUMN_INCHES + 0.24, 0.34, COLUMN_INCHES - 0.36, deep * _LANE_INCHES, _TYPE_POINTS
        )
        for place, (name, score, samples, colour, own) in enumerate(lanes[column * deep :][:deep]):
            shift, label = -top - place * step, 0.08 * height - place * step
            if place:
                axes.axhline(label + 0.32 * height, color="#DDDDDD", linewidth=0.4)
            axes.plot(time, original + shift, color="#C4C4C4", linewidth=1.3)
            axes.plot(time, samples + shift, color=colour, linewidth=0.55)
            axes.text(0, label, name, size=_TYPE_POINTS, weight="bold" if own else "normal")
            axes.text(time[-1], label, score, size=_TYPE_POINTS, ha="right")
        axes.set(xlim=(0, len(original) / fs), ylim=(0.35 * height - deep * step, 0.36 * height))
        axes.spines["left"].set(bounds=(-height, bar - height), position=("outward", 3))  # a scale bar
        axes.set_yticks([bar / 2 - height], [f"{bar:g} mV"], rotation=90, va="center")
        axes.tick_params(axis="y", length=0)
        axes.set_xlabel(f"Time (s), at {comparison.level(comparison.focus)}", fontsize=_TYPE_POINTS + 0.5, labelpad=2)
    return add_footnote(figure, legend_text(legend_of(drawn)), _TYPE_POINTS - 1)
