"""Tighten the model's targets until the backtest meets the user's.

Each target has a shift, of 0 or less: the logarithm of the model's target over the user's.
The logarithm of what the backtest reaches is nearly linear in it, so a few secant steps bring it to
just under the target. A plan that overshoots is eased again, so that no safety is bought blindly.

A large bank's loss falls so steeply in the model that no target can ask for a few per cent more
supply. So past `_TIGHTEST_SHIFT`, a shift raises the least supply instead.

The trials share their draws, and the cheapest that passes may owe that to luck. So the winner is
tested again on fresh ones, and that alone has to be precise. If it fails there, the search goes on
from it, on those draws.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jaxtyping import Float

from pisjax.model.by_type import shelves_of, value_of
from pisjax.model.resolved import Limit
from pisjax.planning.backtesting.backtest import Backtest, TestKind, is_within, upper_bound
from pisjax.planning.backtesting.demand_process import Limits
from pisjax.planning.plan import Plan

# Of a target: where to land, so that fresh draws seldom disagree, and what will do.
_AIM, _CLOSE = math.log(0.9), math.log(0.8)
_TIGHTEST_SHIFT = math.log(1e-4)  # the model is given no less than this share of a target
_SUPPLY_PER_SHIFT = 0.01  # the logarithm of the supply, for each unit of a shift past the floor
_FIRST_SLOPE, _LEAST_SLOPE, _GREATEST_SLOPE = 0.8, 0.05, 1.5
_LONGEST_STEP = 4.0
_TO_HOLD, _TO_EASE = 14, 8  # rounds: to find a plan that holds, and after that
_RETESTS = 8  # winners that may be tested on fresh draws
_HALVINGS = 8  # in search of the tightest targets that the model can meet

Shifts = Mapping[Limit, float]
Tests = Mapping[TestKind, Backtest]
Planner = Callable[[Limits, Float[np.ndarray, " types"] | None], Plan]
"""The model's plan for some limits, and for a raised least supply unless that is None."""


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A plan, its tests, the shifts behind it, and whether those draws helped to choose it."""

    plan: Plan
    tests: Tests
    shifts: Shifts = dataclasses.field(default_factory=dict)
    is_chosen_by_test: bool = False

    def meets(self, limits: Limits) -> bool:
        """Whether every limit holds in every test."""
        return all(is_within(test, limits) for test in self.tests.values())


def tighten(
    first: Trial, limits: Limits, planner: Planner, test: Callable[[int, Plan], Tests]
) -> Trial:
    """The cheapest trial that holds, or else the nearest, with a test that did not choose it.

    Args:
        first: The model's plan at the user's limits, tested on the set of draws 0.
        limits: The user's limits.
        planner: Makes the other plans.
        test: Tests a plan, on the set of draws with the given number.
    """
    trials = [first]
    for draw_set in range(_RETESTS):
        best = _search(trials, limits, planner, functools.partial(test, draw_set))
        if not best.is_chosen_by_test:
            return best
        fresh = Trial(best.plan, test(draw_set + 1, best.plan), best.shifts)
        if fresh.meets(limits) or not best.meets(limits):
            break
        trials = [fresh] if fresh.plan is first.plan else [first, fresh]
    return fresh


def _search(
    trials: list[Trial], limits: Limits, planner: Planner, test: Callable[[Plan], Tests]
) -> Trial:
    """Add to `trials`, from the last one on, and return the best."""

    def log_excess(trial: Trial, limit: Limit) -> float:
        worst = max(upper_bound(each, limit) for each in trial.tests.values())
        return math.log(max(worst / limits[limit], 0.01))

    def effective_shift(trial: Trial, limit: Limit) -> float:
        """A target that does not bind has to come down to the plan before it does anything."""
        given = trial.shifts.get(limit, 0.0)
        if limit.among(trial.plan.binding):
            return given
        ratio = max(float(value_of(trial.plan.performance, *limit)), 1e-300) / limits[limit]
        return min(given, max(math.log(ratio), _TIGHTEST_SHIFT))

    plan_at = functools.partial(_plan_at, limits, planner)
    while True:
        latest = trials[-1]
        shifts = {limit: latest.shifts.get(limit, 0.0) for limit in limits}
        holding = [trial for trial in trials if trial.meets(limits)]
        is_close = any(log_excess(latest, limit) >= _CLOSE for limit in limits if shifts[limit])
        if latest in holding and (is_close or len(trials) == 1):
            break
        last_round = trials.index(holding[0]) + _TO_EASE if holding else _TO_HOLD
        if len(trials) > last_round:
            break
        wanted = {
            limit: _next_shift([(effective_shift(x, limit), log_excess(x, limit)) for x in trials])
            for limit in limits
        }
        shifts, plan = _tightest_feasible(shifts, wanted, plan_at)
        if not plan.converged or any(_is_same(plan, trial.plan) for trial in trials):
            break
        trials.append(Trial(plan, test(plan), shifts, is_chosen_by_test=True))
    if holding:
        return min(holding, key=lambda trial: (trial.plan.cost, sum(_supplies(trial.plan))))
    return min(trials, key=lambda trial: max(log_excess(trial, limit) for limit in limits))


def _next_shift(points: list[tuple[float, float]]) -> float:
    """A target's next shift, from pairs of an earlier shift and the logarithm of its miss."""
    missed = sorted(point for point in points if point[1] > 0)
    if not missed:
        return 0.0
    (shift, miss), *looser = missed
    slope, longest = _FIRST_SLOPE, _LONGEST_STEP
    if looser and looser[0][0] != shift:
        looser_shift, looser_miss = looser[0]
        last_step = looser_shift - shift
        slope = min(max((looser_miss - miss) / last_step, _LEAST_SLOPE), _GREATEST_SLOPE)
        longest = max(longest, 2 * last_step)
    step = min((miss - _AIM) / slope, longest)
    held = [point for point in points if point[1] <= 0 and point[0] < shift]
    if held:
        # Where the curve bends, the chord errs on one side and the secant on the other.
        tight, slack = max(held)
        chord = (shift - tight) * min((miss - _AIM) / (miss - slack), 1.0)
        step = (chord + min(step, shift - tight)) / 2 if looser else chord
    return shift - step


def _tightest_feasible(
    good: Shifts, wanted: Shifts, plan_at: Callable[[Shifts], Plan]
) -> tuple[dict[Limit, float], Plan]:
    """The plan for the wanted shifts, or for as much of the way from the good ones as has one."""
    plan = plan_at(wanted)
    if plan.converged:
        return dict(wanted), plan
    for _ in range(_HALVINGS):
        middle = {limit: (good[limit] + wanted[limit]) / 2 for limit in good}
        found = plan_at(middle)
        if found.converged:
            good, plan = middle, found
        else:
            wanted = middle
    return dict(good), plan


def _plan_at(limits: Limits, planner: Planner, shifts: Shifts) -> Plan:
    """The plan for shifted limits. A loss that is shifted past the tightest raises the supply."""
    tighter = {
        limit: limits[limit] * math.exp(max(shift, _TIGHTEST_SHIFT))
        for limit, shift in shifts.items()
    }
    plan = planner(tighter, None)
    loss_shifts = (shift for limit, shift in shifts.items() if limit.measure == "loss")
    beyond = _TIGHTEST_SHIFT - min(loss_shifts, default=0.0)
    if beyond <= 0 or not plan.converged:
        return plan
    factor = math.exp(min(_SUPPLY_PER_SHIFT * beyond, 1.0))
    return planner(tighter, np.array(_supplies(plan)) * factor)


def _supplies(plan: Plan) -> list[float]:
    return shelves_of(plan.system).supply.tolist()


def _is_same(plan: Plan, other: Plan) -> bool:
    ours, theirs = (jax.tree.leaves(shelves_of(x.system)) for x in (plan, other))
    return np.allclose(ours, theirs, rtol=2e-5, atol=0)
