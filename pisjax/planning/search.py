"""The Optax loop: several starts side by side, and the choice of the best.

The problem is not convex. Pooling all demand on A, stocking B near balance, and leaving B to look
after itself can each be locally best. They differ in B's drift, so the starts are spread along
it, each with about the supply of A that the loss target then needs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from pisjax.planning.lagrangian import guided
from pisjax.planning.newton import NewtonState, newton
from pisjax.planning.plan import Status
from pisjax.planning.problem import Model, PerTarget, Problem, Rates, Scalar, expand, select

_ROUNDING = 1e-10  # a target that is exceeded by less than this part of itself is met
_SAME_COST = 1e-11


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
    # With no limit on loss, to supply nothing is a plan too, and no slope need lead to it.
    rates = rates.at[-1].set(jnp.where(wanted.any(), jnp.array([0.0, 1.0]) * rates[-1], 0.0))
    return jax.vmap(lambda x: project(problem, x))(rates)


def project(problem: Problem, rates: Rates) -> Rates:
    """The nearest rates within the bounds. Those a rounding error from a bound land on it."""
    lives = jnp.stack([problem.system.shelf_life, problem.system.life_b])
    rounding = 1e-14 * (jnp.abs(rates).sum() + 10 / lives)
    rates = jnp.where(rates > problem.upper - rounding, problem.upper, rates)
    return jnp.where(rates < problem.lower + rounding, problem.lower, rates)


class _Run(NamedTuple):
    """One start."""

    rates: Rates
    state: Any
    steps: Int[Array, ""]


def search(
    problem: Problem, optimizer: optax.GradientTransformation | None, max_steps: int
) -> Outcome:
    """Run every start until it is done or has taken `max_steps` steps."""
    transformation = newton(problem) if optimizer is None else guided(problem, optimizer)

    def verdict(run: _Run) -> NewtonState:
        return run.state if optimizer is None else run.state.newton

    def advance(run: _Run) -> _Run:
        model = expand(problem, run.rates)
        gradient = model.gradient(verdict(run).step.weights)
        updates, state = transformation.update(gradient, run.state, run.rates, model=model)
        rates = project(problem, optax.apply_updates(run.rates, updates))  # type: ignore[arg-type]
        return select(verdict(run).done, run, _Run(rates, state, run.steps + 1))

    def unfinished(carry: tuple[Array, _Run, Array]) -> Array:
        count, runs, _ = carry
        return (count <= max_steps) & ~verdict(runs).done.all()

    def step(carry: tuple[Array, _Run, Array]) -> tuple[Array, _Run, Array]:
        count, runs, paths = carry
        runs = jax.vmap(advance)(runs)
        return count + 1, runs, paths.at[count].set(jax.vmap(_waypoint)(verdict(runs).model))

    first = starts(problem)
    runs = _Run(first, jax.vmap(transformation.init)(first), jnp.full(len(first), -1, int))
    paths = jnp.zeros((max_steps + 1, len(first), 4))
    _, runs, paths = jax.lax.while_loop(unfinished, step, (jnp.zeros((), int), runs, paths))
    return _best(problem, verdict(runs), runs.steps, paths)


def excess(worst: Array) -> Array:
    """The fraction by which a target is exceeded, from the largest cᵢ."""
    return jnp.where(worst <= _ROUNDING, 0.0, jnp.expm1(worst))


def _waypoint(model: Model) -> Float[Array, "4"]:
    return jnp.append(model.rates, jnp.stack([model.values[0], model.values[1:].max()]))


def _best(problem: Problem, ends: NewtonState, steps: Array, paths: Array) -> Outcome:
    """The cheapest end that meets the targets, or else the one that comes nearest."""
    cost, worst = ends.model.values[:, 0], ends.model.values[:, 1:].max(1)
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
    weights = end.step.weights
    # Targets that the bounds only just allow leave no step to take, and so have no price.
    weights = jnp.where(met[index] & end.step.restoring, jnp.eye(len(weights))[0], weights)
    return Outcome(
        rates=end.model.rates,
        multipliers=weights[1:],
        values=end.model.values,
        gradient=end.model.gradient(weights),
        performance=end.model.performance,
        status=jnp.where(finished, status, Status.OUT_OF_STEPS).astype(int),
        residual=end.residual,
        steps=steps[index],
        path=paths[jnp.minimum(jnp.arange(len(paths)), steps[index]), index],
        reach=problem.reach,
        heading=problem.heading,
        chances=jnp.zeros_like(problem.reach),
    )
