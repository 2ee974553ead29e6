"""Figures as the papers print them. None of these is a result of ours."""

from types import SimpleNamespace
from typing import Any

from ..core.sensing import RATES, measurement_count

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
# The mean PRD in % of the same tables.
HUA_MITDB_PRD = {
    ("inception-lstm", "learned"): (19.72, 9.83, 4.07, 2.29, 1.32, 1.21, 1.12),
    ("inception-lstm", "gaussian"): (26.85, 12.27, 6.18, 4.25, 3.29, 2.71, 2.44),
    ("inception-lstm", "bernoulli"): (24.85, 12.19, 6.55, 4.66, 3.29, 2.72, 2.44),
    ("csnet", "gaussian"): (24.89, 13.36, 6.39, 4.42, 3.18, 2.42, 2.08),
    ("cae", "learned"): (23.38, 15.21, 11.35, 8.97, 7.87, 6.66, 6.08),
    ("bsbl-bo", "sparse"): (55.69, 40.04, 16.13, 8.37, 4.40, 2.48, 1.49),
    ("omp", "gaussian"): (120.10, 90.33, 59.27, 34.91, 24.54, 12.05, 6.57),
    ("sp", "gaussian"): (72.82, 65.14, 42.27, 27.68, 16.51, 11.62, 7.26),
}
HUA_NIFEADB_PRD = {
    ("inception-lstm", "learned"): (10.99, 6.09, 3.87, 2.70, 2.16, 1.40, 1.12),
    ("csnet", "gaussian"): (16.68, 10.10, 5.66, 4.07, 3.14, 2.63, 2.27),
    ("cae", "learned"): (17.76, 12.90, 9.74, 7.00, 6.82, 6.16, 5.56),
    ("bsbl-bo", "sparse"): (69.74, 45.19, 10.13, 5.68, 3.75, 2.74, 2.01),
    ("omp", "gaussian"): (112.40, 83.80, 47.20, 21.22, 9.51, 5.97, 4.74),
    ("sp", "gaussian"): (76.46, 66.66, 31.99, 16.70, 9.19, 6.22, 5.17),
}
ABLATIONS = {("inception-lstm", "gaussian"), ("inception-lstm", "bernoulli")}  # not among the paper's six methods
_NIFEADB_TESTS = ("ARR_11", "ARR_12", "NR_11", "NR_12", "NR_13")
_HUA_TESTS = {
    "mitdb": (HUA_MITDB, HUA_MITDB_PRD, [f"{record} MLII" for record in (100, 101, 107, 109, 117)]),
    "nifeadb": (HUA_NIFEADB, HUA_NIFEADB_PRD, [f"{record} ECG" for record in _NIFEADB_TESTS]),
}


def published_rows(protocol: dict[str, Any]) -> dict[tuple[str, str], dict[int, SimpleNamespace]]:
    """If `protocol` is Hua's: by (method, sensing) and M, that paper's figures in the form of a summary's rows."""
    snrs, prds, records = _HUA_TESTS.get(protocol["data"], ({}, {}, []))
    clean = not (protocol["bits"] or protocol["packet_loss"] or protocol["folds"]) and protocol["noise_snr"] is None
    if not (clean and (protocol["n"], protocol["headline"], sorted(protocol["records"])) == (256, "snr", records)):
        return {}
    return {
        key: {
            measurement_count(rate): SimpleNamespace(rate=rate, snr=snr, prd=prd)
            for rate, snr, prd in zip(RATES, snrs[key], prds[key], strict=True)
        }
        for key in snrs
    }
