"""A rule trained on all the records, and its walk-forward test on days that it has not seen.

The test moves a date through the records. A rule is trained on the days before the date and is
followed from there, until the date moves on and a newer rule takes the shelves over.
"""

import dataclasses
import datetime
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pisjax.core.errors import InputError
from pisjax.core.text import counted
from pisjax.daily.objective import cost_of, limits_loss, training_prices
from pisjax.daily.replay import Rollout
from pisjax.planning.resolved import MAX_SUBSTITUTION, substitution_note
from pisjax.restocking.following import FreshYears, follow_rates, follow_rules, fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.scenarios import YEAR
from pisjax.restocking.training import train_constant, train_rule
from pisjax.rules.calendar import lead_time_of
from pisjax.rules.rule import MEMORY, RestockingRule, has_weights
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.progress import progress_bar

LEAST_DAYS = 14
"""To train a rule on, or to count its results over."""

LEAST_TO_HOLD_OUT = 84
_RULES, _DAYS_A_RULE = 4, 56  # a test trains up to so many rules, and at least one a year
_FACTORS = (2, 1, 0.5, 0.2, 0.1)
_USUAL_TARGET = 0.01
_WORTH_WEIGHTS = 0.05  # of the cost that a rule can change
_WORTH_COUNTING = 0.01  # of the whole cost: a smaller saving does not repay a count by date
_MOST_SAVED = 0.2  # of the cost that a rule can change, where plain levels meet their targets
_NOISE = 1.1  # by which two trainings may differ in the use of a limit


class WalkForward(NamedTuple):
    """A rule, and the counts of its test.

    Attributes:
        first: The first day of the test.
        counts, constant: From that day on, under the rule and under the best constant order.
        is_heldout: Whether the rule had not seen those days.
        has_hindsight: Whether the constant order had.
        fresh: For a trained rule, each limit's measure in each of some fresh synthetic years.
        depends_on_start: Whether the rule does far worse from bare shelves, as `counts` then show.
        saving: What weights saved of the cost that a rule can change, if they were tried. It is
            infinite where only they meet the targets.
    """

    rule: RestockingRule
    first: int
    counts: Rollout | None = None
    constant: Rollout | None = None
    is_heldout: bool = True
    has_hindsight: bool = False
    fresh: np.ndarray | None = None
    depends_on_start: bool = False
    saving: float | None = None


def walk_forward(problem: RestockingProblem, keeps_mornings: bool = False) -> WalkForward:
    return (_tested if problem.is_given else _trained)(problem, keeps_mornings)


def _trained(problem: RestockingProblem, keeps_mornings: bool) -> WalkForward:
    days = problem.days
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"the records have {counted(len(days), 'day')}, and it takes {LEAST_DAYS} to train a "
            f"rule and {LEAST_TO_HOLD_OUT} to test it"
        )
    if not days.demand[-YEAR:].any():
        raise InputError("the records have no demand in their last year to train a rule on")
    dates = [day for day in _dates(len(days)) if days.demand[:day][-YEAR:].any()]
    first, *later = [*dates, len(days)]
    job: Any = functools.partial
    constants = [job(train_constant, problem, day) for day in dates]
    (rule, saving), *rates = run_all([job(best_kind, problem, first), *constants], "Training")
    if not dates:
        fresh = fresh_years(problem, rule, first).measures
        return WalkForward(rule, first, fresh=fresh, saving=saving)
    jobs = [job(follow_rates, problem, dict(zip(dates, rates, strict=True)))]
    jobs += [job(train_rule, problem, day, has_weights(rule)) for day in later]
    constant, *others, last = run_all(jobs, "Training")
    rules = dict(zip(dates, [rule, *others], strict=True))
    jobs = [
        job(fresh_years, problem, last, len(days)),
        job(follow_rules, problem, rules, keeps_mornings),
    ]
    years, (counts, depends) = run_all(jobs, "Testing")
    return WalkForward(last, first, counts, constant, True, False, years.measures, depends, saving)


def best_kind(problem: RestockingProblem, day: int) -> tuple[RestockingRule, float | None]:
    """Plain levels, unless weights save enough in fresh synthetic years. Also that saving."""
    if problem.asked.weights is not None:
        return train_rule(problem, day, problem.asked.weights), None
    plain = train_rule(problem, day)
    used, cost, least = _score(problem, fresh_years(problem, plain, day))
    is_met = used <= 1
    if is_met and _MOST_SAVED * (cost - least) < _WORTH_COUNTING * cost:
        return plain, None
    weighted = train_rule(problem, day, True)
    its_used, its_cost, _ = _score(problem, fresh_years(problem, weighted, day))
    if not is_met and its_used * _NOISE < used:
        return weighted, math.inf
    saved, saving = cost - its_cost, (cost - its_cost) / max(cost - least, 1e-9)
    pays = saving >= _WORTH_WEIGHTS and saved >= _WORTH_COUNTING * cost
    return weighted if pays and its_used <= max(used * _NOISE, 1 / _NOISE) else plain, saving


def _score(problem: RestockingProblem, years: FreshYears) -> tuple[float, float, float]:
    """The most of a limit that eight years in ten use, the cost, and its unavoidable part."""
    prices, used = training_prices(problem.goals), years.measures / problem.goals.limits[:, None]
    cheapest = np.minimum(prices.supply, prices.lost)
    least = (cheapest * (years.asked - years.totals.returned)).sum()
    return np.quantile(used, 0.8, 1).max(), float(cost_of(prices, years.totals)), least


def _dates(days: int) -> list[int]:
    """The days on which a rule takes over. The first has seen a year, or half of the records."""
    if days < LEAST_TO_HOLD_OUT:
        return []
    first = max(min(365, days // 2), _DAYS_A_RULE)
    count = max(min(_RULES, (days - first) // _DAYS_A_RULE), math.ceil((days - first) / 366))
    return [first + (days - first) * index // count for index in range(count)]


def _tested(problem: RestockingProblem, keeps_mornings: bool) -> WalkForward:
    """On the days after those that it was trained on, if there are enough, or else on all."""
    days, rule = problem.days, problem.rule
    first, is_heldout = lead_time_of(rule) + min(MEMORY, len(days) // 4), True
    if rule.trained_on:
        start, end = rule.trained_on
        after = days.before(end + datetime.timedelta(1))
        if after > max(first, days.before(start)):
            is_heldout = len(days) - after >= MEMORY
            first = after if is_heldout else first
    if len(days) - first < LEAST_DAYS:
        return WalkForward(rule, len(days))

    def constant() -> Rollout | None:
        if not (limits_loss(problem.goals) or problem.goals.prices.lost.any()):
            return None
        rates = train_constant(problem, first if first >= _DAYS_A_RULE else len(days))
        return follow_rates(problem, {first: rates})

    follow = functools.partial(follow_rules, problem, {first: rule}, keeps_mornings)
    (counts, depends), other = run_all([follow, constant], "Testing")
    return WalkForward(rule, first, counts, other, is_heldout, first < _DAYS_A_RULE, None, depends)


def run_all(jobs: list[Callable[[], Any]], title: str) -> list[Any]:
    """On all cores, with a progress bar."""
    found = []
    with progress_bar(title, len(jobs)) as advance:
        for result in in_parallel(lambda job: job(), jobs):
            found.append(result)
            advance(1)
    return found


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
        lost, outdated = float(totals.lost.sum()), float(totals.outdated.sum())
        used = (totals.issued - totals.returned).sum() + outdated
        shares = lost / max(asked.sum(), 1), outdated / max(used, 1)
        return TargetPoint(target, *map(float, (*shares, totals.stock.sum(1).mean() / YEAR)))

    target = limits[0] if np.isfinite(limits[0]) else _USUAL_TARGET
    targets = [float(target * factor) for factor in _FACTORS if target * factor < 1]
    return run_all([functools.partial(point, x) for x in targets], "Trying other targets")
