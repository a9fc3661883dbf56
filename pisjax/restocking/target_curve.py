"""What other targets for the loss would cost, in waste and in stock."""

import dataclasses
from typing import NamedTuple

from pisjax.daily.objective import fractions
from pisjax.model.resolved import Limit
from pisjax.records.fitting.years import YEAR
from pisjax.restocking.following import fresh_years
from pisjax.restocking.goals import goals_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.training import Form, train_rule
from pisjax.restocking.walk_forward import LEAST_DAYS, for_each

_FACTORS = (2, 1, 0.5, 0.2, 0.1)
_USUAL_TARGET = 0.01


class TargetPoint(NamedTuple):
    """The rule for one target, as a mean over fresh synthetic years."""

    target: float
    loss: float
    outdating: float
    stock: float


def target_curve(problem: RestockingProblem, form: Form) -> list[TargetPoint]:
    """Rules for twice the target down to a tenth of it, with the other goals as they were given."""
    days = problem.days
    if len(days) < LEAST_DAYS or not days.demand[-YEAR:].any():
        return []

    def point(target: float) -> TargetPoint:
        goals = goals_of({"max_loss": target}, problem.rule, days.substitutes, is_trained=True)
        other = dataclasses.replace(problem, goals=goals)
        years = fresh_years(other, train_rule(other, len(days), form), len(days))
        shares = {
            name: float(part.sum() / max(whole.sum(), 1))
            for name, (part, whole) in fractions(years.totals, years.asked).items()
        }
        stock = float(years.totals.stock.sum(1).mean() / YEAR)
        return TargetPoint(target, shares["loss"], shares["outdating"], stock)

    target = problem.limits.get(Limit("loss"), _USUAL_TARGET)
    targets = [target * factor for factor in _FACTORS if target * factor < 1]
    return for_each(point, targets, "Trying other targets")
