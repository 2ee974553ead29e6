"""`record_snr` on wide with a ternary matrix, as `ecgcs evaluate` gives it, but without the other measures.

python benchmarks/ternary.py METHOD        the change from the learned matrix, at four rates on the test records
python benchmarks/ternary.py METHOD ones   fewer nonzero entries, on a tenth of the validation leads
"""

import sys

import pandas as pd

from ecgcs.core import Method, Spec
from ecgcs.core.fallbacks import counting_fallbacks
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.track import Track
from ecgcs.device import Channel
from ecgcs.device.link import receive_leads, transmit, windows_of
from ecgcs.harness import load_method
from ecgcs.recordings.resampling import resample

RATES = (0.05, 0.1, 0.2, 0.3)


def lead_snr(method: Method, track: Track, bits: int | None = None) -> float:
    sent, own = transmit(method, windows_of(track.samples, method.spec.n), Channel(bits), 0), track.reference
    estimate = receive_leads(method, [sent], with_std=False)[0].flatten().numpy()
    return record_snr(own.samples, resample(estimate, track.fs, own.fs, len(own.samples)))


def leads_of(split: str) -> pd.DataFrame:
    tracks = [track for track in ECGDataModule("wide", split=split).test_tracks if not track.is_dead]
    return pd.DataFrame([{"database": t.database, "patient": t.patient, "track": t} for t in tracks])


def every(leads: pd.DataFrame, step: int) -> pd.DataFrame:
    return leads[leads.groupby("database").cumcount() % step == 0]


def mean(leads: pd.DataFrame, scores: pd.Series) -> float:
    """Over a patient's leads, then over patients, then over databases."""
    return scores.groupby([leads["database"], leads["patient"]]).mean().groupby("database").mean().mean()


def scores(leads: pd.DataFrame, method: Method, bits: int | None = None) -> pd.Series:
    return leads["track"].map(lambda track: lead_snr(method, track, bits))


def by_rate(name: str) -> None:
    leads = leads_of("test")
    for rate in RATES:
        learned, ternary = (load_method(name, rate, sensing, weights="wide") for sensing in ("learned", "ternary"))
        base = mean(leads, scores(leads, learned))
        changes = (f"{mean(leads, scores(leads, ternary, bits)) - base:+.2f}" for bits in (None, 10))
        print(f"{name}, rate {rate}: learned {base:.2f} dB; ternary {', and with 10 bits '.join(changes)}", flush=True)


def by_ones(name: str) -> None:
    leads = every(leads_of("validation"), 10)
    for sensing, ones in [("learned", None), *(("ternary", ones) for ones in (12, 6, 4, 3, 2)), ("sparse", 6)]:
        method = load_method(name, spec=Spec(24, sensing=sensing, ones=ones), weights="wide")
        print(f"{name}, {sensing}, --ones {ones}: {mean(leads, scores(leads, method)):.2f} dB", flush=True)


if __name__ == "__main__":
    with counting_fallbacks(quiet=True):
        (by_ones if sys.argv[2:] == ["ones"] else by_rate)(sys.argv[1])
