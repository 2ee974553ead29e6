"""`export`: a method's linear encoder as .npy, CSV or a C header."""

import io
from pathlib import Path

import numpy as np

from ...core.errors import EcgcsError, require, warn
from ...core.files import refuse_to_overwrite, write_atomically
from ...core.linear import LinearMethod
from ...core.method import Method
from ...device.c_header import c_header
from ...models.network import NetworkMethod


def export(method: Method, out: str | Path, overwrite: bool = False, leads: int | None = None) -> None:
    """Write the [M, N] matrix, or for .h a function that computes all that the sensor sends.

    With `leads`, it is each one's matrix: [leads, M, N], or in CSV one below the other.
    """
    path, linear = Path(out), method.lead_maps(leads) if leads else method.linear_map()
    require(path.suffix.lower() in (".npy", ".csv", ".h"), f"{path} has no known ending. Use .npy, .csv or .h.")
    scaled = isinstance(method, NetworkMethod)
    if linear is None or (method.side_count and not scaled):
        raise EcgcsError("This method's encoder is not linear, so it has no matrix to export. Choose another method.")
    refuse_to_overwrite(path, overwrite)
    matrix, buffer = linear.detach().cpu().float().numpy(), io.BytesIO()
    if path.suffix.lower() == ".h":
        buffer.write(c_header(matrix.reshape(-1, *matrix.shape[-2:])[0], scaled, _turning(method)).encode())
    elif path.suffix.lower() == ".npy":
        np.save(buffer, matrix)
    else:
        np.savetxt(buffer, matrix.reshape(-1, matrix.shape[-1]), fmt="%.9g", delimiter=",")
    if scaled and path.suffix.lower() != ".h":
        warn("This matrix applies to a window scaled to [0, 1] by its minimum and maximum, which must be sent too.")
    write_atomically(path, buffer.getvalue())


def _turning(method: Method) -> tuple[int, int] | None:
    """For a method that joins leads, how each one's matrix follows from the first."""
    if not method.joins_leads:
        return None
    if type(method).lead_maps is Method.lead_maps:
        return 0, 0
    if not (isinstance(method, LinearMethod) and type(method).lead_maps is LinearMethod.lead_maps):
        raise EcgcsError("This method's leads have matrices of their own making. Export them as .npy, with --lead.")
    return method.lead_shift, method.shared_rows
