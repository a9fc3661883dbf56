"""`evaluate`: the long-run cost of a policy's day, with its standard error."""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from pisjax.daily.bank import Bank
from pisjax.daily.costs import CostFunction, daily_costs, true_cost
from pisjax.daily.days import Days, check_fit
from pisjax.daily.replay import Policy
from pisjax.daily.rollouts import rollout
from pisjax.daily.windows import warm_up_of
from pisjax.model.goals import Costs

_BATCHES = 32  # the fewest means that a standard error should rest on


class Evaluation(NamedTuple):
    """The cost of a day, or the difference between two policies' costs.

    Attributes:
        mean: Over all runs, and their days after a warm-up.
        stderr: Its standard error.
    """

    mean: Float[Array, ""]
    stderr: Float[Array, ""]


def evaluate(
    policy: Policy,
    bank: Bank,
    days: Days,
    costs: Costs | CostFunction,
    *,
    against: Policy | None = None,
) -> Evaluation:
    """The mean cost of a day after a warm-up from bare shelves, with its standard error.

    The error comes from the spread between the runs. Fewer than 32 runs are cut into batches of
    days, each as long as the warm-up at least.

    Args:
        policy, bank: As for `rollout`.
        days: Runs that the policy was not trained on.
        costs: As for `train`.
        against: Another policy, whose cost on the same days is taken off. The error of that
            difference is far smaller than the error of either cost.

    Raises:
        InputError: As for `rollout`, and if the runs are too short for a warm-up.
    """
    check_fit(bank, days)
    *runs, length, _ = days.demand.shape
    warm_up = warm_up_of(bank, length)
    batches = min(math.ceil(_BATCHES / math.prod(runs)), (length - warm_up) // warm_up)
    batch_days = (length - warm_up) // batches
    if batch_days >= 7:  # so that each weekday counts alike
        batch_days -= batch_days % 7
    return _evaluate(policy, against, bank, days, true_cost(bank, costs), batches, batch_days)


@eqx.filter_jit
def _evaluate(
    policy: Policy,
    against: Policy | None,
    bank: Bank,
    days: Days,
    cost: CostFunction,
    batches: int,
    batch_days: int,
) -> Evaluation:
    """The evaluation from the last days of each run, in so many batches of so many days."""
    each_day = daily_costs(cost, rollout(policy, bank, days), days)
    if against is not None:
        each_day -= daily_costs(cost, rollout(against, bank, days), days)
    counted = each_day[..., -batches * batch_days :]
    means = counted.reshape(*counted.shape[:-1], batches, batch_days).mean(-1)
    return Evaluation(means.mean(), jnp.sqrt(means.var(ddof=1) / means.size))
