"""Where each row fails: its patients by their largest error, and by their count of invented windows."""

import pandas as pd

from .patients import CELL, FAILURES
from .results import Results
from .statistics import ROW
from .traces import LEAD, outliers

WINDOW = ["m", *LEAD, "window"]  # the columns that name a window of the traces


def cases(results: Results, failure: str) -> pd.DataFrame:
    """For each row of the summary, the patients of its worst seed that have one of `FAILURES`, from the worst down.

    Returns:
        The cell, the patient, its `value`, its `rank` from 0, the lead and window at which it is worst, and whether
        the traces have `stored` that window. An old reference does not know the windows that were invented.
    """
    measure, place = FAILURES[failure], {f"{failure}_{part}": part for part in ("record", "lead", "window")}
    found = results.patients[[*CELL, "database", "patient", measure, *place]]
    found = found.rename(columns=place | {measure: "value"}).astype({"value": float, "window": float})
    found = found[found["value"] > 0]
    by_seed = found.groupby(CELL, as_index=False)["value"].agg("sum" if failure == "invented" else "max")
    worst_seeds = by_seed.sort_values("value", ascending=False, kind="stable").drop_duplicates(ROW)[CELL]
    found = found.merge(worst_seeds).sort_values("value", ascending=False, kind="stable")
    keys = [*CELL, *LEAD, "window"]
    stored = set(results.traces[keys].itertuples(index=False, name=None))
    return found.assign(
        rank=found.groupby(ROW).cumcount(),
        stored=pd.Series([key in stored for key in found[keys].itertuples(index=False, name=None)], found.index, bool),
    )


def opened(results: Results) -> pd.DataFrame:
    """The stored cases that the figures of the table of worst cases lead to."""
    worst, invented = (cases(results, failure) for failure in FAILURES)
    worst = worst[worst["stored"] & worst["rank"].isin([0, outliers(results.protocol["patients"])])]
    return pd.concat([worst, invented[invented["stored"]].drop_duplicates(ROW)]).astype({"window": int})
