"""What a reader made of the strips: how often its label changed, and how it does against the true labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .patients import LABEL_SEPARATOR, PATIENT, ROW
from .traces import LEAD

CONFIDENT, DRAWN_SECONDS = 0.8, 10
ORIGINALS = "originals"  # stands in the place of a method
STRIP = [*LEAD, "start"]  # the columns that name a strip
_Z = 1.96  # for 95%


def share(hits: pd.Series, strips: pd.DataFrame) -> tuple[float, float, float]:
    """The percentage of `strips` that are `hits`, and Wilson's 95% interval.

    A patient's strips are alike, so the interval counts patients, by Kish's effective number. One patient gives none.
    """
    if strips.empty:
        return np.nan, np.nan, np.nan
    mean, counts = float(hits.mean()), strips.groupby(PATIENT).size().to_numpy()
    n = counts.sum() ** 2 / (counts**2).sum() if len(counts) > 1 else np.nan
    middle, width = mean + _Z**2 / (2 * n), _Z * (mean * (1 - mean) / n + _Z**2 / (4 * n**2)) ** 0.5
    return 100 * mean, *(float(np.clip(100 * (middle + side) / (1 + _Z**2 / n), 0, 100)) for side in (-width, width))  # type: ignore[return-value]


def with_interval(name: str, figures: tuple[float, float, float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))


def labels_changed(strips: pd.DataFrame, data: str) -> dict[tuple[Any, ...], dict[str, Any]]:
    """The summary's columns, by data, method, sensing and M. `data` stands for all databases together."""
    found = {}
    for part in (strips.assign(data=strips["database"]), strips.assign(data=data)):
        for key, own in part.groupby(["data", *ROW]):
            changed = with_interval("labels_changed", share(own["label"] != own["new_label"], own))
            found[key] = changed | {"reader": own["reader"].iloc[0]}
    return found


def confidently_changed(strips: pd.DataFrame) -> pd.DataFrame:
    """The surest first."""
    changed = strips[(strips["label"] != strips["new_label"]) & (strips["confidence"] >= CONFIDENT)]
    return changed.sort_values("confidence", ascending=False, kind="stable")


def against_truth(strips: pd.DataFrame, data: str) -> pd.DataFrame:
    """The content of reader.csv: for each true label that the reader names, a row for the originals and one for each
    method, sensing and M. Data of several databases has them for each too.
    """
    columns = ["data", "reader", "label", *ROW, "positives", "negatives"]
    columns += [name + end for name in ("sensitivity", "false_alarms") for end in ("", "_low", "_high")]
    return pd.DataFrame(_truth_rows(strips, data), columns=[*columns, "auroc"])


def _truth_rows(strips: pd.DataFrame, data: str) -> Iterator[dict[str, Any]]:
    for name in (column.removeprefix("true ") for column in strips if column.startswith("true ")):
        for reader, every in strips.dropna(subset=f"true {name}").groupby("reader"):
            scopes = [(data, every), *(every.groupby("database") if strips["database"].nunique() > 1 else ())]
            for scope, part in scopes:
                where = {"data": scope, "reader": reader, "label": name}
                once = part.drop_duplicates(STRIP)
                yield where | {"method": ORIGINALS, "sensing": "", "m": 0} | _figures(once, name, "before", "label")
                for key, own in part.groupby(ROW, sort=False):
                    yield where | dict(zip(ROW, key, strict=True)) | _figures(own, name, "after", "new_label")


def _figures(strips: pd.DataFrame, name: str, when: str, verdict: str) -> dict[str, float]:
    true = strips[f"true {name}"] == 1
    says = strips[verdict].map(lambda label: name in label.split(LABEL_SEPARATOR) or name == label)
    ill, well, seeds = int(true.sum()), int((~true).sum()), strips["seed"].nunique() if when == "after" else 1
    wins = strips[f"{when} {name}"].rank()[true].sum() - ill * (ill + 1) / 2  # Mann and Whitney's U
    return (
        {
            "positives": ill // seeds,
            "negatives": well // seeds,
            "auroc": wins / (ill * well) if ill and well else np.nan,
        }
        | with_interval("sensitivity", share(says[true], strips[true]))
        | with_interval("false_alarms", share(says[~true], strips[~true]))
    )
