"""`train`: any policy by gradient, on minibatches of windows that are cut from the runs."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from pisjax.core.errors import InputError, ModelWarning, in_prose, named
from pisjax.daily.bank import Bank, Days, check_fit, is_valid
from pisjax.daily.descent import Descent, descend, scale_by
from pisjax.daily.objective import cost_of, goals_for, limited_fractions, totals_of, training_prices
from pisjax.daily.replay import State, ordering_of, replay
from pisjax.model import checks
from pisjax.numerics.masking import nan_unless
from pisjax.planning.goals import Costs, Targets
from pisjax.planning.resolved import Goals, targets_for
from pisjax.runtime.cores import stop_if_abandoned
from pisjax.runtime.progress import progress_bar
from pisjax.runtime.tracing import is_outermost

Trained = TypeVar("Trained")

_BATCH, _COUNTED = 64, 80  # the windows of a step, and the days that count in each
_ROUND = 50  # steps between two checks
_CHECKED = 1024  # windows of a check
_DRIFT = 0.5  # above which the descent is still on its way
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
    goals = goals_for(costs, targets, bank.types, bank._ranked)
    rounds = -(-checks.whole("steps", steps, 1) // _ROUND)
    parameters, rest = eqx.partition(policy, eqx.is_inexact_array)
    if not jax.tree.leaves(parameters):
        raise InputError(
            named("policy") + " has no floating-point array to train. Make it an Equinox module "
            "whose numbers are arrays, such as jnp.array(10.0)"
        )
    optimizer = optimizer or _adam(rounds * _ROUND)
    task, search = _begin(
        parameters, rest, bank, days, goals, bool(targets.as_dict()), key, optimizer
    )
    if not is_outermost(task, search):
        search = jax.lax.fori_loop(0, rounds, lambda i, x: _round(task, optimizer, x, i), search)
        return eqx.combine(
            jax.tree.map(lambda x: nan_unless(x, is_valid(days).all()), search.best), rest
        )
    drifts = []
    with progress_bar("Training", rounds) as advance:
        for number in range(rounds):
            search = _round(task, optimizer, search, np.array(number, np.int32))
            drifts.append(float(search.drift))
            advance(1)
            stop_if_abandoned()
    for message in _doubts(jax.device_get(search), drifts, goals, bank):
        warnings.warn(message, ModelWarning, stacklevel=2)
    return eqx.combine(search.best, rest)


@functools.cache  # the same optimiser finds the same compiled loop
def _adam(steps: int) -> optax.GradientTransformation:
    adam = optax.adam(
        optax.warmup_cosine_decay_schedule(0, 0.06, steps // 10, steps), b1=0.8, b2=0.95
    )
    sizes = functools.partial(jax.tree.map, lambda x: jnp.sqrt(0.1 + jnp.mean(x**2)))
    return optax.chain(adam, scale_by(sizes))


class _Task(eqx.Module):
    """All that stays the same from step to step. The days have one axis of runs."""

    rest: PyTree
    bank: Bank
    days: Days
    goals: Goals
    has_targets: bool
    key: PRNGKeyArray

    def measured(
        self, parameters: PyTree, key: PRNGKeyArray, count: int, is_dithered: bool = False
    ) -> tuple[Array, Array, Array]:
        """On random windows: the cost of a unit asked for, each limit's measure, and its error."""
        (runs, length, types), dtype = self.days.demand.shape, self.days.demand.dtype
        warm_up = min(2 * (self.bank.life + self.bank.lead_time) + 4, length // 3)
        window = min(warm_up + max(_COUNTED, 2 * warm_up), length)
        keys = jax.random.split(key, 3)
        chosen = jax.random.randint(keys[0], (count, 1), 0, runs, jnp.int32)
        first = jax.random.randint(keys[1], (count,), 0, length - window + 1, jnp.int32)
        places = first[:, None] + np.arange(window, dtype=np.int32)[None]
        days = jax.tree.map(lambda x: x[chosen, places], self.days)
        # Rounded at random, an order is right on average, and so is its derivative.
        dither = (
            jax.random.uniform(keys[2], days.demand.shape, dtype) - 0.5 if is_dithered else None
        )
        stock, on_order = (
            jnp.zeros((types, n), dtype) for n in (self.bank.life, self.bank.lead_time)
        )
        counts = replay(
            ordering_of(eqx.combine(parameters, self.rest)),
            self.bank,
            days,
            State(stock, on_order, first),
            dither=dither,
        )  # type: ignore[call-arg]
        totals, asked = totals_of(counts, np.s_[warm_up:]), days.demand[:, warm_up:].sum(1)
        cost = cost_of(training_prices(self.goals), totals) / jnp.maximum(asked.sum(), 1)
        top, bottom = limited_fractions(totals, asked)
        whole = jnp.maximum(bottom.sum(1), 1)
        measures = top.sum(1) / whole
        spread = jnp.sqrt((top - measures[:, None] * bottom).var(1) + 1e-12)
        return cost, measures, spread * count / whole / _CHECKED**0.5


class _Search(NamedTuple):
    """The descent, and the best parameters that any check has seen.

    Attributes:
        score: Their greatest excess over a target, and their cost, which decide in that order.
        measures: Theirs, for each limit.
        latest: The score at the latest check.
        drift: In the latest round, the share of the gradient's square that did not average out.
    """

    descent: Descent
    best: PyTree
    score: Float[Array, "2"]
    measures: Float[Array, " limits"]
    latest: Float[Array, "2"]
    drift: Float[Array, ""]


@eqx.filter_jit
def _begin(
    parameters: PyTree,
    rest: PyTree,
    bank: Bank,
    days: Days,
    goals: Goals,
    has_targets: bool,
    key: Any,
    optimizer: Any,
) -> tuple[_Task, _Search]:
    axes, dtype = days.demand.ndim - 2, days.demand.dtype
    days = jax.tree.map(_on_every_device, days)
    days = jax.tree.map(
        lambda x: jnp.reshape(x, (np.prod(x.shape[:axes], dtype=int), *x.shape[axes:])), days
    )
    goals = jax.tree.map(lambda x: jnp.asarray(x, dtype), goals)
    parameters = jax.tree.map(lambda x: jnp.array(x, x.dtype), parameters)  # none is weakly typed
    worst = jnp.full(2, np.inf, dtype)
    descent = Descent.at(parameters, optimizer, goals.limits)
    search = _Search(descent, parameters, worst, goals.limits, worst, worst[0])
    return _Task(rest, bank, days, goals, has_targets, key), search


def _on_every_device(x: Array) -> Array:
    """A window may come from any run. Over explicit axes, JAX wants to be told so."""
    sharding = jax.typeof(x).sharding
    return jax.sharding.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


@eqx.filter_jit
def _round(task: _Task, optimizer: Any, search: _Search, number: Any) -> _Search:
    """Some steps, and a check."""
    for_checks, for_steps = jax.random.split(task.key)

    def objective(parameters: PyTree, step: Array) -> tuple[Array, Array]:
        # A target is on the orders as they will be placed, so it takes plain rounding.
        key = jax.random.fold_in(for_steps, step)
        cost, measures, error = task.measured(parameters, key, _BATCH, not task.has_targets)
        used = (measures + _SAFETY * error) / task.goals.limits
        return cost, used if task.has_targets else jnp.zeros_like(used)

    steps = number * _ROUND + jnp.arange(_ROUND, dtype=number.dtype)
    descent, slopes = descend(objective, optimizer, search.descent, steps)
    cost, measures, error = task.measured(descent.parameters, for_checks, _CHECKED)
    excess = jnp.maximum(((measures + _SAFETY * error) / task.goals.limits).max() - 1, 0)
    score = jnp.stack([excess, cost])
    is_better = jnp.where(
        excess == search.score[0], cost <= search.score[1], excess < search.score[0]
    )
    best = jax.tree.map(
        functools.partial(jnp.where, is_better),
        (descent.parameters, score, measures),
        (search.best, search.score, search.measures),
    )
    if not task.has_targets:  # after a step too far, go on from the best
        back = functools.partial(jnp.where, cost < 1.2 * best[1][1])
        descent = descent._replace(parameters=jax.tree.map(back, descent.parameters, best[0]))
    drift = (slopes.mean(0) ** 2).sum() / (slopes**2).mean(0).sum()
    return _Search(descent, *best, score, drift.astype(cost.dtype))  # type: ignore[call-arg]


def _doubts(search: _Search, drifts: list[float], goals: Goals, bank: Bank) -> Iterator[str]:
    """Why the best policy that was seen may be no good one."""
    if not np.isfinite([search.score[1], search.latest[1]]).all():
        yield "The training did not settle: the policy's orders became NaN or infinite."
    elif np.isnan(drifts[-1]):
        yield (
            "The training did not settle: the cost does not depend on the policy's numbers where "
            "they are, as when it never orders. Start from another policy."
        )
    elif min(drifts[-3:]) > _DRIFT:
        yield (
            "The training did not settle: the cost was still falling. Give it more "
            + named("steps")
            + ", larger ones, or a nearer start."
        )
    elif search.latest[1] > 1.1 * search.score[1] and not search.latest[0]:
        yield (
            "The training did not settle: it ended 10% or more above its best. Take smaller steps."
        )
    limits = zip(targets_for(len(bank.types)), search.measures, goals.limits, strict=True)
    missed = [
        f"the {limit.label(bank.types)} is {limit.shown(x)} against "
        f"{limit.shown_target(float(most))}"
        for limit, x, most in limits
        if x > most
    ]
    if missed:
        yield f"The policy misses a target on the days that it was trained on: {in_prose(missed)}."
