"""The stored results of an evaluation, from which every table and figure is made."""

import base64
import io
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.checkpoints.format import require_version
from ..core.errors import EcgcsError, require
from ..core.files import atomic_path
from ..core.metrics import METRICS
from .patients import CELL, by_patient, with_all_measures

FORMAT, VERSION = "ecgcs-results", 2
WINDOWS_FILE, TRACES_FILE = "windows.parquet", "traces.parquet"
ORIGINAL = ""  # the method of a trace that is the signal itself


def no_traces() -> pd.DataFrame:
    return pd.DataFrame(columns=[*CELL, "record", "lead", "window", "samples"])


def no_windows() -> pd.DataFrame:
    return pd.DataFrame(columns=[*CELL, "database", "patient", "beat_class", *METRICS, "coverage"])


@dataclass(frozen=True)
class Results:
    """All that one evaluation found.

    Attributes:
        protocol: What must be equal for two results to be compared: data, records, N, channel and folds.
        about: Commands, versions, and the cells that were skipped or failed.
        cells: A row per cell: its options, costs and time.
        tracks: A row per cell and lead of a record: `record_snr`, the heartbeat's counts and the clinical changes.
        windows: A row per cell and scored window: the metrics.
        traces: The samples of a few windows, for the viewer.
    """

    protocol: dict[str, Any]
    about: dict[str, Any]
    cells: pd.DataFrame
    tracks: pd.DataFrame
    windows: pd.DataFrame
    traces: pd.DataFrame

    def __post_init__(self) -> None:
        if "headline" not in self.protocol:
            for name, value in _from_version_1(self).items():
                object.__setattr__(self, name, value)

    @cached_property
    def patients(self) -> pd.DataFrame:
        """A row per cell and patient."""
        return by_patient(self.tracks, self.windows)

    def save(self, folder: Path) -> None:
        """Everything but the traces goes into one file, written last, so that no crash leaves parts that disagree."""
        tracks = base64.b64encode(self.tracks.to_parquet(index=False, compression="zstd")).decode()
        header = {"format": FORMAT, "version": VERSION, "protocol": self.protocol, "about": self.about}
        header |= {"cells": self.cells.to_dict("list"), "tracks": tracks}
        for name, frame in ((TRACES_FILE, self.traces), (WINDOWS_FILE, self.windows)):
            table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
            figures = [column for column in (*METRICS, "coverage") if column in frame]
            with (
                atomic_path(folder / name) as scratch,
                pq.ParquetWriter(
                    scratch,
                    table.schema,
                    compression="zstd",
                    use_dictionary=[column for column in frame if column not in figures],
                    write_page_checksum=True,
                    store_schema=False,  # which would hold the header a second time
                ) as writer,
            ):
                writer.write_table(table)
                writer.add_key_value_metadata({"ecgcs": json.dumps(header)} if name == WINDOWS_FILE else {})

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        path, traces_path = Path(folder) / WINDOWS_FILE, Path(folder) / TRACES_FILE
        require(
            path.is_file(), f"{folder} holds no results ({WINDOWS_FILE}). Give the --out folder of `ecgcs evaluate`."
        )
        try:
            with pq.ParquetFile(path, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1) as file:
                table, header = file.read(), json.loads(file.metadata.metadata[b"ecgcs"])
            require_version(path, header["version"], VERSION)
            traces = no_traces()
            if traces_path.is_file():
                traces = pq.read_table(traces_path, page_checksum_verification=True).to_pandas()
            cells, stored = pd.DataFrame(header["cells"]), header["tracks"]
            tracks = (
                pd.DataFrame(stored)
                if header["version"] == 1
                else pd.read_parquet(io.BytesIO(base64.b64decode(stored)))
            )
            return cls(header["protocol"], header["about"], cells, tracks, table.to_pandas(), traces)
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
            raise EcgcsError(f"The results in {folder} are damaged. Run `ecgcs evaluate` into it again.") from error


def _from_version_1(old: Results) -> dict[str, Any]:
    """Everything that it holds, and what follows from that. `record_snr` and the clinical measures stay unknown."""
    data, cells, lead = old.protocol["data"], old.cells, [*CELL, "record", "lead"]
    mixed = cells["method"].str.match("window-gmm|beat-adaptive") & (cells["rate"] < 0.3)  # their learned matrices
    counts = old.windows.groupby(lead).size().rename("windows")
    tracks = old.tracks.join(counts, on=lead).fillna({"windows": 0})
    exposure = tracks["seen"].map({True: "samples", False: ""})
    return {
        "protocol": old.protocol | {"noise": "white", "headline": "snr", "unnamed patients": []},
        "cells": cells.assign(weights="", drawn=(cells["sensing"] != "learned") | mixed),
        "tracks": with_all_measures(tracks.assign(database=data, labels="", sensed_fs=tracks["fs"], exposure=exposure)),
        "windows": old.windows.assign(database=data),
    }
