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

from pisjax._support.batching import power_of_two
from pisjax.model.by_type import Shelves
from pisjax.records.streams import DailyUnits, in_whole_units

TIMINGS = 32

_SLACK = 0.01
_STEPS_PER_LIFE = 100
_MOST_PER_DAY = 1440
_LEVELS = 1 << 16  # the equally likely values of one draw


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

    @property
    def length(self) -> int:
        """The steps of one pass."""
        return len(self.steps)

    def at(
        self, now: np.ndarray, types: list[int], batch: tuple[int, ...], random: np.random.Generator
    ) -> list[np.ndarray]:
        """The units of each type requested in the steps `now`, of shape (steps, 1, timings).

        The records wrap round. Nothing is drawn, so only `RandomDemand` uses the other arguments.
        """
        return [self.steps[now % self.length, x, None] for x in types]


class RandomDemand:
    """Like `SteppedDemand`, for the steady streams of some shelves. No two runs share a draw."""

    has_random_times = False

    def __init__(self, shelves: Shelves, days: int) -> None:
        self.steps_per_day = _steps_per_day(shelves)
        self.length, self.daily = days * self.steps_per_day, np.outer(shelves.demand, np.ones(days))
        pairs = zip(shelves.demand, shelves.sizes[1], strict=True)
        self._quantiles = [quantiles(rate / self.steps_per_day, size) for rate, size in pairs]

    def at(
        self, now: np.ndarray, types: list[int], batch: tuple[int, ...], random: np.random.Generator
    ) -> list[np.ndarray]:
        """A draw of the units of each type requested in the steps `now`: (steps, *batch)."""
        return [drawn(self._quantiles[x], (len(now), *batch), random) for x in types]


def _steps_per_day(shelves: Shelves) -> int:
    """Enough steps a day for every shelf, if its supply is about its demand or more."""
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
    """The recorded demand in steps.

    Times of day are kept. Counts fall at random within their days, as lumpily as they vary.
    """
    days, per_day = len(streams[0].daily), _steps_per_day(shelves)
    steps = np.zeros((days * per_day, len(streams), TIMINGS), np.int32)
    for type_, stream in enumerate(streams):
        if stream.batches is not None:
            index = np.minimum((stream.batches.times * per_day).astype(int), len(steps) - 1)
            steps[:, type_] = np.bincount(index, stream.batches.units, len(steps))[:, None]
        elif stream.daily.any():
            size = shelves.sizes[1][type_]
            for timing in range(TIMINGS):
                steps[:, type_, timing] = _spread(_by_day(stream, random), per_day, size, random)
    return SteppedDemand(steps, np.array([stream.daily for stream in streams]))


def each_in_steps(
    daily: Int[np.ndarray, "days types timings"], shelves: Shelves, random: np.random.Generator
) -> SteppedDemand:
    """Demand in steps, where each timing has daily counts of its own."""
    per_day = _steps_per_day(shelves)
    steps = np.zeros((len(daily) * per_day, *daily.shape[1:]), np.int32)
    for type_, timing in np.argwhere(daily.any(0)):
        size = shelves.sizes[1][type_]
        steps[:, type_, timing] = _spread(daily[:, type_, timing], per_day, size, random)
    return SteppedDemand(steps, daily.mean(2).T)


def _spread(
    daily: Int[np.ndarray, " days"], per_day: int, size: float, random: np.random.Generator
) -> Int[np.ndarray, " steps"]:
    """Each day's units over its steps, as lumpily as requests of this mean size would fall."""
    dispersion, weights = 2 * size - 1, np.ones((len(daily), per_day))
    if dispersion > 1.01 and per_day > 1:  # a Dirichlet-multinomial law
        total = np.maximum((daily - dispersion) / (dispersion - 1), 0.5)
        weights = random.standard_gamma(weights * total[:, None] / per_day) + 1e-300
    return random.multinomial(daily, weights / weights.sum(1, keepdims=True)).ravel()


def _by_day(stream: DailyUnits, random: np.random.Generator) -> np.ndarray:
    """Whole units for each day. A total over several days is shared out at random."""
    if stream.starts_count.all():
        return in_whole_units(stream.daily)
    periods = np.split(stream.daily, np.flatnonzero(stream.starts_count)[1:])
    return np.concatenate(
        [random.multinomial(round(x.sum()), np.full(len(x), 1 / len(x))) for x in periods]
    )


def quantiles(units: float, size: float) -> np.ndarray:
    """`_LEVELS` equally likely counts of geometric batches, whose mean is `units`."""
    spread = math.sqrt(units * (2 * size - 1))
    length = power_of_two(math.ceil(units + 12 * spread + 40 * size))
    z = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    transform = np.exp(units / size * (z / (size - (size - 1) * z) - 1))
    chances = np.maximum(np.fft.irfft(transform, length), 0)
    # The sum of the counts above each level is rounded, not each count, to keep the mean exact.
    above = np.diff(np.round(np.cumsum(np.cumsum(chances[::-1])[:-1]) * _LEVELS), prepend=0)
    ends = np.bincount(np.minimum(above, _LEVELS).astype(int), minlength=_LEVELS + 1)
    counts = np.cumsum(ends[::-1])[:-1]
    return counts.astype(count_type(counts.max()))


def count_type(most: float) -> type[np.integer]:
    """The type for counts up to `most`. A replay waits on memory, so bytes are quicker."""
    return np.uint8 if most <= np.iinfo(np.uint8).max else np.int32


def drawn(table: np.ndarray, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Counts from a table of `quantiles`, which is many times as fast as NumPy's own laws."""
    bits = random.bit_generator.random_raw(math.prod(shape) // 4)
    return table.take(bits.view(np.uint16), mode="wrap").reshape(shape)
