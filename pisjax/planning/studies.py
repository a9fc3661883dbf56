"""Questions that take several plans: the price of safety, and what small changes do."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax import checks, fields
from pisjax.errors import InputError, named
from pisjax.fields import LIVES, RATES, SUPPLIES, Rule
from pisjax.model import Input, Performance, Record, System
from pisjax.network import Network
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty, total_cost
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, on_host
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.tracing import is_outermost
from pisjax.solver.methods.exact import at_order
from pisjax.solver.solve import solve

LOSSES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
CHANGES = (*RATES, "shelf_life")

_RATE_CHANGE = Rule(lambda x: fields.RATE.holds(1 + x), "finite and -1 or more")


class TradeOff(Record):
    """The best plan at each of several loss targets.

    Args:
        losses: The targets.
        plans: Their plans, along the last axis. Those that are not `converged` are off the curve.
    """

    losses: Float[Array, " n"]
    plans: Plan


def tradeoff(
    system: System | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    losses: ArrayLike | None = None,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    tolerance: float | None = None,
    **options: Any,
) -> TradeOff:
    """Cost and outdating against the loss target. Draw it with `pisjax.plots.tradeoff`.

    Args:
        losses: The values of `Targets.loss` to plan for. By default, eleven from 1e-1 to 1e-6.
        targets: Its other targets hold at every point.
        system, costs, bounds, uncertainty, tolerance, options: As for `optimize`.
    """
    losses = checked_losses(losses)
    if targets is not None:
        checks.require_type("targets", targets, Targets)
    if not isinstance(system, Network):
        given = system, costs, targets, bounds, uncertainty
        system, costs, targets, bounds, uncertainty = map(_with_last_axis, given)
    elif system.shape:
        raise InputError(f"tradeoff takes one network, got shape {system.shape}", "system")
    targets = dataclasses.replace(targets or Targets(), loss=losses)
    options |= {"bounds": bounds, "uncertainty": uncertainty}
    return TradeOff(losses, optimize(system, costs, targets, tolerance=tolerance, **options))


def checked_losses(losses: Any) -> Any:
    losses = checks.real("losses", LOSSES if losses is None else losses)
    if losses.ndim != 1 or not losses.size:
        raise InputError(
            named("losses") + f" must be a list of at least one target, got shape {losses.shape}"
        )
    checks.require("losses", losses, Rule(fields.FRACTION.holds, "above 0 and below 1"))
    return losses


def losses_through(target: float | None, losses: ArrayLike | None = None) -> np.ndarray:
    """The targets of a curve that shows the one in force too, from the loosest down."""
    losses = checked_losses(losses)
    return np.unique([*losses, target or losses[0]])[::-1]


def _with_last_axis(record: Any) -> Any:
    if not isinstance(record, Input):
        return record  # None, or a mistake for `optimize` to name
    return jax.tree.map(lambda x: x[..., None] if np.ndim(x) else x, record)


class Effect(Record):
    """What one change does.

    Args:
        system: The plan's system with the change made, and no other.
        performance, cost: Of that system.
        replanned: The best plan after the change. None if the change is to a supply rate.
    """

    system: System
    performance: Performance
    cost: Float[Array, "..."]
    replanned: Plan | None


class Sensitivities(Record):
    """A plan, and the effect on it of a little more of each rate, and of a longer life.

    Args:
        plan: The best plan.
        supply_a, demand_a, supply_b, demand_b, shelf_life: The `Effect` of each change.
    """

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
    tolerance: float | None = None,
    **options: Any,
) -> Sensitivities:
    """Find the best plan, and then what a change in each input does to it.

    Each change is solved afresh. A derivative would mislead: near balance, 1% more demand can
    multiply the loss by fifty.

    Args:
        rate_change: The fraction by which each of the four rates is raised in turn.
        life_change: The time that is added to the shelf life, and to B's if it has its own.
        system, costs, targets, tolerance, options: As for `optimize`.
    """
    checks.require_type("system", system, System)
    step = checks.real("rate_change", rate_change)
    checks.require("rate_change", step, _RATE_CHANGE)
    longer = checks.real("life_change", life_change)
    plan = optimize(system, costs, targets, tolerance=tolerance, **options)
    return around(plan, step, longer, tolerance=tolerance, **options)


def life_step(is_timed: bool) -> float:
    """What to add to a shelf life by default. If it is the unit of time, 1 would double it."""
    return 1.0 if is_timed else 0.01


def around(plan: Plan, rate_change: Any, life_change: Any, **options: Any) -> Sensitivities:
    """The sensitivities of a plan that is made already. `options` are those that made it."""
    method = options.get("method")
    is_concrete = is_outermost(plan, rate_change, life_change, method)
    best: Any = on_host(plan) if is_concrete else plan
    options |= {"bounds": best.bounds, "uncertainty": best.uncertainty}
    planned = best.system.as_dict()
    changes = {name: {name: planned[name] * (1 + rate_change)} for name in RATES}
    changes["shelf_life"] = {name: planned[name] + life_change for name in LIVES if name in planned}

    def held(changed: System) -> Performance:
        """`solve`, by the search that is compiled already, with no supply left for it to choose."""
        fixed = Bounds(fixed_supply_a=changed.supply_a, fixed_supply_b=changed.supply_b)
        exact = at_order(best.order.max(), method)
        same: dict[str, Any] = {"bounds": fixed, "method": exact, "tolerance": None}
        return on_host(optimize(changed, best.costs, best.targets, **options | same).performance)

    def effect(name: str) -> Effect:
        changed = best.system.replace(**changes[name])
        performance = held(changed) if is_concrete and best.order.any() else solve(changed, method)
        costs = jax.tree.map(lambda x: x + np.zeros(changed.shape), best.costs)
        cost = total_cost(costs, changed.supply_a, changed.supply_b, performance)
        again = None if name in SUPPLIES else optimize(changed, best.costs, best.targets, **options)
        changed, performance, cost = jax.device_put((changed, performance, cost))
        return Effect(changed, performance, cost, again)

    effects = in_parallel(effect, CHANGES, None if is_concrete else 1)
    return Sensitivities(plan, **dict(zip(CHANGES, effects, strict=True)))
