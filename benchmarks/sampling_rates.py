"""The default stream at a recorder's own sampling rate, at 1 bit per sample.

python benchmarks/sampling_rates.py holters   beside wavelet-codec, on aftdb and the first 5 minutes of svdb (128 Hz)
python benchmarks/sampling_rates.py rates     beside --resample, on validation leads of wide at six sampling rates
"""

import sys
from functools import cache

import numpy as np

from ecgcs.core import Spec
from ecgcs.core.fallbacks import counting_fallbacks
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.download import default_data_dir
from ecgcs.device.link import lead_groups
from ecgcs.device.stream import Stream, write_leads
from ecgcs.harness.compression.choice import default_weights
from ecgcs.harness.compression.stream_model import StreamModel
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import ModelStore, needed_checkpoint
from ecgcs.recordings import open_recording
from ecgcs.recordings.resampling import resample


@cache
def model_of(name: str) -> StreamModel:
    entry, spec = lookup(name), Spec(24, sensing="learned")
    return StreamModel(entry, spec, needed_checkpoint(entry, spec, ModelStore(None, default_weights(entry))), {})


def scores(name: str, leads: list[np.ndarray], fs: float, sensed_fs: float) -> list[float]:
    """Each lead's `record_snr`, as `compress` and `reconstruct` give it. The decoder is set up only once."""
    header, budget, receiver = model_of(name).set_up(1, [("ECG", 0)] * len(leads), fs, sensed_fs)
    sensed = [resample(lead, fs, sensed_fs) for lead in leads]
    stream = Stream.parse(write_leads(header, budget, receiver.rows, sensed.copy, len(leads[0])))
    groups = lead_groups(receiver.method, len(leads))
    means = [mean.ravel()[: len(sensed[0])] for group in groups for mean, _ in receiver.decode_leads(stream, group)]
    return [record_snr(lead, resample(mean, sensed_fs, fs, len(lead))) for lead, mean in zip(leads, means, strict=True)]


def holters() -> None:
    for database in ("aftdb", "svdb"):
        opened = [open_recording(path) for path in sorted((default_data_dir() / database).rglob("*.hea"))]
        records = [[recording.read(lead)[: 300 * 128] for lead in recording.leads] for recording in opened]
        for name, count in (("beat-adaptive", 1), ("multi-lead", 2)):
            ours, wavelet = (
                np.array([scores(method, leads[:count], 128, 128) for leads in records])
                for method in (name, "wavelet-codec")
            )
            ahead = ours - wavelet
            print(
                f"{database}, {len(records)} records, {name}: {ours.mean():.2f} dB against {wavelet.mean():.2f}; "
                f"worst record {ahead.mean(1).min():+.2f}, "
                f"worst lead {ahead.min():+.2f} in {opened[ahead.min(1).argmin()].name}",
                flush=True,
            )


def rates() -> None:
    tracks = [track.reference for track in ECGDataModule("wide", split="validation").test_tracks]
    tracks = [track for track in tracks if track.database == "mitdb"] + tracks[5::80]
    for fs in (125, 128, 200, 250, 500, 1000):
        leads = [resample(track.samples[: int(20 * track.fs)], track.fs, fs) for track in tracks]
        own, resampled = (np.mean([scores("beat-adaptive", [lead], fs, at) for lead in leads]) for at in (fs, 360))
        print(f"{fs} Hz, {len(leads)} leads: {own:.2f} dB, and with --resample {resampled:.2f}", flush=True)


if __name__ == "__main__":
    with counting_fallbacks(quiet=True):
        {"holters": holters, "rates": rates}[sys.argv[1]]()
