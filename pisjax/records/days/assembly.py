"""The entries of one group of rows, as a stream of daily units for each shelf and event."""

import datetime
import math
from collections.abc import Iterable

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import note
from pisjax.model.batches import Batches
from pisjax.records import periods
from pisjax.records.columns.description import column_roles, describe
from pisjax.records.days.components import components_in
from pisjax.records.days.coverage import Period
from pisjax.records.days.gaps import Gaps, Tally
from pisjax.records.days.overlaps import without_overlaps
from pisjax.records.days.plausibility import refuse_running_totals, unequal_periods, wild_days
from pisjax.records.days.pooling import pooled_splits, pooling_notice
from pisjax.records.days.returns import take_aside, take_bookings, take_off_returns
from pisjax.records.days.stockouts import unmet_demand
from pisjax.records.files.dates import DAY
from pisjax.records.options import (
    DISCARD,
    EMERGENCY,
    EVENTS,
    RECEIVE,
    REQUEST,
    RecordOptions,
)
from pisjax.records.rows.source import Chosen, Source
from pisjax.records.sources import Reading, are_groups
from pisjax.records.streams import LAYOUT, DailyUnits, Records, in_whole_units, true_runs

_BETWEEN_FILES = 7  # days. A shorter hole between two files is taken as any run of empty days
_LIVES_IN_A_REGISTER = 4  # with so many, the first can be spared
_QUARTER_HOUR = 900  # seconds


class Assembly:
    """Makes the `Records` of one group of rows.

    Args:
        reading: The files.
        chosen: The group's entries in each of them.
        period: The days of the result.
        options: The user's choices.
    """

    def __init__(
        self, reading: Reading, chosen: Chosen, period: Period, options: RecordOptions
    ) -> None:
        self._reading, self._chosen = reading, chosen
        self._period, self._options = period, options
        streams = range(2 * len(reading.types))
        self._names = list(map(reading.shelving.stream_name, streams))
        self._notices = list(reading.notices)
        self._gaps = Gaps(period, options, self._notices)
        self._is_skipped = np.zeros(period.days, bool)
        for day in options.skipped_days:
            if given := periods.ordinal("skip_days", day):
                self._is_skipped |= period.span(given.ordinal, given.ordinal)
        self._pooled_places = 1
        for split in pooled_splits(chosen):
            self._notices.append(pooling_notice(split, chosen))
            if split.is_named:
                self._pooled_places *= len(split.values)
        by_stream = [_of_stream(chosen, stream) for stream in streams]
        self._by_stream = without_overlaps(by_stream, self._names, options.overlap, self._notices)
        self._tallies = [Tally.of(entries, period) for entries in self._by_stream]

    def records(self, group: dict[str, str]) -> Records:
        """The group's records. `group` has its value in each column that divides the rows."""
        reading, period = self._reading, self._period
        life_counts = [_life_counts(receipts) for receipts in self._by_stream[RECEIVE::2]]
        lives = tuple(map(_mean_life, life_counts))
        streams = [self._stream(index, lives[index // 2]) for index in range(len(self._names))]
        if not any(streams):
            of_group = "".join(f" for {value}" for value in group.values())
            raise FileError(
                f"the records have no units received or requested{of_group} in this period"
            )
        given = {name: stream for name, stream in zip(self._names, streams, strict=True) if stream}
        self._notices += unequal_periods(given, period)
        if not self._options.trust_counts:
            refuse_running_totals(given)
            self._notices += wild_days(given, period)
        streams = self._gaps.without_gaps(streams, self._tallies, self._names)
        layouts = [note(LAYOUT, describe(x.layout, x.table)) for x in reading.sources]
        return Records(
            start=datetime.date.fromordinal(period.first),
            supply=streams[RECEIVE::2],
            demand=streams[REQUEST::2],
            notices=[*layouts, *dict.fromkeys(self._notices)],
            types=reading.types,
            lives=lives,
            group=group,
            is_numbered=period.is_numbered,
            life_counts=life_counts,
            components=components_in(self._chosen, reading.types),
            are_groups=are_groups(reading.sources),
            columns={x.name: column_roles(x.layout, x.table) for x in reading.sources},
            rows={source.name: self._fates(source, streams) for source in self._chosen},
        )

    def _fates(self, source: Source, streams: list[DailyUnits | None]) -> dict[str, int]:
        """How many of a file's rows were counted, and how many were left out for each reason."""
        is_first, used, counted = source.entries.is_first, 0, 0
        for chosen, stream in zip(self._by_stream, streams, strict=True):
            if source not in chosen:
                continue
            entries = chosen[source]
            days = source.day[entries[is_first[entries]]]
            used += len(days)
            if stream:
                counted += int(self._period.lies_in(days, stream.covered).sum())
        in_group = int(is_first[self._chosen[source]].sum())
        fates = {
            "counted": counted,
            "on a day that is left out": used - counted,
            "in another file too": in_group - used,
            "of another group": int(is_first[source.entries.is_kept].sum()) - in_group,
            **source.scan.left_out,
        }
        return {fate: rows for fate, rows in fates.items() if rows}

    def _stream(self, index: int, life: float | None) -> DailyUnits | None:
        """The stream with this number, if the files give it. `life` is that of its shelf's bags."""
        period, chosen, name = self._period, dict(self._by_stream[index]), self._names[index]
        tally, is_demand = self._tallies[index], index % 2 == REQUEST
        discarded = take_aside(chosen, DISCARD, period)
        emergency = take_aside(chosen, EMERGENCY, period)
        booked = take_bookings(chosen, period)
        returns = take_off_returns(chosen, name, period, self._notices)
        daily, covered = np.zeros(period.days), np.zeros(period.days, bool)
        for source, entries in chosen.items():
            daily += period.daily(source, source.day[entries], source.entries.units[entries])
            first = self._first_day_of_demand(source, life) if is_demand else source.first
            covered |= period.span(first, source.last)
        self._fill_short_holes(covered)
        if not covered.any() or (tally.blank.any() and not tally.filled[covered].any()):
            return None
        covered &= ~self._gaps.beyond_the_ends(name, daily, covered, tally)
        own_demand = None if is_demand else self._tallies[index + 1]
        covered &= ~self._gaps.unknown(name, covered, tally, own_demand)
        starts_count = _starts_of_counts(chosen, period)
        count = np.cumsum(starts_count)  # a total is skipped with any of its days
        covered &= ~np.isin(count, count[self._is_skipped])
        if not covered.any():
            return None
        unmet = self._unmet(index, covered) if is_demand else np.zeros(period.days)
        counted = {s: x[period.lies_in(s.day[x], covered)] for s, x in chosen.items()}
        return DailyUnits(
            daily=(daily + unmet) * covered,
            covered=covered,
            sound=covered,
            starts_count=starts_count,
            batches=None if unmet.any() else _batches(counted, period),
            clumping=self._clumping(counted, shelf=index // 2),
            returned=returns.returned if returns else None,
            issued=returns.issued + unmet if returns else None,
            discarded=discarded if is_demand else None,
            emergency=emergency if is_demand else None,
            booked=booked if is_demand else None,
        )

    def _first_day_of_demand(self, source: Source, life: float | None) -> int:
        """The first day whose demand a file shows in full.

        A register's first issues were partly of bags that it does not list.
        """
        if not set(EVENTS) <= set(source.layout.register.dates):
            return source.first
        begins = int(source.day.min())
        if life is None or source.last - begins < _LIVES_IN_A_REGISTER * life:
            text = (
                "Bags received before the register begins are not in it, so its first issues may "
                "be too few."
            )
            self._notices.append(note("register", text))
            return source.first
        text = (
            "Issues are counted from one shelf life after the register begins, since earlier ones "
            "may have been of bags that it does not list."
        )
        self._notices.append(note("register", text))
        return max(begins + math.ceil(life), source.first)

    def _fill_short_holes(self, covered: np.ndarray) -> None:
        """Mark short holes between files as covered, and note the long ones."""
        period = self._period
        for first, after in true_runs(~covered):
            if first == 0 or after == period.days:
                continue
            if after - first < _BETWEEN_FILES:
                covered[first:after] = True
            else:
                hole = period.runs(period.span(period.first + first, period.first + after - 1))
                text = f"No file covers the days {hole}, which are left out."
                self._notices.append(note("uncovered-days", text))

    def _unmet(self, index: int, covered: np.ndarray) -> np.ndarray:
        """The demand that a stream's issues leave out, on the days when the stock ran out."""
        unmet, name = np.zeros(self._period.days), self._names[index]
        receipts, columns = self._by_stream[index - 1], self._options.columns or {}
        for source, issues in self._by_stream[index].items():
            if len(issues) and (source.entries.splits or source.is_daily_table):
                entries = np.sort(np.append(receipts.get(source, issues[:0]), issues))
                unmet += unmet_demand(
                    source, entries, name, covered, self._period, columns, self._notices
                )
        return unmet

    def _clumping(self, chosen: Chosen, shelf: int) -> float:
        """Σq²/Σq over the rows' quantities if each is a delivery or a request, and else 1.

        Rows are totals if there is one a day for each type and place, if they come on the quarter
        hour, or if some are 0.
        """
        total = squares = 0.0
        for source, entries in chosen.items():
            entries = entries[~source.entries.is_aside[entries]]
            if not len(entries):
                continue
            units = source.entries.units[entries]
            if source.seconds is None:
                totals_a_day = max(len(self._reading.types[shelf]), 1) * self._pooled_places
                if source.layout.rh is not None:
                    totals_a_day *= 2
                _, rows_by_day = np.unique(source.day[entries], return_counts=True)
                is_itemised = rows_by_day.max() > totals_a_day
                if is_itemised and not source.layout.is_log:
                    text = "Some days have several rows of counts, which are added up."
                    self._notices.append(note("added-rows", text))
            else:
                is_itemised = (source.entries.seconds[entries] % _QUARTER_HOUR).any()
            if not (source.layout.is_log and is_itemised and units.all()):
                return 1.0
            total += units.sum(dtype=float)
            squares += np.square(units, dtype=float).sum()
        return squares / total if total else 1.0


def _of_stream(chosen: Chosen, stream: int) -> Chosen:
    """The entries of one stream, in the files that would show it."""
    return {
        source: entries[source.entries.stream[entries] == stream]
        for source, entries in chosen.items()
        if stream in source.streams
    }


def _life_counts(receipts: Chosen) -> np.ndarray:
    """How many bags had each number of days left on arrival."""
    each = [s.entries.life[x] for s, x in receipts.items() if s.entries.life is not None]
    lives = np.concatenate([np.zeros(0), *each])
    return np.bincount(lives[lives > 0].astype(int))


def _mean_life(counts: np.ndarray) -> float | None:
    return round(float(counts @ np.arange(len(counts)) / counts.sum()), 1) if counts.any() else None


def _starts_of_counts(sources: Iterable[Source], period: Period) -> np.ndarray:
    """Whether a count begins on each day, as one does on every day outside a file of totals."""
    starts, ordinals = np.ones(period.days, bool), period.first + np.arange(period.days)
    for source in sources:
        if source.edges is not None:
            within = period.span(source.edges[0], source.edges[-1] - 1)
            starts &= ~within | np.isin(ordinals, source.edges)
    starts[0] = True
    return starts


def _batches(chosen: Chosen, period: Period) -> Batches | None:
    """The entries in order of time, in days from the period's start, if all have times of day."""
    times, units = [], []
    for source, entries in chosen.items():
        if source.seconds is None:
            return None
        day = source.day[entries] - period.first
        times.append(day + source.seconds[entries].astype(float) / DAY)
        units.append(source.entries.units[entries])
    moments = np.minimum(np.concatenate(times), np.nextafter(period.days, 0))
    order = np.argsort(moments, kind="stable")
    return Batches(moments[order], in_whole_units(np.concatenate(units)[order]))
