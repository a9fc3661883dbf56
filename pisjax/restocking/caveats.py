"""Why no rule meets the targets, and why a rule or its figures may mislead."""

from collections.abc import Iterator

import numpy as np

from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, note, warning
from pisjax._support.text import WEEKDAYS, amount, counted, percent
from pisjax.model.resolved import Limit
from pisjax.restocking.outcomes import RestockingOutcome, measured
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rules.bookings import has_bookings
from pisjax.restocking.rules.calendar import usual_week
from pisjax.restocking.rules.rule import RestockingRule, lead_time_of
from pisjax.restocking.walk_forward import LEAST_TO_HOLD_OUT, WalkForward

_UNITS_TO_TELL, _DAYS_TO_TELL = 30, 182  # that a target allows to be lost; of a test
_MOST_YEARS = 0.75
_LIVES_TO_TELL = 3
_CHEAPER = 0.9
_DRIFT = 1.3  # of the recent demand from the typical one, either way


def why_infeasible(problem: RestockingProblem, found: WalkForward) -> str:
    """Empty, unless a trained rule misses a limit in the mean of the synthetic years."""
    missed = [
        f"the {limit.label(problem.days.types)} is {limit.shown(years.mean())} against a target of "
        + limit.shown_target(problem.limits[limit])
        for limit, years in found.fresh.items()
        if years.mean() > problem.limits[limit]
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
    if rule.max_order:
        return "The cap on an order may be too low for the demand. Raise it, or loosen the target."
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
    """The weekdays that no delivery lasts until, in words, if any has demand."""
    days, week, life = problem.days, usual_week(problem.rule), max(problem.lives)
    is_empty = ~np.any([np.roll(week.has_delivery, age) for age in range(min(life, 7))], axis=0)
    unserved = days.demand[is_empty[days.weekdays]].sum()
    if not unserved:
        return ""
    apart = (week.lasts - week.arrives_in)[week.can_order].max()
    return (
        f"Orders are up to {apart} days apart and a unit lasts {counted(life, 'day')}, so the "
        f"shelves are empty every {in_prose(np.array(WEEKDAYS)[is_empty].tolist())}, when "
        f"{percent(unserved / days.demand.sum(), 2)} of the demand comes. Order on more days."
    )


def is_missed(problem: RestockingProblem, outcome: RestockingOutcome, limit: Limit) -> bool:
    """Whether a test misses a target. One for the long run is missed only beyond doubt."""
    found = measured(outcome, limit)
    value = found.low if limit in problem.goals.on_average else found.value
    return value > problem.limits.get(limit, np.inf)


def misses(problem: RestockingProblem, outcome: RestockingOutcome | None) -> list[str]:
    """Each target that the test misses, in words."""
    said = []
    for limit, target in problem.limits.items():
        if outcome and is_missed(problem, outcome, limit):
            found = measured(outcome, limit)
            said.append(
                f"the {limit.label(problem.days.types)} was {limit.shown(found.value)} (95% "
                f"interval {limit.shown(found.low)} to {limit.shown(found.high)}), which misses "
                f"the target of {limit.shown_target(target)}"
            )
    return said


def notices_on_rule(
    problem: RestockingProblem,
    found: WalkForward,
    heldout: RestockingOutcome | None,
    constant: RestockingOutcome | None,
) -> Iterator[Notice]:
    """Why a rule that is fit to use, or its figures, may mislead."""
    days, is_trained = problem.days, not problem.is_given
    if is_trained and (missed := misses(problem, heldout)):
        yield warning(
            "missed",
            f"On days that it had not seen, {in_prose(missed)}. The demand changed more than the "
            "rule allows for, or was unlucky: a rule aims to hold in nine years of ten. A tighter "
            "target gives more margin.",
        )
    is_cheaper = heldout and constant and constant.cost.value < _CHEAPER * heldout.cost.value
    if is_trained and is_cheaper and not misses(problem, constant):
        yield warning(
            "constant-order",
            "On those days a constant order cost less and missed no target. It may suit you.",
        )
    if found.depends_on_start:
        yield warning(
            "lumps",
            "From bare shelves this rule orders in lumps that do not die out, and the figures are "
            "for that start. A rule that is trained now weighs what is on order, and avoids them.",
        )
    if not found.is_heldout:
        yield warning(
            "not-held-out",
            "The rule was trained on these very days, so its figures may flatter it. Four weeks of "
            "later records would give a fair test.",
        )
    yield from _too_short(problem, found)
    for limit, years in found.fresh.items():
        share = np.mean(years <= problem.limits[limit])
        if share < _MOST_YEARS and limit not in problem.goals.on_average:
            yield warning(
                "hard-target",
                f"The target for the {limit.label(days.types)} is hard to meet: it holds on "
                f"average, but in only {share:.0%} of synthetic years.",
            )
    used = {x: np.quantile(years, 0.9) / problem.limits[x] for x, years in found.fresh.items()}
    losses = [share for limit, share in used.items() if limit.measure == "loss"]
    if losses and max(losses) < 0.5 and any(x.measure == "low_stock" for x in used):
        yield warning(
            "least-stock",
            "The least stock sets these levels, and not the target for the loss.",
            "To see what it wastes, add " + named("what_if", "min-stock=0") + ".",
        )
    if is_trained and not np.nanmax(found.rule.table) and not has_bookings(found.rule):
        yield warning(
            "orders-nothing",
            "The rule orders nothing, since at these costs a unit is dearer than a lost request.",
        )
    if is_trained and found.counts is not None and len(days) < 365:
        yield warning(
            "short-records",
            f"The records have {len(days)} days, too short to show the seasons and holidays of a "
            "year. Train the rule again as they grow.",
        )


def notices_on_bookings(problem: RestockingProblem, rule: RestockingRule) -> Iterator[Notice]:
    """A note on the types whose bookings the rule does not add."""
    unused = [type_ for type_ in rule.types if not (rule.booked_factor or {}).get(type_)]
    if problem.days.booked is not None and unused:
        of_types = f" for {in_prose(unused)}" if len(rule.types) > 1 else ""
        why = "it was not trained with them" if problem.is_given else "they tell nothing of it"
        yield note(
            "unused-bookings",
            f"The rule follows the demand{of_types} without the bookings, since {why}.",
        )


def _too_short(problem: RestockingProblem, found: WalkForward) -> Iterator[Notice]:
    days = problem.days
    if found.counts is None:
        need = "" if problem.is_given else f": it takes {LEAST_TO_HOLD_OUT} with demand"
        yield warning(
            "untested",
            f"The rule is untested. The records have {counted(len(days), 'day')}, too short to "
            f"tell how it does on days that it has not seen{need}.",
        )
        return
    demand, limits = days.demand[found.first :], problem.limits
    if not demand.any():
        yield warning(
            "no-demand", "The days of the test have no demand, so it tells nothing of the loss."
        )
    if len(days) < _LIVES_TO_TELL * (life := max(problem.lives)):
        yield warning(
            "short-records",
            f"The records are too short to tell what would expire: they have {len(days)} days, and "
            f"a unit lasts {life}.",
        )
    asked = demand.sum(0)
    allowed = [
        target * (asked.sum() if limit.type is None else asked[limit.type])
        for limit, target in limits.items()
        if limit.measure == "loss" and limit not in problem.goals.on_average
    ]
    fewest = min(filter(None, allowed), default=np.inf)
    if fewest < _UNITS_TO_TELL or len(demand) < _DAYS_TO_TELL:
        why = f"it has {counted(len(demand), 'day')}"
        if fewest < _UNITS_TO_TELL:
            why += f", in which the target allows only {amount(fewest, 2)} units to be lost"
        yield warning(
            "short-test",
            f"The test is too short to tell much: {why}. One rare peak would change its figures.",
        )


def reasons_to_train_again(
    problem: RestockingProblem, heldout: RestockingOutcome | None, recent: float | None
) -> Iterator[str]:
    """The reasons to train a given rule again now."""
    rule, last = problem.rule, problem.days.date(-1)
    if heldout and misses(problem, heldout):
        is_sure = any(measured(heldout, x).low > most for x, most in problem.limits.items())
        if is_sure:
            yield "it misses a target"
        else:
            yield "it misses a target, though so few days leave room for bad luck"
    ratio = 1 if recent is None else recent / (rule.typical_demand or 1)
    if not 1 / _DRIFT < ratio < _DRIFT:
        side = "above" if ratio > 1 else "below"
        yield f"demand is {abs(ratio - 1):.0%} {side} what it was made for"
    if rule.trained_on and (last - rule.trained_on[1]).days > 365:
        yield "it is over a year old"
