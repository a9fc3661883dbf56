"""From one request to its plan: pose the problem, search it, and read the outcome."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from pisjax.methods.base import Method
from pisjax.model import MAX_LOAD, Performance, System, is_valid, unchecked
from pisjax.planning.confidence import calibrate
from pisjax.planning.goals import (
    SUPPLIES,
    TARGETS,
    Bounds,
    Costs,
    Targets,
    Uncertainty,
    goal_is_valid,
)
from pisjax.planning.implicit import attach
from pisjax.planning.plan import Path, Plan, Status
from pisjax.planning.problem import Problem, total_cost
from pisjax.planning.search import Outcome, excess, search


class Settings(eqx.Module):
    """What all the requests of a batch share."""

    method: Method
    hedged: tuple[int, ...]
    optimizer: optax.GradientTransformation | None
    max_steps: int


class Request(eqx.Module):
    """The caller's input with nothing left as None, so that all calls share a compilation."""

    system: System
    costs: Costs
    limits: tuple[Any, ...]
    lower: tuple[Any, ...]
    upper: tuple[Any, ...]
    valid: tuple[Any, ...]
    uncertainty: Uncertainty | None

    @staticmethod
    def of(
        system: System,
        costs: Costs,
        targets: Targets,
        bounds: Bounds,
        uncertainty: Uncertainty | None,
    ) -> "Request":
        given = targets.as_dict() | bounds.as_dict()

        def ends(kind: str, default: float) -> tuple[Any, ...]:
            return tuple(
                given.get(f"fixed_{name}", given.get(f"{kind}_{name}", np.float64(default)))
                for name in SUPPLIES
            )

        return Request(
            system=unchecked(system, shelf_life_b=system.life_b),
            costs=costs,
            limits=tuple(given.get(name, np.float64(np.inf)) for name in TARGETS),
            lower=ends("min", 0.0),
            upper=ends("max", np.inf),
            valid=(goal_is_valid(targets), goal_is_valid(bounds)),
            uncertainty=uncertainty,
        )


def plan_one(settings: Settings, request: Request) -> Plan:
    """The plan for a request whose fields are scalars."""
    system, costs, lower = request.system, request.costs, jnp.stack(request.lower)
    longest = jnp.maximum(system.shelf_life, system.life_b)
    valid = is_valid(system) & goal_is_valid(costs) & jnp.stack(request.valid).all()
    valid &= (lower * longest <= MAX_LOAD).all()
    if request.uncertainty is not None:
        valid &= goal_is_valid(request.uncertainty)
    free = sum(jax.tree.leaves(costs)) == 0
    least_supply = eqx.tree_at(
        lambda c: (c.supply_a, c.supply_b), costs, replace_fn=lambda c: jnp.where(free, 1.0, c)
    )
    upper, highest = jnp.stack(request.upper), (1 - 1e-12) * MAX_LOAD / longest
    highest = jnp.where(lower > highest, lower, highest)
    problem = Problem(
        # NaN ends the search at its first step.
        system=jax.tree.map(lambda x: x * jnp.where(valid, 1.0, jnp.nan), system),
        costs=least_supply,
        limits=jnp.stack(request.limits),
        lower=lower,
        upper=jnp.where(upper > highest, highest, upper),
        method=settings.method,
        uncertainty=request.uncertainty,
        reach=jnp.zeros(len(settings.hedged)),
        heading=jnp.zeros(2),
        hedged=settings.hedged,
    )
    run = functools.partial(search, optimizer=settings.optimizer, max_steps=settings.max_steps)
    still = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, problem)
    # Under `jit`, `calibrate` can ask for the shapes of a search without tracing it twice.
    outcome = calibrate(still, eqx.filter_jit(run)) if problem.hedged else run(still)
    return _assemble(problem, attach(problem, outcome), request, valid, free)


def _assemble(
    problem: Problem, outcome: Outcome, request: Request, valid: Array, free: Array
) -> Plan:
    status = jnp.where(valid, outcome.status, Status.INVALID)
    poison = jnp.where(valid, 1.0, jnp.nan)
    rates = outcome.rates * poison
    performance = Performance(*(outcome.performance * poison))
    binding = dict(zip(TARGETS, outcome.multipliers > 0, strict=True))
    prices = dict(zip(TARGETS, outcome.multipliers / problem.limits, strict=True))
    for i, name in enumerate(SUPPLIES):
        for kind, end, sign in (("min", problem.lower, 1), ("max", problem.upper, -1)):
            binds = (rates[i] == end[i]) & (sign * outcome.gradient[i] > 0)
            binding[f"{kind}_{name}"] = binds
            prices[f"{kind}_{name}"] = jnp.where(binds, sign * outcome.gradient[i], 0.0)
    currency = jnp.where(free, 0.0, poison)
    trusted = jnp.where(status == Status.CONVERGED, currency, jnp.nan)
    supply_a, supply_b, cost, worst = (outcome.path * poison).T
    hedged = [TARGETS[i] for i in problem.hedged]
    chances = jnp.where(status == Status.CONVERGED, outcome.chances, jnp.nan)
    return Plan(
        system=unchecked(request.system, supply_a=rates[0], supply_b=rates[1]),
        performance=performance,
        cost=total_cost(request.costs, rates[0], rates[1], performance),
        status=status,
        excess=excess(outcome.values[1:].max()) * poison,
        binding={name: binds & valid for name, binds in binding.items()},
        shadow_prices={name: price * trusted for name, price in prices.items()},
        residual=outcome.residual * poison,
        steps=outcome.steps,
        path=Path(supply_a, supply_b, cost * currency, excess(worst)),
        confidence=dict(zip(hedged, chances, strict=True)) or None,
    )
