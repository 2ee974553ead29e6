"""The compressed file at a sensing rate: M measurements for each window, as float32 or in a fixed number of bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from ...core.errors import require
from ...core.gaps import gap_runs
from ...core.method import Method
from ...core.sensing import Spec
from ...core.tuned_defaults import noting_defaults
from ...device.channel import Channel
from ...device.compressed import Compressed, CompressedLead, pack, ternary_text
from ...device.link import lead_groups, receive_leads, sense_leads, typical_amplitude, warn_if_unfamiliar, windows_of
from ...device.stream_link import Rebuilt
from ...recordings.memory import check_memory
from ...recordings.recording import ReadOptions
from ...recordings.resampling import resample as resampled
from ...recordings.resampling import version_1_rate
from ..registry import MethodReference
from ..store import ModelStore, needed_checkpoint, restore
from .checking import check_received
from .choice import chosen_method, default_weights
from .decoding import DecoderChoice, Decoding
from .identity import method_for, signature_of, weights_digest
from .source import Source


@dataclass(frozen=True)
class FixedRate:
    """A method at a sensing rate, as `Codec` is one at a budget. `compress` explains each attribute."""

    method: MethodReference | None
    spec: Spec
    run: str | Path | None = None
    weights: str | None = None
    options: Mapping[str, Any] | None = None
    bits: int | None = None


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

    With `resample`, it is sensed at the sampling rate that the model was trained at, and `reconstruct` restores its
    own. `weights` names a shipped set. With None for `method`, that is `beat-adaptive`, or `multi-lead` for several
    leads. A sample of the file is decoded, and a poor result gets a warning.
    """
    source = Source.open(recording, leads, read_options, out, overwrite)
    return write_file(source, Path(out), FixedRate(method, spec, run, weights, options, bits), resample)[0]


def write_file(
    source: Source, out: Path, codec: FixedRate, resample: bool, verify: bool = False
) -> tuple[Compressed, list[float]]:
    """The work of `compress`. With `verify`, all of the file is decoded, and each lead's PRDN in % is returned too."""
    spec, bits, entry = codec.spec, Channel(codec.bits).bits, chosen_method(codec.method, len(source.leads), codec.run)
    store = ModelStore(codec.run, codec.weights or (default_weights(entry) if codec.method is None else None))
    checkpoint, given = needed_checkpoint(entry, spec, store), entry.checked(codec.options or {})
    with noting_defaults() as taken:
        model = restore(entry, spec, checkpoint, given)
    (sent, derived), sensed_fs, packed = source.to_send(entry), (resample and model.provenance.fs) or source.fs, []
    model.sense_at(sensed_fs)

    def read(place: int) -> tuple[list[tuple[int, int]], torch.Tensor]:
        samples = source.read(place)
        gaps, samples = gap_runs(samples), resampled(samples, source.fs, sensed_fs)
        warn_if_unfamiliar(entry.name, model, sensed_fs, typical_amplitude(samples, spec.n))
        return gaps, windows_of(samples, spec.n)

    for group in lead_groups(model, len(sent)):
        gaps, windows = zip(*(read(sent[index]) for index in group), strict=True)
        for index, runs, measurements in zip(group, gaps, sense_leads(model, windows), strict=True):
            name = source.names[sent[index]]
            require(
                measurements.values.isfinite().all(),
                f"Lead {name} gave measurements that are not finite. Check its --unit.",
            )
            packed.append(CompressedLead(name, runs, len(measurements.values), pack(measurements, bits)))
    compressed = Compressed(
        method=entry.name,
        spec=spec,
        options=given | model.sensor_options(),
        weights=weights_digest(checkpoint),
        signature=signature_of(model),
        side=model.side_count,
        bits=bits,
        name="",
        fs=source.fs,
        length=source.length,
        sensed_fs=sensed_fs,
        leads=packed,
        start=source.recording.start,
        derived=derived,
        tuned=taken.values,
        ternary=ternary_text(model.get_buffer("matrix")) if spec.sensing == "ternary" else "",
    )
    compressed.save(out)
    prdn = check_received(source, _decoding(compressed, model), "--rate or --bits" if bits else "--rate", verify)
    return replace(compressed, name=source.recording.name), prdn


def open_file(file: Path, choice: DecoderChoice) -> Decoding:
    stored = Compressed.load(file)
    model = method_for(file, stored, choice)
    check_memory(file, stored.length * max(1, len(stored.leads) // 2))
    return _decoding(stored, model)


def _decoding(stored: Compressed, model: Method) -> Decoding:
    def decode(group: Sequence[int], part: slice, with_std: bool) -> list[Rebuilt]:
        sent = [stored.measurements(stored.leads[lead]).part(part) for lead in group]
        means, stds = receive_leads(model, sent, with_std)
        return [(mean.numpy(), None if stds is None else stds[lead].numpy()) for lead, mean in enumerate(means)]

    sensed_fs = stored.sensed_fs
    if stored.version == 1 and sensed_fs != stored.fs:
        sensed_fs = version_1_rate(stored.fs, sensed_fs)
    recording = stored.names, stored.derived, stored.fs, stored.length, stored.start
    gaps = [lead.gaps for lead in stored.leads]
    return Decoding(model, decode, stored.leads[0].windows, stored.spec.n, sensed_fs, *recording, gaps)
