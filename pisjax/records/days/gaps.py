"""The days on which a stream shows no units: which are true zeros, and which are not known.

A day that is not known is left out of the stream, so that it lowers no rate.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note
from pisjax._support.text import counted
from pisjax.records.days.coverage import HOLIDAY_CHANCE, LEAST_ACTIVE, Period, improbable_gaps
from pisjax.records.options import BOOKED, KEEP_GAPS, REQUEST, SKIP_GAPS, RecordOptions
from pisjax.records.rows.source import Chosen
from pisjax.records.streams import DailyUnits, true_runs

_LONGEST_HOLIDAY = 4  # days, as at Easter
_RARE = 0.25  # of the days with units
_DAY_OFF = 0.7  # the share of a weekday that is empty if it is a day off
_FEW_EMPTY = 0.25  # of the days. More are a way of writing zeros
_BEYOND_CHANCE = 10  # times as many empty days as there would be zeros


@dataclasses.dataclass(frozen=True)
class Tally:
    """What the cells of one stream say on each day.

    Attributes:
        units: The sum of the cells, before anything is taken off.
        filled, blank: Whether some cell has a count, and whether some cell has none.
        unknown, closed: Whether one says that its count is not known, and that there were no units.
            A 0 beside a booking of 0 says so too, as in a school's holidays.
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
        """The tally of one stream's entries, apart from returns and the other asides."""
        units, filled, blank, unknown, closed = np.zeros((5, period.days))
        for source, entries in chosen.items():
            cells = source.entries
            own = entries[cells.aside[entries] == 0]
            is_blank, day = cells.is_blank[own], source.day[own]
            for total, values in (
                (units, abs(cells.units[own])),
                (filled, ~is_blank),
                (blank, is_blank),
                (unknown, cells.is_unknown[own]),
                (closed, cells.is_closed[own]),
            ):
                if values.any():
                    total += period.daily(source, day, values)
            nothing_booked = entries[(cells.aside[entries] == BOOKED) & ~cells.is_blank[entries]]
            if cells.aside_units is not None:
                nothing_booked = nothing_booked[cells.aside_units[nothing_booked] == 0]
                closed += (
                    period.daily(source, source.day[nothing_booked], None) * filled * (units == 0)
                )
        has_daily_counts = all(x.seconds is None and x.layout.has_counts for x in chosen)
        return cls(units, filled > 0, blank > 0, unknown > 0, closed > 0, has_daily_counts)


class Gaps:
    """Decides which days of the streams to leave out, and adds to `notices` what it has decided."""

    def __init__(self, period: Period, options: RecordOptions, notices: list[Notice]) -> None:
        self._period, self._options, self._notices = period, options, notices

    def beyond_the_ends(
        self, name: str, daily: np.ndarray, covered: np.ndarray, tally: Tally
    ) -> np.ndarray:
        """The days before a stream's first count and after its last, if they are improbable."""
        period = self._period
        has_begun = np.logical_or.accumulate(tally.filled)
        outside = ~(has_begun & np.logical_or.accumulate(tally.filled[::-1])[::-1])
        least = 3 if tally.blank.any() else LEAST_ACTIVE
        found = improbable_gaps(
            daily, covered & ~period.outages, period.weekday, HOLIDAY_CHANCE, least
        )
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

    def without_gaps(
        self, streams: Sequence[DailyUnits | None], tallies: Sequence[Tally], names: Sequence[str]
    ) -> list[DailyUnits | None]:
        """The streams without the gaps that chance cannot explain: of all at once, and of each."""
        period, given = self._period, [stream for stream in streams if stream]
        covered = np.logical_or.reduce([stream.covered for stream in given])
        units = np.sum([stream.daily for stream in given], axis=0)
        is_outage = period.outages & (units == 0)
        shared = covered & (is_outage | improbable_gaps(units, covered, period.weekday))
        shared_zeros = self._true_zeros(shared, tallies, _is_rare(units, covered & ~shared))
        unexplained, true_zeros = {"units": shared & ~shared_zeros}, {"units": shared_zeros}
        result: list[DailyUnits | None] = []
        for index, (name, stream, tally) in enumerate(zip(names, streams, tallies, strict=True)):
            if stream is not None:
                rest = stream.covered & ~shared
                own = improbable_gaps(stream.daily, rest, period.weekday, HOLIDAY_CHANCE)
                sound = rest & ~own
                true_zeros[name] = self._true_zeros(own, [tally])
                is_rare_demand = index % 2 == REQUEST and _is_rare(stream.daily, sound)
                if is_rare_demand and not self._options.skip_gaps:  # and the others go on
                    true_zeros[name] = own
                unexplained[name] = own & ~true_zeros[name]
                if sound.any():
                    kept = sound | (stream.covered & (shared_zeros | true_zeros[name]))
                    stream = dataclasses.replace(stream, covered=kept, sound=sound)
            result.append(stream)
        self._note_gaps(
            unexplained,
            "which chance cannot explain. Those days are left out.",
            "If they really had no units, pass " + KEEP_GAPS + ".",
        )
        if not self._options.keep_gaps:
            is_closed = np.logical_or.reduce([tally.closed for tally in tallies])
            self._note_gaps(
                {name: days & ~is_closed for name, days in true_zeros.items()},
                "and those days count as 0.",
                "If they were not recorded, pass " + SKIP_GAPS + ".",
            )
        return result

    def _true_zeros(
        self, gaps: np.ndarray, tallies: Sequence[Tally], is_rare: bool = False
    ) -> np.ndarray:
        """The days of gaps that had no units.

        They are the closed ones, and those that are given as 0 for a holiday or a rare demand.
        """
        if self._options.keep_gaps:
            return gaps
        if self._options.skip_gaps:
            return np.zeros_like(gaps)
        zeros = gaps & np.logical_or.reduce([tally.closed for tally in tallies])
        is_filled = np.logical_or.reduce([tally.filled for tally in tallies])
        for first, after in true_runs(gaps):
            if (is_rare or after - first <= _LONGEST_HOLIDAY) and is_filled[first:after].all():
                zeros[first:after] = True
        return zeros

    def _note_gaps(self, gaps: dict[str, np.ndarray], ending: str, remedy: str) -> None:
        """Note the days without units, which `gaps` has by the name of what is lacking."""
        found = [
            f"no {name} {self._period.runs(days)}" for name, days in gaps.items() if days.any()
        ]
        if found:
            text = f"The records have {'; '.join(found)}, {ending}"
            self._notices.append(note("gaps", text, remedy))


def _is_rare(units: np.ndarray, days: np.ndarray) -> bool:
    """Whether few of these days have units. Such demand comes and goes with single patients."""
    return bool(np.count_nonzero(units[days]) < _RARE * days.sum())
