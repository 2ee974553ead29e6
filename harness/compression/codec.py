"""`compress` and `reconstruct`: the sensor and the receiver as separate programs, with a file between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.errors import require, warn
from ...core.files import refuse_to_overwrite
from ...core.gaps import gap_runs
from ...core.linear import LinearMethod
from ...core.method import Measurements, Method
from ...core.progress import progress_bar
from ...core.sensing import Spec
from ...device.channel import Channel
from ...device.compressed import Compressed, CompressedLead, pack
from ...device.limb_leads import derive, sent_places
from ...device.link import lead_groups, receive_leads, sense_leads, typical_amplitude, warn_if_unfamiliar, windows_of
from ...device.stream import Stream
from ...device.stream_header import is_stream
from ...recordings.memory import check_memory
from ...recordings.readers import open_recording, read_matrix, resolve
from ...recordings.recording import Lead, ReadOptions
from ...recordings.resampling import resample as resampled
from ...recordings.resampling import version_1_rate
from ...recordings.writers import Signal, check_distinct, check_output, files_of, write_signal
from ..registry import MethodReference, lookup
from ..store import ModelStore, needed_checkpoint, restore
from .identity import method_for, signature_of, weights_digest
from .streaming import NO_UNCERTAINTY, alike_leads, chosen_method, default_weights, leads_to_send, rebuild, receiver_for


def compress(
    recording: str | Path,
    out: str | Path,
    method: MethodReference | None,
    spec: Spec,
    run: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
    bits: int | None = None,
    leads: Sequence[str | int] | None = None,
    read_options: ReadOptions | None = None,
    resample: bool = False,
    overwrite: bool = False,
    weights: str | None = None,
) -> Compressed:
    """Sense a recording, and write the measurements to `out`.

    With `resample`, it is sensed at the rate that the model was trained at, and `reconstruct` restores its own.
    `weights` names a shipped set. With None for `method`, that is `beat-adaptive`, or `multi-lead` for several leads.
    """
    check_distinct([Path(out)], [Path(recording), *files_of(resolve(Path(recording)))])
    refuse_to_overwrite(Path(out), overwrite)
    channel, opened = Channel(bits), open_recording(recording, read_options)
    chosen = alike_leads(opened, leads)
    entry = chosen_method(method, len(chosen), run)
    store = ModelStore(run, weights or (default_weights(entry) if method is None else None))
    checkpoint, given = needed_checkpoint(entry, spec, store), entry.checked(options or {})
    model, (sent, derived) = restore(entry, spec, checkpoint, given), leads_to_send(opened, chosen, entry)
    sensed_fs, packed = (resample and model.provenance.fs) or chosen[0].fs, []
    model.sense_at(sensed_fs)

    def read(lead: Lead) -> tuple[list[tuple[int, int]], torch.Tensor]:
        samples = opened.read(lead)
        gaps, samples = gap_runs(samples), resampled(samples, lead.fs, sensed_fs)
        warn_if_unfamiliar(entry.name, model, sensed_fs, typical_amplitude(samples, spec.n))
        return gaps, windows_of(samples, spec.n)

    for group in lead_groups(model, len(sent)):
        gaps, windows = zip(*(read(sent[index]) for index in group), strict=True)
        for index, runs, measurements in zip(group, gaps, sense_leads(model, windows), strict=True):
            name = sent[index].name
            require(
                measurements.values.isfinite().all(),
                f"Lead {name} gave measurements that are not finite. Check its --unit.",
            )
            packed.append(CompressedLead(name, runs, len(measurements.values), pack(measurements, channel.bits)))
    compressed = Compressed(
        method=entry.name,
        spec=spec,
        options=given | model.sensor_options(),
        weights=weights_digest(checkpoint),
        signature=signature_of(model),
        side=model.side_count,
        bits=bits,
        name="",
        fs=chosen[0].fs,
        length=chosen[0].length,
        sensed_fs=sensed_fs,
        leads=packed,
        start=opened.start,
        derived=derived,
    )
    compressed.save(Path(out))
    return replace(compressed, name=opened.name)


def _decode(method: Method, group: Sequence[Measurements], with_std: bool) -> list[np.ndarray]:
    """The samples [leads, length], and their standard deviations if asked for."""
    mean, std = receive_leads(method, group, with_std)
    require(std is not None or not with_std, NO_UNCERTAINTY)
    return [table.flatten(1).numpy() for table in (mean, std) if table is not None]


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
    if is_stream(Path(file)):
        stream = Stream.load(Path(file))
        header = stream.header
        tables = rebuild(stream, receiver_for(file, header, run, method, options or {}, given), len(paths) > 1)
        return _deliver(tables, header.names, header.fs, paths, header.start)
    stored = Compressed.load(Path(file))
    model = method_for(file, stored, run, method, options or {}, given)
    sensed_fs = stored.sensed_fs
    if stored.version == 1 and sensed_fs != stored.fs:
        sensed_fs = version_1_rate(stored.fs, sensed_fs)
    check_memory(file, stored.length * max(1, len(stored.leads) // 2))
    names = stored.names
    tables, places = (
        [np.empty((stored.length, len(names)), np.float32) for _ in paths],
        sent_places(len(names), stored.derived),
    )
    with progress_bar("Reconstructing", len(places)) as advance:
        for group in lead_groups(model, len(places)):
            decoded = _decode(model, [stored.measurements(stored.leads[index]) for index in group], len(paths) > 1)
            for index, *columns in zip(group, *decoded, strict=True):
                for table, samples in zip(tables, columns, strict=True):
                    table[:, places[index]] = resampled(samples, sensed_fs, stored.fs, stored.length)
                    for start, stop in stored.leads[index].gaps:
                        table[start:stop, places[index]] = np.nan
                advance(stored.leads[index].name)
    for deviations in tables[1:]:
        deviations.clip(min=0, out=deviations)  # resampling can overshoot
    derive(tables, names, stored.derived)
    return _deliver(tables, names, stored.fs, paths, stored.start)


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
    decoded = [table[0] for table in _decode(model, [Measurements(values, values[:, :0], noise)], len(paths) > 1)]
    for samples in decoded:
        samples.reshape(-1, n)[~np.isfinite(measurements).any(1)] = np.nan
    if fs is None and model.provenance.fs:
        fs = model.provenance.fs
        warn(f"The signal is taken to have {fs:g} Hz, the rate that {entry.name} was trained at. If not, pass --fs.")
    warn_if_unfamiliar(entry.name, model, fs or 0, typical_amplitude(decoded[0], n))
    return _deliver([samples[:, None] for samples in decoded], ["ECG"], ReadOptions(fs).fs, paths)
