"""Rules and constant orders followed on recorded days, and a rule on synthetic years."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax.restocking.days import (
    Daily,
    Logistics,
    goals_of,
    order_constantly,
    order_up_to,
    recent_demand,
)
from pisjax.restocking.problem import RecordedDays
from pisjax.restocking.rule import RestockingRule
from pisjax.restocking.scenarios import YEAR, DemandModel, draw_years
from pisjax.restocking.training import warm_up
from pisjax.runtime.programs import Effort, Program
from pisjax.simulation.steps import StepCounts

_FRESH_YEARS = 256


def _up_to(*arguments: Any) -> tuple:
    return tuple(order_up_to(*arguments))


def _constantly(*arguments: Any) -> tuple:
    return tuple(order_constantly(*arguments))


_GOALS, _RECENT, _UP_TO, _CONSTANTLY = (
    Program(x, Effort.LOW) for x in (goals_of, recent_demand, _up_to, _constantly)
)


def _goals(rule: RestockingRule, demand: Daily, weekdays: np.ndarray) -> Daily:
    """Levels that stand as they are have a running mean that never moves."""
    mean = (rule.typical_demand, rule.memory_days) if rule.typical_demand else (1, np.inf)
    return _GOALS(np.nan_to_num(rule.table), *np.array(mean, float), demand, weekdays)


def follow_rules(
    bank: Logistics, days: RecordedDays, rules: Mapping[int, RestockingRule]
) -> StepCounts:
    """Each rule takes the shelves over on its day. The first has also run them until then."""
    demand: Any = days.demand[..., None]
    goals = _spliced({day: _goals(rule, demand, days.weekdays) for day, rule in rules.items()})
    return _counted(_UP_TO, bank, days, goals, min(rules))


def follow_rates(
    bank: Logistics, days: RecordedDays, rates: Mapping[int, np.ndarray]
) -> StepCounts:
    """The same for constant orders."""
    daily = {day: np.tile(x[:, None], (len(days), 1, 1)) for day, x in rates.items()}
    return _counted(_CONSTANTLY, bank, days, _spliced(daily), min(rates))


def _spliced(daily: Mapping[int, Any]) -> Daily:
    spliced = daily[min(daily)].copy()
    for day, values in sorted(daily.items()):
        spliced[day:] = values[day:]
    return spliced


def _counted(
    run: Program, bank: Logistics, days: RecordedDays, orders: Daily, first: int
) -> StepCounts:
    counts = run(bank, orders, days.demand[..., None], days.weekdays)
    return StepCounts(*(x[first:, :, 0] for x in counts))


def follow_in_fresh_years(
    bank: Logistics, rule: RestockingRule, model: DemandModel, random: np.random.Generator
) -> tuple[StepCounts, Float[np.ndarray, "types years"]]:
    """The totals of each synthetic year, and its demand."""
    demand: Any = draw_years(model, warm_up(bank), _FRESH_YEARS, random).astype(float)
    weekdays = np.arange(len(demand)) % 7
    counts = _UP_TO(bank, _goals(rule, demand, weekdays), demand, weekdays)
    return StepCounts(*(x[-YEAR:].sum(0) for x in counts)), demand[-YEAR:].sum(0)


def recent_on(rule: RestockingRule, days: RecordedDays, date: datetime.date) -> float | None:
    """The running mean on that morning, if the rule has one."""
    if rule.typical_demand is None:
        return None
    demand = np.pad(days.demand, ((0, 1), (0, 0)))[..., None]
    recent = _RECENT(demand, *np.array([rule.typical_demand, rule.memory_days], float))
    return float(recent[days.before(date), 0])
