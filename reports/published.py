"""Figures as the papers print them. None of these is a result of ours."""

from typing import Any

from ..core.sensing import RATES

# Hua et al. 2022, mean SNR in dB at the seven rates, by method and sensing.
HUA_MITDB = {  # Table 3, and Table 2 for the network with random sensing
    ("inception-lstm", "learned"): (15.86, 21.70, 29.27, 34.18, 38.37, 39.06, 39.66),
    ("inception-lstm", "gaussian"): (13.08, 19.62, 25.35, 28.53, 30.67, 32.34, 33.23),
    ("inception-lstm", "bernoulli"): (13.85, 19.61, 24.86, 27.73, 30.90, 32.30, 33.97),
    ("csnet", "gaussian"): (13.67, 18.89, 25.07, 28.10, 30.82, 33.13, 34.38),
    ("cae", "learned"): (13.99, 17.77, 20.19, 22.19, 23.31, 24.66, 25.47),
    ("bsbl-bo", "sparse"): (6.01, 9.48, 18.38, 23.86, 28.87, 33.33, 37.35),
    ("omp", "gaussian"): (-1.09, 2.82, 7.09, 12.99, 16.29, 22.45, 26.41),
    ("sp", "gaussian"): (4.42, 5.98, 10.59, 15.21, 19.39, 22.41, 25.56),
}
HUA_NIFEADB = {  # Table 4
    ("inception-lstm", "learned"): (21.32, 26.87, 31.21, 34.91, 35.96, 39.73, 41.65),
    ("csnet", "gaussian"): (17.42, 22.14, 27.24, 30.13, 32.43, 33.88, 35.29),
    ("cae", "learned"): (16.59, 19.33, 21.75, 24.92, 25.20, 26.27, 27.08),
    ("bsbl-bo", "sparse"): (3.86, 8.90, 22.78, 27.25, 30.81, 33.75, 36.68),
    ("omp", "gaussian"): (-0.11, 3.64, 10.99, 18.83, 24.01, 27.20, 29.20),
    ("sp", "gaussian"): (4.13, 6.38, 15.12, 21.02, 25.01, 27.35, 28.83),
}
_HUA_TESTS = {
    "mitdb": (HUA_MITDB, [f"{record} MLII" for record in (100, 101, 107, 109, 117)]),
    "nifeadb": (HUA_NIFEADB, [f"{record} ECG" for record in ("ARR_11", "ARR_12", "NR_11", "NR_12", "NR_13")]),
}


def published_snr(protocol: dict[str, Any]) -> dict[tuple[str, str], dict[float, float]]:
    """Hua's SNRs by (method, sensing) and rate, if `protocol` is that paper's. Otherwise nothing."""
    table, records = _HUA_TESTS.get(protocol["data"], ({}, []))
    clean = not (protocol["bits"] or protocol["packet_loss"] or protocol["folds"]) and protocol["noise_snr"] is None
    if not (clean and protocol["n"] == 256 and sorted(protocol["records"]) == records):
        return {}
    return {key: dict(zip(RATES, values, strict=True)) for key, values in table.items()}
