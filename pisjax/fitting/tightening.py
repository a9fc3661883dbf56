"""Tighten the model's targets until the backtest meets the user's.

Each target has a dial: the logarithm of the model's target over the user's, which is never above 0.
The logarithm of what the backtest reaches is nearly linear in it, so a few secant steps bring it to
just under the target. A plan that overshoots is eased again, so that no safety is bought blindly.

A large bank's loss falls so steeply in the model that no target can ask for a few per cent more
supply. So past `_FLOOR` a dial raises the least supply instead.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pisjax import fields
from pisjax.fitting.backtest import Backtest, reached
from pisjax.model import System, values_of
from pisjax.planning.goals import Bounds, Targets
from pisjax.planning.plan import Plan

_AIM, _CLOSE = math.log(0.94), math.log(0.85)  # of a target: where to land, and what will do
_FLOOR = math.log(1e-4)
_SUPPLY_A_TURN = 0.01  # the logarithm of the supply, for each unit of a dial past the floor
_FIRST_SLOPE, _LEAST_SLOPE, _LONGEST_STEP = 0.8, 0.05, 4.0
_TO_HOLD, _TO_EASE = 14, 8  # rounds: to find a plan that holds, and after that
_HALVINGS = 8  # in search of the tightest targets that the model can meet

Dials = Mapping[str, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A plan, and how it fared."""

    plan: Plan
    test: Backtest


def tighten(
    first: Trial,
    targets: Targets,
    bounds: Bounds,
    optimize: Callable[[Targets, Bounds], Plan],
    backtest: Callable[[System], Backtest],
) -> Trial:
    """The cheapest trial that holds, or else the one that comes nearest."""
    limits = {name: float(limit) for name, limit in targets.as_dict().items()}
    dials, trials = dict.fromkeys(limits, 0.0), [first]
    seen: dict[str, list[tuple[float, float]]] = {name: [] for name in limits}

    def misses(trial: Trial) -> dict[str, float]:
        return {k: math.log(max(reached(trial.test, k) / x, 0.01)) for k, x in limits.items()}

    while True:
        plan, now = trials[-1].plan, misses(trials[-1])
        holding = [trial for trial in trials if trial.test.meets(targets)]
        is_close = any(now[name] >= _CLOSE for name in limits if dials[name])
        last = trials.index(holding[0]) + _TO_EASE if holding else _TO_HOLD
        if len(trials) > last or (trials[-1] in holding and (is_close or len(trials) == 1)):
            break
        for name, limit in limits.items():
            # A target that does not bind has to come down to the plan before it does anything.
            own = max(math.log(max(getattr(plan.performance, name), 1e-300) / limit), _FLOOR)
            dial = dials[name] if plan.binding[name] else min(dials[name], own)
            seen[name].append((dial, now[name]))
        wanted = {name: _next(points) for name, points in seen.items()}
        dials, plan = _nearest(dials, wanted, lambda own: _planned(own, limits, bounds, optimize))
        if not plan.converged or any(_is_same(plan, trial.plan) for trial in trials):
            break
        trials.append(Trial(plan, backtest(plan.system)))
    if holding:
        return min(holding, key=lambda trial: (trial.plan.cost, sum(_supplies(trial.plan))))
    return min(trials, key=lambda trial: max(misses(trial).values()))


def _next(points: list[tuple[float, float]]) -> float:
    """The next setting of a dial, from its earlier ones and their logarithmic misses."""
    missed = sorted(point for point in points if point[1] > 0)
    if not missed:
        return 0.0
    (dial, miss), *looser = missed
    slope, longest = _FIRST_SLOPE, _LONGEST_STEP
    if looser and (last := looser[0][0] - dial):
        slope = min(max((looser[0][1] - miss) / last, _LEAST_SLOPE), 1.5)
        longest = max(longest, 2 * last)
    step = min((miss - _AIM) / slope, longest)
    if held := [point for point in points if point[1] <= 0 and point[0] < dial]:
        # Where the curve bends, the chord errs on one side and the secant on the other.
        tight, slack = max(held)
        chord = (dial - tight) * min((miss - _AIM) / (miss - slack), 1.0)
        step = (chord + min(step, dial - tight)) / 2 if looser else chord
    return dial - step


def _nearest(good: Dials, wanted: Dials, planned: Callable[[Dials], Plan]) -> tuple[dict, Plan]:
    """The plan for the wanted dials, or for as much of the way from the good ones as has one."""
    plan = planned(wanted)
    if plan.converged:
        return dict(wanted), plan
    for _ in range(_HALVINGS):
        middle = {name: (good[name] + wanted[name]) / 2 for name in good}
        if (found := planned(middle)).converged:
            good, plan = middle, found
        else:
            wanted = middle
    return dict(good), plan


def _planned(
    dials: Dials, limits: Dials, bounds: Bounds, optimize: Callable[[Targets, Bounds], Plan]
) -> Plan:
    targets = Targets(**{k: limits[k] * math.exp(max(x, _FLOOR)) for k, x in dials.items()})
    plan = optimize(targets, bounds)
    beyond = max([0.0, *(_FLOOR - dials.get(t.keyword, 0) for t in fields.TARGETS if t.serves)])
    if not beyond or not plan.converged:
        return plan
    given = values_of(bounds)
    least: dict[str, Any] = {}
    for name, supply in zip(fields.SUPPLIES, _supplies(plan), strict=True):
        if fields.bound_on(name, "min", "max").name not in given:
            most = given.get(fields.bound_on(name, "max").name, math.inf)
            raised = supply * math.exp(min(_SUPPLY_A_TURN * beyond, 1.0))
            least[fields.bound_on(name, "min").name] = min(raised, most)
    return optimize(targets, dataclasses.replace(bounds, **least))


def _supplies(plan: Plan) -> list[float]:
    return [float(getattr(plan.system, name)) for name in fields.SUPPLIES]


def _is_same(plan: Plan, other: Plan) -> bool:
    return np.allclose(_supplies(plan), _supplies(other), rtol=2e-5, atol=0)
