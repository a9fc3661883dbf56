"""Rules and constant orders followed on recorded days, and a rule on synthetic years."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from pisjax.daily.bank import Bank
from pisjax.daily.replay import Rollout, State
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.replays import (
    WEIGHTED_AGES,
    Numbers,
    Runs,
    bank_of,
    follow_years,
    last_year,
    order_constantly,
    order_up_to,
)
from pisjax.restocking.runs import demand_model, if_any, recorded_run, synthetic_years, warm_up
from pisjax.restocking.scenarios import YEAR
from pisjax.rules.calendar import delivery_days_of, lead_time_of, levels_on
from pisjax.rules.recorded import recent_demand
from pisjax.rules.rule import RestockingRule, each_type, has_weights, weights_of
from pisjax.runtime.programs import Effort, Program

_FRESH_YEARS = 256
_WORSE = 0.005  # of the demand: a start that loses so much more is not forgotten


class FreshYears(NamedTuple):
    """Synthetic years that no rule was trained on: their totals, demand and limited measures."""

    totals: Rollout
    asked: Float[np.ndarray, "years types"]
    measures: Float[np.ndarray, "limits years"]


def follow_rules(
    problem: RestockingProblem, rules: Mapping[int, RestockingRule], keeps_mornings: bool = False
) -> tuple[Rollout, bool]:
    """The counts from the first of these days on, and whether they depend on the start.

    Each rule takes the shelves over on its day, and the first has also run them until then. They
    start empty, once with an even flow on order and once with nothing. Most rules soon forget
    which, but some order in lumps for ever, and then the worse start counts.
    """
    days, bank = problem.days, _bank(problem, len(problem.days), lead_time_of(problem.rule))
    goals = _spliced({day: _goals(problem, rule) for day, rule in rules.items()})
    weights = None
    if any(map(has_weights, rules.values())):
        each = {
            day: np.tile(_weights(rule, bank.life), (len(days), 1, 1))
            for day, rule in rules.items()
        }
        weights = np.stack([_spliced(each)] * 2)
    flow = np.round(goals[:7].max(0) / (bank.lead_time + 1))
    coming = np.stack([flow, 0 * flow])[..., None].repeat(bank.lead_time, -1)
    twice = jax.tree.map(lambda x: x.repeat(2, 0), (recorded_run(problem), goals[None]))
    *counts, mornings = _UP_TO(
        bank, *twice, weights, if_any(problem.rule, "pack", 1), coming, keeps_mornings
    )
    both = Rollout(*counts)._replace(state=mornings and State(*mornings))
    both = jax.tree.map(lambda x: x[:, min(rules) :], both)
    even, bare = both.lost.sum((1, 2))
    depends = bool(bare - even > max(_WORSE * days.demand[min(rules) :].sum(), even / 2, 5))
    return jax.tree.map(lambda x: x[int(depends)], both), depends


def follow_rates(problem: RestockingProblem, rates: Mapping[int, np.ndarray]) -> Rollout:
    """The same for constant orders."""
    due = _spliced({day: np.outer(days_served(problem), x) for day, x in rates.items()})
    bank, pack = _bank(problem, len(due), 0), if_any(problem.rule, "pack", 1)
    return Rollout(
        *(x[0, min(rates) :] for x in _CONSTANTLY(bank, recorded_run(problem), due[None], pack))
    )


def days_served(problem: RestockingProblem) -> Int[np.ndarray, " days"]:
    """For each day with a delivery, the days until the next one, and 0 for the others."""
    rule, calendar = problem.rule, problem.calendar
    weekdays = (calendar.weekday[0] + np.arange(len(problem.days) + 7)) % 7
    is_open = delivery_days_of(rule)[weekdays]
    deliveries = np.flatnonzero(is_open & ~np.pad(calendar.is_closed, (0, 7)))
    return np.bincount(deliveries[:-1], np.diff(deliveries), len(weekdays))[:-7]


def fresh_years(problem: RestockingProblem, rule: RestockingRule, day: int) -> FreshYears:
    """Years that are like the days before this one."""
    length, random = (
        warm_up(rule, max(problem.lives)) + YEAR,
        np.random.default_rng([problem.asked.seed, 1]),
    )
    years = synthetic_years(problem, day, demand_model(problem, day), length, _FRESH_YEARS, random)
    bank = _bank(problem, length, lead_time_of(rule))
    cover = each_type(rule, "cover", (0,) * 8).T
    numbers = (
        np.nan_to_num(rule.table),
        cover,
        _weights(rule, bank.life),
        rule.typical_demand,
        rule.memory_days,
    )
    given = Numbers(*numbers), if_any(rule, "pack", 1), if_any(rule, "min_stock", 0)  # type: ignore[arg-type]
    totals, *others = _FRESH(bank, years, *jax.tree.map(np.float32, given))
    return FreshYears(Rollout(*totals), *others)


def _bank(problem: RestockingProblem, days: int, lead_time: int) -> Bank:
    lives = problem.lives if problem.rule.life_mix else np.minimum(problem.lives, days + 1)
    return bank_of(np.array(lives), lead_time, problem.days.substitutes)


def _goals(problem: RestockingProblem, rule: RestockingRule) -> Float[np.ndarray, "days types"]:
    levels = levels_on(rule, problem.calendar)
    if rule.typical_demand:
        levels = levels * recent_demand(rule, problem.days)[:-1, None] / rule.typical_demand
    return np.round(levels)


def _weights(rule: RestockingRule, life: int) -> Float[np.ndarray, "types ages+1"]:
    """Plain levels get as many as trained weights are, so that one program serves both."""
    ages = min(max(weights_of(rule).shape[1], WEIGHTED_AGES), life)
    return np.column_stack([weights_of(rule, ages), each_type(rule, "order_weight", 1)])


def _spliced(daily: Mapping[int, np.ndarray]) -> np.ndarray:
    spliced = daily[min(daily)].copy()
    for day, values in sorted(daily.items()):
        spliced[day:] = values[day:]
    return spliced


def _up_to(
    bank: Bank, runs: Runs, goals: Any, weights: Any, pack: Any, coming: Any, keeps_mornings: bool
) -> tuple:
    state = State(jnp.zeros((len(bank.types), bank.life)), coming)
    counts = order_up_to(bank, runs, goals, weights, pack, state, keeps_mornings)
    return *counts[:-1], tuple(counts.state) if keeps_mornings else None


def _constantly(*arguments: Any) -> tuple:
    return order_constantly(*arguments)[:-1]


def _fresh(bank: Bank, years: Runs, rule: Numbers, pack: Any, min_stock: Any) -> tuple:
    totals, *others = last_year(follow_years(bank, years, rule, pack), years.demand, min_stock)
    return totals[:-1], *others


_UP_TO, _CONSTANTLY, _FRESH = (
    Program(_up_to, Effort.LOW),
    Program(_constantly, Effort.LOW),
    Program(_fresh),
)
