"""What one window costs the sensor."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class SensorCost:
    """Operations per window, and bytes held. A comparison counts as an addition, a sigmoid as one of each."""

    additions: int = 0
    multiplications: int = 0
    stored_bytes: int = 0

    def __add__(self, other: "SensorCost") -> "SensorCost":
        return SensorCost(
            self.additions + other.additions,
            self.multiplications + other.multiplications,
            self.stored_bytes + other.stored_bytes,
        )

    def repeated(self, times: int) -> "SensorCost":
        """The same weights, applied `times` per window."""
        return SensorCost(self.additions * times, self.multiplications * times, self.stored_bytes)


def matrix_cost(matrix: Tensor) -> SensorCost:
    """The cost of y = Φx for Φ [M, N]. Entries of 0 and ±1 need no multiplication and little room."""
    used = matrix != 0
    entries = int(used.sum())
    additions = entries - int(used.any(1).sum())
    if not bool((matrix[used].abs() == 1).all()):
        return SensorCost(additions, entries, 4 * matrix.numel())
    if used.all():
        bits = matrix.numel()
    elif (matrix >= 0).all():
        bits = min(matrix.numel(), entries * max(1, (len(matrix) - 1).bit_length()))  # a bitmap, or row indices
    else:
        bits = 2 * matrix.numel()
    return SensorCost(additions, 0, (bits + 7) // 8)


@torch.no_grad()
def network_cost(network: nn.Module, example: Tensor) -> SensorCost:
    """The cost of running the dense, convolutional and activation layers of `network` on one window."""
    costs = [SensorCost(stored_bytes=4 * sum(weight.numel() for weight in network.parameters()))]

    def count(layer: nn.Module, _: object, output: Tensor) -> None:
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.Conv2d):
            products = output.numel() * layer.weight[0].numel()
            costs.append(SensorCost(products - (output.numel() if layer.bias is None else 0), products))
        elif isinstance(layer, nn.Sigmoid | nn.LeakyReLU):
            costs.append(SensorCost(output.numel(), output.numel()))

    hooks = [layer.register_forward_hook(count) for layer in network.modules()]
    try:
        network(example)
    finally:
        for hook in hooks:
            hook.remove()
    return sum(costs, SensorCost())
