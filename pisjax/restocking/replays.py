"""A rule and a constant order as policies of `pisjax.daily`, and what is measured of their days.

A rule's goals depend on the demand alone, so they are worked out first, and come to the policy as
its features.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from pisjax.daily.bank import Bank
from pisjax.daily.days import Days
from pisjax.daily.objective import limited_fractions, totals_of
from pisjax.daily.queue import QueueBank
from pisjax.daily.replay import Inventory, Rollout, State, replay, total_of
from pisjax.daily.shares import rounded
from pisjax.model.substitutes import Substitutes
from pisjax.records.fitting.years import YEAR
from pisjax.restocking.rules.ordering import TIE
from pisjax.restocking.rules.signals import Signals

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
        turnout: The uniform draw that says how much of each day's delivery comes.
        signals: In synthetic years, what the goals follow.
    """

    demand: Daily
    can_order: Bool[Array | np.ndarray, "runs days"]
    is_working: Bool[Array | np.ndarray, "runs days"] | None = None
    more_days: Int[Array | np.ndarray, "runs days 8"] | None = None
    days_left: Daily | None = None
    returned: Daily | None = None
    turnout: Daily | None = None
    signals: Signals | None = None


class Supplier(NamedTuple):
    """What shapes an order, as in `rules/ordering.py`. None is for what this bank does not have."""

    pack: ByType | None = None
    largest_order: ByType | None = None
    fill_rate: ByType | None = None
    reorder_gap: Float[Array | np.ndarray, "*days types"] | None = None


class RuleArrays(NamedTuple):
    """A rule as arrays. The `weights` are as a rule has them, and then that of units on order."""

    levels: Float[Array | np.ndarray, "7 types"]
    cover: Float[Array | np.ndarray, "8 types"]
    weights: Float[Array | np.ndarray, "types ages+1"] | None
    adjustments: Float[Array | np.ndarray, "4 types"]
    booked_margin: ByType
    typical_demand: Float[ArrayLike, ""]


def order_up_to(
    bank: Bank,
    runs: Runs,
    goals: Daily,
    weights: Float[Array | np.ndarray, "*days types ages+1"] | None,
    supplier: Supplier,
    state: State | None = None,
    keeps_mornings: bool = False,
) -> Rollout:
    """Order each day's goal and any reorder gap, less the weighted count of the units held.

    The weights and the reorder gap may differ by day, as when one rule takes over from another. The
    sum is that of `daily.WeightedStock`, taken on the replay's tails, where plain levels need only
    the first.
    """
    by_day = {"goal": goals}
    steps = None
    if weights is not None:  # a tail counts for what its youngest day adds to the weight
        of_stock, of_orders = weights.mT[..., :-1, :], weights.mT[..., -1:, :]
        steps = jnp.concatenate([jnp.diff(of_stock, axis=-2, prepend=0), of_orders], -2)
        if weights.ndim > 2:
            by_day["steps"] = steps
    if supplier.reorder_gap is not None:
        by_day["gap"] = jnp.broadcast_to(supplier.reorder_gap, goals.shape)
        by_day["goal"] = jnp.maximum(goals, 0) + by_day["gap"]

    def ordering(inventory: Inventory, today: Days) -> Array:
        held, awaited = inventory.tails[0], inventory.on_order.sum(0)
        if supplier.fill_rate is not None:
            awaited *= supplier.fill_rate[:, None]
        if steps is not None:
            own = today.features.get("steps", steps[..., None])
            held, awaited = (own[:-1] * inventory.tails[: len(own) - 1]).sum(0), own[-1] * awaited
        is_whole = steps is None and supplier.fill_rate is None
        short = today.features["goal"] - (
            held + awaited if is_whole else rounded(held + awaited, TIE)
        )
        if supplier.reorder_gap is not None:
            is_due = (short >= jnp.maximum(today.features["gap"], 1)).any(0)
            short = jnp.where(is_due[None], short, 0)
        return _order_for(short, supplier)

    return replay(
        ordering,
        bank,
        _days_of(runs, supplier, by_day, runs.can_order),
        state,
        days_left=runs.days_left,
        is_working=runs.is_working,
        turnout=runs.turnout,
        keeps_mornings=keeps_mornings,
    )


def _order_for(short: Float[Array, "types runs"], supplier: Supplier) -> Float[Array, "types runs"]:
    """The whole packs that bring so many units, as far as the cap allows."""
    if supplier.fill_rate is not None:
        short = rounded(short / supplier.fill_rate[:, None], TIE)
    if supplier.pack is not None:
        size = jnp.asarray(supplier.pack)[:, None]
        short = size * rounded(short / size, 0.5 - 0.5 / size)  # upwards
    if supplier.largest_order is not None:
        short = jnp.minimum(short, supplier.largest_order[:, None])
    return short


def _days_of(
    runs: Runs, supplier: Supplier, features: PyTree, can_order: ArrayLike | None = None
) -> Days:
    return Days(
        runs.demand,
        returned=runs.returned,
        delivered=supplier.fill_rate,
        can_order=None if can_order is None else jnp.asarray(can_order)[..., None],
        features=features,
    )


def follow_years(bank: Bank, years: Runs, rule: RuleArrays, supplier: Supplier) -> Rollout:
    """Synthetic years, each from a Monday on and from bare shelves, which is the hardest start."""
    assert years.signals is not None
    recent, terms, booked = years.signals
    levels = rule.levels[np.arange(recent.shape[1]) % 7][None]
    if years.more_days is not None:
        levels = levels + years.more_days.astype(levels.dtype) @ rule.cover
    goals = levels * recent[..., None] / rule.typical_demand
    goals += total_of(jnp.asarray(terms) * rule.adjustments[None, None], -2)
    if booked is not None:
        goals += booked * (1 + rule.booked_margin)[None, None]
    return order_up_to(bank, years, rounded(goals), rule.weights, supplier)


def order_constantly(bank: Bank, runs: Runs, due: Daily, supplier: Supplier) -> Rollout:
    """Order what is `due`, from a bank with no lead time. Fractions of a pack are carried over."""
    size = 1 if supplier.pack is None else supplier.pack[None, None]
    orders = size * jnp.diff(rounded(due.cumsum(1) / size), axis=1, prepend=0)
    if supplier.largest_order is not None:
        orders = jnp.minimum(orders, supplier.largest_order[None, None])
    return replay(
        lambda _, today: today.features,
        bank,
        _days_of(runs, supplier, orders),
        days_left=runs.days_left,
        turnout=runs.turnout,
    )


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
