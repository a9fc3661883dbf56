"""`train`: any policy by gradient, on minibatches of windows that are cut from the runs."""

import functools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from pisjax._support.cores import stop_if_abandoned
from pisjax._support.errors import InputError, ModelWarning
from pisjax._support.masking import nan_unless
from pisjax._support.messages import in_prose, named
from pisjax._support.progress import progress_bar
from pisjax._support.tracing import is_outermost
from pisjax.daily.bank import Bank, Days, check_fit, is_valid, ranked_substitutes
from pisjax.daily.descent import Descent, descend, scale_by
from pisjax.daily.objective import cost_of, goals_for, limited_fractions, totals_of, training_prices
from pisjax.daily.replay import State, ordering_of, replay
from pisjax.model import checks
from pisjax.model.goals import Costs, Targets
from pisjax.model.resolved import Goals, targets_for

Trained = TypeVar("Trained")

_BATCH, _COUNTED_DAYS = 64, 80  # the windows of a step, and the days that count in each
_ROUND_STEPS = 50  # steps between two checks
_CHECK_WINDOWS = 1024  # windows of a check
_MOST_COHERENCE = 0.5  # above which the descent is still on its way
_SAFETY = 2.0  # standard errors of a check, by which a target is to be met


def train(
    policy: Trained,
    bank: Bank,
    days: Days,
    costs: Costs,
    targets: Targets | None = None,
    *,
    key: PRNGKeyArray,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 2000,
) -> Trained:
    """The policy whose mean cost of a day is least, among those that meet the targets.

    Each step follows 64 random windows of the runs from bare shelves, and leaves out a warm-up.
    Every 50 steps the policy is checked on 1,024 fixed windows, and the best one is returned.

    Args:
        policy: Where to start: an Equinox module or another callable pytree. All of its
            floating-point arrays are trained.
        bank: The shelves.
        days: The runs to learn from. Judge the result on others.
        costs: `supply` is for a unit ordered, and `holding` for a night.
        targets: Limits on the measures of all the days together.
        key: For the windows, and for the random rounding of orders.
        optimizer: By default Adam, with steps that are relative to the size of each array and
            decay to 0.
        steps: How many to take, which is rounded up to a multiple of 50.

    Raises:
        InputError: As for `rollout`, and if the policy has nothing to train.

    Warns:
        ModelWarning: If the training did not settle, or missed a target. Under a JAX
            transformation nothing can warn, so check the result with `rollout`.
    """
    check_fit(bank, days)
    targets = Targets() if targets is None else targets
    goals = goals_for(costs, targets, bank.types, ranked_substitutes(bank))
    rounds = math.ceil(checks.whole("steps", steps, 1) / _ROUND_STEPS)
    parameters, rest = eqx.partition(policy, eqx.is_inexact_array)
    if not jax.tree.leaves(parameters):
        raise InputError(
            named("policy") + " has no floating-point array to train. Make it an Equinox module "
            "whose numbers are arrays, such as jnp.array(10.0)"
        )
    if optimizer is None:
        optimizer = _adam(rounds * _ROUND_STEPS)
    has_targets = bool(targets.as_dict())
    task, training = _begin(parameters, rest, bank, days, goals, has_targets, key, optimizer)
    if not is_outermost(task, training):
        training = jax.lax.fori_loop(
            0, rounds, lambda i, x: _round(task, optimizer, x, i), training
        )
        best = jax.tree.map(lambda x: nan_unless(x, is_valid(days).all()), training.best.parameters)
        return eqx.combine(best, rest)
    coherences = []
    with progress_bar("Training", rounds) as advance:
        for number in range(rounds):
            training = _round(task, optimizer, training, np.array(number, np.int32))
            coherences.append(float(training.coherence))
            advance(1)
            stop_if_abandoned()
    for message in _warnings(jax.device_get(training), coherences, goals, bank):
        warnings.warn(message, ModelWarning, stacklevel=2)
    return eqx.combine(training.best.parameters, rest)


@functools.cache  # the same optimiser finds the same compiled loop
def _adam(steps: int) -> optax.GradientTransformation:
    """The default optimiser, whose steps are relative to the size of each array."""
    schedule = optax.warmup_cosine_decay_schedule(0, 0.06, steps // 10, steps)
    adam = optax.adam(schedule, b1=0.8, b2=0.95)
    sizes = functools.partial(jax.tree.map, lambda x: jnp.sqrt(0.1 + jnp.mean(x**2)))
    return optax.chain(adam, scale_by(sizes))


class _Estimate(NamedTuple):
    """What a policy does on some windows.

    Attributes:
        cost: The mean cost of a unit that is asked for.
        measures: The measure that each limit is on.
        errors: The standard errors that those would have in a check.
    """

    cost: Float[Array, ""]
    measures: Float[Array, " limits"]
    errors: Float[Array, " limits"]

    def over(self, limits: Float[Array, " limits"]) -> Float[Array, " limits"]:
        """Each measure with its safety margin, as a multiple of its limit."""
        return (self.measures + _SAFETY * self.errors) / limits


class _Task(eqx.Module):
    """All that stays the same from step to step.

    Attributes:
        rest: The parts of the policy that are not trained.
        days: With one axis of runs.
    """

    rest: PyTree
    bank: Bank
    days: Days
    goals: Goals
    has_targets: bool
    key: PRNGKeyArray

    def estimate(
        self, parameters: PyTree, key: PRNGKeyArray, count: int, is_dithered: bool = False
    ) -> _Estimate:
        """Follow the policy with these parameters on `count` random windows, from bare shelves."""
        (runs, length, types), dtype = self.days.demand.shape, self.days.demand.dtype
        warm_up = min(2 * (self.bank.life + self.bank.lead_time) + 4, length // 3)
        window = min(warm_up + max(_COUNTED_DAYS, 2 * warm_up), length)
        keys = jax.random.split(key, 3)  # for the runs, the first days and the rounding
        chosen = jax.random.randint(keys[0], (count, 1), 0, runs, jnp.int32)
        first = jax.random.randint(keys[1], (count,), 0, length - window + 1, jnp.int32)
        places = first[:, None] + np.arange(window, dtype=np.int32)[None]
        days = jax.tree.map(lambda x: x[chosen, places], self.days)
        # Rounded at random, an order is right on average, and so is its derivative.
        dither = None
        if is_dithered:
            dither = jax.random.uniform(keys[2], days.demand.shape, dtype) - 0.5
        bare = State(
            stock=jnp.zeros((types, self.bank.life), dtype),
            on_order=jnp.zeros((types, self.bank.lead_time), dtype),
            day=first,
        )
        ordering = ordering_of(eqx.combine(parameters, self.rest))
        counts = replay(ordering, self.bank, days, bare, dither=dither)
        totals, asked = totals_of(counts, np.s_[warm_up:]), days.demand[:, warm_up:].sum(1)
        cost = cost_of(training_prices(self.goals), totals) / jnp.maximum(asked.sum(), 1)
        numerators, denominators = limited_fractions(totals, asked)
        whole = jnp.maximum(denominators.sum(1), 1)
        measures = numerators.sum(1) / whole
        spread = jnp.sqrt((numerators - measures[:, None] * denominators).var(1) + 1e-12)
        return _Estimate(cost, measures, errors=spread * count / whole / _CHECK_WINDOWS**0.5)


class _Check(NamedTuple):
    """A policy's parameters, and how they did on the fixed windows.

    Attributes:
        score: The greatest fraction by which a target is exceeded, and the cost. Checks are
            ranked by the first, and then by the second.
        measures: The measure that each limit is on.
    """

    parameters: PyTree
    score: Float[Array, "2"]
    measures: Float[Array, " limits"]

    @property
    def excess(self) -> Float[Array, ""]:
        return self.score[0]

    @property
    def cost(self) -> Float[Array, ""]:
        return self.score[1]


class _Training(NamedTuple):
    """The state between two rounds.

    Attributes:
        best: The best check so far.
        latest: The score of the latest check.
        coherence: In the latest round, the share of the gradient's square that did not average out.
    """

    descent: Descent
    best: _Check
    latest: Float[Array, "2"]
    coherence: Float[Array, ""]


@eqx.filter_jit
def _begin(
    parameters: PyTree,
    rest: PyTree,
    bank: Bank,
    days: Days,
    goals: Goals,
    has_targets: bool,
    key: PRNGKeyArray,
    optimizer: optax.GradientTransformation,
) -> tuple[_Task, _Training]:
    """The task, in the precision of the days, and the state before the first round."""
    axes, dtype = days.demand.ndim - 2, days.demand.dtype
    days = jax.tree.map(_on_every_device, days)
    days = jax.tree.map(
        lambda x: jnp.reshape(x, (np.prod(x.shape[:axes], dtype=int), *x.shape[axes:])), days
    )
    goals = jax.tree.map(lambda x: jnp.asarray(x, dtype), goals)
    parameters = jax.tree.map(lambda x: jnp.array(x, x.dtype), parameters)  # none is weakly typed
    worst = jnp.full(2, np.inf, dtype)
    descent = Descent.at(parameters, optimizer, goals.limits)
    training = _Training(descent, _Check(parameters, worst, goals.limits), worst, worst[0])
    return _Task(rest, bank, days, goals, has_targets, key), training


def _on_every_device(x: Array) -> Array:
    """`x` copied to all devices, since a window may come from any run. Explicit axes need that."""
    sharding = jax.typeof(x).sharding
    return jax.sharding.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


@eqx.filter_jit
def _round(
    task: _Task,
    optimizer: optax.GradientTransformation,
    training: _Training,
    number: Int[Array | np.ndarray, ""],
) -> _Training:
    """The steps of one round, and then a check."""
    for_checks, for_steps = jax.random.split(task.key)

    def objective(parameters: PyTree, step: Array) -> tuple[Array, Array]:
        # A target is on the orders as they will be placed, so it takes plain rounding.
        key = jax.random.fold_in(for_steps, step)
        found = task.estimate(parameters, key, _BATCH, is_dithered=not task.has_targets)
        ratios = found.over(task.goals.limits)
        return found.cost, ratios if task.has_targets else jnp.zeros_like(ratios)

    steps = number * _ROUND_STEPS + jnp.arange(_ROUND_STEPS, dtype=number.dtype)
    descent, gradients = descend(objective, optimizer, training.descent, steps)
    found = task.estimate(descent.parameters, for_checks, _CHECK_WINDOWS)
    excess, cost = jnp.maximum(found.over(task.goals.limits).max() - 1, 0), found.cost
    latest = _Check(descent.parameters, jnp.stack([excess, cost]), found.measures)
    best = training.best
    is_better = jnp.where(excess == best.excess, cost <= best.cost, excess < best.excess)
    best = jax.tree.map(functools.partial(jnp.where, is_better), latest, best)
    if not task.has_targets:  # after a step too far, go on from the best
        keep_if_near = functools.partial(jnp.where, cost < 1.2 * best.cost)
        parameters = jax.tree.map(keep_if_near, descent.parameters, best.parameters)
        descent = descent._replace(parameters=parameters)
    coherence = (gradients.mean(0) ** 2).sum() / (gradients**2).mean(0).sum()
    return _Training(descent, best, latest.score, coherence.astype(cost.dtype))


def _warnings(
    training: _Training, coherences: list[float], goals: Goals, bank: Bank
) -> Iterator[str]:
    """The reasons, if any, why the best policy that was seen may not be a good one."""
    best = training.best
    latest_excess, latest_cost = training.latest
    if not np.isfinite([best.cost, latest_cost]).all():
        yield "The training did not settle: the policy's orders became NaN or infinite."
    elif np.isnan(coherences[-1]):
        yield (
            "The training did not settle: the cost does not depend on the policy's numbers where "
            "they are, as when it never orders. Start from another policy."
        )
    elif min(coherences[-3:]) > _MOST_COHERENCE:
        yield (
            "The training did not settle: the cost was still falling. Give it more "
            + named("steps")
            + ", larger ones, or a nearer start."
        )
    elif latest_cost > 1.1 * best.cost and latest_excess == 0:
        yield (
            "The training did not settle: it ended 10% or more above its best. Take smaller steps."
        )
    limits = zip(targets_for(len(bank.types)), best.measures, goals.limits, strict=True)
    missed = [
        f"the {limit.label(bank.types)} is {limit.shown(x)} against "
        f"{limit.shown_target(float(most))}"
        for limit, x, most in limits
        if x > most
    ]
    if missed:
        yield f"The policy misses a target on the days that it was trained on: {in_prose(missed)}."
