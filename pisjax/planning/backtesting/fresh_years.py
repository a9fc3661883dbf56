"""Synthetic years that swing as the records do, on which a plan must hold on average.

A supply that just holds on the records loses several times its target in the years that follow. The
records fix the mean demand only roughly, and show only a few of its busy spells. So each of the
years has a mean and a swing of its own, within what the records allow. None has a trend or a step.
"""

import functools

import numpy as np
from scipy import special

from pisjax.model.by_type import Shelves
from pisjax.planning.backtesting.demand import TIMINGS, SteppedDemand, each_in_steps
from pisjax.planning.backtesting.demand_process import (
    DemandProcess,
    History,
    Limits,
    Measured,
)
from pisjax.planning.backtesting.supply import EVEN, RANDOM
from pisjax.records.fitting import years

_LEAST_DAYS = 56  # of records, to tell how they swing
_DAYS, _LIVES = 2 * years.YEAR, 10  # the least that each synthetic run has
_LEAST_FREEDOM = 3  # degrees of it: with fewer, a variance has no mean
_HIDDEN = 1.2  # by which a swing is larger than a running mean shows


def can_draw_years(history: History) -> bool:
    """Whether the records are daily, and long enough to say what other years are like."""
    if len(history.days) < _LEAST_DAYS or history.span > 1:
        return False
    return bool(history.daily[:, -years.YEAR :].any())


class FreshYears(DemandProcess):
    """The same synthetic years for every plan, one run of them in place of each timing.

    Args:
        history: The records that they are like.
        seed: Of the years, and of the supplies that they meet.
    """

    is_on_average = True

    def __init__(self, history: History, seed: int) -> None:
        super().__init__(seed, 0)
        self._history, self.shelves = history, history.shelves
        weeks = int(np.ceil(min(max(_DAYS, _LIVES * self.shelves.life.max()), 5 * _DAYS) / 7))
        self.days = np.arange(7 * weeks)

    @functools.cached_property
    def demand(self) -> SteppedDemand:
        """The years in short steps."""
        history, random = self._history, np.random.default_rng([*self._seeds[0], 1])
        no_holidays = np.zeros(len(history.days), bool)
        model = years.fit_demand(history.daily.T, history.weekdays, no_holidays)
        changes = _changes(model, len(self.days), random)
        daily = years.draw_years(model, changes, np.zeros((len(self.days), TIMINGS), bool), random)
        return each_in_steps(daily.astype(int), self.shelves, random)

    def backtest(self, planned: Shelves, limits: Limits) -> Measured:
        """One pass is enough: the years differ by far more than the draws of the supply."""
        shelves, runs = self._replications(planned)
        runs.run(1)
        found, even = (self._estimate(shelves, runs.tally(x)) for x in (RANDOM, EVEN))
        return Measured(found, even, runs)


def _changes(model: years.DemandModel, days: int, random: np.random.Generator) -> years.Changes:
    """The level of each run: its own swings, about a mean that the recorded ones leave in doubt.

    The records hold about one independent level in twice the days of a swing. So few levels give a
    variance the inverse chi-square law, and the latest year's mean Student's.
    """
    seen = len(model.residuals) / (2 * years.SWING_DAYS)
    freedom = max(seen - 1, _LEAST_FREEDOM)
    swing = _HIDDEN * model.swing * np.sqrt((freedom + 1) / freedom)
    sizes = swing * np.sqrt(freedom / special.chdtri(freedom, _evenly_spread(random)))
    level = years.factors(sizes, years.swings(years.SWING_DAYS, days, TIMINGS, random))
    error = swing / np.sqrt(np.clip(seen, 1, years.YEAR / (2 * years.SWING_DAYS)))
    mean = np.exp(error * special.stdtrit(freedom, _evenly_spread(random)))
    return years.Changes(level * mean, np.ones((1, 1, TIMINGS)))


def _evenly_spread(random: np.random.Generator) -> np.ndarray:
    """A chance for each run: the middles of as many equal ranges, in a random order."""
    return (random.permutation(TIMINGS) + 0.5) / TIMINGS
