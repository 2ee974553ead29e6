"""`export`: a method's linear encoder as .npy, CSV or a C header."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from ...core.errors import EcgcsError, require, warn
from ...core.files import refuse_to_overwrite, write_atomically
from ...core.linear import LinearMethod
from ...core.method import Method
from ...device.c_header import LinearSensor, c_header
from ...device.link import sense
from ...models.autoencoder import Autoencoder


def export(method: Method, out: str | Path, overwrite: bool = False, leads: int | None = None) -> None:
    """Write the [M, N] matrix, or for .h a function that computes all that the sensor sends.

    With `leads`, it is each one's matrix: [leads, M, N], or in CSV one below the other.
    """
    path, linear = Path(out), method.lead_maps(leads) if leads else method.linear_map()
    require(path.suffix.lower() in (".npy", ".csv", ".h"), f"{path} has no known ending. Use .npy, .csv or .h.")
    span = method.span if isinstance(method, Autoencoder) else None
    if linear is None or (method.side_count and not span):
        raise EcgcsError("This method's encoder is not linear, so it has no matrix to export. Choose another method.")
    refuse_to_overwrite(path, overwrite)
    matrix, offset, buffer = _as_array(linear), method.sensor_offset(), io.BytesIO()
    first = matrix.reshape(-1, *matrix.shape[-2:])[0]
    sensor = LinearSensor(first, None if offset is None else _as_array(offset), span)
    _check_against_encode(sensor, method)
    if path.suffix.lower() == ".h":
        buffer.write(c_header(replace(sensor, turning=_turning(method))).encode())
    else:
        _warn_of_other_steps(sensor)
        if path.suffix.lower() == ".npy":
            np.save(buffer, matrix)
        else:
            np.savetxt(buffer, matrix.reshape(-1, matrix.shape[-1]), fmt="%.9g", delimiter=",")
    write_atomically(path, buffer.getvalue())


def _as_array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().float().numpy()


def _check_against_encode(sensor: LinearSensor, method: Method) -> None:
    """A subclass may scale or filter in its own way, of which its matrix says nothing."""
    windows = torch.randn(4, method.spec.n, generator=torch.Generator().manual_seed(0)).cumsum(1)
    windows = windows * torch.tensor([0.003, 0.03, 0.03, 0.3])[:, None] + torch.tensor([0, 1, -1, 0])[:, None]
    sent = sense(method, windows)
    expected, found = torch.cat([sent.values, sent.side], 1).numpy(), sensor(windows.double().numpy())
    require(
        found.shape == expected.shape and (np.abs(found - expected).max(1) <= 1e-3 * np.abs(expected).max(1)).all(),
        "This method's encode does more than its linear_map and span say, so the export would be wrong. "
        "Correct those, or write its sensor by hand.",
    )


def _warn_of_other_steps(sensor: LinearSensor) -> None:
    if sensor.span:
        warn(
            f"This matrix applies to a window scaled to [{sensor.span[0]:g}, {sensor.span[1]:g}] by its minimum and "
            "maximum, which must be sent too."
        )
    if sensor.offset is not None:
        warn("The sensor adds a constant to each measurement, which this file lacks. Export a .h file, which has them.")


def _turning(method: Method) -> tuple[int, int] | None:
    """For a method that joins leads, how each one's matrix follows from the first."""
    if not method.joins_leads:
        return None
    if type(method).lead_maps is Method.lead_maps:
        return 0, 0
    if not (isinstance(method, LinearMethod) and type(method).lead_maps is LinearMethod.lead_maps):
        raise EcgcsError("This method's leads have matrices of their own making. Export them as .npy, with --lead.")
    return method.lead_shift, method.shared_rows
