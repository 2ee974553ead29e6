"""Keeping work in true float32: out of a Trainer's mixed or half precision, and out of a GPU's TF32 products."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch

HALVES = (torch.float16, torch.bfloat16)


@contextmanager
def without_tf32() -> Iterator[None]:
    """TF32 keeps 10 bits of each factor. cuDNN uses it by default, and Lightning advises it for all products."""
    cudnn = torch.backends.cudnn
    with ExitStack() as restore:
        # From torch 2.9 on each operation has a setting of its own, and the older getters fail once those are used.
        for operation in (torch.backends.cuda.matmul, getattr(cudnn, "conv", None), getattr(cudnn, "rnn", None)):
            if getattr(operation, "fp32_precision", None) is not None:
                restore.callback(setattr, operation, "fp32_precision", operation.fp32_precision)  # type: ignore[union-attr]
        with suppress(RuntimeError):
            restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        with suppress(RuntimeError):
            restore.callback(setattr, cudnn, "allow_tf32", cudnn.allow_tf32)
        torch.set_float32_matmul_precision("highest")
        cudnn.allow_tf32 = False
        yield


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Undo TF32, and what a Trainer's `precision` sets up around a step."""
    default, kind = torch.get_default_dtype(), device.type if torch.amp.is_autocast_available(device.type) else "cpu"
    torch.set_default_dtype(torch.float32 if default in HALVES else default)
    try:
        with torch.autocast(kind, enabled=False), without_tf32():
            yield
    finally:
        torch.set_default_dtype(default)
