"""The protocol's metrics.

Those in `METRICS` map originals and estimates [W, N] to one float64 per window. Those named `record_...` take one
whole lead [L], and pass over its gaps. All are worked out from the same `Sums`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

# An exact reconstruction scores this instead of infinity, so that means stay finite.
MAX_SNR = 200.0
_CHUNK = 2**16  # samples of a lead at a time, so that a long one is never copied whole


@dataclass(frozen=True)
class Sums:
    """The sums over the samples of an original x and its estimate x̂ from which every metric follows."""

    error: Tensor  # Σ(x − x̂)²
    energy: Tensor  # Σx²
    spread: Tensor  # Σ(x − mean x)²
    estimate_spread: Tensor  # Σ(x̂ − mean x̂)²
    product: Tensor  # Σ(x − mean x)(x̂ − mean x̂)

    @classmethod
    def of_windows(cls, original: Tensor, estimate: Tensor) -> Self:
        """[..., N] -> sums [...]."""
        x, y = original.double(), estimate.double()
        miss, a, b = x - y, x - x.mean(-1, keepdim=True), y - y.mean(-1, keepdim=True)
        return cls(*(torch.linalg.vecdot(*pair) for pair in ((miss, miss), (x, x), (a, a), (b, b), (a, b))))

    @classmethod
    def of_lead(cls, original: np.ndarray, estimate: np.ndarray) -> Self:
        """[L] -> one of each sum."""
        if (gaps := np.isnan(original)).any():
            original, estimate = original[~gaps], estimate[~gaps]
        x_mean, y_mean, sums = original.mean(dtype=float), estimate.mean(dtype=float), np.zeros(5)
        for first in range(0, len(original), _CHUNK):
            x, y = (lead[first : first + _CHUNK].astype(float) for lead in (original, estimate))
            miss, a, b = x - y, x - x_mean, y - y_mean
            sums += miss @ miss, x @ x, a @ a, b @ b, a @ b
        return cls(*torch.from_numpy(sums))

    @classmethod
    def stack(cls, leads: Iterable["Sums"]) -> Self:
        return cls(*(torch.stack(parts) for parts in zip(*(vars(one).values() for one in leads), strict=True)))

    def prd(self) -> Tensor:
        return 100 * (self.error / self.energy).sqrt()

    def prdn(self) -> Tensor:
        return 100 * (self.error / self.spread).sqrt()

    def snr(self) -> Tensor:
        return _decibels(self.energy, self.error)

    def centred_snr(self) -> Tensor:
        return torch.where(self.error == 0, MAX_SNR, _decibels(self.spread, self.error))

    def pcc(self) -> Tensor:
        return (self.product / (self.spread * self.estimate_spread).sqrt().clamp(min=1e-300)).clamp(-1, 1)


def _decibels(signal: Tensor, error: Tensor) -> Tensor:
    return (10 * torch.log10(signal / error)).clamp(max=MAX_SNR)


def prd(original: Tensor, estimate: Tensor) -> Tensor:
    """100 ‖x − x̂‖ / ‖x‖."""
    return Sums.of_windows(original, estimate).prd()


def prdn(original: Tensor, estimate: Tensor) -> Tensor:
    """100 ‖x − x̂‖ / ‖x − mean x‖, which no offset can flatter."""
    return Sums.of_windows(original, estimate).prdn()


def snr(original: Tensor, estimate: Tensor) -> Tensor:
    """20 log10 (‖x‖ / ‖x − x̂‖) in dB."""
    return Sums.of_windows(original, estimate).snr()


def pcc(original: Tensor, estimate: Tensor) -> Tensor:
    """Pearson's correlation; 0 for a flat estimate."""
    return Sums.of_windows(original, estimate).pcc()


METRICS = {"snr": snr, "prd": prd, "prdn": prdn, "pcc": pcc}


def all_metrics(original: Tensor, estimate: Tensor) -> dict[str, Tensor]:
    """What each of `METRICS` gives, from one pass over the samples."""
    sums = Sums.of_windows(original, estimate)
    return {name: getattr(sums, name)() for name in METRICS}


def record_snr(original: np.ndarray, estimate: np.ndarray) -> float:
    """10 log10 (Σ(x − mean x)² / Σ(x − x̂)²) in dB, over a lead that has some variance.

    Unlike a mean of windows' SNRs, it feels the few windows that hold most of the error, and no offset flatters it.
    """
    return float(Sums.of_lead(original, estimate).centred_snr())


def record_prdn(original: np.ndarray, estimate: np.ndarray) -> float:
    """PRDN in % over the samples that both leads have: 100 × 10^(−record_snr / 20). NaN if those do not vary."""
    known = np.isfinite(original) & np.isfinite(estimate)
    if not known.any() or np.ptp(original[known]) == 0:
        return np.nan
    return float(Sums.of_lead(original[known], estimate[known]).prdn())


def clean(windows: Tensor) -> Tensor:
    """The scorable ones of [W, N]. Of leads [L, W, N], those in which none has a gap and any is scorable."""
    if windows.dim() == 2:
        return windows[scorable(windows)]
    return windows[:, windows.isfinite().all(2).all(0) & scorable(windows).any(0)]


def scorable(windows: Tensor) -> Tensor:
    """[W] booleans: the windows that have no gap and some variance."""
    high, low = windows.amax(-1), windows.amin(-1)  # both are NaN if any sample is
    return (high > low) & high.isfinite() & low.isfinite()
