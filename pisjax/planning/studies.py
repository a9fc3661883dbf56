"""Questions that take several plans: the price of safety, and what small changes do."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax import checks
from pisjax.analysis.solve import solve
from pisjax.model import LIVES, RATES, Performance, Record, System
from pisjax.planning.goals import SUPPLIES, Bounds, Costs, Goal, Targets, Uncertainty
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan
from pisjax.planning.problem import total_cost

LOSSES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)


class TradeOff(Record):
    """The best plan at each of several loss targets.

    Attributes:
        losses: The targets.
        plans: Their plans, along the last axis. Those that are not `converged` are off the curve.
    """

    losses: Float[Array, " n"]
    plans: Plan


def tradeoff(
    system: System,
    costs: Costs,
    targets: Targets | None = None,
    *,
    losses: ArrayLike | None = None,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    **options: Any,
) -> TradeOff:
    """Cost and outdating against the loss target. Draw it with `pisjax.plots.tradeoff`.

    Args:
        losses: The values of `Targets.loss` to plan for. By default, eleven from 1e-1 to 1e-6.
        targets: Its other targets hold at every point.
        system, costs, bounds, uncertainty, options: As for `optimize`.
    """
    losses = checks.as_real("losses", LOSSES if losses is None else losses)
    if losses.ndim != 1 or not losses.size:
        raise ValueError(f"losses must be a list of at least one target, got shape {losses.shape}")
    if not isinstance(targets, Targets | None):
        raise TypeError(f"targets must be a pisjax.Targets, got {targets!r}")
    system, costs, targets, bounds, uncertainty = (
        _with_last_axis(record) for record in (system, costs, targets, bounds, uncertainty)
    )
    targets = dataclasses.replace(targets or Targets(), loss=losses)
    plans = optimize(system, costs, targets, bounds=bounds, uncertainty=uncertainty, **options)
    return TradeOff(losses, plans)


def _with_last_axis(record: Any) -> Any:
    if not isinstance(record, System | Goal):
        return record  # None, or a mistake for `optimize` to name
    return jax.tree.map(lambda x: x[..., None] if np.ndim(x) else x, record)


class Effect(Record):
    """What one change does.

    Attributes:
        system: The plan's system with the change made, and no other.
        performance, cost: Of that system.
        replanned: The best plan after the change. None if the change is to a supply rate.
    """

    system: System
    performance: Performance
    cost: Float[Array, "..."]
    replanned: Plan | None


class Sensitivities(Record):
    """A plan, and the effect on it of a little more of each rate, and of a longer life."""

    plan: Plan
    supply_a: Effect
    demand_a: Effect
    supply_b: Effect
    demand_b: Effect
    shelf_life: Effect


def sensitivities(
    system: System,
    costs: Costs,
    targets: Targets | None = None,
    *,
    rate_change: float = 0.01,
    life_change: ArrayLike = 1.0,
    **options: Any,
) -> Sensitivities:
    """Find the best plan, and then what a change in each input does to it.

    Each change is solved afresh. A derivative would mislead: near balance, 1% more demand can
    multiply the loss by fifty.

    Args:
        rate_change: The fraction by which each of the four rates is raised in turn.
        life_change: The time that is added to the shelf life, and to B's if it has its own.
        system, costs, targets, options: As for `optimize`.
    """
    step = checks.as_real("rate_change", rate_change)
    checks.require("rate_change", step, lambda x: checks.is_rate(1 + x), "finite and -1 or more")
    longer = checks.as_real("life_change", life_change)
    plan = optimize(system, costs, targets, **options)

    planned = plan.system.as_dict()
    changes = {name: {name: planned[name] * (1 + step)} for name in RATES}
    changes["shelf_life"] = {name: planned[name] + longer for name in LIVES if name in planned}
    effects = {}
    for name, change in changes.items():
        changed = plan.system.replace(**change)
        performance = solve(changed, options.get("method"))
        effects[name] = Effect(
            system=changed,
            performance=performance,
            cost=_cost(costs, changed, performance),
            replanned=None if name in SUPPLIES else optimize(changed, costs, targets, **options),
        )
    return Sensitivities(plan, **effects)


@jax.jit
def _cost(costs: Costs, system: System, performance: Performance) -> Array:
    costs = jax.tree.map(lambda x: jax.numpy.broadcast_to(x, system.shape), costs)
    return total_cost(costs, system.supply_a, system.supply_b, performance)
