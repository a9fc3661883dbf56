"""What a rule takes to be usual, by the days before some date. None of it needs a training."""

import dataclasses

import numpy as np
from jaxtyping import Float

from pisjax.records.fitting.years import FITTED_DAYS, DemandModel, fit_demand
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules import bookings
from pisjax.restocking.rules.rule import MEMORY, RestockingRule, as_field
from pisjax.restocking.rules.running_mean import wild_day_of

_REMEMBERED = 400  # units: a running mean of fewer would mostly follow chance
_LEAST_UNBOOKED = 0.01  # units a day, so that there is a model where the bookings explain all


def usual_demand(problem: RestockingProblem, day: int) -> tuple[RestockingRule, DemandModel]:
    """The problem's rule with the usual demand of the days before this one, and the model of it.

    Both are for the demand beyond the bookings. A wild day counts only as a very busy one.
    """
    rule, days = problem.rule, problem.days
    demand = days.demand[:day]
    if days.booked is not None:
        factors = bookings.fitted_factors(days, np.s_[max(day - FITTED_DAYS, 0) : day])
        rule = dataclasses.replace(rule, booked_factor=as_field(rule, factors))
    if bookings.has_bookings(rule):
        expected = bookings.expected_units(rule, days)[days.places[:day]]
        demand = np.maximum(demand - expected, _LEAST_UNBOOKED * demand.any(0))
    totals = demand.sum(1)
    wild_day = wild_day_of(totals, totals[-FITTED_DAYS:].mean())
    demand = demand * (wild_day / np.maximum(totals, wild_day))[:, None]
    model = fit_demand(demand, days.weekdays[:day], problem.calendar.is_holiday[:day])

    typical = float(_in_three_digits(model.means.sum(1).mean()))
    scatter = np.abs(model.residuals).mean(0) * np.sqrt(model.means).mean(0)
    rule = dataclasses.replace(
        rule,
        typical_demand=typical,
        memory_days=round(np.clip(_REMEMBERED / typical, MEMORY, FITTED_DAYS)),
        wild_day=wild_day,
        usual_demand=as_field(rule, _in_three_digits(model.means.T)),
        usual_scatter=as_field(rule, _in_three_digits(scatter)),
        trained_on=(days.date(0), days.date(day - 1)),
    )
    return rule, model


def _in_three_digits(values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Numbers as a user will read them, and work with them."""
    return np.char.mod("%.3g", values).astype(float)
