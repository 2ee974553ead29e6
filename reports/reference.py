"""Our results on each benchmark, patient by patient, for a user to set a new method beside."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.checkpoints.format import require_version
from ..core.errors import EcgcsError, require
from ..core.files import atomic_path
from .cases import Cases
from .patients import CELL, HEARTBEAT, PLANTED
from .readings import confidently_changed
from .results import Results, no_strips, no_traces, no_windows, packed, protocol_differences, unpacked
from .traces import LEAD, first_stretch

FORMAT, VERSION = "ecgcs-reference", 4
SHIPPED = Path(str(files("ecgcs.reports") / "assets" / "reference.parquet"))  # on `wide`; the others lie beside it
# The decimals that are kept of each figure. Only among many patients does that save space, and leave the means alone.
_MANY_PATIENTS = 100
_LISTED = 30  # of a cell's patients with the largest errors, so many keep the place of that error
_DECIMALS = {"record_snr": 2, "snr": 2, "prd": 1, "prdn": 1, "pcc": 3, "coverage": 3, "st_change": 0}
_DECIMALS |= {"ventricular_snr": 2, "paced_snr": 2, "pr_change": 0, "qrs_change": 0, "qt_change": 0}
_DECIMALS |= {"record_pcc": 4, "worst_error": 2} | dict.fromkeys(PLANTED, 2)
_TRACE_STEP, _STRIP_STEP, _WORST_STEP = 0.002, 0.01, 0.02  # mV; the last is a fifth of a small box of ECG paper
_SMALLEST: dict[str, Any] = {"compression": "brotli", "compression_level": 11}  # slow to write, and quick to read
_LINES = ("original", "samples")  # of a reader's strips
_ZERO = 128  # is added to each step from version 4 on, so that most steps leave all but one of their bytes at zero


def reference_path(data: str) -> Path:
    return SHIPPED if data == "wide" else SHIPPED.with_name(f"reference-{data}.parquet")


def _shipped() -> list[str]:
    """The data that have a reference."""
    others = SHIPPED.parent.glob("reference-*.parquet")
    return sorted(["wide", *(path.stem.removeprefix("reference-") for path in others)])


def has_reference(results: Results) -> bool:
    """Whether a reference ships with the protocol of these results, so that `report` can set it beside them."""
    return has_protocol(results.protocol)


def has_protocol(protocol: dict[str, Any]) -> bool:
    if (data := protocol["data"]) not in _shipped():
        return False
    with _reading(reference_path(data)) as header:
        return not protocol_differences(protocol, header["protocol"])


def reference_for(data: str) -> Results:
    require(data in _shipped(), f"No reference ships for {data}. There is one for each of: {', '.join(_shipped())}.")
    return load_reference(reference_path(data))


def save_reference(results: Results, path: Path | None = None) -> None:
    """Keep a row per cell and patient, without the heartbeat's counts, and a few traces."""
    path, patients = path or reference_path(results.protocol["data"]), results.patients
    patients = patients.drop(columns=[*HEARTBEAT, "record_prd"])
    patients = _compact(patients, results) if results.protocol["patients"] >= _MANY_PATIENTS else patients
    header = {"format": FORMAT, "version": VERSION, "protocol": results.protocol, "about": results.about}
    header |= {"cells": results.cells.to_dict("list"), "traces": _packed_lines(_kept_traces(results))}
    header |= {"strips": _packed_lines(_kept_strips(results.strips))} if len(results.strips) else {}
    table = pa.Table.from_pandas(patients, preserve_index=False).replace_schema_metadata()
    with (
        atomic_path(path) as scratch,
        pq.ParquetWriter(scratch, table.schema, write_page_checksum=True, store_schema=False, **_SMALLEST) as writer,
    ):
        writer.write_table(table)
        writer.add_key_value_metadata({"ecgcs": json.dumps(header)})


def _compact(patients: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Without what no table shows: each patient's decoding time, and the place of an error that is never listed."""
    cells = patients.groupby(CELL)
    seconds = cells["seconds"].transform("sum", min_count=1) / cells["seconds"].transform("size")
    rank = cells["worst_error"].rank(method="first", ascending=False)
    shown = (rank <= _LISTED) | patients["worst_record"].isin(results.traces["record"])
    places = patients[["worst_record", "worst_lead", "worst_window"]].where(shown, axis=0)
    return patients.assign(seconds=seconds, **places).round(_DECIMALS)


def _kept_traces(results: Results) -> pd.DataFrame:
    """The strip figure's stretch and the rows' worst windows, as differences of whole steps, which compress well."""
    worst = results.traces.merge(Cases.of(results).opened()[["m", *LEAD, "window"]].drop_duplicates())
    kept = pd.concat([first_stretch(results.traces), worst.assign(typical=False)])
    kept = kept.drop_duplicates([*CELL, *LEAD, "window"])
    coarse = ~kept["typical"].to_numpy(bool) & (results.protocol["patients"] >= _MANY_PATIENTS)
    lines = (
        np.rint(line / _WORST_STEP) * _WORST_STEP if is_coarse else line
        for line, is_coarse in zip(kept["samples"], coarse, strict=True)
    )
    return kept.assign(samples=list(map(_as_steps, lines)))


def _kept_strips(strips: pd.DataFrame) -> pd.DataFrame:
    """Of each cell, only the strip whose label was the surest keeps its samples."""
    drawn = confidently_changed(strips.dropna(subset="samples")).drop_duplicates(CELL)
    lines = {name: drawn[name].map(lambda line: _as_steps(line, _STRIP_STEP)) for name in _LINES}
    return strips.round(dict.fromkeys(strips.filter(regex="^(before |after |confidence$)"), 3)).assign(**lines)


def _packed_lines(table: pd.DataFrame) -> str:
    """The steps' first bytes are stored together, then their second bytes, and so on."""
    split = {f"{name}.list.element": "BYTE_STREAM_SPLIT" for name in _LINES if name in table and table[name].count()}
    return packed(
        table, use_dictionary=[name for name in table if name not in _LINES], column_encoding=split, **_SMALLEST
    )


def _as_steps(line: np.ndarray, step: float = _TRACE_STEP) -> np.ndarray:
    """A last, partial window is filled up with NaN, which would spoil the running sum."""
    return np.diff(pd.Series(np.rint(line / step)).ffill().fillna(0).to_numpy(np.int32), prepend=np.int32(0)) + _ZERO


def _from_steps(lines: pd.Series, step: float, version: int) -> pd.Series:
    zero = _ZERO if version > 3 else 0
    return lines.map(lambda steps: (step * (steps - zero).cumsum()).astype(np.float32), na_action="ignore")


@contextmanager
def _reading(path: Path) -> Iterator[dict[str, Any]]:
    """Gives the file's header."""
    require(path.is_file(), f"There is no reference at {path}. Install ecgcs again.")
    try:
        header = json.loads(pq.read_metadata(path).metadata[b"ecgcs"])
        require_version(path, header["version"], VERSION)
        yield header
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise EcgcsError(f"The reference {path} is damaged. Install ecgcs again.") from error


def load_reference(path: Path = SHIPPED) -> Results:
    """As results that have a track for each patient, and no windows."""
    with _reading(path) as header:
        patients = pq.read_table(path, page_checksum_verification=True).to_pandas()
        tracks = patients.assign(record=patients["patient"], lead="", seen=patients["exposure"] == "samples")
        cells, traces = pd.DataFrame(header["cells"]), no_traces()
        if header["version"] > 1:
            tracks = tracks.assign(record=tracks.pop("worst_record"), lead=tracks.pop("worst_lead"))
            tracks = tracks.fillna({"record": tracks["patient"], "lead": ""})
            traces = unpacked(header["traces"])
            traces["samples"] = _from_steps(traces["samples"], _TRACE_STEP, header["version"])
        strips = unpacked(header["strips"]) if "strips" in header else no_strips()
        for name in _LINES:
            strips[name] = _from_steps(strips[name], _STRIP_STEP, header["version"])
        tracks = tracks.assign(annotated=False)
        return Results(header["protocol"], header["about"], cells, tracks, no_windows(), traces, strips)
