"""What the training of a rule, and of a constant order, descends on."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from pisjax.daily.descent import Descent, descend, scale_by
from pisjax.daily.objective import cost_of, training_prices
from pisjax.daily.replay import Rollout
from pisjax.model.resolved import Goals, Limit
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import ByType, Daily, last_year
from pisjax.restocking.runs import setting_or_none

STEPS = 300

# The standard deviations of a year's measure by which its mean is kept under the limit.
_NINE_IN_TEN = 1.28
_NINETEEN_IN_TWENTY = 1.65
_ON_AVERAGE = 0.25  # room for the noise of the training itself


class Objective(NamedTuple):
    """The cost of a unit of demand, and the limits on a year's measures.

    Attributes:
        margins: For each limit, the standard deviations to keep under it.
        has_age: Whether the age at issue is limited. If not, it need not be worked out.
    """

    goals: Goals
    margins: Float[Array | np.ndarray, " limits"]
    min_stock: ByType | None
    has_age: bool


def objective_of(problem: RestockingProblem, is_used_in_time: bool = False) -> Objective:
    """Where units are used in good time, a wider margin against shortages wastes nothing."""
    goals = problem.goals.arrays
    goals = dataclasses.replace(goals, prices=training_prices(goals))

    def margin(limit: Limit) -> float:
        if limit in problem.goals.on_average:
            return _ON_AVERAGE
        if is_used_in_time and limit.measure in ("loss", "substitution"):
            return _NINETEEN_IN_TWENTY
        return _NINE_IN_TEN

    return Objective(
        goals=in_float32(goals),
        margins=in_float32(np.array([margin(limit) for limit in problem.goals.all_limits])),
        min_stock=in_float32(setting_or_none(problem.rule, "min_stock")),
        has_age=Limit("age") in problem.limits,
    )


def in_float32(tree: PyTree) -> PyTree:
    """Sampling errs by far more than rounding does."""
    return jax.tree.map(lambda x: np.asarray(x, np.float32), tree)


def minimise(
    objective: Objective,
    run: Callable[[PyTree, Array], tuple[Rollout, Daily]],
    start: PyTree,
    step_sizes: PyTree,
    most: PyTree,
    steps: int = STEPS,
) -> PyTree:
    """The parameters from 0 to `most` with which `run(parameters, step)` does best.

    That gives the counts and the demand of some years. The days are piecewise linear in the
    parameters, so their gradient says what one more unit would cost and save.
    """
    goals = objective.goals

    def cost_and_limits(parameters: PyTree, step: Array) -> tuple[Array, Array]:
        counts, demand = run(parameters, step)
        if not objective.has_age:
            counts = counts._replace(issued_age=jnp.zeros_like(demand))
        year = last_year(counts, demand, objective.min_stock)
        used = year.measures / goals.limits[:, None]
        cost = cost_of(goals.prices, year.totals) / jnp.maximum(year.asked.sum(), 1)
        return cost, used.mean(1) + objective.margins * jnp.sqrt(used.var(1) + 1e-12)

    def within_bounds(updates: PyTree, parameters: PyTree) -> PyTree:
        return jax.tree.map(
            lambda x, change, top: jnp.clip(x + change, 0, top) - x, parameters, updates, most
        )

    adam = optax.adam(optax.cosine_decay_schedule(0.15, steps), b1=0.5, b2=0.9)
    optimizer = optax.chain(adam, scale_by(lambda _: step_sizes), optax.stateless(within_bounds))
    state = Descent.start(start, optimizer, goals.limits)
    return descend(cost_and_limits, optimizer, state, jnp.arange(steps))[0].parameters
