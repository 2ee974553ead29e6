"""NumPy's .npy and .npz. Nothing is unpickled."""

from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError
from .guards import check_archive, parsing
from .recording import ReadOptions, Recording
from .tables.named_arrays import Arrays, table_from
from .tables.table import recording_from


def numpy_arrays(path: Path) -> Arrays:
    with parsing(path, "NumPy"):
        with path.open("rb") as file:
            start = file.read(128)
        if not start.startswith(b"PK"):
            if b"'|O'" in start:
                raise EcgcsError(f"{path} holds Python objects, which are not loaded. Save the signal as numbers.")
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        check_archive(path)
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            members = [name for name in archive.zip.namelist() if name.endswith(".npy")]
            return {name[:-4]: archive[name] for name in members if b"'|O'" not in archive.zip.open(name).read(128)}


def read_numpy(path: Path, options: ReadOptions) -> Recording:
    return recording_from(path, table_from(path, "NumPy", numpy_arrays(path), options), options)
