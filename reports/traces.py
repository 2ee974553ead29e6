"""The stored samples of a few windows, which the viewer and the strip figure draw."""

import pandas as pd

ORIGINAL = ""  # the method of a trace that is the signal itself
LEAD = ["database", "record", "lead"]  # the columns that name a lead


def first_stretch(traces: pd.DataFrame) -> pd.DataFrame:
    """Every method's rows of the typical stretch of the first lead that has one."""
    typical = traces[traces["typical"].astype(bool)]
    return typical.merge(typical[LEAD].head(1))


def outliers(patients: int) -> int:
    """How many patients the worst error of 99% leaves out. One gross artefact is every method's very worst error."""
    return patients // 100
