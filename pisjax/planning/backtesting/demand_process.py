"""The demand on which a supply is tested: the recorded one, or the model's own."""

import abc
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pisjax._support.messages import in_prose
from pisjax._support.notices import Notice, warning
from pisjax._support.text import amount, counted
from pisjax.model.by_type import Shelves
from pisjax.model.resolved import Limit
from pisjax.planning.backtesting.demand import TIMINGS, RandomDemand, SteppedDemand, in_steps
from pisjax.planning.backtesting.replications import Replications
from pisjax.planning.backtesting.supply import EVEN, RANDOM, RANDOM_SUPPLIES
from pisjax.records.fitting.counts import summary_of
from pisjax.records.fitting.findings import has_bursts
from pisjax.records.streams import DailyUnits, shared_days
from pisjax.solver.simulation.estimates import Estimates, Ratio, Tally, estimate

_PRECISION = 0.045  # the relative standard error to aim for
_CLEAR = 8  # standard errors from its target, at which a measure needs less
_ROUGHLY_CLEAR = 2  # the same in a simulation that only guides the search
_MOST_STEPS = 300_000
_DAYS_A_LIFE, _LIVES_A_PASS = 10, 40  # of the model's demand
_COUNTS_PER_LIFE = 3  # with fewer, the totals hide most of what empties a shelf
_LIVES, _DAYS, _REQUESTS = 6, 56, 10  # what it takes to test a target

Limits = Mapping[Limit, float]
"""The targets that are set, by measure and type."""


class Measured(NamedTuple):
    """The measures with a supply that comes at random and as an even order, and their runs."""

    random: Estimates
    even: Estimates
    replications: Replications


class DemandProcess(abc.ABC):
    """Demand on which supplies are tested: the recorded one, the model's, or fresh years.

    Attributes:
        is_on_average: Whether its runs are years that differ, whose mean is to meet a target.
    """

    days: np.ndarray
    shelves: Shelves
    is_on_average = False
    _clear = _CLEAR
    _day = 1.0  # in the shelves' unit of time

    def __init__(self, seed: int, draw_set: int) -> None:
        self._seeds = [seed, 2 * draw_set], [seed, 2 * draw_set + 1]

    @property
    @abc.abstractmethod
    def demand(self) -> SteppedDemand | RandomDemand:
        """The demand in short steps of time."""

    def backtest(self, planned: Shelves, limits: Limits) -> Measured:
        """Run the planned supply and reserves until the limited measures are known well enough."""
        shelves, runs = self._replications(planned)
        limits = limits or {Limit("loss"): 0.0}  # with no target, the loss must be known
        most, wanted = max(_MOST_STEPS // self.demand.length, 1), 1
        while runs.passes < wanted:
            runs.run(wanted - runs.passes)
            found = self._estimate(shelves, runs.tally(RANDOM, apart=True))
            factor = max(_growth_needed(found[x], limits[x], self._clear) for x in limits)
            wanted = min(math.ceil(runs.passes * min(factor, 8)), most)
        even, by_timing = (self._estimate(shelves, runs.tally(x)) for x in (EVEN, RANDOM))
        if self.demand.has_random_times:
            found = {name: _with_timings(x, by_timing[name]) for name, x in found.items()}
        return Measured(found, even, runs)

    def _replications(self, planned: Shelves) -> tuple[Shelves, Replications]:
        """The shelves with the planned supply and reserves, and their runs after the warm-up."""
        choices = {"supply": planned.supply, "reserve_age": planned.reserve_age}
        shelves = dataclasses.replace(self.shelves, **choices)
        random = np.random.default_rng(self._seeds[1])
        return shelves, Replications(self.demand, in_unit(shelves, self._day), random)

    def _estimate(self, shelves: Shelves, counts: tuple[Tally, float]) -> Estimates:
        tally, days = counts
        tally = tally._replace(issued_age=tally.issued_age * self._day)
        return estimate(shelves, tally, days * self._day)


def in_unit(shelves: Shelves, day: float) -> Shelves:
    """The same shelves, with `day` as their unit of time."""
    rates = {"supply": shelves.supply * day, "demand": shelves.demand * day}
    ages = None if shelves.reserve_age is None else shelves.reserve_age / day
    return dataclasses.replace(shelves, **rates, life=shelves.life / day, reserve_age=ages)


def _with_timings(by_draw: Ratio, by_timing: Ratio) -> Ratio:
    """The true times of day are one more timing, so the variance between timings is added."""
    if math.isinf(by_draw.stderr):
        return by_draw
    between = (by_timing.stderr**2 - by_draw.stderr**2) * TIMINGS / (1 - 1 / RANDOM_SUPPLIES)
    return by_draw._replace(stderr=math.sqrt(by_timing.stderr**2 + max(between, 0.0)))


def _growth_needed(found: Ratio, limit: float, clear: float) -> float:
    """The factor by which the draws must grow for one measure."""
    wanted = _PRECISION * max(found.mean, limit / 2)
    if limit and not (found.rare and found.mean > limit / 20):
        wanted = max(wanted, min(abs(found.mean - limit) / clear, 3 * wanted))
    if found.stderr <= wanted:
        return 1.0
    return 1.2 * (found.stderr / wanted) ** 2 if wanted else math.inf


class ModelDemand(DemandProcess):
    """Demand as the model has it, drawn afresh, which makes a backtest a simulation.

    Unlike that of `pisjax.simulate`, its work does not grow with the units.
    """

    def __init__(
        self, shelves: Shelves, seed: int, draw_set: int = 0, is_rough: bool = False
    ) -> None:
        super().__init__(seed, draw_set)
        self._clear = _ROUGHLY_CLEAR if is_rough else _CLEAR
        self.shelves, self._day = shelves, shelves.life.min() / _DAYS_A_LIFE
        self.days = np.arange(_DAYS_A_LIFE * _LIVES_A_PASS)

    @functools.cached_property
    def demand(self) -> RandomDemand:
        """The model's streams in short steps."""
        return RandomDemand(in_unit(self.shelves, self._day), len(self.days))


class History(DemandProcess):
    """Recorded demand, for backtests of supplies with the lives and delivery sizes of `shelves`.

    Args:
        streams: Each type's demand.
        first_weekday: That of their first day.
        shelves: Its rates are not used.
        seed, draw_set: Each set of a seed has supplies and times of day of its own.

    Attributes:
        days, weekdays: The places of the days that all the streams cover, and the weekday of each.
        span: The days that a count covers.
        why_unproven: Why no backtest can show that a supply holds, if so. One on coarse totals can
            still show a failure.
    """

    def __init__(
        self,
        streams: Sequence[DailyUnits],
        first_weekday: int,
        shelves: Shelves,
        seed: int,
        draw_set: int = 0,
    ) -> None:
        super().__init__(seed, draw_set)
        shared = shared_days(streams)
        self.days, self.why_unproven = np.flatnonzero(shared), ""
        self.weekdays = (first_weekday + self.days) % 7
        if not len(self.days):
            self.why_unproven = "the types' demands were recorded on different days"
            return
        self._streams = [stream.on(shared) for stream in streams]
        summaries = [summary_of(stream, first_weekday) for stream in streams]
        self.shelves = dataclasses.replace(
            shelves,
            demand=np.array([stream.daily.mean() for stream in self._streams]),
            delivery_size=shelves.sizes[0],
            request_size=np.array(
                [(x.bursts.effect + 1) / 2 if has_bursts(x) else 1.0 for x in summaries]
            ),
        )
        self.span = max(stream.span for stream in self._streams)
        if self.span > 1 and shelves.life.min() < _COUNTS_PER_LIFE * self.span:
            self.why_unproven = (
                f"totals over {self.span:.0f} days are too coarse to test a shelf life of "
                + counted(shelves.life.min(), "day")
            )

    @property
    def daily(self) -> np.ndarray:
        """The units requested on those days, of shape (types, days)."""
        return np.array([stream.daily for stream in self._streams])

    @property
    def can_run(self) -> bool:
        """Whether there is any day on which every type's demand is known."""
        return bool(len(self.days))

    @functools.cached_property
    def demand(self) -> SteppedDemand:
        """The recorded demand in short steps, with this set's draws of the times of day."""
        return in_steps(self._streams, self.shelves, np.random.default_rng(self._seeds[0]))

    def weaknesses(self, limits: Limits, types: Sequence[str]) -> Iterator[Notice]:
        """Why meeting these limits on the records proves little."""
        days, life = len(self.days), self.shelves.life.max()
        if self.span > 1:
            yield warning(
                "coarse-history",
                f"The records are totals over {self.span:.0f} days, too coarse to show bursts or "
                "weekdays, so the backtest may understate the loss. Daily counts would show them.",
            )
        least = max(_DAYS, math.ceil(_LIVES * life))
        if days < least:
            yield warning(
                "short-history",
                f"The history is too short to test a target: it has {counted(days, 'day')}, and it "
                f"takes {least:,} at a shelf life of {counted(life, 'day')}. The plan rests mostly "
                "on the model.",
            )
            return
        allowed = {
            limit: target * days * self.shelves.demand[limit.type].sum()
            for limit, target in limits.items()
            if limit.measure == "loss" and target < 1
        }
        enough = _REQUESTS * self.shelves.sizes[1].max()
        untested = [limit for limit, units in allowed.items() if 0 < units < enough]
        if not untested:
            return
        fewest = min(untested, key=allowed.__getitem__)
        text = (
            f"The history is too short to test the target for the {fewest.label(types)}: that "
            f"allows {amount(allowed[fewest], 2)} units lost in all its {days:,} days, so a rare "
            "peak that it lacks could break the target."
        )
        others = [
            "all demand" if x.type is None else types[x.type] for x in untested if x != fewest
        ]
        if others:
            text += f" The same goes for {in_prose(others)}."
        yield warning("short-history", text)
