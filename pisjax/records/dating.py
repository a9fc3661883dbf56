"""Which cells of a row date it: a date, a month, a week, a day's number, or several together."""

import contextlib
import dataclasses
import datetime
import functools
from collections.abc import Callable

from pisjax.core.errors import FileError, InputError
from pisjax.core.text import key, quote
from pisjax.files import dates
from pisjax.files.table import Table
from pisjax.records.options import column_named
from pisjax.records.streams import DAY_ONE
from pisjax.records.vocabulary import HEADINGS

_DAYS, _WEEKS, _MONTHS, _YEARS = (set(group.split()) for group in HEADINGS["date"][-4:])


@dataclasses.dataclass(frozen=True)
class Dating:
    """How a file's rows are dated.

    Attributes:
        columns: Those that are read, the finest first.
        convert: From their cells to a date. None if the one cell is a date as it stands.
        totals: "weekly", "monthly" or "yearly", if the way of dating says so.
        is_numbered: Whether there is no calendar, only a count from `DAY_ONE`.
        is_last: Whether a week goes by its last day.
    """

    columns: tuple[int, ...]
    convert: Callable[..., str] | None = None
    totals: str | None = None
    is_numbered: bool = False
    is_last: bool = False

    @classmethod
    def of(cls, table: Table, column: int) -> "Dating":
        """From the heading and the first cells of the column that looks most like the date."""
        name, cells = key(table.header[column]), table.sample(column)
        week, month, year = (
            next((c for c, h in enumerate(table.header) if key(h) in names and c != column), None)
            for names in (_WEEKS - {"weekend"}, _MONTHS - {"period"}, _YEARS)
        )

        def mostly(read: Callable[[str], object]) -> bool:
            good = 0
            for cell in cells:
                with contextlib.suppress(InputError):
                    good += read(cell) is not None
            return 2 * good > len(cells)

        def made(convert: Callable[..., str], *others: int, **more: object) -> "Dating":
            return cls((column, *others), functools.cache(convert), **more)  # type: ignore[arg-type]

        as_month = functools.partial(dates.first_of_month, may_be_short=name in _MONTHS)
        is_number = mostly(dates.numbered)
        if name in _YEARS and is_number:
            return made(lambda y: f"{dates.numbered(y)}-01-01", totals="yearly")
        if name in _WEEKS and is_number:
            if year is not None:
                return made(_from_week, year, totals="weekly")
            return made(_from_week_number, totals="weekly", is_numbered=True)
        if mostly(lambda cell: None if dates.is_date(cell) else dates.first_of_week(cell)) and (
            name in _WEEKS or "w" in cells[0].lower()
        ):
            return made(dates.first_of_week, totals="weekly")
        if mostly(as_month):
            return made(as_month, totals="monthly")
        if name in _MONTHS and mostly(lambda cell: dates.first_of_month(f"2000 {cell}")):
            if year is None:
                raise _undated(table, column, "year")
            return made(_from_month, year, totals="monthly")
        if not is_number:
            totals = "weekly" if name in _WEEKS else "monthly" if "month" in name else None
            return cls((column,), totals=totals, is_last=name in ("weekend", "weekending"))
        if year is not None and month is not None:
            return made(_from_day, month, year)
        for other in (month, week):  # days that start again each month or week
            if other is not None and len(set(cells)) < len(
                set(zip(cells, table.sample(other), strict=False))
            ):
                raise _undated(table, column, "year and month")
        if year is not None:
            return made(_from_day_of_year, year)
        if month is not None and max(len(cell) for cell in cells) <= 2:
            raise _undated(table, column, "year")
        return made(_from_day_number, is_numbered=True)


def _undated(table: Table, column: int, lacking: str) -> FileError:
    return FileError(
        f"{table.place(0, column)} has no {lacking} beside it, so {quote(table.sample(column)[0])} "
        "is no date. Add that as a column, or name a column of dates with " + column_named("date")
    )


def _after(first: datetime.date, days: int) -> str:
    return str(first + datetime.timedelta(days))


def _from_day_number(day: str) -> str:
    return _after(DAY_ONE, dates.numbered(day) - 1)


def _from_week_number(week: str) -> str:
    return _after(DAY_ONE, 7 * (dates.numbered(week) - 1))


def _from_week(week: str, year: str) -> str:
    return dates.first_of_week(f"{dates.numbered(year)}-W{dates.numbered(week)}")


def _from_month(month: str, year: str) -> str:
    return dates.first_of_month(f"{dates.numbered(year)} {month}")


def _from_day(day: str, month: str, year: str) -> str:
    return _from_month(month, year)[:-2] + f"{dates.numbered(day):02}"


def _from_day_of_year(day: str, year: str) -> str:
    first = dates.readings(_from_month("1", year))[0] or 0
    return _after(datetime.date.fromordinal(first), dates.numbered(day) - 1)
