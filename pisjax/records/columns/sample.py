"""What the first rows show of each column: counts, identifiers, blood groups or text."""

import collections
import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.text import fold
from pisjax.model.type_names import is_blood_group, terms, type_key
from pisjax.records.columns.words import PLACES_AND_PRODUCTS, RAN_OUT, is_unknown
from pisjax.records.files.dates import days_named, is_date
from pisjax.records.files.numbers import parse_number
from pisjax.records.files.table import Table

_IDENTIFIERS = {"id", "code", "ref", "reference", "serial", "barcode", "index", "mrn", "din"}
_NUMBER_OF = {"no", "nr", "num", "number"}
_THINGS = {  # one of these may be counted or numbered, so its cells must tell
    *("request", "order", "donation", "delivery", "receipt", "issue", "transfusion", "unit", "bag"),
    *("transaction", "event", "action", "movement", "pack", "record", "entry", "row", "line"),
}
_LABELS = PLACES_AND_PRODUCTS | {
    *("ward", "room", "bed", "floor", "theatre", "department", "dept", "fridge", "patient"),
    *("donor", "doctor", "staff", "user", "batch", "lot", "case", "priority", "urgency", "shift"),
    *("age", "sex", "gender", "weight", "height", "temperature", "temp", "hb", "phone", "zip"),
    *("year", "month", "week", "weekday", "hour", "quarter", "holiday", "weekend"),
}
_NOT_UNITS = {
    *("cost", "price", "eur", "usd", "gbp", "percent", "percentage", "pct", "ratio", "share"),
    *("ml", "litres", "liters"),
    *("kg", "days", "hours", "minutes", "mins", "time", "cumulative", "cum", "running", "ytd"),
    *("average", "avg", "mean", "unmet", "unfilled", "unfulfilled", "not", "previous", "lag"),
}
_FORECASTS = {"forecast", "predicted", "expected", "planned", "projected", "target"}
_CODE_DIGITS = 5  # a number with so many may be a code
_RISING = 20  # so many counts do not rise one after another by chance
_SUM_TOLERANCE = 0.02

Days = set[int]


class Column:
    """A heading, and the cells below it in the first rows."""

    def __init__(self, index: int, heading: str, cells: Sequence[str]) -> None:
        self.index, self.heading, self.cells = index, heading, cells
        self.words = terms(heading)
        self.filled = [
            cell for cell in cells if fold(cell) not in ("", "-") and not is_unknown(cell)
        ]

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Each cell's value, or NaN."""
        return np.array([number_in(cell) for cell in self.cells])

    @property
    def values(self) -> np.ndarray:
        """The numbers among the cells."""
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def is_numeric(self) -> bool:
        """Whether at least half of the filled cells are numbers."""
        return 2 * len(self.values) >= len(self.filled) > 0

    @property
    def is_text(self) -> bool:
        return bool(self.filled) and not self.is_numeric

    @property
    def is_whole(self) -> bool:
        """Whether the numbers are whole, and none is negative."""
        return self.is_numeric and not (self.values % 1).any() and self.values.min() >= 0

    @property
    def holds_blood_groups(self) -> bool:
        """Whether most cells are blood groups, and not just A and B, which may be wards."""
        groups = {type_key(cell) for cell in self.filled if is_blood_group(cell)}
        is_most = 2 * sum(map(is_blood_group, self.filled)) > len(self.filled)
        return is_most and not groups <= {"a", "b"}

    @property
    def is_serial(self) -> bool:
        """Whether the numbers count up row by row, or are long codes of one length."""
        if not self.is_whole:
            return False
        steps = np.abs(np.diff(self.values))
        if (steps == 1).sum() >= max(4, len(steps) / 3) and self.is_monotone and steps.max() <= 1:
            return True
        lengths = set(map(len, self.filled))
        is_code = len(lengths) == 1 and all(map(str.isdigit, self.filled))
        return is_code and min(lengths) >= (3 if self.filled[0][0] == "0" else _CODE_DIGITS)

    @property
    def is_monotone(self) -> bool:
        steps = np.diff(self.values)
        return bool((steps >= 0).all() or (steps <= 0).all())

    @property
    def is_rising(self) -> bool:
        """Whether the numbers only ever rise or fall, as a running total or a serial number."""
        return self.is_numeric and self.is_monotone and len(set(self.values)) >= _RISING

    @property
    def is_identifier(self) -> bool:
        """Whether it tells rows apart: its heading says so, or its heading and cells together."""
        *others, last = self.words or [""]
        if _IDENTIFIERS.intersection(self.words) or (others and self.heading.endswith("#")):
            return True
        if last in _NUMBER_OF and others and others[-1] in _THINGS | _LABELS:
            return True
        is_distinct = len(set(self.filled)) == len(self.filled) >= _RISING
        is_thing = last in {"", *_THINGS, *_NUMBER_OF} and not _NUMBER_OF.intersection(others)
        return is_thing and (self.is_serial or self.is_rising or is_distinct)

    @property
    def is_label(self) -> bool:
        """Whether the heading is that of a ward, an age or the like."""
        return bool(self.words) and self.words[-1] in _LABELS

    @property
    def is_no_count(self) -> bool:
        """Whether the numbers identify a row, or measure something other than its units."""
        return self.is_identifier or "%" in self.heading or not _NOT_UNITS.isdisjoint(self.words)

    @property
    def tells_of_stockouts(self) -> bool:
        return bool(RAN_OUT.search(" ".join(self.words)))

    @property
    def is_forecast(self) -> bool:
        return not _FORECASTS.isdisjoint(self.words)

    @property
    def is_repeated_for_each_unit(self) -> bool:
        """Whether an order of n units stands on n rows, as after a join with its bags."""
        runs = [(units, len(list(run))) for units, run in itertools.groupby(self.values)]
        runs = [(units, rows) for units, rows in runs if units > 1][:-1]  # the last may be cut
        is_varied = len(runs) > 4 and len({units for units, _ in runs}) > 1
        return is_varied and not any(rows % units for units, rows in runs)

    @property
    def lists_units(self) -> bool:
        """Whether it has the numbers of several bags in a cell."""
        is_of_bags = bool({"bag", "bags", "unit", "units", "din", "pack"}.intersection(self.words))
        return is_of_bags and any(re.search(r"\d ?[;,|&] ?\w*\d", cell) for cell in self.filled)

    @property
    def is_date(self) -> bool:
        """Whether it is called a date, or holds some."""
        return "date" in self.words or any(map(is_date, self.filled))

    @functools.cached_property
    def days(self) -> list[Days]:
        """The days that each cell may name, by the order of day and month."""
        return [days_named(cell) for cell in self.cells]


def columns_of(table: Table) -> dict[int, Column]:
    """The columns that have a heading."""
    rows = table.first_rows()
    return {i: Column(i, h, [row[i] for row in rows]) for i, h in enumerate(table.header) if h}


def number_in(cell: str) -> float:
    """A cell's value under the likelier decimal mark, or NaN."""
    likelier_first = ",." if "," in cell[-3:] else ".,"
    for mark in likelier_first:
        with contextlib.suppress(InputError):
            return parse_number(cell, mark)
    return math.nan


def is_sum(total: np.ndarray, parts: np.ndarray) -> bool:
    """Whether totals and the sums of their parts nearly agree, nine times in ten.

    Late corrections and rounding explain small differences.
    """
    is_near = np.abs(total - parts)[total > 0] <= _SUM_TOLERANCE * total[total > 0]
    return len(is_near) > 0 and bool(is_near.mean() >= 0.9)


def is_total_of(total: Column, parts: Iterable[Column]) -> bool:
    """Whether a column is the sum of some others."""
    others = [np.nan_to_num(part.numbers) for part in parts if part is not total]
    return bool(others) and is_sum(np.nan_to_num(total.numbers), np.sum(others, axis=0))


def is_total_of_the_day(total: Column, others: Iterable[Column], dates: Sequence[Column]) -> bool:
    """Whether a column repeats, on each row, the day's sum of another one or its number of rows."""
    places: dict[object, int] = {}
    day = np.array([places.setdefault(date, len(places)) for date in _dates(dates)], int)
    is_shared = (np.bincount(day)[day] > 1) & (day < day.max(initial=0))  # the last may be cut
    parts = [np.ones(len(day)), *(np.nan_to_num(x.numbers) for x in others if x is not total)]
    values = np.nan_to_num(total.numbers)[is_shared]
    return len(set(values)) > 2 and any(
        is_sum(values, np.bincount(day, x)[day][is_shared]) for x in parts
    )


def _dates(columns: Sequence[Column]) -> Sequence[object]:
    """For each row, something that is equal on rows of the same day, week or month."""
    if all(columns[0].days):
        return [min(days) for days in columns[0].days]
    return list(zip(*(column.cells for column in columns), strict=True))


def is_table_of_counts(dates: Sequence[Column], labels: Sequence[Column]) -> bool:
    """Whether the dates follow each other evenly, with the same labels once on each.

    A log has no such order. The last date may be cut short.
    """
    when, days = _dates(dates), dates[0].days
    rows = list(zip(when, *(column.cells for column in labels), strict=True))
    if len(set(rows)) < len(rows):
        return False
    by_date = collections.defaultdict(set)
    for date, *label in rows:
        by_date[date].add(tuple(label))
    in_order = list(dict(zip(when, days, strict=True)).values())
    steps = [
        min((abs(x - y) for x in a for y in b), default=0) for a, b in itertools.pairwise(in_order)
    ]
    months = [min(step, 28) for step in steps]
    return _mostly_same(months) and _mostly_same([frozenset(x) for x in by_date.values()][:-1])


def _mostly_same(values: Sequence[object]) -> bool:
    return max(collections.Counter(values).values(), default=0) >= 0.7 * len(values)
