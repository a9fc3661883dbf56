"""Which form of rule does best in fresh synthetic years: its weights, and its reorder gap."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pisjax._support import cores
from pisjax.daily.objective import cost_of, training_prices, typical_price
from pisjax.restocking.ages import is_used_in_time
from pisjax.restocking.following import FreshYears, fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.rule import RestockingRule
from pisjax.restocking.training import Form, train_rule
from pisjax.restocking.usual import usual_demand

_WORTH_WEIGHTS = 0.05  # of the cost that a rule can change
_WORTH_COUNTING = 0.01  # of the whole cost: a smaller saving does not repay a count by date
_MOST_SAVED = 0.2  # of the cost that a rule can change, where plain levels meet their targets
_NOISE = 1.1  # by which two trainings may differ in the use of a limit
_FIRST_GAP, _LONGEST_GAP = 0.25, 128  # days of demand


class Trial(NamedTuple):
    """A trained rule, its form, and how it fares."""

    rule: RestockingRule
    form: Form
    years: FreshYears


class Trials:
    """The forms of rule for the days before this one. Each is trained once, if it is needed."""

    def __init__(self, problem: RestockingProblem, day: int) -> None:
        self._problem, self._day = problem, day
        self._of = functools.cache(functools.partial(_trial, problem, day))
        self._first = Form(bool(problem.asked.weights), 0.0 if problem.goals.fee else None)

    @functools.cached_property
    def likely_form(self) -> Form | None:
        """The form that is all but sure to be the best, if there is one."""
        problem = self._problem
        if problem.goals.fee:
            return None
        if problem.asked.weights is not None:
            return self._first
        return (
            self._first if is_used_in_time(problem, usual_demand(problem, self._day)[1]) else None
        )

    def jobs(self) -> list[Callable[[], Trial]]:
        """Trainings that may run side by side, so that `best` need not wait for them.

        Where units are likely to expire, a spare core tries weights before plain levels have shown
        whether those could pay.
        """
        forms = [self._first]
        if self.likely_form is None and not self._problem.goals.fee and cores.available() > 1:
            forms.append(Form(has_weights=True))
        return [functools.partial(self._of, form) for form in forms]

    def best(self) -> tuple[Trial, float | None]:
        """Plain levels, unless weights save enough. Also that saving, if they were compared."""
        plain = self._with_best_gap() if self._problem.goals.fee else self._of(self._first)
        if self._problem.asked.weights is not None:
            return plain, None
        old = _score(self._problem, plain.years)
        changeable = old.cost - old.unavoidable
        if old.used <= 1 and _MOST_SAVED * changeable < _WORTH_COUNTING * old.cost:
            return plain, None
        weighted = self._of(plain.form._replace(has_weights=True))
        new = _score(self._problem, weighted.years)
        if old.used > 1 and new.used * _NOISE < old.used:
            return weighted, math.inf
        saved = old.cost - new.cost
        saving = saved / max(changeable, 1e-9)
        pays = saving >= _WORTH_WEIGHTS and saved >= _WORTH_COUNTING * old.cost
        is_as_safe = new.used <= max(old.used * _NOISE, 1 / _NOISE)
        return weighted if pays and is_as_safe else plain, saving

    def _with_best_gap(self) -> Trial:
        """The rule whose reorder gap is cheapest, and as safe as ordering on every order day.

        A fee has no gradient. So the gap is doubled until it has twice been no better, and the
        search then closes in on the best.
        """
        safe = max(_score(self._problem, self._of(self._first).years).used * _NOISE, 1)

        def cost(gap_days: float) -> float:
            score = _score(self._problem, self._of(self._first._replace(gap_days=gap_days)).years)
            return score.cost if score.used <= safe else math.inf

        def cheapest(gaps: list[float]) -> float:
            return gaps[int(np.argmin(list(cores.in_parallel(cost, gaps))))]

        tried = [0.0, _FIRST_GAP, 2 * _FIRST_GAP]
        while (best := cheapest(tried)) in tried[-2:] and tried[-1] < _LONGEST_GAP:
            tried += [2 * tried[-1], 4 * tried[-1]]
        for factor in (2**0.5, 2**0.25):
            best = cheapest([best, best * factor, best / factor])
        return self._of(self._first._replace(gap_days=best))


def _trial(problem: RestockingProblem, day: int, form: Form) -> Trial:
    rule = train_rule(problem, day, form)
    return Trial(rule, form, fresh_years(problem, rule, day))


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
    fees = problem.goals.fee / typical_price(problem.goals.prices) * years.order_days.sum()
    return _Score(max(used), float(cost_of(prices, years.totals) + fees), unavoidable)
