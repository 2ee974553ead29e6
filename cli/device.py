"""`compress`, `reconstruct` and `export`. Each imports torch only after its flags are parsed."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jsonargparse import ArgumentParser, Namespace

from ..core.errors import EcgcsError, require
from ..device.budget import DEFAULT_BPS
from .parsing import add_data_dir, add_reading, add_sensing, add_weights, grid_from, parse, parser_for, reading_from

if TYPE_CHECKING:
    from ..harness.compression.streaming import Codec
    from ..harness.grid import Grid
    from ..harness.registry import MethodReference


def _add_files(parser: ArgumentParser, output: str) -> None:
    parser.add_argument("--out", "-o", type=str, required=True, help=output)
    parser.add_argument("--run", type=str, help="A run folder or checkpoint; by default the shipped weights.")
    add_weights(parser)
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing file.")


def _add_budget(parser: ArgumentParser) -> None:
    parser.add_argument("--bps", type=float, help=f"A budget in bits per sample; without --rate, {DEFAULT_BPS:g}.")


def _grid_from(given: Namespace) -> "Grid":
    """Without a method it is the default one, with the weights that suit any recording."""
    from ..harness.compression.choice import DEFAULT_METHOD, default_weights
    from ..harness.registry import lookup

    if given.method:
        return grid_from(given)
    given.weights = given.weights or default_weights(lookup(DEFAULT_METHOD))
    return replace(grid_from(given), methods=[DEFAULT_METHOD])


def _method_from(given: Namespace, grid: "Grid") -> "MethodReference | None":
    """The method that the flags fix. None lets it be chosen by the number of leads."""
    entry = grid.entries()[0]
    return entry.reference if given.method or grid.options_of(entry) or given.weights != "wide" else None


def _codec_from(given: Namespace, grid: "Grid") -> "Codec | None":
    """None where the flags ask for a fixed number of measurements."""
    from ..harness.compression.streaming import Codec

    if fixed := [f"--{name}" for name in ("rate", "m", "bits") if given.get(name) is not None]:
        require(given.bps is None, f"--bps picks M and the step itself. Drop it, or {fixed[0]}.")
        return None
    require(given.n in (None, 256), "A stream chooses the length of its windows itself. Drop --n, or pass --rate.")
    entry, bps = grid.entries()[0], DEFAULT_BPS if given.bps is None else given.bps
    matrix = given.sensing, given.seed or 0, given.ones
    return Codec(bps, _method_from(given, grid), *matrix, given.run, given.weights, grid.options_of(entry))


def _print_prdn(leads: list[str], values: list[float]) -> None:
    if values:
        shown = (f"{value:.2f}%" if value >= 0 else "flat" for value in values)
        names = (f"lead {name}:" if name.isdigit() else name for name in leads)
        print(f"PRDN at the receiver: {', '.join(map(' '.join, zip(names, shown, strict=True)))}")


def run_compress(arguments: list[str]) -> int:
    parser = parser_for("compress")
    parser.add_argument(
        "recording", type=str, help="WFDB, EDF, CSV, DICOM and more; `ecgcs info` shows how it is read."
    )
    add_sensing(parser, several=False)
    _add_files(parser, "The compressed file.")
    parser.add_argument("--lead", type=str | int, nargs="+", help="Leads, by name or by index from 0; by default all.")
    _add_budget(parser)
    parser.add_argument("--verify", action="store_true", help="Decode all of it, and print each lead's PRDN.")
    parser.add_argument("--bits", type=int, help="With --rate, bits per value; by default float32.")
    parser.add_argument("--resample", action="store_true", help="Sense at the model's sampling rate.")
    add_reading(parser)
    given = parse(parser, arguments)
    grid = _grid_from(given)
    codec = _codec_from(given, grid)
    return _compress_at_budget(given, codec) if codec else _compress_at_rate(given, grid)


def _compress_at_budget(given: Namespace, codec: "Codec") -> int:
    from ..harness import compress_stream

    reading = given.lead, reading_from(given), given.resample
    file = compress_stream(given.recording, given.out, codec, *reading, given.verify, given.overwrite)
    adc = file.adc_bits or 16
    print(f"{given.out}: {', '.join(file.leads)}; {file.length:,} samples at {file.fs:g} Hz")
    print(f"{file.bps:.3f} bits per sample, {file.size:,} bytes; {adc / file.bps:.1f} to 1 against {adc} bits a sample")
    _print_prdn(file.leads, file.prdn)
    return 0


def _compress_at_rate(given: Namespace, grid: "Grid") -> int:
    from ..device.channel import Channel
    from ..harness.compression.fixed_rate import FixedRate, write_file
    from ..harness.compression.source import Source

    entry, spec = grid.single()
    codec = FixedRate(_method_from(given, grid), spec, given.run, given.weights, grid.options_of(entry), given.bits)
    source = Source.open(given.recording, given.lead, reading_from(given), given.out, given.overwrite)
    file, prdn = write_file(source, Path(given.out), codec, given.resample, given.verify)
    bits = Channel(file.bits).payload_bits(file.leads[0].windows, spec.m + file.side) / file.length
    bits *= len(file.leads) / len(file.names)
    print(f"{given.out}: {', '.join(file.names)}; {file.length:,} samples at {file.fs:g} Hz")
    print(f"{bits:.3f} bits per sample, {Path(given.out).stat().st_size:,} bytes")
    _print_prdn(file.names, prdn)
    return 0


def run_reconstruct(arguments: list[str]) -> int:
    parser = parser_for("reconstruct")
    parser.add_argument("file", type=str, nargs="?", help="A file from `ecgcs compress`.")
    _add_files(parser, "The signal, as .csv, .npy, .edf or .hea (WFDB).")
    parser.add_argument("--uncertainty", type=str, help="A second file, for each sample's standard deviation.")
    parser.add_argument(
        "--method", type=str, help="The decoder for --matrix, or FILE.py:CLASS for a file made with one."
    )
    parser.add_argument(
        "--matrix",
        type=str,
        help="The sensing matrix [M, N] as .npy, .mat or text: your own, or one that a seed no longer draws.",
    )
    parser.add_argument("--measurements", type=str, help="Your measurements [windows, M] of a signal in mV.")
    parser.add_argument("--noise-std", type=float, help="The noise on your measurements, in their units.")
    add_reading(parser)
    given = parse(parser, arguments)
    from ..harness import reconstruct, reconstruct_measurements
    from ..recordings.readers import read_matrix
    from ..recordings.writers import check_distinct, files_of

    options = {key: value for named in given.options.values() for key, value in named.items()}
    shared = {name: given[name] for name in ("out", "run", "method", "uncertainty", "overwrite")}
    written = [file for name in (given.out, given.uncertainty) if name for file in files_of(Path(name))]
    check_distinct(written, [Path(name) for name in (given.file, given.matrix, given.measurements) if name])
    if given.file:
        require(not given.measurements, "A compressed file holds its measurements. Drop --measurements.")
        require(not given.weights, "A compressed file names its own weights. Drop --weights.")
        matrix = read_matrix(Path(given.matrix), reading_from(given)) if given.matrix else None
        signal = reconstruct(given.file, options=options, matrix=matrix, **shared)
    else:
        require(
            given.matrix and given.measurements and given.method,
            "Give a compressed file, or --matrix, --measurements and --method.",
        )
        matrix, values = (read_matrix(Path(path), reading_from(given)) for path in (given.matrix, given.measurements))
        signal = reconstruct_measurements(
            matrix, values, options=options, fs=given.fs, noise_std=given.noise_std, weights=given.weights, **shared
        )
    rate = f" at {signal.fs:g} Hz" if signal.fs else ""
    print(f"{given.out}: {', '.join(signal.leads)}; {len(signal.samples):,} samples{rate}, in mV")
    return 0


def _export_task(given: Namespace) -> int:
    from ..core.sensing import Spec
    from ..datamodules.datamodule import ECGDataModule
    from ..harness import export_task
    from ..recordings.recording import ReadOptions

    require(given.data, "A task holds signals. Name them with --data, such as --data mitdb.")
    for name in (name for name in ("method", "run", "weights", "bps") if given[name] is not None):
        raise EcgcsError(f"A task has a fixed matrix, and no method or budget. Drop --{name}.")
    sizes = grid_from(given).sizes(n := given.n or 256)
    require(sizes, "No size is given. Pass --rate or --m.")
    spec = Spec(
        sizes[0], n, given.sensing or "gaussian", given.seed or 0, given.ones if given.sensing == "sparse" else None
    )
    options = ReadOptions(fs=given.fs, unit=given.unit, gain=given.gain, baseline=given.baseline)
    leads = given.lead and [int(lead) if lead.isdecimal() else lead for lead in given.lead]
    data = ECGDataModule(given.data, given.data_dir, leads, records=given.records, split=given.split, options=options)
    export_task(data, spec, given.out, given.overwrite, given.rate)
    print(f"{given.out}: {spec.m} {spec.sensing} measurements of {spec.n} samples, on {data.name}")
    print("Add `estimate` [windows, N] to it, and score it with: ecgcs evaluate --estimates FILE")
    return 0


def run_export(arguments: list[str]) -> int:
    parser = parser_for("export")
    add_sensing(parser, several=False)
    _add_files(
        parser, "The whole encoder as .h; with --rate, its matrix as .npy, .csv or .h; with --data, .npz or .mat."
    )
    _add_budget(parser)
    task = parser.add_argument_group("A task for a decoder in another program, which `evaluate --estimates` scores")
    task.add_argument("--data", type=str, help="Whose training and test windows go out, as for `evaluate`.")
    add_data_dir(task)
    task.add_argument("--records", type=str | int, nargs="+", help="The test records.")
    task.add_argument("--split", type=str, help="The split to test on; by default test.")
    task.add_argument("--unit", type=str, help="V, mV, uV or nV, for files that do not say.")
    group = parser.add_argument_group("The sensor")
    group.add_argument("--lead", type=str, nargs="+", help="The leads' names; by default ECG.")
    group.add_argument(
        "--fs", type=float, help="Sampling rate in Hz; by default 360. A learned matrix may depend on it."
    )
    group.add_argument("--gain", type=float, help="Counts per mV; by default 1000.")
    group.add_argument("--baseline", type=float, help="The count that stands for 0 mV; by default 0.")
    given = parse(parser, arguments)
    if given.data or Path(given.out).suffix.lower() in (".npz", ".mat"):
        return _export_task(given)
    for name in (name for name in ("data_dir", "records", "split", "unit") if given[name] is not None):
        raise EcgcsError(f"--{name.replace('_', '-')} describes the data of a task. Add --data, or drop it.")
    from ..harness import export, export_encoder, load_method
    from ..harness.compression.choice import chosen_method
    from ..recordings.recording import ReadOptions

    grid, adc = _grid_from(given), ReadOptions(fs=given.fs, gain=given.gain, baseline=given.baseline)
    if codec := _codec_from(given, grid):
        export_encoder(given.out, codec, given.lead or ["ECG"], adc, given.overwrite)
        print(f"{given.out}: from ADC counts to packets, at {codec.bps:g} bits per sample")
        return 0
    require(
        adc == ReadOptions(adc.fs),
        "--gain and --baseline describe an ADC, so they apply only to the whole encoder. Use --bps, or drop them.",
    )
    (entry, spec), leads = grid.single(), len(given.lead or ())
    entry = chosen_method(_method_from(given, grid), leads, given.run)
    require(entry.cls.joins_leads or not leads, f"{entry.name} has one matrix for all leads. Drop --lead.")
    method = load_method(entry.reference, run=given.run, spec=spec, weights=given.weights, **grid.options_of(entry))
    if adc.fs:
        method.sense_at(adc.fs)
    export(method, given.out, given.overwrite, leads or None)
    print(f"{given.out}: {spec.m} measurements of {spec.n} samples")
    return 0
