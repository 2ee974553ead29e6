"""Opening a recording or a matrix by its file name, and finding the recordings in a folder."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require
from .folders import search
from .formats import READERS, format_of
from .recording import ReadOptions, Recording
from .wfdb.headers import named_files


def resolve(path: Path) -> Path:
    """A WFDB record is named by its header, its bare name, or a signal file that the header names."""
    if (header := Path(f"{path}.hea")).is_file() and not path.is_file():
        return header
    if path.suffix.lower() != ".hea" and path.name:
        for beside in (header, path.with_suffix(".hea")):
            if beside.is_file() and (path.name in named_files(beside) or (path.suffix == ".dat" and not path.exists())):
                return beside
    return path


def open_recording(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """Open a recording in any of the formats of docs/recordings.md."""
    try:
        path = resolve(Path(path))
        require(path.is_file(), f"There is no recording at {path}. Give the path of a file.")
        name = format_of(path)
        read = getattr(importlib.import_module(f".{READERS[name]}", __package__), f"read_{name}")
        recording: Recording = read(path, options or ReadOptions())
    except OSError as error:
        raise EcgcsError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    return recording


def find_recordings(
    folder: Path, options: ReadOptions | None = None, is_used: Callable[[Path], bool] = lambda _: False
) -> dict[str, Path]:
    """The recordings in `folder` and below it, by name, in order.

    Labels and notes are passed over with a warning, unless `is_used` says that the caller reads them.
    """

    def open_file(path: Path) -> Recording:
        given = options or ReadOptions()
        try:
            return open_recording(path, given)
        except EcgcsError as error:
            if given.fs or "--fs" not in str(error):
                raise
            return open_recording(path, replace(given, fs=360))  # any rate shows whether it holds a signal

    return search(folder, open_file, is_used)


def read_matrix(path: Path, options: ReadOptions | None = None) -> np.ndarray:
    """A 2-D float32 array from a NumPy, MATLAB or text file. A vector is one row."""
    from . import hdf5_files, numpy_files
    from .matlab.reader import matlab_arrays
    from .tables import named_arrays
    from .text.reader import open_text, read_columns

    def chosen(arrays: named_arrays.Arrays) -> np.ndarray:
        names, index = named_arrays.choose(path, arrays, given.variable)
        return named_arrays.load(path, arrays[names[0]], index)

    require(path.is_file(), f"There is no file at {path}. Check the path.")
    given, kind = options or ReadOptions(), format_of(path)
    if kind == "text":
        with open_text(path, given) as file:
            array = np.stack([column.values for column in read_columns(path, file, given).columns], axis=1)
    elif kind == "hdf5":
        with hdf5_files.hdf5_arrays(path) as arrays:
            array = chosen(arrays).T if hdf5_files.is_matlab(path) else chosen(arrays)  # MATLAB stores by column
    else:
        require(kind in ("numpy", "matlab"), f"{path} is no matrix. Save it as .npy, .mat or text.")
        array = chosen(numpy_files.numpy_arrays(path) if kind == "numpy" else matlab_arrays(path))
    require(array.ndim <= 2, f"{path} has the shape {array.shape}. Save a 2-D array.")
    return np.array(np.atleast_2d(array), dtype=np.float32)
