"""The dates on which nothing is delivered: public holidays, and those that a user lists."""

import collections
import datetime
import functools
import os
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import cast

from pisjax._support.errors import FileError, InputError, require_extra
from pisjax._support.messages import message_of, named
from pisjax._support.text import key, listed, quote, tidy
from pisjax._support.writing import Path
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.table import Columns, open_table

Dates = tuple[datetime.date, ...]

_CATEGORIES = ("public", "de_facto")  # Sweden's eves are holidays in all but name
_MOST_REGIONS_SHOWN = 70


def checked_holidays(name: str, code: str) -> str:
    """The code of a country or a region, in capitals. It is empty for "none"."""
    code = str(code).replace("_", "-").strip().upper()
    if code in ("", "NONE"):
        return ""
    _country_and_region(code)
    return code


@functools.cache
def public_holidays(code: str, year: int) -> Dates:
    """The holidays of a country or a region, such as US or DE-NW."""
    country, region = _country_and_region(code)
    known = _package().country_holidays(country).supported_categories
    categories = [name for name in _CATEGORIES if name in known]
    found = _package().country_holidays(country, subdiv=region, years=year, categories=categories)
    return tuple(sorted(found))


def require_all_holidays(code: str, first: datetime.date, last: datetime.date) -> None:
    """Refuse a code that would take real holidays between these dates for working days."""
    for year in range(first.year, last.year + 1):
        if not public_holidays(code, year):
            raise InputError(
                f"no public holiday of {code} is known for {year}. Leave out "
                + named("holidays")
                + ", and list the days with no delivery in a table for "
                + named("closed")
            )
        for day in _regional_holidays(code, year):
            if first <= day <= last:
                regions = [f"{code}-{region}" for region in _regions(code)]
                raise InputError(
                    f"which region of {code} is the bank in? Most of them have a holiday on {day}, "
                    f"which {code} alone lacks. As "
                    + named("holidays")
                    + f", or in a rule's column 'holidays', give one of "
                    f"{listed(regions, _MOST_REGIONS_SHOWN)}"
                )


@functools.cache
def _regional_holidays(code: str, year: int) -> Dates:
    """The holidays of most of a country's regions that are not the country's own."""
    if "-" in code:
        return ()
    regions = _regions(code)
    counts = collections.Counter(
        day for region in regions for day in public_holidays(f"{code}-{region}", year)
    )
    usual = {day for day, count in counts.items() if 2 * count > len(regions)}
    return tuple(sorted(usual - set(public_holidays(code, year))))


def _package() -> ModuleType:
    return require_extra("holidays", "holidays", named("holidays"))


def _regions(country: str) -> Sequence[str]:
    return _package().country_holidays(country).subdivisions


def _country_and_region(code: str) -> tuple[str, str | None]:
    country, _, part = code.upper().replace("_", "-").strip().partition("-")
    try:
        regions = _regions(country)
    except NotImplementedError:
        raise InputError(
            named("holidays")
            + f" must be a country's ISO code, such as US or DE-NW, got {quote(code)}"
        ) from None
    if not part:
        return country, None
    for region in regions:
        if region.upper() == part:
            return country, region
    raise InputError(
        named("holidays")
        + f" has no {quote(part)} in {country}, whose parts are "
        + (listed(regions, _MOST_REGIONS_SHOWN) or "not listed")
    )


def checked_closed_dates(
    name: str,
    given: Path | Columns | datetime.date | Iterable[object],
    date_order: str | None = None,
) -> Dates:
    """The input `name`: some dates, a table with a column `date`, or "none"."""
    from pisjax.records.files.dates import is_date  # it imports NumPy, which `--help` does without

    if isinstance(given, datetime.date):
        given = [given]
    elif isinstance(given, str) and not os.path.exists(given):
        if given.lower() == "none":
            return ()
        if is_date(given.split(",")[0]):
            given = given.split(",")
    if isinstance(given, str | os.PathLike):
        cells = _cells_of_table(given, date_order)
    elif hasattr(given, "keys"):  # columns by name, such as a DataFrame
        cells = _cells_of_table(dict(cast(Columns, given)), date_order)
    else:
        cells = [(named(name), str(day)) for day in given]
    return tuple(sorted(set(dates_in(cells, date_order))))


def _cells_of_table(source: Path | Columns, date_order: str | None) -> list[tuple[str, str]]:
    """The place and the text of each cell in the column `date`."""

    def refuse(line: int, message: str) -> None:
        raise FileError(message)

    options = ReadOptions(date_order=date_order)
    with open_table(source, lambda cell: key(cell) == "date", "a column 'date'", options) as table:
        headings = [key(heading) for heading in table.header]
        if "date" not in headings:
            raise FileError(f"{table.name} has no column 'date' among {listed(table.header)}")
        rows = list(table.rows(refuse))
    column = headings.index("date")
    return [(table.place(line, column), row[column]) for line, row in rows if tidy(row[column])]


def dates_in(
    cells: Sequence[tuple[str, str]], date_order: str | None, only_if_ambiguous: bool = False
) -> list[datetime.date]:
    """The dates in some cells of one file, each of which is given as its place and its text.

    With `only_if_ambiguous`, the order does not overrule one that the dates show.
    """
    from pisjax.records.files.dates import Calendar

    if not cells:
        return []
    calendar, numbers = Calendar(), []
    for index, (place, text) in enumerate(cells):
        try:
            numbers.append(calendar.split(text, index)[0])
        except InputError as error:
            raise FileError(place + ": " + message_of(error)) from None
    ordinals = calendar.ordinals(date_order, lambda index: cells[index][0], only_if_ambiguous)
    return [datetime.date.fromordinal(int(ordinals[number])) for number in numbers]
