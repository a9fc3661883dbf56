"""A rule's settings as a user gives them, checked: numbers by type, weekdays, lives and dates."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from pisjax.core import fields
from pisjax.core.errors import FileError, InputError, Message, message_of, named
from pisjax.core.text import WEEKDAYS, key, listed, quote, tidy
from pisjax.core.type_names import OTHERS, TypeDict, type_index
from pisjax.files.dates import Calendar, is_date
from pisjax.files.numbers import parse_number
from pisjax.files.options import ReadOptions
from pisjax.files.table import open_table

MAX_LEAD_TIME, MAX_LIFE, MAX_UNITS = 60, 10_000, 10**9

UNITS = fields.Rule(fields.whole(0, MAX_UNITS).holds, f"whole and 0 or more, up to {MAX_UNITS:,}")
LEVEL = fields.Rule(
    fields.between(0, MAX_UNITS).holds, f"finite and 0 or more, up to {MAX_UNITS:,}"
)
A_DAY_OR_MORE = fields.Rule(lambda x: (x >= 1) & (x < math.inf), "at least 1 day")
LEAD_TIME = fields.Rule(
    fields.whole(0, MAX_LEAD_TIME).holds, f"a whole number of days from 0 to {MAX_LEAD_TIME}"
)
BY_TYPE = {
    "returns": fields.Rule(lambda x: (x >= 0) & (x < 1), "a share of 0 or more, and under 100%"),
    "pack": fields.whole(1, 10**6),
    "min_stock": UNITS,
}
"""The settings that are one number for each type."""

_SPANS = {"weekdays": "mon-fri", "daily": "mon-sun", "all": "mon-sun"}
_EXAMPLES = "Give days or ranges, as in mon-fri or mon,wed,fri"


def number(name: str, value: Any, rule: fields.Rule) -> float:
    """One number that meets the rule. A plain name is an argument's."""
    subject = name if isinstance(name, Message) else named(name)
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(subject + f" must be one real number, got {value!r}")
    if not rule.holds(float(value)):
        raise InputError(subject + f" must be {rule.wanted}, got {float(value):.10g}")
    return float(value)


def by_type(name: str, value: Any, types: Sequence[str]) -> dict[str, Any]:
    """What a dict, a list or one value for all gives each type. A dict may leave some out."""
    if not hasattr(value, "keys"):
        values = list(value) if np.ndim(value) else [value] * len(types)
        if len(values) != len(types):
            raise InputError(named(name) + f" has {len(values)} values for {len(types)} types")
        return TypeDict(zip(types, values, strict=True))
    found: dict[str, Any] = {}
    for given, x in dict(value).items():
        if given != OTHERS:
            if (type_ := types[type_index(named(name), given, types)]) in found:
                raise InputError(named(name) + f" names {quote(type_)} twice")
            found[type_] = x
    found = dict.fromkeys(types, value[OTHERS]) | found if OTHERS in value else found
    return TypeDict((type_, found[type_]) for type_ in types if type_ in found)


def numbers_by_type(
    name: str, value: Any, types: Sequence[str], rule: fields.Rule
) -> dict[str, float]:
    return TypeDict(
        (type_, number(named(name) + f" of {quote(type_)}" * (len(types) > 1), x, rule))
        for type_, x in by_type(name, value, types).items()
    )


def checked_life(life: Any, name: str = "shelf_life") -> int:
    """In whole days, rounded down: a unit serves the day of its arrival and the next ones."""
    return min(math.floor(number(name, life, A_DAY_OR_MORE)), MAX_LIFE)


def life_mix(given: Any, name: str = "shelf_life") -> dict[int, float]:
    """The share of each life on arrival, from "2-5", "2=10%,3=90%", a dict or a list."""
    subject = name if isinstance(name, Message) else named(name)
    wanted = subject + f" must be days such as 4, 2-5 or 2=10%,3=90%, got {quote(str(given))}"
    if isinstance(given, str):
        if span := re.fullmatch(r"\s*(\d{1,4})\s*(?:-|–|to)\s*(\d{1,4})\s*", given):
            given = range(int(span[1]), int(span[2]) + 1)
        else:
            parts = re.split(r"[\s,;]+(?=\d+\s*=)", given.strip())
            try:
                pairs = [(int(x), y) for x, y in (part.split("=") for part in parts)]
                given = {
                    x: parse_number(y, None if "," in y else ".", fraction=True) for x, y in pairs
                }
            except ValueError:
                raise InputError(wanted) from None
            given = given if len(given) == len(pairs) else {}
    if not isinstance(given, Mapping):
        lives = list(given) if np.iterable(given) else []
        given = {life: lives.count(life) / len(lives) for life in lives}
    if not given:
        raise InputError(wanted)
    days, share = fields.whole(1, MAX_LIFE), fields.between(0, 1)
    mix = {
        int(number("each life in " + subject, life, days)): number(
            "each share in " + subject, x, share
        )
        for life, x in given.items()
    }
    if abs((total := sum(mix.values())) - 1) > 0.0101:
        raise InputError(
            "the shares in " + subject + f" add up to {100 * total:.4g}%, and not 100%"
        )
    total = 1 if abs(total - 1) < 1e-4 else total  # a saved mix stays as it is
    return {life: round(x / total, 6) for life, x in sorted(mix.items()) if x}


def checked_order_days(
    days: str | Iterable[str], name: str = "order_days"
) -> Bool[np.ndarray, "7"]:
    """From names and ranges of them, which may wrap, as in "mon,wed" or "sun-thu"."""

    def weekday(word: str) -> int:
        for index, day in enumerate(WEEKDAYS):
            if len(word) > 1 and day.lower().startswith(word.lower()):
                return index
        raise InputError(named(name) + f" has {quote(word)}, which is no weekday. {_EXAMPLES}")

    is_list = np.iterable(days) and not isinstance(days, str)
    text = ",".join(map(str, days)) if is_list else str(days)
    text = _SPANS.get(text.lower(), text)
    chosen = np.zeros(7, bool)
    for part in re.findall(r"[^\s,;]+", re.sub(r"\s*[-–]\s*|\s+to\s+", "-", text)):
        first, *last = map(weekday, part.split("-", 1))
        chosen[np.arange(first, first + ((last or [first])[0] - first) % 7 + 1) % 7] = True
    if not chosen.any():
        raise InputError(named(name) + f" names no {name.partition('_')[0]} day. {_EXAMPLES}")
    return chosen


def weekdays_in_words(chosen: Bool[np.ndarray, "7"]) -> str:
    """As in "Mon to Fri" or "Mon, Thu"."""
    names, count = [day[:3] for day in WEEKDAYS], int(chosen.sum())
    firsts = np.flatnonzero(chosen & ~np.roll(chosen, 1))
    if len(firsts) == 1 and count > 2:
        return f"{names[firsts[0]]} to {names[(firsts[0] + count - 1) % 7]}"
    return "every day" if count == 7 else ", ".join(np.array(names)[chosen])


def dates_in(cells: Sequence[tuple[str, str]], order: str | None) -> list[datetime.date]:
    """The dates in some cells of one file, each given after its place."""
    calendar, numbered = Calendar(), []
    for index, (place, text) in enumerate(cells):
        try:
            numbered.append(calendar.split(text, index)[0])
        except InputError as error:
            raise FileError(f"{place}: " + message_of(error)) from None
    ordinals = calendar.ordinals(order, lambda index: cells[index][0]) if cells else ()
    return [datetime.date.fromordinal(int(ordinals[x])) for x in numbered]


def closed_dates(given: Any, date_order: str | None) -> tuple[datetime.date, ...]:
    """From some dates, or from a table with a column `date`."""
    if isinstance(given, datetime.date) or (
        isinstance(given, str) and not os.path.exists(given) and is_date(given.split(",")[0])
    ):
        given = str(given).split(",")
    if isinstance(given, str | os.PathLike) or hasattr(given, "keys"):
        given = dict(given) if hasattr(given, "keys") else given
        options = ReadOptions(date_order=date_order)
        with open_table(given, lambda x: key(x) == "date", "a column 'date'", options) as table:
            if (column := [*map(key, table.header), "date"].index("date")) == len(table.header):
                raise FileError(f"{table.name} has no column 'date' among {listed(table.header)}")
            rows = list(table.rows(_refuse))
        cells = [(table.place(line, column), x[column]) for line, x in rows if tidy(x[column])]
    else:
        cells = [(named("closed"), str(day)) for day in given]
    return tuple(sorted(set(dates_in(cells, date_order))))


def _refuse(line: int, message: str) -> None:
    raise FileError(message)
