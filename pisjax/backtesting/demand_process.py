"""What a supply would do with a demand, drawn until the measures are known well enough."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pisjax.backtesting.demand import TIMINGS
from pisjax.backtesting.replications import EVEN, RANDOM, RANDOM_SUPPLIES, Replications
from pisjax.simulation.estimates import Estimates, Ratio, estimate
from pisjax.simulation.shelves import Shelves, Tally

_PRECISION = 0.045  # the relative standard error to aim for
_CLEAR = 8  # standard errors from its target, at which a measure needs less
_MOST_STEPS = 300_000

Measures = dict[str, Ratio]


class Tested(NamedTuple):
    """The measures with a supply that comes at random and as an even order, and their runs."""

    random: Measures
    even: Measures
    replications: Replications


class DemandProcess:
    """Demand on which supplies are tested: what `History` and `ModelDemand` share."""

    days: np.ndarray
    demand: Any
    _shelves: Shelves
    _day = 1.0  # in the shelves' unit of time

    def __init__(self, seed: int, draw_set: int) -> None:
        self._seeds = [seed, 2 * draw_set], [seed, 2 * draw_set + 1]

    def backtest(
        self,
        supply: np.ndarray,
        limits: Mapping[str, float],
        measures_of: Callable[[Estimates], Measures],
    ) -> Tested:
        """Run until the measures are known well enough for their limits."""
        shelves = dataclasses.replace(self._shelves, supply=supply)
        runs = Replications(
            self.demand, in_unit(shelves, self._day), np.random.default_rng(self._seeds[1])
        )
        most, wanted = max(_MOST_STEPS // self.demand.length, 1), 1
        while runs.passes < wanted:
            runs.run(wanted - runs.passes)
            found = measures_of(self._estimate(shelves, runs.tally(RANDOM, apart=True)))
            factor = max(_more(found[name], x) for name, x in (limits or {"loss": 0}).items())
            wanted = min(math.ceil(runs.passes * min(factor, 8)), most)
        even, by_timing = (
            measures_of(self._estimate(shelves, runs.tally(x))) for x in (EVEN, RANDOM)
        )
        if self.demand.has_random_times:
            found = {name: _with_timings(x, by_timing[name]) for name, x in found.items()}
        return Tested(found, even, runs)

    def _estimate(self, shelves: Shelves, counted: tuple[Tally, float]) -> Estimates:
        tally, days = counted
        tally = tally._replace(issued_age=tally.issued_age * self._day)
        return estimate(shelves, tally, days * self._day)


def in_unit(shelves: Shelves, day: float) -> Shelves:
    """The same shelves, with `day` as their unit of time."""
    rates = {"supply": shelves.supply * day, "demand": shelves.demand * day}
    return dataclasses.replace(shelves, **rates, life=shelves.life / day)


def _with_timings(by_draw: Ratio, by_timing: Ratio) -> Ratio:
    """The true times of day are one more timing, so the variance between timings is added."""
    if math.isinf(by_draw.stderr):
        return by_draw
    between = (by_timing.stderr**2 - by_draw.stderr**2) * TIMINGS / (1 - 1 / RANDOM_SUPPLIES)
    return by_draw._replace(stderr=math.sqrt(by_timing.stderr**2 + max(between, 0.0)))


def _more(found: Ratio, limit: float) -> float:
    """The factor by which the draws must grow for one measure."""
    wanted = _PRECISION * max(found.mean, limit / 2)
    if limit and not (found.rare and found.mean > limit / 20):
        wanted = max(wanted, min(abs(found.mean - limit) / _CLEAR, 3 * wanted))
    if found.stderr <= wanted:
        return 1.0
    return 1.2 * (found.stderr / wanted) ** 2 if wanted else math.inf
