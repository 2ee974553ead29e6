"""`compress`, `reconstruct` and `export` at a budget in bits: the stream that a sensor writes as it goes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...core.checkpoints.format import Checkpoint
from ...core.errors import require, warn
from ...core.files import refuse_to_overwrite, write_atomically
from ...core.progress import log, progress_bar
from ...core.sensing import Spec
from ...device.budget import DEFAULT_BPS, MOST_BPS, Budget, check_bps
from ...device.c_encoder import c_encoder
from ...device.layouts import REFERENCES
from ...device.limb_leads import Derived, derive, find_derived, sent_places
from ...device.link import lead_groups, typical_amplitude
from ...device.rate_control import N
from ...device.stream import Stream, digitise, fitted_adc, write_stream
from ...device.stream_header import DEFAULT_GAIN, OWN_WEIGHTS, Header
from ...device.stream_link import Receiver, kind_of
from ...recordings.readers import open_recording, resolve
from ...recordings.recording import Lead, ReadOptions, Recording, millivolts_per
from ...recordings.resampling import resample as resampled
from ...recordings.writers import check_distinct, files_of
from ..registry import Entry, MethodReference, lookup, method_names
from ..store import ModelStore, needed_checkpoint, restore

DEFAULT_METHOD, JOINT_METHOD = "beat-adaptive", "multi-lead"
NO_UNCERTAINTY = "This method states no uncertainty. Drop --uncertainty, or use strip-net or beat-adaptive."
_PROMISED_SECONDS, _TOLERANCE = 60, 0.05


def chosen_method(method: MethodReference | None, leads: int, run: str | Path | None = None) -> Entry:
    """Without a name, the best one for so many leads, as far as `run` holds it."""
    joint = method is None and leads > 1 and ModelStore(run).holds(lookup(JOINT_METHOD))
    return lookup(method or (JOINT_METHOD if joint else DEFAULT_METHOD))


def default_weights(entry: Entry) -> str | None:
    """The shipped weights that know the most hearts."""
    return "wide" if ModelStore(None, "wide").holds(entry) else None


def receiver_of(entry: Entry, spec: Spec, checkpoint: Checkpoint | None, options: Mapping[str, Any]) -> Receiver:
    """`spec` has the most rows that a window sends. Most send a quarter of that, so tuned options are those for it."""
    usual = restore(entry, replace(spec, m=max(spec.m // 4, min(spec.m, 2 * (spec.ones or 0)))), checkpoint, options)
    tuned = {name: value for name, value in usual._used.items() if name in entry.defaults}
    return Receiver(restore(entry, spec, checkpoint, tuned | dict(options)), kind_of(entry.name, entry.cls, spec))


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
        entry = chosen_method(self.method, len(leads), self.run)
        spec = Spec(N, N, self.sensing or entry.cls.sensing_kinds[0], self.seed, self.ones)
        kind, options = kind_of(entry.name, entry.cls, spec), entry.checked(self.options or {})
        store = ModelStore(self.run, self.weights or default_weights(entry))
        checkpoint = needed_checkpoint(entry, replace(spec, m=Budget.of(kind, self.bps).m), store)
        sensed_fs = (checkpoint.provenance.fs if resample and checkpoint else None) or fs
        budget = Budget.of(kind, self.bps, fs, sensed_fs)
        receiver = receiver_of(entry, replace(spec, m=budget.m), checkpoint, options)
        weights = None if checkpoint is None else OWN_WEIGHTS if self.run else store.set_for(entry)
        header = receiver.header(entry.name, leads, fs, sensed_fs)
        return replace(header, weights=weights, options=options), budget, receiver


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


def alike_leads(recording: Recording, wanted: Sequence[str | int] | None) -> list[Lead]:
    """The chosen leads, which must share their rate and length."""
    chosen, name = recording.select(wanted), recording.name
    rates = sorted({lead.fs for lead in chosen})
    require(len(rates) == 1, f"The leads of {name} have different rates, {rates}. Choose those of one with --lead.")
    require(
        len({lead.length for lead in chosen}) == 1,
        f"The leads of {name} have different lengths. Choose those of one with --lead.",
    )
    return chosen


def leads_to_send(recording: Recording, chosen: list[Lead], entry: Entry) -> tuple[list[Lead], Derived]:
    """A method that joins leads is not sent those that are sums of I and II."""
    names = [lead.name for lead in chosen]
    derived = find_derived(names, lambda place: recording.read(chosen[place])) if entry.cls.joins_leads else ()
    if derived:
        sums = ", ".join(name for _, name in derived)
        log.info("Not sent, being the usual sums of I and II: %s. The receiver works them out.", sums)
    return [chosen[place] for place in sent_places(len(chosen), derived)], derived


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

    With `resample`, it is sensed at the rate that the model was trained at. With `verify`, it is decoded too.
    """
    check_distinct([Path(out)], [Path(recording), *files_of(resolve(Path(recording)))])
    refuse_to_overwrite(Path(out), overwrite)
    codec, opened = codec or Codec(), open_recording(recording, read_options)
    chosen = alike_leads(opened, leads)
    fs, length, names = chosen[0].fs, chosen[0].length, [lead.name for lead in chosen]
    entry = chosen_method(codec.method, len(chosen), codec.run)
    sent, derived = leads_to_send(opened, chosen, entry)
    check_bps(codec.bps)
    each = min(codec.bps * len(chosen) / len(sent), MOST_BPS)  # the budget counts the samples of all leads
    header, budget, receiver = replace(codec, method=entry.reference, bps=each).set_up([], fs, resample)

    def sensed() -> Iterator[np.ndarray]:
        """One lead at a time, so that a long recording fits the memory."""
        for lead in sent:
            samples = resampled(opened.read(lead), fs, header.sensed_fs)
            receiver.warn_if_unfamiliar(header, typical_amplitude(samples, N))
            yield samples

    gain, zeros = fitted_adc(sensed(), *_adc(ReadOptions() if millivolts_per(chosen[0].unit) else opened.options))
    named = tuple((lead.name, zero) for lead, zero in zip(sent, zeros, strict=True))
    header = replace(header, leads=named, gain=gain, start=opened.start, derived=derived)
    counts = (digitise(samples, gain, zero) for samples, zero in zip(sensed(), zeros, strict=True))
    content = write_stream(header, budget, receiver.rows, counts, length)
    write_atomically(Path(out), content)
    rebuilt = zip(chosen, rebuild(Stream.parse(content, out), receiver)[0].T, strict=True) if verify else ()
    prdn = [prdn_of(opened.read(lead), samples) for lead, samples in rebuilt]
    written = Written(names, fs, length, len(content), chosen[0].adc_bits, prdn)
    if length >= _PROMISED_SECONDS * fs and written.bps > codec.bps * (1 + _TOLERANCE):
        warn(f"{out} is {written.bps / codec.bps - 1:.0%} over its budget, which is too small for it. Raise --bps.")
    return written


def prdn_of(original: np.ndarray, estimate: np.ndarray) -> float:
    """In %, over the samples of a whole lead that both have."""
    known = np.isfinite(original) & np.isfinite(estimate)
    spread = original[known].std(dtype=float) if known.any() else 0
    return 100 * float(np.square((original - estimate)[known]).mean(dtype=float) ** 0.5 / spread) if spread else np.nan


def receiver_for(
    file: str | Path,
    header: Header,
    run: str | Path | None,
    method: MethodReference | None,
    options: Mapping[str, Any],
    matrix: np.ndarray | None,
) -> Receiver:
    """The decoder that the header names, or another `method` that takes the same matrix, or is given it."""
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
    given = entry.checked((header.options if same else {}) | dict(options))
    receiver = receiver_of(entry, spec, needed_checkpoint(entry, spec, store), given)
    if matrix is not None:
        require(header.matrix, f"{file} needs no matrix. Drop --matrix.")
        require(
            matrix.shape == (header.m, N) and np.isfinite(matrix).all() and matrix[1:-1].any(),
            f"{file} needs {header.m}×{N} numbers, as `ecgcs export --m {header.m}` gives them. Check --matrix.",
        )
        receiver.method.get_buffer("matrix").copy_(torch.tensor(matrix))
        receiver = Receiver(receiver.method, header.kind)
    require(
        header.matrix == receiver.matrix_facts,
        f"Wrong sensing matrix: {file} was made with another one. Save the sensor's with `ecgcs export --m {header.m} "
        "-o phi.npy` where the file was made, and pass --matrix phi.npy.",
    )
    return receiver


def rebuild(stream: Stream, receiver: Receiver, with_std: bool = False) -> list[np.ndarray]:
    """The samples [length, leads] at the recording's rate, and their standard deviations if asked for."""
    header, names = stream.header, stream.header.names
    sensed, places = (
        int(np.ceil(stream.length * header.sensed_fs / header.fs - 1e-6)),
        sent_places(len(names), header.derived),
    )
    tables = [np.empty((stream.length, len(names)), np.float32) for _ in range(1 + with_std)]
    with progress_bar("Reconstructing", len(places)) as advance:
        for group in lead_groups(receiver.method, len(places)):
            for lead, (mean, std) in zip(group, receiver.decode_leads(stream, group), strict=True):
                require(std is not None or not with_std or np.isnan(mean).all(), NO_UNCERTAINTY)
                for table, windows in zip(tables, (mean, mean if std is None else std), strict=False):
                    table[:, places[lead]] = resampled(
                        windows.ravel()[:sensed], header.sensed_fs, header.fs, stream.length
                    )
                advance(names[places[lead]])
    for deviations in tables[1:]:
        np.abs(deviations, out=deviations)  # resampling can overshoot
    derive(tables, names, header.derived)
    return tables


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
