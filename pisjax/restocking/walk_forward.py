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
from pisjax.core.substitutes import by_name
from pisjax.core.text import counted
from pisjax.planning.resolved import Goals
from pisjax.restocking.following import follow_in_fresh_years, follow_rates, follow_rules
from pisjax.restocking.objective import limited_measures, limits_loss
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rule import MEMORY, RestockingRule
from pisjax.restocking.scenarios import YEAR, fit_demand
from pisjax.restocking.training import train_constant, train_levels
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.progress import progress_bar
from pisjax.simulation.steps import StepCounts

LEAST_DAYS = 14
"""To train a rule on, or to count its results over."""

LEAST_TO_HOLD_OUT = 84
_RULES, _DAYS_A_RULE = 4, 56  # a test trains up to so many rules, and at least one a year
_FACTORS = (2, 1, 0.5, 0.2, 0.1)
_USUAL_TARGET = 0.01


class WalkForward(NamedTuple):
    """A rule, and the counts of its test.

    Attributes:
        first: The first day of the test.
        counts, constant: From that day on, under the rule and under the best constant order.
        is_heldout: Whether the rule had not seen those days.
        has_hindsight: Whether the constant order had.
        fresh: For a trained rule, each limit's measure in each of some fresh synthetic years.
    """

    rule: RestockingRule
    first: int
    counts: StepCounts | None = None
    constant: StepCounts | None = None
    is_heldout: bool = True
    has_hindsight: bool = False
    fresh: np.ndarray | None = None


def walk_forward(problem: RestockingProblem) -> WalkForward:
    return _trained(problem) if problem.rule is None else _tested(problem, problem.rule)


def _trained(problem: RestockingProblem) -> WalkForward:
    days, bank = problem.days, problem.bank
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"the records have {counted(len(days), 'day')}, and it takes {LEAST_DAYS} to train a "
            f"rule and {LEAST_TO_HOLD_OUT} to test it"
        )
    if not days.demand[-YEAR:].any():
        raise InputError("the records have no demand in their last year to train a rule on")
    dates = [day for day in _dates(len(days)) if days.demand[:day][-YEAR:].any()]
    jobs: list[Callable[[], Any]] = [functools.partial(train_rule, problem, len(days))]
    for day in dates:  # the two kinds in turn, so that two cores compile them at once
        jobs += [functools.partial(x, problem, day) for x in (_train_constant, train_rule)]
    rule, *found = run_all(jobs, "Training")
    fresh = limited_measures(bank, *fresh_years(problem, rule))
    if not dates:
        return WalkForward(rule, len(days), fresh=np.asarray(fresh))
    with progress_bar("Testing"):
        counts = follow_rules(bank, days, dict(zip(dates, found[1::2], strict=True)))
        constant = follow_rates(bank, days, dict(zip(dates, found[::2], strict=True)))
    return WalkForward(rule, dates[0], counts, constant, fresh=np.asarray(fresh))


def _dates(days: int) -> list[int]:
    """The days on which a rule takes over. The first has seen a year, or half of the records."""
    if days < LEAST_TO_HOLD_OUT:
        return []
    first = max(min(365, days // 2), _DAYS_A_RULE)
    count = max(min(_RULES, (days - first) // _DAYS_A_RULE), math.ceil((days - first) / 366))
    return [first + (days - first) * index // count for index in range(count)]


def _tested(problem: RestockingProblem, rule: RestockingRule) -> WalkForward:
    """On the days after those that it was trained on, if there are enough, or else on all."""
    days, bank, rule = problem.days, problem.bank, _as_used(problem, rule)
    first, is_heldout = bank.lead_time + min(MEMORY, len(days) // 4), True
    if rule.trained_on:
        start, end = rule.trained_on
        after = days.before(end + datetime.timedelta(1))
        if after > max(first, days.before(start)):
            is_heldout = len(days) - after >= MEMORY
            first = after if is_heldout else first
    if len(days) - first < LEAST_DAYS:
        return WalkForward(rule, len(days))
    counts, constant = follow_rules(bank, days, {first: rule}), None
    if limits_loss(problem.goals) or problem.goals.prices.lost.any():
        rates = _train_constant(problem, first if first >= _DAYS_A_RULE else len(days))
        constant = follow_rates(bank, days, {first: rates})
    return WalkForward(rule, first, counts, constant, is_heldout, first < _DAYS_A_RULE)


def train_rule(problem: RestockingProblem, day: int, goals: Goals | None = None) -> RestockingRule:
    """On the days before this one."""
    days, random = problem.days, np.random.default_rng([problem.seed, 0])
    model = fit_demand(days.demand[:day], days.weekdays[:day])
    levels = train_levels(problem.bank, goals or problem.goals, model, random)
    rule = RestockingRule(
        levels=dict(zip(days.types, levels.T, strict=True)),
        typical_demand=model.typical,
        memory_days=model.memory,
        trained_on=(days.date(0), days.date(day - 1)),
    )
    return _as_used(problem, rule)


def _train_constant(problem: RestockingProblem, day: int) -> np.ndarray:
    days = problem.days
    return train_constant(problem.bank, problem.goals, days.demand[:day], days.weekdays[:day])


def _as_used(problem: RestockingProblem, rule: RestockingRule) -> RestockingRule:
    bank, types = problem.bank, problem.days.types
    return dataclasses.replace(
        rule,
        shelf_life=dict(zip(types, bank.lives, strict=True)),
        lead_time=bank.lead_time,
        substitutes=by_name(types, bank.substitutes),
    )


def fresh_years(problem: RestockingProblem, rule: RestockingRule) -> tuple[Any, Any]:
    """The totals and the demand of synthetic years that no rule was trained on."""
    model = fit_demand(problem.days.demand, problem.days.weekdays)
    random = np.random.default_rng([problem.seed, 1])
    return follow_in_fresh_years(problem.bank, rule, model, random)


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


def target_curve(problem: RestockingProblem) -> list[TargetPoint]:
    """From twice the target to a tenth of it. The other targets stay, and so do the costs."""
    days, limits = problem.days, problem.goals.limits
    if len(days) < LEAST_DAYS or not days.demand[-YEAR:].any():
        return []

    def point(target: float) -> TargetPoint:
        goals = dataclasses.replace(problem.goals, limits=np.append(target, limits[1:]))
        totals, asked = fresh_years(problem, train_rule(problem, len(days), goals))
        lost, outdated = totals.lost.sum(), totals.outdated.sum()
        shares = lost / max(asked.sum(), 1), outdated / max(totals.issued.sum() + outdated, 1)
        return TargetPoint(target, *map(float, (*shares, totals.stock.sum(0).mean() / YEAR)))

    target = limits[0] if np.isfinite(limits[0]) else _USUAL_TARGET
    targets = [float(target * factor) for factor in _FACTORS if target * factor < 1]
    return run_all([functools.partial(point, x) for x in targets], "Trying other targets")
