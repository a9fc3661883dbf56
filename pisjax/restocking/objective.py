"""What a rule is to make small and to keep under its limits, from the counts of its days."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.core import fields
from pisjax.core.errors import InputError
from pisjax.core.substitutes import A_FOR_B, Substitutes
from pisjax.model import checks
from pisjax.model.network import OTHERS, by_type, require_by_type
from pisjax.model.system import replace_unchecked, values_of
from pisjax.planning.goals import Bounds, Costs, Targets
from pisjax.planning.resolved import Goals, targets_for, with_arrays
from pisjax.restocking.days import Logistics
from pisjax.simulation.steps import StepCounts


def checked_goals(costs: Costs | None, targets: Targets | None) -> tuple[Costs, Targets]:
    """As far as they can be checked without knowing the types."""
    goals = Costs(supply=1.0) if costs is None else costs, targets or Targets()
    for name, goal, kind in zip(("costs", "targets"), goals, (Costs, Targets), strict=True):
        checks.require_type(name, goal, kind)
    for name, value in values_of(*goals).items():
        checks.setting(fields.FIELDS[name].named, value, fields.FIELDS[name].rule)
    return goals


def goals_for(costs: Any, targets: Any, types: Sequence[str], substitutes: Substitutes) -> Goals:
    """With each price as a column by type. `supply_a` and the like need a B that turns to A."""
    count, supply, losses = len(types), 0.0, np.inf
    if isinstance(costs.supply, Mapping):  # a type that has no cost is free
        costs = dataclasses.replace(costs, supply={OTHERS: 0.0, **costs.supply})
    if substitutes == A_FOR_B[:count] and (count == 2 or targets.loss_b is None):
        supply = np.array([costs.supply_a, costs.supply_b])[:count]  # type: ignore[assignment]
        losses = (
            Goals.of(count, Costs(), replace_unchecked(targets, type_loss=None), Bounds())
            .stacked()
            .limits
        )
        costs = dataclasses.replace(costs, supply_a=0, supply_b=0)
        targets = dataclasses.replace(targets, loss_a=None, loss_b=None)
    costs, targets = (
        with_arrays("costs", costs, Costs, types),
        with_arrays("targets", targets, Targets, types),
    )
    if np.ndim(costs.supply) > 1 or np.ndim(targets.type_loss) > 1:
        raise InputError("restock takes one number a type for each cost and target")
    goals = Goals.of(count, costs, targets, Bounds()).stacked()
    prices = dataclasses.replace(goals.prices, supply=goals.prices.supply + supply)
    prices = jax.tree.map(lambda x: np.broadcast_to(x, count)[:, None], prices)
    return dataclasses.replace(goals, prices=prices, limits=np.minimum(goals.limits, losses))


def limits_loss(goals: Goals) -> bool:
    """Whether a target is on the loss, of all demand or of one type's."""
    return bool(np.isfinite(goals.limits[: 1 + len(goals.lower)]).any())


def for_each_type(
    name: Any, value: Any, types: Sequence[str], rule: fields.Rule, left_out: float | None = None
) -> Float[np.ndarray, " types"]:
    """One checked number a type."""
    value = left_out if value is None else value
    values = np.asarray(by_type(name, value, types, left_out))
    if values.ndim > 1:
        raise InputError(checks.subject(name) + " must be one number a type")
    if len(types) == 1:  # which may have no name
        checks.require(name, values[0], rule)
    require_by_type(checks.subject(name), values, rule, types)
    return values


def fractions(
    bank: Logistics, totals: StepCounts, asked: Float[Array | np.ndarray, "types periods"]
) -> dict[str, tuple[Any, Any]]:
    """The numerator and denominator of each measure that can have a target."""
    # The ages at issue add up to all nights in stock, less those of the units that expired.
    nights = np.array(bank.lives, totals.stock.dtype)[:, None] - 1
    return {
        "loss": (totals.lost, asked),
        "outdating": (totals.outdated, totals.issued + totals.outdated),
        "substitution": (totals.substituted, asked),
        "age": (totals.stock - nights * totals.outdated, totals.issued),
    }


def limited_measures(
    bank: Logistics, totals: StepCounts, asked: Float[Array, "types periods"]
) -> Float[Array, "totals+types periods"]:
    """The measure that each of `Goals.limits` is on."""
    numpy: Any = np if isinstance(asked, np.ndarray) else jnp
    parts = fractions(bank, totals, asked)
    limits = targets_for(len(asked))
    pairs = ([x.sum(0) if i is None else x[i] for x in parts[name]] for name, i in limits)
    return numpy.stack([top / numpy.maximum(bottom, 1) for top, bottom in pairs])
