"""Keeping more signal than fits in memory: past a limit, samples go to a temporary file and are mapped from there."""

import mmap
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.errors import EcgcsError
from .track import Track

MEMORY_BYTES = 2**27
FILE_BYTES = 2**28


class Spool:
    """The files have no name, so the system removes them however the process ends."""

    def __init__(self) -> None:
        self._in_memory, self._used = 0, 0
        self._maps: list[mmap.mmap] = []
        self._file: IO[bytes] | None = None
        self._samples = np.empty(0, np.float32)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, ()  # pickled tracks take their samples along

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def keep(self, track: Track, sketched: bool) -> Track:
        """`track`, with its samples in memory or mapped. `sketched` says that its sketch may be asked for."""
        if isinstance(track.samples.base, mmap.mmap):  # from the cache
            return track
        self._in_memory += track.samples.nbytes + (track.original.samples.nbytes if track.original else 0)
        if self._in_memory <= MEMORY_BYTES:
            return track
        original = track.original and replace(track.original, samples=self._mapped(track.original.samples))
        kept = replace(track, samples=self._mapped(track.samples), original=original)
        vars(kept)["is_dead"] = track.is_dead  # to look later would map the whole file, up to 2 MB at each touch
        if sketched:
            vars(kept)["sketch"] = track.sketch
        return kept

    def release(self) -> None:
        """Hand the pages that were read back to the system's cache, so that they do not count as this process's."""
        for mapping in self._maps if hasattr(mmap, "MADV_DONTNEED") else ():
            mapping.madvise(mmap.MADV_DONTNEED)

    def _mapped(self, samples: np.ndarray) -> np.ndarray:
        # /tmp is often held in memory.
        folder = "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else tempfile.gettempdir()
        try:
            if not self._file or self._used + len(samples) > len(self._samples):
                self._file = self._open(Path(folder), max(FILE_BYTES, 4 * len(samples)))
            # Written through the file: a full disk is then an error, where writing to the map would kill the process.
            self._file.write(np.ascontiguousarray(samples, np.float32).data)
            self._file.flush()
        except OSError as error:
            raise EcgcsError(
                f"Cannot keep the signals in {folder}: {error.strerror}. Free some space, or set TMPDIR."
            ) from error
        self._used += len(samples)
        return self._samples[self._used - len(samples) : self._used]

    def _open(self, folder: Path, size: int) -> IO[bytes]:
        if self._file:
            self._file.close()  # its map lives on
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        file.truncate(size)
        self._maps.append(mmap.mmap(file.fileno(), size))
        self._samples, self._used = np.frombuffer(self._maps[-1], np.float32), 0
        return file
