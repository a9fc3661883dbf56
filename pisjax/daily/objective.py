"""What a policy is to make small and to keep under its limits, from the counts of its days."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from pisjax._support.errors import InputError
from pisjax._support.tracing import array_module, broadcast_to
from pisjax.daily.replay import Counts, Rollout
from pisjax.model import checks
from pisjax.model.fields import Field
from pisjax.model.goals import EVENT_COSTS, Bounds, Costs, Targets
from pisjax.model.network import ByType, by_type
from pisjax.model.resolved import Goals, Prices, targets_for, with_arrays
from pisjax.model.substitutes import A_FOR_B, Substitutes
from pisjax.model.system import replace_unchecked
from pisjax.model.type_names import OTHERS

_HOLDING = 0.002  # of a unit's cost, a night: where nothing expires, the leanest policy should win


class Fraction(NamedTuple):
    """A measure before the division, so that each part can be added up over periods or types."""

    numerator: Counts
    denominator: Counts


def goals_for(
    costs: Costs, targets: Targets, types: Sequence[str], substitutes: Substitutes
) -> Goals:
    """A user's costs and targets as the goals of a daily bank, with each price by type.

    Those with a letter, such as `supply_a`, need a bank of one type, or one whose B turns to A.
    A fee is no price of a unit, and is left out.
    """
    checks.require_type("costs", costs, Costs)
    checks.require_type("targets", targets, Targets)
    count = len(types)
    supply_by_letter, limits_by_letter = 0.0, np.inf
    events = {x.keyword: _by_type(x, getattr(costs, x.keyword), types) for x in EVENT_COSTS}
    costs = replace_unchecked(costs, delivery=None, **dict.fromkeys(events, np.zeros(())))
    if isinstance(costs.supply, Mapping):  # a type that has no cost is free
        costs = dataclasses.replace(costs, supply={OTHERS: 0.0, **costs.supply})
    if substitutes == A_FOR_B[:count] and (count == 2 or targets.loss_b is None):
        plain = replace_unchecked(costs, supply=None), replace_unchecked(targets, type_loss=None)
        by_letter = Goals.of(count, *plain, Bounds()).stacked()
        supply_by_letter, limits_by_letter = by_letter.prices.supply, by_letter.limits
        costs = replace_unchecked(costs, supply_a=np.zeros(()), supply_b=np.zeros(()))
        targets = dataclasses.replace(targets, loss_a=None, loss_b=None)
    costs = with_arrays("costs", costs, Costs, types)
    targets = with_arrays("targets", targets, Targets, types)
    for name, value in (costs.as_dict() | targets.as_dict()).items():
        axes = 1 if name in ("supply", "type_loss") else 0  # those two are by type
        if np.ndim(value) > axes:
            raise InputError(f"{name} must be one number: use jax.vmap for many", name)
    goals = Goals.of(count, costs, targets, Bounds()).stacked()
    prices = Prices(
        supply=goals.prices.supply + supply_by_letter,
        stock=events["holding"],
        outdated=events["outdated"],
        substituted=events["substituted"],
        lost=events["lost"],
    )
    limits = array_module(goals.limits, limits_by_letter).minimum(goals.limits, limits_by_letter)
    return dataclasses.replace(goals, prices=prices, limits=limits)


def _by_type(field: Field, cost: ByType, types: Sequence[str]) -> Float[Array, " types"]:
    """An event's cost for each type. It is 0 for a type that a dict leaves out."""
    each = by_type(field.named, cost, types, left_out=0.0)
    if each.ndim > 1:
        raise InputError(field.named + " must be one number a type: use jax.vmap for many")
    checks.require(field.named, each, field.rule)
    return each


def _has_loss_target(goals: Goals) -> Bool[Array, ""]:
    """Whether a target is on the loss, of all demand or of one type's."""
    return (goals.limits[: 1 + len(goals.lower)] < np.inf).any()


def typical_price(prices: Prices) -> Float[Array, ""]:
    """The mean price of supply, or if that is 0 the first that is not: expiry, holding, loss."""
    unit = array_module(prices).ones((), prices.lost.dtype)
    for price in prices.lost, prices.stock, prices.outdated, prices.supply:
        unit = array_module(prices).where(price.any(), price.mean(), unit)
    return unit


def training_prices(goals: Goals) -> Prices:
    """The prices in units of a typical one. Where stock would be free, it gets a small price."""
    numpy, unit = array_module(goals), typical_price(goals.prices)
    prices = jax.tree.map(lambda x: x / unit, goals.prices)
    is_priced = prices.supply.any() | _has_loss_target(goals) | ~prices.outdated.any()
    has_ties = ~prices.stock.any() & is_priced
    stock = numpy.where(has_ties, _HOLDING, prices.stock)
    # Under a limit on the loss, turning demand away is no way to save on orders.
    lost = numpy.maximum(prices.lost, numpy.where(_has_loss_target(goals), prices.supply, 0))
    return dataclasses.replace(prices, stock=stock, lost=lost)


def totals_of(counts: Rollout, days: slice) -> Rollout:
    """The counts of each run and type, added up over some days."""
    return jax.tree.map(lambda x: x[..., days, :].sum(-2), counts._replace(state=None))


def cost_of(prices: Prices, totals: Rollout) -> Float[Array, ""]:
    """The cost of these totals, over all runs and types.

    A unit is paid for as it leaves, so the stock of the first and the last day does not count.
    """
    prices = jax.tree.map(lambda x: broadcast_to(x, totals.lost.shape), prices)
    return prices.total(prices.supply * used_up(totals), totals).sum()


def used_up(totals: Rollout) -> Counts:
    """The units that left for good: issued and not returned, or outdated."""
    return totals.issued - totals.returned + totals.outdated


def fractions(totals: Rollout, asked: Counts) -> dict[str, Fraction]:
    """Each measure that can have a target, from the totals and the demand by period and type."""
    return {
        "loss": Fraction(totals.lost, asked),
        "outdating": Fraction(totals.outdated, used_up(totals)),
        "substitution": Fraction(totals.substituted, asked),
        "age": Fraction(totals.issued_age, totals.issued),
    }


def limited_fractions(totals: Rollout, asked: Counts) -> Fraction:
    """The measure that each of `Goals.limits` is on, with the shape (limits, periods)."""
    measures = fractions(totals, asked)
    numerators, denominators = [], []
    for limit in targets_for(asked.shape[1]):
        numerator, denominator = measures[limit.measure]
        if limit.type is None:
            numerators.append(numerator.sum(1))
            denominators.append(denominator.sum(1))
        else:
            numerators.append(numerator[:, limit.type])
            denominators.append(denominator[:, limit.type])
    stack = array_module(totals).stack
    return Fraction(stack(numerators), stack(denominators))
