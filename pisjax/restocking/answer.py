"""A rule trained on all the records, and tested on days that it has not seen.

The test moves a date through the records. A rule is trained on the days before the date and is
followed from there, until the date moves on and a newer rule takes the shelves over.
"""

import dataclasses
import datetime
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pisjax.errors import InputError
from pisjax.restocking.following import follow_in_fresh_years, follow_rates, follow_rules
from pisjax.restocking.objective import Objective, limited_measures
from pisjax.restocking.question import Question
from pisjax.restocking.rule import MEMORY, RestockingRule
from pisjax.restocking.training import train_constant, train_levels
from pisjax.restocking.years import YEAR, fit_demand
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.progress import progress_bar
from pisjax.simulation.steps import StepCounts
from pisjax.wording import counted

LEAST_DAYS = 14
"""To train a rule on, or to count its results over."""

LEAST_TO_HOLD_OUT = 84
_RULES, _DAYS_A_RULE = 4, 56  # a test has so many rules if each gets so long, and one a year


class Answer(NamedTuple):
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


def answer(question: Question) -> Answer:
    return _trained(question) if question.rule is None else _tested(question, question.rule)


def _trained(question: Question) -> Answer:
    days, bank = question.days, question.bank
    if len(days) < LEAST_DAYS:
        raise InputError(
            f"the records have {counted(len(days), 'day')}, and it takes {LEAST_DAYS} to train a "
            f"rule and {LEAST_TO_HOLD_OUT} to test it"
        )
    if not days.demand[-YEAR:].any():
        raise InputError("the records have no demand in their last year to train a rule on")
    dates = [day for day in _dates(len(days)) if days.demand[:day][-YEAR:].any()]
    jobs: list[Callable[[], Any]] = [functools.partial(train_rule, question, len(days))]
    for day in dates:  # the two kinds in turn, so that two cores compile them at once
        jobs += [functools.partial(x, question, day) for x in (_train_constant, train_rule)]
    rule, *found = run_all(jobs, "Training")
    fresh = limited_measures(bank, *fresh_years(question, rule))
    if not dates:
        return Answer(rule, len(days), fresh=np.asarray(fresh))
    with progress_bar("Testing"):
        counts = follow_rules(bank, days, dict(zip(dates, found[1::2], strict=True)))
        constant = follow_rates(bank, days, dict(zip(dates, found[::2], strict=True)))
    return Answer(rule, dates[0], counts, constant, fresh=np.asarray(fresh))


def _dates(days: int) -> list[int]:
    """The days on which a rule takes over. The first has seen a year, or half of the records."""
    if days < LEAST_TO_HOLD_OUT:
        return []
    first = max(min(365, days // 2), _DAYS_A_RULE)
    count = max(min(_RULES, (days - first) // _DAYS_A_RULE), math.ceil((days - first) / 366))
    return [first + (days - first) * index // count for index in range(count)]


def _tested(question: Question, rule: RestockingRule) -> Answer:
    """On the days after those that it was trained on, if there are enough, or else on all."""
    days, bank, rule = question.days, question.bank, _as_used(question, rule)
    first, is_heldout = bank.lead_time + min(MEMORY, len(days) // 4), True
    if rule.trained_on:
        start, end = rule.trained_on
        after = days.before(end + datetime.timedelta(1))
        if after > max(first, days.before(start)):
            is_heldout = len(days) - after >= MEMORY
            first = after if is_heldout else first
    if len(days) - first < LEAST_DAYS:
        return Answer(rule, len(days))
    counts, constant = follow_rules(bank, days, {first: rule}), None
    if question.objective.asks_for_orders:
        rates = _train_constant(question, first if first >= _DAYS_A_RULE else len(days))
        constant = follow_rates(bank, days, {first: rates})
    return Answer(rule, first, counts, constant, is_heldout, first < _DAYS_A_RULE)


def train_rule(question: Question, day: int, objective: Objective | None = None) -> RestockingRule:
    """On the days before this one."""
    days, random = question.days, np.random.default_rng([question.seed, 0])
    model = fit_demand(days.demand[:day], days.weekdays[:day])
    levels = train_levels(question.bank, objective or question.objective, model, random)
    rule = RestockingRule(
        levels=dict(zip(days.types, levels.T, strict=True)),
        typical_demand=model.typical,
        memory_days=model.memory,
        trained_on=(days.date(0), days.date(day - 1)),
    )
    return _as_used(question, rule)


def _train_constant(question: Question, day: int) -> np.ndarray:
    days = question.days
    return train_constant(question.bank, question.objective, days.demand[:day], days.weekdays[:day])


def _as_used(question: Question, rule: RestockingRule) -> RestockingRule:
    bank, types = question.bank, question.days.types

    def by_name(values: Any) -> Mapping[str, Any]:
        return dict(zip(types, values, strict=True))

    return dataclasses.replace(
        rule,
        shelf_life=by_name(bank.lives),
        lead_time=bank.lead_time,
        substitutes=by_name(tuple(types[x] for x in others) for others in bank.substitutes),
    )


def fresh_years(question: Question, rule: RestockingRule) -> tuple[Any, Any]:
    """The totals and the demand of synthetic years that no rule was trained on."""
    model = fit_demand(question.days.demand, question.days.weekdays)
    random = np.random.default_rng([question.seed, 1])
    return follow_in_fresh_years(question.bank, rule, model, random)


def run_all(jobs: list[Callable[[], Any]], title: str) -> list[Any]:
    """On all cores, with a progress bar."""
    found = []
    with progress_bar(title, len(jobs)) as advance:
        for result in in_parallel(lambda job: job(), jobs):
            found.append(result)
            advance(1)
    return found
