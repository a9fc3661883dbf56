"""One request for a plan: its `Problem`, the search on that, and the outcome as a plan."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool

from pisjax import checks, fields
from pisjax.fields import MAX_LOAD, SUPPLIES
from pisjax.model import Performance, System, filled, is_valid, values_of
from pisjax.numerics.masking import spoiled, stand_in
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty, total_cost
from pisjax.planning.plan import Status
from pisjax.planning.search.chance import HARM
from pisjax.planning.search.confidence import calibrate
from pisjax.planning.search.implicit import attach
from pisjax.planning.search.loop import Outcome, search, target_excess
from pisjax.planning.search.problem import MEASURES, Hedge, Problem
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact

PlanArrays = dict[str, Any]
"""A plan in a few arrays. Each field as an output of its own would be a kernel to compile."""

LIMITS = (*MEASURES, *(fields.bound_on(x, side).name for side in ("min", "max") for x in SUPPLIES))
"""The order of the prices in `PlanArrays`."""

_ROUGH_ORDER = 3


class Settings(eqx.Module):
    """What all the requests of a batch share."""

    method: Method
    hedged: tuple[str, ...]
    optimizer: optax.GradientTransformation | None
    max_steps: int

    @property
    def rough(self) -> Method | None:
        """The method for the early steps. A user's optimiser takes them all on the true one."""
        if type(self.method) is not Exact or self.optimizer is not None:
            return None
        return Exact(_ROUGH_ORDER) if self.method.order >= 2 * _ROUGH_ORDER else None


class Request(eqx.Module):
    """The caller's input with nothing left as None, so that all calls share a compilation."""

    system: System
    costs: Costs
    limits: dict[str, Any]
    lower: tuple[Any, ...]
    upper: tuple[Any, ...]
    valid: Any
    uncertainty: Uncertainty | None

    @staticmethod
    def of(
        system: System,
        costs: Costs,
        targets: Targets,
        bounds: Bounds,
        uncertainty: Uncertainty | None,
    ) -> "Request":
        given, limits = values_of(bounds), targets.as_dict()

        def ends(side: str, default: float) -> tuple[Any, ...]:
            holding = [
                (fields.bound_on(x, "min", "max"), fields.bound_on(x, side)) for x in SUPPLIES
            ]
            return tuple(
                given.get(fixed.name, given.get(bound.name, np.asarray(default)))
                for fixed, bound in holding
            )

        valid = is_valid(system, costs, targets, bounds, uncertainty)
        return Request(
            system=filled(system),
            costs=costs,
            limits={name: limits.get(name, np.asarray(np.inf)) for name in MEASURES},
            lower=ends("min", 0.0),
            upper=ends("max", np.inf),
            valid=np.asarray(valid) if checks.is_concrete(valid) else valid,
            uncertainty=uncertainty,
        )


def _problem(settings: Settings, request: Request) -> Problem:
    system, lower, upper = request.system, jnp.stack(request.lower), jnp.stack(request.upper)
    least_supply = eqx.tree_at(
        lambda costs: (costs.supply_a, costs.supply_b),
        request.costs,
        replace_fn=lambda cost: jnp.where(_is_free(request), 1.0, cost),
    )
    highest = (1 - 1e-12) * MAX_LOAD / jnp.maximum(system.shelf_life, system.life_b)
    highest = jnp.where((lower > highest) | _is_indifferent(request), lower, highest)
    harm = np.array([[HARM[name] or -1.0] * 2 for name in settings.hedged], float).reshape(-1, 2)
    return Problem(
        system=system,
        costs=least_supply,
        limits=jnp.stack([request.limits[name] for name in MEASURES]),
        lower=lower,
        upper=jnp.where(upper > highest, highest, upper),
        method=settings.method,
        rough=settings.rough,
        uncertainty=request.uncertainty,
        hedge=Hedge(jnp.zeros(len(harm)), jnp.zeros(2), jnp.asarray(harm)),
        hedged=settings.hedged,
    )


def _is_free(request: Request) -> Array:
    """Whether all costs are 0, which asks for the least total supply."""
    return jnp.asarray(sum(jax.tree.leaves(request.costs)) == 0)


def _is_indifferent(request: Request) -> Bool[Array, "2"]:
    """Which supplies have no price and no demand to serve. Any is as good, so each is the least."""
    system, costs, errors = request.system, request.costs, request.uncertainty
    asked_a = system.demand_a + (0.0 if errors is None else errors.demand_a_stderr)
    asked_b = system.demand_b + (0.0 if errors is None else errors.demand_b_stderr)
    worth = jnp.stack([costs.supply_a + asked_a + asked_b, costs.supply_b + asked_b])
    return (worth == 0) & ~_is_free(request)


def search_request(settings: Settings, request: Request) -> Outcome:
    """The outcome for a request whose fields are scalars. It cannot be differentiated."""
    # NaN ends the search at its first step.
    system = jax.tree.map(lambda x: jnp.where(request.valid, x, jnp.nan), request.system)
    problem = _problem(settings, eqx.tree_at(lambda r: r.system, request, system))
    run = functools.partial(search, optimizer=settings.optimizer, max_steps=settings.max_steps)
    outcome = calibrate(problem, run) if problem.hedged else run(problem)
    return outcome._replace(status=jnp.where(request.valid, outcome.status, Status.INVALID))


def plan_arrays(settings: Settings, request: Request, outcome: Outcome) -> PlanArrays:
    """The plan that `search_request` found, as a differentiable function of the request."""
    valid, converged = request.valid, outcome.status == Status.CONVERGED
    request = jax.tree.map(lambda x: stand_in(x, valid) if x.dtype == float else x, request)
    problem = _problem(settings, request)
    outcome = jax.tree.map(lambda x: jnp.where(valid, x, 1.0) if x.dtype == float else x, outcome)
    outcome = attach(problem, outcome)
    # No bound holds back a supply whose slope is only rounding.
    is_flat = outcome.gradient < problem.noise * sum(jax.tree.leaves(problem.costs))
    gradient = jnp.where(_is_indifferent(request) & is_flat, 0.0, outcome.gradient)
    rates = outcome.rates
    currency = jnp.where(_is_free(request), 0.0, 1.0)
    pressure = jnp.concatenate([outcome.multipliers, gradient, -gradient])
    reached = [jnp.ones(len(MEASURES), bool), rates == problem.lower, rates == problem.upper]
    binding = jnp.concatenate(reached) & (pressure > 0) & valid
    units = jnp.append(problem.limits, jnp.ones(2 * len(rates)))
    prices = jnp.where(binding, pressure, 0.0) / units
    cost = total_cost(request.costs, rates[0], rates[1], Performance(*outcome.performance))
    figures = jnp.stack([*rates, cost, target_excess(outcome.values[1:].max()), outcome.residual])
    path = outcome.path.at[:, 2].multiply(currency).at[:, 3].set(target_excess(outcome.path[:, 3]))
    path = jnp.where(valid, path, jnp.nan)
    handover = outcome.optimizer_steps, outcome.close & valid, path[outcome.optimizer_steps]
    return {
        "figures": spoiled(figures, valid),
        "performance": spoiled(outcome.performance, valid),
        "prices": spoiled(prices * currency + 0 * cost, converged),  # so that all slopes are NaN
        "status": outcome.status,
        "steps": outcome.steps,
        "binding": binding,
        "path": path,
        "handover": None if settings.optimizer is None else handover,
        "chances": jnp.where(converged, outcome.chances, jnp.nan),
    }
