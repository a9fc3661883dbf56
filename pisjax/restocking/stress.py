"""What-ifs about the demand: the same rule, untrained, through more of it or through a surge."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import fields
from pisjax.records.streams import in_whole_units
from pisjax.restocking.following import follow_rules
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules import values
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.walk_forward import WalkForward

AFTERMATH = 28
"""The days after a surge that are told with it."""

_CHANGE = fields.Rule(lambda x: (x > -1) & (x <= 100), "a change of over -100%, up to +10,000%")


class Stress(NamedTuple):
    """A change of the demand on the days of a test.

    Attributes:
        demand: The share by which it rises from their first day on, for all types or by type.
        surge: The units requested on one of those days, of all types together or by type.
    """

    demand: values.NumberByType | None = None
    surge: values.NumberByType | None = None


def stressed(
    problem: RestockingProblem, test: WalkForward, stress: Stress
) -> tuple[RestockingProblem, WalkForward]:
    """The problem with that demand, and the test's own rules followed through it."""
    if test.counts is None:
        raise InputError(
            named("what_if") + " can change the demand only on the days of a test, and the records "
            "are too short for one"
        )
    days, surge_day = problem.days, None
    if stress.demand is not None:
        days = _with_more_demand(days, test.first, stress.demand)
    if stress.surge is not None:
        surge_day = test.first + _usual_day(test)
        days = _with_a_surge(days, surge_day, stress.surge)
    problem = dataclasses.replace(problem, days=days)
    followed = follow_rules(problem, test.rules)
    return problem, dataclasses.replace(
        test, counts=followed.counts, goals=followed.goals, constant=None, surge_day=surge_day
    )


def _with_more_demand(days: RecordedDays, first: int, changes: values.NumberByType) -> RecordedDays:
    """The bookings rise with it."""
    given = values.numbers_by_type(named("what_if", "demand"), changes, days.types, _CHANGE)
    factors = 1 + np.array([given.get(type_, 0) for type_ in days.types])
    demand, booked = days.demand.copy(), days.booked
    demand[first:] = np.column_stack([in_whole_units(x) for x in (factors * demand[first:]).T])
    if booked is not None:
        is_later = np.arange(len(booked)) >= days.places[first]
        booked = np.where(is_later[:, None], factors * booked, booked)
    return dataclasses.replace(_with_demand(days, demand), booked=booked)


def _usual_day(test: WalkForward) -> int:
    """The day of the test, well before its end, on which the shelves had their median stock."""
    counts = test.counts
    assert counts is not None
    available = (counts.stock + counts.outdated + counts.issued - counts.returned).sum(1)
    early = available[: max(len(available) - AFTERMATH, len(available) // 2)]
    return int(np.argsort(early, kind="stable")[len(early) // 2])


def _with_a_surge(days: RecordedDays, day: int, units: values.NumberByType) -> RecordedDays:
    """One number is shared among the types as their demand is."""
    demand, subject = days.demand.copy(), named("what_if", "surge")
    if isinstance(units, Mapping):
        given = values.numbers_by_type(subject, units, days.types, values.UNITS)
        demand[day] = [given.get(*pair) for pair in zip(days.types, demand[day], strict=True)]
    else:
        shares = demand.sum(0) / max(demand.sum(), 1)
        demand[day] = in_whole_units(values.number(subject, units, values.UNITS) * shares)
    if demand[day].sum() <= days.demand[day].sum():
        raise InputError(
            subject + f" must be all the units of that day, and so more than the usual "
            f"{days.demand[day].sum():,.0f}"
        )
    return _with_demand(days, demand)


def _with_demand(days: RecordedDays, demand: np.ndarray) -> RecordedDays:
    """The days with this demand. Those that were unknown stay so."""
    units, is_known = days.units.copy(), ~days.is_filled_in
    units[days.places[is_known]] = demand[is_known]
    return dataclasses.replace(days, demand=demand, units=units)
