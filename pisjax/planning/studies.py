"""Questions that take several plans: a table of scenarios, the price of safety, small changes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.arrays import EitherArray
from pisjax._support.cores import in_parallel
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import array_module, is_outermost
from pisjax.model import checks, fields
from pisjax.model.by_type import Key, as_keywords, name_of_type, type_count, types_in, value_of
from pisjax.model.defaults import with_type_losses
from pisjax.model.fields import LIVES, RATES, Rule
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty, arguments_among
from pisjax.model.network import Network, NetworkPerformance
from pisjax.model.resolved import Goals
from pisjax.model.system import Input, NamedNumbers, Performance, System
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, method_of, on_host, with_error_estimate
from pisjax.solver.methods.base import Method
from pisjax.solver.solve import solve

LOSSES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)

_RATE_CHANGE = Rule(lambda x: fields.RATE.holds(1 + x), "finite and -1 or more")

Argument = TypeVar("Argument")


class TradeOff(NamedNumbers):
    """The best plan at each of several loss targets.

    Args:
        losses: The targets.
        plans: Their plans, along the last axis. Those that are not `converged` are off the curve.
    """

    losses: Float[EitherArray, " n"]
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
        system, costs, targets, bounds, uncertainty = _with_last_axis(given)
    elif system.shape:
        raise InputError(f"tradeoff takes one network, got shape {system.shape}", "system")
    others = targets.as_dict() if targets else {}
    targets = Targets(**others | {"loss": losses})
    if following:
        types = types_in(system)
        if not set(following) <= set(range(type_count(system))):
            raise InputError(named("following") + f" must be places of types, got {following!r}")
        targets = with_type_losses(targets, types or "AB", following, by_letter=not types)
    plans = optimize(
        system,
        costs,
        targets,
        bounds=bounds,
        uncertainty=uncertainty,
        tolerance=tolerance,
        **options,
    )
    return TradeOff(losses, plans)


def checked_losses(losses: ArrayLike | Sequence[float] | None) -> Float[EitherArray, " n"]:
    """The loss targets of a curve as an array, which by default has `LOSSES`."""
    array = checks.real("losses", LOSSES if losses is None else losses)
    if array.ndim != 1 or not array.size:
        raise InputError(
            named("losses") + f" must be a list of at least one target, got shape {array.shape}"
        )
    checks.require("losses", array, Rule(fields.FRACTION.holds, "above 0 and below 1"))
    return array


def losses_through(target: float | None, losses: ArrayLike | None = None) -> np.ndarray:
    """The targets of a curve that shows the one in force too, from the loosest down."""
    points = list(checked_losses(losses))
    if target:
        points.append(target)
    return np.unique(points)[::-1]


def _with_last_axis(arguments: Argument) -> Argument:
    """A tuple of systems and goals, in which each array has gained a last axis for the losses."""

    def widened(argument: object) -> object:
        if not isinstance(argument, Input):
            return argument  # a mistake, for `optimize` to name
        return jax.tree.map(lambda x: x[..., None] if np.ndim(x) else x, argument)

    return jax.tree.map(widened, arguments, is_leaf=lambda x: isinstance(x, Input))


class Effect(NamedNumbers):
    """What one change does.

    Args:
        system: The plan's system with the change made, and no other.
        performance, cost: What that system achieves, and its cost per unit of time.
        replanned: The best plan after the change. None if the change is to a supply rate.
    """

    system: System | Network
    performance: Performance | NetworkPerformance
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
    """The effect of one of the changes that `changes_for` lists."""
    types = types_in(study.plan.system)
    if types and type_ is not None:
        return getattr(study, quantity)[types[type_]]
    return getattr(study, name_of_type(None, quantity, type_))


def sensitivities_of(
    plan: Plan, rate_change: EitherArray | float, life_change: EitherArray | float, **options: Any
) -> Sensitivities:
    """The sensitivities of a plan that is made already. `options` are those of `optimize`."""
    method = options.get("method")
    is_concrete = is_outermost(plan, rate_change, life_change, method)
    best = on_host(plan) if is_concrete else plan
    reserve = best.without_reserve is not None
    options |= {"bounds": best.bounds, "uncertainty": best.uncertainty, "reserve": reserve}
    system, types, count = best.system, types_in(best.system), type_count(best.system)
    prices = Goals.of(count, best.costs, best.targets, best.bounds).prices
    if types and np.ndim(life_change):
        life_change = array_module(life_change).expand_dims(life_change, -1)  # for every type

    def changed_by(quantity: str, type_: int | None) -> System | Network:
        if quantity == "shelf_life":
            lives = {name: x for name, x in system.as_dict().items() if name in LIVES}
            return system.replace(**{name: life + life_change for name, life in lives.items()})
        raised = value_of(system, quantity, type_) * (1 + rate_change)
        return system.replace(**as_keywords(types, {(quantity, type_): raised}))

    def performance_of(changed: System | Network) -> Performance | NetworkPerformance:
        if isinstance(changed, Network) or reserve or not is_concrete or not best.order.any():
            return solve(changed, method)
        # The search is compiled already, so it is quicker to run it with no supply to choose.
        fixed = Bounds(fixed_supply_a=changed.supply_a, fixed_supply_b=changed.supply_b)
        keywords = options.copy()
        keywords.update(bounds=fixed, method=method_of(best, method), tolerance=None)
        if best.uncertainty is not None:  # no chance is wanted, and with no errors none is found
            errors = {x: 0 * getattr(best.uncertainty, x) for x in fields.STANDARD_ERRORS}
            keywords["uncertainty"] = dataclasses.replace(best.uncertainty, **errors)
        return on_host(optimize(changed, best.costs, best.targets, **keywords).performance)

    def effect(change: Key) -> Effect:
        quantity, type_ = change
        changed = changed_by(quantity, type_)
        performance = performance_of(changed)
        wide = jax.tree.map(lambda x: x + np.zeros(changed.shape), prices)
        supplying = sum(x * value_of(changed, "supply", i) for i, x in enumerate(wide.supply))
        replanned = None
        if quantity != "supply":
            replanned = optimize(changed, best.costs, best.targets, **options)
        cost = wide.total(supplying, performance)
        return jax.device_put(Effect(changed, performance, cost, replanned))

    changes = changes_for(count)
    effects = in_parallel(effect, changes, None if is_concrete else 1)
    by_name = as_keywords(types, dict(zip(changes, effects, strict=True)))
    for name in RATES:
        by_name.setdefault(name, None)  # a network has no rates of A and B
    return Sensitivities(plan, **by_name)


def plan_scenarios(
    rows: Sequence[Mapping[str, float]],
    method: Method,
    tolerance: float | None,
    reserve: bool = False,
) -> list[Plan]:
    """A plan with its error for each row of fields. Rows that set the same ones go together."""
    batches: dict[frozenset[str], list[int]] = {}
    for index, row in enumerate(rows):
        batches.setdefault(frozenset(row), []).append(index)
    plans: dict[int, Plan] = {}
    for names, indices in batches.items():
        columns = {name: np.array([rows[index][name] for index in indices]) for name in names}
        found = with_error_estimate(
            optimize(
                **arguments_among(columns), method=method, tolerance=tolerance, reserve=reserve
            )
        )
        plans |= {index: found.at(place) for place, index in enumerate(indices)}
    return [plans[index] for index in range(len(rows))]
