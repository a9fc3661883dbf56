"""One request for a plan: its `Problem`, the search on that, and the outcome as a plan."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, PyTree

from pisjax._support.masking import nan_unless, stand_in
from pisjax.model.by_type import performance_like, shelves_of
from pisjax.model.fields import MAX_LOAD
from pisjax.model.goals import Uncertainty
from pisjax.model.network import Network
from pisjax.model.resolved import Goals
from pisjax.model.substitutes import choices
from pisjax.model.system import System
from pisjax.planning.search.chance import HARM
from pisjax.planning.search.confidence import calibrate
from pisjax.planning.search.implicit import with_implicit_derivatives
from pisjax.planning.search.loop import search
from pisjax.planning.search.many_types import NetworkProblem
from pisjax.planning.search.outcome import Outcome, target_excess
from pisjax.planning.search.problem import Flag, Hedge, Problem
from pisjax.planning.search.two_types import SystemProblem
from pisjax.planning.status import Status
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact

PlanArrays = dict[str, PyTree]
"""A plan in a few arrays. Each field as an output of its own would be a kernel to compile.

Its "figures" are the supply rates, the cost, the excess, the residual, and then each shelf's
reserve age if those are chosen.
"""


_ROUGH_ORDER = 3
_NEWTON_STEPS, _OPTAX_STEPS = 100, 2000
_RESERVE_STEPS = 300  # an age and its shelf's surplus trade off along a long, curved valley


class Settings(eqx.Module):
    """What all the requests of a batch share."""

    method: Method
    hedged: tuple[str, ...]
    optimizer: optax.GradientTransformation | None
    max_steps: int | None
    reserves: tuple[int, ...] = ()
    """The shelves whose reserve ages are chosen."""

    @property
    def step_limit(self) -> int:
        """The most steps of one start: `max_steps`, or else what suits the search."""
        if self.max_steps is not None:
            return self.max_steps
        if self.optimizer is not None:
            return _OPTAX_STEPS
        return _RESERVE_STEPS if self.reserves else _NEWTON_STEPS

    @property
    def rough(self) -> Method | None:
        """The method for the early steps. A user's optimiser takes them all on the true one."""
        if type(self.method) is not Exact or self.optimizer is not None:
            return None
        return Exact(_ROUGH_ORDER) if self.method.order >= 2 * _ROUGH_ORDER else None


class Request(eqx.Module):
    """The caller's input with nothing left as None, so that all calls share a compilation.

    Attributes:
        valid: Whether the input has passed its checks. Only traced input can get here without.
        unreserved: If reserve ages are chosen, the best supply rates with no reserve.
        near: For a network, where the search starts, or NaN for its own guesses.
    """

    system: System | Network
    goals: Goals
    uncertainty: Uncertainty | None
    valid: Bool[Array | np.ndarray, "*requests"]
    unreserved: Float[Array, "*requests types"] | None = None
    near: Float[Array | np.ndarray, "*requests x"] | None = None

    @property
    def is_free(self) -> Flag:
        """Whether all costs are 0, which asks for the least total supply."""
        return self.goals.prices.of_one_each == 0

    def _demand_on_shelves(self) -> tuple[Float[np.ndarray, "shelves types"], Array]:
        """Which types each shelf may serve, and a number a type that is 0 only with no demand."""
        shelves = shelves_of(self.system)
        asked, tried = shelves.demand, choices(shelves.substitutes)
        if self.uncertainty is not None:
            asked += jnp.stack([self.uncertainty.demand_a_stderr, self.uncertainty.demand_b_stderr])
        return np.array([[shelf in x for x in tried] for shelf in range(len(tried))], float), asked

    def is_indifferent(self) -> Bool[Array, " types"]:
        """Which supplies have no price and no demand. Any is as good, so each is the least."""
        serves, asked = self._demand_on_shelves()
        return (jnp.stack(self.goals.prices.supply) + serves @ asked == 0) & ~self.is_free

    def is_shared(self) -> Bool[Array, " types"]:
        """Which shelves another type may ask for. The others have no use for a reserve."""
        serves, asked = self._demand_on_shelves()
        return (serves - np.eye(len(serves))) @ asked > 0

    def problem(self, settings: Settings) -> Problem:
        """The problem to search, with the bounds cut to the rates that the solver can take."""
        goals = self.goals.stacked()
        supply = jnp.where(self.is_free, 1.0, goals.prices.supply)
        highest = (1 - 1e-12) * MAX_LOAD / shelves_of(self.system).life.max()
        highest = jnp.where((goals.lower > highest) | self.is_indifferent(), goals.lower, highest)
        # Where demand can harm a target either way, the first guess is that less of it does.
        signs = [-1.0 if HARM[name] == 0 else HARM[name] for name in settings.hedged]
        harm = np.outer(signs, np.ones(2))
        is_network = isinstance(self.system, Network)
        kind: type[Problem] = NetworkProblem if is_network else SystemProblem
        lower, upper = goals.lower, jnp.where(goals.upper > highest, highest, goals.upper)
        if settings.reserves:
            is_shared = self.is_shared()[np.array(settings.reserves)]
            supply, lower = (jnp.pad(x, (0, len(is_shared))) for x in (supply, lower))
            upper = jnp.append(upper, jnp.where(is_shared, 1.0, 0.0))
        return kind(
            system=self.system,
            prices=dataclasses.replace(goals.prices, supply=supply),
            limits=goals.limits,
            lower=lower,
            upper=upper,
            method=settings.method,
            rough=None if is_network else settings.rough,
            uncertainty=self.uncertainty,
            hedge=Hedge(jnp.zeros(len(harm)), jnp.zeros(2), jnp.asarray(harm, float)),
            hedged=settings.hedged,
            reserves=settings.reserves,
            unreserved=self.unreserved,
            near=None if self.near is None else jnp.asarray(self.near),
        )


def search_request(settings: Settings, request: Request) -> Outcome:
    """The outcome for a request whose fields are scalars. It cannot be differentiated."""
    # NaN ends the search at its first step.
    system = jax.tree.map(lambda x: jnp.where(request.valid, x, jnp.nan), request.system)
    problem = eqx.tree_at(lambda r: r.system, request, system).problem(settings)
    run = functools.partial(search, optimizer=settings.optimizer, max_steps=settings.step_limit)
    if isinstance(problem, SystemProblem) and problem.hedged:
        outcome = calibrate(problem, run)
    else:
        outcome = run(problem)
    return outcome._replace(status=jnp.where(request.valid, outcome.status, Status.INVALID))


def plan_arrays(settings: Settings, request: Request, outcome: Outcome) -> PlanArrays:
    """The plan that `search_request` found, as a differentiable function of the request."""
    valid, converged = request.valid, outcome.status == Status.CONVERGED
    request = jax.tree.map(lambda x: stand_in(x, valid) if x.dtype == float else x, request)
    problem = request.problem(settings)
    outcome = jax.tree.map(lambda x: jnp.where(valid, x, 1.0) if x.dtype == float else x, outcome)
    outcome = with_implicit_derivatives(problem, outcome)
    # No bound holds back a supply whose slope is only rounding.
    rates, gradient, lower, upper = (
        problem.split(x)[0] for x in (outcome.rates, outcome.gradient, problem.lower, problem.upper)
    )
    is_flat = gradient < problem.noise * problem.prices.of_one_each
    gradient = jnp.where(request.is_indifferent() & is_flat, 0.0, gradient)
    currency = jnp.where(request.is_free, 0.0, 1.0)
    # The multipliers of the targets, then of the lower bounds, and then of the upper ones.
    multipliers = jnp.concatenate([outcome.multipliers, gradient, -gradient])
    reached = [jnp.ones(len(problem.limits), bool), rates == lower, rates == upper]
    binding = jnp.concatenate(reached) & (multipliers > 0) & valid
    units = jnp.append(problem.limits, jnp.ones(2 * len(rates)))
    savings = jnp.where(binding, multipliers, 0.0) / units
    prices = request.goals.stacked().prices
    found = performance_like(request.system, outcome.performance)
    cost = prices.total((prices.supply * rates).sum(), found)
    figures = jnp.stack([*rates, cost, target_excess(outcome.values[1:].max()), outcome.residual])
    path = outcome.path.at[:, -2].multiply(currency)
    path = path.at[:, -1].set(target_excess(outcome.path[:, -1]))
    path = jnp.where(valid, path, jnp.nan)
    if settings.reserves:
        figures = jnp.append(figures, problem.reserve_ages(outcome.rates))
        path = jnp.hstack([path[:, : len(rates)], path[:, -2:]])
    handover = outcome.optimizer_steps, outcome.close & valid, path[outcome.optimizer_steps]
    return {
        "figures": nan_unless(figures, valid),
        "performance": nan_unless(outcome.performance, valid),
        # Through the cost, every derivative of an unconverged plan's prices is NaN too.
        "prices": nan_unless(savings * currency + 0 * cost, converged),
        "status": outcome.status,
        "steps": outcome.steps,
        "binding": binding,
        "path": path,
        "handover": None if settings.optimizer is None else handover,
        "chances": jnp.where(converged, outcome.chances, jnp.nan),
    }
