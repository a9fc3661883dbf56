"""The time that a file covers: its first and last day, and the span of a row."""

import datetime
from typing import NamedTuple

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import quote
from pisjax.records.files.dates import EPOCH_ZERO, NO_OFFSET, numbered
from pisjax.records.files.table import Table
from pisjax.records.options import Day
from pisjax.records.rows.entries import Entries
from pisjax.records.streams import DAY_ONE, day_name

_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


class GivenDay(NamedTuple):
    """A day that the user gave, and whether that was by its number and not as a date."""

    ordinal: int
    is_numbered: bool


class GivenPeriod(NamedTuple):
    """The ends of the period, where the user gave them."""

    start: GivenDay | None
    end: GivenDay | None


def ordinal(name: str, day: Day | None) -> GivenDay | None:
    """The day that an argument such as `start` gives, if any."""
    if day is None:
        return None
    try:
        if isinstance(day, int) or (isinstance(day, str) and len(day) < 5):
            return GivenDay(DAY_ONE.toordinal() + numbered(str(day)) - 1, is_numbered=True)
        date = day if isinstance(day, datetime.date) else datetime.date.fromisoformat(day)
        if 1950 <= date.year < 2200:
            return GivenDay(date.toordinal(), is_numbered=False)
    except (TypeError, ValueError):
        pass
    raise InputError(named(name) + f" must be a date such as 2025-01-31, got {quote(str(day))}")


def times_of_day(entries: Entries, table: Table, notices: list[Notice]) -> np.ndarray | None:
    """Each entry's seconds within its day, as written. None if the times say nothing."""
    if np.ptp(entries.seconds) == 0:
        return None
    has_offset = entries.offset != NO_OFFSET
    if has_offset.any() and not has_offset.all():
        line = entries.lines[int(entries.day[np.argmax(has_offset != has_offset[0])])]
        raise FileError(
            f"{table.place(line)} or soon after: some times have a UTC offset and others none, "
            "so their order is unknown. Write all of them one way"
        )
    if not entries.offset.any():
        notices.append(
            note(
                "utc",
                f"The times of {table.name} are in UTC, and so are its days. Where that is not the "
                "local time, some units fall on the wrong day: export local times.",
            )
        )
    return entries.seconds


def whole_day(day: np.ndarray, seconds: np.ndarray | None, side: int) -> int:
    """The first (`side` -1) or last day, or its neighbour if the export caught only part of it."""
    edge = int(day.max() if side > 0 else day.min())
    if seconds is None or np.ptp(day) < 3:
        return edge
    clock = side * seconds
    beyond = np.bincount(
        abs(day[clock > clock[day == edge].max()] - edge), minlength=np.ptp(day) + 1
    )
    is_cut = np.quantile(beyond[1:], 1 / 3) >= 10  # most days have many records at those hours
    return edge - side if is_cut else edge


def _months(days: np.ndarray) -> np.ndarray:
    """The month of each ordinal, counted from 1970."""
    return (days - EPOCH_ZERO).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def _first_days(months: np.ndarray) -> np.ndarray:
    """The ordinal of the first day of each month, counted from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(int) + EPOCH_ZERO


def totals_of(days: np.ndarray) -> str:
    """Which of `PERIODS` these distinct, sorted dates look like."""
    months = _months(days)
    into, left = days - _first_days(months), _first_days(months + 1) - days
    is_edge = (into == 0).all() or (left == 1).all()
    if len(days) > 1 and (is_edge or (len(days) > 2 and np.ptp(into) == 0)):
        step = int(np.gcd.reduce(np.diff(months)))
        for name, length in _MONTHS.items():
            if step == length and np.median(np.diff(months)) <= 1.5 * length:
                return name
    steps = np.diff(days)
    is_weekly = len(days) > 2 and not (steps % 7).any() and np.median(steps) == 7
    return "weekly" if is_weekly else "daily"


def long_step(days: np.ndarray) -> int | None:
    """The days between these distinct, sorted dates, if that is always about one long time."""
    steps = np.diff(days)
    is_even = len(steps) > 4 and steps.min() > 7 and steps.max() < 1.5 * steps.min()
    return round(float(steps.mean())) if is_even else None


def edges(days: np.ndarray, totals: str, is_last: bool, table: Table) -> np.ndarray:
    """The first day of each week or month from the first date to the last, and of the next."""
    first, last = int(days.min()), int(days.max())
    if totals == "weekly":
        if (odd := days[(days - first) % 7 != 0]).size:
            raise FileError(
                f"{table.name} is read as weekly totals, but {day_name(first, False)} and "
                f"{day_name(int(odd[0]), False)} are not whole weeks apart. Mend the date, or pass "
                + named("totals", "daily")
            )
        weeks = np.arange(first, last + 8, 7)
        return weeks - 6 if is_last else weeks
    (begin, end), length = _months(np.array([first, last])), _MONTHS[totals]
    if _months(np.array([first + 1]))[0] > begin:  # dated by their last days
        begin -= length - 1
    return _first_days(np.arange(begin, end + length + 1, length))


def cut_at_new_year(edges: np.ndarray, weeks_53: set[int]) -> np.ndarray:
    """The edges of a spreadsheet's weeks, which are cut at the new year.

    Its first week 1 begins on 1 January, and its last week 53 ends before one.
    """
    first, last = (datetime.date.fromordinal(x + 6) for x in edges[[0, -2]].tolist())
    edges = edges.copy()
    if first.isocalendar().week == 1:
        edges[0] = datetime.date(first.year, 1, 1).toordinal()
    if edges[-2] in weeks_53:
        edges[-1] = max(datetime.date(last.year, 1, 1).toordinal(), edges[-2] + 1)
    return edges
