"""What a policy is to make small and to keep under its limits, from the counts of its days."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.core.errors import InputError
from pisjax.core.substitutes import A_FOR_B, Substitutes
from pisjax.core.type_names import OTHERS
from pisjax.daily.replay import Rollout
from pisjax.model import checks
from pisjax.model.system import replace_unchecked
from pisjax.planning.goals import Bounds, Costs, Targets
from pisjax.planning.resolved import Goals, Prices, targets_for, with_arrays
from pisjax.runtime.tracing import broadcast_to, is_concrete

Fraction = tuple[Any, Any]
"""A measure's numerator and denominator."""

_HOLDING = 0.002  # of a unit's cost, a night: where nothing expires, the leanest policy should win


def goals_for(costs: Any, targets: Any, types: Sequence[str], substitutes: Substitutes) -> Goals:
    """With each price by type. `supply_a` and the like need a B that turns to A."""
    checks.require_type("costs", costs, Costs)
    checks.require_type("targets", targets, Targets)
    count, supply, losses = len(types), 0.0, np.inf
    if isinstance(costs.supply, Mapping):  # a type that has no cost is free
        costs = dataclasses.replace(costs, supply={OTHERS: 0.0, **costs.supply})
    if substitutes == A_FOR_B[:count] and (count == 2 or targets.loss_b is None):
        plain = replace_unchecked(costs, supply=None), replace_unchecked(targets, type_loss=None)
        by_letter = Goals.of(count, *plain, Bounds()).stacked()
        supply, losses = by_letter.prices.supply, by_letter.limits
        costs = dataclasses.replace(costs, supply_a=0, supply_b=0)
        targets = dataclasses.replace(targets, loss_a=None, loss_b=None)
    costs = with_arrays("costs", costs, Costs, types)
    targets = with_arrays("targets", targets, Targets, types)
    for name, value in (costs.as_dict() | targets.as_dict()).items():
        if np.ndim(value) > (name in ("supply", "type_loss")):
            raise InputError(f"{name} must be one number: use jax.vmap for many", name)
    goals = Goals.of(count, costs, targets, Bounds()).stacked()
    prices = dataclasses.replace(goals.prices, supply=goals.prices.supply + supply)
    prices = jax.tree.map(lambda x: broadcast_to(x, (count,)), prices)
    limits = _numpy(goals.limits, losses).minimum(goals.limits, losses)
    return dataclasses.replace(goals, prices=prices, limits=limits)


def limits_loss(goals: Goals) -> Any:
    """Whether a target is on the loss, of all demand or of one type's."""
    return (goals.limits[: 1 + len(goals.lower)] < np.inf).any()


def training_prices(goals: Goals) -> Prices:
    """The prices in units of a typical one. Where stock would be free, it gets a small price."""
    prices, numpy, unit = goals.prices, _numpy(goals), 1.0
    for price in prices.lost, prices.stock, prices.outdated, prices.supply:
        unit = numpy.where(price.any(), price.mean(), unit)
    prices = jax.tree.map(lambda x: x / unit, prices)
    is_priced = prices.supply.any() | limits_loss(goals) | ~prices.outdated.any()
    has_ties = ~prices.stock.any() & is_priced
    stock = numpy.where(has_ties, _HOLDING, prices.stock)
    # Under a limit on the loss, turning demand away is no way to save on orders.
    lost = numpy.maximum(prices.lost, numpy.where(limits_loss(goals), prices.supply, 0))
    return dataclasses.replace(prices, stock=stock, lost=lost)


def totals_of(counts: Rollout, days: slice) -> Rollout:
    """The counts of each run and type, added up over some days."""
    return jax.tree.map(lambda x: x[..., days, :].sum(-2), counts._replace(state=None))


def cost_of(prices: Prices, totals: Rollout) -> Float[Array, ""]:
    """A unit is paid for as it leaves, so the stock of the first and last day does not count."""
    prices = jax.tree.map(lambda x: broadcast_to(x, totals.lost.shape), prices)
    return prices.total(prices.supply * _used_up(totals), totals).sum()


def _used_up(totals: Rollout) -> Any:
    return totals.issued - totals.returned + totals.outdated


def fractions(totals: Rollout, asked: Float[Any, "periods types"]) -> dict[str, Fraction]:
    """Each measure that can have a target, by period and type."""
    return {
        "loss": (totals.lost, asked),
        "outdating": (totals.outdated, _used_up(totals)),
        "substitution": (totals.substituted, asked),
        "age": (totals.issued_age, totals.issued),
    }


def limited_fractions(totals: Rollout, asked: Float[Any, "periods types"]) -> Fraction:
    """The measure that each of `Goals.limits` is on, with the shape (limits, periods)."""
    parts, limits = fractions(totals, asked), targets_for(asked.shape[1])
    pairs = [[x.sum(1) if i is None else x[:, i] for x in parts[name]] for name, i in limits]
    top, bottom = map(_numpy(totals).stack, zip(*pairs, strict=True))
    return top, bottom


def _numpy(*trees: Any) -> Any:
    return np if is_concrete(trees) else jnp
