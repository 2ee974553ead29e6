"""The stored results of an evaluation, from which every table and figure is made."""

import base64
import io
import json
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.checkpoints.format import require_version
from ..core.errors import EcgcsError
from ..core.files import atomic_path
from ..core.metrics import METRICS
from .columns import RENAMED
from .patients import CELL, by_patient, with_all_measures

FORMAT, VERSION = "ecgcs-results", 3
WINDOWS_FILE, TRACES_FILE = "windows.parquet", "traces.parquet"
FRAMES = ("cells", "tracks", "windows", "traces", "strips")
# The facts of a cell that earlier releases did not store, and the values that stand for "unknown".
_UNKNOWN_FACTS = dict.fromkeys(("flops", "delay", "training_windows", "training_minutes", "trained_fs"), np.nan)
_UNKNOWN_FACTS |= dict.fromkeys(("joins_leads", "quick", "own", "flops_partial", "outside"), False)
_UNKNOWN_TEXTS = ("label_of", "trained_through", "training_device", "device")
_DESCRIPTIVE = ("metrics", "part of")  # of a protocol, what two results need not share
_IMPLIED = ("records", "signals", "patients", "sampling rates", "headline", "unnamed patients")


def no_traces() -> pd.DataFrame:
    return pd.DataFrame(columns=[*CELL, "bps", "database", "record", "lead", "window", "typical", "samples"])


def no_strips() -> pd.DataFrame:
    where = [*CELL, "bps", "database", "patient", "record", "lead", "start", "fs", "reader", "reader_trained"]
    return pd.DataFrame(columns=[*where, "label", "confidence", "new_label", "original", "samples"])


def no_windows() -> pd.DataFrame:
    return pd.DataFrame(
        columns=[*CELL, "bps", "database", "patient", "record", "lead", "beat_class", *METRICS, "coverage"]
    )


def packed(table: pd.DataFrame, compression: str = "zstd", **options: Any) -> str:
    """A table as text for a JSON header: Parquet in base64, written with these options of pyarrow."""
    return base64.b64encode(table.to_parquet(index=False, compression=compression, **options)).decode()


def unpacked(text: str) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(base64.b64decode(text)))


def protocol_differences(one: dict[str, Any], other: dict[str, Any]) -> str:
    """The settings that keep two results from being compared, in words; "" if there is none."""

    def brief(value: object) -> object:
        return f"{value[0]} and {len(value) - 1} more" if isinstance(value, list) and len(value) > 8 else value

    differing = [key for key in one | other if one.get(key) != other.get(key) and key not in _DESCRIPTIVE]
    # Other data implies other records, signals and patients, so only the first of those settings is named.
    named = [key for key in differing if key not in _IMPLIED or key == differing[0]]
    return "; ".join(f"{key} is {brief(one.get(key))} against {brief(other.get(key))}" for key in named)


@dataclass(frozen=True)
class Results:
    """All that one evaluation found.

    Attributes:
        protocol: What must be equal for two results to be compared: data, records, N, channel and folds.
            Its `metrics` names the user's own metrics, each of which is a column of `windows`. If other records than
            a public database's test split were scored, `part of` has their number and that of the database's.
        about: Commands, versions, and the cells that were skipped or failed.
        cells: A row per cell: its options, costs and time. Its `departure` says how it differs from its paper's
            algorithm, or which part it borrows from another method, and is "" if it does neither.
        tracks: A row per cell and lead of a record: `record_snr`, `record_pcc`, failures and clinical measures.
        windows: A row per cell and scored window: the metrics.
        traces: The samples of a few windows, for the viewer.
        strips: A row per cell and strip that a reader read: its `label` for the original, its `confidence` in that, and
            its `new_label`. For each true label NAME that it names, `true NAME` is 0 or 1, and `before NAME` and
            `after NAME` are its probabilities. A few changed strips have their `original` and `samples`.

    In every table, `bps` is a cell's budget in bits per sample, and NaN for a cell at a sensing rate.
    """

    protocol: dict[str, Any]
    about: dict[str, Any]
    cells: pd.DataFrame
    tracks: pd.DataFrame
    windows: pd.DataFrame
    traces: pd.DataFrame
    strips: pd.DataFrame = field(default_factory=no_strips)

    def __post_init__(self) -> None:
        for step in (_from_version_1, _from_version_2, _with_departures, _with_metrics_apart, _completed):
            for name, value in step(self).items():
                object.__setattr__(self, name, value)

    @cached_property
    def patients(self) -> pd.DataFrame:
        """A row per cell and patient."""
        return by_patient(self.tracks, self.windows, self.protocol["metrics"])

    def save(self, folder: Path) -> None:
        """Everything but the traces goes into one file, written last, so that no crash leaves parts that disagree."""
        header = {"format": FORMAT, "version": VERSION, "protocol": self.protocol, "about": self.about}
        header |= {"cells": self.cells.to_dict("list"), "tracks": packed(self.tracks)}
        header |= {"strips": packed(self.strips)} if len(self.strips) else {}
        for name, frame in ((TRACES_FILE, self.traces), (WINDOWS_FILE, self.windows)):
            table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
            figures = [column for column in (*METRICS, "coverage", *self.protocol["metrics"]) if column in frame]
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
        if not path.is_file():
            inner = [*path.parent.glob(f"report/{WINDOWS_FILE}")] or path.parent.glob(f"results/*/{WINDOWS_FILE}")
            remedy = " or ".join(sorted(str(file.parent) for file in inner)) or "the --out folder of `ecgcs evaluate`"
            raise EcgcsError(f"{folder} holds no results ({WINDOWS_FILE}). Give {remedy}.")
        try:
            with pq.ParquetFile(path, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1) as file:
                table, header = file.read(), json.loads(file.metadata.metadata[b"ecgcs"])
            require_version(path, header["version"], VERSION)
            traces = no_traces()
            if traces_path.is_file():
                traces = pq.read_table(traces_path, page_checksum_verification=True).to_pandas()
            cells, stored = pd.DataFrame(header["cells"]), header["tracks"]
            tracks = pd.DataFrame(stored) if header["version"] == 1 else unpacked(stored)
            strips = unpacked(header["strips"]) if "strips" in header else no_strips()
            return cls(header["protocol"], header["about"], cells, tracks, table.to_pandas(), traces, strips)
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
            raise EcgcsError(f"The results in {folder} are damaged. Run `ecgcs evaluate` into it again.") from error


def stored_protocol(folder: Path) -> dict[str, Any]:
    """The protocol of the results in `folder`, without reading their windows."""
    with suppress(pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        header = json.loads(pq.read_metadata(folder / WINDOWS_FILE).metadata[b"ecgcs"])
        if header["version"] == VERSION:
            return dict(header["protocol"])
    return Results.load(folder).protocol  # which migrates them, or says what is wrong


def _from_version_1(old: Results) -> dict[str, Any]:
    """Fill in what follows from a result of version 1. Its `record_snr` and clinical measures stay unknown."""
    if "headline" in old.protocol:
        return {}
    data, cells, lead = old.protocol["data"], old.cells, [*CELL, "record", "lead"]
    mixed = cells["method"].str.match("window-gmm|beat-adaptive") & (cells["rate"] < 0.3)  # their learned matrices
    counts = old.windows.groupby(lead).size().rename("windows")
    tracks = old.tracks.join(counts, on=lead).fillna({"windows": 0})
    exposure = tracks["seen"].map({True: "samples", False: ""})
    return {
        "protocol": old.protocol | {"noise": "white", "headline": "snr", "unnamed patients": []},
        "cells": cells.assign(weights="", drawn=(cells["sensing"] != "learned") | mixed),
        "tracks": tracks.assign(database=data, labels="", sensed_fs=tracks["fs"], exposure=exposure),
        "windows": old.windows.assign(database=data),
    }


def _from_version_2(old: Results) -> dict[str, Any]:
    """Version 2 held a budget in `rate` and `m`. Its traces named no database, and began with a lead's opening."""
    budgets = dict(zip(old.cells["m"], old.cells["rate"], strict=True)) if "at equal" in old.protocol else {}
    frames = {name: getattr(old, name) for name in FRAMES}
    if "typical" not in old.traces:
        databases = dict(zip(old.tracks["record"], old.tracks["database"], strict=True))
        after_first = old.traces["window"] - old.traces.groupby(["record", "lead"])["window"].transform("min")
        frames["traces"] = old.traces.assign(database=old.traces["record"].map(databases), typical=after_first < 6)
    return {
        name: rows if "bps" in rows else rows.assign(bps=rows["m"].map(budgets).astype(float))
        for name, rows in frames.items()
    }


def _with_departures(old: Results) -> dict[str, Any]:
    """Results that were stored without a `departure` get those that the built-in methods had then."""
    if "departure" in old.cells:
        return {}
    cells = old.cells
    method = cells["method"].str.split(" (", regex=False).str[0]  # a merged row may carry its folder's name
    annealed = (method == "pnp-gmm") & ~cells["options"].str.contains('"form": "paper"')
    borrowed = (method == "window-gmm") & (cells["weights"] == "tuned") & cells["sensing"].isin(["learned", "ternary"])
    follows = (method == "beat-adaptive") & cells["weights"].isin(["wide", "tuned"])
    clauses = {
        "starts from the estimate of strip-net, with its matrix": follows,
        "our annealed form, not the paper's algorithm": annealed,
        "senses with the matrices that were trained for unrolled": borrowed,
        "built from the paper's abstract": method == "tcsso",
        "the layers are ours": method == "cae",
    }
    return {"cells": cells.assign(departure=np.select(list(clauses.values()), list(clauses), ""))}


def _with_metrics_apart(results: Results) -> dict[str, Any]:
    """A user's metric that has the name of one of our columns becomes own_NAME."""
    metrics = results.protocol.get("metrics", [])
    if not (new := {name: f"own_{name}" for name in metrics if name in RENAMED}):
        return {}
    protocol = results.protocol | {"metrics": [new.get(name, name) for name in metrics]}
    return {"protocol": protocol, "windows": results.windows.rename(columns=new)}


def _completed(results: Results) -> dict[str, Any]:
    """Every column that the reports read, with NaN or False for what was not measured."""
    metrics, cells = results.protocol.get("metrics", []), results.cells
    facts = {
        name: cells[name].astype(float).fillna(float(unknown)).astype(type(unknown)) if name in cells else unknown
        for name, unknown in _UNKNOWN_FACTS.items()
    }
    frames = {
        "cells": cells.assign(**facts, **{name: "" for name in _UNKNOWN_TEXTS if name not in cells}),
        "tracks": with_all_measures(results.tracks),
        "windows": results.windows.assign(**{name: np.nan for name in metrics if name not in results.windows}),
        "traces": results.traces,
        "strips": results.strips,
    }
    if "at equal" in results.protocol:
        frames = {name: _with_released_budget(rows, results.protocol["n"]) for name, rows in frames.items()}
    return frames | {"protocol": results.protocol | {"metrics": list(metrics)}}


def _with_released_budget(rows: pd.DataFrame, n: int) -> pd.DataFrame:
    """A budget has no single M or sensing rate. As released, `m` then holds its bits per window and `rate` itself."""
    rows = rows.assign(m=(rows["bps"] * n).round().astype(int))
    return rows.assign(rate=rows["bps"]) if "rate" in rows else rows
