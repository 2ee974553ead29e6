"""`info`: what `ecgcs` reads from a recording, a folder or a compressed file. It loads no torch."""

import sys
import textwrap
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np

from ..core.errors import EcgcsError, require
from ..core.files import refuse_to_overwrite
from ..core.gaps import gap_runs
from ..device.container import MAGIC, checking_header, read_container
from ..device.stream import Stream
from ..device.stream_header import is_stream
from ..recordings.readers import open_recording
from ..recordings.recording import Lead, ReadOptions, Recording
from ..recordings.units import millivolts_per
from .parsing import add_reading, parse, parser_for, reading_from

Facts = list[tuple[str, str]]
_PLOT_SECONDS = 10


def run_info(arguments: list[str]) -> int:
    parser = parser_for("info", configurable=False)
    parser.add_argument("files", type=str, nargs="+", help="Recordings, folders of them, or compressed files.")
    parser.add_argument("--lead", type=str | int, nargs="+", help="Leads, by name or by index from 0; by default all.")
    parser.add_argument(
        "--plot", type=str, nargs="?", const="", help="Draw the first seconds to this picture; by default NAME.png."
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing picture.")
    add_reading(parser)
    given = parse(parser, arguments)
    require(not given.plot or len(given.files) == 1, "--plot names one picture. Give one file, or put --plot last.")
    options, failed, drawn = reading_from(given), False, set[Path]()
    for path in map(Path, given.files):
        try:
            if path.is_dir():
                require(given.plot is None, f"{path} is a folder. For --plot, give a file in it.")
                _print(path, _folder_facts(path, options))
            elif _is_compressed(path):
                require(given.plot is None, f"{path} holds no signal to draw. Run `ecgcs reconstruct` first.")
                _print(path, _stream_facts(path) if is_stream(path) else _compressed_facts(path))
            else:
                picture = None if given.plot is None else Path(given.plot or f"{path.stem}.png")
                if picture:
                    require(picture not in drawn, f"{picture} shows another of these files. Plot {path} by itself.")
                    refuse_to_overwrite(picture, given.overwrite)
                    drawn.add(picture)
                _print(path, _recording_facts(open_recording(path, options), given.lead, picture))
        except EcgcsError as error:
            if len(given.files) == 1:
                raise
            print(f"error: {error}", file=sys.stderr)
            failed = True
    return int(failed)


def _print(path: Path, facts: Facts) -> None:
    lines = [str(path)]
    for key, text in facts:
        printable = "".join(char if char.isprintable() else " " for char in text)
        lines += textwrap.wrap(
            printable, 100, initial_indent=f"  {key:<11}", subsequent_indent=" " * 13, break_on_hyphens=False
        )
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding), end="\n\n", flush=True)


def _folder_facts(path: Path, options: ReadOptions) -> Facts:
    """The whole split, with each patient's recordings."""
    from ..datamodules.messages import counted
    from ..datamodules.own import OwnSource
    from ..datamodules.sources import open_source

    source, _ = open_source(str(path.absolute()), path, options)
    names = source.records
    facts = [("recordings", f"{len(names):,}: {', '.join(names[:8])}" + ", ..." * (len(names) > 8))]
    if source.split_by_time:
        return [*facts, ("splits", "by time: the first 60% train, the next 10% validate, and the last 30% test")]
    for split, records in source.splits.items():
        patients, held = {record: source.patient(record) for record in records}, dict[str, list[str]]()
        for record, patient in patients.items():
            held.setdefault(patient, []).append(record)
        each = (patient if own == [patient] else f"{patient} ({', '.join(own)})" for patient, own in held.items())
        facts += [(split, counted(patients)), ("", ", ".join(each))]
    if not isinstance(source, OwnSource):
        return [*facts, ("splits", f"those of --data {source.name}")]
    rank = {record: place for place, records in enumerate(source.splits.values()) for record in records}
    last = {source.patient(record): place for record, place in rank.items()}
    kept_out = [record for record in rank if rank[record] < last[source.patient(record)]]
    pairs = [pair for pair in source.copies if set(pair) <= rank.keys()]
    kept_out += [min(pair, key=rank.__getitem__) for pair in pairs if rank[pair[0]] != rank[pair[1]]]
    copies = "; ".join(map(" and ".join, source.copies)) or "none found"
    facts += [("patients", source.patients_from), ("splits", source.splits_from), ("copies", copies)]
    if source.unread:
        facts.append(("unread", f"{len(source.unread):,}, and so not searched for copies. {source.unread[0]}"))
    if kept_out:
        facts.append(("kept out", f"{', '.join(dict.fromkeys(kept_out))}, whose ECG or patient is in a later split"))
    return facts


def _is_compressed(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC or is_stream(path) or path.suffix == ".ecgcs"


def _length(samples: int, fs: float) -> str:
    seconds = samples / fs
    clock = f"{seconds // 3600:.0f} h {seconds % 3600 // 60:.0f} min" if seconds >= 3600 else f"{seconds:.4g} s"
    return f"{clock}, {samples:,} samples"


def _gaps(runs: list[tuple[int, int]]) -> str:
    return f"{len(runs):,}, of {sum(stop - start for start, stop in runs):,} samples in all" if runs else "none"


def _start(start: datetime | None) -> str:
    return start.isoformat(" ", "milliseconds" if start.microsecond else "seconds") if start else "not stated"


def _by_lead(leads: list[Lead], values: Iterable[str]) -> str:
    """One value if the leads share it, else each value with its leads."""
    groups: dict[str, list[str]] = {}
    for lead, value in zip(leads, values, strict=True):
        groups.setdefault(value, []).append(lead.name)
    return "; ".join(value if len(groups) == 1 else f"{', '.join(names)}: {value}" for value, names in groups.items())


def _unit(recording: Recording, lead: Lead) -> str:
    options = recording.options
    if millivolts_per(lead.unit):
        return f"{lead.unit} ({recording.origins.get('unit', 'header')})"
    if options.gain:
        return f"counts, {options.gain:g} per mV about {options.baseline or 0:g} (--gain, --baseline)"
    return f"{options.unit} (--unit)" if options.unit else "not stated, so read as mV"


def _recording_facts(recording: Recording, wanted: list[str | int] | None, picture: Path | None) -> Facts:
    left_out = {} if wanted else recording.left_out()
    leads = recording.select(wanted) if wanted else [lead for lead in recording.leads if lead.name not in left_out]
    gaps, sizes, strips = [], [], []
    for lead in leads:
        samples = recording.read(lead)
        size = float(np.fmax.reduce(samples, initial=-np.inf)) - float(np.fmin.reduce(samples, initial=np.inf))
        gaps.append(_gaps(gap_runs(samples)))
        sizes.append("empty" if size < 0 else f"{size:.{3 if size < 999 else 6}g}" if size else "flat")
        strips.append((lead.name, lead.fs, samples[: int(_PLOT_SECONDS * lead.fs)].copy()))
    rates = (
        f"{lead.fs:.7g} Hz ({'--fs' if lead.fs == recording.options.fs else recording.origins.get('rate', 'header')})"
        for lead in leads
    )
    facts = [
        ("format", recording.format),
        ("leads", f"{', '.join(lead.name for lead in leads)} ({recording.origins.get('leads', 'header')})"),
        ("rate", _by_lead(leads, rates)),
        ("unit", _by_lead(leads, (_unit(recording, lead) for lead in leads))),
        ("start", _start(recording.start)),
        ("length", _by_lead(leads, (_length(lead.length, lead.fs) for lead in leads))),
        *[
            ("windows", f"{one.length // one.window:,} of {one.window:,} samples each")
            for one in leads[:1]
            if one.window
        ],
        ("gaps", _by_lead(leads, gaps)),
        ("size", f"{', '.join(sizes)} mV peak to peak"),
    ]
    others = [
        f"{', '.join(name for name, why in left_out.items() if why == reason)} ({reason})"
        for reason in dict.fromkeys(left_out.values())
    ]
    facts.append(("left out", "; ".join([*others, *recording.passed_over]) or "nothing"))
    if picture:
        from .ecg_paper import draw

        draw(strips, picture)
        facts.append(("plot", str(picture)))
    return facts


def _sent_leads(sent: list[str], derived: Iterable[tuple[int, str]]) -> str:
    sums = ", ".join(name for _, name in derived)
    return ", ".join(sent) + f"; and from I and II, {sums}" * bool(sums)


def _stream_facts(path: Path) -> Facts:
    stream = Stream.load(path)
    header, packets = stream.header, [packet for own in stream.packets for packet in own]
    rows = np.concatenate([packet.rows for packet in packets]).mean()
    sensing = f", {header.sensing} sensing, on average {rows:.0f} measurements of {header.n} samples"
    sensing += f", at most {header.m}"
    size = f"{stream.size:,} bytes in {len(packets):,} packets"
    gaps = [gap for lead in range(len(header.leads)) for gap in stream.arrived(lead).gaps]
    return [
        ("format", f"compressed recording, version {header.version}, {size}"),
        ("method", header.method + sensing * (header.kind != header.method)),
        ("bits", f"{8 * stream.size / (stream.length * len(header.names)):.3f} per sample"),
        ("leads", _sent_leads([name for name, _ in header.leads], header.derived)),
        ("rate", f"{header.fs:.7g} Hz" + f", sensed at {header.sensed_fs:.7g} Hz" * (header.sensed_fs != header.fs)),
        ("start", _start(header.start)),
        ("length", _length(stream.length, header.fs)),
        ("gaps", _gaps(gaps + [(header.n * start, header.n * stop) for _, start, stop in stream.lost()])),
    ]


def _compressed_facts(path: Path) -> Facts:
    version, header, payload = read_container(path)
    with checking_header(path):
        spec, leads, fs, derived = header["spec"], header["leads"], header["fs"], header.get("derived", ())
        each = f"{header['bits']} per value" if header["bits"] else "float32"
        sensed = f", sensed at {header['sensed_fs']:.7g} Hz" * (header["sensed_fs"] != fs)
        return [
            ("format", f"compressed recording, version {version}, {path.stat().st_size:,} bytes"),
            (
                "method",
                f"{header['method']}, {spec['sensing']} sensing, {spec['m']} measurements of {spec['n']} samples",
            ),
            ("bits", f"{each}, {8 * len(payload) / (header['length'] * (len(leads) + len(derived))):.3f} per sample"),
            ("leads", _sent_leads([lead["name"] for lead in leads], derived)),
            ("rate", f"{fs:.7g} Hz{sensed}"),
            ("start", _start(datetime.fromisoformat(header["start"]) if header.get("start") else None)),
            ("length", _length(header["length"], fs)),
            ("gaps", _gaps([gap for lead in leads for gap in lead["gaps"]])),
        ]
