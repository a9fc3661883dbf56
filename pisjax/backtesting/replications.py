"""Recorded demand against random supply, lap after lap of the records, in many lanes at once.

Time moves in short steps, so that the work does not grow with the units. With first in, first out,
a shelf holds the latest of its arrivals, and so never more than those W of the last life. In a step

    stock ← min(stock + arrivals, W)      outdates units,
    stock ← max(stock − demand, 0)        issues them,

and what B lacks joins the demand for A. Events within a step fall in that order, which makes a
shelf look smaller by one step's demand, and roomier by about 1.17 σ √step units, where σ² is the
variance a day of supply less demand. The step is chosen to keep each under 1% of the room.

Lanes come in groups. A group shares one guess at when each day's demand fell, and its last lane
gets its supply as an even order at the start of each day.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pisjax.numerics.padding import power_of_two
from pisjax.records.streams import Stream, in_whole_units
from pisjax.runtime.programs import Effort, Program
from pisjax.simulation.events import Shelves, Tally
from pisjax.simulation.settling import relaxation_rate

GROUPS, LANES = 32, 7
RANDOM, EVEN = slice(LANES), slice(LANES, None)

_SLACK = 0.01
_STEPS_A_LIFE = 100
_MOST_A_DAY = 1440
_BLOCK = 1024  # steps a call
_LEVELS = 1 << 16  # of a draw
_RELAXATIONS = 3  # from a start that is nearly stationary
_MOST_WARM_UP = 100_000  # steps


class Demand(NamedTuple):
    """The records in steps, of shape (steps, 2, groups), and their days, of shape (2, days)."""

    steps: np.ndarray
    daily: np.ndarray

    @property
    def is_guessed(self) -> bool:
        """Whether the groups differ."""
        return bool((self.steps[..., 0] != self.steps[..., 1]).any())

    @property
    def a_day(self) -> int:
        return len(self.steps) // self.daily.shape[1]


def steps_a_day(shelves: Shelves) -> int:
    """Enough for either shelf, if its supply is about its demand or more."""
    counts = [_STEPS_A_LIFE / shelves.life.min()]
    for demand, life, delivery, request in zip(
        shelves.demand, shelves.life, *shelves.sizes, strict=True
    ):
        if demand:
            variance = 2 * demand * (delivery + request - 1)
            wanted = variance * (1.17 / (_SLACK * demand * life)) ** 2
            # With less than one event a step, their order hardly matters.
            counts.append(min(wanted, 2 * demand * (1 / delivery + 1 / request)))
    return min(math.ceil(max(counts)), _MOST_A_DAY)


def in_steps(
    streams: Sequence[Stream], dispersions: Sequence[float], a_day: int, random: np.random.Generator
) -> Demand:
    """Times of day are kept. Counts fall at random within their days, as lumpily as they vary."""
    days = len(streams[0].daily)
    steps = np.zeros((days * a_day, 2, GROUPS), np.int32)
    for shelf, (stream, dispersion) in enumerate(zip(streams, dispersions, strict=True)):
        if stream.events is not None:
            index = np.minimum((stream.events.times * a_day).astype(int), len(steps) - 1)
            steps[:, shelf] = np.bincount(index, stream.events.units, len(steps))[:, None]
        elif stream.daily.any():
            for group in range(GROUPS):
                daily = _by_day(stream, random)
                weights = np.ones((days, a_day))
                if dispersion > 1.01 and a_day > 1:  # a Dirichlet-multinomial law
                    total = np.maximum((daily - dispersion) / (dispersion - 1), 0.5)
                    weights = random.standard_gamma(weights * total[:, None] / a_day) + 1e-300
                shares = weights / weights.sum(1, keepdims=True)
                steps[:, shelf, group] = random.multinomial(daily, shares).ravel()
    return Demand(steps, np.array([stream.daily for stream in streams]))


def _by_day(stream: Stream, random: np.random.Generator) -> np.ndarray:
    if stream.opens.all():
        return in_whole_units(stream.daily)
    totals = np.split(stream.daily, np.flatnonzero(stream.opens)[1:])
    return np.concatenate(
        [random.multinomial(round(own.sum()), np.full(len(own), 1 / len(own))) for own in totals]
    )


def _quantiles(units: float, size: float) -> np.ndarray:
    """`_LEVELS` equally likely counts of geometric batches, whose mean is `units`."""
    spread = math.sqrt(units * (2 * size - 1))
    length = power_of_two(math.ceil(units + 12 * spread + 40 * size))
    z = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    transform = np.exp(units / size * (z / (size - (size - 1) * z) - 1))
    chances = np.maximum(np.fft.irfft(transform, length), 0)
    # The sum of the counts above each level is rounded, not each count, to keep the mean exact.
    above = np.diff(np.round(np.cumsum(np.cumsum(chances[::-1])[:-1]) * _LEVELS), prepend=0)
    ends = np.bincount(np.minimum(above, _LEVELS).astype(int), minlength=_LEVELS + 1)
    return np.cumsum(ends[::-1])[:-1].astype(np.int32)


class Run:
    """The lanes of one backtest. They begin early enough to have settled by the first lap.

    Attributes:
        laps: How many have been measured.
        is_settled: Whether the warm-up was as long as it should be.
        stock: In the first lap, at the end of each day, of shape (days, 2, groups).
        lost: The mean units lost on each day.
    """

    def __init__(self, demand: Demand, shelves: Shelves, random: np.random.Generator) -> None:
        self._demand, self._shelves, self._random = demand, shelves, random
        a_day, days = demand.a_day, demand.daily.shape[1]
        self._lives = np.maximum(np.round(shelves.life * a_day), 1).astype(int)
        pairs = zip(shelves.supply, shelves.sizes[0], strict=True)
        self._tables = [_quantiles(supply / a_day, size) for supply, size in pairs]
        self._phases = random.random((2, GROUPS))
        self.laps, self.stock, self._lost = 0, np.zeros((days, 2, GROUPS)), np.zeros(days)
        self._requested = demand.steps.sum(0, dtype=float)
        self._sums = np.zeros((4, 2, LANES + 1, GROUPS))

        walks = [self._walk(shelf) for shelf in (0, 1)]
        wanted = sum(relaxation for *_, relaxation in walks) * _RELAXATIONS
        wanted += 3 * shelves.life.max() + min(days, 20 * shelves.life.max())
        self.is_settled = wanted * a_day <= 3 * _MOST_WARM_UP
        warm_up = math.ceil(max(min(wanted, _MOST_WARM_UP / a_day), 3 * shelves.life.max()))
        self._now = -warm_up * a_day
        self._recent = [self._arrivals(s, self._now - n, n) for s, n in enumerate(self._lives)]
        room = np.stack([own.sum(0) for own in self._recent])
        stock = np.stack([low + own[-warm_up % days] for low, own, _ in walks])
        self._state = np.stack([np.clip(stock.round(), 0, room), room]).astype(np.int32)
        self._advance(-self._now, is_measured=False)

    def _walk(self, shelf: int) -> tuple[np.ndarray, np.ndarray, float]:
        """A shelf as a reflected Brownian motion, on top of the records' own ups and downs.

        Returns a draw of its level in each lane, what those add on each day, and its relaxation
        time.
        """
        supply, daily = self._shelves.supply, self._demand.daily
        variances = supply * (2 * self._shelves.sizes[0] - 1)
        own, variance = daily[shelf], variances[shelf]
        if shelf == 0 and daily[1].mean() > supply[1]:  # B is mostly empty, and passes all on
            own, variance = own + daily[1] - supply[1], variances.sum()
        ahead = np.cumsum(own.mean() - own) - (own.mean() - own)
        drift = supply[shelf] - own.mean()
        play = max(supply[shelf] * self._shelves.life[shelf] - np.ptp(ahead), 0.0)
        if not play:
            return np.zeros((LANES + 1, GROUPS)), ahead - ahead.min(), 0.0
        tilt = max(2 * abs(drift) * play / variance, 1e-9)
        depth = -np.log1p(self._random.random((LANES + 1, GROUPS)) * np.expm1(-tilt)) / tilt
        depth[LANES] = 0.0
        gap = relaxation_rate(drift, play, variance, variance)
        return play * (1 - depth if drift > 0 else depth), ahead - ahead.min(), 1 / gap

    def _arrivals(self, shelf: int, first: int, count: int) -> np.ndarray:
        shape, a_day = (count, LANES + 1, GROUPS), self._demand.a_day
        if not self._shelves.supply[shelf]:
            return np.zeros(shape, np.int32)
        draws = self._random.bit_generator.random_raw(math.prod(shape) // 4).view(np.uint16)
        arrivals = self._tables[shelf].take(draws).reshape(shape)
        day = np.arange(-(-first // a_day), -(-(first + count) // a_day) + 1)
        ordered = np.floor(day[:, None] * self._shelves.supply[shelf] + self._phases[shelf, None])
        arrivals[:, LANES] = 0
        arrivals[day[:-1] * a_day - first, LANES] = np.diff(ordered, axis=0)
        return arrivals

    def _advance(self, steps: int, is_measured: bool) -> None:
        a_day, days, end = self._demand.a_day, len(self._lost), self._now + steps
        for first in range(self._now, end, _BLOCK):
            count, flows = (
                min(_BLOCK, end - first),
                np.zeros((2, 2, _BLOCK, LANES + 1, GROUPS), np.int32),
            )
            for shelf, life in enumerate(self._lives):
                known = np.concatenate([self._recent[shelf], self._arrivals(shelf, first, count)])
                flows[0, shelf, :count], flows[1, shelf, :count] = known[life:], known[:count]
                self._recent[shelf] = known[count:]
            now = first + np.arange(_BLOCK)
            asked = self._demand.steps[now % len(self._demand.steps)]
            self._state, sums, stock, lost = _STEPS(self._state, flows, asked, np.asarray(count))
            if is_measured:
                self._sums += sums
                self._lost += np.bincount(now // a_day % days, lost, days)
                closes = ((now + 1) % a_day == 0) & (now < min(end, days * a_day))
                self.stock[now[closes] // a_day] = stock[closes]
        self._now = end

    def go(self, laps: int) -> None:
        self._advance(laps * len(self._demand.steps), is_measured=True)
        self.laps += laps

    @property
    def lost(self) -> np.ndarray:
        return self._lost / (self.laps * GROUPS * LANES)

    def tally(self, lanes: slice, apart: bool = False) -> tuple[Tally, float]:
        """What happened in these lanes of each group, together or `apart`, and in how many days."""
        sums = self._sums[:, :, lanes]
        count = self.laps * (1 if apart else sums.shape[2])
        held, outdated, short, lost = sums.reshape(4, 2, -1) if apart else sums.sum(2)
        requested = np.tile(self._requested * count, held.shape[1] // GROUPS)
        issued = np.stack([requested[0] + short[1] - short[0], requested[1] - short[1]])
        # By Little's law. Units that are still there at the end make up for those at the start.
        ages = np.maximum(held - outdated * self._lives[:, None], 0) / self._demand.a_day
        return Tally(issued, ages, outdated, requested, lost), count * len(self._lost)  # type: ignore[arg-type]


def _steps(state: Any, flows: Any, asked: Any, count: Any) -> Any:
    """`count` steps. `flows` has the arrivals, and those of one life before, on each shelf."""

    def step(index: Any, carry: Any) -> Any:
        shelves, stocks, losses = carry
        after, rerouted = {}, jnp.zeros((), asked.dtype)
        for shelf in (1, 0):
            stock, room, held, outdated, unmet, turned = shelves[shelf]
            arriving = flows[0, shelf, index]
            room = room + arriving - flows[1, shelf, index]
            fresh, wanted = jnp.minimum(stock + arriving, room), asked[index, shelf] + rerouted
            left, short = jnp.maximum(fresh - wanted, 0), jnp.maximum(wanted - fresh, 0)
            if shelf == 0:  # a shortage falls on the two types in proportion
                turned += real(short) * real(rerouted) / real(jnp.maximum(wanted, 1))
            expired = real(stock + arriving - fresh)
            after[shelf] = (
                left,
                room,
                held + real(left),
                outdated + expired,
                unmet + real(short),
                turned,
            )
            rerouted = short
        stocks = stocks.at[index].set(jnp.stack([after[shelf][0][0] for shelf in (0, 1)]))
        return [after[0], after[1]], stocks, losses.at[index].set(short)

    def real(x: Any) -> Any:
        return x.astype(float)

    asked, zero = asked[:, :, None], jnp.zeros(state.shape[2:])
    first = [(*state[:, shelf], *[zero] * 4) for shelf in (0, 1)]
    outputs = jnp.zeros_like(asked[:, :, 0]), jnp.zeros_like(flows[0, 0])
    shelves, stocks, losses = jax.lax.fori_loop(0, count, step, (first, *outputs))
    stock, room, held, outdated, unmet, turned = map(jnp.stack, zip(*shelves, strict=True))
    sums = jnp.stack([held, outdated, unmet, jnp.stack([unmet[0] - turned[0], turned[0]])])
    return jnp.stack([stock, room]), sums, stocks, real(losses[:, :LANES]).sum((1, 2))


_STEPS = Program(_steps, Effort.LONG)
