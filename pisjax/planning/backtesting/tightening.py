"""Tighten the model's targets until the backtest meets the user's.

Each target has a shift, of 0 or less: the logarithm of the model's target over the user's.
The logarithm of what the backtest reaches is nearly linear in it, so a few secant steps bring it to
just under the target. A plan that overshoots is eased again, so that no safety is bought blindly.

A large bank's loss falls so steeply in the model that no target can ask for a few per cent more
supply. So past `_TIGHTEST_SHIFT`, a shift raises the least supply instead.

The trials share their draws, and the cheapest that passes may owe that to luck. So the winner is
tested again on fresh ones. If it fails there, the search goes on from it, on those draws.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax.model.by_type import as_keywords, shelves_of, types_in, value_of
from pisjax.model.goals import Bounds, Targets
from pisjax.model.resolved import Limit, limits_of
from pisjax.planning.backtesting.backtest import Backtest, upper_bound
from pisjax.planning.plan import Plan
from pisjax.planning.row import goals_of

# Of a target: where to land, so that fresh draws seldom disagree, and what will do.
_AIM, _CLOSE = math.log(0.9), math.log(0.8)
_TIGHTEST_SHIFT = math.log(1e-4)  # the model is given no less than this share of a target
_SUPPLY_PER_SHIFT = 0.01  # the logarithm of the supply, for each unit of a shift past the floor
_FIRST_SLOPE, _LEAST_SLOPE, _LONGEST_STEP = 0.8, 0.05, 4.0
_TO_HOLD, _TO_EASE = 14, 8  # rounds: to find a plan that holds, and after that
_RETESTS = 8  # winners that may be tested on fresh draws
_HALVINGS = 8  # in search of the tightest targets that the model can meet

Shifts = Mapping[Limit, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A plan, its tests, the shifts behind it, and whether those draws helped to choose it."""

    plan: Plan
    tests: Sequence[Backtest]
    shifts: Shifts = dataclasses.field(default_factory=dict)
    is_chosen_by_test: bool = False

    def meets(self, targets: Targets) -> bool:
        return all(test.meets(targets) for test in self.tests)


def tighten(
    first: Trial,
    targets: Targets,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    backtest: Callable[[int, Any], Sequence[Backtest]],
) -> Trial:
    """The cheapest trial that holds, or else the nearest, with a test that did not choose it.

    `backtest` takes the number of a set of draws, and a system. `first` was tested on set 0.
    """
    trials = [first]
    for draw_set in range(_RETESTS):
        best = _search(trials, targets, bounds, optimize, functools.partial(backtest, draw_set))
        if not best.is_chosen_by_test:
            return best
        fresh = Trial(best.plan, backtest(draw_set + 1, best.plan.system), best.shifts)
        if fresh.meets(targets) or not best.meets(targets):
            break
        trials = [first, fresh]
    return fresh


def _search(
    trials: list[Trial],
    targets: Targets,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    backtest: Callable[[Any], Sequence[Backtest]],
) -> Trial:
    """Add to `trials`, from the last one on, and return the best."""
    limits = limits_of(targets, trials[0].plan.system)
    types = types_in(trials[0].plan.system)

    def log_excess(trial: Trial, name: Limit) -> float:
        worst = max(upper_bound(test, name) for test in trial.tests)
        return math.log(max(worst / limits[name], 0.01))

    def shift(trial: Trial, name: Limit) -> float:
        """A target that does not bind has to come down to the plan before it does anything."""
        ratio = max(float(value_of(trial.plan.performance, *name)), 1e-300) / limits[name]
        given = trial.shifts.get(name, 0.0)
        floor = max(math.log(ratio), _TIGHTEST_SHIFT)
        return given if name.among(trial.plan.binding) else min(given, floor)

    while True:
        now, shifts = trials[-1], dict.fromkeys(limits, 0.0) | dict(trials[-1].shifts)
        holding = [trial for trial in trials if trial.meets(targets)]
        is_close = any(log_excess(now, name) >= _CLOSE for name in limits if shifts[name])
        last = trials.index(holding[0]) + _TO_EASE if holding else _TO_HOLD
        if len(trials) > last or (now in holding and (is_close or len(trials) == 1)):
            break
        wanted = {
            name: _next_shift([(shift(x, name), log_excess(x, name)) for x in trials])
            for name in limits
        }
        shifts, plan = _tightest_feasible(
            shifts, wanted, functools.partial(_plan_at, limits, types, bounds, optimize)
        )
        if not plan.converged or any(_is_same(plan, trial.plan) for trial in trials):
            break
        trials.append(Trial(plan, backtest(plan.system), shifts, is_chosen_by_test=True))
    if holding:
        return min(holding, key=lambda trial: (trial.plan.cost, sum(_supplies(trial.plan))))
    return min(trials, key=lambda trial: max(log_excess(trial, name) for name in limits))


def _next_shift(points: list[tuple[float, float]]) -> float:
    """A target's next shift, from its earlier ones and their logarithmic misses."""
    missed = sorted(point for point in points if point[1] > 0)
    if not missed:
        return 0.0
    (shift, miss), *looser = missed
    slope, longest = _FIRST_SLOPE, _LONGEST_STEP
    if looser and (last := looser[0][0] - shift):
        slope = min(max((looser[0][1] - miss) / last, _LEAST_SLOPE), 1.5)
        longest = max(longest, 2 * last)
    step = min((miss - _AIM) / slope, longest)
    if held := [point for point in points if point[1] <= 0 and point[0] < shift]:
        # Where the curve bends, the chord errs on one side and the secant on the other.
        tight, slack = max(held)
        chord = (shift - tight) * min((miss - _AIM) / (miss - slack), 1.0)
        step = (chord + min(step, shift - tight)) / 2 if looser else chord
    return shift - step


def _tightest_feasible(
    good: Shifts, wanted: Shifts, plan_at: Callable[[Shifts], Plan]
) -> tuple[dict, Plan]:
    """The plan for the wanted shifts, or for as much of the way from the good ones as has one."""
    plan = plan_at(wanted)
    if plan.converged:
        return dict(wanted), plan
    for _ in range(_HALVINGS):
        middle = {name: (good[name] + wanted[name]) / 2 for name in good}
        if (found := plan_at(middle)).converged:
            good, plan = middle, found
        else:
            wanted = middle
    return dict(good), plan


def _plan_at(
    limits: Mapping[Limit, float],
    types: Sequence[str] | None,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    shifts: Shifts,
) -> Plan:
    tighter = {name: limits[name] * math.exp(max(x, _TIGHTEST_SHIFT)) for name, x in shifts.items()}
    targets = Targets(**as_keywords(types, tighter))
    plan = optimize(targets, bounds)
    losses = (shift for name, shift in shifts.items() if name.measure == "loss")
    beyond = _TIGHTEST_SHIFT - min(losses, default=0.0)
    if beyond <= 0 or not plan.converged:
        return plan
    raised = np.array(_supplies(plan)) * math.exp(min(_SUPPLY_PER_SHIFT * beyond, 1.0))
    goals = goals_of(plan)
    ends = enumerate(zip(raised, goals.lower, goals.upper, strict=True))
    least = {
        ("min_supply", i): min(x, most) for i, (x, least, most) in ends if types or least < most
    }
    return optimize(targets, dataclasses.replace(bounds, **as_keywords(types, least)))


def _supplies(plan: Plan) -> list[float]:
    return shelves_of(plan.system).supply.tolist()


def _is_same(plan: Plan, other: Plan) -> bool:
    return np.allclose(_supplies(plan), _supplies(other), rtol=2e-5, atol=0)
