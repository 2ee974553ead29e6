"""A public database's files on this machine: finding them in any layout, fetching and checking them."""

import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from ..core.errors import EcgcsError, require, unknown, warn
from .checksums import Checksums, Listing, benchmark_files, read_list
from .download import MARKER, Downloader
from .public_database import PublicDatabase


def _place(database: PublicDatabase, data_dir: Path) -> Path:
    """Our own name for the folder, or else one of PhysioNet's: in the data folder, or that folder itself."""
    usual = data_dir / database.folder_name
    if any(usual.glob("[!.]*")) or not data_dir.is_dir():
        return usual
    mirrored = data_dir / "physionet.org/files" / database.folder_name  # as wget leaves it
    found = [
        path
        for path in (*sorted(data_dir.iterdir()), mirrored)
        if database.is_named_by(path) and any(path.glob("[!.]*"))
    ]
    found.sort(key=lambda path: not path.name.endswith(database.version))
    return found[0] if found else data_dir if database.is_named_by(data_dir.absolute()) else usual


class Folder:
    def __init__(self, database: PublicDatabase, data_dir: Path) -> None:
        self.database, self.path = database, _place(database, data_dir)
        self._downloader = Downloader(database, self.path)

    @cached_property
    def listing(self) -> Listing:
        names = []
        for parent, _, files in os.walk(self.path, followlinks=True):
            prefix = (Path(parent).relative_to(self.path).as_posix() + "/").removeprefix("./")
            names += [prefix + name for name in files]
        return Listing(names)

    @cached_property
    def _servers_list(self) -> Checksums:
        """The list of checksums that lies in the folder, if one does."""
        for name in self.database.checksum_lists:
            if (file := self.path / name).is_file():
                if not (listed := read_list(file, name)).digests:
                    warn(f"{file} is no list of checksums, so no file is checked against it. Get a fresh copy of it.")
                return listed
        return Checksums({})

    def find(self, name: str | None) -> Path | None:
        found = name and self.listing.find(name)
        return self.path / found if found else None

    def has(self, record: str) -> bool:
        return all(map(self.listing.find, self.database.files(record)))

    def records(self) -> list[str]:
        """All that are here, of a database that declares a `pattern`."""
        matches = (re.fullmatch(self.database.pattern or "", name) for name in sorted(self.listing.by_name))
        return [match[1] for match in matches if match and self.has(match[1])]

    def is_as_benchmarked(self, name: str, file: str, digest: str) -> bool | None:
        """Whether a file of this SHA-256 is the one in our table; None if the table lacks it.

        Any other file must match the server's list, if the folder holds one that names it.
        """
        ours = benchmark_files(self.database.folder_name)
        if ours.confirms(name, file, digest):
            return True
        require(
            not self._servers_list.is_binding(name) or self._servers_list.confirms(name, file, digest),
            f"{file} is damaged: it does not match the folder's checksums. Delete it, and it is downloaded again.",
        )
        return False if ours.find(name) else None

    def missing(self, records: Sequence[str]) -> list[str]:
        """The tables that are not here, and the files and annotations of those `records` that are not."""
        database = self.database
        absent = [record for record in dict.fromkeys(records) if not self.has(record)]
        for record in absent:
            if (database.records and record not in database.records) or re.search(r"[^\w-]", record):
                raise unknown(f"{database.name} record", record, database.records)
        needed = [name for record in absent for name in (*database.files(record), *database.annotations(record))]
        return [name for name in (*database.tables, *needed) if not self.listing.find(name)]

    def missing_sizes(self, records: Sequence[str]) -> list[int | None]:
        """The bytes of each missing file that can be downloaded; None where they are not known."""
        ours, names = benchmark_files(self.database.folder_name), () if self.database.home else self.missing(records)
        return [ours.sizes.get(ours.find(name) or "") for name in names]

    def fetch(self, records: Sequence[str]) -> None:
        """See that `records` and the tables are here. Annotations come along, but scoring can do without them."""
        if names := self.missing(records):
            self._download(names)
        notes = [
            name for record in records for name in self.database.annotations(record) if not self.listing.find(name)
        ]
        if notes := [name for name in notes if self.listing.find(MARKER) or self._servers_list.find(name)]:
            try:
                self._download(notes)
            except EcgcsError as error:
                warn(f"Going on without some annotations. {error}")

    def _download(self, names: Sequence[str]) -> None:
        home = self.database.home
        require(not home, f"{', '.join(names)} cannot be downloaded. Get them from {home} and put them in {self.path}.")
        try:
            self._downloader.download(names)
        finally:
            for cached in ("listing", "_servers_list"):
                vars(self).pop(cached, None)
