"""A rule trained on all the records, and its walk-forward test on days that it has not seen.

The test moves a date through the records. A rule is trained on the days before the date and is
followed from there, until the date moves on and a newer rule takes the shelves over.
"""

import dataclasses
import datetime
import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from pisjax._support.cores import in_parallel
from pisjax._support.errors import InputError
from pisjax._support.progress import progress_bar
from pisjax._support.text import counted
from pisjax.daily.replay import Rollout
from pisjax.model.resolved import Limit
from pisjax.records.fitting.years import YEAR
from pisjax.restocking.constant_order import train_constants
from pisjax.restocking.following import follow_rates, follow_rules, fresh_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.bookings import require_bookings_throughout
from pisjax.restocking.rules.rule import MEMORY, RestockingRule, has_weights, lead_time_of
from pisjax.restocking.training import PLAIN, Form, train_rule
from pisjax.restocking.trials import Trials

Item = TypeVar("Item")
Result = TypeVar("Result")

LEAST_DAYS = 14
"""To train a rule on, or to count its results over."""

LEAST_TO_HOLD_OUT = 84
_RULES, _DAYS_A_RULE = 4, 56  # a test trains up to so many rules, and at least one a year


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class WalkForward:
    """A rule, and the counts of its test.

    Attributes:
        first: The first day of the test.
        counts, constant: From that day on, under the rule and under the best constant order.
        goals, rules: The goals of those days, and each rule of the test by its first day.
        surge_day: The day on which a what-if has put a surge.
        form: That of the trained rules.
        is_heldout: Whether the rule had not seen those days.
        has_hindsight: Whether the constant order was chosen on those very days.
        fresh: For a trained rule, each limit's measure in each of some fresh synthetic years.
        depends_on_start: Whether the rule does far worse from bare shelves, as `counts` then show.
        saving: What weights saved of the cost that a rule can change, if they were tried. It is
            infinite where only they meet the targets.
    """

    rule: RestockingRule
    first: int
    counts: Rollout | None = None
    constant: Rollout | None = None
    goals: Float[np.ndarray, "days types"] | None = None
    rules: Mapping[int, RestockingRule] = dataclasses.field(default_factory=dict)
    form: Form = PLAIN
    surge_day: int | None = None
    is_heldout: bool = True
    has_hindsight: bool = False
    fresh: Mapping[Limit, Float[np.ndarray, " years"]] = dataclasses.field(default_factory=dict)
    depends_on_start: bool = False
    saving: float | None = None


def walk_forward(problem: RestockingProblem, keeps_mornings: bool = False) -> WalkForward:
    if problem.is_given:
        return _tested(problem, keeps_mornings)
    return _trained(problem, keeps_mornings)


def _trained(problem: RestockingProblem, keeps_mornings: bool) -> WalkForward:
    days = problem.days
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"the records have {counted(len(days), 'day')}, and it takes {LEAST_DAYS} to train a "
            f"rule and {LEAST_TO_HOLD_OUT} to test it"
        )
    if not days.demand[-YEAR:].any():
        raise InputError("the records have no demand in their last year to train a rule on")
    require_bookings_throughout(days)
    dates = [day for day in _dates(len(days)) if days.demand[:day][-YEAR:].any()]
    first, *later = [*dates, len(days)]
    trials = Trials(problem, first)
    first_trial, *other_trials = trials.jobs()
    # The constant order trains while the first rule compiles.
    jobs: list[Callable[[], object]]
    jobs = [first_trial, lambda: _best_constant(problem, dates), *other_trials]
    train = functools.cache(functools.partial(train_rule, problem))
    if trials.likely_form is not None:  # so the later rules need not wait for the trials
        jobs += [functools.partial(train, day, trials.likely_form) for day in later]
    constant = _side_by_side(jobs, "Training")[1]
    (rule, form, years), saving = trials.best()
    if not dates:
        return WalkForward(rule=rule, first=first, form=form, fresh=years.measures, saving=saving)
    *others, last = for_each(lambda day: train(day, form), later, "Training")
    rules = dict(zip(dates, [rule, *others], strict=True))
    tests = [
        lambda: fresh_years(problem, last, len(days)),
        lambda: follow_rules(problem, rules, keeps_mornings),
    ]
    years, followed = _side_by_side(tests, "Testing")
    return WalkForward(
        rule=last,
        first=first,
        counts=followed.counts,
        constant=constant,
        goals=followed.goals,
        rules=rules,
        form=form,
        fresh=years.measures,
        depends_on_start=followed.depends_on_start,
        saving=saving,
    )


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
    """Test a given rule on the days after its training if there are enough, or else on all."""
    days, rule = problem.days, problem.rule
    first, is_heldout = lead_time_of(rule) + min(MEMORY, len(days) // 4), True
    if rule.trained_on:
        start, end = rule.trained_on
        after = days.before(end + datetime.timedelta(1))
        if after > max(first, days.before(start)):
            is_heldout = len(days) - after >= MEMORY
            first = after if is_heldout else first
    if len(days) - first < LEAST_DAYS:
        return WalkForward(rule=rule, first=len(days))

    has_hindsight = first < _DAYS_A_RULE

    def constant() -> Rollout | None:
        limits_loss = any(limit.measure == "loss" for limit in problem.limits)
        if not (limits_loss or problem.goals.prices.lost.any()):
            return None
        day = len(days) if has_hindsight else first
        return follow_rates(problem, {first: train_constants(problem, [day])[day]})

    jobs = [lambda: follow_rules(problem, {first: rule}, keeps_mornings), constant]
    followed, constant_counts = _side_by_side(jobs, "Testing")
    return WalkForward(
        rule=rule,
        first=first,
        counts=followed.counts,
        constant=constant_counts,
        goals=followed.goals,
        rules={first: rule},
        form=Form(has_weights(rule)),
        is_heldout=is_heldout,
        has_hindsight=has_hindsight,
        depends_on_start=followed.depends_on_start,
    )


def for_each(work: Callable[[Item], Result], items: Sequence[Item], title: str) -> list[Result]:
    """The work on each item, on all cores and with a progress bar."""
    found = []
    with progress_bar(title, len(items)) as advance:
        for result in in_parallel(work, items):
            found.append(result)
            advance(1)
    return found


def _side_by_side(jobs: Sequence[Callable[[], object]], title: str) -> list[Any]:
    return for_each(operator.call, jobs, title)
