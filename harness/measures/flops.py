"""How much arithmetic a decoder does, by torch's own counter."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils.flop_counter import FlopCounterMode


class _PointerWatch(TorchFunctionMode):
    """Notices when a tensor's address is taken, as it is for a C kernel, whose work torch cannot count."""

    taken = False

    def __torch_function__(
        self, func: Callable[..., Any], types: object, args: Sequence[Any] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        self.taken |= func is torch.Tensor.data_ptr
        return func(*args, **(kwargs or {}))


def _weighted_rows(table: torch.Size, rows: torch.Size, *_: Any, **__: Any) -> int:
    """`embedding_bag` with weights is a sparse matrix product, for which the counter has no formula."""
    return 2 * rows.numel() * table[1]


def count_flops(work: Callable[[], object]) -> float:
    """The FLOPs of the matrix products and convolutions in `work`; NaN if it has none, or calls a C kernel."""
    bags = torch.ops.aten._embedding_bag, torch.ops.aten._embedding_bag_forward_only
    counter = FlopCounterMode(display=False, custom_mapping=dict.fromkeys(bags, _weighted_rows))
    pointers, threads = _PointerWatch(), torch.get_num_threads()
    torch.set_num_threads(1)  # or a solver shares its work out to threads, which the counter does not see
    try:
        # oneDNN runs a recurrent layer as one operation, for which the counter has no formula.
        with torch.backends.mkldnn.flags(False, allow_tf32=None), counter, pointers:
            work()
    finally:
        torch.set_num_threads(threads)
    return math.nan if pointers.taken else float(counter.get_total_flops()) or math.nan
