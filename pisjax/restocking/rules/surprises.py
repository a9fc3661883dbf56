"""How a rule's goals follow each type's surprises: its requests, less those that were expected.

A rule expects the usual demand of the weekday at the recent demand, plus that weekday's drift. Each
evening, the day's surprise moves four running numbers of the type. Each morning, they give four
terms, whose trained weights make the adjustment of its goal.

An unknown day is no surprise, and only lets the rise fade. A wild day is taken as unknown, unless
the day before was wild too: one may be a slip or a major bleed, but two are a new demand.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pisjax.restocking.rules.rule import RestockingRule, each_list, each_type
from pisjax.restocking.rules.running_mean import most_of_a_day

# The lengths of the running means.
DRIFT_WEEKS, RISE_DAYS, SCATTER_DAYS, SHORTFALL_DAYS = 12, 4, 90, 28

MOST_SCATTERS = 5
"""A surprise counts for at most so many times the scatter, and one unit more."""

COVERED_SCATTERS = 2
"""What a surprise has beyond so many times the scatter is a shortfall."""

Units = Float[np.ndarray, "*runs types"]


class Surprises(NamedTuple):
    """What a rule has learnt of each type by one morning, in units a day.

    Attributes:
        drift: For each weekday, what it brings beyond its usual demand.
        rise, scatter: The running means of the surprises, and of their sizes.
        shortfall: That of the units by which they exceeded what a margin usually covers.
    """

    drift: Float[np.ndarray, "7 *runs types"]
    rise: Units
    scatter: Units
    shortfall: Units

    @classmethod
    def none(cls, rule: RestockingRule, runs: tuple[int, ...] = ()) -> "Surprises":
        """Those of a demand that has been just as usual."""
        zeros = np.zeros((*runs, len(rule.types)))
        return cls(np.stack([zeros] * 7), zeros, zeros + each_type(rule, "usual_scatter", 0), zeros)

    @classmethod
    def saved(cls, rule: RestockingRule) -> "Surprises":
        """Those of the rule's `recent_date`."""
        if not rule.surprises:
            return cls.none(rule)
        numbers = each_list(rule, "surprises").T
        return cls(numbers[:7], *numbers[7:])

    def as_saved(self) -> Float[np.ndarray, "types 10"]:
        """Each type's numbers, as a rule holds them."""
        return np.vstack(self).T

    def faded(self, days: int) -> "Surprises":
        """The same after so many unknown days."""
        return self._replace(rise=self.rise * (1 - 1 / RISE_DAYS) ** max(days, 0))

    def after(self, weekday: int, beyond_usual: Units) -> "Surprises":
        """Those of the next morning. The day's requests beyond the usual are NaN if unknown."""
        surprise = np.minimum(beyond_usual - self.drift[weekday], MOST_SCATTERS * self.scatter + 1)
        is_known = ~np.isnan(surprise)
        surprise = np.where(is_known, surprise, 0)
        drift = self.drift.copy()
        drift[weekday] += surprise / DRIFT_WEEKS
        uncovered = np.maximum(surprise - COVERED_SCATTERS * self.scatter, 0)
        return Surprises(
            drift=drift,
            rise=self.rise + (surprise - self.rise) / RISE_DAYS,
            scatter=self.scatter + is_known * (np.abs(surprise) - self.scatter) / SCATTER_DAYS,
            shortfall=self.shortfall + is_known * (uncovered - self.shortfall) / SHORTFALL_DAYS,
        )

    def terms(
        self, weekday: int, lasts: Int[np.ndarray, "*runs"], usual_scatter: Units
    ) -> Float[np.ndarray, "4 *runs types"]:
        """The terms of the adjustment, for an order that must last for so many days.

        `usual_scatter` is that at the recent demand.
        """
        drift = (days_of_each_weekday(weekday, lasts)[..., None] * self.drift).sum(0)
        root = np.sqrt(lasts)[..., None]
        beyond_usual = self.scatter - usual_scatter
        return np.stack([drift, root * self.rise, root * beyond_usual, root * self.shortfall])


def days_of_each_weekday(first: int, days: Int[np.ndarray, "*runs"]) -> Int[np.ndarray, "7 *runs"]:
    """How many Mondays, …, Sundays there are in so many days from the weekday `first` on."""
    return np.add.outer(6 - (np.arange(7) - first) % 7, days) // 7


def each_morning(
    rule: RestockingRule,
    first: Surprises,
    weekday: int,
    demand: Float[np.ndarray, "days *runs types"],
    recent: Float[np.ndarray, "days+1 *runs"],
) -> Iterator[Surprises]:
    """The surprises on the morning of each of these days, and on the one after them.

    Args:
        rule: One that has adjustments.
        first, weekday: The surprises on the first morning, and its weekday.
        demand: What was not booked, with NaN where it is unknown.
        recent: The running mean on each of those mornings.
    """
    assert rule.typical_demand
    is_wild = demand.sum(-1) > most_of_a_day(rule, recent[:-1])
    is_alone = is_wild.copy()
    is_alone[1:] &= ~is_wild[:-1]
    usual, found = each_list(rule, "usual_demand").T, first
    yield found
    for day, requested in enumerate(np.where(is_alone[..., None], np.nan, demand)):
        today = (weekday + day) % 7
        expected = np.multiply.outer(recent[day] / rule.typical_demand, usual[today])
        found = found.after(today, requested - expected)
        yield found
