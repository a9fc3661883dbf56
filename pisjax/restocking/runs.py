"""What a problem's rule is to meet: its recorded days, or synthetic years with a real calendar."""

import datetime
from typing import Any

import numpy as np

from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import Runs
from pisjax.restocking.scenarios import YEAR, DemandModel, draw_years, fit_demand
from pisjax.rules.calendar import calendar_of, lead_time_of
from pisjax.rules.rule import MEMORY, RestockingRule, each_type


def warm_up(rule: RestockingRule, life: int) -> int:
    """The days, in whole weeks, after which the shelves have forgotten that they began empty."""
    return 7 * -(-(lead_time_of(rule) + min(max(life, MEMORY), YEAR)) // 7)


def demand_model(problem: RestockingProblem, day: int) -> DemandModel:
    """Of the days before this one."""
    days = problem.days
    return fit_demand(days.demand[:day], days.weekdays[:day], problem.calendar.is_holiday[:day])


def recorded_run(problem: RestockingProblem) -> Runs:
    """The lives of the deliveries and the returns are drawn, alike for every way of ordering."""
    demand, random = problem.days.demand[None], np.random.default_rng([problem.asked.seed, 2])
    luck = _luck(problem.rule, demand, random)
    return Runs(demand, problem.calendar.can_order[None], None, *luck)  # type: ignore[arg-type]


def synthetic_years(
    problem: RestockingProblem, day: int, model: DemandModel, days: int, count: int, random: Any
) -> Runs:
    """Each run has the closed days of some year, up to the one that follows `day`."""
    rule, (other,) = problem.rule, random.spawn(1)
    known = [*rule.closed]
    if rule.holidays or not known:
        known += [problem.days.date(0), problem.days.date(day - 1) + datetime.timedelta(YEAR)]
    first = min(known) - datetime.timedelta(days - YEAR + 7)
    first -= datetime.timedelta(first.weekday())
    weeks = max(((max(known) - first).days + 7 - days) // 7, 0) + 1
    places = 7 * other.integers(weeks, size=(count, 1)) + np.arange(days)
    calendar = calendar_of(rule, first, 7 * weeks + days).on(places)
    demand: Any = draw_years(model, calendar.is_holiday.T, random).transpose(2, 0, 1)
    more_days: Any = calendar.more_days.astype(np.int16) if rule.holidays or rule.closed else None
    return Runs(demand, calendar.can_order, more_days, *_luck(rule, demand, other))  # type: ignore[arg-type]


def _luck(rule: RestockingRule, demand: np.ndarray, random: np.random.Generator) -> tuple[Any, Any]:
    days_left, returned, (for_lives, for_returns) = None, None, random.spawn(2)
    if rule.life_mix:
        chance, columns = for_lives.random(demand.shape), []
        for index, type_ in enumerate(rule.types):
            mix = rule.life_mix.get(type_) or {each_type(rule, "shelf_life", 1)[index]: 1}
            place = np.searchsorted(np.cumsum([*mix.values()]), chance[..., index], "right")
            columns.append(np.take([*mix], place, mode="clip"))
        days_left = np.stack(columns, -1).astype(demand.dtype)
    if (shares := each_type(rule, "returns", 0)).any():
        back = for_returns.binomial(demand.astype(int), shares)
        returned = (back / np.maximum(demand, 1)).astype(demand.dtype)
    return days_left, returned


def if_any(rule: RestockingRule, name: str, plain: int) -> Any:
    """A setting by type, or None if it is the plain one for all."""
    values = each_type(rule, name, plain)
    return values if (values != plain).any() else None
