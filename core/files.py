"""Writing without loss: atomic files, one writer per folder, and no silent overwriting."""

import glob
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import EcgcsError

_overwriting = ContextVar("overwriting", default=False)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only once it is whole and on disk."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        reason = error.strerror or error
        raise EcgcsError(f"Cannot write {path}: {reason}. Free some space or choose another place.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise EcgcsError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise EcgcsError(f"{path} exists already. Choose another name, or pass --overwrite.")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only writer of `folder`. The system frees the lock of a killed process."""
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise EcgcsError(f"Another run is writing to {folder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise EcgcsError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def overwriting(folder: Path, wanted: bool, old: Iterable[Path], work: str) -> Iterator[None]:
    """The start and the end of a command that may have --overwrite. `work` names what the command does.

    All `old` files go first, and models go into `replaced/`. So whatever is found later is of this command, and after
    an interruption it can go on, with or without the flag. Inside another such block, that one has done this already.
    """
    marker, outermost = folder / ".overwriting", not _overwriting.get()
    if outermost and wanted and not (marker.is_file() and marker.read_text() == work):
        for path in list(old):
            if path.suffix == ".ckpt" and path.is_file():
                (folder / "replaced").mkdir(exist_ok=True)
                path.replace(folder / "replaced" / path.name)
            path.unlink(missing_ok=True)
        write_atomically(marker, work)
    token, interrupted = _overwriting.set(True), False
    try:
        yield
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        _overwriting.reset(token)
        if outermost and not interrupted:
            marker.unlink(missing_ok=True)


def remove_scratch(folder: Path, name: str | None = None) -> None:
    """Delete what a killed `atomic_path` left in `folder`. Call it only while holding the folder's lock."""
    for leftover in folder.glob(f".{glob.escape(name) if name else '*'}.????????.part"):
        leftover.unlink(missing_ok=True)
