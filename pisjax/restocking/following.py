"""Rules and constant orders followed on recorded days, and a rule on synthetic years."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pisjax._support.programs import Effort, Program
from pisjax.daily.bank import Bank
from pisjax.daily.replay import Rollout, State
from pisjax.model.resolved import Limit
from pisjax.records.fitting.years import YEAR
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import (
    WEIGHTED_AGES,
    ByType,
    Daily,
    RuleArrays,
    Runs,
    Supplier,
    bank_of,
    follow_years,
    last_year,
    order_constantly,
    order_up_to,
)
from pisjax.restocking.rules import bookings
from pisjax.restocking.rules.calendar import cover_of, levels_on, usual_week
from pisjax.restocking.rules.rule import (
    RestockingRule,
    each_list,
    each_type,
    has_weights,
    lead_time_of,
    weights_of,
)
from pisjax.restocking.rules.running_mean import running_mean
from pisjax.restocking.rules.signals import adjustment_of, recorded_mornings, terms_of
from pisjax.restocking.runs import (
    recorded_run,
    setting_or_none,
    supplier_of,
    synthetic_years,
    warm_up,
)
from pisjax.restocking.usual import usual_demand

_FRESH_YEARS = 256
_WORSE = 0.005  # of the demand: a start that loses so much more is not forgotten


class FreshYears(NamedTuple):
    """Synthetic years that no rule was trained on.

    Attributes:
        totals, asked: The counts and the demand of each year and type.
        order_days: The days of each year on which anything was ordered.
        measures: For each target, what it limits in each year.
    """

    totals: Rollout
    asked: Float[np.ndarray, "years types"]
    order_days: Int[np.ndarray, " years"]
    measures: dict[Limit, Float[np.ndarray, " years"]]


class Followed(NamedTuple):
    """Some recorded days: their counts, their goals, and whether bare shelves made them worse."""

    counts: Rollout
    goals: Float[np.ndarray, "days types"]
    depends_on_start: bool


def follow_rules(
    problem: RestockingProblem, rules: Mapping[int, RestockingRule], keeps_mornings: bool = False
) -> Followed:
    """Follow some rules, each from its day on, and count from the first of those days.

    The first rule has also run the shelves until then. They start empty, once with an even flow on
    order and once with nothing. Most rules soon forget which, but some order in lumps for ever, and
    then the worse start counts.
    """
    days, first = problem.days, min(rules)
    bank = _bank(problem, len(days), lead_time_of(problem.rule))
    goals, ends = np.zeros_like(days.demand), [*sorted(rules)[1:], len(days)]
    for start, end, day in zip([0, *ends], ends, sorted(rules), strict=False):
        goals[start:end] = _goals(problem, rules[day], np.arange(start, end))
    supplier = supplier_of(rules[first])
    if supplier.reorder_gap is not None:
        zeros = np.zeros_like(goals)
        gaps = _spliced({day: zeros + each_type(x, "reorder_gap", 0) for day, x in rules.items()})
        supplier = supplier._replace(reorder_gap=gaps)
    weights = None
    if any(map(has_weights, rules.values())):
        shape = len(days), 1, 1
        weights = _spliced(
            {day: np.tile(_weights(x, bank.life), shape) for day, x in rules.items()}
        )
    flow = np.round(goals[:7].max(0) / (bank.lead_time + 1))
    coming = np.stack([flow, 0 * flow])[..., None].repeat(bank.lead_time, -1)
    once = recorded_run(problem), goals[None], None if weights is None else weights[None]
    twice = jax.tree.map(lambda x: x.repeat(2, 0), once)
    *counts, mornings = _UP_TO(bank, *twice, supplier, coming, keeps_mornings)
    both = Rollout(*counts)._replace(state=State(*mornings) if keeps_mornings else None)
    both = jax.tree.map(lambda x: x[:, first:], both)
    even, bare = both.lost.sum((1, 2))
    depends = bool(bare - even > max(_WORSE * days.demand[first:].sum(), even / 2, 5))
    if supplier.reorder_gap is not None:
        goals = goals + supplier.reorder_gap
    return Followed(jax.tree.map(lambda x: x[1 if depends else 0], both), goals[first:], depends)


def follow_rates(problem: RestockingProblem, rates: Mapping[int, np.ndarray]) -> Rollout:
    """The counts of constant orders, each of so many units a day from its day on."""
    due = _spliced({day: np.outer(days_served(problem), x) for day, x in rates.items()})
    bank = _bank(problem, len(due), 0)
    counts = _CONSTANTLY(bank, recorded_run(problem), due[None], supplier_of(problem.rule))
    return Rollout(*(x[0, min(rates) :] for x in counts))


def days_served(problem: RestockingProblem) -> Int[np.ndarray, " days"]:
    """For each day with a delivery, the days until the next one, and 0 for the others."""
    calendar = problem.calendar
    next_week = usual_week(problem.rule).has_delivery[(calendar.weekday[-1] + np.arange(1, 8)) % 7]
    deliveries = np.flatnonzero(np.append(calendar.has_delivery, next_week))
    return np.bincount(deliveries[:-1], np.diff(deliveries), len(problem.days) + 7)[:-7]


def fresh_years(problem: RestockingProblem, rule: RestockingRule, day: int) -> FreshYears:
    """Follow a trained rule through years that are like the days before this one."""
    length = warm_up(rule, max(problem.lives)) + YEAR
    random = np.random.default_rng([problem.asked.seed, 1])
    years = synthetic_years(problem, rule, day, usual_demand(problem, day)[1], _FRESH_YEARS, random)
    bank = _bank(problem, length, lead_time_of(rule))
    assert rule.typical_demand
    arrays = RuleArrays(
        levels=np.nan_to_num(rule.table),
        cover=cover_of(rule),
        weights=_weights(rule, bank.life),
        adjustments=each_list(rule, "adjustments").T,
        booked_margin=each_type(rule, "booked_margin", 0),
        typical_demand=rule.typical_demand,
    )
    given = arrays, supplier_of(rule), setting_or_none(rule, "min_stock")
    totals, asked, order_days, measures = _FRESH(bank, years, *jax.tree.map(np.float32, given))
    by_limit = dict(zip(problem.goals.all_limits, measures, strict=True))
    return FreshYears(Rollout(*totals), asked, order_days, {x: by_limit[x] for x in problem.limits})


def _bank(problem: RestockingProblem, days: int, lead_time: int) -> Bank:
    """A bank with the true ages. No unit can grow older than the days are long."""
    lives = problem.lives if problem.rule.life_mix else np.minimum(problem.lives, days + 1)
    return bank_of(np.array(lives), lead_time, problem.days.substitutes)


def _goals(
    problem: RestockingProblem, rule: RestockingRule, chosen: Int[np.ndarray, " days"]
) -> Float[np.ndarray, "days types"]:
    """A rule's goals on some of the problem's days."""
    days, calendar, places = problem.days, problem.calendar.on(chosen), problem.days.places[chosen]
    goals = levels_on(rule, calendar)
    if rule.typical_demand:
        recent = running_mean(rule, days)
        goals = goals * recent[places, None] / rule.typical_demand
    if rule.adjustments:
        first, end = int(places[0]), int(places[-1])
        lasts = np.zeros(end + 1 - first, int)
        lasts[places - first] = calendar.lasts
        mornings = itertools.islice(recorded_mornings(rule, days, end), first, None)
        terms = terms_of(rule, mornings, int(calendar.weekday[0]), lasts, recent[first:])
        goals = goals + adjustment_of(rule, terms[places - first])
    if bookings.has_bookings(rule):
        expected = bookings.with_margin(rule, bookings.expected_units(rule, days))
        goals = goals + bookings.totals_ahead(expected, places, calendar.lasts)
    return np.maximum(np.round(goals), 0)


def _weights(rule: RestockingRule, life: int) -> Float[np.ndarray, "types ages+1"]:
    """Plain levels get as many weights as trained ones have, so that one program serves both."""
    ages = min(max(weights_of(rule).shape[1], WEIGHTED_AGES), life)
    return np.column_stack([weights_of(rule, ages), each_type(rule, "order_weight", 1)])


def _spliced(daily: Mapping[int, np.ndarray]) -> np.ndarray:
    """One array by day, in which each of these takes over on its day."""
    spliced = daily[min(daily)].copy()
    for day, values in sorted(daily.items()):
        spliced[day:] = values[day:]
    return spliced


# A program that is cached on disk returns plain tuples.


def _up_to(
    bank: Bank,
    runs: Runs,
    goals: Daily,
    weights: Float[Array, "runs days types ages+1"] | None,
    supplier: Supplier,
    coming: Float[Array, "runs types lead_time"],
    keeps_mornings: bool,
) -> tuple:
    state = State(jnp.zeros((len(bank.types), bank.life)), coming)
    counts = order_up_to(bank, runs, goals, weights, supplier, state, keeps_mornings)
    return *counts[:-1], tuple(counts.state) if keeps_mornings else None


def _constantly(bank: Bank, runs: Runs, due: Daily, supplier: Supplier) -> tuple:
    return order_constantly(bank, runs, due, supplier)[:-1]


def _fresh(
    bank: Bank, years: Runs, rule: RuleArrays, supplier: Supplier, min_stock: ByType | None
) -> tuple:
    counts = follow_years(bank, years, rule, supplier)
    year = last_year(counts, years.demand, min_stock)
    order_days = (counts.ordered[:, -YEAR:] > 0).any(2).sum(1)
    return year.totals[:-1], year.asked, order_days, year.measures


_UP_TO = Program(_up_to, Effort.LOW)
_CONSTANTLY = Program(_constantly, Effort.LOW)
_FRESH = Program(_fresh)
