"""Recorded demand against random supply, pass after pass of the records, in many replications.

All of them go side by side through the step replay, a block of steps at a time.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Integer

from pisjax._support import cores
from pisjax._support.arrays import EitherArray
from pisjax._support.batching import power_of_two
from pisjax._support.programs import Effort, Program
from pisjax._support.progress import progress_bar
from pisjax.model.by_type import Shelves
from pisjax.model.substitutes import Substitutes, among, served_by, shelf_order
from pisjax.planning.backtesting import steps
from pisjax.planning.backtesting.demand import TIMINGS, RandomDemand, SteppedDemand
from pisjax.planning.backtesting.supply import BATCH, EVEN, RANDOM, RANDOM_SUPPLIES, Deliveries
from pisjax.solver.simulation.estimates import Tally
from pisjax.solver.simulation.settling import relaxation_rate

_BLOCK, _IN_CACHE = 512, 64  # steps a call, and those whose counts are added up at a time
_RELAXATIONS = 3  # from a start that is nearly stationary
_SIMULATED_RELAXATIONS = 1.5  # the same before a simulation, whose passes last many more
_MOST_WARM_UP = 100_000  # steps

_Fields = list[tuple[EitherArray | None, ...]]
"""For each type, the fields of a `steps.Shelf` or of a `steps.Supply`."""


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
        # A type with neither supply nor demand, as B is for one product, need not be run.
        self._used = used = np.flatnonzero(shelves.supply + shelves.demand).tolist() or [0]
        ages = np.zeros(types) if shelves.reserve_age is None else shelves.reserve_age
        phases = random.random((types, TIMINGS))
        self._deliveries = [
            Deliveries(
                rate=shelves.supply[shelf],
                size=shelves.sizes[0][shelf],
                steps_per_day=per_day,
                life=self._lives[shelf],
                reserve_age=min(round(ages[shelf] * per_day), self._lives[shelf]),
                phases=phases[shelf],
                most_steps=_BLOCK,
            )
            for shelf in used
        ]
        self.passes, self.stock, self._lost = 0, np.zeros((days, types, TIMINGS)), np.zeros(days)
        self._sums = np.zeros((6, types, *BATCH))

        level, by_day, relaxations = _nearly_stationary(shelves, demand.daily, random)
        longest = shelves.life.max()
        if isinstance(demand, RandomDemand):
            wanted = _SIMULATED_RELAXATIONS * relaxations.max() + 3 * longest
        else:
            wanted = _RELAXATIONS * relaxations.sum() + 3 * longest + min(days, 20 * longest)
        self.is_settled = bool(relaxations.max() * per_day <= _MOST_WARM_UP)
        warm_up = max(min(wanted * per_day, _MOST_WARM_UP), 3 * longest * per_day)
        self._now = -math.ceil(warm_up / _BLOCK) * _BLOCK
        earlier = power_of_two(int(self._lives.max()))
        stock = (level + by_day[:, self._now // per_day % days, None, None]).round()
        self._inventory = [
            tuple(deliveries.first_shelf(self._now, earlier, stock[shelf], random))
            for shelf, deliveries in zip(used, self._deliveries, strict=True)
        ]
        self._take(-self._now, counted=0)

    def _take(self, count: int, counted: int) -> None:
        """Take so many steps, rounded up to whole blocks, and count the first so many."""
        per_day, days, used = self._demand.steps_per_day, len(self._lost), self._used
        firsts, end = range(self._now, self._now + count, _BLOCK), self._now + counted
        substitutes = among(self._shelves.substitutes, used)
        with progress_bar("Simulating", len(firsts)) as advance:
            for now, asked, supply in cores.one_ahead(self._draw, firsts):
                cores.stop_if_abandoned()
                is_counted = now < end
                self._inventory, sums, stock, lost = _BLOCK_OF_STEPS(
                    self._inventory, asked, supply, substitutes, is_counted
                )
                self._sums[:, used] += sums
                self._lost += np.bincount(now // per_day % days, lost * is_counted, days)
                closes = is_counted & ((now + 1) % per_day == 0) & (now < days * per_day)
                self.stock[np.ix_(now[closes] // per_day, used)] = stock[closes]
                advance(1)
        self._now += len(firsts) * _BLOCK

    def _draw(self, first: int) -> tuple[np.ndarray, list[np.ndarray], _Fields]:
        """The steps of the block that begins with `first`, and their demand and supply."""
        now = first + np.arange(_BLOCK)
        asked = self._demand.at(now, self._used, BATCH, self._random)
        supply = [tuple(x.next_steps(first, _BLOCK, self._random)) for x in self._deliveries]
        return now, asked, supply

    def run(self, passes: int) -> None:
        """Count more passes. The records wrap round, so each begins where the last one ended."""
        count = passes * self._demand.length
        self._take(count, counted=count)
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


def _block_of_steps(
    shelves: _Fields,
    asked: list[Integer[Array, "steps #supplies timings"]],
    supply: _Fields,
    substitutes: Substitutes,
    is_counted: Bool[Array, " steps"],
) -> tuple[_Fields | Array, ...]:
    """Replay one block, in single precision, which holds whole units exactly at the model's sizes.

    Returns:
        The shelves after it, the sums over the counted steps, and for each step the stock with
        the first supply and the units lost with all the random ones.
    """

    def run(
        before: tuple[list[steps.Shelf], Array], inputs: tuple[list[Array], _Fields, Array]
    ) -> tuple[tuple[list[steps.Shelf], Array], tuple[Array, Array]]:
        asked, supply, weights = jax.tree.map(lambda x: x.astype(jnp.float32), inputs)
        asked = [jnp.broadcast_to(x, (_IN_CACHE, *BATCH)) for x in asked]
        supplies = [steps.Supply._make(x) for x in supply]
        after, counts = steps.replay(before[0], asked, supplies, substitutes)
        sums = [
            jnp.stack([jnp.tensordot(weights, x, 1, precision="highest") for x in by_type])
            for by_type in (*zip(*counts, strict=True), asked)
        ]
        stock = jnp.stack([x.stock[:, 0] for x in counts], 1)
        lost = jnp.asarray(sum(x.lost for x in counts))[:, RANDOM].sum((1, 2))
        return (after, before[1] + jnp.stack(sums)), (stock, lost)

    inputs = asked, supply, is_counted
    pieces = jax.tree.map(lambda x: x.reshape(-1, _IN_CACHE, *x.shape[1:]), inputs)
    no_sums = jnp.zeros((6, len(shelves), *BATCH), jnp.float32)
    first = [steps.Shelf._make(x) for x in shelves], no_sums
    (after, sums), shown = jax.lax.scan(run, first, pieces)
    return [tuple(x) for x in after], sums, *(jax.lax.collapse(x, 0, 2) for x in shown)


_BLOCK_OF_STEPS = Program(_block_of_steps, Effort.HIGH)


def _nearly_stationary(
    shelves: Shelves, daily: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each shelf as a reflected Brownian motion, on top of the records' own ups and downs.

    Returns a draw of the levels in each replication, what those ups and downs add on each day, and
    each shelf's relaxation time.
    """
    level, by_day = np.zeros((len(daily), *BATCH)), np.zeros(daily.shape)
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
            depth = -np.log1p(random.random(BATCH) * np.expm1(-tilt)) / tilt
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
