"""The compressed file at a budget in bits: the stream that a sensor writes as it goes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.errors import require, warn
from ...core.files import refuse_to_overwrite, write_atomically
from ...core.sensing import Spec
from ...core.tuned_defaults import stored_defaults
from ...device.budget import DEFAULT_BPS, MOST_BPS, Budget, check_bps
from ...device.c_encoder import c_encoder
from ...device.layouts import REFERENCES
from ...device.link import typical_amplitude
from ...device.rate_control import N
from ...device.stream import Stream, write_leads
from ...device.stream_header import DEFAULT_GAIN, OWN_WEIGHTS, Header
from ...device.stream_link import Rebuilt, Receiver, kind_of
from ...recordings.recording import ReadOptions, millivolts_per
from ..registry import MethodReference, lookup, method_names
from ..store import ModelStore, needed_checkpoint
from .checking import check_received
from .choice import chosen_method, default_weights
from .decoding import DecoderChoice, Decoding
from .source import Source
from .stream_model import StreamModel

_PROMISED_SECONDS, _TOLERANCE = 60, 0.05  # from this length on, a file is within this share of its budget


@dataclass(frozen=True)
class Codec:
    """A method at a budget.

    Args:
        bps: Bits per sample of the recording, with every byte of the file counted.
        method: The decoder, or `wavelet-codec` or `decimate`; by default `beat-adaptive` or `multi-lead`.
        sensing: By default the method's own kind. `seed` and `ones` are as in `Spec`.
        run: A run folder or checkpoint; by default the shipped `weights`, which are `wide` where the method has those.
        options: The method's.
    """

    bps: float = DEFAULT_BPS
    method: MethodReference | None = None
    sensing: str | None = None
    seed: int = 0
    ones: int | None = None
    run: str | Path | None = None
    weights: str | None = None
    options: Mapping[str, Any] | None = None

    def set_up(self, leads: Sequence[tuple[str, int]], fs: float, resample: bool) -> tuple[Header, Budget, Receiver]:
        """Both ends of a stream of `leads`: each one's name, and the count that stands for 0 mV."""
        entry = chosen_method(self.method, len(leads), self.run)
        spec = Spec(N, N, self.sensing or entry.cls.sensing_kinds[0], self.seed, self.ones)
        kind, options = kind_of(entry.name, entry.cls, spec), entry.checked(self.options or {})
        store = ModelStore(self.run, self.weights or default_weights(entry))
        checkpoint = needed_checkpoint(entry, replace(spec, m=Budget.of(kind, self.bps).m), store)
        model = StreamModel(entry, spec, checkpoint, options)
        header, budget, receiver = model.set_up(self.bps, leads, fs, (resample and model.trained_fs) or fs)
        weights = None if checkpoint is None else OWN_WEIGHTS if self.run else store.set_for(entry)
        return replace(header, weights=weights), budget, receiver


@dataclass(frozen=True)
class Written:
    """What `compress_stream` wrote. `prdn` is in % for each lead, if it was verified."""

    leads: list[str]
    fs: float
    length: int
    size: int
    adc_bits: int | None
    prdn: list[float]

    @property
    def bps(self) -> float:
        return 8 * self.size / (self.length * len(self.leads))


def _adc(options: ReadOptions) -> tuple[float, int]:
    return (options.gain, round(options.baseline or 0)) if options.gain and options.gain > 0 else (DEFAULT_GAIN, 0)


def compress_stream(
    recording: str | Path,
    out: str | Path,
    codec: Codec | None = None,
    leads: Sequence[str | int] | None = None,
    read_options: ReadOptions | None = None,
    resample: bool = False,
    verify: bool = False,
    overwrite: bool = False,
) -> Written:
    """Write what a sensor would send of a recording, within the budget of `codec`. `reconstruct` opens it.

    With `resample`, it is sensed at the sampling rate that the model was trained at. A sample of the file is decoded,
    and a poor result gets a warning. With `verify`, all of it is decoded.
    """
    codec, source = codec or Codec(), Source.open(recording, leads, read_options, out, overwrite)
    entry = chosen_method(codec.method, len(source.leads), codec.run)
    sent, derived = source.to_send(entry)
    check_bps(codec.bps)
    each = min(codec.bps * len(source.leads) / len(sent), MOST_BPS)  # the budget counts the samples of all leads
    gain, zero = _adc(ReadOptions() if millivolts_per(source.leads[0].unit) else source.recording.options)
    named = [(source.names[place], zero) for place in sent]
    header, budget, receiver = replace(codec, method=entry.reference, bps=each).set_up(named, source.fs, resample)
    header = replace(header, gain=gain, start=source.recording.start, derived=derived)

    def sensed() -> Iterator[np.ndarray]:
        for place in sent:
            samples = source.read(place, header.sensed_fs)
            receiver.warn_if_unfamiliar(header, typical_amplitude(samples, header.n))
            yield samples

    content = write_leads(header, budget, receiver.rows, sensed, source.length)
    write_atomically(Path(out), content)
    written = Written(source.names, source.fs, source.length, len(content), source.leads[0].adc_bits, [])
    if source.length >= _PROMISED_SECONDS * source.fs and written.bps > codec.bps * (1 + _TOLERANCE):
        warn(f"{out} is {written.bps / codec.bps - 1:.0%} over its budget, which is too small for it. Raise --bps.")
    decoding = _decoding(Stream.parse(content, out), receiver)
    return replace(written, prdn=check_received(source, decoding, "--bps", verify))


def open_stream(file: Path, choice: DecoderChoice) -> Decoding:
    stream = Stream.load(file)
    return _decoding(stream, _receiver_for(file, stream.header, choice))


def _decoding(stream: Stream, receiver: Receiver) -> Decoding:
    def decode(group: Sequence[int], part: slice, _: bool) -> list[Rebuilt]:
        return receiver.decode_leads(stream, group, part=part)

    header = stream.header
    sensed = int(np.ceil(stream.length * header.sensed_fs / header.fs - 1e-6))
    recording = header.names, header.derived, header.fs, stream.length, header.start
    return Decoding(receiver.method, decode, stream.windows, header.n, header.sensed_fs, *recording, sensed=sensed)


def _receiver_for(file: Path, header: Header, choice: DecoderChoice) -> Receiver:
    """The decoder that the header names, or another method that takes the same matrix, or is given it."""
    run, method, matrix = choice.run, choice.method, choice.matrix
    require(
        method or header.method in (*method_names(), *REFERENCES),
        f"{file} was made for {header.method}, which is not built in. Name its class with --method FILE.py:CLASS.",
    )
    entry, spec = lookup(method or header.method), Spec(header.m, N, header.sensing, header.seed, header.ones)
    require(
        spec.sensing in entry.cls.sensing_kinds and kind_of(entry.name, entry.cls, spec) == header.kind,
        f"{file} was made for {header.method}, and {entry.name} cannot decode it. Drop or change --method.",
    )
    same = entry.name == header.method
    require(
        run or not same or header.weights != OWN_WEIGHTS,
        f"Wrong weights: {file} was made for other {entry.name} weights than the shipped ones. Pass their --run.",
    )
    store = ModelStore(run, None if run else header.weights if same else default_weights(entry))
    given = entry.checked((header.options if same else {}) | dict(choice.options))
    with stored_defaults(header.tuned, header.version):
        receiver = StreamModel(entry, spec, needed_checkpoint(entry, spec, store), given).receiver(header.m, header.n)
    if matrix is not None:
        require(header.matrix, f"{file} needs no matrix. Drop --matrix.")
        require(
            matrix.shape == (header.m, N) and np.isfinite(matrix).all() and matrix[1:-1].any(),
            f"{file} needs {header.m}×{N} numbers, as `ecgcs export --m {header.m}` gives them. Check --matrix.",
        )
        receiver.method.get_buffer("matrix").copy_(torch.tensor(matrix))
        receiver = Receiver(receiver.method, header.kind, header.n)
    require(
        header.matrix == receiver.matrix_facts,
        f"Wrong sensing matrix: {file} was made with another one. Save the sensor's with `ecgcs export --m {header.m} "
        "-o phi.npy` where the file was made, and pass --matrix phi.npy.",
    )
    return receiver


def export_encoder(
    out: str | Path,
    codec: Codec | None = None,
    leads: Sequence[str] = ("ECG",),
    adc: ReadOptions | None = None,
    overwrite: bool = False,
) -> None:
    """Write the sensor of `codec` as a C header. `adc` has its `fs`, `gain` and `baseline`, or 360, 1000, 0."""
    path, codec, adc = Path(out), codec or Codec(), adc or ReadOptions()
    require(
        path.suffix.lower() == ".h", f"The whole encoder is a C header. End {path} in .h, or pass --rate for a matrix."
    )
    require((adc.gain or 1) > 0, f"The encoder needs a --gain above zero, not {adc.gain}. Turn the samples over first.")
    refuse_to_overwrite(path, overwrite)
    gain, zero = adc.gain or DEFAULT_GAIN, round(adc.baseline or 0)
    header, budget, receiver = codec.set_up([(name, zero) for name in leads], adc.fs or 360.0, resample=False)
    require(
        receiver.rows is not None, f"{header.method} is a reference, and has no encoder in C. Choose another method."
    )
    assert receiver.rows is not None
    receiver.warn_if_unfamiliar(header, None)
    write_atomically(path, c_encoder(replace(header, gain=gain), budget, receiver.rows).encode())
