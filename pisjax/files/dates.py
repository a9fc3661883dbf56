"""Dates and times as people write them.

A date such as 01/02/25 has a reading for each order of day, month and year. The file has one
order, so dates are numbered as they are met and read at the end, when all the evidence is in.
"""

import contextlib
import datetime
import functools
import re
from collections.abc import Callable

import numpy as np

from pisjax.core.errors import FileError, InputError, joined, named
from pisjax.core.text import fold, quote
from pisjax.files.numbers import Numeric1904

DAY = 86_400
NO_OFFSET = -(2**15)

_MONTHS = {  # English, then where German, Dutch, French and Spanish differ
    name: month
    for month, names in enumerate(
        [
            "january januar januari janvier enero",
            "february februar februari février fevrier febrero",
            "march märz mrz maart mrt mars marzo",
            "april avril abril",
            "may mai mei mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august augustus août aout agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember décembre decembre diciembre",
        ],
        1,
    )
    for name in names.split()
}
_FILLER = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(of|at|de)\b"
    r"|(?<=\d)(st|nd|rd|th|t$)|[年月日년월일]"
)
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


def _month(text: str) -> str:
    """A month's number for its name, or nothing."""
    if not text.isalpha():
        return text
    months = {n for name, n in _MONTHS.items() if len(text) > 2 and name.startswith(text)}
    return str(months.pop()) if len(months) == 1 else ""


def _year(text: str) -> int:
    year = int(text) + (0 if len(text) == 4 else 2000 if int(text) < 69 else 1900)
    return year - _BUDDHIST_ERA if year >= 2200 else year


def _ordinal(year: str, month: str, day: str) -> int | None:
    month = _month(month)
    if not (year + month + day).isdecimal() or len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        date = datetime.date(_year(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() if 1950 <= date.year < 2200 else None


def _runs(text: str) -> list[str]:
    """The runs of digits and of letters that can be parts of a date."""
    return re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", fold(text)))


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
    return set(filter(None, calendar.readings[0]))


def first_of_month(text: str, may_be_short: bool = False) -> str:
    """2025-03-01 for `2025-03`, `March 2025` or `3/2025`; if `may_be_short`, for `Mar-25` too."""
    parts = [part for part in _runs(text) if part != "m"]
    if may_be_short and len(parts) == 1 and len(parts[0]) == 6:
        parts = [parts[0][:4], parts[0][4:]]
    for year, month in (parts, parts[::-1]) if len(parts) == 2 else ():
        if (len(year) == 4 or (may_be_short and month.isalpha())) and _ordinal(year, month, "1"):
            return f"{year if len(year) == 4 else _year(year)}-{int(_month(month)):02}-01"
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


def readings(text: str) -> tuple[int | None, ...]:
    """The day that `text` names in each of `_ORDERS`, as an ordinal.

    Raises:
        InputError: If it names none.
    """
    folded = fold(text)
    if re.fullmatch(r"[2-9]\d{4}", folded):
        return (_SERIAL_ZERO + int(folded),) * 3
    parts = _runs(folded)
    if len(parts) == 1 and len(digits := parts[0]) == 8:
        year_first = [digits[:4], digits[4:6], digits[6:]]
        parts = year_first if _ordinal(*year_first) else [digits[:2], digits[2:4], digits[4:]]
    if len(parts) == 3:
        a, b, c = parts
        found = (_ordinal(c, b, a), _ordinal(c, a, b), _ordinal(a, b, c))
        days = set(filter(None, found))
        if len(days) == 1 and (len(a) == 4 or not (a + b).isdecimal()):
            return (days.pop(),) * 3  # a leading year or a month's name needs no order
        if days:
            return found
    raise _unreadable(text, "a date", "2025-01-31")


def _in_1900_system(cell: Numeric1904) -> str:
    """A serial date of the 1904 system as one of the 1900 system. Other numbers are unchanged."""
    day, point, time = cell.partition(".")
    if len(day) == 5 and day.isdecimal():
        return f"{int(day) + _DAYS_TO_1904}{point}{time}"
    return cell


def parse_time(text: str) -> tuple[float, int]:
    """Seconds since midnight, and the minutes ahead of UTC if they are given."""
    compact = re.fullmatch(r"(\d\d?)h?(\d\d)(\d\d)?", fold(text), re.ASCII)  # 0827, 8h27
    match = _TIME.fullmatch(":".join(filter(None, compact.groups())) if compact else fold(text))
    if match:
        hour, minute, second, half, utc, sign, zone_hours, zone_minutes = match.groups()
        hours, seconds = int(hour), float((second or "0").replace(",", "."))
        if half and 1 <= hours <= 12:
            hours = hours % 12 + 12 * (half == "p")
        seconds += 3600 * hours + 60 * int(minute) if seconds < 61 else np.inf
        offset = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
        if seconds <= DAY and int(minute) < 60 and offset < 1440:
            # 24:00 closes the day that it is written beside.
            seconds = min(seconds, DAY - 0.01)
            return seconds, (-offset if sign == "-" else offset) if sign or utc else NO_OFFSET
    raise InputError(f"{quote(text)} is not a time of day such as 14:05 or 14:05:30+01:00")


class Calendar:
    """Numbers the dates of one file as they are met, and reads them together."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self._texts: list[str] = []
        self.readings: list[tuple[int | None, ...]] = []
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
                if serial := _SERIAL.fullmatch(cell.strip()):
                    date, seconds = serial[1], min(round(float("." + serial[2]) * DAY), DAY - 1)
                elif epoch := _EPOCH.fullmatch(cell.strip()):
                    days, seconds = divmod(float(f"{epoch[1]}.{(epoch[2] or '').strip('.')}"), DAY)
                    date, offset = str(datetime.date.fromordinal(EPOCH_ZERO + int(days))), 0
        number = self._numbers.get(date)
        if number is None:
            self.readings.append(readings(date))
            self._texts.append(date.strip().removesuffix("T"))
            self.lines.append(line)
            number = self._numbers[date] = len(self.lines) - 1
        return number, seconds, offset

    def time(self, cell: str) -> tuple[float, int]:
        """`parse_time`, remembered."""
        found = self._times.get(cell) or parse_time(cell)
        if len(self._times) < _CACHED_TIMES:
            self._times[cell] = found
        return found

    @property
    def buddhist(self) -> str | None:
        """The first date whose year is of the Buddhist era, as in Thailand."""
        return next(filter(_BUDDHIST_YEAR.search, self._texts), None)

    def ordinals(self, order: str | None, place: Callable[[int], str]) -> np.ndarray:
        """The day of each numbered date, in the given order or else the only one that fits."""
        table = np.array([[day or 0 for day in days] for days in self.readings])
        by_order = dict(zip(_ORDERS, table.T, strict=True))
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
        if "ymd" in fitting and any(
            np.ptp(fitting["ymd"]) > 3 * np.ptp(d) for d in fitting.values()
        ):
            del fitting["ymd"]  # 31/01/25 as a day of 2031 would scatter a month over decades
        days, *rivals = fitting.values()
        doubtful = np.flatnonzero(sum(rival != days for rival in rivals))
        if doubtful.size:
            first = doubtful[0]
            choices = joined(
                " or ",
                (
                    named("date_order", name)
                    + f" for {datetime.date.fromordinal(other[first]):%d %B %Y}"
                    for name, other in fitting.items()
                ),
            )
            raise FileError(
                f"{place(self.lines[first])}: {quote(self._texts[first])} can be read in more "
                "than one order, and no other date settles it. Pass " + choices
            )
        self._refuse_half_converted(days, place)
        return days

    def _refuse_half_converted(self, days: np.ndarray, place: Callable[[int], str]) -> None:
        """A spreadsheet in another locale swaps the dates that it can, and leaves the rest text."""
        is_plain = np.array([not re.match(r"\d\d?\D", text) for text in self._texts])
        is_early = np.array([datetime.date.fromordinal(day).day <= 12 for day in days])
        if is_plain.sum() > 2 and not is_plain.all() and (is_plain == is_early).all():
            first = int(np.argmin(is_plain))
            raise FileError(
                f"{place(self.lines[first])}: dates after the 12th are text, such as "
                f"{quote(self._texts[first])}, and all the others are real dates. A spreadsheet "
                "does that when it swaps day and month. Use the original export"
            )


def is_period(text: str) -> bool:
    """Whether a heading names a day, a week or a month."""
    for read in (functools.partial(first_of_month, may_be_short=True), first_of_week):
        with contextlib.suppress(InputError):
            return bool(read(text)) and bool(re.search("[^0-9 .,]", text))
    return is_date(text) or (text.strip().isalpha() and bool(_month(fold(text))))
