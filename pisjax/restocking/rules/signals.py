"""All that a rule's goals take from the demand. None of it depends on the rule's trained levels.

So it is worked out once, in NumPy, for `order`, for the test and for the years of a training.
"""

import collections
import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pisjax.restocking.rules import bookings
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import RestockingRule, each_list, each_type
from pisjax.restocking.rules.running_mean import days_before_saved, running_mean
from pisjax.restocking.rules.surprises import Surprises, each_morning

if TYPE_CHECKING:
    from pisjax._support.arrays import EitherArray


class Signals(NamedTuple):
    """What the goals of some mornings follow.

    Attributes:
        recent: The running mean.
        terms: Those of the adjustment.
        booked: The units that the bookings bring while the morning's order must last, if any.
    """

    recent: "Float[EitherArray, '*days']"
    terms: "Float[EitherArray, '*days 4 types']"
    booked: "Float[EitherArray, '*days types'] | None"


def terms_of(
    rule: RestockingRule,
    mornings: Iterable[Surprises],
    weekday: int,
    lasts: Int[np.ndarray, "days *runs"],
    recent: Float[np.ndarray, "days *runs"],
    dtype: type = float,
) -> Float[np.ndarray, "days *runs 4 types"]:
    """The terms of the adjustment on some mornings in a row, from this weekday on."""
    assert rule.typical_demand
    usual = each_type(rule, "usual_scatter", 0) / rule.typical_demand
    found: np.ndarray = np.zeros((*lasts.shape, 4, len(rule.types)), dtype)
    for day, surprises in zip(range(len(lasts)), mornings, strict=False):
        terms = surprises.terms(weekday + day, lasts[day], np.multiply.outer(recent[day], usual))
        found[day] = np.moveaxis(terms, 0, -2)
    return found


def adjustment_of(
    rule: RestockingRule, terms: Float[np.ndarray, "*days 4 types"]
) -> Float[np.ndarray, "*days types"]:
    """What the terms add to each goal."""
    return (terms * each_list(rule, "adjustments").T).sum(-2)


def recorded_mornings(rule: RestockingRule, days: RecordedDays, end: int) -> Iterable[Surprises]:
    """The surprises on each morning of the records' period, up to the one at the place `end`.

    Like the running mean, they carry on from the saved ones if the records begin where those end.
    """
    demand, recent = bookings.unbooked(rule, days)[:end], running_mean(rule, days)[: end + 1]
    weekday, seen = days.records.start.weekday(), days_before_saved(rule, days)
    if seen is None:
        return each_morning(rule, Surprises.none(rule), weekday, demand, recent)
    assert rule.recent_date
    first, seen = (
        Surprises.saved(rule).faded((days.records.start - rule.recent_date).days),
        min(seen, end),
    )
    later = each_morning(rule, first, weekday + seen, demand[seen:], recent[seen:])
    return [*[first] * seen, *later]


def surprises_on(
    rule: RestockingRule, days: RecordedDays | None, today: datetime.date
) -> Surprises | None:
    """The surprises on one morning, if the rule has any. With no records, the saved ones."""
    if not rule.adjustments:
        return None
    if days is None:
        return Surprises.saved(rule).faded((today - (rule.recent_date or today)).days)
    place = days.place_of(today)
    (last,) = collections.deque(recorded_mornings(rule, days, place), maxlen=1)
    return last.faded((today - days.records.start).days - place)
