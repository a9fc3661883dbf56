"""Recorded demand against random supply, pass after pass of the records, in many replications.

Each timing of the demand meets several random supplies, and one more that comes as an even order
at the start of each day. All of them go side by side through the step replay.
"""

import copy
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax._support import cores
from pisjax._support.arrays import EitherArray
from pisjax._support.batching import power_of_two
from pisjax._support.programs import Effort, Program
from pisjax._support.progress import progress_bar
from pisjax.model.by_type import Shelves
from pisjax.model.substitutes import Substitutes, among, served_by, shelf_order
from pisjax.planning.backtesting import steps
from pisjax.planning.backtesting.demand import (
    TIMINGS,
    RandomDemand,
    SteppedDemand,
    drawn,
    quantiles,
)
from pisjax.solver.simulation.estimates import Tally
from pisjax.solver.simulation.settling import relaxation_rate

RANDOM_SUPPLIES = 7
RANDOM, EVEN = slice(RANDOM_SUPPLIES), slice(RANDOM_SUPPLIES, None)

_BATCH = RANDOM_SUPPLIES + 1, TIMINGS
_BLOCK, _IN_CACHE = 512, 16  # steps a call, and those whose counts are added up at a time
_RELAXATIONS = 3  # from a start that is nearly stationary
_SIMULATED_RELAXATIONS = 1.5  # the same before a simulation, whose passes last many more
_MOST_WARM_UP = 100_000  # steps


class Replications:
    """The replications of one backtest. They begin early enough to have settled by the first pass.

    Attributes:
        passes: How many times the records have been run through and counted.
        is_settled: Whether the warm-up was at least one relaxation time.
        stock: In the first pass, at the end of each day, of shape (days, types, timings).
    """

    def __init__(
        self, demand: SteppedDemand | RandomDemand, shelves: Shelves, random: np.random.Generator
    ) -> None:
        self._demand, self._shelves, self._random = demand, shelves, random
        per_day, (types, days) = demand.steps_per_day, demand.daily.shape
        self._lives = np.maximum(np.round(shelves.life * per_day), 1).astype(int)
        pairs = zip(shelves.supply, shelves.sizes[0], strict=True)
        self._quantiles = [quantiles(supply / per_day, size) for supply, size in pairs]
        # A type with neither supply nor demand, as B is for one product, need not be run.
        used = np.flatnonzero(shelves.supply + shelves.demand).tolist() or [0]
        self._used = used
        self._reserve_ages = None  # in steps
        if shelves.reserve_age is not None and shelves.reserve_age.any():
            ages = np.minimum(np.round(shelves.reserve_age * per_day), self._lives)
            self._reserve_ages = ages.astype(int)[used]
        self._phases = random.random((types, TIMINGS))
        self.passes, self.stock, self._lost = 0, np.zeros((days, types, TIMINGS)), np.zeros(days)
        self._sums = np.zeros((6, types, *_BATCH))

        level, by_day, relaxations = _nearly_stationary(shelves, demand.daily, random)
        longest = shelves.life.max()
        if isinstance(demand, RandomDemand):
            wanted = _SIMULATED_RELAXATIONS * relaxations.max() + 3 * longest
        else:
            wanted = _RELAXATIONS * relaxations.sum() + 3 * longest + min(days, 20 * longest)
        self.is_settled = bool(relaxations.max() * per_day <= _MOST_WARM_UP)
        warm_up = max(min(wanted * per_day, _MOST_WARM_UP), 3 * longest * per_day)
        self._now = -math.ceil(warm_up / _BLOCK) * _BLOCK
        ring = power_of_two(int(self._lives.max()))
        stock = level + by_day[:, self._now // per_day % days, None, None]
        arrivals = self._arrivals(self._now - ring, ring)
        inventory = steps.Inventory.after(
            arrivals, self._lives[used], stock[used].round(), self._reserve_ages
        )
        self._inventory = tuple(inventory)
        while self._now < 0:
            self._block(0)

    def _arrivals(self, first: int, count: int) -> np.ndarray:
        """The units that arrive in `count` steps from the step `first`, in every replication."""
        per_day, supply = self._demand.steps_per_day, self._shelves.supply
        arrivals = np.zeros((count, len(self._used), *_BATCH), np.float32)
        day = np.arange(-(-first // per_day), -(-(first + count) // per_day) + 1)
        for place, shelf in enumerate(self._used):
            shape = count, RANDOM_SUPPLIES, TIMINGS
            arrivals[:, place, RANDOM] = drawn(self._quantiles[shelf], shape, self._random)
            ordered = np.floor(day[:, None] * supply[shelf] + self._phases[shelf, None])
            arrivals[day[:-1] * per_day - first, place, RANDOM_SUPPLIES] = np.diff(ordered, axis=0)
        return arrivals

    def _block(self, counted: int) -> None:
        """Take a block of steps, and count the first so many."""
        cores.stop_if_abandoned()
        per_day, days, used = self._demand.steps_per_day, len(self._lost), self._used
        now, is_counted = self._now + np.arange(_BLOCK), np.arange(_BLOCK) < counted
        self._inventory, sums, stock, lost = _BLOCK_OF_STEPS(
            self._inventory,
            self._demand.at(now, used, _BATCH, self._random),
            self._arrivals(self._now, _BLOCK),
            self._lives[used],
            among(self._shelves.substitutes, used),
            is_counted,
            self._reserve_ages,
        )
        self._now += _BLOCK
        self._sums[:, used] += sums
        self._lost += np.bincount(now // per_day % days, lost * is_counted, days)
        closes = is_counted & ((now + 1) % per_day == 0) & (now < days * per_day)
        self.stock[np.ix_(now[closes] // per_day, used)] = stock[closes]

    def run(self, passes: int) -> None:
        """Count more passes. The records wrap round, so each begins where the last one ended.

        A simulation's passes are shared with a twin, which goes on from the same shelves with draws
        of its own, and so can have another core.
        """
        if passes < 2 or not isinstance(self._demand, RandomDemand):
            self._count(passes)
            return
        twin = copy.deepcopy(self, {id(self._demand): self._demand})
        (twin._random,) = self._random.spawn(1)
        twin._sums[:], twin._lost[:] = 0, 0
        shares = [(self, passes - passes // 2), (twin, passes // 2)]
        list(cores.in_parallel(lambda share: share[0]._count(share[1]), shares))
        self._sums += twin._sums
        self._lost += twin._lost
        self.passes += passes // 2

    def _count(self, passes: int) -> None:
        blocks = range(passes * self._demand.length, 0, -_BLOCK)
        with progress_bar("Simulating", len(blocks)) as advance:
            for left in blocks:
                self._block(left)
                advance(1)
        self.passes += passes

    @property
    def lost(self) -> np.ndarray:
        """The mean units lost on each day."""
        return self._lost / (self.passes * TIMINGS * RANDOM_SUPPLIES)

    def tally(self, supplies: slice, apart: bool = False) -> tuple[Tally, float]:
        """What these supplies did with each timing, together or `apart`, and in how many days."""
        sums = self._sums[:, :, supplies]
        passes = self.passes * (1 if apart else sums.shape[2])
        sums = sums.reshape(*sums.shape[:2], -1) if apart else sums.sum(2)
        issued, stock, outdated, substituted, lost, requested = sums
        # By Little's law. Units that are still there at the end make up for those at the start.
        ages = np.maximum(stock - outdated * (self._lives[:, None] - 1), 0)
        ages /= self._demand.steps_per_day
        return Tally(issued, ages, outdated, requested, substituted, lost), passes * len(self._lost)


_State = tuple[EitherArray | None, ...]
"""The fields of a `steps.Inventory`."""


def _block_of_steps(
    inventory: _State,
    asked: Int[Array, "steps types #supplies timings"],
    arrivals: Float[Array, "steps types supplies timings"],
    lives: Int[Array, " types"],
    substitutes: Substitutes,
    is_counted: Bool[Array, " steps"],
    reserve_ages: Int[Array, " types"] | None,
) -> tuple[_State | Array, ...]:
    """Replay one block, in single precision, which holds whole units exactly at the model's sizes.

    Returns:
        The inventory after it, the sums over the counted steps, and for each step the stock with
        the first supply and the units lost with all the random ones.
    """

    def run(
        before: tuple[_State, Array], inputs: tuple[Array, ...]
    ) -> tuple[tuple[_State, Array], tuple[Array, Array]]:
        asked, arrivals, weights = (x.astype(jnp.float32) for x in inputs)
        asked = jnp.broadcast_to(asked, arrivals.shape)
        given = steps.Inventory._make(before[0]), asked, arrivals, lives, substitutes
        after, counts = steps.replay(*given, reserve_ages)
        sums = [jnp.tensordot(weights, x, 1, precision="highest") for x in (*counts[1:], asked)]
        shown = counts.stock[:, :, 0], counts.lost[:, :, RANDOM].sum((1, 2, 3))
        return (tuple(after), before[1] + jnp.stack(sums)), shown

    pieces = (x.reshape(-1, _IN_CACHE, *x.shape[1:]) for x in (asked, arrivals, is_counted))
    first = inventory, jnp.zeros((6, *arrivals.shape[1:]), jnp.float32)
    (after, sums), shown = jax.lax.scan(run, first, tuple(pieces))
    return after, sums, *(jax.lax.collapse(x, 0, 2) for x in shown)


_BLOCK_OF_STEPS = Program(_block_of_steps, Effort.HIGH)


def _nearly_stationary(
    shelves: Shelves, daily: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each shelf as a reflected Brownian motion, on top of the records' own ups and downs.

    Returns a draw of the levels in each replication, what those ups and downs add on each day, and
    each shelf's relaxation time.
    """
    level, by_day = np.zeros((len(daily), *_BATCH)), np.zeros(daily.shape)
    relaxation = np.zeros(len(daily))
    unmet, passed_variance = daily.astype(float), np.zeros(len(daily))
    for shelf in shelf_order(shelves.substitutes):
        types, supply = served_by(shelves.substitutes, shelf), shelves.supply[shelf]
        asked = unmet[types].sum(0)
        variance = supply * (2 * shelves.sizes[0][shelf] - 1) + passed_variance[types].sum()
        drift, ahead = supply - asked.mean(), np.cumsum(asked.mean() - asked) - asked.mean() + asked
        by_day[shelf] = ahead - ahead.min()
        reserve, relaxation[shelf] = _reserve(shelves, shelf, daily[shelf].mean())
        level[shelf] = reserve
        room = supply * shelves.life[shelf] - reserve - np.ptp(ahead)  # the Brownian motion's range
        if room > 0:
            tilt = max(2 * abs(drift) * room / variance, 1e-9)
            depth = -np.log1p(random.random(_BATCH) * np.expm1(-tilt)) / tilt
            depth[EVEN] = 0.0
            level[shelf] += room * (1 - depth if drift > 0 else depth)
            relaxation[shelf] += 1 / relaxation_rate(drift, room, variance, variance)
        if drift < 0:  # it is mostly empty, and passes on all that its supply leaves
            share = unmet[types].mean(1) / asked.mean()
            unmet[types] -= supply * share[:, None]
            passed_variance[types] = variance * share
        else:
            unmet[types], passed_variance[types] = 0.0, 0.0
    return level, by_day, relaxation


def _reserve(shelves: Shelves, shelf: int, own_demand: float) -> tuple[float, float]:
    """The units that a shelf's reserve holds most of the time, and its relaxation time."""
    supply = shelves.supply[shelf]
    if shelves.reserve_age is None or not supply * shelves.reserve_age[shelf]:
        return 0.0, 0.0
    room = supply * min(shelves.reserve_age[shelf], shelves.life[shelf])
    drift, variance = supply - own_demand, supply * (2 * shelves.sizes[0][shelf] - 1)
    return room if drift > 0 else 0.0, 1 / relaxation_rate(drift, room, variance, variance)
