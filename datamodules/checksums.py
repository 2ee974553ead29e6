"""What a database's files should hold: by our own table of the benchmarks' files, or by a server's list."""

import gzip
import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

TABLE = Path(__file__).with_name("benchmark_files.tsv.gz")  # made by `python -m benchmarks.file_table`
_TABLE_DIGITS = 16  # of each SHA-256
_MD5_DIGITS = 32


class Listing:
    """Relative paths, looked up by how they end. So a flat copy and PhysioNet's subfolders are read alike."""

    def __init__(self, paths: Iterable[str]) -> None:
        self.by_name: dict[str, list[str]] = {}
        for path in sorted(paths, key=lambda path: (path.count("/"), path)):
            self.by_name.setdefault(path.rpartition("/")[2], []).append(path)

    def find(self, name: str) -> str | None:
        """The shallowest path that ends in `name`."""
        for path in self.by_name.get(name.rpartition("/")[2], ()):
            if path == name or path.endswith("/" + name):
                return path
        return None


class Checksums(Listing):
    """Paths with their digests in hexadecimal, and with their sizes in bytes where those are known."""

    def __init__(self, digests: Mapping[str, str], sizes: Mapping[str, int] | None = None) -> None:
        super().__init__(digests)
        self.digests, self.sizes = digests, sizes or {}

    def is_binding(self, name: str) -> bool:
        """Whether a file that it does not confirm is damaged. PhysioNet's MD5 lists may be older than its headers."""
        path = self.find(name)
        return path is not None and len(self.digests[path]) != _MD5_DIGITS

    def confirms(self, name: str, file: str | Path, file_sha256: str) -> bool:
        """Whether it lists `name` with the digest of `file`. It may hold SHA-256, MD5 or a `table_digest`."""
        if not (path := self.find(name)):
            return False
        if len(self.digests[path]) == _MD5_DIGITS:
            return hashlib.md5(Path(file).read_bytes(), usedforsecurity=False).hexdigest() == self.digests[path]
        return self.digests[path] == file_sha256 or self.digests[path] == table_digest(name, file, file_sha256)


def table_digest(name: str, file: str | Path, file_sha256: str) -> str:
    """What our table holds of a file. A header's comments, time and date do not count, since servers revise them."""
    if name.endswith(".hea"):
        lines = [line.split() for line in Path(file).read_bytes().splitlines()]
        record, *signals = [words for words in lines if words and not words[0].startswith(b"#")] or [[]]
        file_sha256 = hashlib.sha256(b"\n".join(map(b" ".join, [record[:4], *signals]))).hexdigest()
    return file_sha256[:_TABLE_DIGITS]


def sha256(path: str | Path) -> str:
    digest = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (making a Path takes longer than hashing a header)
        while chunk := file.read(2**17):
            digest.update(chunk)
    return digest.hexdigest()


def read_list(file: Path, name: str) -> Checksums:
    """A server's list of SHA-256 or MD5 digests. Its paths start from the folder in `name`, such as training/MD5SUMS.

    Other lines are left out, as are paths that would leave the database's folder.
    """
    pattern = r"^([0-9a-f]{64}|[0-9a-f]{32}) [ *]?(?:\./)?([^\s/\\:][^\r\n\\:]*?)\s*$"
    lines, folder = re.findall(pattern, file.read_text(errors="replace"), re.MULTILINE), name[: name.rfind("/") + 1]
    return Checksums(
        {folder + path.removeprefix(folder): digest for digest, path in lines if ".." not in path.split("/")}
    )


@cache
def benchmark_files(folder: str) -> Checksums:
    """The files of one database that the benchmarks were run on, by their paths on PhysioNet."""
    rows = [line.split("\t") for line in _table_lines() if line.startswith(folder + "\t")]
    return Checksums({path: digest for _, path, _, digest in rows}, {path: int(size) for _, path, size, _ in rows})


@cache
def _table_lines() -> list[str]:
    return gzip.decompress(TABLE.read_bytes()).decode().splitlines()
