"""Time, peak memory and arithmetic of one call. Memory is read from Linux's /proc."""

import ctypes
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch.utils.flop_counter import FlopCounterMode


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float  # the peak, above what the process held before
    result: Any = None


def resident(field: str) -> float:
    """This process's VmRSS or VmHWM in MB."""
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(run: Callable[[], Any], repeats: int = 1) -> Timing:
    """The fastest of `repeats` calls."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # restarts this process's own peak
    before, seconds = resident("VmRSS"), []
    for _ in range(repeats):
        started = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - started)
    return Timing(min(seconds), max(0.0, resident("VmHWM") - before), result)


def multiply_rate() -> float:
    """Floating-point operations a second in a large float32 product, on all cores."""
    matrix = torch.randn(1536, 1536)
    return 2 * 1536**3 / measure(lambda: matrix @ matrix, 5).seconds


def operations(run: Callable[[], Any]) -> int:
    """The operations in the matrix products and convolutions of one call. The counter sees one thread only."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with FlopCounterMode(display=False) as counter:
            run()
    finally:
        torch.set_num_threads(threads)
    return counter.get_total_flops()
