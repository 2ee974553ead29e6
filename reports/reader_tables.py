"""A reader's tables, and the page's pictures of the strips whose confident label changed."""

import html
import math
from typing import Any

import numpy as np
import pandas as pd

from .comparison import Column, Comparison
from .figures import styles
from .formats import Table, number
from .ranking import listed
from .readings import CONFIDENT, DRAWN_SECONDS, ORIGINALS, STRIP, against_truth, confidently_changed
from .statistics import ROW

_MOST_LISTED = 20  # of a row's changed strips
_HEIGHT = 200  # of a drawn line, in the picture's units


def _with_interval(row: Any, name: str) -> str:
    value, low, high = (getattr(row, name + end, math.nan) for end in ("", "_low", "_high"))
    return number(value, 1) + f" [{low:.1f}, {high:.1f}]" * (not math.isnan(low))


def reader_tables(comparison: Comparison, strips: pd.DataFrame) -> list[Table]:
    """For each reader the labels that changed, and a table for each true label that it names."""
    tables = []
    for reader, own in strips.groupby("reader"):
        trained = list(own.loc[own["reader_trained"].astype(bool), "database"].unique())
        caveat = f" {reader} was trained on {listed(trained)}, or may have been." if trained else ""
        caveat += " Agreement with a research model is no clinical validation."
        count = len(own.drop_duplicates(STRIP))

        def changed(row: Any, reader: object = reader) -> str:
            return _with_interval(row, "labels_changed") if row.reader == reader else "-"

        note = (
            f"The share of {count:,} strips whose label is not their original's, with its 95% interval over patients."
        )
        tables.append(
            comparison.per_level(f"Labels changed in %, as {reader} reads them", note + caveat, {"%": changed})
        )
        truth = against_truth(own, data := comparison.protocol["data"])
        for label, rows in truth[truth["data"] == data].groupby("label"):
            tables.append(_truth_table(comparison, f"Finding {label}, as {reader} reads it", rows, caveat))
    return tables


def _truth_table(comparison: Comparison, title: str, rows: pd.DataFrame, caveat: str) -> Table:
    by_row = {(row.method, row.sensing, row.m): row for row in rows.itertuples()}
    originals = by_row[ORIGINALS, "", 0]

    def column(name: str, digits: int) -> Column:
        return lambda row: number(getattr(by_row.get((row.method, row.sensing, row.m)), name, math.nan), digits)

    note = (
        f"The originals have {_with_interval(originals, 'sensitivity')} % found of {originals.positives:,} strips, "
        f"{_with_interval(originals, 'false_alarms')} % false alarms among the other {originals.negatives:,}, and an "
        f"AUROC of {number(originals.auroc, 3)}. Each strip has its recording's true label. reader.csv has all 95% "
        "intervals, and each database alone."
    )
    columns = {"Found %": column("sensitivity", 1), "False %": column("false_alarms", 1), "AUROC": column("auroc", 3)}
    return comparison.per_level(title, note + caveat, columns)


def changed_strips(comparison: Comparison, strips: pd.DataFrame) -> str:
    """The page's section. A fold for each row and rate lists the strips, and draws those whose samples were kept."""
    groups, looks, folds = dict(list(confidently_changed(strips).groupby(ROW))), styles(comparison), []
    for entrant in comparison.entrants:
        for m in (m for m in entrant.rows if (entrant.method, entrant.sensing, m) in groups):
            own = groups[entrant.method, entrant.sensing, m].drop_duplicates(STRIP)
            shown = own.sort_values("samples", key=pd.isna, kind="stable").head(_MOST_LISTED)
            items = "".join(_item(row, looks[entrant].colour) for row in shown.itertuples())
            more = f'<p class="note">And {len(own) - len(shown):,} more.</p>' * (len(own) > len(shown))
            title = html.escape(f"{entrant.name} at {comparison.level(m)}: {len(own):,}")
            number_of = comparison.number_of(entrant)
            folds.append(f'<details data-of="{number_of}"><summary>{title}</summary><ol>{items}</ol>{more}</details>')
    note = (
        f"The reader gave their originals a label with a probability of {CONFIDENT} or more. Grey is the original, and "
        f"below it is the reconstruction on the same scale: the middle {DRAWN_SECONDS} s, with a line each second."
    )
    body = f'<p class="note">{note}</p>{"".join(folds)}' if folds else "<p>There are none.</p>"
    return f'<section id="changed"><h2>Strips whose confident label changed</h2>{body}</section>' * bool(len(strips))


def _item(row: Any, colour: str) -> str:
    text = f"{row.record} {row.lead} from {row.start:g} s: {row.label or 'no label'} ({row.confidence:.2f})"
    text = html.escape(f"{text} became {row.new_label or 'no label'}")
    if not isinstance(row.samples, np.ndarray):
        return f"<li>{text}</li>"
    both = np.stack([row.original, row.samples])
    heights = np.rint((both.max() - both) / max(np.ptp(both), 1e-9) * _HEIGHT).astype(int)
    heights[1] += _HEIGHT
    seconds = "".join(f"M{at * row.fs:.0f} 0v{2 * _HEIGHT}" for at in range(int(both.shape[1] / row.fs) + 1))
    paths = [(seconds, "#efb0b0")]
    for line, stroke in zip(heights, ("#666", colour), strict=True):
        paths.append((f"M0 {line[0]}l" + "".join(f" 1{step:+}" for step in np.diff(line)), stroke))
    drawn = "".join(f'<path d="{path}" stroke="{stroke}"/>' for path, stroke in paths)
    box = f'viewBox="0 0 {both.shape[1]} {2 * _HEIGHT}" preserveAspectRatio="none" role="img" aria-label="{text}"'
    return f'<li>{text}. Each half spans {np.ptp(both):.2g} mV.<div class="scroll"><svg {box}>{drawn}</svg></div></li>'
