"""What the page's trace viewer gets: the stored windows, what is true of each, and the lists of worst cases."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from .cases import Cases, window_keys
from .comparison import Comparison
from .formats import number
from .patients import CELL
from .results import Results
from .statistics import ROW
from .traces import LEAD, ORIGINAL

_MISSING = -32768  # stands for NaN among the viewer's samples
_LISTED = 10  # patients of a row's worst cases
_LOWEST = ("lowest SNR", "2nd lowest SNR", "3rd lowest SNR", "4th lowest SNR", "5th lowest SNR")
FACTS = ("largest error", "invented wave", *_LOWEST)  # in the order in which the viewer lists them


def _numbers(comparison: Comparison) -> dict[tuple[str, str], str]:
    return {(one.method, one.sensing): str(index) for index, one in enumerate(comparison.entrants)}


def _lead_id(row: Any) -> str:
    return f"{row.database} {row.record} {row.lead}"


def _sampling_rates(results: Results) -> dict[tuple[str, str], list[float]]:
    """By database and record, its own sampling rate and the sensor's."""
    named = [results.patients.assign(record=results.patients["invented_record"]), results.tracks]
    columns = ["database", "record", "fs", "sensed_fs"]
    rows = pd.concat([part[columns].dropna().drop_duplicates() for part in named])
    return {(database, record): rates for database, record, *rates in rows.itertuples(index=False)}


def _worst_windows(results: Results) -> pd.DataFrame:
    """For each cell, the leads that have traces, with the `window` of their largest error."""
    tracks = results.tracks[results.tracks["record"].isin(results.traces["record"].unique())]
    return tracks.assign(window=tracks["worst_window"])


def _facts(results: Results, worst: pd.DataFrame, cases: Cases) -> dict[tuple[Any, ...], list[int]]:
    """For a cell's window, which of `FACTS` hold among all the windows of its lead, stored or not."""
    windows = results.windows[results.windows["record"].isin(results.traces["record"].unique())]
    found = [worst, cases.by_failure["invented"]]
    if len(windows):
        rank = windows.groupby([*CELL, *LEAD])["snr"].rank(method="first")
        found += [windows[rank == place + 1] for place in range(len(_LOWEST))]
    facts: dict[tuple[Any, ...], list[int]] = {}
    for fact, rows in enumerate(found):
        for key in window_keys(rows):
            facts.setdefault(key, []).append(fact)
    return facts


def leads(comparison: Comparison, results: Results, cases: Cases) -> list[dict[str, Any]]:
    """For each stored lead and M, its lines by entrant and window, as base64 of int16 with one step in mV."""
    numbers, rates = _numbers(comparison) | {(ORIGINAL, ""): "original"}, _sampling_rates(results)
    worst = _worst_windows(results)
    facts, linked = _facts(results, worst, cases), set(window_keys(cases.opened()))
    errors = dict(zip(window_keys(worst), worst["worst_error"], strict=True))
    groups: dict[tuple[Any, ...], list[tuple[Any, tuple[Any, ...]]]] = {}
    for row, key in zip(results.traces.itertuples(), window_keys(results.traces), strict=True):
        if (row.method, row.sensing) in numbers and row.m in comparison.levels and (row.database, row.record) in rates:
            groups.setdefault((_lead_id(row), row.m), []).append((row, key))
    found = []
    for (lead, m), rows in groups.items():
        # Of several seeds in one window the first is drawn, unless the table of worst cases leads to another.
        rows.sort(key=lambda pair: (pair[1] in linked, -pair[0].seed))
        drawn = {(numbers[row.method, row.sensing], int(row.window)): (row, key) for row, key in rows}
        samples = np.stack([row.samples for row, _ in drawn.values()])
        step = max(float(np.abs(np.nan_to_num(samples, posinf=0, neginf=0)).max()) / 32_000, 1e-30)
        counts = np.where(np.isfinite(samples), np.rint(samples / step), _MISSING).astype("<i2")
        lines: dict[str, dict[int, str]] = {}
        for (line, window), own in zip(drawn, counts, strict=True):
            lines.setdefault(line, {})[window] = base64.b64encode(own).decode()
        true = sorted((fact, line, window) for (line, window), (_, key) in drawn.items() for fact in facts.get(key, ()))
        typical = sorted({int(row.window) for row, _ in rows if row.typical})
        # Results of two releases may hold two stretches, of which the first is shown.
        typical = [window for place, window in enumerate(typical) if window == typical[0] + place]
        first = rows[0][0]
        own_fs, fs = rates[first.database, first.record]
        where = {"id": lead, "name": f"{first.record} {first.lead}", "m": m, "fs": fs, "ownFs": own_fs}
        # The tables' own figures. After resampling they differ from the errors of the lines.
        where["errors"] = {
            f"{line} {at}": number(errors[key]) for (line, at), (_, key) in drawn.items() if key in errors
        }
        if len(lines) > 1 and "original" in lines:
            found.append(where | {"step": step, "typical": typical, "facts": true, "lines": lines})
    return found


def worst_patients(comparison: Comparison, cases: Cases) -> dict[str, dict[str, Any]]:
    """By failure, entrant and M: how many patients have that failure, and the worst of them."""
    numbers, found = _numbers(comparison), dict[str, dict[str, Any]]()
    longest = max(_LISTED, cases.left_out + 1)
    for failure, every in cases.by_failure.items():
        counts = every.groupby(ROW).size().to_dict()
        first_stored = every["stored"] & ~every.duplicated([*ROW, "stored"])
        for row in every[(every["rank"] < longest) | first_stored].itertuples():
            case = {
                "name": row.patient if pd.isna(row.record) else f"{row.record} {row.lead}",
                "value": number(row.value, 0 if failure == "invented" else 2),
                "rank": row.rank,
            }
            key, patients = (
                f"{failure} {numbers[row.method, row.sensing]} {row.m}",
                counts[row.method, row.sensing, row.m],
            )
            listed = found.setdefault(key, {"patients": patients, "listed": []})["listed"]
            listed.append(case | ({"lead": _lead_id(row), "window": int(row.window)} if row.stored else {}))
    return found
