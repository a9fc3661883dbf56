"""The period that the files cover together, and the gaps in it that chance cannot explain."""

import dataclasses

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import note
from pisjax.records.options import PERIOD, SKIP_GAPS
from pisjax.records.periods import GivenDay, GivenPeriod
from pisjax.records.rows.source import Source
from pisjax.records.sources import Reading
from pisjax.records.streams import day_name, true_runs

LEAST_ACTIVE = 6
"""With fewer days that have units, nothing is improbable."""
HOLIDAY_CHANCE = 0.02
"""A least chance for one stream to pause for a day while the others go on."""
_FALSE_ALARMS = 1e-4
_HABIT = 0.4  # the share of a weekday that is empty if it is a day off
_WEEKEND = 0.3  # the chance that a weekend is off, if the records show too few others
_SPARSE = 1e-3  # where a day's chance is above this, the active days overstate the rate


@dataclasses.dataclass(frozen=True)
class Period:
    """The days of a result.

    Attributes:
        first: The first day's ordinal.
        weekday: Each day's, from 0 for Monday.
        is_numbered: Whether the days have numbers, and no dates.
        outages: The days in runs without a row in any file, which chance cannot explain.
    """

    first: int
    weekday: np.ndarray
    is_numbered: bool
    outages: np.ndarray

    @property
    def days(self) -> int:
        return len(self.weekday)

    def span(self, first: int, last: int) -> np.ndarray:
        """Whether each day lies from the ordinal `first` to `last`."""
        day = self.first + np.arange(self.days)
        return (day >= first) & (day <= last)

    def lies_in(self, ordinals: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Whether each ordinal is within the period, and on one of the days that are true."""
        return np.pad(days, 1)[np.clip(ordinals - self.first, -1, self.days) + 1]

    def name(self, index: int) -> str:
        """The day at this place in the period, as the records have it."""
        return day_name(self.first + index, self.is_numbered)

    def argument(self, index: int) -> str:
        """A day as `start` and `end` take it."""
        return self.name(index).removeprefix("day ")

    def runs(self, days: np.ndarray) -> str:
        """The days that are true, in words: "on …" or "from … to …" for each run."""
        return in_prose(
            f"on {self.name(a)}" if b == a + 1 else f"from {self.name(a)} to {self.name(b - 1)}"
            for a, b in true_runs(days)
        )

    def daily(self, source: Source, day: np.ndarray, units: np.ndarray | None) -> np.ndarray:
        """Entries by day of the period. A total is shared evenly among its days."""
        if source.edges is None:
            index = np.clip(day - self.first, -1, self.days) + 1
            return np.bincount(index, units, self.days + 2)[1:-1].astype(float)
        lengths = np.diff(source.edges)
        totals = np.bincount(np.searchsorted(source.edges, day, "right") - 1, units, len(lengths))
        period = np.searchsorted(source.edges, self.first + np.arange(self.days), "right")
        return np.pad(totals / lengths, 1)[period]


def period_of(reading: Reading, given: GivenPeriod, allows_long_gaps: bool) -> Period:
    """The period that the user gave, or else that the files cover.

    The files that begin first and end last are stretched to it, since it says that they cover it.
    """
    sources, is_numbered = reading.sources, reading.sources[0].layout.dating.is_numbered
    lowest, highest = min(s.day.min() for s in sources), max(s.day.max() for s in sources)
    first_whole, last_whole = min(s.first for s in sources), max(s.last for s in sources)
    first = _end_of_period(reading, "start", given.start, first_whole, lowest)
    last = _end_of_period(reading, "end", given.end, last_whole, highest)
    weekday = (np.arange(first, last + 1) - 1) % 7
    period = Period(first, weekday, is_numbered, np.zeros(len(weekday), bool))
    rows = [period.daily(source, source.day, None) for source in sources]
    if not np.any(rows):
        names, name = in_prose(source.name for source in sources), sources[0].day_name
        raise FileError(
            f"{names} {'have' if len(sources) > 1 else 'has'} no records from {name(first)} to "
            f"{name(last)}: the dates run from {name(lowest)} to {name(highest)}. Check " + PERIOD
        )
    for source, own_rows in zip(sources, rows, strict=True):
        if source.first == first_whole and not source.is_start_trimmed:
            source.first = first
        if source.last == last_whole and not source.is_end_trimmed:
            source.last = last
        if not (given.start or given.end or allows_long_gaps):
            _refuse_long_gaps(source, own_rows, period)
    covered = np.logical_or.reduce([period.span(s.first, s.last) for s in sources])
    return dataclasses.replace(period, outages=improbable_gaps(np.sum(rows, 0), covered, weekday))


def _end_of_period(
    reading: Reading, option: str, given: GivenDay | None, whole: int, outermost: int
) -> int:
    """The period's "start" or "end": the day that is given, or else the outermost whole one."""
    sources, is_numbered = reading.sources, reading.sources[0].layout.dating.is_numbered
    if given is None:
        is_timed = any(s.seconds is not None and not s.layout.register for s in sources)
        if is_timed and abs(whole - outermost) == 1:
            text = f"{day_name(outermost, is_numbered)} looks incomplete and is left out."
            remedy = "To keep it, give it as " + named(option) + "."
            reading.notices.append(note("incomplete-day", text, remedy))
        return whole
    if given.is_numbered != is_numbered:
        wanted = "a day's number, as in the records" if is_numbered else "a date such as 2025-01-31"
        raise InputError(named(option) + f" must be {wanted}")
    return given.ordinal


def _refuse_long_gaps(source: Source, rows: np.ndarray, period: Period) -> None:
    """Refuse a gap of half a file's days, as after a slip in a year. `rows` are by day."""
    span = period.span(source.first, source.last)
    for first, after in true_runs(improbable_gaps(rows, span, period.weekday)):
        if 2 * (after - first) > span.sum() and after - first > 7:
            raise _stray_date(source, period, first, after)


def _stray_date(source: Source, period: Period, first: int, after: int) -> FileError:
    """The refusal of the date on the emptier side of a gap."""
    lines, day = source.entries.lines, source.entries.day
    is_before = 2 * np.count_nonzero(day < period.first + first) < len(day)
    stray = int(day.min() if is_before else day.max())
    return FileError(
        f"{source.table.place(lines[stray])}: {day_name(stray, period.is_numbered)} lies far from "
        f"the other dates, with no rows from {period.name(first)} to {period.name(after - 1)}. "
        "Mend the date, give the period with " + PERIOD + ", or leave the gap out with " + SKIP_GAPS
    )


def improbable_gaps(
    units: np.ndarray,
    covered: np.ndarray,
    weekday: np.ndarray,
    least_chance: float = 0.0,
    least_active: int = LEAST_ACTIVE,
) -> np.ndarray:
    """Whether each covered day lies in a run of empty days that chance cannot explain.

    A day's chance of being empty is taken from the other days. Where empty days are a habit, of one
    weekday or of all, it is their share. Where they are not, it is what batches of the records' own
    variance would give, exp(-2 mean/(1 + variance/mean)).
    """
    is_empty, is_active = covered & (units == 0), covered & (units > 0)
    edges, found = true_runs(is_empty), np.zeros(len(units), bool)
    if not len(edges) or is_active.sum() < least_active:
        return found
    active, empty = (np.bincount(weekday[days], minlength=7) for days in (is_active, is_empty))
    overall = units[is_active].mean()
    mean = (np.bincount(weekday[is_active], units[is_active], 7) + overall / 4) / (active + 0.25)
    mean = np.minimum(mean, overall)
    dispersion = max(units[is_active].var() / overall, 1.0)
    modelled = np.exp(-2 * mean / (1 + dispersion))
    is_usual = (modelled > _SPARSE) | (len(edges) > max(5, covered.sum() / 30))

    before = np.vstack([np.zeros(7, int), np.cumsum(weekday[:, None] == np.arange(7), axis=0)])
    within = before[edges[:, 1]] - before[edges[:, 0]]
    others = (active + empty)[None] - within
    share = (empty[None] - within) / np.maximum(others, 1)
    share = np.where(is_usual[None], np.maximum(share, share.mean(1, keepdims=True) / 2), share)
    chance = np.where(is_usual[None] | (share >= _HABIT), share, 0.0)
    chance = np.where(
        (others < 2) & (np.arange(7) >= 5)[None], np.maximum(chance, _WEEKEND), chance
    )
    chance = np.maximum(chance, np.maximum(modelled, max(least_chance, 1e-300))[None])
    surprise = (within * np.log(chance)).sum(1) + np.log(is_active.sum())
    for first, after in edges[surprise < np.log(_FALSE_ALARMS)]:
        found[first:after] = True
    return found
