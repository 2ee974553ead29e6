"""The tables of a comparison at equal bits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .comparison import Comparison
from .formats import Table, number
from .results import Results
from .statistics import ROW
from .tables import field, looked_up

_RIVAL = "wavelet-codec"
_PROMISED_SECONDS = 60


def lossless_bits(results: Results) -> float:
    """FLAC's bits per sample, as a mean over databases. It comes with `wavelet-codec`, and is NaN without."""
    if "flac_bits" not in results.tracks:
        return np.nan
    totals = results.tracks.dropna(subset="flac_bits").groupby("database")[["flac_bits", "samples"]].sum()
    return float((totals["flac_bits"] / totals["samples"]).mean())


def saving(own: pd.DataFrame, other: pd.DataFrame) -> float:
    """The share of `other`'s bits that `own` saves at equal `record_snr`, as a mean over the range that both reach.

    This is Bjøntegaard's measure, with straight lines between the points of log bits against SNR.
    """
    curves = [rows.sort_values("record_snr") for rows in (own, other)]
    low, high = max(c["record_snr"].iloc[0] for c in curves), min(c["record_snr"].iloc[-1] for c in curves)
    if not low < high:
        return np.nan
    mine, theirs = (
        np.interp(np.linspace(low, high, 200), c["record_snr"], np.log(c["bits_per_sample"])) for c in curves
    )
    return float(1 - np.exp((mine - theirs).mean()))


def spending(comparison: Comparison, lossless: float) -> Table:
    """What the files took, and the saving against the wavelet codec."""
    curves = dict(iter(comparison.whole.groupby(["method", "sensing"])))
    rival = comparison.whole[comparison.whole["method"] == _RIVAL]
    note = "Every byte counts, and each lead is a file of its own."
    note += f" FLAC, which loses nothing, takes {lossless:.2f}." * bool(np.isfinite(lossless))
    table = comparison.per_level("Bits per sample that were spent", note, {"Spent": field("bits_per_sample", 3)})
    if len(rival) < 2:
        return table
    savings = [100 * saving(curves[entrant.method, entrant.sensing], rival) for entrant in comparison.entrants]
    return replace(
        table,
        columns=[*table.columns, "Saving %"],
        rows=[[*row, number(saved, 0)] for row, saved in zip(table.rows, savings, strict=True)],
        spans=[*table.spans, ("", 1)],
        note=f"{note} Saving: of {_RIVAL}'s bits at equal SNR, as a mean over the range that both reach.",
    )


def sensors(comparison: Comparison, results: Results) -> Table:
    tracks, n = results.tracks, results.protocol["n"]
    long = tracks[tracks["samples"] >= _PROMISED_SECONDS * tracks["fs"]]
    misses = long.assign(miss=100 * (long["bits"] / long["samples"] / long["bps"] - 1).abs()).groupby(ROW)["miss"].max()
    facts = results.cells.groupby(ROW)[["ram_bytes", "delay_seconds"]].mean()
    columns = {
        "Mean M": field("measurements", 1),
        "Additions": field("additions", 1, 1 / n),
        "Multiplications": field("multiplications", 1, 1 / n),
        "Matrix bytes": field("stored_bytes", 0),
        "RAM bytes": looked_up(facts["ram_bytes"], 0),
        "Delay s": looked_up(facts["delay_seconds"], 1),
        "Off budget %": looked_up(misses, 1),
    }
    note = (
        "Operations are per sample, for the transform and the choice of M; the entropy code comes on top for all. "
        "RAM is one lead's state, estimated for the references. Delay: from a packet's first sample until it leaves. "
        f"Off budget: the worst lead of {_PROMISED_SECONDS} s or more."
    )
    return comparison.per_row("The sensor's cost", note, columns)
