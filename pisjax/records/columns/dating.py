"""Which cells of a row date it: a date, a month, a week, a day's number, or several together."""

import contextlib
import dataclasses
import datetime
import functools
import re
from collections.abc import Callable

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import named
from pisjax._support.text import key, quote
from pisjax.records.columns.words import HEADINGS
from pisjax.records.files import dates
from pisjax.records.files.table import Table
from pisjax.records.options import column_named
from pisjax.records.streams import DAY_ONE

_DAYS, _WEEKS, _MONTHS, _YEARS = (set(group.split()) for group in HEADINGS["date"][-4:])


@dataclasses.dataclass(frozen=True)
class Dating:
    """How a file's rows are dated.

    Attributes:
        columns: The columns that date a row, the finest first.
        convert: Makes a date of their cells. None if the one cell is a date as it stands.
        totals: "weekly", "monthly" or "yearly", if the way of dating says so.
        is_numbered: Whether there is no calendar, only a count from `DAY_ONE`.
        is_last: Whether a week goes by its last day.
        new_years: The Mondays of the weeks 53 that ISO lacks, once the rows are read. They show
            that the weeks are a spreadsheet's, which are cut at the new year.
    """

    columns: tuple[int, ...]
    convert: Callable[..., str] | None = None
    totals: str | None = None
    is_numbered: bool = False
    is_last: bool = False
    new_years: set[int] = dataclasses.field(default_factory=set)

    @classmethod
    def of(
        cls, table: Table, column: int, year_heading: str = "", totals: str | None = None
    ) -> "Dating":
        """How a table is dated.

        Args:
            table: Its header and first rows are looked at.
            column: The one that looks most like the date.
            year_heading: The heading of the years, if the user has named it.
            totals: The time that a count covers, if the user has said.
        """
        name, cells = key(table.header[column]), table.sample(column)
        year = _column_headed(table, {key(year_heading)} if key(year_heading) else _YEARS, column)
        is_named = name in _DAYS | _WEEKS | _MONTHS | _YEARS
        are_short_numbers = all(cell.isdecimal() and len(cell) < 3 for cell in cells)
        if totals in ("weekly", "monthly") and not is_named and are_short_numbers:
            name = totals.removesuffix("ly")

        is_number = _mostly(dates.numbered, cells)
        if name in _YEARS and is_number:
            return cls((column,), functools.cache(_from_year), "yearly")
        if name in _WEEKS and is_number:
            if year is None:
                return cls(
                    (column,), functools.cache(_from_week_number), "weekly", is_numbered=True
                )
            return _by_week((column, year))
        if _mostly(_week_that_is_no_date, cells) and (name in _WEEKS or "w" in cells[0].lower()):
            return _by_week((column,))
        as_month = functools.partial(dates.first_of_month, may_be_short=name in _MONTHS)
        if _mostly(as_month, cells):
            return cls((column,), functools.cache(as_month), "monthly")
        if name in _MONTHS and _mostly(lambda cell: _from_month(cell, "2000"), cells):
            if year is None:
                raise _undated(table, column, "year")
            return cls((column, year), functools.cache(_from_month), "monthly")
        if is_number:
            return _by_number_of_day(table, column, name, year)
        if name in _WEEKS:
            return cls((column,), totals="weekly", is_last=name in ("weekend", "weekending"))
        return cls((column,), totals="monthly" if "month" in name else None)


def _by_week(columns: tuple[int, ...]) -> Dating:
    """The dating by one column of weeks such as `2025-W03`, or by a week's and a year's."""
    new_years: set[int] = set()

    def from_week(week: str, year: str | None = None) -> str:
        if year is not None:
            number = dates.numbered(week)
            week = f"{dates.numbered(year)}-W{number}"
        monday = datetime.date.fromisoformat(dates.first_of_week(week))
        if week.strip().endswith("53") and monday.isocalendar().week != 53:
            new_years.add(monday.toordinal())
        return str(monday)

    return Dating(columns, functools.cache(from_week), "weekly", new_years=new_years)


def _by_number_of_day(table: Table, column: int, name: str, year: int | None) -> Dating:
    """The dating by a column of numbers: days of the month, of the year, or since the start."""
    cells = table.sample(column)
    week = _column_headed(table, _WEEKS - {"weekend"}, column)
    month = _column_headed(table, _MONTHS - {"period"}, column)
    if year is not None and month is not None:
        return Dating((column, month, year), functools.cache(_from_day))
    for other in (month, week):
        if other is not None and _starts_again(cells, table.sample(other)):
            raise _undated(table, column, "year and month")
    if name not in _DAYS | {"date"}:
        _refuse_numbers_beside_years(table, column, year)
    if year is not None:
        return Dating((column, year), functools.cache(_from_day_of_year))
    if month is not None and max(len(cell) for cell in cells) <= 2:
        raise _undated(table, column, "year")
    return Dating((column,), functools.cache(_from_day_number), is_numbered=True)


def _refuse_numbers_beside_years(table: Table, column: int, year: int | None) -> None:
    """Ask whether a column's numbers are weeks or months, if the table also has years."""
    if year is None:
        others = (other for other in range(len(table.header)) if other != column)
        year = next((other for other in others if _are_years(table.sample(other))), None)
    if year is not None:
        raise FileError(
            f"{table.place(0, column)} has numbers, and {quote(table.header[year])} years. "
            "Say what the numbers count, with "
            + named("totals", "monthly")
            + " or "
            + named("totals", "weekly")
            + ", and pass "
            + column_named("year", table.header[year])
        )


def _column_headed(table: Table, names: set[str], other_than: int) -> int | None:
    """The first column with one of these names."""
    for column, heading in enumerate(table.header):
        if key(heading) in names and column != other_than:
            return column
    return None


def _mostly(read: Callable[[str], object], cells: list[str]) -> bool:
    """Whether `read` gives a value, and raises no error, for more than half of the cells."""
    good = 0
    for cell in cells:
        with contextlib.suppress(InputError):
            if read(cell) is not None:
                good += 1
    return 2 * good > len(cells)


def _week_that_is_no_date(cell: str) -> str | None:
    return None if dates.is_date(cell) else dates.first_of_week(cell)


def _starts_again(days: list[str], periods: list[str]) -> bool:
    """Whether the same number of a day comes up in several weeks or months."""
    return len(set(days)) < len(set(zip(days, periods, strict=False)))


def _are_years(cells: list[str]) -> bool:
    return (
        bool(cells)
        and all(re.fullmatch(r"19[5-9]\d|20\d\d", cell) for cell in cells)
        and len(set(cells)) * 2 <= len(cells)
    )


def _undated(table: Table, column: int, lacking: str) -> FileError:
    """The refusal of a column of days or months that lacks the rest of its date."""
    return FileError(
        f"{table.place(0, column)} has no {lacking} beside it, so {quote(table.sample(column)[0])} "
        "is no date. Add that as a column, name it with "
        + column_named("year")
        + ", or name a column of dates with "
        + column_named("date")
    )


def _after(first: datetime.date, days: int) -> str:
    return str(first + datetime.timedelta(days))


def _from_year(year: str) -> str:
    return f"{dates.numbered(year)}-01-01"


def _from_day_number(day: str) -> str:
    return _after(DAY_ONE, dates.numbered(day) - 1)


def _from_week_number(week: str) -> str:
    return _after(DAY_ONE, 7 * (dates.numbered(week) - 1))


def _from_month(month: str, year: str) -> str:
    return dates.first_of_month(f"{dates.numbered(year)} {month}")


def _from_day(day: str, month: str, year: str) -> str:
    return _from_month(month, year)[:-2] + f"{dates.numbered(day):02}"


def _from_day_of_year(day: str, year: str) -> str:
    (first,) = dates.days_named(_from_month("1", year))
    return _after(datetime.date.fromordinal(first), dates.numbered(day) - 1)
