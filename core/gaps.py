"""Runs of missing samples, which a signal marks with NaN."""

import numpy as np


def runs(marked: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each run of True."""
    if not marked.any():
        return []
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def gap_runs(samples: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each run of missing samples."""
    return runs(np.isnan(samples))


def bridge_gaps(samples: np.ndarray) -> np.ndarray:
    """[L] -> [L] with a straight line across each run of missing samples, so that a sensor sees numbers."""
    missing = ~np.isfinite(samples)
    if not missing.any():
        return samples
    bridged = samples.copy()
    shores = np.flatnonzero(~missing & (np.roll(missing, 1) | np.roll(missing, -1)))
    bridged[missing] = np.interp(np.flatnonzero(missing), shores, samples[shores]) if len(shores) else 0
    return bridged
