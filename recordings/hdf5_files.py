"""HDF5, which MATLAB 7.3 files are too. Links to other files are not followed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .guards import check_unpacked, parsing
from .recording import MAX_LEADS, ReadOptions, Recording
from .tables.named_arrays import Arrays, load, table_from
from .tables.table import recording_from


@contextmanager
def hdf5_arrays(path: Path) -> Iterator[Arrays]:
    """Data sets by their path, and attributes as PATH@NAME. They can be read while the context lasts."""
    import h5py

    arrays: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # MATLAB's own store
            return
        for key in item.attrs:
            with suppress(OSError, TypeError, ValueError):  # a type that NumPy lacks
                arrays[f"{name}@{key}"] = _decoded(np.asarray(item.attrs[key]))
        if not isinstance(item, h5py.Dataset) or not item.size or item.is_virtual or item.external:
            return
        if item.chunks:
            check_unpacked(path, int(np.prod(item.chunks, dtype=float)) * item.dtype.itemsize)
        name = name.replace("/", ".") if "MATLAB_class" in item.attrs else name
        if item.attrs.get("MATLAB_class") == b"char":
            arrays[name] = _characters(item) if item.size < 4096 else np.array([], str)
        elif h5py.check_ref_dtype(item.dtype) and item.size <= MAX_LEADS:
            cells = [item.file[reference] for reference in item[()].ravel() if reference]
            if all(cell.attrs.get("MATLAB_class") == b"char" and cell.size < 4096 for cell in cells):
                arrays[name] = np.array(["".join(_characters(cell)) for cell in cells], str)
            else:
                arrays.update({f"{name}{{{k}}}": c for k, c in enumerate(cells, 1) if isinstance(c, h5py.Dataset)})
        elif item.dtype.names:
            whole = load(path, item)
            arrays.update({f"{name}/{field}": whole[field] for field in item.dtype.names})
        elif item.dtype.kind in "SO":
            arrays[name] = _decoded(load(path, item)) if item.size <= MAX_LEADS else np.array([], str)
        else:
            arrays[name] = item

    with parsing(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        visit("", file)
        file.visititems(visit)
        yield arrays


def _characters(item: Any) -> np.ndarray:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(item[()]).T], str)


def _decoded(value: np.ndarray) -> np.ndarray:
    if value.dtype.kind not in "SO":
        return value
    return np.array([v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in value.ravel()], str)


def is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def read_hdf5(path: Path, options: ReadOptions) -> Recording:
    with hdf5_arrays(path) as arrays:
        table = table_from(path, "MATLAB 7.3" if is_matlab(path) else "HDF5", arrays, options)
    return recording_from(path, table, options)
