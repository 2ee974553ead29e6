"""Running the cells of a grid: in this process, on local cores, or on a Dask cluster. One failure stops no other."""

import logging
import os
import pickle
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import joblib
import torch
from filelock import FileLock, Timeout

from ..core.errors import EcgcsError, device_problem, file_problem, first_line, require
from ..core.progress import log
from ..core.user_code import describe_error

T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    reason: str


@dataclass(frozen=True)
class Executor:
    """Where cells run.

    Args:
        jobs: Local processes. The cores and GPUs are shared out among them. There are never more jobs than cores.
        scheduler: The address of a Dask scheduler, in place of local processes.
    """

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require(self.jobs >= 1, f"--jobs must be at least 1, not {self.jobs}.")
        require(self.jobs == 1 or not self.scheduler, "--jobs and --scheduler exclude each other. Pass one of them.")

    def run(self, tasks: Sequence[Callable[[Any], T]], shared: object) -> Iterator[tuple[int, T | Failure]]:
        """Call each task with `shared`, and yield (its index, its result) as each ends."""
        jobs = min(self.jobs, len(tasks), joblib.cpu_count())
        if self.scheduler and tasks:
            yield from _on_dask(self.scheduler, tasks, shared)
        elif jobs > 1:
            yield from _on_cores(jobs, tasks, shared)
        else:
            yield from (_guarded(index, task, shared) for index, task in enumerate(tasks))


def _guarded(index: int, task: Callable[[Any], T], shared: object) -> tuple[int, T | Failure]:
    try:
        return index, task(shared)
    except EcgcsError as error:
        return index, Failure(str(error))
    except Exception as error:  # a user's method can raise anything
        log.debug("A cell failed.", exc_info=True)
        for cause in (error, error.__cause__):  # Lightning's logger wraps a full disk in a ValueError
            if isinstance(cause, OSError) and cause.errno:
                return index, Failure(file_problem(cause))
        return index, Failure(device_problem(error) or describe_error(error))


def _in_worker(
    index: int, task: Callable[[Any], T], shared: object, threads: int, level: int, parent: int, slots: list[Path]
) -> tuple[int, T | Failure]:
    _end_with(parent)
    torch.set_num_threads(threads)
    if not log.handlers:
        log.addHandler(logging.StreamHandler())
    log.setLevel(level)
    with _own_gpu(slots):
        return _guarded(index, task, shared)


@contextmanager
def _own_gpu(slots: list[Path]) -> Iterator[None]:
    """Hold the first free of the jobs' `slots`, and make that slot's GPU this process's current one."""
    with ExitStack() as held:
        for slot, path in enumerate(slots if torch.cuda.device_count() > 1 else ()):
            with suppress(Timeout):
                held.enter_context(FileLock(path, timeout=0))
                torch.cuda.set_device(slot % torch.cuda.device_count())
                break
        yield


@cache
def _end_with(parent: int) -> None:
    """A killed command frees its folder's lock, so its workers must not go on writing there."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    if os.getppid() == parent:  # on Windows a launcher stands between them
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _sigterm_interrupts() -> Iterator[None]:
    """As Ctrl-C does, so that joblib ends the workers before the lock is let go."""
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _on_cores(jobs: int, tasks: Sequence[Callable[[Any], T]], shared: object) -> Iterator[tuple[int, T | Failure]]:
    from concurrent.futures.process import BrokenProcessPool

    threads, level, left = max(1, joblib.cpu_count() // jobs), log.getEffectiveLevel(), set(range(len(tasks)))
    try:
        with (
            TemporaryDirectory() as locks,
            _sigterm_interrupts(),
            joblib.parallel_config("loky", inner_max_num_threads=threads),
        ):
            how = shared, threads, level, os.getpid(), [Path(locks, str(slot)) for slot in range(jobs)]
            calls = (joblib.delayed(_in_worker)(index, task, *how) for index, task in enumerate(tasks))
            for index, result in joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)(
                calls
            ):
                left.remove(index)
                yield index, result
    except BrokenProcessPool:
        yield from (
            (index, Failure("A worker process died. Run again, with fewer --jobs if memory is short."))
            for index in left
        )


def _on_dask(address: str, tasks: Sequence[Callable[[Any], T]], shared: object) -> Iterator[tuple[int, T | Failure]]:
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise EcgcsError('--scheduler needs Dask. Install it with: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EcgcsError(
            f"No Dask scheduler answers at {address}. Start `dask scheduler`, or check the address."
        ) from error

    # The scheduler and the workers unpickle a task in the loop that answers heartbeats. Importing torch there can take
    # so long that they give each other up. So tasks travel as bytes, which this function opens in a worker's thread.
    # It is nested so that it is sent by value, and needs no import of ours itself.
    def call(task: bytes, held: bytes, token: str) -> Any:
        from distributed import get_worker

        # A worker's thread opens the signals once per run. Threads do not share them, since training shapes them.
        opened = vars(get_worker()).setdefault("ecgcs_shared", {})
        thread = threading.get_ident()
        if opened.get(thread, ("",))[0] != token:
            opened[thread] = token, pickle.loads(held)
        return pickle.loads(task)(opened[thread][1])

    with client, warnings.catch_warnings():
        # As a task's result rather than scattered data, it is made again if the worker that holds it dies.
        warnings.filterwarnings("ignore", "Sending large graph")  # that is on purpose, and its advice is to scatter
        held = client.submit(bytes, cloudpickle.dumps(shared), pure=False)
        token = uuid.uuid4().hex
        sealed = (cloudpickle.dumps(partial(_guarded, index, task)) for index, task in enumerate(tasks))
        left = {client.submit(call, task, held, token, pure=False): index for index, task in enumerate(sealed)}
        idle = False
        while left:
            for future in [future for future in left if future.done()]:
                index = left.pop(future)
                try:
                    yield future.result()
                except Exception as error:  # the worker died repeatedly, or could not import the task
                    cause = f"{type(error).__name__}: {first_line(error)}"
                    yield index, Failure(f"The cluster lost it ({cause}). Check the cluster's logs, and run again.")
            try:
                was_idle, idle = idle, not client.nthreads()
            except (OSError, RuntimeError):
                yield from (
                    (index, Failure("The scheduler is gone. Start it, and run again.")) for index in left.values()
                )
                return
            if idle and not was_idle:
                log.warning("Waiting: the scheduler has no workers. Start one: dask worker %s --nthreads 1", address)
            time.sleep(0.25)
