"""A shelf's supply in short steps of time, in every replication of a backtest.

Each timing of the demand meets several random supplies, and one more that comes as an even order
at the start of each day.
"""

import numpy as np
from jaxtyping import Float, Integer

from pisjax.planning.backtesting.demand import TIMINGS, count_type, drawn, quantiles
from pisjax.planning.backtesting.steps import Shelf, Supply

RANDOM_SUPPLIES = 7
RANDOM, EVEN = slice(RANDOM_SUPPLIES), slice(RANDOM_SUPPLIES, None)
BATCH = RANDOM_SUPPLIES + 1, TIMINGS


class Deliveries:
    """The arrivals at one shelf. It remembers them for a life, to tell when they expire.

    Args:
        rate, size: The units a day, and the mean units of a random delivery.
        steps_per_day: How finely the days are divided.
        life, reserve_age: In steps. An age of 0 is no reserve.
        phases: For each timing, the fraction of a unit that the even order starts with.
        most_steps: The most that are drawn at a time.
    """

    def __init__(
        self,
        *,
        rate: float,
        size: float,
        steps_per_day: int,
        life: int,
        reserve_age: int,
        phases: Float[np.ndarray, " timings"],
        most_steps: int,
    ) -> None:
        self._rate, self._per_day, self._phases = rate, steps_per_day, phases
        self._life, self._reserve_age = life, reserve_age
        self._quantiles = quantiles(rate / steps_per_day, size)
        most = max(int(self._quantiles.max()), rate + 1)
        self._ring = np.zeros((life + most_steps, *BATCH), count_type(most))

    def first_shelf(
        self, now: int, earlier: int, stock: np.ndarray, random: np.random.Generator
    ) -> Shelf:
        """The shelf before the step `now`, after so many steps' arrivals. It has `stock` if it can.

        There must be at least a life of those steps.
        """
        arrivals = self._draw(now - earlier, earlier, random)[-self._life :]
        self._ring[np.arange(now - self._life, now) % len(self._ring)] = arrivals
        unexpired = arrivals[1:].sum(0, np.float32)
        young = None
        if self._reserve_age:
            young = arrivals[self._life + 1 - self._reserve_age :].sum(0, np.float32)
        return Shelf(np.clip(stock, 0, unexpired).astype(np.float32), unexpired, young)

    def next_steps(self, now: int, count: int, random: np.random.Generator) -> Supply:
        """The supply of so many steps from the step `now`, which is where the last call ended."""
        steps, arriving = np.arange(now, now + count), self._draw(now, count, random)
        self._ring[steps % len(self._ring)] = arriving

        def reaching(age: int) -> np.ndarray:
            return self._ring[(steps + 1 - age) % len(self._ring)]

        maturing = reaching(self._reserve_age) if self._reserve_age else None
        return Supply(arriving, reaching(self._life), maturing)

    def _draw(
        self, first: int, count: int, random: np.random.Generator
    ) -> Integer[np.ndarray, "steps supplies timings"]:
        arrivals = np.zeros((count, *BATCH), self._ring.dtype)
        arrivals[:, RANDOM] = drawn(self._quantiles, (count, RANDOM_SUPPLIES, TIMINGS), random)
        day = np.arange(-(-first // self._per_day), -(-(first + count) // self._per_day) + 1)
        ordered = np.floor(day[:, None] * self._rate + self._phases[None])
        arrivals[day[:-1] * self._per_day - first, RANDOM_SUPPLIES] = np.diff(ordered, axis=0)
        return arrivals
