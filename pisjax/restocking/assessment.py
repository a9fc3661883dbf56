"""From a rule and its walk-forward test to the result: outcomes, verdict, warnings and order."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax._support.notices import Level, Notice, note, warning
from pisjax._support.text import WEEKDAYS
from pisjax.records.days.plausibility import LONE_WILD_DAY
from pisjax.records.streams import Records
from pisjax.restocking import caveats
from pisjax.restocking.outcomes import outcome_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.results import Restocking
from pisjax.restocking.rules import counts
from pisjax.restocking.rules.long_waits import long_waits
from pisjax.restocking.rules.morning import Order, order_on
from pisjax.restocking.rules.rule import RestockingRule, as_field
from pisjax.restocking.rules.running_mean import notices_on_recent_demand, recent_demand_on
from pisjax.restocking.rules.signals import surprises_on
from pisjax.restocking.rules.workbook import DAYS
from pisjax.restocking.walk_forward import WalkForward


def restocking_of(
    problem: RestockingProblem, test: WalkForward, site: Mapping[str, str]
) -> Restocking:
    days, rule, today = problem.days, test.rule, problem.today
    demand = days.demand[test.first :]
    heldout = outcome_of(problem, test.counts, demand) if test.counts else None
    constant = outcome_of(problem, test.constant, demand) if test.constant else None
    is_feasible = not caveats.why_infeasible(problem, test)
    recent = recent_demand_on(rule, days, today)

    notices = [*problem.notices, *notices_on_recent_demand(rule, days, today)]
    notices += caveats.notices_on_bookings(problem, rule)
    morning = None
    if is_feasible:
        notices += caveats.notices_on_rule(problem, test, heldout, constant)
        notices += [wait.notice() for wait in long_waits(rule, today, DAYS) if wait.is_uncovered]
        morning, on_the_order = _next_order(problem, rule)
        notices += on_the_order
    train_again = caveats.reasons_to_train_again(problem, heldout, recent)
    return Restocking(
        rule=_with_its_state(rule, problem, test, recent),
        heldout=heldout,
        constant=constant,
        is_heldout=test.is_heldout,
        holds=not caveats.misses(problem, heldout) if heldout and problem.limits else None,
        feasible=is_feasible,
        recent_demand=recent,
        order=morning.order if morning else None,
        order_date=morning.date if morning else None,
        morning=morning,
        records=days.records,
        group=site,
        notices=(*_on_the_records(days.records), *notices),
        actual=dict(_actual(problem, test.first)) if heldout else {},
        train_again=tuple(train_again) if problem.is_given else (),
        problem=problem,
        walk_forward=test,
    )


def _on_the_records(records: Records) -> Iterator[Notice]:
    """The notices on the records, as they bear on a rule."""
    keeps_returns = any(x is not None and x.returned is not None for x in records.demand)
    for notice in records.notices:
        if notice.kind == "issues":  # a rule that is trained on them would repeat their shortages
            yield dataclasses.replace(notice, level=Level.WARNING)
        elif notice.kind == LONE_WILD_DAY:
            text = (
                notice.text + " A rule takes such a day for a very busy one, but its test does not."
            )
            yield dataclasses.replace(notice, text=text)
        elif not (notice.kind == "returns" and keeps_returns):
            yield notice


def _with_its_state(
    rule: RestockingRule, problem: RestockingProblem, test: WalkForward, recent: float | None
) -> RestockingRule:
    """The rule with what a later morning needs: its running means, and its usual stock."""
    usual_stock = rule.usual_stock
    if test.counts and not usual_stock:
        ends = zip(
            test.counts.stock.min(0).tolist(), test.counts.stock.max(0).tolist(), strict=True
        )
        usual_stock = dict(zip(rule.types, ends, strict=True))
    date = None if recent is None else min(problem.today, problem.days.after)
    surprises = None
    if date and (learnt := surprises_on(rule, problem.days, date)):
        surprises = as_field(rule, learnt.as_saved())
    return dataclasses.replace(
        rule, recent_demand=recent, recent_date=date, surprises=surprises, usual_stock=usual_stock
    )


def _next_order(
    problem: RestockingProblem, rule: RestockingRule
) -> tuple[Order | None, list[Notice]]:
    """Today's order, or if today is no order day that of the next one, and the notices on it."""
    in_stock, on_order, today = problem.asked.in_stock, problem.asked.on_order, problem.today
    if in_stock is None:
        return None, []
    stock = counts.checked_stock(in_stock, rule.types)
    if not problem.is_given and counts.lacks_dates(rule, stock):  # the training is not to be lost
        text = "There is no order yet, since " + counts.ask_for_dates(rule, today) + "."
        return None, [warning("no-order", text)]
    found = order_on(rule, problem.days, today, in_stock, on_order)
    if found.delivery_date is not None:
        return found, list(found.notices)
    on_order = 0 if on_order is None else on_order  # the problem has asked for it if any is due
    found = order_on(rule, problem.days, found.next_order_date, in_stock, on_order)
    text = (
        f"{WEEKDAYS[today.weekday()]} is no order day, so the order is "
        f"{WEEKDAYS[found.date.weekday()]}'s. Count the stock again then."
    )
    return found, [note("later-order", text), *found.notices]


def _actual(problem: RestockingProblem, first: int) -> Iterator[tuple[str, np.ndarray]]:
    """The units a day of each event that the records tell of, on the days of the test."""
    days = problem.days
    places = days.places[first:][~days.is_filled_in[first:]]
    supply = [x for x in days.records.supply if x is not None and x.covered[places].all()]
    if len(supply) == len(days.types):
        yield "received", np.array([stream.daily[places].mean() for stream in supply])
    for event in ("returned", "discarded", "emergency"):
        each = [getattr(stream, event) for stream in days.records.demand]
        if any(units is not None for units in each):
            yield event, np.array([0.0 if x is None else x[places].mean() for x in each])
