"""Finding the recording among the named arrays of a NumPy, MATLAB or HDF5 file."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import EcgcsError, require, unknown
from ..guards import check_unpacked
from ..lead_names import TWELVE_LEADS, kind_of, words_of
from ..recording import ReadOptions
from ..units import millivolts_per
from .array_facts import Fact, apply_facts
from .roles import Column, names_time, split_unit
from .shapes import set_matrix, set_windows_of_leads
from .table import Table

_SIGNAL = re.compile(r"data|sig|signals?|val|x|tracings?|samples|waveforms?")

# Each value has `shape` and `dtype`, and gives its numbers when indexed. Text is an array of str.
Arrays = Mapping[str, Any]


def _own_name(name: str) -> str:
    return re.split(r"[./@]", name)[-1]


def choose(path: Path, arrays: Arrays, variable: str | None) -> tuple[list[str], tuple[int, ...]]:
    """The names of the signal's arrays, and the index that `--variable NAME[3]` gives."""
    sizes = {
        name: math.prod(a.shape) for name, a in arrays.items() if a.dtype.kind in "fiub" and math.prod(a.shape) > 1
    }
    require(sizes, f"{path} holds no array of real numbers. Save the signal as a plain matrix.")
    if variable is not None:
        match = re.fullmatch(r"(.*)\[(\d+)]", variable)
        name, index = (match[1], (int(match[2]),)) if match and variable not in sizes else (variable, ())
        found = [key for key in sizes if name.strip("/") == key] or [key for key in sizes if name == _own_name(key)]
        if len(found) != 1 and list(sizes) != [""]:
            raise unknown("variable", variable, sizes)
        found = found or [""]
        count = arrays[found[0]].shape[0]
        require(not index or index[0] < count, f"{variable} is past the end of {path}. Choose 0 to {count - 1}.")
        return found, index
    large = [name for name, size in sizes.items() if size > min(32, max(sizes.values()) - 1)]
    large = [name for name in large if not names_time(_own_name(name))] or large
    ecg = [name for name in large if kind_of(split_unit(_own_name(name))[0]) in ("ecg", "lead")]
    together = len({(name.removesuffix(_own_name(name)), sizes[name]) for name in ecg}) == 1
    if together and all(sizes[name] == max(arrays[name].shape) for name in ecg):  # an array for each lead
        return ecg, ()
    plain = [name for name in large if _SIGNAL.fullmatch(words_of(_own_name(name)))]
    longest = [name for name in large if 20 * sizes[name] > max(sizes[other] for other in large)]
    for found in (large, ecg, longest, [] if ecg else plain):
        if len(found) == 1:
            return found, ()
    raise EcgcsError(f"{path} holds several arrays. Choose --variable from: {', '.join(large[:20])}.")


def load(path: Path, array: Any, index: tuple[int, ...] = ()) -> np.ndarray:
    if not isinstance(array, np.ndarray):
        check_unpacked(path, math.prod(array.shape[len(index) :]) * array.dtype.itemsize)
    return np.asarray(array[index])


def table_from(path: Path, kind: str, arrays: Arrays, options: ReadOptions) -> Table:
    chosen, index = choose(path, arrays, options.variable)
    name, shape = chosen[0], arrays[chosen[0]].shape[len(index) :]
    axes = sum(size > 1 for size in shape)
    require(
        axes <= 2 + (options.windows in ("rows", "columns")),
        f"{path} holds many recordings, in the shape {shape}. Choose one, as with --variable '{name}[0]'. To read all "
        "as windows, pass --windows rows if the first axis counts them, or --windows columns if the last does.",
    )
    table = Table(kind, [], origins={"leads": "variables", "unit": "a variable"})
    if len(chosen) > 1:
        table.columns = [Column(load(path, arrays[key]).ravel(), *split_unit(_own_name(key))) for key in chosen]
    elif axes == 3:
        set_windows_of_leads(path, table, load(path, arrays[name], index).squeeze(), options)
    else:
        array = np.atleast_2d(load(path, arrays[name], index).squeeze())
        set_matrix(path, table, array.T if kind == "MATLAB 7.3" and axes == 2 else array, options)  # stored by column
    # The CODE data sets, which define this name, keep the standard order.
    if _own_name(name) == "tracings" and len(table.columns) == 12:
        for column, lead in zip(table.columns, TWELVE_LEADS, strict=True):
            column.name = lead
    if millivolts_per(unit := split_unit(_own_name(name))[1]):
        for column in table.columns:
            column.shared_unit = unit
    facts, times = list[Fact](), []
    # What lies nearest to the signal comes last, and so counts.
    others = sorted((key for key in arrays if key not in chosen), key=lambda key: _shared_start(key, name))
    for key in others:
        value, own = arrays[key], _own_name(key)
        size, numeric = math.prod(value.shape), value.dtype.kind in "fiub"
        if numeric and names_time(own) and size == max(value.shape, default=0) == len(table.columns[0].values):
            times = [Column(load(path, value).ravel(), *split_unit(own))]
        elif 0 < size <= len(table.columns) and (numeric or value.dtype.kind == "U"):
            facts.append(Fact(key, own, load(path, value).ravel()))
        elif numeric and size > 1 and len(table.passed_over) < 8:
            table.passed_over.append(f"variable {key}")
    apply_facts(path, table, facts, options)
    table.columns = times + table.columns
    return table


def _shared_start(one: str, other: str) -> int:
    return next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))
