"""The statistics of one stream's daily counts y_t.

The counts are fitted with a mean for each weekday and a straight trend, μ_t = m_weekday (1 + b x_t)
with x from -1/2 to 1/2. Pearson's Σ (y − μ)²/μ over its degrees of freedom is then the dispersion
φ: 1 for a Poisson stream, and Σq²/Σq for batches of q units. Each effect is tested against the
dispersion that the others leave, so that batches do not pass for a trend, nor weekdays for bursts.

The rate is the total N over the days T. Its interval is Jeffreys', the quantiles of a gamma law of
shape N + 1/2 over T. Where φ is clearly above 1, N/φ independent events stand in for the N units.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from pisjax.records.fitting.results import Estimate
from pisjax.records.streams import DailyUnits

MIN_UNITS = 30
"""With fewer units, or fewer days than `MIN_DAYS`, a stream is not tested."""

MIN_DAYS = 14
_MIN_WEEKS = 8
_MIN_TOTALS = 6  # weeks or months, to show a trend


@dataclasses.dataclass(frozen=True)
class Departure:
    """How large a departure from Poisson counts is, and the chance of as much in such counts."""

    effect: float = 1.0
    p_value: float = 1.0


@dataclasses.dataclass(frozen=True)
class Summary:
    """What a stream's daily counts show.

    Attributes:
        units, days: The totals.
        bursts: The dispersion, tested for being above 1.
        regular: The same, tested for being below.
        weekdays: The busiest weekday's mean over the overall mean.
        trend: The rise over the period, as a fraction of the mean.
        swings: The dispersion of weekly totals, tested against the daily one.
        by_weekday: The means from Monday on.
        weekly_residuals: Each week's surprise, in Poisson standard deviations, or NaN.
        residuals: Each day's count less its fitted mean, on the days that were tested.
        freedom: The degrees of freedom of the daily dispersion.
        dispersion: That of the days alone, whatever a log's batches say.
    """

    units: float
    days: int
    bursts: Departure = Departure()
    regular: Departure = Departure()
    weekdays: Departure = Departure()
    trend: Departure = Departure(0.0)
    swings: Departure = Departure()
    by_weekday: np.ndarray | None = None
    weekly_residuals: np.ndarray | None = None
    residuals: np.ndarray | None = None
    freedom: int = 0
    dispersion: float = 1.0

    @property
    def inflation(self) -> float:
        """The variance of the total over Poisson's."""
        bursts = self.bursts.effect if self.bursts.p_value < 0.025 else 1.0
        if self.swings.p_value >= 0.005:
            return max(bursts, 1.0)
        # A spell that outlasts a week adds the correlations between weeks, while they are positive.
        x = np.zeros(1) if self.weekly_residuals is None else np.nan_to_num(self.weekly_residuals)
        lags = np.correlate(x, x, "full")[len(x) :][: len(x) // 4] / (x @ x or 1.0)
        memory = float(lags[np.logical_and.accumulate(lags > 0)].sum())
        return max(bursts, self.swings.effect * (1 + 2 * memory), 1.0)

    def quantile(self, level: np.ndarray) -> np.ndarray:
        """Quantiles of the rate's uncertainty."""
        events = special.gammaincinv(self.units / self.inflation + 0.5, level)
        return events * self.inflation / self.days

    def estimate(self, confidence: float) -> Estimate:
        """The rate a day."""
        low, high = self.quantile(np.array([1 - confidence, 1 + confidence]) / 2).tolist()
        stderr = math.sqrt(self.inflation * self.units) / self.days
        rate = self.units / self.days
        return Estimate(rate, stderr, min(low, rate), max(high, rate))


def summary_of(stream: DailyUnits, first_weekday: int) -> Summary:
    """What a stream shows: its rate over the covered days, and its patterns over the sound ones."""
    if stream.starts_count[stream.covered].all():
        found = summarise(stream.daily, first_weekday, stream.clumping, stream.sound)
    else:
        found = _of_totals(stream.on(stream.sound))
    units = round(float(stream.daily[stream.covered].sum()), 6)  # totals were shared among days
    return dataclasses.replace(found, units=units, days=int(stream.covered.sum()))


def summarise(
    counts: np.ndarray, first_weekday: int, clumping: float = 1.0, kept: np.ndarray | None = None
) -> Summary:
    """Test daily counts that begin on `first_weekday` (0 is Monday), on the days that are `kept`.

    `clumping` is the dispersion that the quantities of a log's rows imply.
    """
    day, all_weeks = np.arange(len(counts)), len(counts) // 7
    counts, day = (counts, day) if kept is None else (counts[kept], day[kept])
    days, units = len(counts), float(counts.sum())
    if units < MIN_UNITS or days < MIN_DAYS:
        return _untested(counts, clumping)
    weekday = (first_weekday + day) % 7
    sizes = np.maximum(np.bincount(weekday, minlength=7), 1)
    totals = np.bincount(weekday, counts, 7)
    by_weekday, is_open = totals / sizes, totals > 0
    x = (day - day[0]) / np.ptp(day)
    x -= (np.bincount(weekday, x, 7) / sizes)[weekday]
    information = by_weekday[weekday] @ x**2
    slope = counts @ x / information
    mean = by_weekday[weekday] * np.maximum(1 + slope * x, 0.2)

    freedom = max(int((sizes[is_open] - 1).sum()) - 1, 1)
    pearson = _pearson(counts, mean)
    above = _upper_tail(pearson, freedom, float((sizes[is_open] ** 2 / totals[is_open]).sum()))
    dispersion = pearson / freedom
    scale = max(dispersion, 1.0)

    swings, residuals = Departure(), None
    lengths, seen, expected = (
        np.bincount(day // 7, y, all_weeks)[:all_weeks] for y in (None, counts, mean)
    )
    if (weeks := int((lengths == 7).sum())) >= _MIN_WEEKS:
        residuals = (seen - expected) / np.sqrt(np.where(lengths == 7, expected, np.nan))
        weekly = float(np.nansum(residuals**2))
        chance = _upper_tail(weekly / scale, weeks - 2, scale * weeks**2 / units)
        ratio = weekly / (weeks - 2) / scale
        swings = Departure(ratio * scale, max(chance, special.fdtrc(weeks - 2, freedom, ratio)))

    deviance = 2 * special.xlogy(totals, by_weekday * days / units).sum()
    slow_scale = max(scale, swings.effect if swings.p_value < 0.05 else 1.0)
    return Summary(
        units,
        days,
        bursts=_with_batches(Departure(dispersion, above), clumping, freedom),
        regular=Departure(dispersion, special.chdtr(freedom, pearson)),
        weekdays=Departure(
            by_weekday.max() * days / units, special.fdtrc(6, freedom, max(deviance, 0) / 6 / scale)
        ),
        trend=Departure(slope, special.fdtrc(1, freedom, slope**2 * information / slow_scale)),
        swings=swings,
        by_weekday=by_weekday,
        weekly_residuals=residuals,
        residuals=counts - mean,
        freedom=freedom,
        dispersion=dispersion,
    )


def _of_totals(stream: DailyUnits) -> Summary:
    """The summary of weeks or months, which show a trend and a scatter, but not its cause."""
    total = np.cumsum(stream.starts_count) - 1
    counts, lengths = np.bincount(total, stream.daily), np.bincount(total)
    units, days = float(counts.sum()), len(total)
    if len(counts) < _MIN_TOTALS or units < MIN_UNITS:
        return Summary(units, days)
    x = (np.cumsum(lengths) - lengths / 2) / days - 0.5
    information = units / days * lengths @ x**2
    slope, freedom = float(counts @ x / information), len(counts) - 2
    pearson = _pearson(counts, units / days * lengths * np.maximum(1 + slope * x, 0.2))
    surprise = slope**2 * information / max(pearson / freedom, 1.0)
    return Summary(
        units,
        days,
        trend=Departure(slope, special.fdtrc(1, freedom, surprise)),
        swings=Departure(
            pearson / freedom, _upper_tail(pearson, freedom, len(counts) ** 2 / units)
        ),
    )


def _untested(counts: np.ndarray, clumping: float) -> Summary:
    """The summary of too few counts for a pattern to show. Bursts still widen its interval."""
    days, units = len(counts), float(counts.sum())
    if days < 2 or not units:
        return Summary(units, days)
    pearson = _pearson(counts, np.full(days, units / days))
    bursts = Departure(pearson / (days - 1), _upper_tail(pearson, days - 1, days**2 / units))
    found = _with_batches(bursts, clumping, days - 1)
    return Summary(units, days, bursts=found, freedom=days - 1, dispersion=bursts.effect)


def _pearson(counts: np.ndarray, mean: np.ndarray) -> float:
    """Pearson's Σ (y − μ)²/μ."""
    return float(((counts - mean)[mean > 0] ** 2 / mean[mean > 0]).sum())


def _upper_tail(statistic: float, freedom: int, sparseness: float) -> float:
    """The tail of Pearson's statistic, by a χ² law with its first three moments.

    Small counts add 4 Σ 1/μ (`sparseness` is that sum) to the third, and fatten the tail.
    """
    stretch = 1 + sparseness / (2 * freedom)
    matched = freedom / stretch**2
    return float(special.chdtrc(matched, max(matched + (statistic - freedom) / stretch, 0)))


def _with_batches(bursts: Departure, clumping: float, freedom: int) -> Departure:
    """The days' bursts, raised to the `clumping` of a log's batches if that is credible.

    It is not if the days are too even for it, as those of hourly counts would be.
    """
    is_credible = special.chdtr(freedom, freedom * bursts.effect / clumping) > 0.001
    if clumping > 1.1 and is_credible:
        return Departure(max(bursts.effect, clumping), 0.0)
    return bursts
