"""How a data set is trained on and scored, where the user does not say otherwise."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Profile:
    """
    Attributes:
        sensing_fs: The sampling rate in Hz at which the sensor runs. None senses each recording at its own.
        balanced: Whether training and validation weigh patients alike, and each database by a fixed share.
            Otherwise every sample counts alike.
        weights: The set of shipped weights that is scored. None leaves the choice to each method.
        headline: The metric that ranks methods: the mean SNR of the windows, or the SNR of each whole lead.
        grid: The methods and sensing rates that `evaluate` runs, named after the benchmark that they were chosen for.
        clinical: Whether PR, QRS and QT intervals, the ST level and P waves are measured.
        planted_changes: Whether small changes are planted in single beats, to measure how much of them comes back.
    """

    sensing_fs: float | None = None
    balanced: bool = False
    weights: str | None = None
    headline: Literal["snr", "record_snr"] = "snr"
    grid: Literal["mitdb", "wide", "stress"] = "mitdb"
    clinical: bool = False
    planted_changes: bool = False


WIDE = Profile(sensing_fs=360.0, balanced=True, weights="tuned", headline="record_snr", grid="wide", clinical=True)
# Intervals mean nothing in ventricular fibrillation or on a loose electrode.
STRESS = replace(WIDE, sensing_fs=None, grid="stress", clinical=False, planted_changes=True)
