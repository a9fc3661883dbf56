"""Dates and times as people write them.

A date such as 01/02/25 has a reading for each order of day, month and year. The file has one
order, so dates are numbered as they are met and read at the end, when all the evidence is in.
The same goes for a month's name, which may be a different month in another language.
"""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import joined, named
from pisjax._support.text import fold, quote
from pisjax.records.files.months import date_parts, months_in_a_file, months_named
from pisjax.records.files.numbers import Numeric1904
from pisjax.records.files.swapped_dates import are_swapped, swapped_back

DAY = 86_400  # seconds
NO_OFFSET = -(2**15)
"""Stands for the offset from UTC of a time that gives none."""

_TIME = re.compile(
    r"t?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?",
    re.ASCII,
)
_COMPACT = re.compile(  # 202501060827, 20250106T082700Z
    r"((?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d|\d{4}-\d\d-\d\d(?=[Tt ]))"
    r"[Tt _-]?([0-2]\d)([0-5]\d)?([0-5]\d(?:\.\d+|\d{3})?)?(Z|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_SERIAL = re.compile(r"(\d{5})[.,](\d+)", re.ASCII)
_EPOCH = re.compile(r"(\d{9,10})(\.\d+|\d{3})?", re.ASCII)
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()
_DAYS_TO_1904 = 1462  # by which a serial number of the 1904 system is smaller
EPOCH_ZERO = datetime.date(1970, 1, 1).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")
_CACHED_TIMES = 400_000
_BUDDHIST_ERA = 543  # years ahead
_BUDDHIST_YEAR = re.compile(r"(?<!\d)2[56]\d\d(?!\d)|^2[56]\d{6}$")


class _Reading(NamedTuple):
    """The parts of a date as they are written. The month is a number or a name."""

    year: str
    month: str
    day: str

    def days(self, in_any_language: bool = True) -> set[int]:
        """The ordinals of the days that it may be. A month's name may make several."""
        if not (self.year + self.day).isdecimal() or len(self.year) not in (2, 4):
            return set()
        if self.month.isdecimal():
            months = frozenset([int(self.month)])
        elif self.in_month(1):  # names are looked up only where the numbers make a date
            months = months_named(self.month, in_any_language)
        else:
            return set()
        return set(filter(None, map(self.in_month, months)))

    def in_month(self, month: int) -> int | None:
        """The ordinal of its day and year in this month, if there is such a date."""
        if len(self.day) > 2:
            return None
        try:
            date = datetime.date(_year(self.year), month, int(self.day))
        except (ValueError, OverflowError):
            return None
        return date.toordinal() if 1950 <= date.year < 2200 else None


def _year(text: str) -> int:
    """The year of the common era that two or four digits stand for."""
    year = int(text)
    if len(text) != 4:
        return year + (2000 if year < 69 else 1900)
    return year - _BUDDHIST_ERA if year >= 2200 else year


def _unreadable(text: str, wanted: str, example: str) -> InputError:
    if not fold(text):
        return InputError(f"the cell is empty, and needs {wanted}")
    return InputError(f"{quote(text)} is not {wanted} such as {example}")


def is_date(text: str) -> bool:
    """Whether a cell is a date, with or without a time, and could be no count."""
    return bool(days_named(text)) and not re.fullmatch(r"[\d ]+([.,]\d+)?", text)


def days_named(text: str) -> set[int]:
    """The ordinal of each day that a cell may name, whatever the order of day and month."""
    calendar = Calendar()
    try:
        calendar.split(text, 0)
    except InputError:
        return set()
    return {day for reading in calendar.readings[0] if reading for day in reading.days()}


def first_of_month(text: str, may_be_short: bool = False, in_any_language: bool = True) -> str:
    """The first day of `2025-03`, `March 2025` or `3/2025`, as text that `Calendar` reads.

    A month's name stays a name, as in `2025-march-01`, since only the whole file tells its
    language. With `may_be_short`, `Mar-25` and `202503` are months too.
    """
    parts = [part for part in date_parts(text) if part != "m"]
    if may_be_short and len(parts) == 1 and len(parts[0]) == 6:
        parts = [parts[0][:4], parts[0][4:]]
    if len(parts) == 2:
        for year, month in (parts, parts[::-1]):
            is_plain = len(year) == 4 or (may_be_short and not month.isdecimal())
            if is_plain and _Reading(year, month, "1").days(in_any_language):
                month = f"{int(month):02}" if month.isdecimal() else month
                return f"{year if len(year) == 4 else _year(year)}-{month}-01"
    raise _unreadable(text, "a month", "2025-01")


def first_of_week(text: str) -> str:
    """The Monday of an ISO week such as `2025-W03`. A spreadsheet's week 53 follows week 52."""
    match = re.fullmatch(r"(\d{4})\W*(?:w|wk|week|kw)?\W*(\d\d?)", fold(text), re.ASCII)
    with contextlib.suppress(ValueError):
        if match and 1 <= int(match[2]) <= 53:
            first = datetime.date.fromisocalendar(_year(match[1]), 1, 1)
            return str(first + datetime.timedelta(weeks=int(match[2]) - 1))
    raise _unreadable(text, "a week", "2025-W03")


def numbered(text: str) -> int:
    """The number of `12` or `Day 12`."""
    if match := re.fullmatch(r"(?:day|week|d|w)? ?(\d{1,4})(?:[.,]0+)?", fold(text), re.ASCII):
        return int(match[1])
    raise _unreadable(text, "a number", "12")


def _readings(text: str) -> tuple[_Reading | None, ...]:
    """How `text` reads in each of `_ORDERS`, with None where that makes no date.

    Raises:
        InputError: If it makes none in any order.
    """
    if re.fullmatch(r"[2-9]\d{4}", fold(text)):
        parts = str(datetime.date.fromordinal(_SERIAL_ZERO + int(fold(text)))).split("-")
    else:
        parts = date_parts(text)
    if len(parts) == 1 and len(parts[0]) == 8:
        digits = parts[0]
        parts = [digits[:4], digits[4:6], digits[6:]]
        if not _Reading(*parts).days():
            parts = [digits[:2], digits[2:4], digits[4:]]
    if len(parts) == 3:
        a, b, c = parts
        readings = _Reading(c, b, a), _Reading(c, a, b), _Reading(a, b, c)
        # A code such as REQ-12-25 is not worth a search of all languages.
        days = [x.days(in_any_language=a.isdecimal() or len(c) == 4) for x in readings]
        found = tuple(x if named else None for x, named in zip(readings, days, strict=True))
        is_unique = len({frozenset(named) for named in days if named}) == 1
        if is_unique and (len(a) == 4 or not (a + b).isdecimal()):
            only = next(filter(None, found))  # a leading year or a name needs no order
            return only, only, only
        if any(found):
            return found
    raise _unreadable(text, "a date", "2025-01-31")


def _in_1900_system(cell: Numeric1904) -> str:
    """A serial date of the 1904 system as one of the 1900 system. Other numbers are unchanged."""
    day, point, time = cell.partition(".")
    if len(day) == 5 and day.isdecimal():
        return f"{int(day) + _DAYS_TO_1904}{point}{time}"
    return cell


def _split_number(cell: str) -> tuple[str, float, int]:
    """The date, the seconds and the offset from UTC of a serial number or of Unix time.

    Any other cell is taken for a date alone.
    """
    if serial := _SERIAL.fullmatch(cell.strip()):
        return serial[1], min(round(float("." + serial[2]) * DAY), DAY - 1), NO_OFFSET
    if epoch := _EPOCH.fullmatch(cell.strip()):
        whole, fraction = epoch.groups("")
        days, seconds = divmod(float(f"{whole}.{fraction.strip('.')}"), DAY)
        return str(datetime.date.fromordinal(EPOCH_ZERO + int(days))), seconds, 0
    return cell, 0.0, NO_OFFSET


def parse_time(text: str) -> tuple[float, int]:
    """Seconds since midnight, and the minutes ahead of UTC, which may be `NO_OFFSET`."""
    time = fold(text)
    if compact := re.fullmatch(r"(\d\d?)h?(\d\d)(\d\d)?", time, re.ASCII):  # 0827, 8h27
        time = ":".join(filter(None, compact.groups()))
    if match := _TIME.fullmatch(time):
        hour, minute, second, half, utc, sign, zone_hours, zone_minutes = match.groups()
        hours, minutes, seconds = int(hour), int(minute), float((second or "0").replace(",", "."))
        if half and 1 <= hours <= 12:
            hours = hours % 12 + (12 if half == "p" else 0)
        since_midnight = 3600 * hours + 60 * minutes + seconds
        offset = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
        if since_midnight <= DAY and minutes < 60 and seconds < 61 and offset < 1440:
            if sign == "-":
                offset = -offset
            elif not sign and not utc:
                offset = NO_OFFSET
            # 24:00 closes the day that it is written beside.
            return min(since_midnight, DAY - 0.01), offset
    raise InputError(f"{quote(text)} is not a time of day such as 14:05 or 14:05:30+01:00")


class Calendar:
    """Numbers the dates of one file as they are met, and reads them together.

    Attributes:
        lines: The first line of each numbered date.
        readings: How each numbered date reads in each order of day, month and year.
    """

    def __init__(self) -> None:
        self.lines: list[int] = []
        self._texts: list[str] = []
        self.readings: list[tuple[_Reading | None, ...]] = []
        self._numbers: dict[str, int] = {}
        self._times: dict[str, tuple[float, int]] = {}

    def split(self, cell: str, line: int) -> tuple[int, float, int]:
        """A cell's date by number, its seconds since midnight and its offset from UTC."""
        if isinstance(cell, Numeric1904):
            cell = _in_1900_system(cell)
        if cell not in self._numbers and (compact := _COMPACT.fullmatch(cell.strip())):
            date, hour, minute, second, zone = compact.groups("")
            cell = f"{date} {hour}:{minute or '00'}:{second[:2] or '00'}{zone}"
        colon = cell.find(":")
        if colon >= 2:
            date, time = cell[: colon - 2], cell[colon - 2 :]
            seconds, offset = self._times.get(time) or self.time(time)
        else:
            date, seconds, offset = cell, 0.0, NO_OFFSET
            if cell not in self._numbers:
                date, seconds, offset = _split_number(cell)
        number = self._numbers.get(date)
        if number is None:
            self.readings.append(_readings(date))
            self._texts.append(date.strip().removesuffix("T"))
            self.lines.append(line)
            number = self._numbers[date] = len(self.lines) - 1
        return number, seconds, offset

    def time(self, cell: str) -> tuple[float, int]:
        """A time's seconds since midnight and its offset from UTC. Each text is parsed once."""
        found = self._times.get(cell) or parse_time(cell)
        if len(self._times) < _CACHED_TIMES:
            self._times[cell] = found
        return found

    @property
    def buddhist(self) -> str | None:
        """The first date whose year is of the Buddhist era, as in Thailand."""
        return next(filter(_BUDDHIST_YEAR.search, self._texts), None)

    def ordinals(
        self, order: str | None, place: Callable[[int], str], only_if_ambiguous: bool = False
    ) -> np.ndarray:
        """The day of each numbered date, in the given order or else the only one that fits.

        `place` words a line for a message. With `only_if_ambiguous`, the given order only chooses
        among several that fit.

        Raises:
            FileError: If the dates have no one reading, or a spreadsheet has spoiled them.
        """
        by_order, if_ambiguous = self._by_order(place), None
        if only_if_ambiguous:
            order, if_ambiguous = None, order
        fitting = {
            name: days for name, days in by_order.items() if days.all() and order in (None, name)
        }
        if not fitting:
            best = order or max(by_order, key=lambda name: np.count_nonzero(by_order[name]))
            odd = int(np.argmin(by_order[best]))
            raise FileError(
                f"{place(self.lines[odd])}: {quote(self._texts[odd])} is not a date in the order "
                f"{best}, which "
                + (named("date_order") + " gives" if order else "most of the file has")
                + ". Write all dates one way, best as 2025-01-31"
            )
        spans = {name: np.ptp(days) for name, days in fitting.items()}
        if "ymd" in spans and spans["ymd"] > 3 * min(spans.values()):
            del fitting["ymd"]  # 31/01/25 as a day of 2031 would scatter a month over decades
        days, *rivals = fitting.values()
        doubtful = np.flatnonzero(sum(rival != days for rival in rivals))
        if if_ambiguous and if_ambiguous in fitting:
            days = fitting[if_ambiguous]
        elif doubtful.size:
            first = doubtful[0]
            choices = [
                named("date_order", name)
                + f" for {datetime.date.fromordinal(other[first]):%d %B %Y}"
                for name, other in fitting.items()
            ]
            raise FileError(
                f"{place(self.lines[first])}: {quote(self._texts[first])} can be read in more "
                "than one order, and no other date settles it. Pass " + joined(" or ", choices)
            )
        self._refuse_half_converted(days, place)
        self._refuse_swapped(days, place)
        return days

    def _by_order(self, place: Callable[[int], str]) -> dict[str, np.ndarray]:
        """For each order, the day of each numbered date, or 0 where it makes none."""
        written = {x.month for readings in self.readings for x in readings if x}
        named_months = months_in_a_file({month for month in written if not month.isdecimal()})
        table = np.zeros((len(_ORDERS), len(self.readings)), int)
        for number, readings in enumerate(self.readings):
            for order, reading in enumerate(readings):
                if reading is None:
                    continue
                month, *others = sorted(named_months.get(reading.month) or [int(reading.month)])
                if others:
                    raise FileError(
                        f"{place(self.lines[number])}: {quote(reading.month)} is month {month} in "
                        f"one language and month {others[0]} in another, and no other date settles "
                        "it. Write the months as numbers, best as 2025-01-31"
                    )
                table[order, number] = reading.in_month(month) or 0
        return dict(zip(_ORDERS, table, strict=True))

    def _refuse_half_converted(self, days: np.ndarray, place: Callable[[int], str]) -> None:
        """Refuse dates that a spreadsheet has swapped up to the 12th, leaving the rest as text."""
        is_plain = np.array([not re.match(r"\d\d?\D", text) for text in self._texts])
        is_early = np.array([datetime.date.fromordinal(day).day <= 12 for day in days])
        if is_plain.sum() > 2 and not is_plain.all() and (is_plain == is_early).all():
            first = int(np.argmin(is_plain))
            raise FileError(
                f"{place(self.lines[first])}: dates after the 12th are text, such as "
                f"{quote(self._texts[first])}, and all the others are real dates. A spreadsheet "
                "does that when it swaps day and month. Use the original export"
            )

    def _refuse_swapped(self, days: np.ndarray, place: Callable[[int], str]) -> None:
        """Refuse dates that a spreadsheet has swapped up to the 12th, and then saved all alike."""
        dates = [datetime.date.fromordinal(day) for day in days]
        if are_swapped(list(dict.fromkeys(dates))):
            first = next(n for n, date in enumerate(dates) if swapped_back(date) != date)
            raise FileError(
                f"{place(self.lines[first])}: day and month look swapped up to the 12th of each "
                f"month, as a spreadsheet can leave them. {quote(self._texts[first])} is "
                f"{dates[first]:%d %B %Y}, but fits the other dates as "
                f"{swapped_back(dates[first]):%d %B %Y}. Export the records again, and use that "
                "file without saving it in a spreadsheet"
            )


def is_period(text: str, in_any_language: bool = False) -> bool:
    """Whether a heading names a day, a week or a month. Rare languages are tried if asked for."""
    if re.search("[^0-9 .,]", text):  # a bare number is more likely a count
        with contextlib.suppress(InputError):
            return bool(first_of_month(text, True, in_any_language))
        with contextlib.suppress(InputError):
            return bool(first_of_week(text))
    parts = date_parts(text)
    if len(parts) == 1 and not parts[0].isdecimal():
        return bool(months_named(parts[0], in_any_language))
    return is_date(text)
