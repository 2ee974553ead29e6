"""Steps in the baseline, such as the edges of a rail, found to the sample from linear measurements.

A few measurements blur a step, and the blur rings far into the flat line or the ECG beside it. But a step has only a
place k and two levels, which can be fitted. The model is

    x = ℓ₁ before k, ℓ₂ from k on, plus σ times the smooth process of `smooth.py` wherever the signal is not on a rail

with a rail on the left, on the right, on both sides or on neither. Each such kind, k and σ is weighed by its evidence.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .algebra import arrival_patterns
from .smooth import SmoothPrior, smooth_covariance

_LEAST_CHANGE = 0.5  # mV between the levels of neighbouring windows, below which no step is sought
_LASTING = 0.3  # the share of its height that a step must leave between the windows beside it. A beat leaves none
_TALL = 4.0  # mV. No beat's flank is so high, so such a step need not last
# The share of the whitened measurements' energy that a step must explain: nearly all, or the flank of a wide beat would
# pass for one. Beside a flat window the rail itself is evidence, and the step may share its window with a beat.
_LEAST_SHARE, _LEAST_SHARE_AT_RAIL = 0.97, 0.4
_FEWEST_ROWS, _MOST_ROWS = 6, 48  # with fewer a step fits anything, and more only take time
_PLACES = 9  # the likeliest k that are weighed
_SIZES = (0.02, 0.06, 0.2, 0.6, 2.0)  # σ in mV
_LEVEL_VARIANCE = 1e4  # mV², which is as good as free
_RAIL_BESIDE_FLAT, _RAIL_ELSEWHERE = 3.0, -5.0  # the prior log odds of a rail, by whether the next window is flat
_SURE = 0.8  # the probability from which a sample counts as on a rail


@dataclass(frozen=True)
class Steps:
    """For W windows, in mV: the `steps` [W, N], which have a mean of zero and are zero where there is none, and the
    level of each sample that is on a rail beside a step, in `rails` [W, N], which is NaN elsewhere.
    """

    steps: Tensor
    rails: Tensor

    def restore(self, windows: Tensor) -> Tensor:
        """Put the steps back into `windows` that were decoded without them, and make the rails flat."""
        return (windows + self.steps).where(self.rails.isnan(), self.rails)


def find_steps(matrix: Tensor, values: Tensor, noise_std: Tensor) -> Steps:
    """Of consecutive windows, on the CPU. `values` and their `noise_std` are [W, M], by `matrix` [M, N]."""
    count, n = len(values), matrix.shape[1]
    levels, flat = values.new_full((count,), torch.nan), torch.zeros(count, dtype=torch.bool)
    for rows, places in arrival_patterns(values):
        prior, own = SmoothPrior.of(matrix[rows]), values[places][:, rows]
        levels[places] = own @ prior.level
        flat[places] = ((own - levels[places, None] * prior.offset).abs() < noise_std[places][:, rows]).all(1)
    before, after = (torch.arange(count) - 1).clamp(min=0), (torch.arange(count) + 1).clamp(max=count - 1)
    change, found = (
        levels[after] - levels[before],
        Steps(values.new_zeros(count, n), values.new_full((count, n), torch.nan)),
    )
    moved = torch.stack([change, levels - levels[before], levels[after] - levels]).abs() > _LEAST_CHANGE
    for window in (moved.any(0) & ~flat).nonzero()[:, 0].tolist():
        rows = values[window].isfinite().nonzero()[:_MOST_ROWS, 0]
        flat_sides = torch.stack([flat[before[window]], flat[after[window]]])
        sensed = matrix[rows], values[window, rows], noise_std[window, rows]
        if len(rows) >= _FEWEST_ROWS and (fit := _fit(*sensed, float(change[window]), flat_sides)):
            found.steps[window], found.rails[window] = fit
    return found


def _fit(
    matrix: Tensor, y: Tensor, noise_std: Tensor, change: float, flat_sides: Tensor
) -> tuple[Tensor, Tensor] | None:
    """One window's step and rail [N], or None if it holds no step.

    `change` is the level of the next window less that of the previous, and `flat_sides` [2] says whether they are flat.
    """
    prior, n = SmoothPrior.of(matrix), matrix.shape[1]
    level, white = prior.whitened(y[None])
    seen = prior.whitened(-matrix.cumsum(1).T[:-1])[1]  # a rise of 1 after each sample but the last
    shares, places = torch.cosine_similarity(seen, white).square().topk(min(_PLACES, n - 1))
    height = float(white @ seen[places[0]] / seen[places[0]].square().sum())
    lasts = change * height > _LASTING * height**2 or abs(height) > _TALL
    if not lasts or shares[0] < (_LEAST_SHARE_AT_RAIL if flat_sides.any() else _LEAST_SHARE):
        return None
    rows, y = matrix.double(), (y - level[0] * prior.offset).double()
    left = (torch.arange(n) <= places[:, None]).double()
    sides, kinds = torch.stack([left, 1 - left], 1), rows.new_tensor([[0, 0], [1, 0], [0, 1], [1, 1]])
    on_rail = (kinds @ sides).transpose(0, 1)  # [kinds, places, N]
    living, sensed = (1 - on_rail[:, :, None]) * rows, sides @ rows.T
    covariance = rows.new_tensor(_SIZES).view(-1, 1, 1, 1, 1) ** 2 * (living @ smooth_covariance(n) @ living.mT)
    covariance += _LEVEL_VARIANCE * sensed.mT @ sensed + noise_std.double().square().clamp(min=1e-6).diag()
    factors = torch.linalg.cholesky(covariance)
    solved = torch.cholesky_solve(y[:, None], factors)  # [σ, kinds, places, M, 1]
    evidence = -(solved[..., 0] @ y) / 2 - factors.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    evidence += kinds @ torch.where(flat_sides, _RAIL_BESIDE_FLAT, _RAIL_ELSEWHERE).double()[:, None]
    weights = evidence.flatten().softmax(0).view(*evidence.shape, 1)
    if shares[0] < _LEAST_SHARE and weights[:, 1:].sum() < _SURE:
        return None
    fitted = weights * ((_LEVEL_VARIANCE * sensed @ solved) * sides).sum(-2)  # [σ, kinds, places, N]
    step, rail, probability = (part.sum((0, 1, 2)) for part in (fitted, fitted * on_rail, weights * on_rail))
    return (step - step.mean()).float(), (rail / probability + level[0]).where(probability > _SURE, torch.nan).float()
