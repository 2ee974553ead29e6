"""The optional C kernels. They are built on installation, where there is a compiler."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

import torch
from torch import Tensor

from ..errors import first_line, warn

_ALLOWED = ContextVar("kernels", default=True)


def load_kernel(name: str, package: str | None) -> ctypes.CDLL | None:
    """None if it was not built, or if its file cannot be loaded, as when it was built for another machine."""
    built = find_spec(f".{name}", package)
    try:
        return ctypes.CDLL(built.origin) if built and ctypes.sizeof(ctypes.c_void_p) == 8 else None
    except OSError as error:
        warn(f"The C kernel {name} cannot be loaded ({first_line(error)}), so slower code runs. Install ecgcs again.")
        return None


@contextmanager
def without_kernels() -> Iterator[None]:
    """Within it, this thread runs the torch twins of the kernels, whose operations can be counted."""
    token = _ALLOWED.set(False)
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def suits_kernel(*tensors: Tensor) -> bool:
    return _ALLOWED.get() and all(
        tensor.is_cpu and tensor.dtype == torch.float32 and not tensor.requires_grad for tensor in tensors
    )


def call(function: "ctypes._NamedFuncPointer", pointers: list[Tensor], sizes: list[int]) -> None:
    """Pass a structure of pointers, then 64-bit sizes. A kernel returns other than zero if memory is short."""
    fields = [tensor.data_ptr() for tensor in pointers] + sizes
    if function((ctypes.c_int64 * len(fields))(*fields)):
        raise MemoryError
