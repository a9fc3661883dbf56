"""The size of batches that gives a stream the variance of its counts.

Geometric batches of mean b have the variance/mean φ = 2b − 1. It is estimated in one of three ways.

- From a log's own quantities, as Σq²/Σq, whose variance over N units is φ(φ² − 1)/N.
- From the days, as Pearson's dispersion, if those vary more than the rows explain. Its relative
  variance is 2/ν for ν degrees of freedom, times 1 + (φ − 1/φ)/(2 × mean) for the batches' own.
- If there are busy and quiet spells, from the totals over one shelf life, since that is the span
  whose shortfall empties a shelf. Windows that overlap are worth half as much again as those that
  do not.

Each has the interval of a χ² law with that variance.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from pisjax.model.fields import MAX_SIZE
from pisjax.records.fitting.counts import Summary
from pisjax.records.fitting.findings import has_bursts, has_swings
from pisjax.records.fitting.results import Estimate

_WINDOWS = 8  # the fewest that the period must hold


@dataclasses.dataclass(frozen=True)
class Size:
    """A variance/mean, and the degrees of freedom of its estimate."""

    dispersion: float
    freedom: float

    @property
    def value(self) -> float:
        return float(_size(self.dispersion))

    def quantile(self, level: np.ndarray) -> np.ndarray:
        """Quantiles of the size's uncertainty."""
        return _size(self.dispersion * self.freedom / special.chdtri(self.freedom, level))

    def estimate(self, confidence: float) -> Estimate:
        low, high = self.quantile(np.array([1 - confidence, 1 + confidence]) / 2).tolist()
        stderr = self.dispersion / math.sqrt(2 * self.freedom)
        return Estimate(self.value, stderr, min(low, self.value), max(high, self.value))


def _size(dispersion: np.ndarray | float) -> np.ndarray:
    """The mean of geometric batches that have this variance/mean, within the limit on sizes."""
    return np.clip((np.asarray(dispersion) + 1) / 2, 1.0, MAX_SIZE)


def size_of(summary: Summary, clumping: float, life: float | None) -> Size | None:
    """The size of a stream's batches, or None unless its counts call for one.

    `clumping` is the dispersion that a log's quantities imply, and `life` the shelf life in days.
    """
    mean, found = summary.units / summary.days, []

    def of_totals(dispersion: float, freedom: float, days: int) -> Size:
        excess = max(dispersion - 1 / dispersion, 0) / (2 * mean * days)
        return Size(dispersion, freedom / (1 + excess))

    if has_bursts(summary):
        daily = of_totals(max(summary.dispersion, 1.0), summary.freedom, 1)
        is_logged = 1 < clumping <= summary.bursts.effect
        chance = special.chdtrc(daily.freedom, daily.freedom * daily.dispersion / clumping)
        if is_logged and chance > 0.001:
            found.append(Size(clumping, 2 * summary.units / (clumping - 1 / clumping)))
        elif summary.residuals is not None:  # in less time, weekdays would pass for bursts
            found.append(daily)
    if has_swings(summary) and summary.residuals is not None and life is not None:
        days = len(summary.residuals)
        window = max(min(round(life), days // _WINDOWS), 1)
        totals = np.convolve(summary.residuals, np.ones(window), "valid")
        # The fitted mean and trend have taken two windows' worth of the variance.
        dispersion = np.mean(totals**2) / (mean * window) / (1 - 2 * window / days)
        found.append(of_totals(max(float(dispersion), 1.0), 1.5 * days / window - 3, window))
    best = max(found, key=lambda size: size.dispersion, default=None)
    return best if best and best.dispersion > 1.1 else None
