"""A reconstruction's worst case: the largest error, and the windows in which the decoder invented a wave."""

import numpy as np

MARGIN = 0.2  # mV by which a window's largest error must pass the original's peak-to-peak to count as invented


def failures(original: np.ndarray, estimate: np.ndarray, span: float = 256) -> dict[str, float]:
    """Of one lead [L] in mV, cut into windows of `span` samples. Flat windows and the last, partial one count.

    Returns:
        `invented`, the number of invented windows, and `invented_window`, the one that passes the limit by most;
        `worst_error`, the largest absolute error in mV, and `worst_window`, where it lies. Gaps in the original are
        passed over, and what does not exist is NaN.
    """
    starts = np.rint(np.arange(0, len(original), span)).astype(int)
    starts = starts[starts < len(original)]
    miss = estimate - original
    errors = np.fmax.reduceat(np.abs(miss, out=miss), starts)
    excess = errors - (np.fmax.reduceat(original, starts) - np.fmin.reduceat(original, starts))
    invented, known = int((excess > MARGIN).sum()), not np.isnan(errors).all()
    return {
        "invented": invented,
        "invented_window": float(np.nanargmax(excess)) if invented else np.nan,
        "worst_error": float(np.nanmax(errors)) if known else np.nan,
        "worst_window": float(np.nanargmax(errors)) if known else np.nan,
    }
