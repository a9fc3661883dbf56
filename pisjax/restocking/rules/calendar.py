"""The days on which a rule orders, when each order arrives, and how long it must last.

An order arrives after the lead time, and none is placed that would arrive on a closed day. If the
rule has working days, the lead time counts only those that are open, and none is placed on a closed
day.

An order must last until a later delivery comes. Where closed days put that off, its level gains the
rule's cover for each further day. A holiday has a demand of its own, and so counts in place of its
weekday.
"""

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pisjax.records.streams import HOLIDAY
from pisjax.restocking.rules.closed_days import Dates, public_holidays, require_all_holidays
from pisjax.restocking.rules.rule import RestockingRule, lead_time_of, order_days_of
from pisjax.restocking.rules.weekdays import checked_weekdays

AHEAD = 370
"""The days within which the next order is sought."""

_A_MONDAY = datetime.date(2001, 1, 1)


class Calendar(NamedTuple):
    """Some days, as a rule meets them.

    Attributes:
        is_closed: Whether nothing is delivered for a reason other than the weekday.
        is_holiday: Whether the day is a public one, and no Sunday.
        is_working: Whether the lead time counts the day.
        arrives_in, lasts: The days from this one until its order arrives, and until a later
            delivery comes.
        more_days: For the day's order, how many more Mondays, …, Sundays and holidays it must last
            for than in a usual week.
    """

    weekday: Int[np.ndarray, "*days"]
    is_closed: Bool[np.ndarray, "*days"]
    is_holiday: Bool[np.ndarray, "*days"]
    is_working: Bool[np.ndarray, "*days"]
    can_order: Bool[np.ndarray, "*days"]
    has_delivery: Bool[np.ndarray, "*days"]
    arrives_in: Int[np.ndarray, "*days"]
    lasts: Int[np.ndarray, "*days"]
    more_days: Int[np.ndarray, "*days 8"]

    def on(self, days: np.ndarray | slice) -> "Calendar":
        """The days at these places."""
        return Calendar._make(field[days] for field in self)


class _Schedule(NamedTuple):
    """Each day's order: whether there is one, and the places of its and of the next delivery."""

    is_working: Bool[np.ndarray, " days"]
    can_order: Bool[np.ndarray, " days"]
    arrival: Int[np.ndarray, " days"]
    next_arrival: Int[np.ndarray, " days"]


def calendar_of(
    rule: RestockingRule, first: datetime.date, count: int, has_closed_days: bool = True
) -> Calendar:
    """So many days, from the first on."""
    margin = longest_wait(rule) + AHEAD  # on either side, for the orders that reach into them
    ordinals = first.toordinal() + np.arange(-margin, count + margin)
    places, weekday = np.arange(len(ordinals)), (ordinals - 1) % 7
    is_public = is_closed = np.zeros(len(ordinals), bool)
    usual = real = _schedule(rule, weekday, is_closed)
    if has_closed_days and (rule.holidays or rule.closed):
        ends = (datetime.date.fromordinal(int(ordinal)) for ordinal in ordinals[[0, -1]])
        is_public = np.isin(ordinals, [day.toordinal() for day in holidays_between(rule, *ends)])
        is_closed = is_public | np.isin(ordinals, [day.toordinal() for day in rule.closed])
        real = _schedule(rule, weekday, is_closed)
    is_holiday = is_public & (weekday != 6)
    kinds = np.where(is_holiday, HOLIDAY, weekday)
    whole = Calendar(
        weekday=weekday,
        is_closed=is_closed,
        is_holiday=is_holiday,
        is_working=real.is_working,
        can_order=real.can_order,
        has_delivery=np.isin(places, real.arrival[real.can_order]),
        arrives_in=real.arrival - places,
        lasts=real.next_arrival - places,
        more_days=_days_until(kinds, real.next_arrival) - _days_until(weekday, usual.next_arrival),
    )
    return whole.on(np.s_[margin : margin + count])


def _schedule(
    rule: RestockingRule, weekday: Int[np.ndarray, " days"], is_closed: Bool[np.ndarray, " days"]
) -> _Schedule:
    """Near the end of the days, a delivery that lies beyond them has the place after the last."""
    lead, places, end = lead_time_of(rule), np.arange(len(weekday)), len(weekday)
    is_working = np.ones(end, bool)
    can_order = order_days_of(rule)[weekday]
    if rule.working_days:
        is_working = np.array(checked_weekdays("working_days", rule.working_days))[weekday]
        is_working &= ~is_closed
        can_order &= ~is_closed
    working_days = np.append(np.flatnonzero(is_working), end)
    if lead:
        later = np.searchsorted(working_days, places, "right")
        arrival = np.take(working_days, later + lead - 1, mode="clip")
    else:
        arrival = places
    can_order &= np.append(is_working & ~is_closed, False)[arrival]
    arrivals = np.append(arrival[can_order], end)
    next_arrival = np.take(arrivals, np.searchsorted(arrivals, arrival, "right"), mode="clip")
    return _Schedule(is_working, can_order, arrival, next_arrival)


def _days_until(
    kinds: Int[np.ndarray, " days"], ends: Int[np.ndarray, " days"]
) -> Int[np.ndarray, "days 8"]:
    """From each day up to its end, how many days there are of each kind."""
    totals = np.cumsum(np.append(-1, kinds)[:, None] == np.arange(HOLIDAY + 1), 0)
    return totals[ends] - totals[:-1]


def usual_week(rule: RestockingRule) -> Calendar:
    """Seven days from a Monday on, with none closed."""
    return calendar_of(rule, _A_MONDAY, 7, has_closed_days=False)


def longest_wait(rule: RestockingRule) -> int:
    """More days than any order is on its way for, unless the supplier is closed for weeks."""
    lead = lead_time_of(rule)
    return 7 * lead + 28 if rule.working_days else lead


def orders_on_their_way(calendar: Calendar, day: int) -> list[int]:
    """How many days ago each order was placed that has not arrived before this morning."""
    ago = np.arange(1, day + 1)
    return ago[calendar.can_order[day - ago] & (calendar.arrives_in[day - ago] >= ago)].tolist()


def holidays_between(rule: RestockingRule, first: datetime.date, last: datetime.date) -> Dates:
    """The rule's public holidays: as it has saved them, and in other years by their code."""
    if not rule.holidays:
        return ()
    saved = _saved_holidays(rule)
    found: list[datetime.date] = []
    for year in range(first.year, last.year + 1):
        found += saved.get(year) or public_holidays(rule.holidays, year)
    return tuple(day for day in found if first <= day <= last)


def require_known_holidays(rule: RestockingRule, first: datetime.date, days: int) -> None:
    """Refuse to order for these days if the rule's code lacks a real holiday among them."""
    last = first + datetime.timedelta(days)
    if rule.holidays and not {first.year, last.year} <= _saved_holidays(rule).keys():
        require_all_holidays(rule.holidays, first, last)


def _saved_holidays(rule: RestockingRule) -> dict[int, list[datetime.date]]:
    by_year: dict[int, list[datetime.date]] = {}
    for day in (rule.holiday_dates or {}).get(rule.holidays or "", ()):
        by_year.setdefault(day.year, []).append(day)
    return by_year


def cover_of(rule: RestockingRule) -> Float[np.ndarray, "8 types"]:
    """What a level gains for one more Monday, …, Sunday or holiday.

    A type with no cover of its own gains a day's share of its levels. Weights make levels lower
    than the demand that they last for, so it gains at least its share of the typical demand.
    """
    levels, lasts = np.nan_to_num(rule.table), usual_week(rule).lasts
    daily = levels.sum(0) / np.maximum(lasts @ ~np.isnan(rule.table), 1)
    if rule.typical_demand and daily.any():
        daily *= max(rule.typical_demand / daily.sum(), 1)
    own = rule.cover or {}
    each = [own.get(type_, [x] * (HOLIDAY + 1)) for type_, x in zip(rule.types, daily, strict=True)]
    return np.array(each, float).T


def levels_on(rule: RestockingRule, days: Calendar) -> Float[np.ndarray, "days types"]:
    """Each day's levels at the typical demand, with their cover for closed days and holidays."""
    levels = rule.table[days.weekday] + days.more_days @ cover_of(rule)
    return np.maximum(np.nan_to_num(levels).round(9), 0)
