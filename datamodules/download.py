"""Fetching missing files from PhysioNet: one at a time, with time-outs, retries, SHA-256 checks and atomic writes."""

import hashlib
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import pooch
import requests
from filelock import FileLock

from ..core.errors import EcgcsError, first_line, require
from ..core.files import atomic_path, remove_scratch, write_atomically
from ..core.progress import progress_bar

SUMS = "SHA256SUMS.txt"
TIMEOUT = (10, 30)  # seconds to connect, and between bytes
RETRY_WAITS = (1.0, 3.0)
T = TypeVar("T")


def default_data_dir() -> Path:
    return Path(os.environ.get("ECGCS_DATA") or pooch.os_cache("ecgcs")).expanduser()


def _parse_sums(text: str) -> dict[str, str]:
    return {parts[1].strip(): parts[0] for line in text.splitlines() if len(parts := line.split(maxsplit=1)) == 2}


def verify(folder: Path, names: Sequence[str]) -> None:
    """Hold files against the folder's own list of checksums, where it has one."""
    sums = _parse_sums((folder / SUMS).read_text(errors="replace")) if (folder / SUMS).is_file() else {}
    for name in names:
        if name in sums and (folder / name).is_file():
            require(
                hashlib.sha256((folder / name).read_bytes()).hexdigest() == sums[name],
                f"{folder / name} is damaged: it does not match {SUMS}. Delete it, and it is downloaded again.",
            )


def download(database: str, folder: Path, names: Sequence[str]) -> None:
    """Put the files `names` of a PhysioNet database into `folder`. ECGCS_MIRROR replaces PhysioNet's address."""
    url = f"{os.environ.get('ECGCS_MIRROR', 'https://physionet.org/files').rstrip('/')}/{database}/1.0.0"
    try:
        if os.environ.get("ECGCS_OFFLINE", "0") not in ("", "0"):
            raise _UnreachableError("ECGCS_OFFLINE is set")
        listing = _retry(partial(_get_text, f"{url}/{SUMS}"))
        sums = _parse_sums(listing)
        write_atomically(folder / SUMS, listing)
        with FileLock(folder / ".lock"), progress_bar(f"Downloading {database}", len(names)) as advance:
            for name in names:
                require(name in sums, f"{database} has no file {name}. Check the record's name against {url}/RECORDS.")
                if not (folder / name).is_file():
                    remove_scratch(folder, name)
                    with atomic_path(folder / name) as scratch:
                        _retry(partial(_get_file, f"{url}/{name}", scratch, sums[name]))
                advance(name)
    except _UnreachableError as error:
        missing = ", ".join(name for name in names if not (folder / name).is_file())
        raise EcgcsError(
            f"Cannot download {missing} ({error}). Get them from {url}/ and put them in {folder}."
        ) from error


class _UnreachableError(Exception):
    """A failed transfer. requests' own errors are OSErrors, which `atomic_path` would take for a full disk."""


def _retry(transfer: Callable[[], T]) -> T:
    for wait in (0.0, *RETRY_WAITS):
        time.sleep(wait)
        try:
            return transfer()
        except requests.RequestException as error:
            reason = "no connection" if isinstance(error, requests.ConnectionError) else first_line(error)
    raise _UnreachableError(reason)


def _get_text(url: str) -> str:
    response = requests.get(url, timeout=TIMEOUT)
    response.raise_for_status()
    return response.text


def _get_file(url: str, path: Path, sha256: str) -> None:
    pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=2**16)(url, str(path), None)
    if pooch.file_hash(str(path)) != sha256:
        raise requests.RequestException("its SHA-256 checksum does not match")
