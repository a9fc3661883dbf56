"""The days on which a rule orders, and how long each order must last.

No order is placed that would arrive on a closed day. The order before it must then last longer, so
its level gains the rule's `cover` for each further day. A holiday has a demand of its own, and so
counts in place of its weekday.
"""

import datetime
import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pisjax.core.errors import InputError, named, require_extra
from pisjax.core.text import listed, quote
from pisjax.rules.rule import HOLIDAY, RestockingRule, each_type, order_days_of, waits_of

AHEAD = 370
"""The days within which the next order is sought."""


class Calendar(NamedTuple):
    """Some days.

    Attributes:
        is_closed: Whether nothing is delivered for a reason other than the weekday.
        is_holiday: Whether the day is a public one, and no Sunday.
        more_days: For the day's order, how many more Mondays, …, Sundays and holidays it must last
            for than in a usual week.
    """

    weekday: Int[np.ndarray, "*days"]
    is_closed: Bool[np.ndarray, "*days"]
    is_holiday: Bool[np.ndarray, "*days"]
    can_order: Bool[np.ndarray, "*days"]
    more_days: Int[np.ndarray, "*days 8"]

    def on(self, days: Any) -> "Calendar":
        return Calendar._make(x[days] for x in self)


def calendar_of(rule: RestockingRule, first: datetime.date, count: int) -> Calendar:
    """So many days, from the first on."""
    lead, days = lead_time_of(rule), np.arange(count)
    ordinals = first.toordinal() + np.arange(count + AHEAD + lead + 1)
    weekday, last = (ordinals - 1) % 7, datetime.date.fromordinal(int(ordinals[-1]))
    years = range(first.year, last.year + 1) if rule.holidays else ()
    is_public = np.isin(ordinals, [x for year in years for x in holidays_in(rule.holidays, year)])
    is_closed = is_public | np.isin(ordinals, [day.toordinal() for day in rule.closed])
    is_holiday = is_public & (weekday != 6)
    can_order = (order_days_of(rule)[weekday] & ~np.roll(is_closed, -lead))[: count + AHEAD]
    order_days = np.append(np.flatnonzero(can_order), len(can_order))

    def kinds_until(kinds: np.ndarray, next_order: np.ndarray) -> np.ndarray:
        totals = np.cumsum(np.append(-1, kinds)[:, None] == np.arange(HOLIDAY + 1), 0)
        return totals[next_order + lead] - totals[days]

    following = order_days[np.searchsorted(order_days, days, "right")]
    more = kinds_until(np.where(is_holiday, HOLIDAY, weekday), following)
    more -= kinds_until(weekday, days + waits_of(rule)[weekday[days]])
    return Calendar(weekday, is_closed, is_holiday, can_order, more).on(days)


def lead_time_of(rule: RestockingRule) -> int:
    return 1 if rule.lead_time is None else rule.lead_time


def delivery_days_of(rule: RestockingRule) -> Bool[np.ndarray, "7"]:
    return np.roll(order_days_of(rule), lead_time_of(rule))


def levels_on(rule: RestockingRule, days: Calendar) -> Float[np.ndarray, "days types"]:
    """Each day's levels at the typical demand, with their cover for closed days and holidays."""
    cover = each_type(rule, "cover", (0,) * (HOLIDAY + 1))
    levels = rule.table[days.weekday] + (days.more_days @ cover.T)
    return np.maximum(np.nan_to_num(levels).round(9), 0)


@functools.cache
def holidays_in(code: str, year: int) -> tuple[int, ...]:
    """The public holidays, as ordinals, of a country or a part of one, such as US or DE-NW."""
    library = require_extra("holidays", "holidays", named("holidays"))
    country, _, part = code.replace("_", "-").strip().partition("-")
    try:
        parts = library.country_holidays(country.upper()).subdivisions
    except NotImplementedError:
        raise InputError(
            named("holidays")
            + f" must be a country's ISO code, such as US or DE-NW, got {quote(code)}"
        ) from None
    if part and part.upper() not in map(str.upper, parts):
        raise InputError(
            named("holidays")
            + f" has no {quote(part)} in {country.upper()}, whose parts are "
            + (listed(parts, 70) or "not listed")
        )
    subdivision = next((x for x in parts if x.upper() == part.upper()), None)
    found = library.country_holidays(country.upper(), subdiv=subdivision, years=year)
    return tuple(day.toordinal() for day in found)
