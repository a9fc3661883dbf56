"""The bookings of synthetic years, which repeat the latest recorded weeks.

The rest of the demand is drawn, and is not independent of them. A booking may be exceeded, so a day
with more bookings can have more of the rest. And where none of the rest comes, a booking may be
unused, which leaves units to expire. What a booking brings also swings, which no record foretells.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pisjax.records.fitting.years import FITTED_DAYS, SWING_DAYS, factors, swings
from pisjax.restocking.rules import bookings
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import RestockingRule

Daily = Float[np.ndarray, "runs days types"]

_SWING = 0.05  # the standard deviation of the logarithm of what a booking brings


class BookedYears(NamedTuple):
    """The bookings of some runs, in the units that they bring.

    Attributes:
        expected, brought: On each day, by the rule's factor and by that run's.
        unused: What the recorded day left of the expected units.
        ahead: While each day's order must last.
        exposure: The factor, of mean 1, that they put on the rest of the demand.
    """

    expected: Daily
    brought: Daily
    unused: Daily
    ahead: Daily
    exposure: Daily

    def demand(self, rest: Daily) -> Daily:
        """All the requests, in whole units."""
        booked = np.maximum(self.brought - np.where(rest > 0, 0, self.unused), 0)
        return rest + np.round(booked).astype(rest.dtype)


def booked_years(
    rule: RestockingRule,
    days: RecordedDays,
    day: int,
    lasts: Int[np.ndarray, "runs days"],
    random: np.random.Generator,
) -> BookedYears:
    """Each run repeats the weeks before this day, from one of their Mondays on."""
    chosen = np.s_[day - 7 * (min(day, FITTED_DAYS) // 7) : day]
    expected = bookings.expected_units(rule, days)[days.places[chosen]]
    beyond = days.demand[chosen] - expected
    mondays = np.flatnonzero(days.weekdays[chosen] == 0)
    places = random.choice(mondays, (len(lasts), 1)) + np.arange(lasts.shape[1])
    in_a_row = expected.take(np.arange((places + lasts).max() + 1), 0, mode="wrap")
    runs, length = lasts.shape
    swing = factors(_SWING, swings(SWING_DAYS, length, runs, random)).transpose(2, 0, 1)
    return BookedYears(
        expected=in_a_row[places],
        brought=swing * in_a_row[places],
        unused=np.maximum(-beyond, 0).take(places, 0, mode="wrap"),
        ahead=bookings.totals_ahead(in_a_row, places, lasts).astype(np.float32),
        exposure=_exposure(expected, np.maximum(beyond, 0)).take(places, 0, mode="wrap"),
    )


def _exposure(
    expected: Float[np.ndarray, "days types"], rest: Float[np.ndarray, "days types"]
) -> Float[np.ndarray, "days types"]:
    """The share of the rest that goes with the bookings is fitted by least squares."""

    def weekday_means(values: np.ndarray) -> np.ndarray:
        by_week = values.reshape(-1, 7, values.shape[1])
        return np.tile(by_week.mean(0), (len(by_week), 1))

    usual, usual_rest = weekday_means(expected), weekday_means(rest)
    busier = (expected - usual) / np.maximum(usual, 1e-9)
    if_all = usual_rest * busier  # what the rest would gain, if all of it went with them
    share = (if_all * (rest - usual_rest)).sum(0) / np.maximum((if_all**2).sum(0), 1e-9)
    return 1 + np.clip(share, 0, 1) * busier
