"""From a rule and its walk-forward test to the result: outcomes, verdict, warnings and order."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax._support.text import WEEKDAYS
from pisjax.records.streams import Records
from pisjax.restocking import caveats
from pisjax.restocking.outcomes import outcome_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.results import Restocking
from pisjax.restocking.rules import counts
from pisjax.restocking.rules.long_waits import long_waits
from pisjax.restocking.rules.morning import Order, order_on
from pisjax.restocking.rules.rule import RestockingRule
from pisjax.restocking.rules.running_mean import doubts_on_recent_demand, recent_demand_on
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

    records, doubts = _as_read_for_a_rule(days.records)
    notes = list(problem.notes)
    doubts += [*problem.doubts, *doubts_on_recent_demand(rule, days, today)]
    morning = None
    if is_feasible:
        doubts += caveats.caveats_of_rule(problem, test, heldout, constant)
        doubts += [wait.in_words() for wait in long_waits(rule, today, DAYS) if wait.is_uncovered]
        morning = _next_order(problem, rule, notes, doubts)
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
        records=records,
        group=site,
        notes=tuple(notes),
        doubts=tuple(dict.fromkeys(doubts)),
        actual=dict(_actual(problem, test.first)) if heldout else {},
        train_again=tuple(train_again) if problem.is_given else (),
        problem=problem,
        walk_forward=test,
    )


def _as_read_for_a_rule(records: Records) -> tuple[Records, list[str]]:
    """The records with the notes that hold for a rule, and the warnings on them."""
    dropped = {"issues"}
    if any(stream is not None and stream.returned is not None for stream in records.demand):
        dropped.add("returns")  # a rule keeps the units that came back in its demand
    kept = [notice for notice in records.notices if notice.kind not in dropped]
    issues = [notice.message for notice in records.notices if notice.kind == "issues"]
    return dataclasses.replace(records, notices=kept), [*issues, *records.doubts]


def _with_its_state(
    rule: RestockingRule, problem: RestockingProblem, test: WalkForward, recent: float | None
) -> RestockingRule:
    """The rule with what a later morning needs: its running mean, and its usual stock."""
    usual_stock = rule.usual_stock
    if test.counts and not usual_stock:
        ends = zip(
            test.counts.stock.min(0).tolist(), test.counts.stock.max(0).tolist(), strict=True
        )
        usual_stock = dict(zip(rule.types, ends, strict=True))
    date = None if recent is None else min(problem.today, problem.days.after)
    return dataclasses.replace(
        rule, recent_demand=recent, recent_date=date, usual_stock=usual_stock
    )


def _next_order(
    problem: RestockingProblem, rule: RestockingRule, notes: list[str], doubts: list[str]
) -> Order | None:
    """Today's order, or if today is no order day that of the next one. It adds its messages."""
    in_stock, on_order, today = problem.asked.in_stock, problem.asked.on_order, problem.today
    if in_stock is None:
        return None
    if not problem.is_given and counts.lacks_dates(
        rule, counts.checked_stock(in_stock, rule.types)
    ):
        doubts.append("There is no order yet, since " + counts.ask_for_dates(rule, today) + ".")
        return None
    found = order_on(rule, problem.days, today, in_stock, on_order)
    if found.delivery_date is None:
        on_order = 0 if on_order is None else on_order  # the problem asks for it if any is due
        found = order_on(rule, problem.days, found.next_order_date, in_stock, on_order)
        notes.append(
            f"{WEEKDAYS[today.weekday()]} is no order day, so the order is "
            f"{WEEKDAYS[found.date.weekday()]}'s. Count the stock again then."
        )
    notes += found.notes
    doubts += found.doubts
    return found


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
