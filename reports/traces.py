"""The stored samples of a few windows: which stretch of a lead is kept, and how it is found again."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

ORIGINAL = ""  # the method of a trace that is the signal itself
STRETCH = 6  # windows, which at 360 Hz are 4.3 s


def typical_stretch(windows: np.ndarray, scored: Sequence[int] | np.ndarray) -> list[int]:
    """The numbers of up to `STRETCH` consecutive scored windows that look like most of the lead `windows` [W, N].

    The stretch is nearest to the lead's medians in three features: its height, its drift, and the energy of its slopes,
    which comes from the heartbeats. Only the original decides, so that separate evaluations keep the same stretch.
    """
    numbers = np.asarray(scored)
    if len(numbers) <= STRETCH:
        return longest_run(numbers.tolist())
    runs = sliding_window_view(numbers, STRETCH)
    runs = runs[runs[:, -1] - runs[:, 0] == STRETCH - 1]
    if not len(runs):
        return longest_run(numbers.tolist())
    height = windows.max(1)[runs].max(1) - windows.min(1)[runs].min(1)
    drift, slopes = windows.mean(1)[runs].std(1), np.square(np.diff(windows)).sum(1)[runs].sum(1) ** 0.5
    features = np.log(np.stack([height, drift, slopes]) + 1e-9)
    return runs[np.abs(features - np.median(features, axis=1, keepdims=True)).sum(0).argmin()].tolist()


def longest_run(numbers: Sequence[int]) -> list[int]:
    """The longest run of consecutive window numbers, cut to `STRETCH`. Among stored windows, the typical stretch."""
    ordered = np.unique(np.asarray(numbers, int))
    return max(np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1), key=len)[:STRETCH].tolist()


def first_stretch(traces: pd.DataFrame) -> pd.DataFrame:
    """Every method's rows of the typical stretch of the first lead that has one, which the strip figure shows."""
    originals = traces[traces["method"] == ORIGINAL]
    runs = {key: longest_run(own.tolist()) for key, own in originals.groupby(["record", "lead"], sort=False)["window"]}
    if not runs:
        return traces
    (record, lead), run = max(runs.items(), key=lambda item: len(item[1]))
    return traces[(traces["record"] == record) & (traces["lead"] == lead) & traces["window"].isin(run)]
