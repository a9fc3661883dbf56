"""What a problem's rule is to meet: its recorded days, or synthetic years with a real calendar."""

import datetime

import numpy as np
from jaxtyping import Float, Int

from pisjax.records.fitting.years import YEAR, DemandModel, draw_years
from pisjax.restocking.booked_years import booked_years
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import Runs, Supplier
from pisjax.restocking.rules import bookings
from pisjax.restocking.rules.calendar import Calendar, calendar_of
from pisjax.restocking.rules.ordering import largest_order
from pisjax.restocking.rules.rule import MEMORY, RestockingRule, each_type, lead_time_of, setting_of
from pisjax.restocking.rules.running_mean import means_through
from pisjax.restocking.rules.settings import NUMBER_SETTINGS
from pisjax.restocking.rules.signals import Signals, terms_of
from pisjax.restocking.rules.surprises import Surprises, each_morning
from pisjax.restocking.shocks import changes_for

Daily = Float[np.ndarray, "runs days types"]

BATCH = 32
"""The years that are drawn at a time, and that a step of a training follows."""


def warm_up(rule: RestockingRule, life: int) -> int:
    """The days, in whole weeks, after which the shelves have forgotten that they began empty."""
    return 7 * -(-(lead_time_of(rule) + min(max(life, MEMORY), YEAR)) // 7)


def recorded_run(problem: RestockingProblem) -> Runs:
    """The recorded days. All their luck is drawn alike for every way of ordering."""
    rule, calendar = problem.rule, problem.calendar
    run = Runs(
        demand=problem.days.demand[None],
        can_order=calendar.can_order[None],
        is_working=calendar.is_working[None] if rule.working_days else None,
    )
    return _with_draws(run, rule, np.random.default_rng([problem.asked.seed, 2]))


def synthetic_years(
    problem: RestockingProblem,
    rule: RestockingRule,
    day: int,
    model: DemandModel,
    count: int,
    random: np.random.Generator,
) -> Runs:
    """So many runs of a warm-up and a year, for a rule that knows the days before this one.

    `model` is that of the demand beyond the rule's bookings.
    """
    days, (other,) = warm_up(rule, max(problem.lives)) + YEAR, random.spawn(1)
    calendar = _calendars(problem, day, days, count, other)
    booked = None
    if bookings.has_bookings(rule):
        booked = booked_years(rule, problem.days, day, calendar.lasts, other)
    has_shocks = any(limit.measure == "loss" for limit in problem.limits)
    batches = []
    for runs in np.split(np.arange(count), count // BATCH):
        changes = changes_for(model, days, BATCH, random, has_shocks)
        if booked:
            changes = changes._replace(
                level=changes.level * booked.exposure[runs].transpose(1, 2, 0)
            )
        batches.append(draw_years(model, changes, calendar.is_holiday[runs].T, random))
    demand = unbooked = np.concatenate(batches, 2).transpose(2, 0, 1)
    if booked:
        demand = booked.demand(demand)
        unbooked = np.maximum(demand - booked.expected, 0)
    signals = _signals(rule, unbooked, calendar.lasts)
    years = Runs(
        demand=demand,
        can_order=calendar.can_order,
        is_working=calendar.is_working if rule.working_days else None,
        more_days=calendar.more_days.astype(np.int16) if rule.holidays or rule.closed else None,
        signals=signals._replace(booked=booked.ahead) if booked else signals,
    )
    return _with_draws(years, problem.rule, other)


def _signals(rule: RestockingRule, unbooked: Daily, lasts: Int[np.ndarray, "runs days"]) -> Signals:
    """The running mean and the terms of the adjustment, from a usual Monday morning on."""
    assert rule.typical_demand
    by_day = np.ascontiguousarray(unbooked.swapaxes(0, 1))
    recent = means_through(rule, by_day.sum(2), rule.typical_demand)
    mornings = each_morning(rule, Surprises.none(rule, (len(lasts),)), 0, by_day, recent)
    terms = terms_of(rule, mornings, 0, lasts.T, recent, np.float32)
    return Signals(recent[:-1].T.astype(np.float32), terms.swapaxes(0, 1), None)


def _calendars(
    problem: RestockingProblem, day: int, days: int, count: int, random: np.random.Generator
) -> Calendar:
    """For each run, the closed days of some year, up to the one that follows `day`."""
    rule = problem.rule
    known = [*rule.closed]
    if rule.holidays or not known:
        known += [problem.days.date(0), problem.days.date(day - 1) + datetime.timedelta(YEAR)]
    first = min(known) - datetime.timedelta(days - YEAR + 7)
    first -= datetime.timedelta(first.weekday())
    weeks = max(((max(known) - first).days + 7 - days) // 7, 0) + 1
    places = 7 * random.integers(weeks, size=(count, 1)) + np.arange(days)
    return calendar_of(rule, first, 7 * weeks + days).on(places)


def _with_draws(runs: Runs, rule: RestockingRule, random: np.random.Generator) -> Runs:
    """The runs with the lives of their deliveries, their returns, and the units that come."""
    for_lives, for_returns, for_turnout = random.spawn(3)
    demand, turnout = np.asarray(runs.demand), None
    if setting_or_none(rule, "fill_rate") is not None:
        turnout = for_turnout.random(demand.shape).astype(demand.dtype)
    return runs._replace(
        days_left=_draw_lives(rule, demand, for_lives),
        returned=_draw_returns(rule, demand, for_returns),
        turnout=turnout,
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


def supplier_of(rule: RestockingRule) -> Supplier:
    """What shapes the rule's orders, for a replay."""
    return Supplier(
        pack=setting_or_none(rule, "pack"),
        largest_order=largest_order(rule) if rule.max_order else None,
        fill_rate=setting_or_none(rule, "fill_rate"),
        reorder_gap=each_type(rule, "reorder_gap", 0) if rule.reorder_gap else None,
    )
