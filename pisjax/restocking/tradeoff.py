"""What a tighter target for the loss would waste."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from pisjax.restocking.answer import LEAST_DAYS, fresh_years, run_all, train_rule
from pisjax.restocking.question import Question
from pisjax.restocking.years import YEAR

_FACTORS = (2, 1, 0.5, 0.2, 0.1)
_USUAL_TARGET = 0.01


class TargetPoint(NamedTuple):
    """The rule for one target, as a mean over fresh synthetic years."""

    target: float
    loss: float
    outdating: float
    stock: float


def target_curve(question: Question) -> list[TargetPoint]:
    """From twice the target to a tenth of it. The other targets stay, and so do the costs."""
    days, limits = question.days, question.objective.limits
    if len(days) < LEAST_DAYS or not days.demand[-YEAR:].any():
        return []

    def point(target: float) -> TargetPoint:
        objective = dataclasses.replace(question.objective, limits=np.append(target, limits[1:]))
        totals, asked = fresh_years(question, train_rule(question, len(days), objective))
        lost, outdated = totals.lost.sum(), totals.outdated.sum()
        shares = lost / max(asked.sum(), 1), outdated / max(totals.issued.sum() + outdated, 1)
        return TargetPoint(target, *map(float, (*shares, totals.stock.sum(0).mean() / YEAR)))

    target = limits[0] if np.isfinite(limits[0]) else _USUAL_TARGET
    targets = [float(target * factor) for factor in _FACTORS if target * factor < 1]
    return run_all([functools.partial(point, x) for x in targets], "Trying other targets")
