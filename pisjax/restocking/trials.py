"""Plain levels or weights by age: which kind of rule does better in fresh synthetic years."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pisjax._support import cores
from pisjax.daily.objective import cost_of, training_prices
from pisjax.restocking.ages import is_used_in_time
from pisjax.restocking.following import FreshYears, fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.rule import RestockingRule
from pisjax.restocking.runs import demand_model
from pisjax.restocking.training import train_rule

_WORTH_WEIGHTS = 0.05  # of the cost that a rule can change
_WORTH_COUNTING = 0.01  # of the whole cost: a smaller saving does not repay a count by date
_MOST_SAVED = 0.2  # of the cost that a rule can change, where plain levels meet their targets
_NOISE = 1.1  # by which two trainings may differ in the use of a limit


class Trial(NamedTuple):
    """A trained rule, and how it fares."""

    rule: RestockingRule
    years: FreshYears


class Trials:
    """The two kinds of rule for the days before this one. Each is trained once, if it is needed."""

    def __init__(self, problem: RestockingProblem, day: int) -> None:
        self._problem, self._day = problem, day
        self._of = functools.cache(functools.partial(_trial, problem, day))

    def jobs(self) -> list[Callable[[], Trial]]:
        """Trainings that may run side by side, so that `best` need not wait for them.

        Where units are likely to expire, a spare core tries weights before plain levels have shown
        whether those could pay.
        """
        problem, kinds = self._problem, [bool(self._problem.asked.weights)]
        is_open = problem.asked.weights is None and cores.available() > 1
        if is_open and not is_used_in_time(problem, demand_model(problem, self._day)):
            kinds.append(True)
        return [functools.partial(self._of, kind) for kind in kinds]

    def best(self) -> tuple[Trial, float | None]:
        """Plain levels, unless weights save enough. Also that saving, if they were compared."""
        if (asked := self._problem.asked.weights) is not None:
            return self._of(bool(asked)), None
        plain = self._of(False)
        old = _score(self._problem, plain.years)
        changeable = old.cost - old.unavoidable
        if old.used <= 1 and _MOST_SAVED * changeable < _WORTH_COUNTING * old.cost:
            return plain, None
        weighted = self._of(True)
        new = _score(self._problem, weighted.years)
        if old.used > 1 and new.used * _NOISE < old.used:
            return weighted, math.inf
        saved = old.cost - new.cost
        saving = saved / max(changeable, 1e-9)
        pays = saving >= _WORTH_WEIGHTS and saved >= _WORTH_COUNTING * old.cost
        is_as_safe = new.used <= max(old.used * _NOISE, 1 / _NOISE)
        return weighted if pays and is_as_safe else plain, saving


def _trial(problem: RestockingProblem, day: int, has_weights: bool) -> Trial:
    rule = train_rule(problem, day, has_weights)
    return Trial(rule, fresh_years(problem, rule, day))


class _Score(NamedTuple):
    """The most of any limit that some years use, their cost, and the part that no rule avoids."""

    used: float
    cost: float
    unavoidable: float


def _score(problem: RestockingProblem, years: FreshYears) -> _Score:
    """A limit is judged by eight years in ten, or by their mean if it is met on average."""
    used = [0.0]
    for limit, each in years.measures.items():
        value = each.mean() if limit in problem.goals.on_average else np.quantile(each, 0.8)
        used.append(value / problem.limits[limit])
    prices = training_prices(problem.goals.arrays)
    cheapest = np.minimum(prices.supply, prices.lost)
    unavoidable = (cheapest * (years.asked - years.totals.returned)).sum()
    return _Score(max(used), float(cost_of(prices, years.totals)), unavoidable)
