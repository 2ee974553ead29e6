"""The figures of docs/sensors/bits.md.

python benchmarks/bits.py wide      four budgets on wide, without the clinical measures; add `sparse` for that sensor
python benchmarks/bits.py wavelet   the wavelet codec's mean PRDN on the first lead of every mitdb record in the folder
python benchmarks/bits.py fixed     the stream's bits over those of the best --bits setting, at equal quality
python benchmarks/bits.py speed     CPU seconds to code a day of one lead, beside window-gmm's to decode it
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ecgcs.cli.printing import print_tables
from ecgcs.core import Spec
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.databases import PROTOCOL_SAMPLES
from ecgcs.datamodules.download import default_data_dir
from ecgcs.device import packets
from ecgcs.device.link import receive, sense, windows_of
from ecgcs.device.stream import Stream, digitise, write_stream
from ecgcs.harness import Codec, Grid, compress, compress_stream, evaluate, load_method, reconstruct
from ecgcs.recordings import ReadOptions, open_recording
from ecgcs.reports.contents import for_terminal

READ = ReadOptions(fs=360, unit="mV")


def wide(_: Path, sensing: str = "learned") -> None:
    grid, out = Grid(sensing=[sensing]), f"results/wide-bps-{sensing}"
    outcome = evaluate(grid, ECGDataModule("wide"), out=out, clinical=False, bps=[0.25, 0.5, 1, 2])
    print_tables(for_terminal(outcome.results))


def wavelet(folder: Path) -> None:
    found = []
    for path in sorted((default_data_dir() / "mitdb").glob("*.dat")):
        opened = open_recording(path.with_suffix(".hea"))
        np.save(folder / "lead.npy", opened.read(opened.leads[0])[:PROTOCOL_SAMPLES])
        codec = Codec(0.5, "wavelet-codec")
        written = compress_stream(folder / "lead.npy", folder / "a", codec, None, READ, verify=True, overwrite=True)
        found.append([written.prdn[0], written.bps])
    prdn, bps = np.array(found).T
    print(f"{len(prdn)} records: mean PRDN {prdn.mean():.2f}% at {bps.min():.3f} to {bps.max():.3f} bits")


def fixed(folder: Path, method: str = "window-gmm") -> None:
    """The best setting at a quality lies on the lower envelope of each rate's curve over --bits."""
    tracks = ECGDataModule("mitdb", records=[100, 101, 107, 109, 117, 201, 202, 207, 208, 230, 231]).test_tracks

    def point(write) -> tuple[float, float]:
        scores, size = [], 0
        for track in tracks:
            np.save(folder / "lead.npy", track.samples)
            (folder / "a").unlink(missing_ok=True)
            write(folder / "lead.npy", folder / "a")
            size += 8 * (folder / "a").stat().st_size / len(track.samples) / len(tracks)
            scores.append(record_snr(track.samples, reconstruct(folder / "a").samples[:, 0]))
        return float(np.mean(scores)), size

    def with_bits(m: int, bits: int):
        spec = Spec(m, sensing="learned")
        return lambda source, out: compress(source, out, method, spec, bits=bits, read_options=READ, weights="wide")

    settings = {12: (4, 5, 6, 8), 24: (4, 5, 6, 8), 48: (4, 5, 6, 8), 76: (5, 6, 8), 100: (6, 8)}
    curves = {m: np.array([point(with_bits(m, bits)) for bits in widths]) for m, widths in settings.items()}
    for bps in (0.25, 0.5, 1):
        score, size = point(lambda source, out, bps=bps: compress_stream(source, out, Codec(bps, method), None, READ))
        needed = {m: np.exp(np.interp(score, c[:, 0], np.log(c[:, 1]), right=np.inf)) for m, c in curves.items()}
        m = min(needed, key=needed.get)
        print(f"{score:.2f} dB: {size:.3f} bits, against {needed[m]:.3f} with M = {m}: {size / needed[m]:.0%}")


def speed(_: Path) -> None:
    day = np.resize(ECGDataModule("mitdb").test_tracks[0].samples, 24 * 3600 * 360)
    decoder = load_method("window-gmm", 0.1)
    sent, started = sense(decoder, windows_of(day, 256)), time.process_time()
    for _ in receive(decoder, sent):
        pass
    print(
        f"window-gmm decodes a day at rate 0.1 in {time.process_time() - started:.1f} s; kernel: {bool(packets.KERNEL)}"
    )
    for bps in (0.5, 2):
        header, budget, receiver = Codec(bps, "window-gmm").set_up([("MLII", 0)], 360, resample=False)
        started = time.process_time()
        content = write_stream(header, budget, receiver.rows, [digitise(day, 1000, 0)], len(day))
        between = time.process_time()
        Stream.parse(content).arrived(0)
        print(f"at {bps:g} bits: {between - started:.1f} s to write, {time.process_time() - between:.1f} s to read")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"wide": wide, "wavelet": wavelet, "fixed": fixed, "speed": speed}[sys.argv[1]](Path(scratch), *sys.argv[2:])
