"""Protection around the libraries that parse files: one clear error, and a limit on what a file unpacks to."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import EcgcsError, EcgcsWarning, require
from .memory import check_memory

FREE_BYTES, MAX_INFLATION = 2**26, 100


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn any error of a parser into one message. The parser's text is not shown, as it can quote a patient."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except (EcgcsError, PermissionError):
        raise
    except Exception as error:
        raise EcgcsError(f"{path} cannot be read as {kind}: it is damaged or truncated. Get a fresh copy.") from error
    for warning in caught:
        if issubclass(warning.category, EcgcsWarning):
            warnings.warn(warning.message, stacklevel=3)


def check_unpacked(path: Path, size: int) -> None:
    """Refuse a file that unpacks to `size` bytes, if no recording packs that well or the memory cannot hold it."""
    require(
        size <= max(FREE_BYTES, MAX_INFLATION * path.stat().st_size),
        f"{path} unpacks to {size:,} bytes, past the limit of {FREE_BYTES >> 20} MiB or {MAX_INFLATION} times its own "
        "size. If it is a recording, save it without compression.",
    )
    check_memory(path, size // 8)


def check_archive(path: Path) -> None:
    """The sizes in the archive's index can be trusted, since zipfile reads no more of a member than they state."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
