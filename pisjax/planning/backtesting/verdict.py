"""A tested plan in words: whether it holds, and why it may still not hold in the time ahead.

The functions take a `PlanWithTests`, whose module imports this one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pisjax._support.messages import Message, advice, in_prose, named
from pisjax._support.text import amount, counted, number, percent
from pisjax.model import fields
from pisjax.model.by_type import shelves_of, type_count, types_in, value_of, worst_type
from pisjax.model.fields import DEMANDS
from pisjax.model.goals import Targets
from pisjax.model.resolved import Limit, limits_of, missed_limits, targets_for
from pisjax.model.system import System, replace_unchecked
from pisjax.planning.backtesting.backtest import Backtest, upper_bound
from pisjax.planning.backtesting.demand_process import History
from pisjax.planning.plan import Plan
from pisjax.planning.row import goals_of, is_priced
from pisjax.planning.status import APPROXIMATE, method_caveats
from pisjax.records.fitting.results import Finding, Fit, types_of
from pisjax.solver import accuracy
from pisjax.solver.methods.exact import Exact

_SENSITIVE = 1.5  # of a target, at one standard error more demand
_UNSETTLED = (
    "Supply and demand are so close that the shelves take longer to settle than the backtest could "
    "run, so it may be further off than its intervals say."
)
_DRIFT = (
    "The demand drifts, and no constant supply can follow it, so this plan may well miss its "
    "targets next year. If you can order what you need, pisjax restock gives a rule that follows."
)
_IN_THE_DEMAND = ("bursts", "regular", "weekdays", "swings")  # what a backtest takes as it is
_NOTABLE_ROUNDING = 0.02  # of a supply
_WHERE = {
    "backtest": "On the recorded demand",
    "spread": "With the totals spread evenly,",
    "simulation": "In simulation",
}


def weekly(supply: Any) -> int:
    """A daily supply in whole units a week, rounded up."""
    return math.ceil(7 * float(supply) - 1e-6)


def tests_of(result: Any, prefix: str = "") -> dict[str, Backtest]:
    """The plan's tests by kind, the hardest first, or with the `prefix` "model_" the model's.

    Where the records are too coarse to prove a plan, their test is a "spread".
    """
    found = {kind: getattr(result, prefix + kind, None) for kind in _WHERE}
    if not getattr(result, "is_provable", True):
        found["backtest"], found["spread"] = None, found["backtest"]
    return {kind: test for kind, test in found.items() if test}


def names_of(result: Any) -> tuple[str, ...]:
    """The names of a tested plan's types."""
    return types_of(result.fit) if result.fit else result.plan.system.types


def against(limit: Limit, types: Sequence[str], value: Any, target: float, high: float = 0) -> str:
    """One measure beside its target. `high` is what chance may make of it."""
    return f"the {limit.label(types)} is {limit.shown(value)}" + _beside(limit, value, target, high)


def _beside(limit: Limit, value: Any, target: float, high: float) -> str:
    """A target in brackets, and whether the value misses it."""
    if value > target:
        return f" (misses the target of {limit.shown_target(target)})"
    chance = f"by chance it may be {limit.shown(high)}, and miss the " if high > target else ""
    return f" ({chance}target {limit.shown_target(target)})"


def verdict_of(result: Any) -> str:
    """The text of `explain`, where the model has a plan."""
    tests, model_tests = tests_of(result), tests_of(result, "model_")
    supply = f"Supply {_supply(result, result.plan, is_weekly=bool(result.fit))}."
    if not tests or not result.targets.as_dict():
        why = "There is no target to test." if tests else "The records cannot test that."
        return f"{supply} {why}" + _oddities(result)
    outcomes = [f"{_WHERE[kind]} {_outcome(result, test)}." for kind, test in tests.items()]
    if result.is_tightened:
        kind = next(kind for kind, test in model_tests.items() if not test.meets(result.targets))
        outcomes.append(
            f"The model alone plans {_supply(result, result.model_plan)}, which does not hold. "
            f"{_WHERE[kind]} {_outcome(result, model_tests[kind])}."
        )
    if result.holds is False:
        nearest = f"The nearest is {_supply(result, result.plan)}."
        return " ".join(["No plan holds, so loosen a target or a bound.", nearest, *outcomes])
    kind, test = next(iter(tests.items()))
    if result.holds is None:
        outcomes.insert(0, "It may well take more.")
    else:
        outcomes[0] = f"It holds {_WHERE[kind].lower()}, where {_outcome(result, test)}."
        if kind == "backtest" and missed_limits(test.even, limits_of(result.targets, test.even)):
            outcomes[0] += " That is with deliveries at random: as an even daily order it misses."
    return " ".join([supply, *outcomes]) + _price(result) + _oddities(result)


def _outcome(result: Any, test: Backtest) -> str:
    """Each measure beside its target, and the worst type. Of many other types, only any miss."""
    limits, types = limits_of(result.targets, test.mean), names_of(result)
    worst = Limit("loss", worst_type(test.mean))
    has_worst = len(types) > 1 and value_of(test.mean, *worst) > 0
    clauses = []
    for limit in targets_for(type_count(test.mean)):
        value, high = value_of(test.mean, *limit), upper_bound(test, limit)
        target = limits.get(limit, math.inf)
        is_set = target < (math.inf if limit.measure == "age" else 1)  # 100% lifts a target
        if limit == worst and has_worst:
            clause = f"{types[worst.type or 0]} fares worst with {limit.shown(value)} lost"
            clauses.append(clause + (_beside(limit, value, target, high) if is_set else ""))
        elif is_set and (limit.type is None or len(types) <= 2 or high > target):
            clauses.append(against(limit, types, value, target, high))
    return in_prose(clauses) or f"the share of demand lost is {percent(test.mean.loss, 3)}"


def _per_time(result: Any) -> str:
    return "a day" if result.fit else "per unit of time"


def _supply(result: Any, plan: Plan, is_weekly: bool = False) -> str:
    """A plan's supply in words: that of each type, or of all together if there are many."""
    types = names_of(result)
    rates = shelves_of(plan.system).supply[: len(types)].tolist()

    def units(supplies: Sequence[float]) -> str:
        if len(types) == 2:
            pairs = zip(supplies, types, strict=True)
            return in_prose(f"{counted(x, 'unit')} of {name}" for x, name in pairs)
        return counted(sum(supplies), "unit")

    daily = f"{units(rates)} {_per_time(result)}" + (" in all" if len(types) > 2 else "")
    return f"{units([*map(weekly, rates)])} a week, rounded up from {daily}" if is_weekly else daily


def _price(result: Any) -> str:
    """What the tests add to the model's own plan."""
    plans, words = (result.plan, result.model_plan), "costs {} {} more"
    new, old = (float(x.cost) for x in plans)
    if not is_priced(result.plan):
        (new, old), words = (
            (shelves_of(x.system).supply.sum() for x in plans),
            "takes {} units {} more",
        )
    if not 0 < old < new:
        return ""
    more = words.format(amount(new - old, 3), _per_time(result))
    return f" To hold {more}, or {percent(new / old - 1, 2)}."


def _oddities(result: Any) -> str:
    """What a planner would not expect of a cheapest plan, and the totals do not show."""
    types, goals, text = names_of(result), goals_of(result.model_plan), Message()
    shelves, costs = shelves_of(result.plan.system), goals.prices.supply
    for type_ in np.flatnonzero((shelves.demand > 0) & (shelves.supply == 0) & (goals.upper > 0)):
        for other in [x for x in shelves.substitutes[type_] if shelves.supply[x]][:1]:
            a, b = types[other], types[type_]
            why = (
                f"at {costs[other]:g} for {a} and {costs[type_]:g} for {b} it is cheaper to use {a}"
            )
            if costs[other] == costs[type_]:
                why = f"both types have the same cost, {costs[other]:g}, and {a} can serve it"
            text += f" It stocks no {b}, because {why}."
    if text and types_in(result.plan.system):
        text += advice("To keep some, set " + named("min_supply") + ".")
    if shelves.supply.sum() < shelves.demand.sum():
        text += " The supply is under the demand, since some loss is allowed."
    limits = limits_of(result.targets, result.plan.system)
    is_capped = any(x.measure in ("outdating", "age") for x in limits)  # more supply harms those
    room = 1 + _NOTABLE_ROUNDING if is_capped else math.inf
    ends = zip(shelves.supply.tolist(), goals.upper, strict=True)
    if result.fit and any(x and weekly(x) > 7 * min(most, room * x) + 1e-6 for x, most in ends):
        text += " Rounding up every week may break a limit: keep to the daily mean."
    if getattr(result.plan.performance, "is_approximate", False):
        text += f" {APPROXIMATE}"
    return text


def caveats_of(result: Any, history: History | None) -> Iterator[str]:
    """The `doubts` of a tested plan. `history` is its recorded demand, if it has records."""
    fit, plan, tests = result.fit, result.plan, tests_of(result)
    is_tested = "backtest" in tests
    if history and is_tested:
        yield from _standing_order_warning(result, tests["backtest"])
        yield from history.weaknesses(limits_of(result.targets, plan.system), types_of(fit))
    elif history and history.why_unproven:
        alone = f"The plan is the model's alone: {history.why_unproven}."
        yield _unproven(history.why_unproven) if tests else alone
    if fit:
        yield from open_findings(fit.findings, is_tested)
    if plan.converged and isinstance(plan.system, System):
        in_the_model = ("In the model, " + caveat for caveat in method_caveats(plan))
        yield from _demand_error_warning(fit, plan, result.targets) if is_tested else in_the_model
    if not all(test.is_settled for kind, test in tests.items() if kind != "spread"):
        yield _UNSETTLED


def _standing_order_warning(result: Any, test: Backtest) -> Iterator[str]:
    """A warning, if a supply that holds when it comes at random would miss as a standing order."""
    limits, types = limits_of(result.targets, test.even), types_of(result.fit)
    if test.meets(result.targets) and (misses := missed_limits(test.even, limits)):
        outcome = in_prose(against(x, types, value_of(test.even, *x), limits[x]) for x in misses)
        least = named("min_supply" if types_in(test.even) else "min_supply_a")
        remedy = advice("To order that way, raise " + least + " until it is met.")
        is_short = any(limit.measure == "loss" for limit in misses)
        yield f"If this supply comes as an even daily order, {outcome}." + (
            remedy if is_short else ""
        )


def _demand_error_warning(fit: Fit, plan: Plan, targets: Targets) -> Iterator[str]:
    """Warn if one standard error more demand would miss a target widely, as with a long life."""
    if plan.uncertainty is not None or not plan.order:
        return
    rates = {name: getattr(fit, name) for name in DEMANDS}
    more = {name: rate.value + rate.stderr for name, rate in rates.items()}
    found = accuracy.ErrorEstimator(replace_unchecked(plan.system, **more)).result(
        Exact(int(plan.order))
    )
    losses = (field.keyword for field in fields.TARGETS if field.is_loss_target)
    ratios = [getattr(found, name) / x for name in losses if (x := getattr(targets, name))]
    if max(ratios, default=0) > _SENSITIVE:
        share = sum(more.values()) / sum(rate.value for rate in rates.values()) - 1
        yield (
            f"The records fix the demand only to about {percent(share, 2)}. With that much more, "
            f"the model loses {number(max(ratios), 2)} times the target."
            + advice("To allow for it, give a " + named("confidence") + " such as 95%.")
        )


def _unproven(why: str) -> str:
    return (
        f"The plan is not proven: {why}. They hide bursts and weekdays, so it may well miss its "
        "targets. Daily counts would tell."
    )


def open_findings(findings: Iterable[Finding], is_tested: bool) -> Iterator[str]:
    """The findings that neither a size nor the backtest has answered."""
    has_drift = False
    for finding in findings:
        is_demand, is_supply = (finding.rate.startswith(x) for x in ("demand", "supply"))
        has_drift |= is_demand and finding.kind in ("trend", "swings")
        if finding.kind == "trend" and is_demand:
            yield "A trend makes this history a poor guide. " + finding.message
        elif not (
            finding.is_modelled
            or finding.kind in ("trend", "ordering")  # of today's supply, which the plan replaces
            or (is_supply and finding.kind == "regular")
            or (is_tested and is_demand and finding.kind in _IN_THE_DEMAND)
        ):
            yield finding.message
    if has_drift:
        yield _DRIFT
