"""A training's rounds: some steps of descent, and then a check that keeps the best policy."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PyTree

from pisjax.daily.descent import Descent, descend
from pisjax.daily.windows import CHECK_WINDOWS, Task

ROUND_STEPS = 50

_TOO_FAR = 0.2  # of the best check's cost
_LUCK = 2.0  # standard errors, by which a check may look cheaper than it is


class Check(NamedTuple):
    """A policy's parameters, and how they did on the fixed windows.

    Checks are ranked by their excess, and then by their cost.

    Attributes:
        excess: The greatest fraction by which a target is exceeded, or 0.
        costs, size, measures: As in an `Estimate`.
    """

    parameters: PyTree
    excess: Float[Array, ""]
    costs: Float[Array, " windows"]
    size: Float[Array, ""]
    measures: Float[Array, " limits"]

    @property
    def cost(self) -> Float[Array, ""]:
        return self.costs.sum()


def check_of(task: Task, parameters: PyTree) -> Check:
    found = task.check(parameters)
    excess = jnp.maximum(found.over(task.goals.limits).max() - 1, 0)
    return Check(parameters, excess, found.costs, found.size, found.measures)


class Training(NamedTuple):
    """The state between two rounds. A flat array has an entry for each number of the policy.

    Attributes:
        best, latest: The best check so far, and the latest one.
        chosen: The latest one, unless the best is better by more than the luck of the windows.
        slope: The latest round's mean gradient.
        coherence: The share of that round's squared gradients that did not average out.
        has_moved: Whether a number has ever had a gradient other than 0.
    """

    descent: Descent
    best: Check
    latest: Check
    chosen: Check
    slope: Float[Array, " numbers"]
    coherence: Float[Array, ""]
    has_moved: Bool[Array, " numbers"]

    @classmethod
    def start(
        cls, task: Task, parameters: PyTree, optimizer: optax.GradientTransformation
    ) -> "Training":
        """The state before the first round, whose check any finite one beats."""
        limits = task.goals.limits
        worst = jnp.full((), np.inf, limits.dtype)
        check = Check(
            parameters, worst, jnp.full(CHECK_WINDOWS, worst), jnp.zeros_like(worst), limits
        )
        slope = jnp.zeros(sum(x.size for x in jax.tree.leaves(parameters)), limits.dtype)
        descent = Descent.start(parameters, optimizer, limits)
        return cls(descent, check, check, check, slope, worst, slope != 0)


@eqx.filter_jit
def next_round(
    task: Task,
    optimizer: optax.GradientTransformation,
    training: Training,
    number: Int[Array | np.ndarray, ""],
    rounds: Int[Array | np.ndarray, ""],
) -> Training:
    """The state after the round with this number, of so many in all."""

    def objective(parameters: PyTree, step: Array) -> tuple[Array, Array]:
        found = task.sample(parameters, step, progress=step / (rounds * ROUND_STEPS))
        ratios = found.over(task.goals.limits)
        return found.costs.sum(), ratios if task.has_targets else jnp.zeros_like(ratios)

    steps = number * ROUND_STEPS + jnp.arange(ROUND_STEPS, dtype=number.dtype)
    descent, gradients = descend(objective, optimizer, training.descent, steps)
    latest, best = check_of(task, descent.parameters), training.best
    is_better = jnp.where(
        latest.excess == best.excess, latest.cost <= best.cost, latest.excess < best.excess
    )
    best = jax.tree.map(
        functools.partial(jnp.where, is_better & jnp.isfinite(latest.cost)), latest, best
    )
    luck = _LUCK * jnp.std(latest.costs - best.costs) * CHECK_WINDOWS**0.5
    is_as_good = (latest.excess <= best.excess) & (latest.cost <= best.cost + luck)
    chosen = jax.tree.map(functools.partial(jnp.where, is_as_good), latest, best)
    if not task.has_targets:  # after a step too far, go on from the best
        keep_if_near = functools.partial(jnp.where, latest.cost < best.cost + _TOO_FAR * best.size)
        parameters = jax.tree.map(keep_if_near, descent.parameters, best.parameters)
        descent = descent._replace(parameters=parameters)
    gradients = gradients.astype(training.slope.dtype)
    slope = gradients.mean(0)
    coherence = (slope**2).sum() / (gradients**2).mean(0).sum()
    has_moved = training.has_moved | (gradients != 0).any(0)
    return Training(descent, best, latest, chosen, slope, coherence, has_moved)
