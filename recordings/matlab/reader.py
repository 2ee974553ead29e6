"""MATLAB files up to version 7, with the .info file that PhysioNet's exports have. Version 7.3 is HDF5."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import require
from ..guards import check_unpacked, parsing
from ..padding import MISSING
from ..recording import ReadOptions, Recording
from ..tables.named_arrays import Arrays, table_from
from ..tables.table import Table, recording_from
from .elements import check_elements

_MAX_ITEMS = 256  # of a cell array or an array of structs
_INFO_ROW = re.compile(r"^\d+\s+(.*?)\s+([-+]?\d[\d.]*(?:e[-+]?\d+)?)\s+(-?\d+)\s+(\S+)\s*$", re.MULTILINE)


def matlab_arrays(path: Path) -> Arrays:
    import scipy.io

    with parsing(path, "MATLAB"):
        check_elements(path)
        content = scipy.io.loadmat(path)
        return dict(pair for name, value in content.items() if name[:2] != "__" for pair in _flatten(path, name, value))


def _flatten(path: Path, name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """A struct's fields as NAME.FIELD, and cells as NAME{1}."""
    if hasattr(value, "toarray"):
        check_unpacked(path, 8 * math.prod(value.shape))
        value.tocsc().check_format()
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.names and value.dtype.kind != "O":
        yield name, value
        return
    items = value.ravel()[:_MAX_ITEMS]
    if not value.dtype.names and all(np.asarray(item).dtype.kind == "U" for item in items):
        yield name, np.array(["".join(item.ravel()) for item in items], str)
        return
    for number, item in enumerate(items, 1):
        own = name if len(items) == 1 else f"{name}{{{number}}}"
        for field in value.dtype.names or [None]:
            yield from _flatten(path, f"{own}.{field}", item[field]) if field else _flatten(path, own, item)


def read_matlab(path: Path, options: ReadOptions) -> Recording:
    table = table_from(path, "MATLAB", matlab_arrays(path), options)
    if (info := path.with_suffix(".info")).is_file():
        with parsing(info, "a description of signals"):
            _apply_info(info, table)
    return recording_from(path, table, options)


def _apply_info(path: Path, table: Table) -> None:
    """Each signal has a row of name, gain, base and unit. −32768 marks a missing sample."""
    text = path.read_bytes().decode(errors="replace").replace("\ufffdV", "µV")
    if not (rows := _INFO_ROW.findall(text)):
        return
    require(
        len(rows) == len(table.columns),
        f"{path} describes {len(rows)} signals, but the .mat file has {len(table.columns)}. Get the pair again.",
    )
    for column, (name, gain, base, unit) in zip(table.columns, rows, strict=True):
        counts = np.where(column.values == MISSING, np.nan, column.values)
        column.values, column.name, column.unit = (counts - int(base)) / (float(gain) or 200), name, unit
    table.origins |= dict.fromkeys(("leads", "unit"), path.name)
    if rate := re.search(r"Sampling frequency: *([\d.]+)", text):
        table.fs, table.origins["rate"] = float(rate[1]), path.name
