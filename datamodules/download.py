"""Fetching a database's missing files from PhysioNet, and checking each as it arrives.

A benchmark's file is fetched by the path and digest in our own table, since not every database has a list of
checksums. The server's list is asked for only where that table is silent or disagrees.
"""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import platformdirs
from filelock import FileLock

from ..core.errors import EcgcsError, file_problem, warn
from ..core.progress import log, progress_bar
from .checksums import Checksums, benchmark_files, read_list, sha256
from .messages import some_of
from .public_database import PublicDatabase
from .transfer import AbsentError, Servers, TransferError, addresses

CONNECTIONS = 2
MARKER = ".downloaded"  # tells a folder that we filled from one that holds the user's own choice of files


def default_data_dir() -> Path:
    return Path(os.environ.get("ECGCS_DATA") or platformdirs.user_cache_dir("ecgcs")).expanduser()


def is_offline() -> bool:
    return os.environ.get("ECGCS_OFFLINE", "0") not in ("", "0")


def announce(name: str, sizes: Sequence[int | None], data_dir: Path) -> None:
    """Say how much will be downloaded. `sizes` has the bytes of each file, or None where they are not known."""
    if sizes and not is_offline():
        known = [size for size in sizes if size is not None]
        amount = [f"{sum(known) / 1e6:,.1f} MB"] * bool(known)
        amount += [f"{len(sizes) - len(known):,} of unknown size"] * (len(known) < len(sizes))
        log.info("Downloading %s files of %s (%s) into %s.", f"{len(sizes):,}", name, ", and ".join(amount), data_dir)


class Downloader:
    """Puts files of one database into `folder`, in the subfolders that they have on PhysioNet."""

    def __init__(self, database: PublicDatabase, folder: Path) -> None:
        self.database, self.folder, self._root = database, folder, f"{database.folder_name}/{database.version}"
        self._list: Checksums | None = None
        self._unchecked: list[str] = []

    def download(self, names: Sequence[str]) -> None:
        done: set[str] = set()
        try:
            if is_offline():
                raise TransferError("ECGCS_OFFLINE is set")
            self._download(names, done)
        except TransferError as error:
            raise EcgcsError(
                f"Cannot download {some_of([name for name in names if name not in done])} ({error}). "
                f"Run the command again, or get them from {addresses()[0]}/{self._root}/ and put them in {self.folder}."
            ) from error
        except OSError as error:
            raise EcgcsError(file_problem(error).replace("--out", "--data-dir")) from error
        if self._unchecked:
            warn(f"No checksum on the server confirms {some_of(self._unchecked)}, so only the length was checked.")
            self._unchecked.clear()

    def _download(self, names: Sequence[str], done: set[str]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        list_lock = threading.Lock()
        with (
            FileLock(self.folder / ".lock"),
            closing(Servers()) as servers,
            ThreadPoolExecutor(CONNECTIONS) as pool,
            progress_bar(f"Downloading {self.database.name}", len(names)) as advance,
        ):
            (self.folder / MARKER).touch()
            try:
                for name in pool.map(lambda name: self._fetch(name, servers, list_lock), names):
                    done.add(name)
                    advance(name)
            finally:  # after a failure or Ctrl-C, the other connection stops too
                servers.stopped.set()

    def _fetch(self, name: str, servers: Servers, list_lock: threading.Lock) -> str:
        ours, table_check = benchmark_files(self.folder.name), self.database.tables.get(name)

        def theirs() -> Checksums:
            with list_lock:
                return self._servers_list(name, servers)

        def is_verifiable() -> bool:
            return not table_check and (ours.is_binding(name) or theirs().is_binding(name))

        def problem(file: Path) -> str:
            if table_check:
                return "" if table_check(file) else f"what came as {name} is not that table"
            digest = sha256(file)
            if ours.confirms(name, file, digest) or theirs().confirms(name, file, digest):
                return ""
            if is_verifiable():
                return f"{name} does not match its checksum"
            if file.read_bytes()[:200].lstrip().lower().startswith((b"<html", b"<!doctype")):
                return f"what came as {name} is a web page; a login page, perhaps"
            self._unchecked.append(name)
            return ""

        def get(path: str) -> None:
            if not (self.folder / path).is_file():  # another run may have fetched it meanwhile
                servers.get(f"{self._root}/{path}", self.folder / path, problem, resume=is_verifiable())

        path = name if table_check else ours.find(name) or theirs().find(name) or self.database.usual_path(name)
        try:
            get(path)
        except AbsentError:
            if (moved := theirs().find(name)) in (None, path):
                url = f"{addresses()[0]}/{self._root}/"
                raise EcgcsError(
                    f"The server has no file {path} in {url}. Check the record's name, or put it in {self.folder}."
                ) from None
            get(str(moved))
        return name

    def _servers_list(self, wanted: str, servers: Servers) -> Checksums:
        """Fetched at most once, and not at all if an earlier run's copy names `wanted`. Empty if there is none."""
        if self._list is None:
            self._list = self._stored_list(wanted) or self._fetch_list(servers)
        return self._list

    def _stored_list(self, wanted: str) -> Checksums | None:
        stored = (
            read_list(file, name) for name in self.database.checksum_lists if (file := self.folder / name).is_file()
        )
        return next((listed for listed in stored if listed.find(wanted)), None)

    def _fetch_list(self, servers: Servers) -> Checksums:
        def problem(file: Path) -> str:
            return "" if read_list(file, "").digests else "what came is no list of checksums; a login page, perhaps"

        for name in self.database.checksum_lists:
            try:
                servers.get(f"{self._root}/{name}", self.folder / name, problem)
                return read_list(self.folder / name, name)
            except AbsentError:
                continue
        return Checksums({})
