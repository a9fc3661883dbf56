"""What a policy costs on random windows of the runs, in a form whose gradient is right on average.

An order's size has the derivative of its path. A `Decision` has none, so in training it is drawn,
and gets the score-function derivative: that of the logarithm of its chance, times what the next
days cost beyond a baseline. Several copies of each window meet the same demand with decisions of
their own, and the baseline of each is the mean of the others. So the luck of the demand cancels.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.daily.bank import Bank
from pisjax.daily.costs import CostFunction, daily_costs
from pisjax.daily.days import Days
from pisjax.daily.objective import limited_fractions, totals_of
from pisjax.daily.policies import NeuralPolicy
from pisjax.daily.replay import LogOdds, Rollout, State, follow, total_of
from pisjax.model.resolved import Goals

CHECK_WINDOWS = 1024

_WINDOWS = 64  # in a step
_DECIDING_WINDOWS, _COPIES = 128, 4  # the same for a policy that decides, and how many are alike
_COUNTED_DAYS = 40  # in a window
_MORE_COUNTED_DAYS = 80  # the same with a decision or a target, whose estimates are the noisier
_SHARPNESS = 0.7, 3.0  # the factor on the log-odds at the first step, and at the last
_HORIZON = 4, 10  # the fewest and the most days after its delivery that a decision answers for
_SAFETY = 2.0  # standard errors of a check, by which a target is to be met


def warm_up_of(bank: Bank, length: int) -> int:
    """The first days of a run of this length, in which bare shelves still show.

    Raises:
        InputError: If a third of the run would not see the first units ordered, gone and replaced.
    """
    least = bank.life + 2 * bank.lead_time
    if length < 3 * least:
        raise InputError(
            "give " + named("days") + f" runs of {3 * least} days or more: these have {length}. "
            f"A run starts from bare shelves, and with a shelf life of {bank.life} and a lead time "
            f"of {bank.lead_time}, shorter ones show that start and not the long run"
        )
    return min(2 * (bank.life + bank.lead_time) + 4, length // 3)


class Estimate(NamedTuple):
    """What a policy does on some windows.

    Attributes:
        costs: Each window's part of the mean cost of a unit that is asked for.
        size: That mean of the absolute cost of each day, which tells what a small change is.
        measures: The measure that each limit is on.
        errors: The standard errors that those would have in a check.
    """

    costs: Float[Array, " windows"]
    size: Float[Array, ""]
    measures: Float[Array, " limits"]
    errors: Float[Array, " limits"]

    def over(self, limits: Float[Array, " limits"]) -> Float[Array, " limits"]:
        """Each measure with its safety margin, as a multiple of its limit."""
        return (self.measures + _SAFETY * self.errors) / limits


class Task(eqx.Module):
    """All that stays the same from one step of a training to the next.

    Attributes:
        rest: The parts of the policy that are not trained.
        days: With one axis of runs.
        unit: What the cost is divided by, so that it is near 1 for a unit asked for.
        decides: Whether the policy returns a `Decision`.
    """

    rest: PyTree
    bank: Bank
    days: Days
    cost: CostFunction
    unit: Float[Array, ""]
    goals: Goals
    has_targets: bool
    decides: bool
    key: PRNGKeyArray

    def check(self, parameters: PyTree) -> Estimate:
        """The policy as `rollout` follows it, on windows that are the same in every check."""
        keys = jax.random.split(jax.random.split(self.key)[0], 5)
        days, bare = self._windows(keys, CHECK_WINDOWS)
        counts, _ = follow(eqx.combine(parameters, self.rest), self.bank, days, bare)
        return self._estimate(counts, days)

    def sample(
        self, parameters: PyTree, step: Int[Array, ""], progress: Float[Array, ""]
    ) -> Estimate:
        """The policy on this step's windows, for a gradient. `progress` goes from 0 to 1."""
        keys = jax.random.split(jax.random.fold_in(jax.random.split(self.key)[1], step), 5)
        if self.decides:
            windows = self._windows(keys, _DECIDING_WINDOWS // _COPIES)
            days, first = jax.tree.map(lambda x: x.repeat(_COPIES, 0), (windows[0], windows[1].day))
            bare = windows[1]._replace(day=first)
        else:
            days, bare = self._windows(keys, _WINDOWS)
        policy = eqx.combine(parameters, self.rest)
        # A subclass may have an answer of its own, and a decision needs the whole derivative.
        if type(policy) is NeuralPolicy and not self.decides:
            policy = policy.in_training
        shape, dtype = days.demand.shape, days.demand.dtype
        # Rounded at random, an order is right on average, and so is its derivative. But a target
        # is on the orders as they will be placed.
        dither = None
        if not self.has_targets:
            copies = _COPIES if self.decides else 1
            dither = jax.random.uniform(keys[2], (shape[0] // copies, *shape[1:]), dtype) - 0.5
            dither = dither.repeat(copies, 0)
        if not self.decides:
            return self._estimate(follow(policy, self.bank, days, bare, dither=dither)[0], days)
        softest, sharpest = _SHARPNESS
        sharpness = softest * (sharpest / softest) ** progress.astype(dtype)
        hurdles = jax.random.logistic(keys[4], shape, dtype) / sharpness
        counts, log_odds = follow(policy, self.bank, days, bare, dither=dither, hurdles=hurdles)
        assert log_odds is not None
        is_placed = log_odds > hurdles[..., : log_odds.shape[-1]]
        scores = self._scores(sharpness * jnp.where(is_placed, log_odds, -log_odds), days)
        return self._estimate(counts, days, scores)

    def _windows(self, keys: PRNGKeyArray, count: int) -> tuple[Days, State]:
        """So many random windows of the runs, and the bare shelves that they start from."""
        (runs, length, types), dtype = self.days.demand.shape, self.days.demand.dtype
        warm_up = warm_up_of(self.bank, length)
        counted = _MORE_COUNTED_DAYS if self.decides or self.has_targets else _COUNTED_DAYS
        window = min(warm_up + max(counted, 2 * warm_up), length)
        chosen = jax.random.randint(keys[0], (count, 1), 0, runs, jnp.int32)
        first = jax.random.randint(keys[1], (count,), 0, length - window + 1, jnp.int32)
        days = self.days[chosen, first[:, None] + np.arange(window, dtype=np.int32)[None]]
        if days.key is not None:  # new draws, so that no policy can learn those of a few runs
            days = eqx.tree_at(lambda x: x.key, days, jax.random.split(keys[3], (count, window)))
        stock = jnp.zeros((types, self.bank.life), dtype)
        return days, State(stock, jnp.zeros((types, self.bank.lead_time), dtype), first)

    def _scores(self, odds_of_choices: LogOdds, days: Days) -> Float[Array, "runs days"]:
        """0, with the derivative of the log-chance of the decisions that a day's cost is due to."""
        log_chances = jax.nn.log_sigmoid(odds_of_choices)
        if days.can_order is not None:
            is_joint = log_chances.shape[-1] == 1
            matters = days.can_order.any(-1, keepdims=True) if is_joint else days.can_order
            log_chances = jnp.where(matters, log_chances, 0)
        scores = total_of(log_chances - jax.lax.stop_gradient(log_chances), -1)
        horizon = self.bank.lead_time + int(np.clip(self.bank.life + 1, *_HORIZON))
        padded, length = jnp.pad(scores, ((0, 0), (horizon - 1, 0))), scores.shape[1]
        return total_of(jnp.stack([padded[:, k : k + length] for k in range(horizon)]), 0)

    def _estimate(
        self, counts: Rollout, days: Days, scores: Float[Array, "runs days"] | None = None
    ) -> Estimate:
        counted = np.s_[warm_up_of(self.bank, self.days.demand.shape[1]) :]
        each_day = daily_costs(self.cost, counts, days)
        if scores is not None:
            each_day = _with_scores(each_day, scores)
            counts = counts._replace(state=None)
            counts = jax.tree.map(lambda x: _with_scores(x, scores[..., None]), counts)
        totals, asked = totals_of(counts, counted), days.demand[:, counted].sum(1)
        each_day = each_day[:, counted] / (self.unit * jnp.maximum(asked.sum(), 1))
        numerators, denominators = limited_fractions(totals, asked)
        whole = jnp.maximum(denominators.sum(1), 1)
        measures = numerators.sum(1) / whole
        spread = jnp.sqrt((numerators - measures[:, None] * denominators).var(1) + 1e-12)
        errors = spread * len(asked) / whole / CHECK_WINDOWS**0.5
        return Estimate(each_day.sum(1), jnp.abs(each_day).sum(), measures, errors)

    def in_own_unit(self, parameters: PyTree) -> "Task":
        """The task with its cost in units of that of these parameters."""
        size = self.check(parameters).size
        return dataclasses.replace(self, unit=self.unit * jnp.where(size > 0, size, 1))


def _with_scores(values: Float[Array, "runs ..."], scores: Array) -> Float[Array, "runs ..."]:
    """The same values, whose derivative has the part that is due to the decisions too."""
    copies = jax.lax.stop_gradient(values).reshape(-1, _COPIES, *values.shape[1:])
    others = (total_of(copies, 1)[:, None] - copies) / (_COPIES - 1)
    return values + (copies - others).reshape(values.shape) * scores
