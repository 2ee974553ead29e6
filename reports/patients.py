"""A row per cell and patient: the table behind confidence intervals, rankings and the shipped reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.metrics import METRICS

CELL = ["method", "sensing", "m", "seed"]  # the columns that name a cell, in every table
ROW = ["method", "sensing", "m"]  # seeds and folds are pooled
PATIENT = ["database", "patient"]
NO_SENSING = "none"  # the sensing of a reference codec
LABEL_SEPARATOR = ";"
OVERLAPS = ("", "validation", "patient", "samples")  # a lead's overlap with a model's training, from the mildest up
CHANGES = ("pr_change", "qrs_change", "qt_change", "st_change")
CLINICAL_COUNTS = ("unmeasured", "p_waves", "p_lost", "p_free", "p_invented")
HEARTBEAT = ("beats", "beats_found", "beats_matched", "timing_ms_sum", "amplitude_error_sum")
FETAL = ("fetal_beats", "fetal_found", "fetal_matched", "fetal_found_original", "fetal_matched_original")
PLANTED = ("kept_missing_p", "kept_extra_p", "kept_qrs_notch", "kept_alternans", "kept_pacemaker_spike")
_LEAD_MEANS = ["record_snr", "record_pcc", *CHANGES, *PLANTED, "adc_bits", "fs", "sensed_fs"]
_SUMS = ["windows", "left_out", "invented", "decoded", "seconds", "bits", "samples"]
_SUMS += [*HEARTBEAT, *CLINICAL_COUNTS, *FETAL]
# By the first word of the columns that say where it lies, the measure of a failure.
FAILURES = {"worst": "worst_error", "invented": "invented"}


def record_prd(record_snr: Any) -> Any:
    """100 ‖x − x̂‖ / ‖x − mean x‖ over a whole lead. Of a mean `record_snr`, it is the geometric mean of the PRDs."""
    return 100 * 10 ** (-record_snr / 20)


def with_all_measures(tracks: pd.DataFrame) -> pd.DataFrame:
    """`tracks`, with NaN for the measures that were not taken."""
    missing = [
        name for name in (*_LEAD_MEANS, *_SUMS, "worst_error", "worst_window", "invented_window") if name not in tracks
    ]
    return pd.concat([tracks, pd.DataFrame(np.nan, tracks.index, missing)], axis=1) if missing else tracks


def _worst_leads(tracks: pd.DataFrame, keys: list[str], failure: str) -> pd.DataFrame:
    """Indexed by `keys`: the record, lead and window at which one of `FAILURES` is worst.

    A row of the reference names them already.
    """
    measure, place = FAILURES[failure], [f"{failure}_{part}" for part in ("record", "lead", "window")]
    named = tracks[[*keys, measure, place[2]]].copy()
    for column, own in zip(place, ("record", "lead"), strict=False):
        named[column] = tracks[column].fillna(tracks[own]) if column in tracks else tracks[own]
    worst = named.dropna(subset=place[2]).sort_values(measure, ascending=False, kind="stable").drop_duplicates(keys)
    return worst.set_index(keys)[place]


def by_patient(tracks: pd.DataFrame, windows: pd.DataFrame, own_metrics: Sequence[str] = ()) -> pd.DataFrame:
    """Means over a patient's leads, sums of their counts, means over their windows, and their worst windows.

    A cell from the reference has no windows. Its tracks are rows of this very table, and already hold those means.
    """
    keys = [*CELL, *PATIENT]
    ranks = tracks["exposure"].map({name: rank for rank, name in enumerate(OVERLAPS)})
    leads = tracks.assign(exposure=ranks, adc_bits=pd.to_numeric(tracks["adc_bits"])).groupby(keys, sort=False)
    table = leads[_LEAD_MEANS].mean().join(leads[_SUMS].sum(min_count=1)).join(leads["worst_error"].max())
    for failure in FAILURES:
        table = table.join(_worst_leads(tracks, keys, failure))
    table["exposure"] = np.array(OVERLAPS)[leads["exposure"].max()]
    table["bps"], table["record_prd"] = leads["bps"].first(), record_prd(table["record_snr"])
    means = windows.groupby(keys)[[*METRICS, "coverage", *own_metrics]].mean()
    for name in own_metrics:
        means[f"{name}_missing"] = windows.groupby(keys).size() - windows.groupby(keys)[name].count()
    for name in ("ventricular", "paced"):
        chosen = windows[windows["beat_class"] == name].groupby(keys)["snr"]
        means[f"{name}_snr"], means[f"{name}_windows"] = chosen.mean(), chosen.size()
    means = means.astype(float).reindex(table.index)
    table = table.join(means.fillna(leads[[name for name in means if name in tracks]].mean())).reset_index()
    labels = tracks[[*PATIENT, "labels"]].drop_duplicates().groupby(PATIENT)["labels"].agg(_united)
    return table.join(labels, on=PATIENT)


def _united(labels: pd.Series) -> str:
    return LABEL_SEPARATOR.join(dict.fromkeys(filter(None, LABEL_SEPARATOR.join(labels).split(LABEL_SEPARATOR))))
