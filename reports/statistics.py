"""Means, confidence intervals and paired differences, for the data as a whole and for each of its databases."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.metrics import METRICS
from .columns import SUMMARY, TOTALS
from .conditions import Condition
from .intervals import Scores, draw_sd
from .patients import (
    CHANGES,
    CLINICAL_COUNTS,
    HEARTBEAT,
    LABEL_SEPARATOR,
    NO_SENSING,
    OVERLAPS,
    PATIENT,
    PLANTED,
    ROW,
    record_prd,
)
from .readings import labels_changed
from .results import Results

Row = tuple[str, str, int]
ONE_GROUP = 6  # a table of up to so many rows is one group, and a larger one is grouped by track
FAMILIES = ("learned", "fixed", NO_SENSING)
# Hua's Table 1, by the PRD at which each band ends. The paper names nothing above 60.
PRD_BANDS = {"very_good": 2.0, "good": 9.0, "no_good": 19.0, "bad": np.inf}
_CELL_FACTS = """
    rate bps n side additions multiplications stored_bytes parameters context trained_on weights drawn joins_leads
    flops delay training_windows training_minutes quick own departure flops_partial
    label_of outside trained_fs trained_through training_device device
"""


def family(sensing: str) -> str:
    """One of `FAMILIES`. A ternary matrix is a learned one, rounded."""
    return sensing if sensing == NO_SENSING else "learned" if sensing in ("learned", "ternary") else "fixed"


def track_of(sensing: str, context: str, joins_leads: bool) -> str:
    """A method's family of sensing, and how much of the signal its decoder sees."""
    if sensing == NO_SENSING:
        return "no compressed sensing"
    return f"{family(sensing)} sensing, {'one window' if context == 'window' and not joins_leads else 'more context'}"


def at_equal_bits(protocol: dict[str, Any]) -> bool:
    """Whether the cells are at budgets in bits per sample, in place of sensing rates."""
    return protocol.get("at equal") == "bits"


def overall(table: pd.DataFrame, protocol: dict[str, Any]) -> pd.DataFrame:
    """The rows of a summary, or of paired differences, that are for the data as a whole."""
    return table[table["data"] == protocol["data"]]


def _scopes(results: Results) -> dict[str, np.ndarray]:
    """Which rows of `results.patients` belong to the whole data, and to each database that it joins."""
    data, databases = results.protocol["data"], results.patients["database"].to_numpy()
    joined = [] if (databases == data.removesuffix("-full")).any() else pd.unique(databases)
    return {data: np.ones(len(databases), bool)} | {name: databases == name for name in joined}


def _scores(results: Results, measure: str) -> dict[str, dict[Row, Scores]]:
    """For each of `_scopes`, each row's scores on the patients that have one."""
    patients = results.patients[[*ROW, "seed", *PATIENT, "windows", measure]].dropna(subset=measure)
    scores = {data: dict[Row, Scores]() for data in _scopes(results)}
    if patients.empty:
        return scores
    table = patients.pivot(index=[*ROW, "seed"], columns=PATIENT, values=measure).sort_index(axis=1)
    names, values = table.columns.get_level_values("database").to_numpy(), table.to_numpy(float)
    windows = patients.groupby(PATIENT)["windows"].first().reindex(table.columns).to_numpy(float)
    facts, places = results.cells.groupby(ROW)[["drawn", "n"]].max(), table.groupby(ROW).indices
    expected = {row: draw_sd(row[2] / n) * drawn for row, drawn, n in facts.itertuples()}
    for data, own in scores.items():
        among = np.flatnonzero((names == data) | (data == results.protocol["data"]))
        databases, counts = pd.factorize(names[among])[0], windows[among] if measure == "snr" else None
        for row, at in places.items() if len(among) else ():
            own[row] = Scores(values[at][:, among], databases, counts, expected[row])
    return scores


def _pairs(scores: dict[Row, Scores]) -> Iterator[tuple[Row, Row, tuple[float, float, float]]]:
    for one, other in itertools.combinations(scores, 2):
        if one[2] == other[2]:
            mean, low, high = scores[one].interval(minus=scores[other])
            yield one, other, (mean, low, high)
            yield other, one, (0 - mean, 0 - high, 0 - low)


def paired_differences(results: Results) -> pd.DataFrame:
    """The headline SNR of each method minus that of each other, at the same M."""
    rows = [
        [*one, *other[:2], *interval, data]
        for data, scores in _scores(results, results.protocol["headline"]).items()
        for one, other, interval in sorted(_pairs(scores))
    ]
    return pd.DataFrame(rows, columns=[*ROW, "other", "other_sensing", "difference", "low", "high", "data"])


def _rivals(tracks: dict[tuple[str, str], str]) -> dict[tuple[str, str], list[tuple[str, str]]]:
    """Given each (method, sensing) with its track, the others that it must lead for a star: the rest of its group.

    A reference codec is compared with the rows of every track, and those rows with it.
    """

    def compete(one: tuple[str, str], other: tuple[str, str]) -> bool:
        return len(tracks) <= ONE_GROUP or tracks[one] == tracks[other] or NO_SENSING in (one[1], other[1])

    return {one: [other for other in tracks if other != one and compete(one, other)] for one in tracks}


def is_ahead(low: float) -> bool:
    """Whether a paired interval with this lower end lies above zero."""
    return low > 1e-9


def _winners(scores: dict[Row, Scores], tracks: dict[Row, str]) -> set[Row]:
    """The rows that lead each of their rivals by a paired 95% interval. Every rival must have a score at that M."""
    means, winners = {row: own.by_seed().mean() for row, own in scores.items()}, set()
    competing = _rivals({row[:2]: track for row, track in tracks.items()})
    for one in scores:
        others = [(*other, one[2]) for other in competing[one[:2]]]
        ahead = others and all(means[one] > means.get(other, np.inf) for other in others)
        if ahead and all(is_ahead(scores[one].interval(minus=scores[other])[1]) for other in others):
            winners.add(one)
    return winners


def _ratio(above: float, below: float, scale: float = 1.0) -> float:
    return scale * above / below if below else np.nan


def _mean(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    known = np.isfinite(values)
    if weights is None:
        return _ratio(float(values[known].sum()), int(known.sum()))
    return _ratio(float(values[known] @ weights[known]), float(weights[known].sum()))


def _of_windows(columns: dict[str, np.ndarray], at: np.ndarray) -> dict[str, float]:
    """The figures that need single windows. They are NaN for a row of the reference, which keeps none."""
    snr, prd = columns["snr"][at], columns["prd"][at]
    worst = np.argsort(snr, kind="stable")[: max(1, round(0.05 * len(snr)))]
    bands = np.bincount(np.searchsorted(list(PRD_BANDS.values()), prd, "right"), minlength=4)
    return (
        {"worst_snr": _mean(snr[worst]), "worst_prd": _mean(prd[worst])}
        | {f"share_{name}": _ratio(count, len(snr)) for name, count in zip(PRD_BANDS, bands, strict=True)}
        | {"coverage_ventricular": 100 * _mean(columns["coverage"][at][columns["ventricular"][at]])}
    )


def _of_patients(own: dict[str, np.ndarray], seeds: int) -> dict[str, Any]:
    """Ratios of totals, and the spread of the clinical changes over patients."""
    total = {name: own[name].sum() if name in HEARTBEAT else np.nansum(own[name]) for name in TOTALS}
    row = {
        "decode_ms": 1000 * total["seconds"] / total["decoded"] if np.isfinite(own["seconds"]).any() else np.nan,
        "bits_per_sample": total["bits"] / total["samples"],
        "adc_bits": _mean(own["adc_bits"]),
        "peak_sensitivity": _ratio(total["beats_matched"], total["beats"], 100),
        "peak_precision": _ratio(total["beats_matched"], total["beats_found"], 100),
        "peak_timing_ms": _ratio(total["timing_ms_sum"], total["beats_matched"]),
        "qrs_amplitude_error": _ratio(total["amplitude_error_sum"], total["beats"]),
        "coverage": 100 * _mean(own["coverage"], own["windows"]),
        "exposure": max(own["exposure"], key=OVERLAPS.index),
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


@np.errstate(invalid="ignore")
def _over_seeds(own: dict[str, np.ndarray], by_window: Sequence[str], by_patient: Sequence[str]) -> dict[str, float]:
    """Each measure's mean, and its SD over seeds. For failures, the worst seed counts.

    The measures `by_window` are means over all windows. Those `by_patient` are means over patients, then databases.
    A user's metric has a count of the windows for which it gave NaN. Its infinite values are kept, so that they show.
    """
    seeds = [own["seed"] == seed for seed in np.unique(own["seed"])]

    missing = {name: own[f"{name}_missing"] for name in (*by_window, *by_patient) if f"{name}_missing" in own}

    def mean(name: str, at: np.ndarray) -> float:
        known = at & (~np.isnan(own[name]) if name in missing else np.isfinite(own[name]))
        databases, counts = own["database"][known], own["windows"] - np.nan_to_num(missing.get(name, 0))
        weights = counts[known] if name in by_window else 1 / np.bincount(databases)[databases]
        return _ratio(float(own[name][known] @ weights), float(weights.sum()))

    means = {name: np.array([mean(name, at) for at in seeds]) for name in (*by_window, *by_patient)}
    row = {name: values.mean() for name, values in means.items()}
    means["record_prd"], row["record_prd"] = record_prd(means["record_snr"]), record_prd(row["record_snr"])
    row |= {f"{name}_seed_sd": values.std(ddof=1) if len(seeds) > 1 else np.nan for name, values in means.items()}
    row |= {f"{name}_missing": max(counts[at].sum() for at in seeds) for name, counts in missing.items()}
    counted = np.isfinite(own["invented"]).any()
    row["invented"] = max(np.nansum(own["invented"][at]) for at in seeds) if counted else np.nan
    return row | {"worst_error": np.fmax.reduce(own["worst_error"])}


def _of_scores(snr: Scores | None, record_snr: Scores | None) -> dict[str, float]:
    row = {"worst_patient_snr": record_snr.values.mean(0).min() if record_snr else np.nan}
    for name, scores in (("snr", snr), ("record_snr", record_snr)):
        _, row[f"{name}_low"], row[f"{name}_high"] = scores.interval() if scores else (np.nan, np.nan, np.nan)
    return row


def summarise(results: Results) -> pd.DataFrame:
    """The content of summary.csv: a row per method, sensing and M. Data of several databases has them for each too."""
    protocol, windows, parts = results.protocol, results.windows, []
    headline, own_metrics = protocol["headline"], protocol["metrics"]
    by_window, by_patient = [*METRICS], ["record_snr", "record_pcc", *PLANTED]
    (by_window if headline == "snr" else by_patient).extend(own_metrics)  # a user's metric is averaged as the SNR is
    cells = {
        (cell["method"], cell["sensing"], cell["m"]): cell
        for cell in results.cells.drop_duplicates(ROW).to_dict("records")
    }
    tracks = {key: track_of(key[1], cell["context"], cell["joins_leads"]) for key, cell in cells.items()}
    listed = {method: place for place, method in enumerate(results.cells["method"].unique())}
    columns = {name: windows[name].to_numpy(float) for name in ("snr", "prd", "coverage")}
    columns["ventricular"] = (windows["beat_class"] == "ventricular").to_numpy()
    places: dict[tuple[Any, ...], list[np.ndarray]] = {}
    for (*key, database), at in windows.groupby([*ROW, "database"]).indices.items():
        for data in {database, protocol["data"]}:
            places.setdefault((data, *key), []).append(at)
    scores = {measure: _scores(results, measure) for measure in ("snr", "record_snr")}
    arrays = {name: column.to_numpy() for name, column in results.patients.items()}
    arrays["database"] = pd.factorize(arrays["database"])[0]
    groups = results.patients.groupby(ROW, sort=False).indices
    changed = labels_changed(results.strips, protocol["data"])
    for data, inside in _scopes(results).items():
        winners, rows = _winners(scores[headline][data], tracks), []
        for key, every in groups.items():
            at = every[inside[every]]
            own, cell = {name: column[at] for name, column in arrays.items()}, cells[key]
            seeds = len(set(own["seed"]))
            row = dict(zip(ROW, key, strict=True)) | {name: cell[name] for name in _CELL_FACTS.split()}
            row |= _of_patients(own, seeds) | _over_seeds(own, by_window, by_patient)
            row |= _of_scores(scores["snr"][data].get(key), scores["record_snr"][data].get(key))
            row |= _of_windows(columns, np.concatenate(places.get((data, *key), [np.zeros(0, int)])))
            row |= {"data": data, "seeds": seeds, "patients": len(at) // seeds, "seen": row["exposure"] == "samples"}
            row |= {"track": tracks[key], "winner": key in winners, "measurements": key[2], "listed": listed[key[0]]}
            if at_equal_bits(protocol):  # short recordings must weigh in the bits as they do in the SNR
                spent = pd.Series(own["bits"] / own["samples"]).groupby(own["database"]).mean().mean()
                row |= {"measurements": cell["measurements"], "bits_per_sample": spent}
            row["measurements_per_second"] = (row["measurements"] + cell["side"]) / cell["n"] * own["sensed_fs"].mean()
            row["cr"] = np.nan if at_equal_bits(protocol) else 100 * (1 - key[2] / cell["n"])
            row["sensed_fs"] = own["sensed_fs"][0] if np.ptp(own["sensed_fs"]) == 0 else np.nan
            rows.append(Condition.of(protocol).columns() | row | changed.get((data, *key), {}))
        parts += sorted(rows, key=lambda row: (family(row["sensing"]) != "learned", row["m"], -row[headline]))
    own_columns = [f"{name}{ending}" for name in own_metrics for ending in ("", "_seed_sd", "_missing")]
    return pd.DataFrame(parts, columns=[*SUMMARY, *own_columns])


def by_diagnosis(results: Results) -> pd.DataFrame:
    """A row per method, sensing, M and diagnosis: the mean `record_snr` of the patients that have it."""
    patients = results.patients[(results.patients["labels"] != "") & results.patients["record_snr"].notna()]
    labelled = patients[[*ROW, "patient", "record_snr"]].assign(diagnosis=patients["labels"].str.split(LABEL_SEPARATOR))
    groups = labelled.explode("diagnosis").groupby([*ROW, "diagnosis"])
    return groups.agg(patients=("patient", "nunique"), record_snr=("record_snr", "mean")).reset_index()
