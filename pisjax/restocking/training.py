"""The levels of a rule, and the rates of a constant order, by Adam through the replay.

The replay is piecewise linear in the levels, so its gradient says what one more unit would cost and
save. Each step descends on the cost plus a multiple of each measure that has a limit. The logarithm
of a multiplier follows the measure's excess over its limit, as a proportional-integral controller.
The integral alone would swing about the limit where stock is nearly free.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from pisjax.planning.resolved import Goals
from pisjax.restocking.days import Daily, Logistics, goals_of, order_constantly, order_up_to
from pisjax.restocking.objective import limited_measures, limits_loss
from pisjax.restocking.rule import MEMORY
from pisjax.restocking.scenarios import YEAR, DemandModel, draw_years
from pisjax.runtime.programs import Program
from pisjax.simulation.steps import StepCounts

_STEPS, _BATCH, _BATCHES = 300, 32, 32
_NINE_IN_TEN = 1.28  # standard deviations above the mean
_HOLDING = 0.002  # of a unit's cost, a day: where nothing expires, the leanest rule should win
_LEAST_WEIGHT, _FIRST_WEIGHT, _MOST_WEIGHT = 1e-4, 0.003, 1e3
_PROPORTIONAL, _INTEGRAL = 2.0, 0.1
_WHOLE_FROM = 50  # units: levels that are all so high need no decimal


def train_levels(
    bank: Logistics, goals: Goals, model: DemandModel, random: np.random.Generator
) -> Float[np.ndarray, "7 types"]:
    """Those that meet each limit in nine synthetic years of ten. NaN on days with no order."""
    batches = np.stack([draw_years(model, warm_up(bank), _BATCH, random) for _ in range(_BATCHES)])
    # An order must last until the next one arrives.
    spans = (np.arange(day, day + bank.lead_time + wait) for day, wait in enumerate(bank.waits))
    needed = np.stack([model.means[days % 7].sum(0) for days in spans])
    scale = np.sqrt(needed.mean(0) * model.dispersion + (0.1 * needed.mean(0)) ** 2 + 0.1)
    start = (needed + scale) * (needed > 0)
    running_mean = model.typical, model.memory
    numbers = _in_float32(batches, _for_training(goals), start, scale[None], running_mean)
    levels = _LEVELS(bank, *numbers).astype(float)
    levels = np.round(levels, int(levels[bank.order_days].min() < _WHOLE_FROM))
    levels[levels <= 0.5] = 0  # any such level orders nothing in a typical week
    return np.where(bank.order_days[:, None], levels, np.nan)


def train_constant(
    bank: Logistics,
    goals: Goals,
    demand: Float[np.ndarray, "days types"],
    weekdays: Int[np.ndarray, " days"],
) -> Float[np.ndarray, " types"]:
    """The units a day that do best on the latest year of these days, wrapped round."""
    length = 7 * (min(len(demand), YEAR) // 7)
    days = len(demand) - length + np.arange(-warm_up(bank), YEAR) % length
    mean = demand[days].mean(0)
    scale = 0.05 * mean + 0.2 * demand[days].std(0) / np.sqrt(bank.lives)
    numbers = _in_float32(demand[days, :, None], _for_training(goals), mean, scale)
    return _RATES(bank, weekdays[days], *numbers).astype(float)


def warm_up(bank: Logistics) -> int:
    """The days, in whole weeks, after which the shelves have forgotten that they began empty."""
    return 7 * math.ceil((bank.lead_time + np.clip(max(bank.lives), MEMORY, YEAR)) / 7)


def _for_training(goals: Goals) -> Goals:
    """The goals with their prices in units of a typical one, and with the ties broken."""
    given = goals.prices.supply, goals.prices.outdated, goals.prices.stock, goals.prices.lost
    unit = next((np.mean(x) for x in given if np.any(x)), 1.0)
    prices = jax.tree.map(lambda x: x / unit, goals.prices)
    stock = prices.stock if np.any(prices.stock) else prices.stock + _HOLDING
    # Under a limit on the loss, turning demand away is no way to save on orders.
    lost = np.maximum(prices.lost, prices.supply * limits_loss(goals))
    return dataclasses.replace(goals, prices=dataclasses.replace(prices, stock=stock, lost=lost))


def _in_float32(*trees: Any) -> Any:
    """Sampling errs by far more than rounding does."""
    return jax.tree.map(lambda x: np.asarray(x, np.float32), trees)


def _levels(
    bank: Logistics,
    batches: Float[Array, "batches days types years"],
    goals: Goals,
    start: Float[Array, "7 types"],
    scale: Float[Array, "1 types"],
    running_mean: tuple[Array, Array],
) -> Float[Array, "7 types"]:
    weekdays = np.arange(batches.shape[1]) % 7

    def run(levels: Array, step: Array) -> tuple[StepCounts, Daily]:
        demand = batches[step % len(batches)]
        levels = goals_of(levels, *running_mean, demand, weekdays)
        return order_up_to(bank, levels, demand, weekdays), demand

    return _descend(bank, goals, run, start, scale)


def _rates(
    bank: Logistics,
    weekdays: Array,
    demand: Daily,
    goals: Goals,
    start: Array,
    scale: Array,
) -> Float[Array, " types"]:
    def run(rates: Array, step: Array) -> tuple[StepCounts, Daily]:
        daily = jnp.broadcast_to(rates[None, :, None], demand.shape)
        return order_constantly(bank, daily, demand, weekdays), demand

    return _descend(bank, goals, run, start, scale)


def _descend(
    bank: Logistics,
    goals: Goals,
    run: Callable[[Array, Array], tuple[StepCounts, Daily]],
    start: Array,
    scale: Array,
) -> Array:
    """The x ≥ 0 for which `run(x, step)` does best. It moves in units of `scale`."""

    def lagrangian(x: Array, weights: Array, step: Array) -> tuple[Array, Array]:
        totals, asked = jax.tree.map(lambda daily: daily[-YEAR:].sum(0), run(x, step))
        used = limited_measures(bank, totals, asked) / goals.limits[:, None]
        used = used.mean(1) + _NINE_IN_TEN * jnp.sqrt(used.var(1) + 1e-12)
        # A unit is paid for as it leaves, so the stock at the year's ends makes no difference.
        cost = goals.prices.total(goals.prices.supply * (totals.issued + totals.outdated), totals)
        return cost.sum() / jnp.maximum(asked.sum(), 1) + weights @ used, used

    def advance(state: tuple[Array, Any, Array, Array], step: Array) -> tuple[Any, None]:
        x, moments, integral, excess = state
        weights = jnp.exp(integral + _PROPORTIONAL * excess)
        slope, used = jax.grad(lagrangian, has_aux=True)(x, weights, step)
        change, moments = adam.update(slope * scale, moments)
        latest = jnp.clip(used - 1, -1, 2)
        integral += _INTEGRAL * latest
        # Limits that cannot be met keep their balance, so that each is missed alike.
        integral -= jnp.maximum(integral.max() - math.log(_MOST_WEIGHT), 0)
        # A limit that has long had room must be able to bind again in time.
        integral = jnp.maximum(integral, math.log(_LEAST_WEIGHT))
        return (jnp.maximum(x + change * scale, 0), moments, integral, (excess + latest) / 2), None

    adam = optax.adam(optax.cosine_decay_schedule(0.15, _STEPS), b1=0.5, b2=0.9)
    none = jnp.zeros_like(goals.limits)
    state = start, adam.init(start), none + math.log(_FIRST_WEIGHT), none
    return jax.lax.scan(advance, state, jnp.arange(_STEPS))[0][0]


_LEVELS, _RATES = Program(_levels), Program(_rates)
