"""Synthetic years that are like the records, but of which no two are alike.

What just holds on the records misses in the next year, which differs from them. So each synthetic
year has a mean for every day and type, and counts that scatter about it:

- The mean is that of the weekday, times the `Changes` that the caller gives that year.
- In half of the years the counts are negative binomial, and so reach beyond any that were recorded.
  In the others they have the records' own residuals, in runs of a few days. That keeps the rare
  large requests, and the days on which all types are busy.
- A holiday is an eighth kind of day. A year has few, so their mean is drawn towards Sunday's.
- Each year draws its own weekday means and scatter, with twice the variance of their estimates.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pisjax.records.fitting.counts import summarise
from pisjax.records.streams import HOLIDAY

YEAR = 364

FITTED_DAYS = 2 * YEAR
"""Older days describe another bank."""

SWING_DAYS = 42
"""How long a swing of the level lasts."""

_WINDOW = 29  # days, of the running mean that is taken for the level
_SIGNIFICANT = 0.2  # the p-value under which the weekdays are taken to differ
_SUNDAYS = 3  # the holidays that Sunday's mean counts for
_RUN = 4  # the mean days of a run of residuals

_DOUBT = 2  # times an estimate's variance
_MOST_DOUBT = 0.1  # the variance of the logarithm of one weekday's mean
_MOST_KURTOSIS = 16  # beyond which a dispersion rests on a day or two, and no law describes it


@dataclasses.dataclass(frozen=True)
class DemandModel:
    """What the synthetic years are drawn from.

    Attributes:
        means: Of the latest year's demand, from Monday on.
        holiday, holidays: The means on a holiday, and how many of those they rest on.
        residuals, weekdays: Pearson's, about the weekday's mean at the level of the time, and the
            weekday of each.
        swing: The standard deviation of that level's logarithm.
    """

    means: Float[np.ndarray, "7 types"]
    holiday: Float[np.ndarray, " types"]
    holidays: int
    residuals: Float[np.ndarray, "days types"]
    weekdays: Int[np.ndarray, " days"]
    swing: float

    @property
    def dispersion(self) -> Float[np.ndarray, " types"]:
        """The variance over the mean."""
        return (self.residuals**2).mean(0)


class Changes(NamedTuple):
    """How some years differ from the records: factors on their mean, and on their dispersion."""

    level: Float[np.ndarray, "days #types count"]
    dispersion: Float[np.ndarray, "#days #types count"]


def fit_demand(
    demand: Float[np.ndarray, "days types"],
    weekdays: Int[np.ndarray, " days"],
    is_holiday: Bool[np.ndarray, " days"],
) -> DemandModel:
    """The model of two weeks or more, with some demand in the last year of them."""
    demand, weekdays = demand[-FITTED_DAYS:], weekdays[-FITTED_DAYS:]
    total, latest = demand.sum(1), demand[-YEAR:]
    kinds = np.where(is_holiday[-FITTED_DAYS:], HOLIDAY, weekdays)
    units, counts = (np.bincount(kinds, x, HOLIDAY + 1) for x in (total, None))
    week = np.where(counts > 0, units / np.maximum(counts, 1), total.mean())[:7]
    if summarise(total, weekdays[0]).weekdays.p_value > _SIGNIFICANT:
        week = np.full(7, units[:7].sum() / counts[:7].sum())  # or chance would leave one no stock
    week = np.append(week, (units[-1] + _SUNDAYS * week[6]) / (counts[-1] + _SUNDAYS))
    seen, expected = (_running_sum(x) for x in (total, week[kinds]))
    level = seen / expected
    fitted = np.outer(level * week[kinds], demand.sum(0) / total.sum())
    is_open = week[kinds] > 0
    residuals = ((demand - fitted) / np.sqrt(np.where(fitted > 0, fitted, 1)))[is_open]
    fitted_numbers = (week * counts > 0).sum() + len(demand) / _WINDOW
    residuals /= np.sqrt(1 - fitted_numbers / len(residuals))

    # Chance alone moves a running mean this much.
    shares = np.sqrt(demand.sum(0) / total.sum())
    chance = np.mean((residuals @ shares) ** 2) / expected.mean()
    means = np.outer(week * level[-YEAR:].mean(), latest.sum(0) / latest.sum())
    return DemandModel(
        means=means[:7],
        holiday=means[7],
        holidays=int(counts[-1]) + _SUNDAYS,
        residuals=residuals,
        weekdays=weekdays[is_open],
        swing=float(np.sqrt(np.log1p(max(level.var() - chance, 0)))),
    )


def _running_sum(x: np.ndarray) -> np.ndarray:
    return np.convolve(x, np.ones(_WINDOW))[_WINDOW // 2 :][: len(x)]


def draw_years(
    model: DemandModel,
    changes: Changes,
    is_holiday: Bool[np.ndarray, "days count"],
    random: np.random.Generator,
) -> Float[np.ndarray, "days types count"]:
    """Whole units, from a Monday on. Half of the even `count` are years of each kind."""
    (recorded, types), (days, count) = model.residuals.shape, is_holiday.shape
    half = count // 2
    dispersion = np.maximum(model.dispersion, 1e-9)[:, None]

    def doubted(variance: np.ndarray, *shape: int) -> np.ndarray:
        """Factors for a number whose logarithm is known to within this variance."""
        return factors(np.sqrt(_DOUBT * variance), random.normal(size=(*shape, count)))

    means = model.means[..., None]
    by_weekday = dispersion / np.maximum(means * recorded / 7, 1e-9)
    week = means * doubted(np.minimum(by_weekday, _MOST_DOUBT), 7, types)
    # Where a weekday has few units, the rest of their variance is that of all weekdays together.
    week *= doubted(np.clip(by_weekday.min(0) - _MOST_DOUBT, 0, 2) / 7, types)
    mean = week[np.arange(days) % 7]
    if is_holiday.any():
        error = dispersion / np.maximum(model.holiday[:, None] * model.holidays, 1e-9)
        holiday = model.holiday[:, None] * doubted(np.minimum(error, _MOST_DOUBT), types)
        mean = np.where(is_holiday[:, None], holiday, mean)
    mean *= changes.level
    kurtosis = (model.residuals**4).mean(0)[:, None] / dispersion**2
    scatter = changes.dispersion * doubted((kurtosis.clip(3, _MOST_KURTOSIS) - 1) / recorded, types)

    fitted = _negative_binomial(mean[..., :half], dispersion * scatter[..., :half], random)
    residuals = model.residuals[_resampled(model.weekdays, days, half, random)].transpose(0, 2, 1)
    resampled = mean[..., half:] + residuals * np.sqrt(mean[..., half:] * scatter[..., half:])
    demand = np.maximum(np.concatenate([fitted, resampled], 2), 0)
    return np.floor(demand + random.random(demand.shape)).astype(np.float32)


def factors(deviation: float | np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Log-normal factors of mean 1, from standard normal numbers."""
    return np.exp(deviation * normal - deviation**2 / 2)


def swings(
    lasting: float, days: int, count: int, random: np.random.Generator
) -> Float[np.ndarray, "days 1 count"]:
    """Standard normal paths, whose correlation falls to 1/e over so many days."""
    keep, path = np.exp(-1 / lasting), random.normal(size=(days, 1, count))
    path[1:] *= np.sqrt(1 - keep**2)
    for lag in 2 ** np.arange(days.bit_length()):  # path[t] += keep × path[t − 1], by doubling
        path[lag:] += keep**lag * path[:-lag]
    return path


def _negative_binomial(
    mean: np.ndarray, dispersion: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """For a dispersion under 1, Poisson counts that are drawn in towards their mean."""
    extra = np.maximum(dispersion - 1, 1e-6)
    counts = random.poisson(random.gamma(mean / extra, extra))
    return mean + (counts - mean) * np.sqrt(np.minimum(dispersion, 1))


def _resampled(
    weekdays: Int[np.ndarray, " recorded"], days: int, count: int, random: np.random.Generator
) -> Int[np.ndarray, "days count"]:
    """The recorded days that some years repeat, by the stationary bootstrap.

    Each day follows the one before, or by chance starts a new run. A busy weekday often
    scatters more than its mean says, while a rare large request may come on any. So in every other
    year, each day moves on to the next recorded one of its own weekday.
    """
    recorded, time = len(weekdays), np.arange(days)[:, None]
    starts = random.integers(recorded, size=(days, count))
    goes_on = np.pad(random.random((days - 1, count)) > 1 / _RUN, [(1, 0), (0, 0)])
    began = np.maximum.accumulate(np.where(goes_on, 0, time))
    places = (np.take_along_axis(starts, began, 0) + time - began) % recorded
    for weekday in np.unique(weekdays):
        own = np.flatnonzero(weekdays == weekday)
        chosen = np.s_[weekday::7, ::2]
        places[chosen] = own[np.searchsorted(own, places[chosen]) % len(own)]
    return places
