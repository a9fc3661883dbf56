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
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pisjax import fields
from pisjax.backtesting.backtest import Backtest, upper_bound
from pisjax.model import System, values_of
from pisjax.planning.goals import Bounds, Targets
from pisjax.planning.plan import Plan

_AIM, _CLOSE = math.log(0.94), math.log(0.85)  # of a target: where to land, and what will do
_TIGHTEST_SHIFT = math.log(1e-4)  # the model is given no less than this share of a target
_SUPPLY_PER_SHIFT = 0.01  # the logarithm of the supply, for each unit of a shift past the floor
_FIRST_SLOPE, _LEAST_SLOPE, _LONGEST_STEP = 0.8, 0.05, 4.0
_TO_HOLD, _TO_EASE = 14, 8  # rounds: to find a plan that holds, and after that
_RETESTS = 8  # winners that may be tested on fresh draws
_HALVINGS = 8  # in search of the tightest targets that the model can meet

Shifts = Mapping[str, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A plan, how it fared, the shifts behind it, and whether those draws helped to choose it."""

    plan: Plan
    test: Backtest
    shifts: Shifts = dataclasses.field(default_factory=dict)
    is_chosen_by_test: bool = False


def tighten(
    first: Trial,
    targets: Targets,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    backtest: Callable[[int, System], Backtest],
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
        if fresh.test.meets(targets) or not best.test.meets(targets):
            break
        trials = [first, fresh]
    return fresh


def _search(
    trials: list[Trial],
    targets: Targets,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    backtest: Callable[[System], Backtest],
) -> Trial:
    """Add to `trials`, from the last one on, and return the best."""
    limits = {name: float(limit) for name, limit in targets.as_dict().items()}

    def log_excess(trial: Trial, name: str) -> float:
        return math.log(max(upper_bound(trial.test, name) / limits[name], 0.01))

    def shift(trial: Trial, name: str) -> float:
        """A target that does not bind has to come down to the plan before it does anything."""
        ratio = max(getattr(trial.plan.performance, name), 1e-300) / limits[name]
        given = trial.shifts.get(name, 0.0)
        return (
            given if trial.plan.binding[name] else min(given, max(math.log(ratio), _TIGHTEST_SHIFT))
        )

    while True:
        now, shifts = trials[-1], dict.fromkeys(limits, 0.0) | dict(trials[-1].shifts)
        holding = [trial for trial in trials if trial.test.meets(targets)]
        is_close = any(log_excess(now, name) >= _CLOSE for name in limits if shifts[name])
        last = trials.index(holding[0]) + _TO_EASE if holding else _TO_HOLD
        if len(trials) > last or (now in holding and (is_close or len(trials) == 1)):
            break
        wanted = {
            name: _next_shift([(shift(x, name), log_excess(x, name)) for x in trials])
            for name in limits
        }
        shifts, plan = _tightest_feasible(
            shifts, wanted, lambda x: _plan_at(x, limits, bounds, optimize)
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
    shifts: Shifts,
    limits: Mapping[str, float],
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
) -> Plan:
    targets = Targets(
        **{k: limits[k] * math.exp(max(x, _TIGHTEST_SHIFT)) for k, x in shifts.items()}
    )
    plan = optimize(targets, bounds)
    beyond = max(
        [
            0.0,
            *(
                _TIGHTEST_SHIFT - shifts.get(t.keyword, 0)
                for t in fields.TARGETS
                if t.is_loss_target
            ),
        ]
    )
    if not beyond or not plan.converged:
        return plan
    given = values_of(bounds)
    least: dict[str, Any] = {}
    for name, supply in zip(fields.SUPPLIES, _supplies(plan), strict=True):
        if fields.bound_on(name, "min", "max").name not in given:
            most = given.get(fields.bound_on(name, "max").name, math.inf)
            raised = supply * math.exp(min(_SUPPLY_PER_SHIFT * beyond, 1.0))
            least[fields.bound_on(name, "min").name] = min(raised, most)
    return optimize(targets, dataclasses.replace(bounds, **least))


def _supplies(plan: Plan) -> list[float]:
    return [float(getattr(plan.system, name)) for name in fields.SUPPLIES]


def _is_same(plan: Plan, other: Plan) -> bool:
    return np.allclose(_supplies(plan), _supplies(other), rtol=2e-5, atol=0)
