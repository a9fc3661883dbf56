"""A bank's days under a restocking rule, or under a constant order, on the step replay.

Each day, in this order:

1. On an order day, order max(0, goal − in stock − on order) of each type, where
   goal = round(level × recent / typical demand).
2. What was ordered `lead_time` days ago arrives. With 0, that is today's order.
3. Demand is served, oldest units first and every type from its own shelf first.
4. Units on their last day are discarded.
5. recent ← recent + (the day's demand of all types − recent) / memory.

The goals depend on the demand alone, so they are worked out first.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from pisjax.core.substitutes import Substitutes
from pisjax.simulation.steps import Inventory, StepCounts, Units, own_shelf_first, replay

Daily = Float[Array, "days types years"]
Weekdays = Int[ArrayLike, " days"]


class Logistics(eqx.Module):
    """The shelves, and when orders can be placed. Times are in days, and Monday is 0."""

    substitutes: Substitutes = eqx.field(static=True)
    lives: tuple[int, ...] = eqx.field(static=True)
    lead_time: int = eqx.field(static=True)
    order_days: Bool[np.ndarray, "7"]

    @property
    def waits(self) -> Int[np.ndarray, "7"]:
        """From each weekday, the days until the next order day after it."""
        return np.array([np.roll(self.order_days, -1 - day).argmax() + 1 for day in range(7)])


def rounded(x: Array) -> Array:
    """To whole units, with the derivative of x itself: that of rounding is 0 almost everywhere."""
    return jnp.round(jax.lax.stop_gradient(x)) + (x - jax.lax.stop_gradient(x))


def recent_demand(demand: Daily, first: ArrayLike, memory: ArrayLike) -> Float[Array, "days years"]:
    """The running mean of all types' demand as each day begins."""

    def day(recent: Array, today: Array) -> tuple[Array, Array]:
        return recent + (today - recent) / memory, recent

    return jax.lax.scan(day, jnp.full(demand.shape[2], first, demand.dtype), demand.sum(1))[1]


def goals_of(
    levels: Float[Array, "7 types"],
    typical: ArrayLike,
    memory: ArrayLike,
    demand: Daily,
    weekdays: Weekdays,
) -> Daily:
    """The units to have in stock and on order, on each day."""
    recent = recent_demand(demand, typical, memory)
    return rounded(levels[weekdays][:, :, None] * recent[:, None] / typical)


def order_up_to(bank: Logistics, goals: Daily, demand: Daily, weekdays: Weekdays) -> StepCounts:
    """From empty shelves, with an even flow on order.

    With nothing on order, the first order would come as one lump. Where the lead time is long
    beside the life, most of that would expire, be ordered again as one, and so on for months.
    """

    def ordering(coming: Array, stock: Units, today: tuple[Units, Array]) -> tuple[Array, Units]:
        goal, is_order_day = today
        order = jnp.where(is_order_day, jnp.maximum(goal - stock - coming.sum(0), 0), 0)
        coming = jnp.concatenate([coming, order[None]])
        return coming[1:], coming[0]

    daily = rounded(goals[:7].max(0) / (bank.lead_time + 1))
    coming = jnp.broadcast_to(daily, (bank.lead_time, *daily.shape))
    return _replay(bank, demand, (goals, jnp.asarray(bank.order_days)[weekdays]), ordering, coming)


def order_constantly(
    bank: Logistics, rates: Daily, demand: Daily, weekdays: Weekdays
) -> StepCounts:
    """Each delivery is of so many units a day until the next one. Fractions are carried over."""
    is_delivery_day = jnp.roll(bank.order_days, bank.lead_time)
    ahead = jnp.stack([jnp.roll(is_delivery_day, -1 - day) for day in range(7)]).argmax(1) + 1
    due = rates * (is_delivery_day * ahead)[weekdays].astype(rates.dtype)[:, None, None]
    return _replay(bank, demand, jnp.diff(rounded(due.cumsum(0)), axis=0, prepend=0))


def _replay(bank: Logistics, demand: Daily, supply: Any, *ordering: Any) -> StepCounts:
    lives: Any = np.minimum(bank.lives, len(demand) + 1)
    empty = Inventory.after(np.zeros((lives.max(), *demand.shape[1:]), demand.dtype), lives)
    return replay(empty, demand, supply, lives, bank.substitutes, own_shelf_first, *ordering)[2]
