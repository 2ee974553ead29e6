"""Your own loss, for any network: ecgcs train --method sdae --sdae.loss examples/loss.py:with_slopes"""

from torch import Tensor


def with_slopes(estimate: Tensor, target: Tensor) -> Tensor:
    """Scaled windows [W, N] -> one number. The second term weighs steep parts, such as the QRS complex."""
    error = estimate - target
    return error.abs().mean() + error.diff().abs().mean()
