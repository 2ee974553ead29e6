"""Your own metric becomes a column of every table:

ecgcs evaluate --method dct window-gmm --rate 0.1 --metric examples/metric.py:slope_error
"""

from torch import Tensor


def slope_error(original: Tensor, estimate: Tensor) -> Tensor:
    """Windows [W, N] in mV -> [W]: by how many % each window's steepest slope is off."""
    true, rebuilt = (windows.diff().abs().amax(1) for windows in (original, estimate))
    return 100 * (rebuilt - true).abs() / true
