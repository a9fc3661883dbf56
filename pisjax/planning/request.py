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

Packed = dict[str, Array]
"""A plan in a few arrays. Each field as an output of its own would be a kernel to compile."""

_LIMITS = (*TARGETS, *(f"{kind}_{name}" for kind in ("min", "max") for name in SUPPLIES))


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


def plan_one(settings: Settings, request: Request) -> Packed:
    """The plan for a request whose fields are scalars."""
    system, costs, lower = request.system, request.costs, jnp.stack(request.lower)
    longest = jnp.maximum(system.shelf_life, system.life_b)
    valid = is_valid(system) & goal_is_valid(costs) & jnp.stack(request.valid).all()
    valid &= (lower * longest <= MAX_LOAD).all()
    if request.uncertainty is not None:
        valid &= goal_is_valid(request.uncertainty)
    free = jnp.asarray(sum(jax.tree.leaves(costs)) == 0)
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
    return _pack(problem, attach(problem, outcome), costs, valid, free)


def _pack(problem: Problem, outcome: Outcome, costs: Costs, valid: Array, free: Array) -> Packed:
    status = jnp.where(valid, outcome.status, Status.INVALID)
    converged = status == Status.CONVERGED
    poison, currency = jnp.where(valid, 1.0, jnp.nan), jnp.where(free, 0.0, 1.0)
    rates, gradient = outcome.rates, outcome.gradient
    pressure = jnp.concatenate([outcome.multipliers, gradient, -gradient])
    reached = [jnp.ones(len(TARGETS), bool), rates == problem.lower, rates == problem.upper]
    binding = jnp.concatenate(reached) & (pressure > 0) & valid
    prices = jnp.where(binding, pressure, 0.0) / jnp.append(problem.limits, jnp.ones(4))
    cost = total_cost(costs, rates[0], rates[1], Performance(*outcome.performance))
    figures = jnp.stack([*rates, cost, excess(outcome.values[1:].max()), outcome.residual])
    path = outcome.path.at[:, 2].multiply(currency).at[:, 3].set(excess(outcome.path[:, 3]))
    return {
        "figures": figures * poison,
        "performance": outcome.performance * poison,
        "status": status,
        "steps": outcome.steps,
        "binding": binding,
        "prices": prices * jnp.where(converged, currency, jnp.nan),
        "path": path * poison,
        "chances": jnp.where(converged, outcome.chances, jnp.nan),
    }


def unpack(settings: Settings, request: Request, packed: Packed) -> Plan:
    """The plans that `plan_one` gave for `request`. They may have any leading axes."""

    def columns(name: str) -> list[Array]:
        return [packed[name][..., i] for i in range(packed[name].shape[-1])]

    supply_a, supply_b, cost, over, residual = columns("figures")
    hedged = [TARGETS[i] for i in settings.hedged]
    return Plan(
        system=unchecked(request.system, supply_a=supply_a, supply_b=supply_b),
        performance=Performance(*columns("performance")),
        cost=cost,
        status=packed["status"],
        excess=over,
        binding=dict(zip(_LIMITS, columns("binding"), strict=True)),
        shadow_prices=dict(zip(_LIMITS, columns("prices"), strict=True)),
        residual=residual,
        steps=packed["steps"],
        path=Path(*columns("path")),
        confidence=dict(zip(hedged, columns("chances"), strict=True)) or None,
    )
