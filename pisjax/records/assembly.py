"""One fit's entries as streams: the days that each covers, and its gaps."""

import dataclasses
import datetime
import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax.core.compatibility import component_in
from pisjax.core.errors import FileError, advice, in_prose, named
from pisjax.files.dates import DAY
from pisjax.records import overlaps, periods
from pisjax.records.coverage import HOLIDAY, LEAST_ACTIVE, Period, improbable, true_runs
from pisjax.records.options import EVENTS, RECEIVE, REQUEST, SKIP_GAPS, RecordOptions
from pisjax.records.overlaps import Chosen
from pisjax.records.slips import netted
from pisjax.records.sources import Reading, Source, are_groups
from pisjax.records.splits import Split, numbered_values
from pisjax.records.streams import Batches, DailyUnits, Records, in_whole_units, shared_days
from pisjax.records.vocabulary import OTHER

_BETWEEN_FILES = 7  # days. A shorter hole between two files is taken as any run of empty days
_LIVES_IN_A_REGISTER = 4  # with so many, the first can be spared


_MOVED = 0.02  # of a rate
_WILD = 6  # times the count that one busy day in ten reaches


class Assembly:
    """One fit's entries as streams."""

    def __init__(
        self, reading: Reading, chosen: Chosen, period: Period, options: RecordOptions
    ) -> None:
        self._reading, self._period, self._skip_gaps = reading, period, options.skip_gaps
        self._names = list(map(reading.shelving.stream_name, range(2 * len(reading.types))))
        self._notes = list(reading.notes)
        self._doubts = [("misread", doubt) for doubt in dict.fromkeys(reading.doubts)]
        self._parts, self._entries, self._skipped = 1, chosen, np.zeros(period.days, bool)
        days = options.skip_days
        for day in [days] if isinstance(days, str | int | datetime.date) else days:
            ordinal, _ = periods.ordinal("skip_days", day)  # type: ignore[misc]
            self._skipped |= period.span(ordinal, ordinal)
        for split in _pooled(chosen):
            # Sites and components do not share a shelf. Wards and donors do.
            self._parts *= len(split.values) if split.is_named else 1
            if split.is_named or any(s.layout.type is None and not s.scan.types for s in chosen):
                self._doubts.append(("pooled", split.pooled()))
            else:
                self._notes.append(split.pooled())
        self._chosen = [
            overlaps.without_overlap(
                {
                    s: entries[s.entries.stream[entries] == stream]
                    for s, entries in chosen.items()
                    if stream in s.streams
                },
                name,
                options.overlap,
                self._notes,
            )
            for stream, name in enumerate(self._names)
        ]

    def records(self, group: dict[str, str]) -> Records:
        reading, period = self._reading, self._period
        counts = [self._life_counts(chosen) for chosen in self._chosen[::2]]
        lives = tuple(
            round(float(x @ np.arange(len(x)) / x.sum()), 1) if x.any() else None for x in counts
        )
        before_netting = [dict(chosen) for chosen in self._chosen]
        streams = [self._stream(index, lives[index // 2]) for index in range(len(self._chosen))]
        if not any(streams):
            raise FileError(
                "the records have no units received or requested"
                + "".join(f" for {value}" for value in group.values())
                + " in this period"
            )
        given = {name: stream for name, stream in zip(self._names, streams, strict=True) if stream}
        self._doubts += _unequal_periods(given, period, self._notes)
        self._doubts += _running_totals(given)
        self._doubts += _wild_days(given, period)
        streams = self._with_gaps(streams)
        return Records(
            start=datetime.date.fromordinal(period.first),
            supply=streams[RECEIVE::2],
            demand=streams[REQUEST::2],
            notes=list(dict.fromkeys(self._notes)),
            doubts=self._doubts,
            layouts=[source.layout.describe() for source in reading.sources],
            types=reading.types,
            lives=lives,
            group=group,
            is_numbered=period.is_numbered,
            life_counts=counts,
            components=self._components(),
            are_groups=are_groups(reading.sources),
            columns={source.name: source.layout.roles() for source in reading.sources},
            rows=self._rows(before_netting, streams),
        )

    def _rows(
        self, chosen: list[Chosen], streams: list[DailyUnits | None]
    ) -> dict[str, dict[str, int]]:
        """For each file, how many rows met each fate."""
        found = {}
        for source, entries in self._entries.items():
            is_first, used, counted = source.entries.is_first, 0, 0
            for own, stream in zip(chosen, streams, strict=True):
                rows = own.get(source, entries[:0])
                days = source.day[rows[is_first[rows]]]
                used += len(days)
                counted += int(self._is_within(days, stream.covered).sum()) if stream else 0
            ours, kept = (int(is_first[x].sum()) for x in (entries, source.entries.stream != OTHER))
            fates = {"counted": counted, "on a day that is left out": used - counted}
            fates |= {"in another file too": ours - used, "of another group": kept - ours}
            found[source.name] = {k: x for k, x in (fates | source.scan.left_out).items() if x}
        return found

    def _components(self) -> tuple[str, ...]:
        """Those that the rows name, or else the headings, or else the titles and files' names."""
        in_rows, headings, titles = [*itertools.chain(*self._reading.types)], [], []
        for source, entries in self._entries.items():
            for split in source.entries.splits.values():
                rows = np.bincount(split.codes[entries], minlength=len(split.values))
                of_blood = [
                    code for code in np.flatnonzero(rows) if component_in(split.values[code])
                ]
                if split.is_product or 2 * rows[of_blood].sum() > len(entries):  # and not a remark
                    in_rows += [split.values[code] for code in of_blood]
            headings += [x for x, role in source.layout.roles() if role != "not counted"]
            titles += [source.table.title, source.name]
        found = (
            {component_in(text) or "" for text in texts} - {""}
            for texts in (in_rows, headings, titles)
        )
        return tuple(sorted(next(filter(None, found), ())))

    @staticmethod
    def _life_counts(chosen: Chosen) -> np.ndarray:
        """How many bags had each number of days left on arrival."""
        known = (source for source in chosen if source.entries.life is not None)
        lives = np.concatenate([np.zeros(0), *(s.entries.life[chosen[s]] for s in known)])  # type: ignore[index]
        return np.bincount(lives[lives > 0].astype(int))

    def _discarded(self, chosen: Chosen) -> np.ndarray | None:
        """Take the discards out of the entries. Gives those of each day."""
        found = []
        for source, entries in chosen.items():
            if (units := source.entries.discarded) is not None:
                own, chosen[source] = entries[units[entries] >= 0], entries[units[entries] < 0]
                found.append(self._period.daily(source, source.day[own], units[own]))
        return np.sum(found, axis=0) if found else None

    def _net(self, chosen: Chosen, name: str) -> tuple[np.ndarray, np.ndarray] | tuple[()]:
        """Take voids and returns off the units before them. Gives the daily returns and issues."""
        returned, issued = np.zeros((2, self._period.days))
        for source, entries in chosen.items():
            units, day, is_return = source.entries.units, source.day, source.entries.is_return
            if not (units[entries] < 0).any():
                issued += self._period.daily(source, day[entries], units[entries])
                continue
            self._notes.append(
                f"Negative counts and returns, {-units[entries].clip(max=0).sum():,.0f} units of "
                f"{name} in all, are taken off the latest ones before them."
            )
            order = entries[
                np.lexsort([units[entries] < 0, source.entries.seconds[entries], day[entries]])
            ]
            back, out = order[is_return[order]], order[~is_return[order]]
            returned -= self._period.daily(source, day[back], units[back])
            issued += self._period.daily(source, day[out], netted(units[out]))
            was_counted, units[order] = units[order] != 0, netted(units[order])
            chosen[source] = np.sort(order[(units[order] != 0) | ~was_counted])
        return (returned, issued) if returned.any() else ()

    def _stream(self, index: int, life: float | None) -> DailyUnits | None:
        period, chosen = self._period, self._chosen[index]
        discarded, returns = self._discarded(chosen), self._net(chosen, self._names[index])
        daily, listed, blank = np.zeros((3, period.days))
        covered, starts_count = np.zeros(period.days, bool), np.ones(period.days, bool)
        for source, entries in chosen.items():
            day, is_blank = source.day[entries], source.entries.is_blank[entries]
            daily += period.daily(source, day, source.entries.units[entries])
            listed += period.daily(source, day, ~is_blank)
            blank += period.daily(source, day, is_blank)
            covered |= period.span(source.first + self._blind(source, index, life), source.last)
            if source.edges is not None:
                within = period.span(source.edges[0], source.edges[-1] - 1)
                starts_count &= ~within | np.isin(
                    period.first + np.arange(period.days), source.edges
                )
        starts_count[0] = True
        for a, b in true_runs(~covered):
            if a > 0 and b < period.days:
                covered[a:b] = b - a < _BETWEEN_FILES
                if not covered[a]:
                    hole = period.runs(period.span(period.first + a, period.first + b - 1))
                    self._notes.append(f"No file covers the days {hole}, which are left out.")
        if not covered.any() or (blank.any() and not listed[covered].any()):
            return None
        covered &= ~self._unstarted(index, daily, covered, listed, bool(blank.any()))
        count = np.cumsum(starts_count)  # a total goes with any of its days
        covered &= ~np.isin(count, count[self._skipped])
        if (empty := np.flatnonzero(covered & (blank > 0))).size and not any(
            note.startswith("Empty counts") for note in self._notes
        ):
            self._notes.append(f"Empty counts are taken as 0, first on {period.name(empty[0])}.")
        inside = {
            s: entries[self._is_within(s.day[entries], covered)] for s, entries in chosen.items()
        }
        return DailyUnits(
            daily * covered,
            covered,
            covered,
            starts_count,
            self._batches(inside),
            self._clumping(index, inside),
            returned=returns[0] if returns else None,
            issued=returns[1] if returns else None,
            discarded=discarded if index % 2 == REQUEST else None,
        )

    def _is_within(self, day: np.ndarray, covered: np.ndarray) -> np.ndarray:
        return np.pad(covered, 1)[np.clip(day - self._period.first, -1, len(covered)) + 1]

    def _blind(self, source: Source, index: int, life: float | None) -> int:
        """The first days of a register, whose issues were partly of bags that it does not list."""
        if index % 2 != REQUEST or not set(EVENTS) <= set(source.layout.register):
            return 0
        days = source.last - source.day.min()
        if life is None or days < _LIVES_IN_A_REGISTER * life:
            self._notes.append(
                "Bags received before the register begins are not in it, so its first issues may "
                "be too few."
            )
            return 0
        self._notes.append(
            "Issues are counted from one shelf life after the register begins, since earlier ones "
            "may have been of bags that it does not list."
        )
        return max(int(source.day.min()) + math.ceil(life) - source.first, 0)

    def _unstarted(
        self,
        index: int,
        daily: np.ndarray,
        covered: np.ndarray,
        listed: np.ndarray,
        has_blanks: bool,
    ) -> np.ndarray:
        """The days before a stream's first entry and after its last, if they are improbable."""
        period = self._period
        outside = ~(
            np.logical_or.accumulate(listed > 0) & np.logical_or.accumulate(listed[::-1] > 0)[::-1]
        )
        least = 3 if has_blanks else LEAST_ACTIVE
        found = improbable(daily, covered & ~period.outages, period.weekday, HOLIDAY, least)
        if not (found & outside).any():
            return np.zeros(period.days, bool)
        for a, b in true_runs(outside):
            outside[a:b] = found[a:b].any()
        first, last = np.flatnonzero(covered & ~outside)[[0, -1]]
        self._notes.append(
            f"{self._names[index]} has entries from {period.name(first)} to {period.name(last)} "
            "only, and is counted over those days."
        )
        return outside

    def _batches(self, chosen: Chosen) -> Batches | None:
        times, units = [], []
        for source, entries in chosen.items():
            if source.seconds is None:
                return None
            times.append(
                source.day[entries]
                - self._period.first
                + source.seconds[entries].astype(float) / DAY
            )
            units.append(source.entries.units[entries])
        moments = np.minimum(np.concatenate(times), np.nextafter(self._period.days, 0))
        order = np.argsort(moments, kind="stable")
        return Batches(moments[order], in_whole_units(np.concatenate(units)[order]))

    def _clumping(self, index: int, chosen: Chosen) -> float:
        """Totals have a row a day for each part, or come on the quarter hour, and may be 0."""
        total = squares = 0.0
        for source, entries in chosen.items():
            entries = entries[~source.entries.is_return[entries]]
            units = source.entries.units[entries]
            if source.seconds is None:
                pooled = max(len(self._reading.types[index // 2]), 1) * self._parts
                pooled *= 1 if source.layout.rh is None else 2
                is_itemised = (
                    len(entries)
                    and np.unique(source.day[entries], return_counts=True)[1].max() > pooled
                )
                if is_itemised and not source.layout.is_log:
                    self._notes.append("Some days have several rows of counts, which are added up.")
            else:
                is_itemised = (source.entries.seconds[entries] % 900).any()
            if len(entries) and not (source.layout.is_log and is_itemised and units.all()):
                return 1.0
            total += units.sum(dtype=float)
            squares += np.square(units, dtype=float).sum()
        return squares / total if total else 1.0

    def _with_gaps(self, streams: list[DailyUnits | None]) -> list[DailyUnits | None]:
        """Find the gaps of all the streams at once, and then those of each."""
        period, given = self._period, [stream for stream in streams if stream]
        covered = np.logical_or.reduce([stream.covered for stream in given])
        units = np.sum([stream.daily for stream in given], axis=0)
        shared = covered & (period.outages | improbable(units, covered, period.weekday))
        found = [f"no units {period.runs(shared)}"] if shared.any() else []
        result: list[DailyUnits | None] = []
        for name, stream in zip(self._names, streams, strict=True):
            if stream is not None:
                sound = stream.covered & ~shared
                alone = improbable(stream.daily, sound, period.weekday, HOLIDAY)
                found += [f"no {name} {period.runs(alone)}"] if alone.any() else []
                sound = sound & ~alone if (sound & ~alone).any() else stream.covered
                kept = sound if self._skip_gaps else stream.covered
                stream = dataclasses.replace(stream, covered=kept, sound=sound)
            result.append(stream)
        if found and self._skip_gaps:
            self._notes.append(f"The records have {'; '.join(found)}. Those days are left out.")
        elif found:
            message = (
                f"The records have {'; '.join(found)}, which chance cannot explain. Those count as "
                "days with no units: if records are missing, the rates are too low."
                + advice("Leave them out with " + SKIP_GAPS + ".")
            )
            self._doubts.append(("gaps", message))
        return result


def _unequal_periods(
    streams: Mapping[str, DailyUnits], period: Period, notes: list[str]
) -> Iterator[tuple[str, str]]:
    """Name each stream's period if they differ: in a note, or a doubt if that moves a rate."""
    by_period: dict[str, list[str]] = {}
    for name, stream in streams.items():
        by_period.setdefault(period.runs(stream.covered), []).append(name)
    if len(by_period) < 2:
        return
    message = "The rates are of different periods: " + "; ".join(
        f"{in_prose(names)} {days}" for days, names in by_period.items()
    )
    shared = shared_days(list(streams.values()))
    if not shared.any():
        yield "periods", f"{message}. They share no day."
        return
    moved = [
        f"{name} is {rate:.4g} and not {whole:.4g}"
        for name, stream in streams.items()
        for rate, whole in [(stream.daily[shared].mean(), stream.daily[stream.covered].mean())]
        if abs(rate - whole) > max(_MOVED * whole, 2 * math.sqrt(whole / shared.sum()))
    ]
    first, last = map(period.argument, np.flatnonzero(shared)[[0, -1]])
    ends = named("start", first) + " and " + named("end", last)
    remedy = advice("To compare them on the same days, pass " + ends + ".")
    if moved:
        yield "periods", f"{message}. On the days that they share, {in_prose(moved)}." + remedy
    else:
        notes.append(f"{message}." + remedy)


def _running_totals(streams: Mapping[str, DailyUnits]) -> Iterator[tuple[str, str]]:
    """Counts that rise nearly every day may be the totals of the month or the year so far."""
    for name, stream in streams.items():
        steps = np.diff(stream.daily[stream.covered])
        if np.count_nonzero(steps) >= 20 and (steps > 0).sum() > 5 * (steps < 0).sum():
            message = (
                f"The counts of {name} rise nearly every time, as a running total does. If they "
                "are one, the rate is far too high: give each row's own units."
            )
            yield "misread", message


def _pooled(chosen: Chosen) -> Iterator[Split]:
    """The columns that split these entries, with just the values that they have."""
    for name in dict.fromkeys(name for source in chosen for name in source.entries.splits):
        having = {
            s: entries for s, entries in chosen.items() if name in s.entries.splits and len(entries)
        }
        texts: list[str] = []
        codes = []
        for source, entries in having.items():
            split = source.entries.splits[name]
            present, index = np.unique(split.codes[entries], return_inverse=True)
            codes.append(index + len(texts))
            texts += [split.values[code] for code in present]
        values, same = numbered_values(texts)
        if len(values) > 1 and not any(s.entries.splits[name].is_remarks for s in having):
            whole = Split(
                split.heading, values, np.take(same, np.concatenate(codes)), split.is_named
            )
            stream = np.concatenate([s.entries.stream[entries] for s, entries in having.items()])
            if whole.divides(
                stream, np.concatenate([s.day[entries] for s, entries in having.items()])
            ):
                yield whole


def _wild_days(streams: Mapping[str, DailyUnits], period: Period) -> Iterator[tuple[str, str]]:
    """A count far above all the usual ones may be a slip, and would set a plan by itself."""
    for name, stream in streams.items():
        busy = stream.daily[stream.starts_count & (stream.daily > 0)]
        if len(busy) < 7:
            continue
        usual = np.quantile(busy, 0.9, method="lower")
        is_wild = stream.starts_count & (stream.daily > max(_WILD * usual, usual + 20))
        if days := np.flatnonzero(is_wild)[:5].tolist():
            counts = in_prose(f"{stream.daily[x]:,.0f} units on {period.name(x)}" for x in days)
            skip = named(
                "skip_days",
                keyword=f"skip_days={[*map(period.argument, days)]}",
                flag="--skip-days " + ",".join(map(period.argument, days)),
            )
            message = (
                f"The records of {name} have {counts}, where nine busy days in ten have "
                f"{usual:,.0f} or fewer. If that is a slip, every figure here is wrong."
            )
            yield "misread", message + advice("Mend it, or pass " + skip + ".")
