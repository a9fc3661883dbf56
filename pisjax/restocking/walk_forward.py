"""A rule trained on all the records, and its walk-forward test on days that it has not seen.

The test moves a date through the records. A rule is trained on the days before the date and is
followed from there, until the date moves on and a newer rule takes the shelves over.
"""

import datetime
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pisjax.core.errors import InputError
from pisjax.core.text import counted
from pisjax.daily.objective import limits_loss
from pisjax.daily.replay import Rollout
from pisjax.restocking.following import follow_rates, follow_rules, fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.scenarios import YEAR
from pisjax.restocking.training import train_constants, train_rule
from pisjax.restocking.trials import Trials
from pisjax.rules.calendar import lead_time_of
from pisjax.rules.rule import MEMORY, RestockingRule, has_weights
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.progress import progress_bar

LEAST_DAYS = 14
"""To train a rule on, or to count its results over."""

LEAST_TO_HOLD_OUT = 84
_RULES, _DAYS_A_RULE = 4, 56  # a test trains up to so many rules, and at least one a year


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
    trials = Trials(problem, first)
    jobs = trials.jobs()
    jobs.insert(1, job(_best_constant, problem, dates))  # while the first one compiles
    constant = run_all(jobs, "Training")[1]
    (rule, years), saving = trials.best()
    if not dates:
        return WalkForward(rule, first, fresh=years.measures, saving=saving)
    jobs = [job(train_rule, problem, day, has_weights(rule)) for day in later]
    *others, last = run_all(jobs, "Training")
    rules = dict(zip(dates, [rule, *others], strict=True))
    jobs = [
        job(fresh_years, problem, last, len(days)),
        job(follow_rules, problem, rules, keeps_mornings),
    ]
    years, (counts, depends) = run_all(jobs, "Testing")
    return WalkForward(last, first, counts, constant, True, False, years.measures, depends, saving)


def _best_constant(problem: RestockingProblem, dates: list[int]) -> Rollout | None:
    return follow_rates(problem, train_constants(problem, dates)) if dates else None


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
        day = first if first >= _DAYS_A_RULE else len(days)
        return follow_rates(problem, {first: train_constants(problem, [day])[day]})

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
