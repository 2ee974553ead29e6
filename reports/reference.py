"""Our results on the wide benchmark, patient by patient, for a user to set a new method beside."""

import json
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.checkpoints.format import require_version
from ..core.errors import EcgcsError, require
from ..core.files import atomic_path
from .patients import HEARTBEAT, with_all_measures
from .results import Results, no_traces, no_windows

FORMAT, VERSION = "ecgcs-reference", 1
SHIPPED = Path(str(files("ecgcs.reports") / "assets" / "reference.parquet"))
# The figures that are no whole numbers, and the decimals that are kept of each.
_DECIMALS = {"record_snr": 2, "snr": 2, "prd": 1, "prdn": 1, "pcc": 3, "coverage": 3, "seconds": 3, "st_change": 0}
_DECIMALS |= {"ventricular_snr": 2, "paced_snr": 2, "pr_change": 1, "qrs_change": 1, "qt_change": 1}


def save_reference(results: Results, path: Path = SHIPPED) -> None:
    """Keep a row per cell and patient, rounded, without the heartbeat's counts."""
    patients = results.patients.drop(columns=list(HEARTBEAT)).round(_DECIMALS)
    header = {"format": FORMAT, "version": VERSION, "protocol": results.protocol, "about": results.about}
    header["cells"] = results.cells.to_dict("list")
    table = pa.Table.from_pandas(patients, preserve_index=False).replace_schema_metadata()
    with (
        atomic_path(path) as scratch,
        pq.ParquetWriter(
            scratch,
            table.schema,
            compression="zstd",
            compression_level=19,
            write_page_checksum=True,
            store_schema=False,
        ) as writer,
    ):
        writer.write_table(table)
        writer.add_key_value_metadata({"ecgcs": json.dumps(header)})


def load_reference(path: Path = SHIPPED) -> Results:
    """As results that have a track for each patient, and no windows or traces."""
    require(path.is_file(), f"There is no reference at {path}. Install ecgcs again.")
    try:
        header = json.loads(pq.read_metadata(path).metadata[b"ecgcs"])
        require_version(path, header["version"], VERSION)
        patients = pq.read_table(path, page_checksum_verification=True).to_pandas()
        tracks = patients.assign(
            record=patients["patient"], lead="", seen=patients["exposure"] == "samples", annotated=False
        )
        cells = pd.DataFrame(header["cells"])
        return Results(header["protocol"], header["about"], cells, with_all_measures(tracks), no_windows(), no_traces())
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise EcgcsError(f"The reference {path} is damaged. Install ecgcs again.") from error
