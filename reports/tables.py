"""The further tables: uncertainty, windows, heartbeats and costs."""

import math
from typing import Any

import pandas as pd

from .comparison import Column, Comparison
from .formats import Table, number
from .metrics import COSTS, Metric, cost_notes, is_measured
from .results import Results
from .statistics import PRD_BANDS, ROW, overall

_MOST_LEADS = 30  # that get a column each


def field(name: str, digits: int = 2, scale: float = 1) -> Column:
    return lambda row: "-" if getattr(row, name) is None else number(scale * getattr(row, name), digits)


def looked_up(values: pd.Series, digits: int = 2) -> Column:
    """A column of `values`, which are indexed by method, sensing and M."""
    known = values.to_dict()
    return lambda row: number(known.get((row.method, row.sensing, row.m)), digits)


def rate_text(rate: float) -> str:
    return f"{rate:.3g}" if math.isfinite(rate) else "not reached"


def sent(comparison: Comparison) -> dict[str, Column]:
    """The columns that say what the sensor sent for a window."""
    columns: dict[str, Column] = {"M+side": lambda row: f"{row.m}+{row.side}"}
    return columns | ({"Bits/sample": field("bits_per_sample")} if comparison.protocol["bits"] else {})


def lowest_rates(comparison: Comparison) -> Table:
    def column(limit: float) -> Column:
        return lambda entrant: rate_text(entrant.lowest_rate(lambda row: row.prd < limit))

    columns = {f"PRD < {PRD_BANDS[band]:g}%": column(PRD_BANDS[band]) for band in ("good", "very_good")}
    note = f"PRD is a mean over windows. Rates tried: {', '.join(comparison.levels.values())}."
    return comparison.per_entrant("The lowest rate that keeps the mean PRD low", note, columns)


def decoder_costs(comparison: Comparison) -> Table:
    def column(cost: Metric) -> Column:
        return lambda entrant: cost.cost_text(entrant.nearest(comparison.focus))

    columns = {cost.heading: column(cost) for cost in COSTS if is_measured(comparison, cost)}
    note = " ".join(cost_notes(comparison, list(columns)))
    note += f" A method that lacks this {comparison.level_word} shows its nearest."
    return comparison.per_entrant(f"The decoder's cost at {comparison.level(comparison.focus)}", note, columns)


def sensor_costs(comparison: Comparison) -> Table:
    note = (
        "Operations are per window. Values are measurements and side values. Bits are per sample of the recording as "
        "it was made."
    )
    columns = sent(comparison) | {
        "Additions": field("additions", 0),
        "Multiplications": field("multiplications", 0),
        "Encoder bytes": field("stored_bytes", 0),
        "Values/s": field("measurements_per_second", 1),
        "Bits/sample": field("bits_per_sample"),
        "ADC bits": field("adc_bits", 0),
    }
    return comparison.per_row("The sensor's cost", note, columns)


def uncertainty(comparison: Comparison, pairs: pd.DataFrame) -> Table:
    headline = comparison.protocol["headline"]
    entrants = {(entrant.method, entrant.sensing): entrant for entrant in comparison.entrants}
    nearest = {}
    for pair in overall(pairs, comparison.protocol).sort_values("difference", ascending=False).itertuples():
        one, other = entrants.get((pair.method, pair.sensing)), entrants.get((pair.other, pair.other_sensing))
        if one and other and one.group == other.group:
            interval = f"[{number(pair.low)}, {number(pair.high)}]"
            nearest[pair.method, pair.sensing, pair.m] = f"{pair.difference:+.2f} {interval} vs {other.name}"
    note = (
        "The 95% confidence intervals are over patients and matrices. The paired difference is to the best other "
        "method of the group. Coverage: the samples that lie inside the decoder's own 95% band."
    )
    columns: dict[str, Column] = {
        "SNR dB": field(headline),
        "95% interval": lambda row: f"[{field(f'{headline}_low')(row)}, {field(f'{headline}_high')(row)}]",
        "Seeds": field("seeds", 0),
        "SD over seeds": field(f"{headline}_seed_sd"),
        "Paired difference": lambda row: nearest.get((row.method, row.sensing, row.m), "-"),
        "Coverage %": field("coverage", 1),
        "On ventricular beats %": field("coverage_ventricular", 1),
    }
    return comparison.per_row("Confidence intervals", note, columns)


def window_scores(comparison: Comparison) -> Table:
    bands = zip(("Very good <2", "Good 2-9", "No good 9-19", "Bad >19"), PRD_BANDS, strict=True)
    columns = {"PRD %": field("prd"), "SNR dB": field("snr"), "PCC": field("pcc", 4), "PRDN %": field("prdn")}
    columns |= {"Worst SNR dB": field("worst_snr"), "Worst PRD %": field("worst_prd")}
    columns |= {title: field(f"share_{band}", 1, 100) for title, band in bands}
    note = "Means over all windows and over the worst 5%, and the percentage of windows in each of Hua's PRD bands."
    return comparison.per_row("Window by window", note, columns)


def heartbeats(comparison: Comparison, results: Results) -> Table:
    annotated = results.tracks["annotated"]
    reference = "the database's annotations" if annotated.all() else "the original's detected peaks"
    reference += ", or annotations where a record has them" * bool(annotated.any() and not annotated.all())
    note = (
        f"R peaks detected on the reconstruction, against {reference}, within 150 ms. The detector's own misses "
        "count too. The amplitude is the peak-to-peak within 50 ms of each beat."
    )
    columns = {
        "Sensitivity %": field("peak_sensitivity"),
        "Precision %": field("peak_precision"),
        "Timing error ms": field("peak_timing_ms", 1),
        "QRS amplitude error %": field("qrs_amplitude_error", 1),
    }
    return comparison.per_row("The heartbeat", note, columns)


def snr_columns(windows: pd.DataFrame, by: list[str]) -> dict[str, Any]:
    """A column of mean SNR for each value of `by`."""
    means = windows.groupby([*by, *ROW])["snr"].mean()
    return {" ".join(key): looked_up(part.droplevel(by)) for key, part in means.groupby(by) if any(key)}


def breakdowns(comparison: Comparison, results: Results) -> list[Table]:
    """The SNR by record, if there are few, and by beat class, if beats are annotated."""
    windows, tables = results.windows, []
    if len(results.protocol["records"]) <= _MOST_LEADS:
        tables.append(comparison.per_row("SNR by record", "Mean SNR in dB.", snr_columns(windows, ["record", "lead"])))
    if classes := snr_columns(windows.loc[windows["beat_class"] != "", [*ROW, "beat_class", "snr"]], ["beat_class"]):
        # The summary has these two for the reference's rows too.
        classes |= {name: field(f"{name}_snr") for name in ("paced", "ventricular") if name in classes}
        note = "Mean SNR in dB of the windows that hold such a beat. A window with several counts as its least normal."
        tables.append(comparison.per_row("SNR by beat class", note, classes))
    return tables
