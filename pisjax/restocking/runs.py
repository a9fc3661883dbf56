"""What a problem's rule is to meet: its recorded days, or synthetic years with a real calendar."""

import datetime

import numpy as np
from jaxtyping import Float

from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import Runs
from pisjax.restocking.rules.calendar import calendar_of
from pisjax.restocking.rules.rule import MEMORY, RestockingRule, each_type, lead_time_of, setting_of
from pisjax.restocking.rules.settings import NUMBER_SETTINGS
from pisjax.restocking.scenarios import YEAR, DemandModel, draw_years, fit_demand

Daily = Float[np.ndarray, "runs days types"]


def warm_up(rule: RestockingRule, life: int) -> int:
    """The days, in whole weeks, after which the shelves have forgotten that they began empty."""
    return 7 * -(-(lead_time_of(rule) + min(max(life, MEMORY), YEAR)) // 7)


def demand_model(problem: RestockingProblem, day: int) -> DemandModel:
    """The model of the demand on the days before this one."""
    days = problem.days
    return fit_demand(days.demand[:day], days.weekdays[:day], problem.calendar.is_holiday[:day])


def recorded_run(problem: RestockingProblem) -> Runs:
    """The recorded days. Their lives and returns are drawn, alike for every way of ordering."""
    rule, calendar, demand = problem.rule, problem.calendar, problem.days.demand[None]
    for_lives, for_returns = np.random.default_rng([problem.asked.seed, 2]).spawn(2)
    return Runs(
        demand=demand,
        can_order=calendar.can_order[None],
        is_working=calendar.is_working[None] if rule.working_days else None,
        days_left=_draw_lives(rule, demand, for_lives),
        returned=_draw_returns(rule, demand, for_returns),
    )


def synthetic_years(
    problem: RestockingProblem,
    day: int,
    model: DemandModel,
    days: int,
    count: int,
    random: np.random.Generator,
) -> Runs:
    """So many runs. Each has the closed days of some year, up to the one that follows `day`."""
    rule, (other,) = problem.rule, random.spawn(1)
    known = [*rule.closed]
    if rule.holidays or not known:
        known += [problem.days.date(0), problem.days.date(day - 1) + datetime.timedelta(YEAR)]
    first = min(known) - datetime.timedelta(days - YEAR + 7)
    first -= datetime.timedelta(first.weekday())
    weeks = max(((max(known) - first).days + 7 - days) // 7, 0) + 1
    places = 7 * other.integers(weeks, size=(count, 1)) + np.arange(days)
    calendar = calendar_of(rule, first, 7 * weeks + days).on(places)
    demand = draw_years(model, calendar.is_holiday.T, random).transpose(2, 0, 1)
    for_lives, for_returns = other.spawn(2)
    return Runs(
        demand=demand,
        can_order=calendar.can_order,
        is_working=calendar.is_working if rule.working_days else None,
        more_days=calendar.more_days.astype(np.int16) if rule.holidays or rule.closed else None,
        days_left=_draw_lives(rule, demand, for_lives),
        returned=_draw_returns(rule, demand, for_returns),
    )


def _draw_lives(rule: RestockingRule, demand: Daily, random: np.random.Generator) -> Daily | None:
    """The days left of each day's delivery, if they differ."""
    if not rule.life_mix:
        return None
    chance, columns = random.random(demand.shape), []
    for index, life in enumerate(each_type(rule, "shelf_life", 1)):
        mix = rule.life_mix.get(rule.types[index]) or {life: 1}
        place = np.searchsorted(np.cumsum([*mix.values()]), chance[..., index], "right")
        columns.append(np.take([*mix], place, mode="clip"))
    return np.stack(columns, -1).astype(demand.dtype)


def _draw_returns(rule: RestockingRule, demand: Daily, random: np.random.Generator) -> Daily | None:
    """The share of each day's issues that comes back, if any does."""
    shares = setting_or_none(rule, "returns")
    if shares is None:
        return None
    back = random.binomial(demand.astype(int), shares)
    return (back / np.maximum(demand, 1)).astype(demand.dtype)


def setting_or_none(rule: RestockingRule, name: str) -> Float[np.ndarray, " types"] | None:
    """A setting by type. It is None if all have the default, and the days can do without it."""
    each = setting_of(rule, name)
    return each if (each != NUMBER_SETTINGS[name].default).any() else None
