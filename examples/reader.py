"""A reader that calls an irregular rhythm AF.

ecgcs evaluate --data holdout --method dct --rate 0.1 --reader examples/reader.py:irregularity
"""

import numpy as np
from sleepecg import detect_heartbeats


def irregularity(lead: np.ndarray, fs: float) -> dict[str, float]:
    """`lead` [L] is in mV. Successive RR intervals of AF typically differ by more than 7%."""
    intervals = np.diff(detect_heartbeats(lead, fs)) if np.ptp(lead) else np.zeros(0)
    change = np.median(np.abs(np.diff(intervals))) / np.median(intervals) if len(intervals) > 2 else 0
    af = float(change**4 / (change**4 + 0.07**4))
    return {"AF": af, "other": 1 - af}
