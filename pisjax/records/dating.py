"""Which cells of a row date it: a date, a month, a week, a day's number, or several together."""

import contextlib
import dataclasses
import datetime
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

from pisjax.core.errors import FileError, InputError, named
from pisjax.core.text import key, quote
from pisjax.files import dates
from pisjax.files.delimited import Line
from pisjax.files.table import Table, is_total
from pisjax.records.options import column_named
from pisjax.records.streams import DAY_ONE
from pisjax.records.vocabulary import HEADINGS

_DAYS, _WEEKS, _MONTHS, _YEARS = (set(group.split()) for group in HEADINGS["date"][-4:])
_HEADED = set(" ".join(HEADINGS["date"]).split())
_TITLE_ROWS = 10


@dataclasses.dataclass(frozen=True)
class Dating:
    """How a file's rows are dated.

    Attributes:
        columns: Those that are read, the finest first.
        convert: From their cells to a date. None if the one cell is a date as it stands.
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
        """From the column that looks most like the date, and what the user says of the rest."""
        name, cells = key(table.header[column]), table.sample(column)
        week, month, year = (
            next((c for c, h in enumerate(table.header) if key(h) in names and c != column), None)
            for names in (
                _WEEKS - {"weekend"},
                _MONTHS - {"period"},
                {key(year_heading)} - {""} or _YEARS,
            )
        )
        if totals in ("weekly", "monthly") and name not in _DAYS | _WEEKS | _MONTHS | _YEARS:
            name = (
                totals.removesuffix("ly")
                if all(x.isdecimal() and len(x) < 3 for x in cells)
                else name
            )
        new_years: set[int] = set()

        def from_week(*parts: str) -> str:
            """From `2025-W03`, or from its week and its year."""
            text = parts[0] if len(parts) == 1 else "{1}-W{0}".format(*map(dates.numbered, parts))
            monday = datetime.date.fromisoformat(dates.first_of_week(text))
            if text.strip().endswith("53") and monday.isocalendar().week != 53:
                new_years.add(monday.toordinal())
            return str(monday)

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
                return made(from_week, year, totals="weekly", new_years=new_years)
            return made(_from_week_number, totals="weekly", is_numbered=True)
        if mostly(lambda cell: None if dates.is_date(cell) else dates.first_of_week(cell)) and (
            name in _WEEKS or "w" in cells[0].lower()
        ):
            return made(from_week, totals="weekly", new_years=new_years)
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
        years = [c for c in range(len(table.header)) if c != column and _are_years(table.sample(c))]
        if name not in _DAYS | {"date"} and (years := [year] if year is not None else years):
            raise FileError(
                f"{table.place(0, column)} has numbers, and {quote(table.header[years[0]])} years. "
                "Say what the numbers count, with "
                + named("totals", "monthly")
                + " or "
                + named("totals", "weekly")
                + ", and pass "
                + column_named("year", table.header[years[0]])
            )
        if year is not None:
            return made(_from_day_of_year, year)
        if month is not None and max(len(cell) for cell in cells) <= 2:
            raise _undated(table, column, "year")
        return made(_from_day_number, is_numbered=True)


def _are_years(cells: list[str]) -> bool:
    return (
        bool(cells)
        and all(re.fullmatch(r"19[5-9]\d|20\d\d", cell) for cell in cells)
        and len(set(cells)) * 2 <= len(cells)
    )


def _undated(table: Table, column: int, lacking: str) -> FileError:
    return FileError(
        f"{table.place(0, column)} has no {lacking} beside it, so {quote(table.sample(column)[0])} "
        "is no date. Add that as a column, name it with "
        + column_named("year")
        + ", or name a column of dates with "
        + column_named("date")
    )


def _after(first: datetime.date, days: int) -> str:
    return str(first + datetime.timedelta(days))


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


def _with_one_header(top: list[Line]) -> list[Line]:
    """Two rows of headings as one, where `O+` and `A+` each stand over `Received` and `Issued`."""
    for index, ((_, upper), (line, lower)) in enumerate(itertools.pairwise(top)):
        if any(map(dates.is_date, lower)):
            break
        padded: list[str] = [*upper, *[""] * len(lower)]
        above = [next(filter(None, padded[index::-1]), "") for index in range(len(lower))]
        is_twin = [bool(re.search(r"[^\W\d]", x)) and lower.count(x) > 1 for x in lower]
        joined = [
            f"{x} {y}" if twin else y or z
            for x, y, z, twin in zip(above, lower, padded, is_twin, strict=False)
        ]
        twins = list(itertools.compress(joined, is_twin))
        is_headed = any(key(x) in _HEADED for x in joined)
        if is_headed and "" in upper[1:] and twins and len(set(twins)) == len(twins):
            return [*top[:index], (line, joined), *top[index + 2 :]]
    return top


def _may_be_counts_by_period(cells: list[str]) -> bool:
    """Whether a row is mostly counts, and has no date of its own."""
    counts = sum(bool(re.fullmatch(r"[\d.,]{1,4}", cell.strip())) for cell in cells)
    return counts >= 6 and not any(map(dates.is_date, cells))


def with_dates_down(rows: Iterable[Line]) -> Iterator[Line]:
    """A table whose dates run across its columns, with a row for each count. Any other as it is."""
    rows = iter(rows)
    top = _with_one_header(list(itertools.islice(rows, _TITLE_ROWS)))
    for index, (line, header) in enumerate(top[:-1]):
        in_any_language = _may_be_counts_by_period(top[index + 1][1])
        is_dated = [bool(cell) and dates.is_period(cell, in_any_language) for cell in header]
        below = itertools.compress(top[index + 1][1], is_dated)
        if sum(is_dated) >= max(3, sum(map(bool, header)) - 4) and not any(
            map(dates.is_period, below)
        ):
            labels = [
                i
                for i, x in enumerate(header)
                if not is_dated[i] and not is_total([x]) and (x or not i)
            ]
            is_month = (
                not any(map(dates.is_date, header))
                and "w" not in header[is_dated.index(True)].lower()
            )
            yield from top[:index]
            yield (
                line,
                [*(header[i] or "type" for i in labels), "month" if is_month else "date", "units"],
            )
            for line, cells in itertools.chain(top[index + 1 :], rows):
                lead = [cells[i] if i < len(cells) else "" for i in labels]
                for date, count in itertools.compress(zip(header, cells, strict=False), is_dated):
                    if count.strip():
                        yield line, [*lead, date, count]
            return
        if sum(map(bool, header)) > 1 and any(key(x) in _HEADED for x in header):
            break
    yield from itertools.chain(top, rows)
