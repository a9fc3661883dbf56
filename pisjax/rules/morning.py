"""`order`: this morning's sum, from a saved rule and a count of the shelves."""

import dataclasses
import datetime
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax.core.errors import (
    InputError,
    ModelWarning,
    advice,
    flag_of,
    in_prose,
    named,
    with_flags,
)
from pisjax.core.text import WEEKDAYS, counted, listed, quote
from pisjax.core.type_names import OTHERS, TypeDict, type_index
from pisjax.files.writing import Path
from pisjax.records.groups import read_groups
from pisjax.records.options import Day, RecordOptions
from pisjax.records.periods import ordinal
from pisjax.records.sources import Sources
from pisjax.records.streams import day_name
from pisjax.rules import settings
from pisjax.rules.calendar import AHEAD, calendar_of, lead_time_of, levels_on
from pisjax.rules.recorded import RecordedDays, out_of_date, recent_demand, recorded_days, today_of
from pisjax.rules.rule import RestockingRule, each_type, for_types, weights_of
from pisjax.rules.table import GivenRule

TIE = 1e-3
"""Added to a weighted count before it is rounded, so that every program rounds a half upwards."""

_DATED = re.compile(r"(.*?)\s*[@:=]?\s*(\d{4}-\d\d?-\d\d?)")
FAR, FEW = 1.25, 3  # a count is far from another by this factor and so many units


@dataclasses.dataclass(frozen=True, kw_only=True)
class Order:
    """One morning's order, and the sum behind it.

    Args:
        order: The units of each type to order.
        date: That morning.
        delivery_date: When they arrive. None if it is no order day, and all are 0.
        next_order_date: The next order day after it.
        level: The rule's for this day, with its cover for closed days and holidays.
        goal: That level at the `recent_demand`, rounded.
        in_stock, on_order: As they were given, without units that have expired.
        counted: Their sum, at the rule's weights if it has any.
        recent_demand: The running mean, if the rule has one.
        rule: The rule.
        lacks_on_order: Whether units may be on their way, and none were given.
        is_numbered: Whether the records' days have numbers, and no dates.
        notes: What was assumed.
        doubts: Why the order may be wrong.
    """

    order: Mapping[str, int]
    date: datetime.date
    delivery_date: datetime.date | None
    next_order_date: datetime.date
    level: Mapping[str, float]
    goal: Mapping[str, int]
    in_stock: Mapping[str, int]
    on_order: Mapping[str, int]
    counted: Mapping[str, int]
    recent_demand: float | None
    rule: RestockingRule = dataclasses.field(repr=False)
    lacks_on_order: bool
    is_numbered: bool = dataclasses.field(repr=False)
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    def explain(self) -> str:
        """The order in a sentence or two."""
        today = self._in_words(self.date)
        if self.delivery_date is None:
            return (
                f"On {today}, order nothing: there would be no delivery. The next order day is "
                f"{self._in_words(self.next_order_date)}."
            )
        units = (counted(x, "unit") + f" of {name}" * bool(name) for name, x in self.order.items())
        text = (
            f"On {today}, order {in_prose(units)}, for delivery on "
            f"{self._in_words(self.delivery_date)}."
        )
        if (self.next_order_date - self.date).days > 1:
            text += f" The next order day is {self._in_words(self.next_order_date)}."
        return text

    def as_rows(self) -> list[dict[str, Any]]:
        """A row a type, as the command writes them."""
        dates = self.date, self.delivery_date, self.next_order_date
        names = "order_date", "delivery_date", "next_order_date"
        whole = {
            k: x and day_name(x.toordinal(), self.is_numbered)
            for k, x in zip(names, dates, strict=True)
        }
        own = "order", "level", "goal", "in_stock", "on_order", "counted"
        said = {
            "recent_demand": self.recent_demand,
            "warnings": " ".join(map(with_flags, self.doubts)),
        }
        return [
            {"type": type_} | {name: getattr(self, name)[type_] for name in own} | whole | said
            for type_ in self.order
        ]

    def _in_words(self, day: datetime.date) -> str:
        return f"{WEEKDAYS[day.weekday()]}, {day_name(day.toordinal(), self.is_numbered)}"


def order(
    rule: RestockingRule | Path,
    records: Sources | None = None,
    *,
    in_stock: Any,
    on_order: Any = None,
    today: Day | None = None,
    **options: Any,
) -> Order:
    """What a rule orders this morning. It needs no JAX.

    Args:
        rule: One from `restock`, or a table of one.
        records: As for `fit`. They give the recent demand, which is otherwise the rule's saved one.
        in_stock: The units on the shelf before today's delivery: a number, or a dict by type. In
            place of a number, a dict by expiry date, which is the last day of use.
        on_order: The units on their way, today's delivery included.
        today: By default the day after the records, or without those the clock's.
        options: The keywords of `fit` that say how to read the records.

    Warns:
        ModelWarning: For each of the result's `doubts`.
    """
    how = RecordOptions.of("order", options)
    if how.by:
        raise InputError("an order is one site's. Choose that with " + named("where"), "by")
    given, days = GivenRule(rule, how), None
    rule = given.of({})
    if records is not None and (not isinstance(records, list | tuple) or records):
        with given.reading(how) as how:
            (data,) = read_groups(records, how, allows_circles=True, component=given.component)
        rule = for_types(rule, (days := recorded_days(data)).types)
    found = order_on(rule, days, today_of(today, days), in_stock, on_order)
    notes, doubts = [], [message for _, message in days.records.doubts] if days else []
    if rule.lead_time is None:
        notes.append("The rule has no lead time, so an order is taken to arrive the next day.")
    if today is None and not found.is_numbered and found.date != datetime.date.today():
        notes.append(
            f"The order is for the day after the records, and today is {datetime.date.today()}."
            + advice("For another day, give " + named("today") + ".")
        )
    found = dataclasses.replace(
        found, notes=(*notes, *found.notes), doubts=(*found.doubts, *doubts)
    )
    for message in found.doubts:
        warnings.warn(message, ModelWarning, stacklevel=2)
    return found


def order_on(
    rule: RestockingRule,
    days: RecordedDays | None,
    today: datetime.date,
    in_stock: Any,
    on_order: Any,
) -> Order:
    """The rule has the types of the days, if there are any."""
    lead, types, doubts = lead_time_of(rule), rule.types, list[str]()
    calendar = calendar_of(rule, today - datetime.timedelta(lead), lead + AHEAD)
    recent = recent_on(rule, days, today, doubts)
    levels = levels_on(rule, calendar)
    level = levels[lead] * calendar.can_order[lead]
    goal = np.round(level if recent is None else level * recent / rule.typical_demand)
    stock, weighted = _stock(rule, in_stock, today, doubts)
    coming = _units("on_order", {} if on_order is None else on_order, types)
    is_awaited = calendar.can_order[:lead].any()
    if is_awaited and (missing := [x for x in types if x not in coming]):
        doubts.append(
            f"Nothing{f' of {listed(missing)}' * bool(coming)} is taken to be on order. If "
            "units are "
            "on their way, this order is too large."
            + advice(
                "Give " + named("on_order") + " for them, today's delivery included, or give 0."
            )
        )
    awaited = np.array([coming.get(type_, 0) for type_ in types])
    held = np.round(weighted + each_type(rule, "order_weight", 1) * awaited + TIE)
    pack = each_type(rule, "pack", 1)
    units = pack * np.ceil(np.maximum(goal - held, 0) / pack)
    if units.max() > settings.MAX_UNITS:
        raise InputError("the order would be over a billion units. Check the rule and the records")
    doubts += _odd_counts(rule, levels[: lead + 7].max(0), stock, awaited, recent)
    if rule.closed and today > max(rule.closed) and not rule.holidays:
        doubts.append(f"The rule's closed dates end on {max(rule.closed)}. Add the coming ones.")

    def by_type(values: np.ndarray, kind: type = int) -> Any:
        return TypeDict(zip(types, values.astype(kind).tolist(), strict=True))

    return Order(
        order=by_type(units),
        date=today,
        delivery_date=today + datetime.timedelta(lead) if calendar.can_order[lead] else None,
        next_order_date=today
        + datetime.timedelta(1 + int(calendar.can_order[lead + 1 :].argmax())),
        level=by_type(level, float),
        goal=by_type(goal),
        in_stock=by_type(stock),
        on_order=by_type(awaited),
        counted=by_type(held),
        recent_demand=recent,
        rule=rule,
        lacks_on_order=bool(is_awaited and on_order is None),
        is_numbered=bool(days and days.records.is_numbered),
        notes=(),
        doubts=tuple(doubts),
    )


def recent_on(
    rule: RestockingRule, days: RecordedDays | None, today: datetime.date, doubts: list[str]
) -> float | None:
    """The running mean on that morning, if the rule has one."""
    if rule.typical_demand is None:
        return None
    if days:
        doubts += out_of_date(days.after, today, "The records")
        return float(recent_demand(rule, days)[days.before(today)])
    if rule.recent_demand is None:
        doubts.append("With no records, the recent demand is taken to be the typical one.")
    elif known := rule.recent_date or (rule.trained_on and rule.trained_on[1]):
        doubts += out_of_date(known, today, "No records are given. Those behind the rule")
    return rule.typical_demand if rule.recent_demand is None else rule.recent_demand


def _units(name: str, given: Any, types: tuple[str, ...]) -> dict[str, float]:
    """Whole units of the types that are named. Only 0 may stand for several."""
    for_all: Any = given.get(OTHERS) if isinstance(given, Mapping) else given
    if len(types) > 1 and not np.ndim(for_all) and for_all:
        keyword, flag = f'{name}={{"{types[0]}": 5}}', f"{flag_of(name)} {types[0]}=5"
        example = named(name, keyword=keyword, flag=flag)
        raise InputError(named(name) + " needs the units of each type, as in " + example)
    return settings.numbers_by_type(name, given, types, settings.UNITS)


def _stock(
    rule: RestockingRule, given: Any, today: datetime.date, doubts: list[str]
) -> tuple[Float[np.ndarray, " types"], Float[np.ndarray, " types"]]:
    """The units that can be used, and their sum at the rule's weights."""
    types, subject, dated = rule.types, named("in_stock"), []
    if isinstance(given, Mapping):
        flat: dict[Any, Any] = {}
        for name, x in given.items():
            flat |= (
                {f"{name}@{k}": y for k, y in x.items()} if isinstance(x, Mapping) else {name: x}
            )
        dated = [(match, x) for name, x in flat.items() if (match := _DATED.fullmatch(str(name)))]
        given = {name: x for name, x in flat.items() if not _DATED.fullmatch(str(name))}
    totals = _units("in_stock", given, types)
    stock = np.array([totals.get(type_, 0) for type_ in types], float)
    weights = weights_of(rule)
    weighted, seen = stock * weights.mean(1), set(totals)
    if (stock * np.ptp(weights, axis=1)).any():
        example = f"{flag_of('in_stock')} {f'{types[0]}@' * (len(types) > 1)}{today}=5"
        doubts.append(
            "This rule weighs units by their days left, and those with no date count at the mean "
            "weight, so the order may be off."
            + advice("Count by expiry date, as in " + named("in_stock", flag=example) + ".")
        )
    for match, units in dated:
        if not match[1] and len(types) > 1:
            raise InputError(
                subject + f" needs a type before each date, as in {types[0]}@{match[2]}"
            )
        type_ = type_index(subject, match[1], types) if match[1] else 0
        if totals.get(types[type_]):
            raise InputError(subject + " has a total and counts by date for one type. Give either")
        units = settings.number(subject, units, settings.UNITS)
        left = ordinal("in_stock", match[2])[0] - today.toordinal() + 1  # type: ignore[index]
        seen.add(types[type_])
        if left < 1:
            doubts += [f"Units that expired on {match[2]} are not counted."] * bool(units)
            continue
        if left > (rule.shelf_life or {}).get(types[type_], np.inf) + 1:
            doubts.append(f"The expiry date {match[2]} is later than the shelf life allows.")
        stock[type_] += units
        weighted[type_] += units * weights[type_, min(left, weights.shape[1]) - 1]
    if missing := [type_ for type_ in types if type_ not in seen]:
        raise InputError(subject + f" is missing for {listed(missing, 32)}")
    return stock, weighted


def _odd_counts(
    rule: RestockingRule,
    levels: np.ndarray,
    stock: np.ndarray,
    awaited: np.ndarray,
    recent: float | None,
) -> Iterator[str]:
    """A slip of the finger gives a count that the rule would never have led to."""
    scale = 1 if recent is None else recent / (rule.typical_demand or 1)
    for index, type_ in enumerate(rule.types):
        highest = levels[index] * max(scale, 1) + each_type(rule, "pack", 1)[index]
        low, high = (rule.usual_stock or {}).get(type_, (0, highest))
        of = f" of {quote(type_)}" * (len(rule.types) > 1)
        if not low * min(scale, 1) / FAR - FEW <= stock[index] <= high * max(scale, 1) * FAR + FEW:
            yield (
                f"{stock[index]:,.0f} in stock{of} is far from the {low:,.0f} to {high:,.0f} units "
                "that this rule leads to. Check the count."
            )
        orders = lead_time_of(rule) if rule.order_weight else 1  # each may be as large as a level
        if awaited[index] > highest * orders * FAR + FEW:
            yield f"{awaited[index]:,.0f} on order{of} is far more than this rule orders. Check it."
