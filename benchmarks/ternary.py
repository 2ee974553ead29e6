"""`record_snr` on wide with a ternary matrix, as `ecgcs evaluate` gives it, but without the other measures.

    python benchmarks/ternary.py METHOD [SENSING ...]   four rates on the test records; by default learned and ternary
    python benchmarks/ternary.py METHOD quick           ternary less learned, on every 16th test lead
    python benchmarks/ternary.py METHOD ones            fewer nonzero entries, on a tenth of the validation leads

With --bits, a decoder sets itself up anew for each lead's noise, which takes far longer than decoding. So what 10 bits
cost is measured on every 16th lead of each database.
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


def by_rate(name: str, kinds: list[str]) -> None:
    leads = leads_of("test")
    some = every(leads, 16)
    for sensing in kinds:
        for rate in RATES:
            method = load_method(name, rate, sensing, weights="wide")
            found = scores(leads, method)
            line = f"{name}, {sensing}, rate {rate}: {mean(leads, found):.2f} dB"
            if sensing == "ternary":
                line += f"; 10 bits change it by {mean(some, scores(some, method, 10) - found[some.index]):+.2f}"
            print(line, flush=True)


def quick(name: str) -> None:
    leads = every(leads_of("test"), 16)
    for rate in RATES:
        learned, ternary = (load_method(name, rate, sensing, weights="wide") for sensing in ("learned", "ternary"))
        base = scores(leads, learned)
        changes = (f"{mean(leads, scores(leads, ternary, bits) - base):+.2f}" for bits in (None, 10))
        print(f"{name}, rate {rate}, {len(leads)} leads: {', and with 10 bits '.join(changes)} dB", flush=True)


def by_ones(name: str) -> None:
    leads = every(leads_of("validation"), 10)
    for sensing, ones in [("learned", None), *(("ternary", ones) for ones in (12, 6, 4, 3, 2)), ("sparse", 6)]:
        method = load_method(name, spec=Spec(24, sensing=sensing, ones=ones), weights="wide")
        print(f"{name}, {sensing}, --ones {ones}: {mean(leads, scores(leads, method)):.2f} dB", flush=True)


if __name__ == "__main__":
    with counting_fallbacks(quiet=True):
        if sys.argv[2:] in (["quick"], ["ones"]):
            {"quick": quick, "ones": by_ones}[sys.argv[2]](sys.argv[1])
        else:
            by_rate(sys.argv[1], sys.argv[2:] or ["learned", "ternary"])
