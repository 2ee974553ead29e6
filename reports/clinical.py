"""Whether the diagnosis survives: the tables of intervals, P waves, diagnoses and the worst patient."""

from collections.abc import Sequence
from typing import Any

from .comparison import Column, Comparison
from .formats import Table, number
from .results import Results
from .statistics import ROW, by_diagnosis
from .tables import field, looked_up, rate_text, snr_columns

# The largest mean and SD of an error in ms that IEC 60601-2-25 allows a measuring program, as reported at second hand.
YARDSTICK = {"pr": (10, 10), "qrs": (10, 10), "qt": (25, 30)}
_MARKED = "ludb"  # whose cardiologists marked each P wave
_MOST_RECORDS = 30


def yardstick(comparison: Comparison) -> list[Table]:
    """The lowest rate that keeps the PR, QRS and QT intervals; no table if they were not measured."""
    if comparison.whole["qrs_change_sd"].isna().all():
        return []

    def kept(row: Any, name: str) -> bool:
        mean, sd = YARDSTICK[name]
        return bool(abs(getattr(row, f"{name}_change")) <= mean and getattr(row, f"{name}_change_sd") <= sd)

    def column(names: Sequence[str]) -> Column:
        return lambda entrant: rate_text(entrant.lowest_rate(lambda row: all(kept(row, name) for name in names)))

    columns = {name.upper(): column([name]) for name in YARDSTICK} | {"All three": column(list(YARDSTICK))}
    limits = ", ".join(f"{name.upper()} {mean} / {sd}" for name, (mean, sd) in YARDSTICK.items())
    note = (
        f"The change from the original stays within a mean / SD over patients of {limits} ms. These limits are IEC "
        "60601-2-25's for a measuring program: a yardstick, not conformance. "
        f"Tried: {', '.join(comparison.levels.values())}."
    )
    return [comparison.per_entrant(f"The lowest {comparison.level_word} that keeps the intervals", note, columns)]


def fetal_beats(comparison: Comparison) -> list[Table]:
    """No table without fetal annotations."""
    if comparison.whole["fetal_f1"].isna().all():
        return []
    note = (
        "Beats are sought in all scored leads of a recording together, and matched with its annotations within 50 ms. "
        f"The original signal scores {number(comparison.whole['fetal_f1_original'].max(), 1)}."
    )
    return [comparison.per_level("Fetal beats: F1 in %", note, {"F1 %": field("fetal_f1", 1)})]


def clinical_details(comparison: Comparison, results: Results) -> list[Table]:
    whole = comparison.whole
    tables = [_changes(comparison), _p_waves(comparison, results)] if whole["unmeasured"].notna().any() else []
    if whole["record_snr"].notna().any():
        tables.append(_diagnoses(comparison, results))
    return tables + _ventricular(comparison, results)


def _changes(comparison: Comparison) -> Table:
    def change(name: str) -> Any:
        return lambda row: f"{number(getattr(row, name), 1)} ± {number(getattr(row, f'{name}_sd'), 1)}"

    names = {"PR ms": "pr_change", "QRS ms": "qrs_change", "QT ms": "qt_change", "ST µV": "st_change"}
    note = (
        "Reconstruction minus original: mean ± SD over patients. Each is a median over the beats of the first 10 s, in "
        "leads II and V5 or else the first lead. Unmeasured: intervals that were found in the original alone."
    )
    columns = {title: change(name) for title, name in names.items()} | {"Unmeasured": field("unmeasured", 0)}
    return comparison.per_row("Change in the intervals and the ST level", note, columns)


def _p_waves(comparison: Comparison, results: Results) -> Table:
    patients, columns, counts = results.patients, {}, []
    marked = patients["database"] == _MARKED
    for title, part, some, among in (
        ("Lost", patients, "p_lost", "p_waves"),
        ("Invented where LUDB marks none", patients[marked], "p_invented", "p_free"),
        ("Invented in other fibrillation", patients[~marked], "p_invented", "p_free"),
    ):
        totals = part.groupby([*ROW, "seed"])[[some, among]].sum().groupby(ROW).mean()
        if totals[among].any():
            columns[title] = looked_up(totals[some], 0)
            counts.append(f"{title}: of {totals[among].max():,.0f} beats.")
    note = (
        "A P wave of 40 µV or more is lost, or invented, if the other signal has under half its height at that place."
    )
    return comparison.per_row("P waves", " ".join([note, *counts]), columns)


def _diagnoses(comparison: Comparison, results: Results) -> Table:
    columns: dict[str, Any] = {"All": field("record_snr")}
    for name, part in by_diagnosis(results).groupby("diagnosis"):
        columns[f"{name} ({part['patients'].max()})"] = looked_up(part.set_index(ROW)["record_snr"])
    means = results.patients.groupby([*ROW, "patient"])["record_snr"].mean().dropna()
    worst = means.groupby(ROW).idxmin()
    columns["Worst patient"] = lambda row: (
        f"{number(row.worst_patient_snr)} ({worst[key][-1]})"
        if (key := (row.method, row.sensing, row.m)) in worst
        else "-"
    )
    note = "Record SNR in dB: means over the patients that have a diagnosis, whose number is in brackets."
    return comparison.per_row("SNR by diagnosis, and the worst patient", note, columns)


def _ventricular(comparison: Comparison, results: Results) -> list[Table]:
    chosen = results.windows.loc[results.windows["beat_class"] == "ventricular", ["record", *ROW, "snr"]]
    columns = snr_columns(chosen, ["record"])
    note = "Mean SNR in dB of the windows that hold a ventricular beat."
    return (
        [comparison.per_row("Ventricular beats by record", note, columns)] if 0 < len(columns) <= _MOST_RECORDS else []
    )
