"""Parquet tables, whose columns are read as a text file's are."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import require
from .dates import clock_seconds, from_epoch, settle_days
from .guards import check_unpacked, parsing
from .recording import ReadOptions, Recording
from .tables.roles import Column, split_unit
from .tables.shapes import join_windows
from .tables.table import Table, recording_from
from .units import seconds_per


def read_parquet(path: Path, options: ReadOptions) -> Recording:
    import pyarrow.parquet

    table = Table("Parquet", [], origins={"rate": "the file's metadata"})
    with parsing(path, "Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        check_unpacked(path, file.metadata.num_rows * file.metadata.num_columns)
        content = file.read(use_threads=False)
        for name, values in zip(content.column_names, content.columns, strict=True):
            if column := _column(name.replace("__index_level_0__", "index"), values):
                table.columns.append(column)
            else:
                table.passed_over.append(f"column '{name}' (no numbers)")
        facts = content.schema.metadata or {}
        table.fs = next((float(facts[key]) for key in (b"fs", b"sampling_rate", b"sample_rate") if key in facts), None)
    require(
        len({len(column.values) for column in table.columns}) == 1 and len(table.columns[0].values),
        f"{path} holds no table of samples. Save one recording, with a column for each lead.",
    )
    join_windows(path, table, options)
    return recording_from(path, table, options)


def _column(heading: str, values: Any) -> Column | None:
    import pyarrow as pa

    kind, (name, unit) = values.type, split_unit(heading)
    if (pa.types.is_list(kind) or pa.types.is_large_list(kind)) and len(values) == 1:
        return _column(heading, values[0].values)
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time64(kind):
        seconds = _floats(values.cast(pa.int64())) * (seconds_per(kind.unit) or 1)
        dated = pa.types.is_timestamp(kind) and len(values) and np.isfinite(seconds[0])
        start = from_epoch(seconds[0]) + values[0].as_py().utcoffset() if dated and kind.tz else None
        return Column(seconds, name, clock=True, start=start or (from_epoch(seconds[0]) if dated else None))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Column(_floats(values), name, unit)
    if len(values) and isinstance(first := values[0].as_py(), str) and clock_seconds(first) is not None:
        seconds, start = settle_days(first, np.array([clock_seconds(cell or "") for cell in values.to_pylist()], float))
        return Column(seconds, name, clock=True, start=start)
    return None


def _floats(values: Any) -> np.ndarray:
    return np.asarray(values.cast("float64", safe=False).to_numpy(zero_copy_only=False))
