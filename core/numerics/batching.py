"""Working through many windows in chunks, so that working memory stays flat and within the cache."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import torch
from torch import Tensor

# glibc gives freed blocks back to the system until it has once seen a larger one freed. Each chunk's temporaries would
# then fault their pages in anew, which costs a solver a third of its time. This block is never touched.
torch.empty(30 * 2**20, dtype=torch.uint8)


def in_chunks(solve: Callable[[Tensor], Tensor], rows: Tensor, size: int) -> Tensor:
    """Apply `solve` to `size` rows at a time."""
    first = solve(rows[:size])
    result = first.new_empty(len(rows), *first.shape[1:])
    result[:size] = first
    for start in range(size, len(rows), size):
        result[start : start + size] = solve(rows[start : start + size])
    return result


def on_all_cores(solve: Callable[[Tensor], Tensor], rows: Tensor, size: int, width: int, dtype: torch.dtype) -> Tensor:
    """Apply `solve` to at most `size` rows at a time, a chunk to a core, without gradients: -> [len(rows), width].

    On small matrices this is about twice as fast as letting torch share out each operation, and a batched
    factorisation would not be shared out at all.
    """
    threads = torch.get_num_threads() if rows.device.type == "cpu" else 1
    size = max(1, min(size, -(-len(rows) // threads)))
    result = torch.empty(len(rows), width, dtype=dtype, device=rows.device)
    inference = torch.is_inference_mode_enabled()

    def work(start: int) -> None:
        with torch.inference_mode(inference), torch.no_grad():
            result[start : start + size] = solve(rows[start : start + size])

    starts = range(0, len(rows), size)
    if threads == 1 or len(starts) == 1:
        for start in starts:
            work(start)
        return result
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        list(pool.map(work, starts))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
    return result


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Within it, `on_all_cores` starts no threads, whose operations a counter would not see."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def window_scale(values: Tensor) -> Tensor:
    """[W, M] -> [W, 1]: each row's root mean square, or 1 where that is zero. Dividing by it makes units irrelevant."""
    scale = values.double().square().mean(1, keepdim=True).sqrt().to(values)
    return torch.where(scale > 0, scale, 1)
