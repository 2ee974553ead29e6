"""The optional C kernels. They are built on installation, where there is a compiler."""

import ctypes
from importlib.util import find_spec

import torch
from torch import Tensor


def load_kernel(name: str, package: str | None) -> ctypes.CDLL | None:
    built = find_spec(f".{name}", package)
    return ctypes.CDLL(built.origin) if built and ctypes.sizeof(ctypes.c_void_p) == 8 else None


def suits_kernel(*tensors: Tensor) -> bool:
    return all(tensor.is_cpu and tensor.dtype == torch.float32 and not tensor.requires_grad for tensor in tensors)


def call(function: "ctypes._NamedFuncPointer", pointers: list[Tensor], sizes: list[int]) -> None:
    """Pass a structure of pointers, then 64-bit sizes. A kernel returns other than zero if memory is short."""
    fields = [tensor.data_ptr() for tensor in pointers] + sizes
    if function((ctypes.c_int64 * len(fields))(*fields)):
        raise MemoryError
