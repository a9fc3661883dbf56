"""A tested plan in words: its supply, whether it holds, and what it took to make it hold."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from pisjax._support.messages import Message, advice, in_prose, named
from pisjax._support.text import amount, counted, percent
from pisjax.model.by_type import shelves_of, type_count, types_in, value_of, worst_type
from pisjax.model.resolved import Limit, missed_limits, targets_for
from pisjax.planning.backtesting.backtest import Backtest, is_within, upper_bound
from pisjax.planning.plan import Plan
from pisjax.planning.reserve_advice import reserve_advice
from pisjax.planning.row import goals_of, is_priced
from pisjax.planning.status import APPROXIMATE, rests_on_approximation

if TYPE_CHECKING:
    from pisjax.planning.backtesting.results import PlanWithTests

_NOTABLE_ROUNDING = 0.02  # of a supply
_WHERE = {
    "backtest": "On the recorded demand",
    "spread": "With the totals spread evenly,",
    "simulation": "In simulation",
    "fresh years": "On average over years that swing as the records do,",
}


def weekly(supply: SupportsFloat) -> int:
    """A daily supply in whole units a week, rounded up."""
    return math.ceil(7 * float(supply) - 1e-6)


def against(
    limit: Limit, types: Sequence[str], value: float, target: float, high: float = 0
) -> str:
    """A clause with one measure beside its target. `high` is what chance may make of it."""
    return f"the {limit.label(types)} is {limit.shown(value)}" + _beside(limit, value, target, high)


def _beside(limit: Limit, value: float, target: float, high: float) -> str:
    """A target in brackets, and whether the value misses it."""
    if value > target:
        return f" (misses the target of {limit.shown_target(target)})"
    chance = f"by chance it may be {limit.shown(high)}, and miss the " if high > target else ""
    return f" ({chance}target {limit.shown_target(target)})"


def verdict_of(result: "PlanWithTests", time_unit: str) -> str:
    """The text of `explain`, where the model has a plan."""
    supply = f"Supply {_supply(result, result.plan, is_weekly=result.fit is not None)}."
    reserves = reserve_advice(result.plan, time_unit, result.types)
    supply = " ".join([supply, *reserves])
    if not result.tests:
        return f"{supply} The records cannot test that." + _surprises(result)
    if not result.targets.as_dict():
        return f"{supply} There is no target to test." + _surprises(result)
    outcomes = [f"{_WHERE[kind]} {_outcome(result, test)}." for kind, test in result.tests.items()]
    if result.is_tightened:
        outcomes.append(_model_failure(result))
    if result.holds is False:
        nearest = f"The nearest is {_supply(result, result.plan)}."
        return " ".join(["No plan holds, so loosen a target or a bound.", nearest, *outcomes])
    if result.holds is None:
        outcomes.insert(0, "It may well take more.")
    else:
        kind, test = next(iter(result.tests.items()))
        outcomes[0] = f"It holds {_WHERE[kind].lower()}, where {_outcome(result, test)}."
        if kind == "backtest" and missed_limits(test.even, result.limits):
            outcomes[0] += " That is with deliveries at random: as an even daily order it misses."
    return " ".join([supply, *outcomes]) + _price_of_holding(result) + _surprises(result)


def _model_failure(result: "PlanWithTests") -> str:
    """Sentences on the model's own plan, and on the first test that it fails."""
    tests = result.model_tests
    kind = next(kind for kind, test in tests.items() if not is_within(test, result.limits))
    return (
        f"The model alone plans {_supply(result, result.model_plan)}, which does not hold. "
        f"{_WHERE[kind]} {_outcome(result, tests[kind])}."
    )


def _outcome(result: "PlanWithTests", test: Backtest) -> str:
    """Each measure beside its target, and the worst type. Of many types' own, only any miss."""
    types, worst = result.types, worst_type(test.mean)
    names_worst = len(types) > 1 and value_of(test.mean, "loss", worst) > 0
    are_few = len(types) <= 2 or sum(limit.type is not None for limit in result.limits) <= 2
    clauses = []
    for limit in targets_for(type_count(test.mean)):
        value, high = value_of(test.mean, *limit), upper_bound(test, limit)
        target = result.limits.get(limit, math.inf)
        is_set = target < (math.inf if limit.measure == "age" else 1)  # 100% lifts a target
        if names_worst and limit == Limit("loss", worst):
            clause = f"{types[worst]} fares worst with {limit.shown(value)} lost"
            if is_set:
                clause += _beside(limit, value, target, high)
            clauses.append(clause)
        elif is_set and (limit.type is None or are_few or high > target):
            clauses.append(against(limit, types, value, target, high))
    if not clauses:
        return f"the share of demand lost is {percent(test.mean.loss, 3)}"
    return in_prose(clauses)


def _per_time(result: "PlanWithTests") -> str:
    return "a day" if result.fit else "per unit of time"


def _supply(result: "PlanWithTests", plan: Plan, is_weekly: bool = False) -> str:
    """A plan's supply in words: that of each type, or of all together if there are many."""
    types = result.types
    rates = shelves_of(plan.system).supply[: len(types)].tolist()

    def units(supplies: Sequence[float]) -> str:
        if len(types) == 2:
            pairs = zip(supplies, types, strict=True)
            return in_prose(f"{counted(x, 'unit')} of {name}" for x, name in pairs)
        return counted(sum(supplies), "unit")

    daily = f"{units(rates)} {_per_time(result)}"
    if len(types) > 2:
        daily += " in all"
    if is_weekly:
        return f"{units([weekly(rate) for rate in rates])} a week, rounded up from {daily}"
    return daily


def _price_of_holding(result: "PlanWithTests") -> str:
    """A sentence on what the tests add to the model's own plan, or nothing if they add nothing."""
    plans = result.plan, result.model_plan
    if is_priced(result.plan):
        new, old = (float(plan.cost) for plan in plans)
        more = f"costs {amount(new - old, 3)}"
    else:
        new, old = (shelves_of(plan.system).supply.sum() for plan in plans)
        more = f"takes {amount(new - old, 3)} units"
    if not 0 < old < new:
        return ""
    return f" To hold {more} {_per_time(result)} more, or {percent(new / old - 1, 2)}."


def _surprises(result: "PlanWithTests") -> str:
    """Sentences on what a planner would not expect of a cheapest plan, and the totals hide."""
    text = Message(*_unstocked_types(result))
    if text and types_in(result.plan.system):
        text += advice("To keep some, set " + named("min_supply") + ".")
    shelves = shelves_of(result.plan.system)
    if shelves.supply.sum() < shelves.demand.sum():
        text += " The supply is under the demand, since some loss is allowed."
    if result.fit and _rounding_may_break_a_limit(result):
        text += " Rounding up every week may break a limit: keep to the daily mean."
    if rests_on_approximation(result.plan):
        text += f" {APPROXIMATE}"
    return text


def _unstocked_types(result: "PlanWithTests") -> Iterator[str]:
    """A sentence for each type that the plan chooses to serve from a substitute alone."""
    shelves, goals = shelves_of(result.plan.system), goals_of(result.model_plan)
    for type_ in np.flatnonzero((shelves.demand > 0) & (shelves.supply == 0) & (goals.upper > 0)):
        stocked = [shelf for shelf in shelves.substitutes[type_] if shelves.supply[shelf]]
        if not stocked:
            continue
        name, cost = result.types[type_], goals.prices.supply[type_]
        other, other_cost = result.types[stocked[0]], goals.prices.supply[stocked[0]]
        if other_cost == cost:
            why = f"both types have the same cost, {other_cost:g}, and {other} can serve it"
        else:
            prices = f"{other_cost:g} for {other} and {cost:g} for {name}"
            why = f"at {prices} it is cheaper to use {other}"
        yield f" It stocks no {name}, because {why}."


def _rounding_may_break_a_limit(result: "PlanWithTests") -> bool:
    """Whether whole units a week would pass a bound, or add notably to a limited waste or age."""
    more_supply_harms = any(limit.measure in ("outdating", "age") for limit in result.limits)
    supplies = shelves_of(result.plan.system).supply.tolist()
    for supply, most in zip(supplies, goals_of(result.model_plan).upper, strict=True):
        if more_supply_harms:
            most = min(most, (1 + _NOTABLE_ROUNDING) * supply)
        if supply and weekly(supply) > 7 * most + 1e-6:
            return True
    return False
