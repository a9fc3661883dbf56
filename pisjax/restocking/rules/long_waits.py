"""Closed days that outlast a delivery's units, so that the bank must make its own arrangements."""

import datetime
import itertools
from typing import NamedTuple

import numpy as np

from pisjax._support.notices import Notice, note, warning
from pisjax._support.text import WEEKDAYS, counted
from pisjax.restocking.rules.calendar import AHEAD, calendar_of, usual_week
from pisjax.restocking.rules.rule import RestockingRule, lead_time_of

_NOTICE = 14  # days, beyond the lead time, in which to arrange a delivery


class LongWait(NamedTuple):
    """The days from one delivery to the next, where closed days make them more than a life.

    Attributes:
        life: The longest that the units of every type can have on arrival.
    """

    delivery: datetime.date
    next_delivery: datetime.date
    life: int

    @property
    def first_bare_day(self) -> datetime.date:
        """The first day after the longest life of that delivery."""
        return self.delivery + datetime.timedelta(self.life)

    @property
    def is_uncovered(self) -> bool:
        """Whether even the longest life is too short. Otherwise only short-dated units are."""
        return self.first_bare_day < self.next_delivery

    def notice(self) -> Notice:
        """A warning to arrange a delivery, or where long-dated units will do, a note on those."""
        last = self.next_delivery - datetime.timedelta(1)
        if not self.is_uncovered:
            days = counted((self.next_delivery - self.delivery).days, "day")
            return note(
                "long-wait",
                f"Ask for units with {days} left in the delivery of {_named(self.delivery)}: they "
                f"must last until {_named(last)}.",
            )
        bare = _named(last)
        if self.first_bare_day < last:
            bare = f"the days from {_named(self.first_bare_day)} to {bare}"
        return warning(
            "long-wait",
            f"Arrange an extra delivery by {_named(self.first_bare_day)}. No order can cover "
            f"{bare}: a unit lasts {counted(self.life, 'day')}, and none comes between "
            f"{self.delivery} and {self.next_delivery}.",
        )


def _named(day: datetime.date) -> str:
    return f"{WEEKDAYS[day.weekday()]}, {day}"


def long_waits(rule: RestockingRule, first: datetime.date, days: int) -> list[LongWait]:
    """The long waits that have not ended by the first day, and begin within so many days.

    A wait that comes in every week is the rule's own choice, and shows in its test.
    """
    if not rule.shelf_life or not (rule.holidays or rule.closed):
        return []
    life = int(min(rule.shelf_life.values()))
    shortest = min([life, *map(min, (rule.life_mix or {}).values())])
    start = first - datetime.timedelta(AHEAD)
    calendar = calendar_of(rule, start, AHEAD + days + AHEAD)
    is_usual_delivery = usual_week(rule).has_delivery[calendar.weekday]
    deliveries = np.flatnonzero(calendar.has_delivery).tolist()
    found = []
    for day, next_day in itertools.pairwise(deliveries):
        is_long = next_day - day > shortest and is_usual_delivery[day + 1 : next_day].any()
        if is_long and next_day > AHEAD and day < AHEAD + days:
            last, following = (start + datetime.timedelta(x) for x in (day, next_day))
            found.append(LongWait(last, following, life))
    return found


def days_of_notice(rule: RestockingRule) -> int:
    """How long before its last delivery a long wait is announced."""
    return lead_time_of(rule) + _NOTICE
