"""95% confidence intervals that cover two sources of chance: which patients were scored, and which matrix was drawn.

Each source gives a half-width by Student's t. The two add as squares, so that neither can narrow the other.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

# By M / N, the SD in dB of a mean score between matrices: the largest among the methods of
# `python benchmarks/matrix_draws.py spread`. Beside a run's own seeds it has `DRAW_DEGREES` degrees of freedom.
DRAW_SD = {0.047: 0.53, 0.094: 0.54, 0.188: 0.21, 0.297: 0.16}
DRAW_DEGREES = 4
_RESAMPLES = 2000


class Spread(NamedTuple):
    variance: float
    degrees: float


def combined_half_width(*spreads: Spread) -> float:
    """The 95% half-width for a sum of independent `spreads`, with the Welch-Satterthwaite degrees of freedom."""
    total = sum(spread.variance for spread in spreads)
    if not total > 1e-24:
        return total * 0  # NaN stays NaN
    degrees = 1 / sum((variance / total) ** 2 / degrees for variance, degrees in spreads if variance)
    return float(stdtrit(degrees, 0.975) * total**0.5)


@lru_cache(16)
def _resamples(patients: int) -> np.ndarray:
    """[resamples, patients]: how often the bootstrap draws each patient."""
    draws = np.random.default_rng(0).integers(patients, size=(_RESAMPLES, patients))
    return np.stack([np.bincount(row, minlength=patients) for row in draws]).astype(float)


def _pooled_spread(sums: np.ndarray, counts: np.ndarray) -> Spread:
    """The variance of sum(sums) / sum(counts), by the bootstrap over patients, corrected for the small sample."""
    if (patients := len(sums)) < 2:
        return Spread(np.nan, 1)
    ratios = _resamples(patients) @ sums / (_resamples(patients) @ counts)
    return Spread(ratios.var() * patients / (patients - 1), patients - 1)


def half_width(sums: np.ndarray, counts: np.ndarray) -> float:
    """The 95% half-width for sum(sums) / sum(counts), given one pair per patient. NaN for a single patient."""
    return combined_half_width(_pooled_spread(sums, counts))


def draw_sd(share: float) -> float:
    return float(np.interp(share, list(DRAW_SD), list(DRAW_SD.values())))


@dataclass(frozen=True, eq=False)
class Scores:
    """One row of a table on one measure.

    Attributes:
        values: [seeds, patients].
        databases: [patients] numbers from 0. Each database counts the same in the mean.
        counts: [patients] windows, for a measure that is a mean over all windows instead.
        expected_sd: What is known of the SD between matrices; 0 if the matrix is not drawn at random.
    """

    values: np.ndarray
    databases: np.ndarray
    counts: np.ndarray | None
    expected_sd: float

    def by_seed(self) -> np.ndarray:
        weights = 1 / np.bincount(self.databases)[self.databases] if self.counts is None else self.counts
        return self.values @ weights / weights.sum()

    def interval(self, minus: "Scores | None" = None) -> tuple[float, float, float]:
        """The mean, low and high, alone or paired by patient with another row.

        The two rows' matrices count as independent, which errs to the wide side where they are the same.
        """
        values, mean, draws = self.values.mean(0), self.by_seed().mean(), [self._of_draws()]
        if minus:
            values, mean = values - minus.values.mean(0), mean - minus.by_seed().mean()
            draws.append(minus._of_draws())
        width = np.hypot(combined_half_width(*self._of_patients(values)), combined_half_width(*draws))
        return float(mean), float(mean - width), float(mean + width)

    def _of_patients(self, values: np.ndarray) -> list[Spread]:
        if self.counts is not None:
            return [_pooled_spread(values * self.counts, self.counts)]
        parts = [values[self.databases == database] for database in range(self.databases.max() + 1)]
        return [
            Spread(part.var(ddof=1) / len(part) / len(parts) ** 2 if len(part) > 1 else np.nan, len(part) - 1)
            for part in parts
        ]

    def _of_draws(self) -> Spread:
        means, known = self.by_seed(), DRAW_DEGREES * bool(self.expected_sd)
        degrees = known + len(means) - 1
        squares = known * self.expected_sd**2 + ((means - means.mean()) ** 2).sum()
        return Spread(squares / degrees / len(means) if degrees else 0, degrees)
