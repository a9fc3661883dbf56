"""From a file's counts to streams: the period, the boundary of a day, and gaps."""

import datetime
import math

import numpy as np

from pisjax.errors import FileError, InputError, named
from pisjax.fields import RATES
from pisjax.files.dates import DAY, NO_OFFSET
from pisjax.files.options import ReadOptions
from pisjax.files.output import Path
from pisjax.files.table import Columns, Table, open_table
from pisjax.files.text import quote
from pisjax.fitting.scan import Entries, Scan
from pisjax.fitting.streams import Events, Records
from pisjax.fitting.vocabulary import Layout, Vocabulary

Day = datetime.date | str

_EXPECTED = (
    "a date, and a type and an event or columns of counts (see "
    + named("columns", flag="--column")
    + ")"
)
_PERIOD = named("start") + " and " + named("end")


def read_records(
    source: Path | Columns,
    vocabulary: Vocabulary,
    *,
    start: Day | None = None,
    end: Day | None = None,
    skip_bad_rows: bool = False,
    options: ReadOptions | None = None,
) -> Records:
    """Read a log or daily counts. The period is the file's, unless `start` or `end` is given."""
    options = options or ReadOptions()
    bounds = _ordinal("start", start), _ordinal("end", end)
    with open_table(source, vocabulary.knows, _EXPECTED, options) as table:
        layout = Layout(table, vocabulary)
        scan = Scan(table, layout, vocabulary, skip_bad_rows)
        entries = scan.run(options)
    notes = layout.notes + scan.notes
    day, seconds = _days_and_times(entries, table, notes)
    first = bounds[0] or _whole_day(day, seconds, -1, notes)
    last = bounds[1] or _whole_day(day, seconds, +1, notes)
    if first > last or not (inside := (day >= first) & (day <= last)).any():
        raise FileError(
            f"{table.name} has no records from {_date(first)} to {_date(last)}: it runs from "
            f"{_date(day.min())} to {_date(day.max())}. Check " + _PERIOD
        )
    days = last - first + 1
    if gap := _longest_gap(np.bincount(day[inside] - first, minlength=days) > 0):
        notes.append(_describe_gap(first + gap[0], first + gap[1], days, bounds, entries, table))

    daily, events, clumping, repeats = [], [], [], False
    for stream in range(len(RATES)):
        chosen = np.flatnonzero(inside & (entries.stream == stream))
        index, units = day[chosen] - first, entries.units[chosen]
        daily.append(np.bincount(index, units, days))
        # Totals have one row a day for each pooled type, or come on the quarter hour, and may be 0.
        if seconds is None:
            pooled = len(vocabulary.labels[stream // 2])
            is_itemised = np.bincount(index, minlength=1).max() > pooled
            repeats |= is_itemised and not layout.is_log
        else:
            is_itemised = (entries.seconds[chosen] % 900).any()
        has_batches = layout.is_log and is_itemised and units.all()
        squares = np.square(units, dtype=float).sum()
        clumping.append(float(squares / daily[-1].sum()) if has_batches else 1.0)
        if seconds is not None:
            times = index + seconds[chosen].astype(float) / DAY
            order = np.argsort(times, kind="stable")
            events.append(Events(times[order], units[order]))
    if repeats:
        notes.append("Some days have several rows of counts, which are added up.")
    return Records(
        start=_date(first),
        daily=np.array(daily),
        events=tuple(events) or None,
        clumping=tuple(clumping),
        notes=notes,
        types=tuple(tuple(labels) if vocabulary.is_named else () for labels in vocabulary.labels),
    )


def _date(ordinal: int) -> datetime.date:
    return datetime.date.fromordinal(ordinal)


def _ordinal(name: str, day: Day | None) -> int | None:
    if day is None:
        return None
    try:
        date = day if isinstance(day, datetime.date) else datetime.date.fromisoformat(day)
        if 1950 <= date.year < 2200:
            return date.toordinal()
    except (TypeError, ValueError):
        pass
    raise InputError(named(name) + f" must be a date such as 2025-01-31, got {quote(str(day))}")


def _days_and_times(
    entries: Entries, table: Table, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each entry's day, and its time of day if the times say anything."""
    day, seconds = entries.day, entries.seconds
    if np.ptp(seconds) == 0:
        return day, None
    has_offset = entries.offset != NO_OFFSET
    if has_offset.any() and not has_offset.all():
        line = entries.lines[int(day[np.argmax(has_offset != has_offset[0])])]
        raise FileError(
            f"{table.place(line)} or soon after: some times have a UTC offset and others none, "
            "so their order is unknown. Write all of them one way"
        )
    moment = day * float(DAY) + seconds
    if has_offset[0]:
        moment -= 60.0 * entries.offset
    # Records that run from noon to noon, or are stamped in a far time zone, touch one date more
    # than they have days. In busy records the first one shows when a day begins.
    begin, finish = moment.min(), moment.max()
    days = math.floor((finish - begin) / DAY) + 1
    if finish // DAY - begin // DAY + 1 > days and len(day) >= 10 * days:
        shift = begin % DAY
        zone = " UTC" if has_offset[0] else ""
        clock = f"{shift // 3600:02.0f}:{shift % 3600 // 60:02.0f}{zone}"
        notes.append(f"Days are counted from {clock}, when the records begin.")
        moment -= shift
        if np.mean(moment % DAY) + shift >= DAY:  # name a day after the date that has most of it
            moment += DAY
    return (moment // DAY).astype(np.int32), (moment % DAY).astype(np.float32)


def _whole_day(day: np.ndarray, seconds: np.ndarray | None, side: int, notes: list[str]) -> int:
    """The first (`side` -1) or last day, or its neighbour if the export caught only part of it."""
    edge = int(day.max() if side > 0 else day.min())
    if seconds is None or np.ptp(day) < 3:
        return edge
    clock = side * seconds
    beyond = np.bincount(
        abs(day[clock > clock[day == edge].max()] - edge), minlength=np.ptp(day) + 1
    )
    if np.quantile(beyond[1:], 1 / 3) < 10:  # most days have many records at the missing hours
        return edge
    flag = named("end" if side > 0 else "start")
    notes.append(
        f"{_date(edge)} looks incomplete and is left out. To keep it, give it as " + flag + "."
    )
    return edge - side


def _longest_gap(is_active: np.ndarray) -> tuple[int, int] | None:
    """The first and last day of the longest run without rows, if chance cannot explain it."""
    edges = np.concatenate([[-1], np.flatnonzero(is_active), [len(is_active)]])
    index = int(np.argmax(np.diff(edges)))
    first, last = int(edges[index]) + 1, int(edges[index + 1]) - 1
    length, active = last - first + 1, len(edges) - 2
    quiet = 1 - active / (len(is_active) - length + 2)
    return (first, last) if length >= 7 and active * quiet**length < 1e-5 and active > 5 else None


def _describe_gap(
    first: int,
    last: int,
    days: int,
    bounds: tuple[int | None, int | None],
    entries: Entries,
    table: Table,
) -> str:
    """A note on a gap; or an error if it is half the period, as after a slip in a year."""
    gap = f"no rows from {_date(first)} to {_date(last)}"
    if 2 * (last - first + 1) > days and bounds == (None, None):
        before = 2 * np.count_nonzero(entries.day < first) < len(entries.day)
        stray = min(entries.lines) if before else max(entries.lines)
        raise FileError(
            f"{table.place(entries.lines[stray])}: {_date(stray)} lies far from the other dates, "
            f"with {gap}. Mend the date, or give the period with " + _PERIOD
        )
    return (
        f"There are {gap}. They count as days with no units: if records are missing, every rate "
        "is too low. " + _PERIOD + " choose the period."
    )
