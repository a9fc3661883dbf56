"""`train`: any policy by gradient, on minibatches of windows that are cut from the runs."""

import functools
import math
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray, PyTree

from pisjax._support.cores import stop_if_abandoned
from pisjax._support.errors import InputError
from pisjax._support.masking import nan_unless
from pisjax._support.messages import named
from pisjax._support.notices import raise_warnings
from pisjax._support.progress import progress_bar
from pisjax._support.tracing import is_concrete, is_outermost
from pisjax.daily.bank import Bank, Decision, Morning
from pisjax.daily.costs import CostFunction, Priced, goals_of, training_cost
from pisjax.daily.days import Days, check_fit, is_valid
from pisjax.daily.descent import scale_by
from pisjax.daily.diagnosis import notices_of, refuse_if_useless
from pisjax.daily.policies import NeuralPolicy
from pisjax.daily.replay import Policy, answer_of
from pisjax.daily.rounds import ROUND_STEPS, Training, next_round
from pisjax.daily.windows import Task, warm_up_of
from pisjax.model import checks
from pisjax.model.goals import Costs, Targets
from pisjax.model.resolved import Goals

Trained = TypeVar("Trained")

_STEP, _DECIDING_STEP = 0.06, 0.03  # the largest step: a decision's gradient is the noisier


def train(
    policy: Trained,
    bank: Bank,
    days: Days,
    costs: Costs | CostFunction,
    targets: Targets | None = None,
    *,
    key: PRNGKeyArray,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1600,
) -> Trained:
    """The policy whose mean cost of a day is least, among those that meet the targets.

    Each step follows random windows of the runs from bare shelves, and leaves out a warm-up.
    Every 50 steps the policy is checked on 1,024 fixed windows. The last one is returned, unless an
    earlier one was clearly better.

    Args:
        policy: Where to start: an Equinox module or another callable pytree. All of its
            floating-point arrays are trained. Under a fee, a `NeuralPolicy` gains a decision.
        bank: The shelves.
        days: The runs to learn from. Judge the result on others, with `evaluate`.
        costs: `Costs`, whose `supply` is for a unit delivered and `holding` for a night. Or any
            function from a `Rollout` and its `Days` to a cost for each run and day.
        targets: Limits on the measures of all the days together.
        key: For the windows, and for all that is drawn in them.
        optimizer: By default Adam, with steps that are relative to the size of each array and
            decay to 0.
        steps: How many to take, which is rounded up to a multiple of 50.

    Raises:
        InputError: As for `rollout`. Also if the runs are too short, if the policy has nothing to
            train or no gradient, or if its orders are NaN. Under a JAX transformation, the last
            two give a policy of NaN.

    Warns:
        ModelWarning: If the training did not settle, missed a target, or could not move a number.
            Under a JAX transformation nothing can warn, so check the result with `evaluate`.
    """
    check_fit(bank, days)
    warm_up_of(bank, days.demand.shape[-2])
    targets = Targets() if targets is None else targets
    goals = goals_of(bank, costs, targets)
    rounds = math.ceil(checks.whole("steps", steps, 1) / ROUND_STEPS)
    if isinstance(policy, NeuralPolicy) and _has_fee(costs):
        policy = policy.deciding()
    start, rest = eqx.partition(policy, eqx.is_inexact_array)
    if not jax.tree.leaves(start):
        raise InputError(
            named("policy") + " has no floating-point array to train. Make it an Equinox module "
            "whose numbers are arrays, such as jnp.array(10.0)"
        )
    decides = isinstance(eqx.filter_eval_shape(_first_answer, policy, bank, days), Decision)
    if optimizer is None:
        optimizer = _adam(rounds * ROUND_STEPS, _DECIDING_STEP if decides else _STEP)
    cost, has_targets = training_cost(costs, goals), bool(targets.as_dict())
    task, training = _begin(
        start, rest, bank, days, cost, goals, has_targets, decides, key, optimizer
    )
    in_all = np.array(rounds, np.int32)
    if not is_outermost(task, training):
        training = jax.lax.fori_loop(
            0, rounds, lambda i, x: next_round(task, optimizer, x, i, in_all), training
        )
        is_of_use = jnp.isfinite(training.best.cost) & training.has_moved.any()
        is_good = is_of_use & is_valid(bank, days).all()
        best = jax.tree.map(lambda x: nan_unless(x, is_good), training.chosen.parameters)
        return eqx.combine(best, rest)
    coherences = []
    with progress_bar("Training", rounds) as advance:
        for number in range(rounds):
            training = next_round(task, optimizer, training, np.array(number, np.int32), in_all)
            coherences.append(float(training.coherence))
            advance(1)
            stop_if_abandoned()
    on_host = jax.device_get(training)
    refuse_if_useless(task, start, on_host)
    raise_warnings(notices_of(task, on_host, coherences))
    return eqx.combine(training.chosen.parameters, rest)


def _has_fee(costs: Costs | CostFunction) -> bool:
    """Whether the costs have a fee that is not known to be 0."""
    if not isinstance(costs, Costs) or costs.delivery is None:
        return False
    return not is_concrete(costs.delivery) or bool(np.any(np.asarray(costs.delivery)))


@functools.cache  # the same optimiser finds the same compiled loop
def _adam(steps: int, largest: float) -> optax.GradientTransformation:
    """The default optimiser, whose steps are relative to the size of each array."""
    schedule = optax.warmup_cosine_decay_schedule(0, largest, steps // 10, steps)
    adam = optax.adam(schedule, b1=0.8, b2=0.95)
    sizes = functools.partial(jax.tree.map, lambda x: jnp.sqrt(0.1 + jnp.mean(x**2)))
    return optax.chain(adam, scale_by(sizes))


@eqx.filter_jit
def _begin(
    parameters: PyTree,
    rest: PyTree,
    bank: Bank,
    days: Days,
    cost: CostFunction,
    goals: Goals,
    has_targets: bool,
    decides: bool,
    key: PRNGKeyArray,
    optimizer: optax.GradientTransformation,
) -> tuple[Task, Training]:
    """The task, in the precision of the days, and the state before the first round."""
    axes, dtype = days.demand.ndim - 2, days.demand.dtype
    days = jax.tree.map(_on_every_device, days)
    days = jax.tree.map(lambda x: x.reshape(math.prod(x.shape[:axes]), *x.shape[axes:]), days)
    goals = jax.tree.map(lambda x: jnp.asarray(x, dtype), goals)
    parameters = jax.tree.map(lambda x: jnp.array(x, x.dtype), parameters)  # none is weakly typed
    task = Task(rest, bank, days, cost, jnp.ones((), dtype), goals, has_targets, decides, key)
    if not isinstance(cost, Priced):
        task = task.in_own_unit(parameters)
    return task, Training.start(task, parameters, optimizer)


def _first_answer(policy: Policy, bank: Bank, days: Days) -> Array | Decision:
    """The policy's answer to bare shelves, with features of 0."""
    stock, on_order = (
        jnp.zeros((len(bank.types), length), days.demand.dtype)
        for length in (bank.life, bank.lead_time)
    )
    features = jax.tree.map(
        lambda x: jnp.zeros(x.shape[days.demand.ndim - 1 :], x.dtype), days.features
    )
    return answer_of(policy, Morning(stock, on_order, jnp.int32(0), features))


def _on_every_device(x: Array) -> Array:
    """`x` copied to all devices, since a window may come from any run. Explicit axes need that."""
    sharding = jax.typeof(x).sharding
    return jax.sharding.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x
