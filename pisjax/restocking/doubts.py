"""Why no rule meets the targets, and why a rule or its figures may mislead."""

from collections.abc import Iterator

import numpy as np

from pisjax.errors import in_prose
from pisjax.fields import limit_label
from pisjax.restocking.answer import LEAST_TO_HOLD_OUT, Answer
from pisjax.restocking.outcomes import RestockingOutcome
from pisjax.restocking.question import Question
from pisjax.wording import WEEKDAYS, amount, counted, number, percent

Limit = tuple[str, str | None]
"""A measure, and the type that it is of unless it is the whole bank's."""

_UNITS_TO_TELL, _DAYS_TO_TELL = 30, 182  # that a target allows to be lost; of a test
_MOST_YEARS = 0.75
_LIVES_TO_TELL = 3
_CHEAPER, _FRESH_DAYS = 0.9, 14


def value_of(measure: str, value: float) -> str:
    return f"{number(value, 3)} days" if measure == "age" else percent(value, 3)


def target_of(measure: str, value: float) -> str:
    return counted(value, "day") if measure == "age" else f"{100 * value:g}%"


def _fresh(question: Question, found: Answer) -> Iterator[tuple[Limit, float, np.ndarray]]:
    """Each limit that is set, with its measure in the fresh synthetic years."""
    if found.fresh is not None:
        limits, is_set = (
            question.objective.set_limits(question.days.types),
            question.objective.limits < np.inf,
        )
        yield from zip(limits, limits.values(), found.fresh[is_set], strict=True)


def why_infeasible(question: Question, found: Answer) -> str:
    """Empty, unless a trained rule misses a limit in the mean of the synthetic years."""
    missed = [
        f"the {limit_label(*limit)} is {value_of(limit[0], years.mean())} against a target of "
        + target_of(limit[0], x)
        for limit, x, years in _fresh(question, found)
        if years.mean() > x
    ]
    if not missed:
        return ""
    cause = _empty_days(question) or _cause(question)
    return (
        f"No rule meets the targets. {cause} With the nearest rule, in synthetic years, "
        f"{in_prose(missed)}."
    )


def _cause(question: Question) -> str:
    bank, limits = question.bank, question.objective.set_limits(question.days.types)
    if any(measure != "loss" for measure, _ in limits):
        return (
            "The stock that it takes to serve the demand is more than the other targets allow. "
            "Loosen one, or order more often or with a shorter lead time."
        )
    if bank.lead_time >= min(bank.lives):
        return (
            "The lead time is no shorter than the life, so the stock says little about the day on "
            "which an order arrives, and the orders swing. A constant order may do better."
        )
    return "The demand is too erratic, or its records too few, for so tight a target."


def _empty_days(question: Question) -> str:
    bank, days = question.bank, question.days
    life, deliveries = max(bank.lives), np.roll(bank.order_days, bank.lead_time)
    is_empty = ~np.any([np.roll(deliveries, age) for age in range(min(life, 7))], axis=0)
    if not (unserved := days.demand[is_empty[days.weekdays]].sum()):
        return ""
    return (
        f"Orders are up to {bank.waits.max()} days apart and a unit lasts {counted(life, 'day')}, "
        f"so the shelves are empty every {in_prose(np.array(WEEKDAYS)[is_empty].tolist())}, when "
        f"{percent(unserved / days.demand.sum(), 2)} of the demand comes. Order on more days."
    )


def misses(question: Question, outcome: RestockingOutcome | None) -> list[str]:
    """Each target that the test misses, in words."""
    return [
        f"the {limit_label(*limit)} was {value_of(limit[0], x.value)} (95% interval "
        f"{value_of(limit[0], x.low)} to {value_of(limit[0], x.high)}), which misses the target of "
        + target_of(limit[0], target)
        for limit, target in question.objective.set_limits(question.days.types).items()
        if outcome and (x := outcome.of(*limit)).value > target
    ]


def doubts_of(
    question: Question,
    found: Answer,
    heldout: RestockingOutcome | None,
    constant: RestockingOutcome | None,
) -> Iterator[str]:
    """Those of a rule that is fit to use."""
    days, is_trained = question.days, question.rule is None
    if is_trained and (missed := misses(question, heldout)):
        yield (
            f"On days that it had not seen, {in_prose(missed)}. The demand changed more than the "
            "rule allows for, or was unlucky: a rule aims to hold in nine years of ten. A tighter "
            "target gives more margin."
        )
    is_cheaper = heldout and constant and constant.cost.value < _CHEAPER * heldout.cost.value
    if is_trained and is_cheaper and not misses(question, constant):
        yield "On those days a constant order cost less and missed no target. It may suit you."
    if (silence := (question.today - days.date(-1)).days - 1) > _FRESH_DAYS:
        yield (
            f"The records end {counted(silence, 'day')} before the order, so their recent demand "
            "may be out of date. Add the days since."
        )
    if not found.is_heldout:
        yield (
            "The rule was trained on these very days, so its figures may flatter it. Four weeks of "
            "later records would give a fair test."
        )
    yield from _too_short(question, found)
    for limit, target, years in _fresh(question, found):
        if (share := np.mean(years <= target)) < _MOST_YEARS:
            yield (
                f"The target for the {limit_label(*limit)} is hard to meet: it holds on average, "
                f"but in only {share:.0%} of synthetic years."
            )
    if is_trained and not np.nanmax(found.rule.table):
        yield "The rule orders nothing, since at these costs a unit is dearer than a lost request."
    if is_trained and found.counts is not None and len(days) < 365:
        yield (
            f"The records have {len(days)} days, too short to show the seasons and holidays of a "
            "year. Train the rule again as they grow."
        )


def _too_short(question: Question, found: Answer) -> Iterator[str]:
    days = question.days
    if found.counts is None:
        need = f": it takes {LEAST_TO_HOLD_OUT} with demand" * (question.rule is None)
        yield (
            f"The rule is untested. The records have {counted(len(days), 'day')}, too short to "
            f"tell how it does on days that it has not seen{need}."
        )
        return
    demand, limits = days.demand[found.first :], question.objective.set_limits(days.types)
    if not demand.any():
        yield "The days of the test have no demand, so it tells nothing of the loss."
    if len(days) < _LIVES_TO_TELL * (life := max(question.bank.lives)):
        yield (
            f"The records are too short to tell what would expire: they have {len(days)} days, and "
            f"a unit lasts {life}."
        )
    asked = dict(zip([None, *days.types], [demand.sum(), *demand.sum(0)], strict=True))
    allowed = [x * asked[type_] for (name, type_), x in limits.items() if name == "loss"]
    fewest = min(filter(None, allowed), default=np.inf)
    if fewest < _UNITS_TO_TELL or len(demand) < _DAYS_TO_TELL:
        why = f", in which the target allows only {amount(fewest, 2)} units to be lost"
        yield (
            f"The test is too short to tell much: it has {counted(len(demand), 'day')}"
            f"{why * bool(fewest < _UNITS_TO_TELL)}. One rare peak would change its figures."
        )
