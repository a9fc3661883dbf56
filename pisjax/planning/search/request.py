"""One request for a plan: its `Problem`, the search on that, and the outcome as a plan."""

import abc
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
from pisjax.model import Performance, System, filled, is_valid, unchecked, values_of
from pisjax.network import ranked_substitutes
from pisjax.network_performance import performance_from
from pisjax.numerics.masking import spoiled, stand_in
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty, total_cost
from pisjax.planning.plan import Status
from pisjax.planning.search.chance import HARM
from pisjax.planning.search.confidence import calibrate
from pisjax.planning.search.implicit import attach
from pisjax.planning.search.loop import Outcome, search, target_excess
from pisjax.planning.search.many_types import NetworkProblem, network_cost
from pisjax.planning.search.problem import Hedge, Problem, Rates, sum_of
from pisjax.planning.search.two_types import MEASURES, SystemProblem
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact
from pisjax.substitutes import choices

PlanArrays = dict[str, Any]
"""A plan in a few arrays. Each field as an output of its own would be a kernel to compile."""

LIMITS = (*MEASURES, *(fields.bound_on(x, side).name for side in ("min", "max") for x in SUPPLIES))
"""The order of a `System`'s prices in `PlanArrays`."""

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

    system: Any
    costs: Costs
    limits: Any
    lower: Any
    upper: Any
    valid: Any

    @property
    def is_free(self) -> Array:
        """Whether all costs are 0, which asks for the least total supply."""
        return sum_of(self.costs) == 0

    @abc.abstractmethod
    def problem(self, settings: Settings) -> Problem: ...

    @abc.abstractmethod
    def cost(self, rates: Rates, performance: Array) -> Array: ...

    @abc.abstractmethod
    def is_indifferent(self) -> Bool[Array, " types"]:
        """Which supplies have no price and no demand. Any is as good, so each is the least."""

    def ends(self, life: Array) -> tuple[Rates, Rates]:
        """The least and the greatest rates to try."""
        lower, upper = jnp.asarray(self.lower), jnp.asarray(self.upper)
        highest = (1 - 1e-12) * MAX_LOAD / life
        highest = jnp.where((lower > highest) | self.is_indifferent(), lower, highest)
        return lower, jnp.where(upper > highest, highest, upper)


class SystemRequest(Request):
    uncertainty: Uncertainty | None

    @staticmethod
    def of(
        system: System,
        costs: Costs,
        targets: Targets,
        bounds: Bounds,
        uncertainty: Uncertainty | None,
    ) -> "SystemRequest":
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
        return SystemRequest(
            system=filled(system),
            costs=costs,
            limits={name: limits.get(name, np.asarray(np.inf)) for name in MEASURES},
            lower=ends("min", 0.0),
            upper=ends("max", np.inf),
            valid=np.asarray(valid) if checks.is_concrete(valid) else valid,
            uncertainty=uncertainty,
        )

    def problem(self, settings: Settings) -> SystemProblem:
        least_supply = eqx.tree_at(
            lambda costs: (costs.supply_a, costs.supply_b),
            self.costs,
            replace_fn=lambda cost: jnp.where(self.is_free, 1.0, cost),
        )
        harm = np.array([[HARM[name] or -1.0] * 2 for name in settings.hedged], float).reshape(
            -1, 2
        )
        lower, upper = self.ends(jnp.maximum(self.system.shelf_life, self.system.life_b))
        return SystemProblem(
            system=self.system,
            costs=least_supply,
            limits=jnp.stack([self.limits[name] for name in MEASURES]),
            lower=lower,
            upper=upper,
            method=settings.method,
            rough=settings.rough,
            uncertainty=self.uncertainty,
            hedge=Hedge(jnp.zeros(len(harm)), jnp.zeros(2), jnp.asarray(harm)),
            hedged=settings.hedged,
        )

    def cost(self, rates: Rates, performance: Array) -> Array:
        return total_cost(self.costs, rates[0], rates[1], Performance(*performance))

    def is_indifferent(self) -> Bool[Array, "2"]:
        system, costs, errors = self.system, self.costs, self.uncertainty
        asked_a = system.demand_a + (0.0 if errors is None else errors.demand_a_stderr)
        asked_b = system.demand_b + (0.0 if errors is None else errors.demand_b_stderr)
        worth = jnp.stack([costs.supply_a + asked_a + asked_b, costs.supply_b + asked_b])
        return (worth == 0) & ~self.is_free


class NetworkRequest(Request):
    """Its fields all have the whole shape, and the limits are in the order of the problem's."""

    def problem(self, settings: Settings) -> NetworkProblem:
        costs = unchecked(self.costs, supply=jnp.where(self.is_free, 1.0, self.costs.supply))
        ends = self.ends(self.system.shelf_life.max())
        none = Hedge(jnp.zeros(0), jnp.zeros(2), jnp.zeros((0, 2)))
        return NetworkProblem(
            self.system, costs, self.limits, *ends, settings.method, None, None, none, ()
        )

    def cost(self, rates: Rates, performance: Array) -> Array:
        return network_cost(self.costs, rates, performance_from(performance, self.system.types))

    def is_indifferent(self) -> Bool[Array, " types"]:
        tried = choices(ranked_substitutes(self.system))
        serves = np.array([[shelf in x for x in tried] for shelf in range(len(tried))], float)
        return (self.costs.supply + serves @ self.system.demand == 0) & ~self.is_free


def search_request(settings: Settings, request: Request) -> Outcome:
    """The outcome for a request whose fields are scalars. It cannot be differentiated."""
    # NaN ends the search at its first step.
    system = jax.tree.map(lambda x: jnp.where(request.valid, x, jnp.nan), request.system)
    problem = eqx.tree_at(lambda r: r.system, request, system).problem(settings)
    run = functools.partial(search, optimizer=settings.optimizer, max_steps=settings.max_steps)
    outcome = calibrate(problem, run) if problem.hedged else run(problem)  # type: ignore[arg-type]
    return outcome._replace(status=jnp.where(request.valid, outcome.status, Status.INVALID))


def plan_arrays(settings: Settings, request: Request, outcome: Outcome) -> PlanArrays:
    """The plan that `search_request` found, as a differentiable function of the request."""
    valid, converged = request.valid, outcome.status == Status.CONVERGED
    request = jax.tree.map(lambda x: stand_in(x, valid) if x.dtype == float else x, request)
    problem = request.problem(settings)
    outcome = jax.tree.map(lambda x: jnp.where(valid, x, 1.0) if x.dtype == float else x, outcome)
    outcome = attach(problem, outcome)
    # No bound holds back a supply whose slope is only rounding.
    is_flat = outcome.gradient < problem.noise * sum_of(problem.costs)
    gradient = jnp.where(request.is_indifferent() & is_flat, 0.0, outcome.gradient)
    rates = outcome.rates
    currency = jnp.where(request.is_free, 0.0, 1.0)
    pressure = jnp.concatenate([outcome.multipliers, gradient, -gradient])
    reached = [jnp.ones(len(problem.limits), bool), rates == problem.lower, rates == problem.upper]
    binding = jnp.concatenate(reached) & (pressure > 0) & valid
    units = jnp.append(problem.limits, jnp.ones(2 * len(rates)))
    prices = jnp.where(binding, pressure, 0.0) / units
    cost = request.cost(rates, outcome.performance)
    figures = jnp.stack([*rates, cost, target_excess(outcome.values[1:].max()), outcome.residual])
    path = (
        outcome.path.at[:, -2].multiply(currency).at[:, -1].set(target_excess(outcome.path[:, -1]))
    )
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
