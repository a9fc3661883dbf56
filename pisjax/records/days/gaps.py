"""The days on which a stream shows no units: which are true zeros, and which are not known.

A day that is not known is left out of the stream, so that it lowers no rate.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import advice
from pisjax._support.notices import Notice, note
from pisjax._support.text import counted
from pisjax.records.days.coverage import HOLIDAY, LEAST_ACTIVE, Period, improbable, true_runs
from pisjax.records.days.overlaps import Chosen
from pisjax.records.options import KEEP_GAPS, SKIP_GAPS, RecordOptions
from pisjax.records.streams import DailyUnits

_LONGEST_HOLIDAY = 4  # days, as at Easter
_DAY_OFF = 0.7  # the share of a weekday that is empty if it is a day off
_FEW_EMPTY = 0.25  # of the days. More are a way of writing zeros
_BEYOND_CHANCE = 10  # times as many empty days as there would be zeros


@dataclasses.dataclass(frozen=True)
class Tally:
    """What the cells of one stream say on each day.

    Attributes:
        units: Their sum, before anything is taken off.
        filled, blank: Whether some cell has a count, and whether some cell has none.
        unknown, closed: Whether one says that its count is not known, and that there were no units.
        has_daily_counts: Whether the cells are counts with no time of day.
    """

    units: np.ndarray
    filled: np.ndarray
    blank: np.ndarray
    unknown: np.ndarray
    closed: np.ndarray
    has_daily_counts: bool

    @classmethod
    def of(cls, chosen: Chosen, period: Period) -> "Tally":
        sums = np.zeros((5, period.days))
        for source, entries in chosen.items():
            cells = source.entries
            own = entries[cells.aside[entries] == 0]
            is_blank, day = cells.is_blank[own], source.day[own]
            columns = abs(cells.units[own]), ~is_blank, is_blank
            for row, column in enumerate((*columns, cells.is_unknown[own], cells.is_closed[own])):
                if column.any():
                    sums[row] += period.daily(source, day, column)
        filled, blank, unknown, closed = sums[1:] > 0
        has_daily_counts = all(
            source.seconds is None and source.layout.counts[0].column is not None
            for source in chosen
        )
        return cls(sums[0], filled, blank, unknown, closed, has_daily_counts)


class Gaps:
    """Decides which days of the streams to leave out, and adds to `notices` what it has decided."""

    def __init__(self, period: Period, options: RecordOptions, notices: list[Notice]) -> None:
        self._period, self._options, self._notices = period, options, notices

    def unstarted(
        self, name: str, daily: np.ndarray, covered: np.ndarray, tally: Tally
    ) -> np.ndarray:
        """The days before a stream's first count and after its last, if they are improbable."""
        period = self._period
        has_begun = np.logical_or.accumulate(tally.filled)
        outside = ~(has_begun & np.logical_or.accumulate(tally.filled[::-1])[::-1])
        least = 3 if tally.blank.any() else LEAST_ACTIVE
        found = improbable(daily, covered & ~period.outages, period.weekday, HOLIDAY, least)
        if not (found & outside).any():
            return np.zeros(period.days, bool)
        for a, b in true_runs(outside):
            outside[a:b] = found[a:b].any()
        first, last = np.flatnonzero(covered & ~outside)[[0, -1]]
        self._notices.append(
            note(
                "period",
                f"{name} has entries from {period.name(first)} to {period.name(last)} "
                "only, and is counted over those days.",
            )
        )
        return outside

    def unknown(
        self, name: str, covered: np.ndarray, tally: Tally, demand: Tally | None
    ) -> np.ndarray:
        """The days whose cells say that they are not known, or are empty and not meant as 0.

        `demand` is that of the same shelf, if the stream is a supply.
        """
        unknown = covered & tally.unknown
        if 2 * (unknown & tally.filled).sum() > covered.sum():
            raise FileError(
                f"on most days, some counts of {name} are not known, so no day's total is. If such "
                "cells stand for none, replace them with 0. If not, leave out those rows' site"
            )
        if not self._options.keep_gaps:
            unknown |= self._unfilled(covered & ~unknown, tally, is_demand=demand is None)
            if demand is not None:  # the whole row was passed over
                unfilled = demand.unknown | self._unfilled(covered, demand, is_demand=True)
                unknown |= covered & unfilled & tally.blank & ~tally.filled
        if unknown.any():
            message = (
                f"There is no count of {name} for {counted(unknown.sum(), 'day')}, first on "
                f"{self._period.name(int(unknown.argmax()))}. Those are left out as not known."
            )
            has_blanks = (unknown & ~tally.unknown).any()
            remedy = "If they had no units, pass " + KEEP_GAPS + "." if has_blanks else ""
            self._notices.append(note("unknown-days", message, remedy))
        as_zero = covered & tally.blank & ~unknown
        if as_zero.any() and not any(x.kind == "empty-counts" for x in self._notices):
            first = self._period.name(int(as_zero.argmax()))
            self._notices.append(
                note("empty-counts", f"Empty counts are taken as 0, first on {first}.")
            )
        return unknown

    def _unfilled(self, covered: np.ndarray, tally: Tally, is_demand: bool) -> np.ndarray:
        """The empty days, unless they are days off or the file's way of writing 0.

        They are not its way if it writes 0 as often, or if the demand is too high ever to be 0.
        """
        weekday, none = self._period.weekday, np.zeros(self._period.days, bool)
        counts = tally.units[covered & tally.filled]
        if np.count_nonzero(counts) < LEAST_ACTIVE:
            return none
        is_empty = covered & ~tally.filled & (tally.blank | tally.has_daily_counts)
        days, empty = (np.bincount(weekday[x], minlength=7) for x in (covered, is_empty))
        is_day_off = (empty >= _DAY_OFF * days) & (empty > 1)
        is_empty &= ~is_day_off[weekday]
        if (counts == 0).sum() >= is_empty.sum():
            return is_empty
        is_empty &= tally.blank
        mean = counts.mean()
        zeros_expected = covered.sum() * np.exp(-2 * mean / (1 + max(counts.var() / mean, 1)))
        is_odd = _BEYOND_CHANCE * zeros_expected < is_empty.sum() <= _FEW_EMPTY * covered.sum()
        return is_empty if is_demand and is_odd else none

    def left_out(
        self, streams: Sequence[DailyUnits | None], tallies: Sequence[Tally], names: Sequence[str]
    ) -> list[DailyUnits | None]:
        """The streams without the gaps that chance cannot explain: of all at once, and of each."""
        period, given = self._period, [stream for stream in streams if stream]
        covered = np.logical_or.reduce([stream.covered for stream in given])
        units = np.sum([stream.daily for stream in given], axis=0)
        is_outage = period.outages & (units == 0)
        shared = covered & (is_outage | improbable(units, covered, period.weekday))
        gaps = {"units": (shared, self._believed(shared, tallies))}
        result: list[DailyUnits | None] = []
        for name, stream, tally in zip(names, streams, tallies, strict=True):
            if stream is not None:
                alone = improbable(stream.daily, stream.covered & ~shared, period.weekday, HOLIDAY)
                gaps[name] = alone, self._believed(alone, [tally])
                sound = stream.covered & ~shared & ~alone
                if sound.any():
                    kept = sound | (stream.covered & (gaps["units"][1] | gaps[name][1]))
                    stream = dataclasses.replace(stream, covered=kept, sound=sound)
            result.append(stream)
        self._note_gaps(
            {name: gap & ~believed for name, (gap, believed) in gaps.items()},
            "which chance cannot explain. Those days are left out."
            + advice("If they really had no units, pass " + KEEP_GAPS + "."),
        )
        if not self._options.keep_gaps:
            is_closed = np.logical_or.reduce([tally.closed for tally in tallies])
            self._note_gaps(
                {name: believed & ~is_closed for name, (_, believed) in gaps.items()},
                "and give 0 for those days, as for holidays."
                + advice("If they were not recorded, pass " + SKIP_GAPS + "."),
            )
        return result

    def _believed(self, gaps: np.ndarray, tallies: Sequence[Tally]) -> np.ndarray:
        """The days of gaps that had no units: the closed ones, and holidays that are given as 0."""
        if self._options.keep_gaps:
            return gaps
        if self._options.skip_gaps:
            return np.zeros_like(gaps)
        believed = gaps & np.logical_or.reduce([tally.closed for tally in tallies])
        is_filled = np.logical_or.reduce([tally.filled for tally in tallies])
        for first, after in true_runs(gaps):
            if after - first <= _LONGEST_HOLIDAY and is_filled[first:after].all():
                believed[first:after] = True
        return believed

    def _note_gaps(self, gaps: dict[str, np.ndarray], ending: str) -> None:
        found = [
            f"no {name} {self._period.runs(days)}" for name, days in gaps.items() if days.any()
        ]
        if found:
            self._notices.append(note("gaps", f"The records have {'; '.join(found)}, " + ending))
