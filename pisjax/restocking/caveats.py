"""Why no rule meets the targets, and why a rule or its figures may mislead."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pisjax.core.errors import advice, in_prose, named
from pisjax.core.text import WEEKDAYS, amount, counted, percent
from pisjax.planning.resolved import Limit
from pisjax.restocking.outcomes import RestockingOutcome, measured
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.walk_forward import LEAST_TO_HOLD_OUT, WalkForward
from pisjax.rules.calendar import delivery_days_of, lead_time_of
from pisjax.rules.rule import waits_of

_UNITS_TO_TELL, _DAYS_TO_TELL = 30, 182  # that a target allows to be lost; of a test
_MOST_YEARS = 0.75
_LIVES_TO_TELL = 3
_CHEAPER = 0.9
_DRIFT = 1.3  # of the recent demand from the typical one, either way


def _fresh(problem: RestockingProblem, found: WalkForward) -> Iterator[tuple[Limit, float, Any]]:
    """Each limit that is set, its target, and its measure in the fresh synthetic years."""
    if found.fresh is not None:
        years = found.fresh[problem.goals.limits < np.inf]
        yield from zip(problem.limits, problem.limits.values(), years, strict=True)


def why_infeasible(problem: RestockingProblem, found: WalkForward) -> str:
    """Empty, unless a trained rule misses a limit in the mean of the synthetic years."""
    missed = [
        f"the {limit.label(problem.days.types)} is {limit.shown(years.mean())} against a target of "
        + limit.shown_target(x)
        for limit, x, years in _fresh(problem, found)
        if years.mean() > x
    ]
    if not missed:
        return ""
    cause = _empty_days(problem) or _cause(problem)
    return (
        f"No rule meets the targets. {cause} With the nearest rule, in synthetic years, "
        f"{in_prose(missed)}."
    )


def _cause(problem: RestockingProblem) -> str:
    rule, limits = problem.rule, problem.limits
    if any(measure != "loss" for measure, _ in limits):
        return (
            "The stock that it takes to serve the demand is more than the other targets allow. "
            "Loosen one, or order more often or with a shorter lead time."
        )
    if rule.life_mix or rule.holidays or rule.closed:
        return (
            "Units may expire before the next delivery, on closed days or after short-dated ones. "
            "Ask for longer lives or more delivery days, or loosen the target."
        )
    if lead_time_of(rule) >= min(problem.lives):
        return (
            "The lead time is no shorter than the life, so the stock says little about the day on "
            "which an order arrives, and the orders swing. A constant order may do better."
        )
    return "The demand is too erratic, or its records too few, for so tight a target."


def _empty_days(problem: RestockingProblem) -> str:
    rule, days = problem.rule, problem.days
    life, deliveries = max(problem.lives), delivery_days_of(rule)
    is_empty = ~np.any([np.roll(deliveries, age) for age in range(min(life, 7))], axis=0)
    if not (unserved := days.demand[is_empty[days.weekdays]].sum()):
        return ""
    return (
        f"Orders are up to {waits_of(rule).max()} days apart and a unit lasts "
        f"{counted(life, 'day')}, "
        f"so the shelves are empty every {in_prose(np.array(WEEKDAYS)[is_empty].tolist())}, when "
        f"{percent(unserved / days.demand.sum(), 2)} of the demand comes. Order on more days."
    )


def misses(problem: RestockingProblem, outcome: RestockingOutcome | None) -> list[str]:
    """Each target that the test misses, in words."""
    return [
        f"the {limit.label(problem.days.types)} was {limit.shown(x.value)} (95% interval "
        f"{limit.shown(x.low)} to {limit.shown(x.high)}), which misses the target of "
        + limit.shown_target(target)
        for limit, target in problem.limits.items()
        if outcome and (x := measured(outcome, limit)).value > target
    ]


def caveats_of_rule(
    problem: RestockingProblem,
    found: WalkForward,
    heldout: RestockingOutcome | None,
    constant: RestockingOutcome | None,
) -> Iterator[str]:
    """Why a rule that is fit to use, or its figures, may mislead."""
    days, is_trained = problem.days, not problem.is_given
    if is_trained and (missed := misses(problem, heldout)):
        yield (
            f"On days that it had not seen, {in_prose(missed)}. The demand changed more than the "
            "rule allows for, or was unlucky: a rule aims to hold in nine years of ten. A tighter "
            "target gives more margin."
        )
    is_cheaper = heldout and constant and constant.cost.value < _CHEAPER * heldout.cost.value
    if is_trained and is_cheaper and not misses(problem, constant):
        yield "On those days a constant order cost less and missed no target. It may suit you."
    if found.depends_on_start:
        yield (
            "From bare shelves this rule orders in lumps that do not die out, and the figures are "
            "for that start. A rule that is trained now weighs what is on order, and avoids them."
        )
    if not found.is_heldout:
        yield (
            "The rule was trained on these very days, so its figures may flatter it. Four weeks of "
            "later records would give a fair test."
        )
    yield from _too_short(problem, found)
    for limit, target, years in _fresh(problem, found):
        if (share := np.mean(years <= target)) < _MOST_YEARS:
            yield (
                f"The target for the {limit.label(days.types)} is hard to meet: it holds on "
                f"average, but in only {share:.0%} of synthetic years."
            )
    used = {x: np.quantile(years, 0.9) / target for x, target, years in _fresh(problem, found)}
    losses = [share for limit, share in used.items() if limit.measure == "loss"]
    if losses and max(losses) < 0.5 and any(x.measure == "low_stock" for x in used):
        yield (
            "The least stock sets these levels, and not the target for the loss."
            + advice("To see what it wastes, add " + named("what_if", "min-stock=0") + ".")
        )
    if is_trained and not np.nanmax(found.rule.table):
        yield "The rule orders nothing, since at these costs a unit is dearer than a lost request."
    if is_trained and found.counts is not None and len(days) < 365:
        yield (
            f"The records have {len(days)} days, too short to show the seasons and holidays of a "
            "year. Train the rule again as they grow."
        )


def _too_short(problem: RestockingProblem, found: WalkForward) -> Iterator[str]:
    days = problem.days
    if found.counts is None:
        need = f": it takes {LEAST_TO_HOLD_OUT} with demand" * (not problem.is_given)
        yield (
            f"The rule is untested. The records have {counted(len(days), 'day')}, too short to "
            f"tell how it does on days that it has not seen{need}."
        )
        return
    demand, limits = days.demand[found.first :], problem.limits
    if not demand.any():
        yield "The days of the test have no demand, so it tells nothing of the loss."
    if len(days) < _LIVES_TO_TELL * (life := max(problem.lives)):
        yield (
            f"The records are too short to tell what would expire: they have {len(days)} days, and "
            f"a unit lasts {life}."
        )
    allowed = [
        x * demand.sum(0)[type_].sum() for (name, type_), x in limits.items() if name == "loss"
    ]
    fewest = min(filter(None, allowed), default=np.inf)
    if fewest < _UNITS_TO_TELL or len(demand) < _DAYS_TO_TELL:
        why = f", in which the target allows only {amount(fewest, 2)} units to be lost"
        yield (
            f"The test is too short to tell much: it has {counted(len(demand), 'day')}"
            f"{why * bool(fewest < _UNITS_TO_TELL)}. One rare peak would change its figures."
        )


def reasons_to_train_again(
    problem: RestockingProblem, heldout: RestockingOutcome | None, recent: float | None
) -> Iterator[str]:
    """For a given rule."""
    rule, last = problem.rule, problem.days.date(-1)
    if missed := [
        x for x, most in problem.limits.items() if heldout and measured(heldout, x).value > most
    ]:
        is_sure = heldout and any(measured(heldout, x).low > problem.limits[x] for x in missed)
        yield "it misses a target" + ", though so few days leave room for bad luck" * (not is_sure)
    ratio = 1 if recent is None else recent / (rule.typical_demand or 1)
    if not 1 / _DRIFT < ratio < _DRIFT:
        side = "above" if ratio > 1 else "below"
        yield f"demand is {abs(ratio - 1):.0%} {side} what it was made for"
    if rule.trained_on and (last - rule.trained_on[1]).days > 365:
        yield "it is over a year old"
