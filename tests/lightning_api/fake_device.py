"""A stand-in for a GPU. Its tensors say that they are on `meta`, but hold real numbers on the CPU.

Plain meta tensors hold no values, so they cannot run a decoder that branches on its data.
"""

from contextlib import contextmanager
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

DEVICE = torch.device("meta")
aten = torch.ops.aten
# As on CUDA, a tensor on the device may be indexed by one on the CPU, but not the other way round.
_INDEXING = (aten.index.Tensor, aten.index_put.default, aten.index_put_.default, aten._index_put_impl_.default)
# What MPS lacks in torch 2.11, and what CUDA refuses under `deterministic=true` by torch's documentation.
_NOT_ON_MPS = ("linalg_qr", "_linalg_eigh")
_NOT_DETERMINISTIC = ("median.dim", "nanmedian.dim", "histc", "upsample_linear1d_backward", "reflection_pad1d_backward")


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        tensor.held = held
        return tensor

    def tolist(self):
        return self.held.tolist()

    def __repr__(self):
        return f"OnDevice({self.held})"

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        raise RuntimeError(f"{function} ran outside `fake_device`")


class _Operations(TorchDispatchMode):
    def __init__(self, has_float64):
        super().__init__()
        self.has_float64 = has_float64

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        wrappers = {id(tensor.held): tensor for tensor in tensors if isinstance(tensor, OnDevice)}
        on_cpu = {id(tensor) for tensor in tensors if not isinstance(tensor, OnDevice)}
        if wrappers and any(id(tensor) in on_cpu and tensor.dim() for tensor in tensors):
            indexed = function in _INDEXING and isinstance(args[0], OnDevice)
            if function is not aten.copy_.default and not indexed:
                raise RuntimeError(f"{function} mixes devices")
        name = function.__name__.removesuffix(".default")
        if wrappers and not self.has_float64 and name in _NOT_ON_MPS:
            raise NotImplementedError(f"MPS lacks {function}")
        sums_floats = name == "cumsum" and args[0].is_floating_point()
        if wrappers and torch.are_deterministic_algorithms_enabled() and (name in _NOT_DETERMINISTIC or sums_floats):
            raise RuntimeError(f"{function} has no deterministic form")
        if function is aten._conj.default and wrappers:  # a lazy conjugate's flag would be lost on the held tensor
            function = aten._conj_physical.default
        lands_on_device = bool(wrappers)
        if kwargs.get("device") is not None:
            lands_on_device, kwargs["device"] = kwargs["device"] == DEVICE, torch.device("cpu")
        args, kwargs = tree_map_only(OnDevice, lambda tensor: tensor.held, (args, kwargs))

        def wrapped(result):
            if not isinstance(result, torch.Tensor) or not lands_on_device or id(result) in on_cpu:
                return result
            if result.dtype == torch.float64 and not self.has_float64:
                raise TypeError(f"{function} makes float64 on a device that has none")
            return wrappers[id(result)] if function._schema.is_mutable and id(result) in wrappers else OnDevice(result)

        return tree_map(wrapped, function(*args, **kwargs))


class _Constructors(TorchFunctionMode):
    """torch drops the numbers when it makes a meta tensor from a list or a scalar, so those are made on the CPU."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.Tensor.new_tensor and args[0].is_meta:
            return torch.tensor(args[1], **{"dtype": args[0].dtype} | kwargs).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if function is torch.Tensor.__setitem__ and args[0].is_meta and not isinstance(args[2], torch.Tensor):
            args = (*args[:2], torch.tensor(args[2], dtype=args[0].dtype).to(DEVICE))
        return function(*args, **kwargs)


@contextmanager
def fake_device(like):
    """Within it, `DEVICE` refuses operations across devices. Like "mps" it has no float64; like "cuda" it has."""
    lacking = (DEVICE.type,) if like == "mps" else ()
    with mock.patch("ecgcs.core.numerics.algebra.WITHOUT_FLOAT64", lacking), _Constructors(), _Operations(not lacking):
        yield DEVICE
