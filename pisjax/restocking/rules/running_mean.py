"""The recent demand, with which a rule's levels rise and fall.

It is a running mean of the demand of all types, beyond what was booked. An unknown day leaves it as
it is. A wild day, such as 140 typed for 14, counts only as a very busy one.
"""

import dataclasses
import datetime
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from pisjax._support.notices import Notice, warning
from pisjax._support.text import counted
from pisjax.records.streams import day_name
from pisjax.restocking.rules.bookings import unbooked
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import RestockingRule

_FRESH_DAYS = 14

# A day is wild if it is over all three of these.
_TIMES_BUSIEST = 1.5  # of the count that 99 days with demand in 100 stay under
_TIMES_TYPICAL = 3
_LEAST_WILD = 5


def wild_day_of(totals: Float[np.ndarray, " days"], typical: float) -> float:
    """The most units that a day is to count for, by the demand of these days."""
    with_demand = totals[totals > 0]
    busy = np.quantile(with_demand, 0.99, method="lower") if len(with_demand) else 0
    return math.ceil(max(_TIMES_BUSIEST * busy, _TIMES_TYPICAL * typical, _LEAST_WILD))


def with_wild_day(rule: RestockingRule, days: RecordedDays) -> RestockingRule:
    """A rule that has a running mean and no cap on a day takes one from the records."""
    if rule.typical_demand is None or rule.wild_day is not None:
        return rule
    totals = unbooked(rule, days).sum(1)
    return dataclasses.replace(rule, wild_day=wild_day_of(totals, rule.typical_demand))


def most_of_a_day(rule: RestockingRule, mean: np.ndarray) -> np.ndarray:
    """The most units that a day counts for, where the running mean is this."""
    return (rule.wild_day or math.inf) * np.maximum(mean / (rule.typical_demand or 1), 1)


def means_through(
    rule: RestockingRule, totals: Float[np.ndarray, "days *runs"], first: float
) -> Float[np.ndarray, "days+1 *runs"]:
    """The mean on the morning of each of these days, and on the one after them."""
    means = np.full((len(totals) + 1, *totals.shape[1:]), first, float)
    for day, total in enumerate(totals):
        mean = means[day]
        moved = mean + (np.minimum(total, most_of_a_day(rule, mean)) - mean) / rule.memory_days
        means[day + 1] = np.where(np.isnan(total), mean, moved)
    return means


def days_before_saved(rule: RestockingRule, days: RecordedDays) -> int | None:
    """For records that begin where the rule's saved mean ends, how many of their days it has seen.

    Such records, as a filled workbook, carry on from that mean. For any others it is None.
    """
    saved_on = rule.recent_date
    if saved_on and rule.recent_demand is not None and (saved_on - days.date(0)).days <= 1:
        return days.place_of(saved_on)
    return None


def running_mean(rule: RestockingRule, days: RecordedDays) -> Float[np.ndarray, " period+1"]:
    """The mean on each morning of the records' period, and on the one after it.

    It starts at the typical demand, unless the records carry on from the saved mean.
    """
    totals, seen = unbooked(rule, days).sum(1), days_before_saved(rule, days)
    if seen is None:
        return means_through(rule, totals, rule.typical_demand or 1)
    totals[:seen] = np.nan
    return means_through(rule, totals, rule.recent_demand or 0)


def recent_demand_on(
    rule: RestockingRule, days: RecordedDays | None, today: datetime.date
) -> float | None:
    """The running mean on one morning, if the rule has one. With no records it is the saved one."""
    if rule.typical_demand is None:
        return None
    if days is not None:
        return float(running_mean(rule, days)[days.place_of(today)])
    return rule.typical_demand if rule.recent_demand is None else rule.recent_demand


def notices_on_recent_demand(
    rule: RestockingRule, days: RecordedDays | None, today: datetime.date
) -> Iterator[Notice]:
    """Warnings if that mean rests on old days, or has capped a recent one."""
    if rule.typical_demand is None:
        return
    if days is not None:
        yield from _out_of_date("The records", days.after, today)
        yield from _capped_days(rule, days, today)
    elif rule.recent_demand is None:
        yield warning("no-records", "With no records, the recent demand is the typical one.")
    elif known := day_of_saved_mean(rule):
        yield from _out_of_date("No records are given. Those behind the rule", known, today)


def day_of_saved_mean(rule: RestockingRule) -> datetime.date | None:
    """The morning of the rule's own `recent_demand`. A rule of format 1 does not state it."""
    if rule.recent_date is None and rule.trained_on:
        return rule.trained_on[1] + datetime.timedelta(1)
    return rule.recent_date


def _out_of_date(source: str, known: datetime.date, today: datetime.date) -> Iterator[Notice]:
    if (today - known).days > _FRESH_DAYS:
        yield warning(
            "out-of-date",
            f"{source} end {counted((today - known).days, 'day')} before the order, so their "
            "recent demand may be out of date.",
            "Add the days since.",
        )


def _capped_days(
    rule: RestockingRule, days: RecordedDays, today: datetime.date
) -> Iterator[Notice]:
    means, end = running_mean(rule, days), days.place_of(today)
    totals = unbooked(rule, days).sum(1)
    for place in range(max(end - _FRESH_DAYS, 0), end):
        most = most_of_a_day(rule, means[place])
        if totals[place] > most:
            name = day_name(days.records.start.toordinal() + place, days.records.is_numbered)
            yield warning(
                "wild-day",
                f"Check the {days.totals[place]:,.0f} units requested on {name}. That is far more "
                f"than usual, so the recent demand counts only {most:,.0f}.",
            )
