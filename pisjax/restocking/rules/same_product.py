"""Whether some records are of the product that a rule was made for.

Most records do not name their product, so their demand has to tell. It is judged on the days that
lie nearest to the rule's own. A real leap in demand after those days is therefore never refused.
"""

import numpy as np
from jaxtyping import Float

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.text import counted, number
from pisjax.model.components import component_in
from pisjax.restocking.rules.bookings import unbooked
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import MEMORY, RestockingRule
from pisjax.restocking.rules.running_mean import day_of_saved_mean, running_mean

_SAME_DAYS, _OTHER_DAYS = 1.25, 2.0  # factors by which demand may differ from the rule's
_SAME_MEAN = 0.05  # within which two running means of the same days agree
_STANDARD_ERRORS = 4


def component_of_rule(rule: RestockingRule) -> str | None:
    """The blood component that a rule states, or that its only type is named for."""
    if rule.component is None and len(rule.types) == 1:
        return component_in(rule.types[0])
    return rule.component


def require_same_component(rule: RestockingRule, days: RecordedDays) -> None:
    ours, theirs = component_of_rule(rule), days.records.components
    if ours and theirs and theirs != (ours,):
        raise InputError(
            f"give the records of {ours}, which the rule is for. These are of {in_prose(theirs)}. "
            "If they mislead, pass " + named("component", ours)
        )


def require_same_demand(rule: RestockingRule, days: RecordedDays) -> None:
    """Refuse records whose demand is plainly not that of the rule's product and bank."""
    if rule.typical_demand is None:
        return
    expected, saved_on = rule.recent_demand or rule.typical_demand, day_of_saved_mean(rule)
    by_day = unbooked(rule, days).sum(1)
    known = np.flatnonzero(~np.isnan(by_day))
    if saved_on is None:
        nearest, factor = known, _OTHER_DAYS
    elif np.count_nonzero(known < days.place_of(saved_on)) < MEMORY:
        nearest, factor = known[:MEMORY], _OTHER_DAYS
    elif days.after < saved_on:
        nearest, factor, expected = known, _OTHER_DAYS, rule.typical_demand
    else:
        place = days.place_of(saved_on)
        if abs(running_mean(rule, days)[place] / expected - 1) < _SAME_MEAN:
            return
        nearest, factor = known[known < place][-round(rule.memory_days) :], _SAME_DAYS
    totals = by_day[nearest]
    if len(totals) and _differs(totals, expected, factor):
        raise InputError(
            "give the records of the product and the bank that the rule was made for. These have "
            f"{number(totals.mean(), 3)} units a day on the {counted(len(totals), 'day')} nearest "
            f"to its own, and it has {number(expected, 3)}. If demand has really changed so much, "
            "add the records that the rule was trained on, or train it again"
        )


def _differs(totals: Float[np.ndarray, " days"], expected: float, factor: float) -> bool:
    """Whether the mean is off by more than the factor, and by more than chance explains."""
    if len(totals) < 7:  # the weekday alone could explain it
        factor *= 2
    mean, variance = totals.mean(), max(totals.var(), expected)
    is_far = not expected / factor <= mean <= expected * factor
    return is_far and abs(mean - expected) > _STANDARD_ERRORS * np.sqrt(variance / len(totals))
