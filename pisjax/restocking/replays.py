"""A rule and a constant order as policies of `pisjax.daily`, and what is measured of their days.

A rule's goals depend on the demand alone, so they are worked out first, and come to the policy as
its features.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax.daily.bank import Bank, Days
from pisjax.daily.objective import limited_fractions, totals_of
from pisjax.daily.queue import QueueBank
from pisjax.daily.replay import Rollout, Shelves, State, replay, rounded
from pisjax.restocking.scenarios import YEAR
from pisjax.rules.morning import TIE

Daily = Float[Array, "runs days types"]

WEIGHTED_AGES = 7
"""The most counts by days left that a trained rule asks a technician for."""


class Runs(NamedTuple):
    """All that happens in some runs. None is for what this bank does not have.

    Attributes:
        more_days: As in a `Calendar`.
        days_left: The life of each day's delivery.
        returned: The share of each day's issues that comes back.
    """

    demand: Daily
    can_order: Bool[Array, "runs days"]
    more_days: Float[Array, "runs days 8"] | None
    days_left: Daily | None
    returned: Daily | None


class Numbers(NamedTuple):
    """A rule as arrays. The `weights` are as a rule has them, and then that of units on order."""

    levels: Float[Array, "7 types"]
    cover: Float[Array, "8 types"]
    weights: Float[Array, "types ages+1"] | None
    typical: Float[Array, ""]
    memory: Float[Array, ""]


def order_up_to(
    bank: Bank,
    runs: Runs,
    goals: Daily,
    weights: Float[Array, "*days types ages+1"] | None,
    pack: Float[Array, " types"] | None,
    state: State | None = None,
    keeps_mornings: bool = False,
) -> Rollout:
    """The weights may differ by day, as when one rule takes over from another."""
    is_by_day = weights is not None and weights.ndim > 2

    steps = None
    if weights is not None:  # a tail counts for what its youngest day adds to the weight
        weights = weights.mT
        steps = jnp.concatenate(
            [jnp.diff(weights[..., :-1, :], axis=-2, prepend=0), weights[..., -1:, :]], -2
        )

    def ordering(shelves: Shelves, today: Days) -> Array:
        goal, own = today.features if is_by_day else (today.features, steps)
        if own is None:
            short = goal - shelves.tails[0] - shelves.coming.sum(0)
        else:
            own = own if is_by_day else own[..., None]
            held = (own[:-1] * shelves.tails[: len(own) - 1]).sum(0) + own[-1] * shelves.coming.sum(
                0
            )
            short = goal - rounded(held, TIE)
        size = 1 if pack is None else pack[:, None]
        return short if pack is None else size * rounded(short / size, 0.5 - 0.5 / size)

    features = (goals, steps) if is_by_day else goals
    days = Days(runs.demand, returned=runs.returned, can_order=runs.can_order, features=features)
    return replay(
        ordering, bank, days, state, days_left=runs.days_left, keeps_mornings=keeps_mornings
    )


def follow_years(bank: Bank, years: Runs, rule: Numbers, pack: Any) -> Rollout:
    """Synthetic years, each from a Monday on and from bare shelves, which is the hardest start."""

    def day(recent: Array, today: Array) -> tuple[Array, Array]:
        return recent + (today - recent) / rule.memory, recent

    first = jnp.full(len(years.demand), rule.typical, years.demand.dtype)
    recent = jax.lax.scan(day, first, years.demand.sum(2).T)[1].T
    levels = rule.levels[np.arange(recent.shape[1]) % 7][None]
    if years.more_days is not None:
        levels = levels + years.more_days.astype(levels.dtype) @ rule.cover
    goals = rounded(levels * recent[..., None] / rule.typical)
    return order_up_to(bank, years, goals, rule.weights, pack)


def order_constantly(bank: Bank, runs: Runs, due: Daily, pack: Any) -> Rollout:
    """For a bank with no lead time. Of `due`, the fractions of a pack are carried over."""
    size = 1 if pack is None else pack[None, None]
    deliveries = size * jnp.diff(rounded(due.cumsum(1) / size), axis=1, prepend=0)
    days = Days(runs.demand, returned=runs.returned, features=deliveries)
    return replay(lambda _, today: today.features, bank, days, days_left=runs.days_left)


def last_year(
    counts: Rollout, demand: Daily, min_stock: Float[Array, " types"] | None
) -> tuple[Rollout, Float[Array, "runs types"], Float[Array, "limits runs"]]:
    """Its totals, its demand, and the measure that each of `all_limits` is on."""
    totals, asked = totals_of(counts, np.s_[-YEAR:]), demand[:, -YEAR:].sum(1)
    top, bottom = limited_fractions(totals, asked)
    low = jnp.zeros_like(asked)
    if min_stock is not None:  # a count of nights, with the derivative of a smooth step
        lacking = min_stock[None, None] - 0.5 - counts.stock[:, -YEAR:]
        smooth = jax.nn.sigmoid(lacking / (0.5 + 0.25 * jnp.sqrt(asked / YEAR))[:, None])
        low = ((lacking > 0).astype(smooth.dtype) + (smooth - jax.lax.stop_gradient(smooth))).mean(
            1
        )
    return totals, asked, jnp.concatenate([top / jnp.maximum(bottom, 1), low.T])


def bank_of(
    lives: Int[np.ndarray, " types"], lead_time: int, substitutes: Any, last_days: int | None = None
) -> Bank:
    """Its types are numbered, so that banks that differ in their names share their programs."""
    lists = {str(type_): list(map(str, others)) for type_, others in enumerate(substitutes)}
    kind = functools.partial(QueueBank, last_days=last_days) if last_days else Bank
    return kind(shelf_life=lives, lead_time=lead_time, types=list(lists), substitutes=lists)
