"""A rule and a constant order as policies of `pisjax.daily`, and what is measured of their days.

A rule's goals depend on the demand alone, so they are worked out first, and come to the policy as
its features.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from pisjax.daily.bank import Bank
from pisjax.daily.days import Days
from pisjax.daily.objective import limited_fractions, totals_of
from pisjax.daily.queue import QueueBank
from pisjax.daily.replay import Inventory, Rollout, State, replay
from pisjax.daily.shares import rounded
from pisjax.model.substitutes import Substitutes
from pisjax.restocking.rules.morning import TIE
from pisjax.restocking.scenarios import YEAR

Daily = Float[Array | np.ndarray, "runs days types"]
ByType = Float[Array | np.ndarray, " types"]

WEIGHTED_AGES = 7
"""The most counts by days left that a trained rule asks a technician for."""


class Runs(NamedTuple):
    """All that happens in some runs. None is for what this bank does not have.

    Attributes:
        is_working, more_days: As in a `Calendar`.
        days_left: The life of each day's delivery.
        returned: The share of each day's issues that comes back.
    """

    demand: Daily
    can_order: Bool[Array | np.ndarray, "runs days"]
    is_working: Bool[Array | np.ndarray, "runs days"] | None = None
    more_days: Int[Array | np.ndarray, "runs days 8"] | None = None
    days_left: Daily | None = None
    returned: Daily | None = None


class RuleArrays(NamedTuple):
    """A rule as arrays. The `weights` are as a rule has them, and then that of units on order."""

    levels: Float[Array | np.ndarray, "7 types"]
    cover: Float[Array | np.ndarray, "8 types"]
    weights: Float[Array | np.ndarray, "types ages+1"] | None
    typical_demand: Float[ArrayLike, ""]
    memory_days: Float[ArrayLike, ""]
    wild_day: Float[ArrayLike, ""]


def order_up_to(
    bank: Bank,
    runs: Runs,
    goals: Daily,
    weights: Float[Array | np.ndarray, "*days types ages+1"] | None,
    pack: ByType | None,
    state: State | None = None,
    keeps_mornings: bool = False,
) -> Rollout:
    """Order each day's goal, less the weighted count of the units in stock and on order.

    The weights may differ by day, as when one rule takes over from another. The sum is that of
    `daily.WeightedStock`, taken on the replay's tails, where plain levels need only the first.
    """
    is_by_day = weights is not None and weights.ndim > 2
    steps = None
    if weights is not None:  # a tail counts for what its youngest day adds to the weight
        of_stock, of_orders = weights.mT[..., :-1, :], weights.mT[..., -1:, :]
        steps = jnp.concatenate([jnp.diff(of_stock, axis=-2, prepend=0), of_orders], -2)

    def ordering(inventory: Inventory, today: Days) -> Array:
        goal, own = today.features if is_by_day else (today.features, steps)
        if own is None:
            short = goal - inventory.tails[0] - inventory.on_order.sum(0)
        else:
            own = own if is_by_day else own[..., None]
            in_stock = (own[:-1] * inventory.tails[: len(own) - 1]).sum(0)
            short = goal - rounded(in_stock + own[-1] * inventory.on_order.sum(0), TIE)
        if pack is None:
            return short
        size = jnp.asarray(pack)[:, None]
        return size * rounded(short / size, 0.5 - 0.5 / size)  # upwards

    features = (goals, steps) if is_by_day else goals
    days = Days(runs.demand, returned=runs.returned, can_order=runs.can_order, features=features)
    return replay(
        ordering,
        bank,
        days,
        state,
        days_left=runs.days_left,
        is_working=runs.is_working,
        keeps_mornings=keeps_mornings,
    )


def follow_years(bank: Bank, years: Runs, rule: RuleArrays, pack: ByType | None) -> Rollout:
    """Synthetic years, each from a Monday on and from bare shelves, which is the hardest start."""

    def day(recent: Array, today: Array) -> tuple[Array, Array]:
        most = rule.wild_day * jnp.maximum(recent / rule.typical_demand, 1)
        return recent + (jnp.minimum(today, most) - recent) / rule.memory_days, recent

    first = jnp.full(len(years.demand), rule.typical_demand, years.demand.dtype)
    recent = jax.lax.scan(day, first, years.demand.sum(2).T)[1].T
    levels = rule.levels[np.arange(recent.shape[1]) % 7][None]
    if years.more_days is not None:
        levels = levels + years.more_days.astype(levels.dtype) @ rule.cover
    goals = rounded(levels * recent[..., None] / rule.typical_demand)
    return order_up_to(bank, years, goals, rule.weights, pack)


def order_constantly(bank: Bank, runs: Runs, due: Daily, pack: ByType | None) -> Rollout:
    """Deliver what is `due`, to a bank with no lead time. Fractions of a pack are carried over."""
    size = 1 if pack is None else pack[None, None]
    deliveries = size * jnp.diff(rounded(due.cumsum(1) / size), axis=1, prepend=0)
    days = Days(runs.demand, returned=runs.returned, features=deliveries)
    return replay(lambda _, today: today.features, bank, days, days_left=runs.days_left)


class Year(NamedTuple):
    """The last year of some runs: its totals, its demand, and the measure of each limit.

    The limits are `RuleGoals.all_limits`.
    """

    totals: Rollout
    asked: Float[Array | np.ndarray, "runs types"]
    measures: Float[Array | np.ndarray, "limits runs"]


def last_year(counts: Rollout, demand: Daily, min_stock: ByType | None) -> Year:
    totals, asked = totals_of(counts, np.s_[-YEAR:]), demand[:, -YEAR:].sum(1)
    top, bottom = limited_fractions(totals, asked)
    low = jnp.zeros_like(asked)
    if min_stock is not None:  # a count of nights, with the derivative of a smooth step
        lacking = min_stock[None, None] - 0.5 - counts.stock[:, -YEAR:]
        smooth = jax.nn.sigmoid(lacking / (0.5 + 0.25 * jnp.sqrt(asked / YEAR))[:, None])
        is_low = (lacking > 0).astype(smooth.dtype) + (smooth - jax.lax.stop_gradient(smooth))
        low = is_low.mean(1)
    return Year(totals, asked, jnp.concatenate([top / jnp.maximum(bottom, 1), low.T]))


def bank_of(
    lives: Int[np.ndarray, " types"],
    lead_time: int,
    substitutes: Substitutes,
    last_days: int | None = None,
) -> Bank:
    """A bank, which with `last_days` tells only so many days of a life apart.

    Its types are numbered, so that banks that differ in their names share their programs.
    """
    lists = {str(type_): list(map(str, others)) for type_, others in enumerate(substitutes)}
    if last_days is None:
        return Bank(shelf_life=lives, lead_time=lead_time, types=list(lists), substitutes=lists)
    return QueueBank(
        last_days=last_days,
        shelf_life=lives,
        lead_time=lead_time,
        types=list(lists),
        substitutes=lists,
    )
