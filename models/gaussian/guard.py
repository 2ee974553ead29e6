"""The guard against invented waves, which strip-net, beat-adaptive and multi-lead end with. It needs no original.

Each window's estimate x̂ is set beside the linear estimate x̃ from that window's own measurements
(`core/numerics/smooth.py`), which no other window and no learned beat can reach. With d = x̂ − x̃, the measurements
vouch for a difference of up to

    c = peak-to-peak of x̃ + 0.15 mV.

1. Where |d| passes c by far more than x̃'s own standard deviation, the window is not to be trusted, and becomes x̃.
2. Elsewhere a wave that passes c stays as far as the decoder is sure of it. With the decoder's standard deviation s,
   |d| becomes |d| d² / (d² + s²), but no less than c. A beat that other beats confirm keeps its height, and a guess at
   a tall beat loses much of it. Where s passes half the peak-to-peak, as in fibrillation, c falls by up to half.
"""

from torch import Tensor

from ...core.fallbacks import counting_fallbacks
from ...core.numerics.algebra import arrival_patterns
from ...core.numerics.smooth import SmoothPrior

_TOLERANCE = 0.15  # mV. It is below the 0.2 mV from which a wave in a flat line counts as invented
_DEVIATIONS = 15.0  # of x̃. A true QRS complex is no Gaussian noise, and reaches 13 on validation records
_COUNTED = 0.2  # mV. A window that loses more than this to rule 2 counts as fallen back too
_CHUNK = 2048  # windows


def guard(matrix: Tensor, values: Tensor, mean: Tensor, std: Tensor) -> None:
    """Check `mean` and `std` [W, N] against `values` [W, M] by `matrix` [M, N], mend them in place, and report it."""
    with counting_fallbacks() as count:
        for rows, places in arrival_patterns(values):
            prior = SmoothPrior.of(matrix[rows])
            for part in places.split(_CHUNK):
                safe, safe_std = prior.estimate(values[part][:, rows])
                mean[part], std[part], failed = _checked(mean[part], std[part], safe, safe_std)
                count.failed, count.windows = count.failed + int(failed.sum()), count.windows + len(part)


def _checked(mean: Tensor, std: Tensor, safe: Tensor, safe_std: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The guarded mean and standard deviation [W, N], and which windows fell back [W]."""
    difference = mean - safe
    size, span = difference.abs(), safe.amax(1, keepdim=True) - safe.amin(1, keepdim=True)
    limit = span + _TOLERANCE + _DEVIATIONS * safe_std.mean(1, keepdim=True)
    trusted = size.amax(1, keepdim=True) <= limit  # false for NaN
    vouched = span * (span / (2 * std).clamp(min=1e-30)).clamp(0.5, 1) + _TOLERANCE
    cut = (size - (size / (1 + (std / size).square())).maximum(vouched)).where(size > vouched, 0)
    # A window that fell back is as uncertain as it is large, since nothing is known of its fine detail.
    wide = safe_std.hypot((span + _TOLERANCE) / 2)
    failed = ~trusted[:, 0] | (cut.amax(1) > _COUNTED)
    return (mean - cut * difference.sign()).where(trusted, safe), std.hypot(cut).where(trusted, wide), failed
