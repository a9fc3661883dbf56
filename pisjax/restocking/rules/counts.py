"""A morning's counts of the units in stock and on order, and what a rule makes of them."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pisjax._support.errors import InputError
from pisjax._support.messages import flag_of, named
from pisjax._support.notices import Notice, warning
from pisjax._support.text import listed, quote
from pisjax.model.type_names import OTHERS, type_index
from pisjax.restocking.rules import values
from pisjax.restocking.rules.rule import RestockingRule, weights_of

GivenCount = values.NumberByType | Mapping[str | datetime.date, object]
"""Units as a number, or as a dict by type. In place of a number, a dict by date."""

_DATED = re.compile(r"(.*?)\s*[@:=]?\s*(\d{4}-\d\d?-\d\d?)")


class Count(NamedTuple):
    """One type's units: a total with no dates, or the units of each date."""

    undated: float
    dated: dict[datetime.date, float]


class MissingOnOrderError(InputError):
    """Units may be on their way, and were not counted. A terminal can ask for these `types`."""

    types: Sequence[str] = ()


def counts_by_type(name: str, given: GivenCount, types: Sequence[str]) -> dict[str, Count]:
    """The argument `name`, for the types that it speaks of."""
    totals: object = given
    dated: list[tuple[str, str, object]] = []
    if isinstance(given, Mapping):
        totals, dated = _totals_and_dated(given)
    for_all = totals.get(OTHERS) if isinstance(totals, Mapping) else totals
    if len(types) > 1 and not values.is_list(for_all) and not hasattr(for_all, "keys") and for_all:
        keyword, flag = f'{name}={{"{types[0]}": 5}}', f"{flag_of(name)} {types[0]}=5"
        example = named(name, keyword=keyword, flag=flag)
        raise InputError(named(name) + " needs the units of each type, as in " + example)
    undated = values.numbers_by_type(name, totals, types, values.UNITS)
    counts = {type_: Count(units, {}) for type_, units in undated.items()}
    for given_type, date, units in dated:
        if not given_type and len(types) > 1:
            raise InputError(
                named(name) + f" needs a type before each date, as in {types[0]}@{date}"
            )
        type_ = types[type_index(named(name), given_type, types) if given_type else 0]
        count, day = counts.setdefault(type_, Count(0, {})), _checked_date(name, date)
        if count.undated:
            raise InputError(
                named(name) + " has a total and counts by date for one type. Give either"
            )
        count.dated[day] = count.dated.get(day, 0) + values.number(name, units, values.UNITS)
    return counts


def _totals_and_dated(given: Mapping) -> tuple[dict[str, object], list[tuple[str, str, object]]]:
    """The totals by type, and the type, the date and the units of each count that has a date."""
    totals: dict[str, object] = {}
    dated: list[tuple[str, str, object]] = []
    for name, units in given.items():
        if isinstance(units, Mapping):
            totals[name] = 0
            dated += [(name, str(date), each) for date, each in units.items()]
        elif match := _DATED.fullmatch(str(name)):
            dated.append((match[1], match[2], units))
        else:
            totals[name] = units
    return totals, dated


def _checked_date(name: str, text: str) -> datetime.date:
    """A date within the argument `name`."""
    try:
        return datetime.datetime.strptime(text.split()[0], "%Y-%m-%d").date()
    except (ValueError, IndexError):
        raise InputError(
            named(name) + f" must have dates such as 2025-01-31, got {quote(text)}"
        ) from None


def checked_stock(given: GivenCount, types: Sequence[str]) -> list[Count]:
    """The argument `in_stock`, by expiry date where it has dates."""
    counts = counts_by_type("in_stock", given, types)
    if missing := [type_ for type_ in types if type_ not in counts]:
        raise InputError(named("in_stock") + f" is missing for {listed(missing, 32)}")
    return [counts[type_] for type_ in types]


def checked_on_order(
    given: GivenCount | None, types: Sequence[str], is_awaited: bool
) -> list[Count]:
    """The argument `on_order`, by day of arrival. It is needed if an order may be on its way."""
    counts = counts_by_type("on_order", {} if given is None else given, types)
    missing = [type_ for type_ in types if type_ not in counts]
    if missing and is_awaited:
        which = f" of {listed(missing, 32)}" if counts else ""
        error = MissingOnOrderError(
            f"how many units{which} are on their way, today's delivery included? Give "
            + named("on_order")
            + ", with 0 for none"
        )
        error.types = missing
        raise error
    return [counts.get(type_, Count(0, {})) for type_ in types]


def lacks_dates(rule: RestockingRule, stock: Sequence[Count]) -> bool:
    """Whether units have no expiry date, though their weight depends on it."""
    undated = np.array([count.undated for count in stock])
    return bool((undated * np.ptp(weights_of(rule), axis=1)).any())


def ask_for_dates(rule: RestockingRule, today: datetime.date) -> str:
    prefix = f"{rule.types[0]}@" if len(rule.types) > 1 else ""
    keyword = f'in_stock={{"{prefix}{today}": 5}}'
    example = named("in_stock", keyword=keyword, flag=f"--in-stock {prefix}{today}=5")
    no_weights = named("weights", keyword="weights=False", flag="--no-weights")
    return (
        "this rule weighs units by their days left. Count them by expiry date, as in "
        + example
        + ", or train it with "
        + no_weights
    )


def by_days_left(count: Count, today: datetime.date) -> dict[int, float]:
    """The dated units that have not expired, oldest first. A unit has 1 day left on its last."""
    return {(day - today).days + 1: n for day, n in sorted(count.dated.items()) if day >= today}


def weighted_stock(
    count: Count, weights: Float[np.ndarray, " life"], today: datetime.date
) -> float:
    """One type's stock, with each unit at the weight of its days left."""
    each = by_days_left(count, today).items()
    dated = sum(units * weights[min(left, len(weights)) - 1] for left, units in each)
    return float(count.undated * weights[0] + dated)


def usable_stock(count: Count, goal: float, lasts: int, today: datetime.date) -> float:
    """One type's stock, without the units that will expire unused.

    The goal is meant for the `lasts` days until the delivery after this one, with a margin. Units
    that expire sooner can stand for no more than their days' share of it.
    """
    usable = 0.0
    for left, units in by_days_left(count, today).items():
        usable += units
        if left < lasts:
            usable = min(usable, math.ceil(goal * left / lasts))
    return count.undated + usable


def in_time(count: Count, today: datetime.date, delivery: datetime.date) -> float:
    """One type's units on order, without those that come after today's order does."""
    for day in count.dated:
        if day < today:
            raise InputError(
                named("on_order") + f" has units for {day}, which has passed. Give the day on "
                "which they will come, or count them on the shelf"
            )
    return count.undated + sum(units for day, units in count.dated.items() if day <= delivery)


def notices_on_dates(
    rule: RestockingRule, stock: Sequence[Count], today: datetime.date
) -> Iterator[Notice]:
    """Warnings for units that have expired, and for dates that may be slips."""
    for type_, count in zip(rule.types, stock, strict=True):
        life = (rule.shelf_life or {}).get(type_, math.inf)
        for day, units in count.dated.items():
            if day < today and units:
                yield warning("expired", f"Units that expired on {day} are not counted.")
            elif (day - today).days > life:
                text = f"The expiry date {day} is later than the shelf life allows. Check it."
                yield warning("odd-count", text)
