"""How much arithmetic a decoder does, by torch's own counter, and whether that counter saw all of it."""

import math
import re
import weakref
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import FlopCounterMode

from ...core.cost import tensors_in
from ...core.numerics.batching import on_this_thread

# Operations that do much arithmetic for each number. Unless the counter has a formula for one, the count is partial.
_HEAVY = re.compile(r"linalg_(?!vector_norm|check)|fft|solve|chol|dist|linear|rnn|lstm|gru|attention|conv|mm|mv|dot")
_LEAVING = (Tensor.data_ptr, Tensor.numpy, Tensor.__array__, Tensor.__dlpack__, Tensor.tolist)


class Flops(NamedTuple):
    """`total` is NaN if nothing could be counted. If it is `partial`, the decoder does more than that."""

    total: float
    partial: bool


class _Uncounted(TorchDispatchMode):
    """Follows what depends on the measurements, since work on the matrix alone need be done only once."""

    def __init__(self, counted: Container[Any]) -> None:
        super().__init__()
        self.counted, self.found, self._storages = counted, False, weakref.WeakSet[Any]()

    def follow(self, tensors: Any) -> None:
        self._storages.update(t.untyped_storage() for t in tensors_in(tensors) if t.layout == torch.strided)

    def follows(self, tensors: Any) -> bool:
        return any(t.layout == torch.strided and t.untyped_storage() in self._storages for t in tensors_in(tensors))

    def __torch_dispatch__(self, func: Any, types: object, args: Any = (), kwargs: dict[str, Any] | None = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if self.follows([args, list((kwargs or {}).values())]):
            self.follow(result)
            heavy = func.namespace not in ("aten", "prims", "prim") or _HEAVY.search(func.__name__)
            self.found |= bool(heavy) and func.overloadpacket not in self.counted
        return result


class _Leaving(TorchFunctionMode):
    """Notices when the signal leaves torch, for NumPy or a C kernel."""

    def __init__(self, uncounted: _Uncounted) -> None:
        super().__init__()
        self.uncounted = uncounted

    def __torch_function__(
        self, func: Callable[..., Any], types: object, args: Sequence[Any] = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        if func in _LEAVING and args[0].is_floating_point() and args[0].numel() > 1:
            self.uncounted.found |= self.uncounted.follows(args[0])
        return func(*args, **(kwargs or {}))


def _weighted_rows(table: torch.Size, rows: torch.Size, *_: Any, **__: Any) -> int:
    """`embedding_bag` with weights is a sparse matrix product, for which the counter has no formula."""
    return 2 * rows.numel() * table[1]


@contextmanager
def _unfused() -> Iterator[None]:
    """A recurrent layer or attention otherwise runs as one operation, for which the counter has no formula."""
    backends = torch.backends
    before = backends.mkldnn.enabled, backends.cudnn.enabled, backends.mha.get_fastpath_enabled()

    def switch(mkldnn: Any, cudnn: Any, attention: bool) -> None:
        backends.mkldnn.enabled, backends.cudnn.enabled = mkldnn, cudnn
        backends.mha.set_fastpath_enabled(attention)

    try:
        switch(False, False, False)
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        switch(*before)


def count_flops(decode: Callable[[], object], measurements: Sequence[Tensor] | None) -> Flops:
    """The FLOPs of the matrix products and convolutions in `decode`, which works on `measurements`.

    Where those are not at hand as tensors, as in a stream, nothing can be followed and the count is called partial.
    """
    bags = torch.ops.aten._embedding_bag, torch.ops.aten._embedding_bag_forward_only
    counter = FlopCounterMode(display=False, custom_mapping=dict.fromkeys(bags, _weighted_rows))
    uncounted = _Uncounted(counter.flop_registry)
    uncounted.follow(measurements)
    with on_this_thread(), _unfused(), uncounted, counter, _Leaving(uncounted):
        decode()
    return Flops(float(counter.get_total_flops()) or math.nan, uncounted.found or measurements is None)
