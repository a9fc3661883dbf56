"""The Optax loop: several starts side by side, and the choice of the best.

The problem is not convex. Pooling all demand on A, stocking B near balance, and leaving B to look
after itself can each be locally best. They differ in B's drift, so the starts are spread along
it, each with about the supply of A that the loss target then needs.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from pisjax.methods.base import Method
from pisjax.methods.ea import EA
from pisjax.methods.pa import PA
from pisjax.methods.smooth_ph import SmoothPH
from pisjax.planning.lagrangian import guided
from pisjax.planning.lanes import Progress, work_through
from pisjax.planning.newton import NewtonState, newton
from pisjax.planning.plan import Status
from pisjax.planning.problem import PerTarget, Problem, Rates, Scalar, expand

_ROUNDING = 1e-10  # a target that is exceeded by less than this part of itself is met
_SAME_COST = 1e-11
_SMALL_LANES, _LARGE_LANES = 128, 2


class Outcome(NamedTuple):
    """The best start's end.

    Attributes:
        values: f and the cᵢ.
        multipliers: Of the cᵢ: in cost if the targets are met, and else shares of the blame.
        gradient: The Lagrangian's, in the rates. What is left of it, the bounds hold back.
        path: The rates, the cost and the largest cᵢ after each step.
        reach, heading: The problem's.
        chances: That the hedged targets hold, once `calibrate` has found them.
    """

    rates: Rates
    multipliers: PerTarget
    values: Float[Array, "6"]
    gradient: Rates
    performance: Float[Array, " fields"]
    status: Int[Array, ""]
    residual: Scalar
    steps: Int[Array, ""]
    path: Float[Array, "steps 4"]
    reach: Float[Array, " hedged"]
    heading: Float[Array, "2"]
    chances: Float[Array, " hedged"]


def starts(problem: Problem) -> Float[Array, "starts 2"]:
    """Where the search begins."""
    (demand_a, demand_b), system = problem.focus, problem.system
    shares = jnp.stack([demand_a + demand_b, demand_a, demand_b])
    wanted = (shares > 0) & jnp.isfinite(problem.limits[:3])
    loss = jnp.where(wanted, problem.limits[:3], 1.0).min()

    def surplus(demand: Array, life: Array) -> Array:
        """Roughly what one Poisson shelf needs: it loses δ/(e^δ - 1) a life at the drift δ."""
        lost = loss * jnp.maximum(demand * life, 1.0)
        rarity = jnp.maximum(-jnp.log(lost), 0.0)
        drift = jnp.where(lost < 1, rarity + jnp.log1p(rarity) / 2, 1 - lost)
        return jnp.where(wanted.any(), drift, 0.0) / life

    alone = jnp.maximum(surplus(demand_b, system.life_b), 2 / system.life_b)
    near = jnp.minimum(4 / system.life_b, demand_b / 4)
    supply_b = jnp.stack(
        [0.0, demand_b / 2, demand_b - near, demand_b + alone / 3, demand_b + alone, demand_b]
    )
    supply_b = jnp.where(demand_b > 0, supply_b, 0.0).clip(problem.lower[1], problem.upper[1])
    reaching_a = demand_a + problem.rerouted(supply_b)
    supply_a = reaching_a + surplus(reaching_a, system.shelf_life)
    rates = jnp.stack([supply_a, supply_b], axis=1)
    # The last start supplies no A. If the targets allow that, B must meet them alone.
    needs_a = (2 * problem.limits[:2] * shares[:2] < demand_a).any()
    rates = rates.at[-1].set(jnp.where(needs_a, rates[-1], rates[-2]))
    # With no limit on loss, to supply nothing is a plan too, and no slope need lead to it.
    rates = rates.at[-1].set(jnp.where(wanted.any(), jnp.array([0.0, 1.0]) * rates[-1], 0.0))
    rates = jax.vmap(lambda x: project(problem, x))(rates)
    # Bounds can make starts coincide. NaN ends the repeats at their first step.
    repeated = jnp.tril((rates[:, None] == rates[None]).all(2), -1).any(1)
    return jnp.where(repeated[:, None], jnp.nan, rates)


def project(problem: Problem, rates: Rates) -> Rates:
    """The nearest rates within the bounds. Those a rounding error from a bound land on it."""
    lives = jnp.stack([problem.system.shelf_life, problem.system.life_b])
    rounding = 1e-14 * (jnp.abs(rates).sum() + 10 / lives)
    rates = jnp.where(rates > problem.upper - rounding, problem.upper, rates)
    return jnp.where(rates < problem.lower + rounding, problem.lower, rates)


class _End(NamedTuple):
    """What is kept of a start."""

    rates: Rates
    values: Float[Array, "6"]
    weights: Float[Array, "6"]
    gradient: Rates
    performance: Float[Array, " fields"]
    residual: Scalar
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    stationary: Bool[Array, ""]


def search(
    problem: Problem, optimizer: optax.GradientTransformation | None, max_steps: int
) -> Outcome:
    """Run every start until it is done or has taken `max_steps` steps.

    Under `vmap`, the starts of all the problems join one queue.
    """
    arrays, static = eqx.partition(problem, eqx.is_array)
    row, unravel = ravel_pytree(arrays)

    def unpack(row: Array) -> Problem:
        return eqx.combine(unravel(row), static)

    def transformation(row: Array) -> optax.GradientTransformationExtraArgs:
        return newton(unpack(row)) if optimizer is None else guided(unpack(row), optimizer)

    def begin(task: tuple[Array, Rates]) -> tuple[Rates, Any]:
        row, rates = task
        return rates, transformation(row).init(rates)

    def advance(task: tuple[Array, Rates], run: tuple[Rates, Any], steps: Array) -> Progress:
        (row, _), (rates, state) = task, run
        problem = unpack(row)
        model = expand(problem, rates)
        cost_gradient = model.gradient(jnp.eye(len(model.values))[0])
        updates, state = transformation(row).update(cost_gradient, state, rates, model=model)
        rates = project(problem, optax.apply_updates(rates, updates))  # type: ignore[arg-type]
        end = _end(state if optimizer is None else state.newton, steps)  # type: ignore[union-attr]
        waypoint = jnp.append(end.rates, jnp.stack([end.values[0], end.values[1:].max()]))
        return Progress((rates, state), end, waypoint, end.done)

    def many(rows: Array) -> Outcome:
        first = jax.vmap(lambda row: starts(unpack(row)))(rows)
        count, each, _ = first.shape
        tasks = jnp.repeat(rows, each, axis=0), first.reshape(-1, 2)
        lanes = _SMALL_LANES if has_few_states(problem.method) else _LARGE_LANES
        results = work_through(tasks, begin, advance, lanes, max_steps)
        ends, paths = jax.tree.map(lambda x: x.reshape(count, each, *x.shape[1:]), results)
        return jax.vmap(lambda row, *rest: _best(unpack(row), *rest))(rows, ends, paths)

    @jax.custom_batching.custom_vmap
    def one(row: Array) -> Outcome:
        return jax.tree.map(lambda x: x[0], many(row[None]))

    @one.def_vmap
    def _(size: int, batched: Any, rows: Array) -> tuple[Outcome, Any]:
        outcomes = many(rows)
        return outcomes, jax.tree.map(lambda _: True, outcomes)

    return one(row)


def has_few_states(method: Method) -> bool:
    """Whether a method needs many points at once to keep the processor busy."""
    return isinstance(method, SmoothPH | EA | PA)


def _end(state: NewtonState, steps: Array) -> _End:
    model, weights = state.model, state.step.weights
    # Targets that the bounds only just allow leave no step to take, and so have no price.
    cornered = state.step.restoring & (model.values[1:].max() <= _ROUNDING)
    weights = jnp.where(cornered, jnp.eye(len(weights))[0], weights)
    return _End(
        *(model.rates, model.values, weights, model.gradient(weights), model.performance),
        *(state.residual, steps, state.done, state.stationary),
    )


def excess(worst: Array) -> Array:
    """The fraction by which a target is exceeded, from the largest cᵢ."""
    return jnp.where(worst <= _ROUNDING, 0.0, jnp.expm1(worst))


def _best(problem: Problem, ends: _End, paths: Array) -> Outcome:
    """The cheapest end that meets the targets, or else the one that comes nearest."""
    cost, worst = ends.values[:, 0], ends.values[:, 1:].max(1)
    met = worst <= _ROUNDING
    score = jnp.where(met.any(), jnp.where(met, cost, jnp.inf), worst)
    score = jnp.where(jnp.isnan(score), jnp.inf, score)
    # Starts that reach one optimum differ by rounding. Prefer one that can vouch for itself.
    slack = jnp.where(met.any(), (_SAME_COST + 10 * problem.noise) * score.min(), 1e-6)
    settled = ends.done & ends.stationary
    tied = score <= score.min() + slack
    tied &= settled | ~(tied & settled).any()
    index = jnp.where(tied, jnp.where(met.any(), score, cost), jnp.inf).argmin()

    end = jax.tree.map(lambda x: x[index], ends)
    status = jnp.where(met[index], Status.CONVERGED, Status.INFEASIBLE)
    finished = settled[index] & (met[index] | ends.done.all())
    return Outcome(
        rates=end.rates,
        multipliers=end.weights[1:],
        values=end.values,
        gradient=end.gradient,
        performance=end.performance,
        status=jnp.where(finished, status, Status.OUT_OF_STEPS).astype(int),
        residual=end.residual,
        steps=end.steps,
        path=paths[index, jnp.minimum(jnp.arange(paths.shape[1]), end.steps)],
        reach=problem.reach,
        heading=problem.heading,
        chances=jnp.zeros_like(problem.reach),
    )
