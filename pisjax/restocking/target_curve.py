"""What other targets for the loss would cost, in waste and in stock."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from pisjax.daily.objective import fractions
from pisjax.planning.resolved import MAX_SUBSTITUTION, substitution_note
from pisjax.restocking.following import fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.scenarios import YEAR
from pisjax.restocking.training import train_rule
from pisjax.restocking.walk_forward import LEAST_DAYS, run_all

_FACTORS = (2, 1, 0.5, 0.2, 0.1)
_USUAL_TARGET = 0.01


class TargetPoint(NamedTuple):
    """The rule for one target, as a mean over fresh synthetic years."""

    target: float
    loss: float
    outdating: float
    stock: float


def target_curve(problem: RestockingProblem, is_weighted: bool) -> list[TargetPoint]:
    """From twice the target to a tenth of it. The other targets stay, and so do the costs."""
    days, limits = problem.days, problem.goals.limits.copy()
    if len(days) < LEAST_DAYS or not days.demand[-YEAR:].any():
        return []
    if substitution_note(days.substitutes) and np.isinf(limits[-1 - len(days.types)]):
        limits[-1 - len(days.types)] = MAX_SUBSTITUTION  # which a given rule may not have

    def point(target: float) -> TargetPoint:
        goals = dataclasses.replace(problem.goals, limits=np.append(target, limits[1:]))
        rule = train_rule(problem, len(days), is_weighted, goals)
        totals, asked, _ = fresh_years(problem, rule, len(days))
        parts = fractions(totals, asked)
        shares = (x.sum() / max(whole.sum(), 1) for x, whole in (parts["loss"], parts["outdating"]))
        return TargetPoint(target, *map(float, (*shares, totals.stock.sum(1).mean() / YEAR)))

    target = limits[0] if np.isfinite(limits[0]) else _USUAL_TARGET
    targets = [float(target * factor) for factor in _FACTORS if target * factor < 1]
    return run_all([functools.partial(point, x) for x in targets], "Trying other targets")
