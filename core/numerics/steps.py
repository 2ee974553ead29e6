"""Steps in the baseline, such as the edges of a rail, found to the sample from linear measurements.

A few measurements blur a step, and the blur rings far into the flat line or the ECG beside it. But where one step
explains nearly all of a window's measurements, its place and height can be fitted, and the step taken out.
"""

import torch
from torch import Tensor

from .algebra import arrival_patterns
from .smooth import SmoothPrior

_LEAST_HEIGHT = 1.0  # mV. The ringing of a lower step is lost in the ECG
_LEAST_SHARE = 0.8  # of the whitened measurements' energy. A beat rises and falls, so one step explains about half
_FEWEST_ROWS = 6  # with fewer, a step fits anything
_LASTING = 0.3  # the share of its height by which the level must differ between the windows before and after it


def find_steps(matrix: Tensor, values: Tensor) -> Tensor:
    """The steps [W, N] in mV in consecutive windows, from `values` [W, M] by `matrix` [M, N], with NaN where lost.

    A window without a step gets zeros. A step has a mean of zero, and is as blurred as its place is uncertain.
    """
    n, levels, heights = matrix.shape[1], *values.new_zeros(2, len(values))
    steps, shapes = values.new_zeros(len(values), n), matrix.new_ones(n, n).triu()[1:]  # a rise of 1 before each sample
    shapes -= shapes.mean(1, keepdim=True)
    sensed = shapes @ matrix.T
    for rows, places in arrival_patterns(values):
        prior = SmoothPrior.of(matrix[rows])
        (level, white), seen = prior.whitened(values[places][:, rows]), prior.whitened(sensed[:, rows])[1]
        levels[places], total = level[:, 0], white.square().sum(1, keepdim=True)
        products, energies = white @ seen.T, seen.square().sum(1).clamp(min=1e-12)
        left = (1 - products.square() / energies / total.clamp(min=1e-12)).clamp(min=1e-6)  # by each place of a step
        found = (left.amin(1) < 1 - _LEAST_SHARE) & (rows.sum() >= _FEWEST_ROWS)
        # The posterior of the place, where what is left has an unknown variance.
        fitted = (-white.shape[1] / 2 * left[found].log()).softmax(1) * products[found] / energies
        steps[places[found]], heights[places[found]] = fitted @ shapes, fitted.sum(1)
    change = torch.cat([levels[1:], levels[-1:]]) - torch.cat([levels[:1], levels[:-1]])
    return steps * ((heights.abs() > _LEAST_HEIGHT) & (change / heights > _LASTING))[:, None]
