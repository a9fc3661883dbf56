"""`order`: this morning's sum, from a saved rule and a count of the shelves."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named, with_flags
from pisjax._support.notices import (
    Level,
    Notice,
    WithNotices,
    at_level,
    note,
    raise_warnings,
    warning,
)
from pisjax._support.text import WEEKDAYS, counted
from pisjax._support.writing import Path
from pisjax.model.compatibility import check_compatible
from pisjax.model.type_names import TypeDict
from pisjax.records.options import Day, RecordOptions
from pisjax.records.sources import Sources
from pisjax.records.streams import day_name
from pisjax.restocking.rules import bookings, counts, values
from pisjax.restocking.rules.calendar import (
    AHEAD,
    calendar_of,
    levels_on,
    longest_wait,
    orders_on_their_way,
    require_known_holidays,
)
from pisjax.restocking.rules.counts import Count, GivenCount
from pisjax.restocking.rules.given import GivenRule
from pisjax.restocking.rules.long_waits import days_of_notice, long_waits
from pisjax.restocking.rules.ordering import TIE, Units, largest_order, wanted_order
from pisjax.restocking.rules.recorded import RecordedDays, day_of_order, recorded_days
from pisjax.restocking.rules.rule import (
    RestockingRule,
    each_type,
    for_types,
    lead_time_of,
    setting_of,
    weights_of,
)
from pisjax.restocking.rules.running_mean import (
    notices_on_recent_demand,
    recent_demand_on,
    with_wild_day,
)
from pisjax.restocking.rules.same_product import require_same_component, require_same_demand
from pisjax.restocking.rules.saving import Cell
from pisjax.restocking.rules.signals import adjustment_of, surprises_on, terms_of

FAR, FEW = 1.25, 3  # a count is far from another by this factor and so many units


@dataclasses.dataclass(frozen=True, kw_only=True)
class Order(WithNotices):
    """One morning's order, and the sum behind it.

    Args:
        order: The units of each type to order.
        date: That morning.
        delivery_date: When they arrive. None if it is no order day, and all are 0.
        next_order_date: The next order day after it.
        level: The rule's level for this day, with its cover for closed days and holidays.
        adjustment, booked: What the latest surprises add to it, and what the bookings bring.
        goal: The level at the `recent_demand` with those two, rounded, and any reorder gap.
        in_stock, on_order: As they were given, without units that have expired.
        counted: Their sum, at the rule's weights and fill rate. It leaves out units that will
            expire unused, and those that come after this order.
        recent_demand: The running mean, if the rule has one.
        rule: The rule.
        is_numbered: Whether the records' days have numbers, and no dates.
        notices: What was assumed, which `notes` gives as text, and what to check or to arrange,
            which `doubts` does.
    """

    order: Mapping[str, int]
    date: datetime.date
    delivery_date: datetime.date | None
    next_order_date: datetime.date
    level: Mapping[str, float]
    adjustment: Mapping[str, float]
    booked: Mapping[str, float]
    goal: Mapping[str, int]
    in_stock: Mapping[str, int]
    on_order: Mapping[str, int]
    counted: Mapping[str, int]
    recent_demand: float | None
    rule: RestockingRule = dataclasses.field(repr=False)
    is_numbered: bool = dataclasses.field(repr=False)
    notices: tuple[Notice, ...]

    def explain(self) -> str:
        """The order in a sentence or two."""
        today = self._in_words(self.date)
        next_day = f"The next order day is {self._in_words(self.next_order_date)}."
        if self.delivery_date is None:
            return f"On {today}, order nothing: there would be no delivery. {next_day}"
        units = [
            counted(units, "unit") + (f" of {type_}" if type_ else "")
            for type_, units in self.order.items()
        ]
        delivery = self._in_words(self.delivery_date)
        text = f"On {today}, order {in_prose(units)}, for delivery on {delivery}."
        return f"{text} {next_day}" if (self.next_order_date - self.date).days > 1 else text

    def as_rows(self) -> list[dict[str, Cell]]:
        """A row a type, as the command writes them."""
        shared: dict[str, Cell] = {
            "order_date": self._name(self.date),
            "delivery_date": self._name(self.delivery_date) if self.delivery_date else None,
            "next_order_date": self._name(self.next_order_date),
            "recent_demand": self.recent_demand,
            "warnings": " ".join(map(with_flags, self.doubts)),
        }
        own = "order", "level", "adjustment", "booked", "goal", "in_stock", "on_order", "counted"
        return [
            {"type": type_, **{name: getattr(self, name)[type_] for name in own}, **shared}
            for type_ in self.order
        ]

    def _name(self, day: datetime.date) -> str:
        return day_name(day.toordinal(), self.is_numbered)

    def _in_words(self, day: datetime.date) -> str:
        return f"{WEEKDAYS[day.weekday()]}, {self._name(day)}"


def order(
    rule: RestockingRule | Path,
    records: Sources | None = None,
    *,
    in_stock: GivenCount,
    on_order: GivenCount | None = None,
    today: Day | None = None,
    **options: Any,
) -> Order:
    """What a rule orders this morning. It needs no JAX.

    Args:
        rule: One from `restock`, or a table of one.
        records: As for `fit`. They give the recent demand, which is otherwise the rule's saved one,
            and the bookings for a rule that has them.
        in_stock: The units on the shelf before today's delivery: a number, or a dict by type. In
            place of a number, a dict by expiry date, which is the last day of use.
        on_order: The units on their way, today's delivery included, and likewise perhaps by their
            day of arrival. It is needed wherever an earlier order may not have come yet.
        today: The day of the order. By default it is the clock's, if the records end yesterday.
        options: The keywords of `fit` that say how to read the records. By default they are those
            that the rule was made with.

    Raises:
        InputError: If the order would be a guess: a count or the day is missing, or the records
            are not those of the rule's product.

    Warns:
        ModelWarning: For each of the result's `doubts`.
    """
    reading = RecordOptions.of("order", options)
    if reading.by:
        raise InputError("an order is one site's. Choose that with " + named("where"), "by")
    given = GivenRule(rule, reading)
    rule, days = given.of({}), None
    if records is None or (isinstance(records, list | tuple) and not records):
        is_allowed = rule.allow_incompatible or reading.allow_incompatible
        component = reading.component or rule.component
        cautions = check_compatible(rule.substitutes or {}, component, is_allowed)
        notices = [warning("incompatible", text) for text in cautions]
        bookings.require_bookings(rule, None)
    else:
        ((data,), _) = given.read(records)
        days, notices = recorded_days(data), list(at_level(Level.WARNING, data.notices))
        renamed = for_types(rule, days.types)
        require_same_component(rule, days)
        bookings.require_bookings(renamed, days)
        rule = with_wild_day(renamed, days)
        require_same_demand(rule, days)
    if rule.lead_time is None:
        text = "The rule has no lead time, so an order is taken to arrive the next day."
        notices.append(note("lead-time", text))
    found = order_on(rule, days, day_of_order(today, days), in_stock, on_order)
    found = dataclasses.replace(found, notices=(*found.notices, *notices))
    raise_warnings(found.notices)
    return found


def order_on(
    rule: RestockingRule,
    days: RecordedDays | None,
    today: datetime.date,
    in_stock: GivenCount,
    on_order: GivenCount | None,
) -> Order:
    """The sum of one morning. The rule has the types of the days, if there are any."""
    now = longest_wait(rule)  # today's place in the calendar
    calendar = calendar_of(rule, today - datetime.timedelta(now), now + AHEAD)
    lasts, can_order = int(calendar.lasts[now]), bool(calendar.can_order[now])
    delivery = today + datetime.timedelta(int(calendar.arrives_in[now]))
    require_known_holidays(rule, today, lasts)
    stock = counts.checked_stock(in_stock, rule.types)
    is_awaited = can_order and bool(orders_on_their_way(calendar, now))
    awaited = counts.checked_on_order(on_order, rule.types, is_awaited)
    if can_order and counts.lacks_dates(rule, stock):
        raise InputError(counts.ask_for_dates(rule, today))

    recent, levels = recent_demand_on(rule, days, today), levels_on(rule, calendar)
    level = adjustment = booked = gap = np.zeros(len(rule.types))
    if can_order:
        level, booked = levels[now], bookings.booked_ahead(rule, days, today, lasts)
        adjustment = _adjustment(rule, days, today, lasts, recent)
        gap = each_type(rule, "reorder_gap", 0)
    scaled = level if recent is None else level * recent / (rule.typical_demand or 1)
    goal = np.maximum(np.round(scaled + adjustment + booked), 0) + gap
    on_shelf = np.array([x.undated + sum(counts.by_days_left(x, today).values()) for x in stock])
    on_its_way = np.array([x.undated + sum(x.dated.values()) for x in awaited])
    in_time = np.array([counts.in_time(x, today, delivery) for x in awaited])
    usable = _usable(rule, stock, goal, lasts, today) if can_order else on_shelf
    order_weight = each_type(rule, "order_weight", 1) * setting_of(rule, "fill_rate")
    held = np.round(usable + order_weight * in_time + TIE)
    wanted = wanted_order(rule, np.maximum(goal - held, 0))
    units = np.minimum(wanted, largest_order(rule))
    if units.max() > values.MAX_UNITS:
        raise InputError("the order would be over a billion units. Check the rule and the records")

    highest = (
        levels[: now + 7].max(0) + np.maximum(adjustment, 0) + gap + _most_booked(rule, days, lasts)
    )
    notices = [
        *_on_units_left_out(rule, on_shelf - usable, on_its_way - in_time),
        *notices_on_recent_demand(rule, days, today),
        *counts.notices_on_dates(rule, stock, today),
        *_odd_counts(rule, highest, on_shelf, on_its_way, recent),
        *_on_capped_orders(rule, wanted, units),
        *_on_closed_days(rule, today, delivery if can_order else None),
    ]

    def whole(each: Units) -> dict[str, int]:
        return TypeDict(zip(rule.types, map(int, each), strict=True))

    def exact(each: Units) -> dict[str, float]:
        return TypeDict(zip(rule.types, each.tolist(), strict=True))

    return Order(
        order=whole(units),
        date=today,
        delivery_date=delivery if can_order else None,
        next_order_date=today + datetime.timedelta(1 + int(calendar.can_order[now + 1 :].argmax())),
        level=exact(level),
        adjustment=exact(adjustment),
        booked=exact(booked),
        goal=whole(goal),
        in_stock=whole(on_shelf),
        on_order=whole(on_its_way),
        counted=whole(held),
        recent_demand=recent,
        rule=rule,
        is_numbered=days is not None and days.records.is_numbered,
        notices=tuple(notices),
    )


def _adjustment(
    rule: RestockingRule,
    days: RecordedDays | None,
    today: datetime.date,
    lasts: int,
    recent: float | None,
) -> Units:
    """What each type's latest surprises add to its goal."""
    surprises = surprises_on(rule, days, today)
    if surprises is None:
        return np.zeros(len(rule.types))
    terms = terms_of(rule, [surprises], today.weekday(), np.array([lasts]), np.array([recent]))
    return adjustment_of(rule, terms[0])


def _most_booked(rule: RestockingRule, days: RecordedDays | None, lasts: int) -> Units | float:
    """A bound on what the bookings have added to any earlier goal."""
    if days is None or not bookings.has_bookings(rule):
        return 0.0
    return bookings.with_margin(rule, lasts * bookings.expected_units(rule, days).max(0))


def _on_capped_orders(rule: RestockingRule, wanted: Units, units: Units) -> Iterator[Notice]:
    for type_, asked, given in zip(rule.types, wanted, units, strict=True):
        if given < asked:
            of_type = values.of_type(type_, rule.types)
            text = f"The order{of_type} is at its cap of {given:,.0f}. The goal takes {asked:,.0f}."
            yield note("capped", text)


def _usable(
    rule: RestockingRule, stock: Sequence[Count], goal: Units, lasts: int, today: datetime.date
) -> Units:
    """What each type's stock counts for. Weights already allow for the units that expire."""
    usable = []
    for type_, count, weights, own_goal in zip(
        rule.types, stock, weights_of(rule), goal, strict=True
    ):
        if type_ in (rule.weights or {}):
            usable.append(counts.weighted_stock(count, weights, today))
        else:
            usable.append(counts.usable_stock(count, own_goal, lasts, today))
    return np.array(usable)


def _on_units_left_out(rule: RestockingRule, expiring: Units, late: Units) -> Iterator[Notice]:
    for type_, unused, too_late in zip(rule.types, expiring, late, strict=True):
        of_type = values.of_type(type_, rule.types)
        if unused and type_ not in (rule.weights or {}):
            units = counted(unused, "unit")
            yield note(
                "expiring", f"The count leaves out {units}{of_type} that would expire unused."
            )
        if too_late:
            units = counted(too_late, "unit")
            yield note("late", f"The count leaves out {units}{of_type} that come after this order.")


def _on_closed_days(
    rule: RestockingRule, today: datetime.date, delivery: datetime.date | None
) -> Iterator[Notice]:
    for wait in long_waits(rule, today, days_of_notice(rule)):
        if wait.is_uncovered or wait.delivery == delivery:
            yield wait.notice()
    if rule.closed and today > max(rule.closed) and not rule.holidays:
        text = f"The rule's closed dates end on {max(rule.closed)}. Add the coming ones."
        yield warning("closed-dates", text)


def _odd_counts(
    rule: RestockingRule, levels: Units, stock: Units, awaited: Units, recent: float | None
) -> Iterator[Notice]:
    """A slip of the finger gives a count that the rule would never have led to."""
    scale = 1 if recent is None else recent / (rule.typical_demand or 1)
    highest = levels * max(scale, 1) + setting_of(rule, "pack")
    orders = lead_time_of(rule) if rule.order_weight else 1  # each may be as large as a level
    most_awaited = highest * orders / setting_of(rule, "fill_rate")
    for index, type_ in enumerate(rule.types):
        low, high = (rule.usual_stock or {}).get(type_, (0, highest[index]))
        of_type = values.of_type(type_, rule.types)
        if not low * min(scale, 1) / FAR - FEW <= stock[index] <= high * max(scale, 1) * FAR + FEW:
            yield warning(
                "odd-count",
                f"{stock[index]:,.0f} in stock{of_type} is far from the {low:,.0f} to {high:,.0f} "
                "units that this rule leads to. Check the count.",
            )
        if awaited[index] > most_awaited[index] * FAR + FEW:
            yield warning(
                "odd-count",
                f"{awaited[index]:,.0f} on order{of_type} is far more than this rule orders. "
                "Check it.",
            )
