"""Writing without loss: atomic files, one writer per folder, and no silent overwriting."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import EcgcsError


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


def remove_scratch(folder: Path, name: str | None = None) -> None:
    """Delete what a killed `atomic_path` left in `folder`. Call it only while holding the folder's lock."""
    for leftover in folder.glob(f".{glob.escape(name) if name else '*'}.????????.part"):
        leftover.unlink(missing_ok=True)
