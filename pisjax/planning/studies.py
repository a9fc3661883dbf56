"""Questions that take several plans: a table of scenarios, the price of safety, small changes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.cores import in_parallel
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import is_outermost
from pisjax.model import checks, fields
from pisjax.model.by_type import Key, as_keywords, name_of_type, type_count, types_in, value_of
from pisjax.model.defaults import with_type_losses
from pisjax.model.fields import LIVES, RATES, Rule
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty, arguments_among
from pisjax.model.network import Network
from pisjax.model.resolved import Goals
from pisjax.model.system import Input, NamedNumbers, System
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, on_host, with_error_estimate
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import at_order
from pisjax.solver.solve import solve

LOSSES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)

_RATE_CHANGE = Rule(lambda x: fields.RATE.holds(1 + x), "finite and -1 or more")


class TradeOff(NamedNumbers):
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
    following: Sequence[int] = (),
    **options: Any,
) -> TradeOff:
    """Cost and outdating against the loss target. Draw it with `pisjax.plots.tradeoff`.

    Args:
        losses: The values of `Targets.loss` to plan for. By default, eleven from 1e-1 to 1e-6.
        targets: Its other targets hold at every point.
        following: The places of the types, from 0, whose own target is each of the `losses` too.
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
    if following:
        types = types_in(system)
        if not set(following) <= set(range(type_count(system))):
            raise InputError(named("following") + f" must be places of types, got {following!r}")
        targets = with_type_losses(targets, types or "AB", following, by_letter=not types)
    options |= {"bounds": bounds, "uncertainty": uncertainty}
    return TradeOff(losses, optimize(system, costs, targets, tolerance=tolerance, **options))


def curve_through(
    plan: Plan, losses: np.ndarray, following: Sequence[str], method: Method
) -> TradeOff:
    """The trade-off that passes through one concrete plan of two types.

    The targets that are `following`, such as "loss_a", move in proportion with that of all demand.
    Where the plan has one looser than that, it is loosened no further than each point's.
    """
    targets: Any = plan.targets
    moved = {}
    for name in following:
        own = getattr(targets, name)
        moved[name] = np.minimum(losses / targets.loss * own, np.maximum(losses, own))
    targets = dataclasses.replace(targets, loss=losses, **moved)
    keywords: dict[str, Any] = {"bounds": plan.bounds, "uncertainty": plan.uncertainty}
    plans = optimize(plan.system, plan.costs, targets, method=method, **keywords)  # type: ignore[arg-type]
    return TradeOff(losses, plans)  # type: ignore[arg-type]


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


class Effect(NamedNumbers):
    """What one change does.

    Args:
        system: The plan's system with the change made, and no other.
        performance, cost: Of that system.
        replanned: The best plan after the change. None if the change is to a supply rate.
    """

    system: Any
    performance: Any
    cost: Float[Array, "..."]
    replanned: Plan | None


class Sensitivities(NamedNumbers):
    """A plan, and the effect on it of a little more of each rate, and of a longer life.

    Args:
        plan: The best plan.
        supply_a, demand_a, supply_b, demand_b, shelf_life: The `Effect` of each change.
        supply, demand: For a network, in place of the four rates: the `Effect` for each type.
    """

    plan: Plan
    supply_a: Effect | None
    demand_a: Effect | None
    supply_b: Effect | None
    demand_b: Effect | None
    shelf_life: Effect
    supply: Mapping[str, Effect] | None = None
    demand: Mapping[str, Effect] | None = None


def sensitivities(
    system: System | Network,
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
        rate_change: The fraction by which each supply and demand is raised in turn.
        life_change: The time that is added to every shelf life.
        system, costs, targets, tolerance, options: As for `optimize`.
    """
    step = checks.real("rate_change", rate_change)
    checks.require("rate_change", step, _RATE_CHANGE)
    longer = checks.real("life_change", life_change)
    plan = optimize(system, costs, targets, tolerance=tolerance, **options)
    return sensitivities_of(plan, step, longer, tolerance=tolerance, **options)


def life_step(is_timed: bool) -> float:
    """What to add to a shelf life by default. If it is the unit of time, 1 would double it."""
    return 1.0 if is_timed else 0.01


def changes_for(count: int) -> list[Key]:
    """What `sensitivities` changes in turn, for so many types."""
    rates = ((rate, type_) for type_ in range(count) for rate in ("supply", "demand"))
    return [*rates, ("shelf_life", None)]


def effect_of(study: Sensitivities, quantity: str, type_: int | None) -> Effect:
    if type_ is not None and (types := types_in(study.plan.system)):
        return getattr(study, quantity)[types[type_]]
    return getattr(study, name_of_type(None, quantity, type_))


def sensitivities_of(
    plan: Plan, rate_change: Any, life_change: Any, **options: Any
) -> Sensitivities:
    """The sensitivities of a plan that is made already. `options` are those that made it."""
    method = options.get("method")
    is_concrete = is_outermost(plan, rate_change, life_change, method)
    best: Any = on_host(plan) if is_concrete else plan
    options |= {"bounds": best.bounds, "uncertainty": best.uncertainty}
    system, types, count = best.system, types_in(best.system), type_count(best.system)
    prices = Goals.of(count, best.costs, best.targets, best.bounds).prices

    def changed_by(key: Key) -> Any:
        if key[1] is not None:
            raised = value_of(system, *key) * (1 + rate_change)
            return system.replace(**as_keywords(types, {key: raised}))
        lives = {name: x for name, x in system.as_dict().items() if name in LIVES}
        step = life_change[..., None] if types and np.ndim(life_change) else life_change
        return system.replace(**{name: life + step for name, life in lives.items()})

    def solved(changed: Any) -> Any:
        if types or not (is_concrete and best.order.any()):
            return solve(changed, method)
        # The search is compiled already, so it is quicker to run it with no supply to choose.
        fixed = Bounds(fixed_supply_a=changed.supply_a, fixed_supply_b=changed.supply_b)
        exact = at_order(best.order.max(), method)
        same: dict[str, Any] = {"bounds": fixed, "method": exact, "tolerance": None}
        return on_host(optimize(changed, best.costs, best.targets, **options | same).performance)

    def effect(key: Key) -> Effect:
        performance = solved(changed := changed_by(key))
        wide = jax.tree.map(lambda x: x + np.zeros(changed.shape), prices)
        supplying = sum(x * value_of(changed, "supply", i) for i, x in enumerate(wide.supply))
        cost = wide.total(supplying, performance)
        again = (
            None if key[0] == "supply" else optimize(changed, best.costs, best.targets, **options)
        )
        return jax.device_put(Effect(changed, performance, cost, again))

    keys = changes_for(count)
    effects = dict(zip(keys, in_parallel(effect, keys, None if is_concrete else 1), strict=True))
    unset: dict[str, Any] = dict.fromkeys(RATES)
    return Sensitivities(plan, **unset | as_keywords(types, effects))


def plan_scenarios(
    rows: Sequence[Mapping[str, float]], method: Method, tolerance: float | None
) -> list[Plan]:
    """A plan with its error for each row of fields. Rows that set the same ones go together."""
    kinds: dict[frozenset[str], list[int]] = {}
    for index, row in enumerate(rows):
        kinds.setdefault(frozenset(row), []).append(index)
    plans: dict[int, Plan] = {}
    for names, indices in kinds.items():
        columns = {name: np.array([rows[index][name] for index in indices]) for name in names}
        found = with_error_estimate(
            optimize(**arguments_among(columns), method=method, tolerance=tolerance)
        )
        plans |= {index: found.at(place) for place, index in enumerate(indices)}
    return [plans[index] for index in range(len(rows))]
