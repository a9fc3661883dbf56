"""The period that the files cover together, and the gaps in it that chance cannot explain."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import note
from pisjax.records.options import PERIOD, SKIP_GAPS
from pisjax.records.sources import Reading, Source
from pisjax.records.streams import day_name

LEAST_ACTIVE = 6
"""With fewer days that have units, nothing is improbable."""
HOLIDAY = 0.02
"""A least chance for one stream to pause for a day while the others go on."""
_FALSE_ALARMS = 1e-4
_HABIT = 0.4  # the share of a weekday that is empty if it is a day off
_WEEKEND = 0.3  # the chance that a weekend is off, if the records show too few others
_SPARSE = 1e-3  # where a day's chance is above this, the active days overstate the rate


@dataclasses.dataclass(frozen=True)
class Period:
    """The first day's ordinal, each day's weekday, and the days without a row in any file."""

    first: int
    weekday: np.ndarray
    is_numbered: bool
    outages: np.ndarray

    @property
    def days(self) -> int:
        return len(self.weekday)

    def span(self, first: int, last: int) -> np.ndarray:
        day = self.first + np.arange(self.days)
        return (day >= first) & (day <= last)

    def name(self, index: int) -> str:
        return day_name(self.first + index, self.is_numbered)

    def argument(self, index: int) -> str:
        """A day as `start` and `end` take it."""
        return self.name(index).removeprefix("day ")

    def runs(self, days: np.ndarray) -> str:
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


def period_of(
    reading: Reading, bounds: Sequence[tuple[int, bool] | None], allows_long_gaps: bool
) -> Period:
    sources, is_numbered = reading.sources, reading.sources[0].layout.dating.is_numbered
    lowest, highest = min(s.day.min() for s in sources), max(s.day.max() for s in sources)
    recorded, ends = (min(s.first for s in sources), max(s.last for s in sources)), []
    for name, bound, whole, edge in zip(
        ("start", "end"), bounds, recorded, (lowest, highest), strict=True
    ):
        if bound and bound[1] != is_numbered:
            wanted = (
                "a day's number, as in the records" if is_numbered else "a date such as 2025-01-31"
            )
            raise InputError(named(name) + f" must be {wanted}")
        ends.append(bound[0] if bound else whole)
        is_timed = any(s.seconds is not None and not s.layout.register for s in sources)
        if not bound and is_timed and abs(whole - edge) == 1:
            reading.notices.append(
                note(
                    "incomplete-day",
                    f"{day_name(edge, is_numbered)} looks incomplete and is left out.",
                    "To keep it, give it as " + named(name) + ".",
                )
            )
    first, last = ends
    weekday = (np.arange(first, last + 1) - 1) % 7
    period = Period(first, weekday, is_numbered, np.zeros(len(weekday), bool))
    rows = sum(period.daily(source, source.day, None) for source in sources)
    if not np.any(rows):
        names = in_prose(source.name for source in sources)
        a, b, c, d = (day_name(int(day), is_numbered) for day in (first, last, lowest, highest))
        raise FileError(
            f"{names} {'have' if len(sources) > 1 else 'has'} no records from {a} to {b}: the "
            f"dates run from {c} to {d}. Check " + PERIOD
        )
    for source in sources:  # a period that is given says that the outer files cover it
        source.first = (
            first if source.first == recorded[0] and not source.is_trimmed[0] else source.first
        )
        source.last = (
            last if source.last == recorded[1] and not source.is_trimmed[1] else source.last
        )
        span = period.span(source.first, source.last)
        found = improbable(period.daily(source, source.day, None), span, weekday)
        for a, b in true_runs(found) if not any(bounds) and not allows_long_gaps else ():
            if 2 * (b - a) > span.sum() and b - a > 7:
                _refuse_stray(source, period, a, b)
    covered = np.logical_or.reduce([period.span(s.first, s.last) for s in sources])
    return dataclasses.replace(period, outages=improbable(np.asarray(rows), covered, weekday))


def _refuse_stray(source: Source, period: Period, first: int, after: int) -> None:
    """A gap of half the period, as after a slip in a year."""
    lines, day = source.entries.lines, source.entries.day
    is_before = 2 * np.count_nonzero(day < period.first + first) < len(day)
    stray = int(day.min() if is_before else day.max())
    raise FileError(
        f"{source.table.place(lines[stray])}: {day_name(stray, period.is_numbered)} lies far from "
        f"the other dates, with no rows from {period.name(first)} to {period.name(after - 1)}. "
        "Mend the date, give the period with " + PERIOD + ", or leave the gap out with " + SKIP_GAPS
    )


def improbable(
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


def true_runs(days: np.ndarray) -> np.ndarray:
    """For each run of true days, the first and the one after the last."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2)
