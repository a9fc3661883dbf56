"""Records as they were read: in tables to check them by, and as daily counts to read again."""

import collections
from collections.abc import Iterator

import numpy as np

from pisjax._support.text import WEEKDAYS, counted, key, number
from pisjax.records.columns.shelving import RATE_NAMES
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.records.options import EVENTS
from pisjax.records.streams import DailyUnits, Records, day_name
from pisjax.reporting.tables import Block, Row, TextTable

_LARGEST = 3  # days of each stream


def _streams(data: Records) -> Iterator[tuple[str, str, DailyUnits]]:
    """Each stream that the records give, after its type and its event."""
    for name, *pair in zip(data.names, data.supply, data.demand, strict=True):
        for event, stream in zip(EVENTS, pair, strict=True):
            if stream is not None:
                yield name, event, stream


def _day_name(data: Records, day: int) -> str:
    return day_name(data.start.toordinal() + int(day), data.is_numbered)


def _counts(stream: DailyUnits, daily: np.ndarray) -> dict[int, float]:
    """Each count by its first day. A total over several days is one count."""
    totals = np.bincount(np.cumsum(stream.starts_count) - 1, daily).round(6)
    starts = np.flatnonzero(stream.starts_count)
    return {
        day: x
        for day, x in zip(starts.tolist(), totals.tolist(), strict=True)
        if stream.covered[day]
    }


def _totals(daily: np.ndarray) -> list[str]:
    """The cells for the units, the days and the units a day."""
    return [f"{daily.sum():,.10g}", f"{len(daily):,}", number(daily.mean())]


def reading_tables(data: Records) -> Iterator[Block]:
    """The period, the totals by stream and by weekday, and the fate of each column and row."""
    first, last = _day_name(data, 0), _day_name(data, data.days - 1)
    period = f"{counted(data.days, 'day')}, from {first} to {last}."
    yield with_group_prefix(data.group, period)
    weekday, totals, by_weekday = (data.start.weekday() + np.arange(data.days)) % 7, [], []
    for name, event, stream in _streams(data):
        daily, counts = stream.daily[stream.covered], _counts(stream, stream.daily)
        largest = sorted(filter(counts.get, counts), key=lambda day: -counts[day])[:_LARGEST]
        days = ", ".join(f"{counts[day]:,.10g} on {_day_name(data, day)}" for day in largest)
        totals.append([name, event, *_totals(daily), days])
        for aside in ("returned", "discarded", "emergency"):
            if (units := getattr(stream, aside)) is not None:
                totals.append([name, aside, *_totals(units[stream.covered]), ""])
        if stream.span == 1 and not data.is_numbered:
            units = np.bincount(weekday[stream.covered], daily, 7)
            by_weekday.append([name, event, *(f"{x:,.10g}" for x in units)])
    yield TextTable(["Type", "Event", "Units", "Days", "A day", "Largest"], [totals], (0, 1, 5))
    if by_weekday:
        yield TextTable(["Type", "Event", *(x[:3] for x in WEEKDAYS)], [by_weekday], (0, 1))
    for file, rows in data.rows.items():
        yield TextTable([f"Column of {file}", "Read as"], [data.columns[file]], (0, 1))
        fates = [[fate.capitalize(), f"{count:,}"] for fate, count in rows.items()]
        yield TextTable([f"Rows of {file}", ""], [fates])


def daily_rows(data: Records) -> list[Row]:
    """A row for each day and type. Shelves that go by their letters share a row, as `demand_a`."""
    rows: dict[int, dict[str, dict[str, str | float]]] = collections.defaultdict(dict)
    is_lettered = len(data.types) > 1 and not any(data.types)
    shared = dict(data.group)
    if len(data.components) == 1 and "component" not in map(key, data.group):
        shared = {"component": data.components[0]} | shared
    type_heading = "blood group" if data.are_groups else "type"
    day_heading = "day" if data.is_numbered else "date"
    for name, event, stream in _streams(data):
        columns = {
            event: stream.daily if stream.issued is None else stream.issued,
            "returned": stream.returned,
            "discarded": stream.discarded,
            "emergency units": stream.emergency,
        }
        if is_lettered:
            rates = dict(zip(EVENTS, RATE_NAMES, strict=True))
            columns = {f"{rates.get(x, x)}_{name.lower()}": daily for x, daily in columns.items()}
            name = ""
        label = {type_heading: name} if name else {}
        for place, (column, daily) in enumerate(columns.items()):
            if daily is None:
                continue
            for day, cell in _cells(stream, daily, is_main=place == 0).items():
                date = _day_name(data, day).removeprefix("day ")
                row = rows[day].setdefault(name, {day_heading: date, **shared, **label})
                row[column] = cell
    return [row for day in sorted(rows) for row in rows[day].values()]


def _cells(stream: DailyUnits, daily: np.ndarray, is_main: bool) -> dict[int, float | str]:
    """Each count by its first day, so written that it is read back as it is.

    An unknown day is `NA`. A gap that counts as having no units is `none`, since a run of zeros
    would be taken for a gap again.
    """
    cells: dict[int, float | str] = dict.fromkeys(
        np.flatnonzero(stream.starts_count).tolist(), "NA"
    )
    for day, units in _counts(stream, daily).items():
        if is_main and not units and not stream.sound[day]:
            cells[day] = "none"
        else:
            cells[day] = int(units) if units.is_integer() else units
    return cells
