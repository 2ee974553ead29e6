"""Means, intervals and paired differences, for the data as a whole and for each of its databases."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..core.metrics import METRICS
from .intervals import Scores, draw_sd
from .patients import CHANGES, CLINICAL_COUNTS, EXPOSURES, FETAL, HEARTBEAT, LABEL_SEPARATOR, NO_SENSING, PATIENT
from .results import Results

ROW = ["method", "sensing", "m"]  # seeds and folds are pooled
Row = tuple[str, str, int]
# Hua's Table 1, by the PRD at which each band ends. The paper names nothing above 60.
PRD_BANDS = {"very_good": 2.0, "good": 9.0, "no_good": 19.0, "bad": np.inf}
_TOTALS = ["windows", "left_out", "seconds", "decoded", "bits", "samples", *HEARTBEAT, *CLINICAL_COUNTS, *FETAL]


def family(sensing: str) -> str:
    return "learned" if sensing == "learned" else "fixed"


def at_equal_bits(protocol: dict[str, Any]) -> bool:
    """Whether the results are at budgets. `rate` is then in bits per sample, and `m` is the bits to N samples."""
    return protocol.get("at equal") == "bits"


def overall(table: pd.DataFrame, protocol: dict[str, Any]) -> pd.DataFrame:
    """The rows of a summary, or of paired differences, that are for the data as a whole."""
    return table[table["data"] == protocol["data"]]


def _scopes(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """The patients of the whole data, then those of each database that it joins."""
    data, patients = results.protocol["data"], results.patients
    yield data, patients
    if data == "wide":
        yield from patients.groupby("database", sort=False)


def _scores(patients: pd.DataFrame, cells: pd.DataFrame, measure: str) -> dict[Row, Scores]:
    """Each row's scores, on the patients that have one."""
    patients = patients[patients[measure].notna()]
    if patients.empty:
        return {}
    table = patients.pivot(index=[*ROW, "seed"], columns=PATIENT, values=measure).sort_index(axis=1)
    databases = pd.factorize(table.columns.get_level_values("database"))[0]
    counts = patients.groupby(PATIENT)["windows"].first()[table.columns].to_numpy(float) if measure == "snr" else None
    facts, values = cells.groupby(ROW)[["drawn", "n"]].max(), table.to_numpy(float)
    expected = {row: draw_sd(row[2] / n) * drawn for row, drawn, n in facts.itertuples()}
    return {row: Scores(values[at], databases, counts, expected[row]) for row, at in table.groupby(ROW).indices.items()}


def _pairs(scores: dict[Row, Scores]) -> Iterator[tuple[Row, Row, tuple[float, float, float]]]:
    for one, other in itertools.combinations(scores, 2):
        if one[2] == other[2] and (family(one[1]) == family(other[1]) or NO_SENSING in (one[1], other[1])):
            mean, low, high = scores[one].interval(minus=scores[other])
            yield one, other, (mean, low, high)
            yield other, one, (0 - mean, 0 - high, 0 - low)


def paired_differences(results: Results) -> pd.DataFrame:
    """The headline SNR of each method minus that of each other, at the same M and with sensing of the same family."""
    rows = [
        [*one, *other[:2], *interval, data]
        for data, patients in _scopes(results)
        for one, other, interval in sorted(_pairs(_scores(patients, results.cells, results.protocol["headline"])))
    ]
    return pd.DataFrame(rows, columns=[*ROW, "other", "other_sensing", "difference", "low", "high", "data"])


def _ratio(above: float, below: float, scale: float = 1.0) -> float:
    return scale * above / below if below else np.nan


def _mean(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    known = np.isfinite(values)
    return (
        float(np.average(values[known], weights=None if weights is None else weights[known])) if known.any() else np.nan
    )


def _of_windows(columns: dict[str, np.ndarray], at: np.ndarray) -> dict[str, float]:
    """What only the windows can tell; NaN for a row of the reference."""
    snr, prd = columns["snr"][at], columns["prd"][at]
    worst = np.argsort(snr, kind="stable")[: max(1, round(0.05 * len(snr)))]
    bands = np.bincount(np.searchsorted(list(PRD_BANDS.values()), prd, "right"), minlength=4)
    return (
        {"worst_snr": _mean(snr[worst]), "worst_prd": _mean(prd[worst])}
        | {f"share_{name}": _ratio(count, len(snr)) for name, count in zip(PRD_BANDS, bands, strict=True)}
        | {"coverage_ventricular": 100 * _mean(columns["coverage"][at][columns["ventricular"][at]])}
    )


def _of_patients(own: dict[str, np.ndarray], seeds: int) -> dict[str, Any]:
    """Means over windows, ratios of totals, and the spread of the clinical changes over patients."""
    total = {name: own[name].sum() if name in HEARTBEAT else np.nansum(own[name]) for name in _TOTALS}
    row = {name: _mean(own[name], own["windows"]) for name in METRICS} | {
        "decode_ms": 1000 * total["seconds"] / total["decoded"],
        "bits_per_sample": total["bits"] / total["samples"],
        "adc_bits": _mean(own["adc_bits"]),
        "peak_sensitivity": _ratio(total["beats_matched"], total["beats"], 100),
        "peak_precision": _ratio(total["beats_matched"], total["beats_found"], 100),
        "peak_timing_ms": _ratio(total["timing_ms_sum"], total["beats_matched"]),
        "qrs_amplitude_error": _ratio(total["amplitude_error_sum"], total["beats"]),
        "coverage": 100 * _mean(own["coverage"], own["windows"]),
        "exposure": max(own["exposure"], key=EXPOSURES.index),
        "resampled": bool((own["fs"] != own["sensed_fs"]).any()),
    }
    for name in ("ventricular", "paced"):
        row[f"{name}_snr"] = _mean(own[f"{name}_snr"], own[f"{name}_windows"])
    for which in ("", "_original"):
        found, matched = total[f"fetal_found{which}"], total[f"fetal_matched{which}"]
        row[f"fetal_f1{which}"] = _ratio(2 * matched, total["fetal_beats"] + found, 100)
    for name in CHANGES:
        changes = own[name][np.isfinite(own[name])]
        row |= {name: _mean(changes), f"{name}_sd": changes.std(ddof=1) if len(changes) > seeds else np.nan}
    measured = np.isfinite(own["unmeasured"]).any()
    row |= {name: total[name] / seeds if measured else np.nan for name in CLINICAL_COUNTS}
    return row | {name: int(total[name]) // seeds for name in ("windows", "left_out")}


def _of_scores(snr: Scores | None, record_snr: Scores | None) -> dict[str, float]:
    _, snr_low, snr_high = snr.interval() if snr else [np.nan] * 3
    mean, low, high = record_snr.interval() if record_snr else [np.nan] * 3
    return {
        "snr_low": snr_low,
        "snr_high": snr_high,
        "snr_seed_sd": snr.by_seed().std(ddof=1) if snr and len(snr.values) > 1 else np.nan,
        "record_snr": mean,
        "record_snr_low": low,
        "record_snr_high": high,
        "worst_patient_snr": record_snr.values.mean(0).min() if record_snr else np.nan,
    }


# The columns that version 1 had come first, in its order.
_FIRST = """
    data method sensing rate n m side windows snr prd prdn pcc decode_ms snr_low snr_high winner seeds snr_seed_sd
    worst_snr worst_prd share_very_good share_good share_no_good share_bad left_out seen bits_per_sample adc_bits
    additions multiplications stored_bytes parameters context peak_sensitivity peak_precision peak_timing_ms
    qrs_amplitude_error coverage coverage_ventricular trained_on record_snr record_snr_low record_snr_high
"""
_OF_CELL = "rate n side additions multiplications stored_bytes parameters context trained_on weights drawn"


def summarise(results: Results) -> pd.DataFrame:
    """The content of summary.csv: a row per method, sensing and M. The wide data has them for each database too."""
    headline, windows, parts = results.protocol["headline"], results.windows, []
    cells = {key: own.iloc[0] for key, own in results.cells.groupby(ROW)}
    columns = {name: windows[name].to_numpy(float) for name in ("snr", "prd", "coverage")}
    columns["ventricular"] = (windows["beat_class"] == "ventricular").to_numpy()
    places: dict[tuple[Any, ...], list[np.ndarray]] = {}
    for (*key, database), at in windows.groupby([*ROW, "database"]).indices.items():
        for data in {database, results.protocol["data"]}:
            places.setdefault((data, *key), []).append(at)
    for data, patients in _scopes(results):
        scores = {measure: _scores(patients, results.cells, measure) for measure in ("snr", "record_snr")}
        leads: dict[Row, list[float]] = {}
        for one, _, (_, low, _) in _pairs(scores[headline]):
            leads.setdefault(one, []).append(low)
        arrays, rows = {name: column.to_numpy() for name, column in patients.items()}, []
        for key, at in patients.groupby(ROW, sort=False).indices.items():
            own, cell = {name: column[at] for name, column in arrays.items()}, cells[key]
            seeds = len(set(own["seed"]))
            row = dict(zip(ROW, key, strict=True)) | {name: cell[name] for name in _OF_CELL.split()}
            row |= _of_patients(own, seeds) | _of_scores(scores["snr"].get(key), scores["record_snr"].get(key))
            row |= _of_windows(columns, np.concatenate(places.get((data, *key), [np.zeros(0, int)])))
            row |= {"data": data, "seeds": seeds, "patients": len(at) // seeds, "seen": row["exposure"] == "samples"}
            row["joins_leads"] = cell["joins_leads"]
            row |= {name: _mean(own[name], own["windows"]) for name in results.protocol["metrics"]}
            row["measurements_per_second"] = (key[2] + cell["side"]) / cell["n"] * own["sensed_fs"].mean()
            if at_equal_bits(results.protocol):  # short recordings must weigh in the bits as they do in the SNR
                spent = pd.Series(own["bits"] / own["samples"]).groupby(own["database"]).mean().mean()
                speed = cell["measurements"] / cell["n"] * own["sensed_fs"].mean()
                row |= {"bps": cell["rate"], "measurements": cell["measurements"], "bits_per_sample": spent}
                row["measurements_per_second"] = speed
            rows.append(row | {"winner": bool(np.min(leads.get(key, [0])) > 1e-9)})
        part = pd.DataFrame(rows)
        order = part.assign(fixed=part["sensing"] != "learned", loss=-part[headline])
        parts.append(part.loc[order.sort_values(["fixed", "m", "loss"], kind="stable").index])
    summary = pd.concat(parts, ignore_index=True)
    return summary[list(dict.fromkeys([*_FIRST.split(), *summary]))]


def by_diagnosis(results: Results) -> pd.DataFrame:
    """A row per method, sensing, M and diagnosis: the mean `record_snr` of the patients that have it."""
    patients = results.patients[(results.patients["labels"] != "") & results.patients["record_snr"].notna()]
    labelled = patients[[*ROW, "patient", "record_snr"]].assign(diagnosis=patients["labels"].str.split(LABEL_SEPARATOR))
    groups = labelled.explode("diagnosis").groupby([*ROW, "diagnosis"])
    return groups.agg(patients=("patient", "nunique"), record_snr=("record_snr", "mean")).reset_index()


def lowest_rates(summary: pd.DataFrame, met: pd.Series) -> pd.Series:
    """By (method, sensing), the lowest rate from which `met` holds at every higher rate tried."""

    def lowest(rows: pd.DataFrame) -> float:
        last_miss = rows.loc[~rows["met"], "m"].max()
        return rows.loc[~(rows["m"] <= last_miss), "rate"].min()

    return summary.assign(met=met).groupby(["method", "sensing"], sort=False)[["met", "m", "rate"]].apply(lowest)
