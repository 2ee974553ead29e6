"""What one window costs the sensor, and how many numbers the receiver needs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

from .numerics.batching import on_this_thread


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


def tensors_in(arguments: Any) -> Iterator[Tensor]:
    if isinstance(arguments, Tensor):
        yield arguments
    elif isinstance(arguments, list | tuple):
        yield from (tensor for part in arguments for tensor in tensors_in(part))


def _place(tensor: Tensor) -> object:
    """The same for a parameter and for its `data`."""
    return (tensor.data_ptr(), tensor.numel()) if tensor.layout == torch.strided else id(tensor)


class _Reads(TorchDispatchMode):
    """Notes each parameter, and each of the tensors `held`, whose values an operation reads."""

    def __init__(self, held: Sequence[Any]) -> None:
        super().__init__()
        self.held, self.read = set(map(_place, tensors_in(held))), dict[object, int]()

    def __torch_dispatch__(self, func: Any, types: object, args: Any = (), kwargs: dict[str, Any] | None = None) -> Any:
        if not (func.__name__.startswith("new_") or "_like" in func.__name__):
            for tensor in tensors_in([args, list((kwargs or {}).values())]):
                if isinstance(tensor, nn.Parameter) or _place(tensor) in self.held:
                    self.read[_place(tensor)] = tensor.numel()
        return func(*args, **(kwargs or {}))


def numbers_used(work: Callable[[], object], held: Sequence[Tensor], left_out: Sequence[Tensor]) -> int:
    """The entries of the tensors `held`, and of any other parameters, that `work` reads. Each tensor counts once."""
    with on_this_thread(), _Reads(held) as reads:
        work()
    return sum(count for place, count in reads.read.items() if place not in set(map(_place, left_out)))
