"""Recorded demand in short steps of time, so that a backtest's work does not grow with the units.

Within a step, arrivals come before requests. That makes a shelf look smaller by one step's demand,
and roomier by about 1.17 σ √step units, where σ² is the variance a day of supply less demand. The
step is chosen to keep each under 1% of the units that a shelf gets in a life.

Records without times of day do not say when the demand fell, so several *timings* are drawn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pisjax.records.streams import DailyUnits, in_whole_units
from pisjax.simulation.shelves import Shelves

TIMINGS = 32

_SLACK = 0.01
_STEPS_PER_LIFE = 100
_MOST_PER_DAY = 1440


class SteppedDemand(NamedTuple):
    """The units requested in each step, and on each day."""

    steps: Int[np.ndarray, "steps types timings"]
    daily: Float[np.ndarray, "types days"]

    @property
    def has_random_times(self) -> bool:
        """Whether the timings differ."""
        return bool((self.steps[..., 0] != self.steps[..., 1]).any())

    @property
    def steps_per_day(self) -> int:
        return len(self.steps) // self.daily.shape[1]


def _steps_per_day(shelves: Shelves) -> int:
    """Enough for every shelf, if its supply is about its demand or more."""
    counts = [_STEPS_PER_LIFE / shelves.life.min()]
    for demand, life, delivery, request in zip(
        shelves.demand, shelves.life, *shelves.sizes, strict=True
    ):
        if demand:
            variance = 2 * demand * (delivery + request - 1)
            wanted = variance * (1.17 / (_SLACK * demand * life)) ** 2
            # With less than one event a step, their order hardly matters.
            counts.append(min(wanted, 2 * demand * (1 / delivery + 1 / request)))
    return min(math.ceil(max(counts)), _MOST_PER_DAY)


def in_steps(
    streams: Sequence[DailyUnits], shelves: Shelves, random: np.random.Generator
) -> SteppedDemand:
    """Times of day are kept. Counts fall at random within their days, as lumpily as they vary."""
    days, per_day = len(streams[0].daily), _steps_per_day(shelves)
    steps = np.zeros((days * per_day, len(streams), TIMINGS), np.int32)
    for type_, stream in enumerate(streams):
        dispersion = 2 * shelves.sizes[1][type_] - 1
        if stream.batches is not None:
            index = np.minimum((stream.batches.times * per_day).astype(int), len(steps) - 1)
            steps[:, type_] = np.bincount(index, stream.batches.units, len(steps))[:, None]
        elif stream.daily.any():
            for timing in range(TIMINGS):
                daily, weights = _by_day(stream, random), np.ones((days, per_day))
                if dispersion > 1.01 and per_day > 1:  # a Dirichlet-multinomial law
                    total = np.maximum((daily - dispersion) / (dispersion - 1), 0.5)
                    weights = random.standard_gamma(weights * total[:, None] / per_day) + 1e-300
                shares = weights / weights.sum(1, keepdims=True)
                steps[:, type_, timing] = random.multinomial(daily, shares).ravel()
    return SteppedDemand(steps, np.array([stream.daily for stream in streams]))


def _by_day(stream: DailyUnits, random: np.random.Generator) -> np.ndarray:
    if stream.starts_count.all():
        return in_whole_units(stream.daily)
    periods = np.split(stream.daily, np.flatnonzero(stream.starts_count)[1:])
    return np.concatenate(
        [random.multinomial(round(x.sum()), np.full(len(x), 1 / len(x))) for x in periods]
    )
