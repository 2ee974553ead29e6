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
from ..recording import check_size, millivolts_per
from .roles import Column, names_time, split_unit
from .shapes import leads_of
from .table import Table

_RATE = re.compile(r"(fs|sr|sfreq|srate|freq|frequency|sampl\w* ?(rate|freq\w*))( hz)?")
_NAMES = re.compile(r"(leads?|channels?|ch|sig|signal) ?(names?|labels?)|leads|channels|labels|columns")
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


def table_from(path: Path, kind: str, arrays: Arrays, variable: str | None) -> Table:
    chosen, index = choose(path, arrays, variable)
    name, shape = chosen[0], arrays[chosen[0]].shape[len(index) :]
    require(
        sum(size > 1 for size in shape) <= 2,
        f"{path} holds many recordings, in the shape {shape}. Choose one, as with --variable '{name}[0]'.",
    )
    table = Table(kind, [], origins={"leads": "variables", "unit": "a variable"})
    if len(chosen) > 1:
        table.columns = [Column(load(path, arrays[key]).ravel(), *split_unit(_own_name(key))) for key in chosen]
    else:
        rows = leads_of(path, np.atleast_2d(load(path, arrays[name], index).squeeze()))
        check_size(path, [rows.shape[1]] * len(rows))
        table.columns = [Column(np.asarray(row)) for row in rows]
    # The CODE data sets, which define this name, keep the standard order.
    names = list(TWELVE_LEADS) if _own_name(name) == "tracings" and len(table.columns) == 12 else []
    unit, times = split_unit(_own_name(name))[1], []
    # What lies nearest to the signal is read last, and so counts.
    for key in sorted(set(arrays) - set(chosen), key=lambda key: (_shared_start(key, name), key)):
        value, words = arrays[key], words_of(_own_name(key))
        size, numeric = math.prod(value.shape), value.dtype.kind in "fiub"
        if numeric and size == 1 and _RATE.fullmatch(words):
            table.fs, table.origins["rate"] = float(load(path, value).item()), f"the variable {_own_name(key)}"
        elif numeric and names_time(words) and size == max(value.shape, default=0) == len(table.columns[0].values):
            times = [Column(load(path, value).ravel(), *split_unit(_own_name(key)))]
        elif value.dtype.kind == "U" and size:
            texts = [str(text).strip() for text in value.ravel()]
            if _NAMES.fullmatch(words) and size == len(table.columns) and (words != "labels" or kind_of(texts[0])):
                names = texts
            elif words in ("unit", "units") and len(set(texts)) == 1 and millivolts_per(texts[0]) and "time" not in key:
                unit = texts[0]
        elif numeric and size > 1 and len(table.passed_over) < 8:
            table.passed_over.append(f"variable {key}")
    for column, label in zip(table.columns, names or [c.name for c in table.columns], strict=True):
        column.name, column.shared_unit = label, unit if millivolts_per(unit) else ""
    table.columns = times + table.columns
    return table


def _shared_start(one: str, other: str) -> int:
    return next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))
