"""`reconstruct`: the receiver, for a compressed file of either format or for the measurements of other hardware."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.errors import require, warn
from ...core.linear import LinearMethod
from ...core.method import Measurements
from ...core.sensing import Spec
from ...device.link import receive_leads, typical_amplitude, warn_if_unfamiliar
from ...device.stream_header import is_stream
from ...recordings.readers import read_matrix
from ...recordings.recording import ReadOptions
from ...recordings.writers import Signal, check_distinct, check_output, files_of, write_signal
from ..registry import MethodReference, lookup
from ..store import ModelStore, needed_checkpoint, restore
from .decoding import NO_UNCERTAINTY, DecoderChoice
from .fixed_rate import open_file
from .streaming import open_stream


def _outputs(out: str | Path | None, uncertainty: str | Path | None, overwrite: bool) -> list[Path | None]:
    paths = [None if out is None else Path(out)] + ([Path(uncertainty)] if uncertainty else [])
    check_distinct([file for path in filter(None, paths) for file in files_of(path)])
    for path in filter(None, paths):
        check_output(path, overwrite)
    return paths


def _deliver(
    tables: Sequence[np.ndarray],
    leads: list[str],
    fs: float | None,
    paths: Sequence[Path | None],
    start: datetime | None = None,
) -> Signal:
    for table, path in zip(tables, paths, strict=True):
        if path:
            write_signal(Signal(table, leads, fs, start), path)
    return Signal(tables[0], leads, fs, start)


def reconstruct(
    file: str | Path,
    out: str | Path | None = None,
    run: str | Path | None = None,
    method: MethodReference | None = None,
    options: Mapping[str, Any] | None = None,
    uncertainty: str | Path | None = None,
    overwrite: bool = False,
    matrix: np.ndarray | str | Path | None = None,
) -> Signal:
    """Rebuild the recording in a compressed file, and write it to `out` (.csv, .npy, .edf or .hea).

    `run` holds the weights, if they are not the shipped ones. `method` names the class, if it is not built in.
    `uncertainty` is a second file, for each sample's standard deviation. `matrix` is the sensor's [M, N] matrix or
    its file, for when the seed no longer draws it.
    """
    paths = _outputs(out, uncertainty, overwrite)
    given = read_matrix(Path(matrix)) if isinstance(matrix, str | Path) else matrix
    opener = open_stream if is_stream(Path(file)) else open_file
    decoding = opener(Path(file), DecoderChoice(run, method, options or {}, given))
    return _deliver(decoding.rebuild(with_std=len(paths) > 1), decoding.names, decoding.fs, paths, decoding.start)


def reconstruct_measurements(
    matrix: np.ndarray,
    measurements: np.ndarray,
    method: MethodReference,
    out: str | Path | None = None,
    run: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
    fs: float | None = None,
    noise_std: float | None = None,
    uncertainty: str | Path | None = None,
    overwrite: bool = False,
    weights: str | None = None,
) -> Signal:
    """Decode consecutive windows that other hardware sensed: `measurements` [W, M] = windows in mV @ `matrix` [M, N]ᵀ.

    NaN marks a lost measurement, and a window that lost all comes back as a gap.
    """
    paths, entry, (m, n) = _outputs(out, uncertainty, overwrite), lookup(method), matrix.shape
    require(
        issubclass(entry.cls, LinearMethod) and "gaussian" in entry.cls.sensing_kinds,
        f"{entry.name} decodes its own encoder's output only. Choose one such as window-gmm or bsbl-bo.",
    )
    require(m <= n, f"The matrix is {m}×{n}, with more measurements than samples. Save it as [M, N].")
    require(np.isfinite(matrix).all(), "The matrix has missing or infinite entries. Check its file.")
    require(
        measurements.shape[1] == m,
        f"The matrix has {m} rows, but the measurements have the shape {measurements.shape}. "
        f"Save them as [windows, {m}].",
    )
    require(noise_std is None or noise_std >= 0, f"--noise-std cannot be negative, but is {noise_std}.")
    spec = Spec(m, n)
    model = restore(entry, spec, needed_checkpoint(entry, spec, ModelStore(run, weights)), entry.checked(options or {}))
    if stated := ReadOptions(fs).fs:
        model.sense_at(stated)
    model.get_buffer("matrix").copy_(torch.as_tensor(matrix))
    values = torch.as_tensor(measurements).float()
    noise = None if noise_std is None else torch.full((m,), float(noise_std))
    mean, std = receive_leads(model, [Measurements(values, values[:, :0], noise)], with_std=len(paths) > 1)
    require(std is not None or len(paths) == 1, NO_UNCERTAINTY)
    decoded = [table.flatten().numpy() for table in (mean, std) if table is not None]
    for samples in decoded:
        samples.reshape(-1, n)[~np.isfinite(measurements).any(1)] = np.nan
    if fs is None and model.provenance.fs:
        fs = model.provenance.fs
        warn(f"The signal is taken to have {fs:g} Hz, the rate that {entry.name} was trained at. If not, pass --fs.")
    warn_if_unfamiliar(entry.name, model, fs or 0, typical_amplitude(decoded[0], n))
    return _deliver([samples[:, None] for samples in decoded], ["ECG"], ReadOptions(fs).fs, paths)
