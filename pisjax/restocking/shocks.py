"""What no record foretells, and a rule is trained to bear all the same.

Every synthetic year swings, and has a trend, one step, and weekdays and a mix of types of its own.
Where a target for the loss is to hold, its dispersion also wanders, and most years have one shock,
of all types or of one:

- a leap, by which the demand about doubles for good;
- a surge, which is the same for one to five weeks;
- a new week, in which the quiet weekdays become as busy as the mean.

The shocks and the wandering are weaker for a type with few requests a day. Its margin is already
wide, for chance alone, and each unit more would mostly expire.
"""

import numpy as np
from jaxtyping import Float

from pisjax.records.fitting.years import SWING_DAYS, YEAR, Changes, DemandModel, factors, swings

# Standard deviations of logarithms.
_LEAST_SWING, _TREND, _STEP = 0.05, 0.2, 0.25  # of the level, whose trend is over a year
_NEW_WEEK, _NEW_MIX = 0.07, 0.04  # of a weekday's mean, and of a type's
_DISPERSION, _DISPERSION_DAYS = 0.25, 90

_SHOCKS = {"leap": 0.1, "surge": 0.55, "new week": 0.25, "none": 0.1}  # the shares of the years
_SIZE = 1.6, 2.25  # the least and the greatest factor of a leap or a surge
_SURGE_DAYS = 7, 35
_MOST_ON_A_QUIET_DAY = 2.5  # the greatest factor of a new week
_OF_ONE_TYPE = 0.5  # of the shocks
_FULL_STRENGTH = 9  # a type's mean over its dispersion, which is about its requests in a day
_LEAST_STRENGTH = 0.3


def changes_for(
    model: DemandModel, days: int, count: int, random: np.random.Generator, has_shocks: bool = True
) -> Changes:
    """The changes of so many years, from a Monday on."""
    types, time = model.means.shape[1], np.arange(days)[:, None, None]
    level = factors(max(model.swing, _LEAST_SWING), swings(SWING_DAYS, days, count, random))
    trend = _TREND * random.normal(size=count) * time / YEAR
    step = _STEP * random.normal(size=count) * (time >= random.integers(days, size=count))
    week = factors(_NEW_WEEK, random.normal(size=(7, types, count)))
    week *= factors(_NEW_MIX, random.normal(size=(types, count)))
    level = level * np.exp(trend + step) * week[np.arange(days) % 7]
    if not has_shocks:
        return Changes(level, np.ones((1, 1, count)))
    requests = model.means.mean(0) / np.maximum(model.dispersion, 1)
    strength = np.clip(requests / _FULL_STRENGTH, _LEAST_STRENGTH, 1)[:, None]
    dispersion = factors(strength * _DISPERSION, swings(_DISPERSION_DAYS, days, count, random))
    return Changes(level * _shocks(model, days, count, random) ** strength, dispersion)


def _shocks(
    model: DemandModel, days: int, count: int, random: np.random.Generator
) -> Float[np.ndarray, "days types count"]:
    kind = random.choice(list(_SHOCKS), count, p=list(_SHOCKS.values()))
    since = np.arange(days)[:, None] - random.integers(days - YEAR, days, size=count)
    lasts = np.where(kind == "surge", random.integers(*_SURGE_DAYS, size=count), days)
    is_under_way = (kind != "none") & (since >= 0) & (since < lasts)

    by_weekday = model.means.sum(1)
    levelled = np.clip(by_weekday.mean() / np.maximum(by_weekday, 1e-9), 1, _MOST_ON_A_QUIET_DAY)
    size = np.exp(random.uniform(np.log(_SIZE[0]), np.log(_SIZE[1]), count))
    factor = np.where(kind == "new week", levelled[np.arange(days) % 7, None], size)

    types = model.means.shape[1]
    is_chosen = np.arange(types)[:, None] == random.integers(types, size=count)
    is_hit = is_chosen | (random.random(count) >= _OF_ONE_TYPE)
    return np.where(is_under_way[:, None] & is_hit, factor[:, None], 1.0)
