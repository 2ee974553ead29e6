"""Where each row fails: its patients by their largest error, and by their count of invented windows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .patients import CELL, FAILURES
from .results import Results
from .statistics import ROW
from .traces import LEAD, outliers


@dataclass(frozen=True, eq=False)
class Cases:
    """For each row of the summary, the patients of its worst seed that have a failure, from the worst down.

    Attributes:
        by_failure: For each of `FAILURES`, a table with the cell, the patient, its `value`, its `rank` from 0, the lead
            and window at which it is worst, and whether the traces have `stored` that window. A reference before
            version 3 does not know where windows were invented.
        left_out: The rank of the worst error of 99% of the patients.
    """

    by_failure: dict[str, pd.DataFrame]
    left_out: int

    @classmethod
    def of(cls, results: Results) -> Self:
        stored = set(window_keys(results.traces))
        found = {failure: _ranked(results.patients, failure, stored) for failure in FAILURES}
        return cls(found, outliers(results.protocol["patients"]))

    def opened(self) -> pd.DataFrame:
        """The stored cases that the figures of the table of worst cases lead to."""
        worst, invented = (rows[rows["stored"]] for rows in self.by_failure.values())
        linked = [worst[worst["rank"].isin([0, self.left_out])], invented.drop_duplicates(ROW)]
        return pd.concat(linked).astype({"window": int})


def window_keys(rows: pd.DataFrame) -> list[tuple[Any, ...]]:
    """For each row, what names its cell's window."""
    return list(zip(*(rows[name].tolist() for name in (*CELL, *LEAD, "window")), strict=True))


def _ranked(patients: pd.DataFrame, failure: str, stored: set[tuple[Any, ...]]) -> pd.DataFrame:
    measure, place = FAILURES[failure], {f"{failure}_{part}": part for part in ("record", "lead", "window")}
    found = patients.loc[patients[measure] > 0, [*CELL, "database", "patient", measure, *place]]
    found = found.rename(columns=place | {measure: "value"})
    by_seed = found.groupby(CELL, as_index=False)["value"].agg("sum" if failure == "invented" else "max")
    worst_seeds = by_seed.sort_values("value", ascending=False, kind="stable").drop_duplicates(ROW)[CELL]
    found = found.merge(worst_seeds).sort_values("value", ascending=False, kind="stable")
    is_stored = np.array([key in stored for key in window_keys(found)], bool)
    return found.assign(rank=found.groupby(ROW).cumcount(), stored=is_stored)
