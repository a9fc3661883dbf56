"""One fit's entries as streams of daily counts."""

import datetime
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import note, warning
from pisjax._support.text import quote
from pisjax.model.batches import Batches
from pisjax.model.components import UNCLEAR, component_in
from pisjax.records import periods
from pisjax.records.cleaning.slips import netted
from pisjax.records.columns.vocabulary import OTHER, is_harmless
from pisjax.records.days import overlaps
from pisjax.records.days.coverage import Period, true_runs
from pisjax.records.days.gaps import Gaps, Tally
from pisjax.records.days.overlaps import Chosen
from pisjax.records.days.plausibility import refuse_running_totals, unequal_periods, wild_days
from pisjax.records.days.stockouts import unmet_demand
from pisjax.records.files.dates import DAY
from pisjax.records.options import (
    DISCARD,
    EMERGENCY,
    EVENTS,
    RECEIVE,
    REQUEST,
    RecordOptions,
    column_ignored,
)
from pisjax.records.privacy import names_people, shown
from pisjax.records.rows.splits import Split, numbered_values
from pisjax.records.sources import Reading, Source, are_groups
from pisjax.records.streams import LAYOUT, DailyUnits, Records, in_whole_units

_BETWEEN_FILES = 7  # days. A shorter hole between two files is taken as any run of empty days
_MOST_NUMBERED_SITES = 200
_LIVES_IN_A_REGISTER = 4  # with so many, the first can be spared

_MOST_PRODUCTS = 50  # a column with more holds the numbers of bags


class Assembly:
    """One fit's entries as streams."""

    def __init__(
        self, reading: Reading, chosen: Chosen, period: Period, options: RecordOptions
    ) -> None:
        self._reading, self._period, self._options = reading, period, options
        self._names = list(map(reading.shelving.stream_name, range(2 * len(reading.types))))
        self._notices = list(reading.notices)
        self._gaps = Gaps(period, options, self._notices)
        self._parts, self._entries, self._skipped = 1, chosen, np.zeros(period.days, bool)
        days = options.skip_days
        for day in [days] if isinstance(days, str | int | datetime.date) else days:
            ordinal, _ = periods.ordinal("skip_days", day)  # type: ignore[misc]
            self._skipped |= period.span(ordinal, ordinal)
        for split in _pooled(chosen):
            self._parts *= len(split.values) if split.is_named else 1
            self._tell_of_pooling(split)
        told: set[tuple[Source, Source]] = set()
        self._chosen = [
            overlaps.without_overlap(
                {
                    s: entries[s.entries.stream[entries] == stream]
                    for s, entries in chosen.items()
                    if stream in s.streams
                },
                name,
                options.overlap,
                self._notices,
                told,
            )
            for stream, name in enumerate(self._names)
        ]

    def _tell_of_pooling(self, split: Split) -> None:
        """Products never share a shelf, and sites seldom do. Wards and patients do."""
        components = {component_in(value) for value in split.values} - {None}
        is_of_blood = all(map(component_in, filter(None, split.values)))
        if (split.is_product and not components) or (
            (split.is_product or is_of_blood) and len(components) > 1
        ):
            raise FileError(
                f"column {quote(split.heading)} splits the rows into different products, "
                f"{shown(split.heading, split.values)}. "
                + split.remedy()
                + ". If any of them serves for any other, pass "
                + column_ignored(split.heading)
            )
        has_types = all(s.layout.type is not None or s.scan.types for s in self._entries)
        are_wards = all(map(is_harmless, split.values))
        if not are_wards and (split.is_named or not (has_types or is_harmless(split.heading))):
            self._notices.append(warning("pooled", split.pooled()))
        else:
            self._notices.append(note("pooled", split.pooled()))

    def records(self, group: dict[str, str]) -> Records:
        reading, period = self._reading, self._period
        counts = [self._life_counts(chosen) for chosen in self._chosen[::2]]
        lives = tuple(
            round(float(x @ np.arange(len(x)) / x.sum()), 1) if x.any() else None for x in counts
        )
        tallies = [Tally.of(chosen, period) for chosen in self._chosen]
        streams = [
            self._stream(index, lives[index // 2], tallies) for index in range(len(self._chosen))
        ]
        if not any(streams):
            raise FileError(
                "the records have no units received or requested"
                + "".join(f" for {value}" for value in group.values())
                + " in this period"
            )
        given = {name: stream for name, stream in zip(self._names, streams, strict=True) if stream}
        self._notices += unequal_periods(given, period)
        if not self._options.trust_counts:
            refuse_running_totals(given)
            self._notices += wild_days(given, period)
        streams = self._gaps.left_out(streams, tallies, self._names)
        layouts = [note(LAYOUT, source.layout.describe()) for source in reading.sources]
        return Records(
            start=datetime.date.fromordinal(period.first),
            supply=streams[RECEIVE::2],
            demand=streams[REQUEST::2],
            notices=[*layouts, *dict.fromkeys(self._notices)],
            types=reading.types,
            lives=lives,
            group=group,
            is_numbered=period.is_numbered,
            life_counts=counts,
            components=self._components(),
            are_groups=are_groups(reading.sources),
            columns={source.name: source.layout.roles() for source in reading.sources},
            rows=self._rows(self._chosen, streams),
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
        """Those that the rows name, or else the headings, or else the titles and files' names.

        A product that the rows name, and that none of those explains, is `UNCLEAR`.
        """
        unclear: set[str] = set()
        beside_known: set[str] = set()
        in_rows, headings, titles = [*itertools.chain(*self._reading.types)], [], []
        for source, entries in self._entries.items():
            for split in source.entries.splits.values():
                rows = np.bincount(split.codes[entries], minlength=len(split.values))
                of_blood = [
                    code for code in np.flatnonzero(rows) if component_in(split.values[code])
                ]
                if split.is_product or 2 * rows[of_blood].sum() > len(entries):  # and not a remark
                    in_rows += [split.values[code] for code in of_blood]
                others = [x for x in split.among(entries) if x and not component_in(x)]
                if split.is_product and not split.is_numeric and 0 < len(others) <= _MOST_PRODUCTS:
                    unclear = {UNCLEAR}
                    if of_blood:  # what names the column's other products does not name these
                        beside_known = unclear
            headings += [x for x, role in source.layout.roles() if role != "not counted"]
            titles += [source.table.title, source.name]
        found = (
            {component_in(text) or "" for text in texts} - {""}
            for texts in (in_rows, headings, titles)
        )
        return tuple(sorted(next(filter(None, found), unclear) | beside_known))

    @staticmethod
    def _life_counts(chosen: Chosen) -> np.ndarray:
        """How many bags had each number of days left on arrival."""
        known = (source for source in chosen if source.entries.life is not None)
        lives = np.concatenate([np.zeros(0), *(s.entries.life[chosen[s]] for s in known)])  # type: ignore[index]
        return np.bincount(lives[lives > 0].astype(int))

    def _take_aside(self, chosen: Chosen, event: int) -> np.ndarray | None:
        """Take the discards or the emergency units out of the entries. Gives those of each day."""
        found = []
        for source, entries in chosen.items():
            units, aside = source.entries.aside_units, source.entries.aside
            if units is not None and (aside[source.entries.stream != OTHER] == event).any():
                own = entries[aside[entries] == event]
                chosen[source] = entries[aside[entries] != event]
                found.append(self._period.daily(source, source.day[own], units[own]))
        return np.sum(found, axis=0) if found else None

    def _net(self, chosen: Chosen, name: str) -> tuple[np.ndarray, np.ndarray] | tuple[()]:
        """Take voids and returns off the units before them. Gives the daily returns and issues."""
        returned, issued = np.zeros((2, self._period.days))
        for source, entries in chosen.items():
            units, day, is_return = source.entries.units, source.day, source.entries.is_aside
            if not (units[entries] < 0).any():
                issued += self._period.daily(source, day[entries], units[entries])
                continue
            self._notices.append(
                note(
                    "returns",
                    f"Negative counts and returns, {-units[entries].clip(max=0).sum():,.0f} units "
                    f"of {name} in all, are taken off the latest ones before them.",
                )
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

    def _stream(self, index: int, life: float | None, tallies: list[Tally]) -> DailyUnits | None:
        period, chosen, name = self._period, dict(self._chosen[index]), self._names[index]
        tally, is_demand = tallies[index], index % 2 == REQUEST
        discarded, emergency = (self._take_aside(chosen, x) for x in (DISCARD, EMERGENCY))
        returns = self._net(chosen, name)
        daily = np.zeros(period.days)
        covered, starts_count = np.zeros(period.days, bool), np.ones(period.days, bool)
        for source, entries in chosen.items():
            daily += period.daily(source, source.day[entries], source.entries.units[entries])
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
                    self._notices.append(
                        note(
                            "uncovered-days", f"No file covers the days {hole}, which are left out."
                        )
                    )
        if not covered.any() or (tally.blank.any() and not tally.filled[covered].any()):
            return None
        covered &= ~self._gaps.unstarted(name, daily, covered, tally)
        covered &= ~self._gaps.unknown(
            name, covered, tally, None if is_demand else tallies[index + 1]
        )
        count = np.cumsum(starts_count)  # a total goes with any of its days
        covered &= ~np.isin(count, count[self._skipped])
        if not covered.any():
            return None
        unmet = self._unmet(index, covered) if is_demand else np.zeros(period.days)
        inside = {
            s: entries[self._is_within(s.day[entries], covered)] for s, entries in chosen.items()
        }
        return DailyUnits(
            (daily + unmet) * covered,
            covered,
            covered,
            starts_count,
            None if unmet.any() else self._batches(inside),
            self._clumping(index, inside),
            returned=returns[0] if returns else None,
            issued=returns[1] + unmet if returns else None,
            discarded=discarded if is_demand else None,
            emergency=emergency if is_demand else None,
        )

    def _unmet(self, index: int, covered: np.ndarray) -> np.ndarray:
        """The demand that the issues leave out, on the days when the stock ran out."""
        unmet, name = np.zeros(self._period.days), self._names[index]
        for source, issues in self._chosen[index].items():
            if len(issues) and (source.entries.splits or source.is_daily_table):
                entries = np.sort(
                    np.append(self._chosen[index - 1].get(source, issues[:0]), issues)
                )
                columns = self._options.columns or {}
                unmet += unmet_demand(
                    source, entries, name, covered, self._period, columns, self._notices
                )
        return unmet

    def _is_within(self, day: np.ndarray, covered: np.ndarray) -> np.ndarray:
        return np.pad(covered, 1)[np.clip(day - self._period.first, -1, len(covered)) + 1]

    def _blind(self, source: Source, index: int, life: float | None) -> int:
        """The first days of a register, whose issues were partly of bags that it does not list."""
        if index % 2 != REQUEST or not set(EVENTS) <= set(source.layout.register):
            return 0
        days = source.last - source.day.min()
        if life is None or days < _LIVES_IN_A_REGISTER * life:
            self._notices.append(
                note(
                    "register",
                    "Bags received before the register begins are not in it, so its first issues "
                    "may be too few.",
                )
            )
            return 0
        self._notices.append(
            note(
                "register",
                "Issues are counted from one shelf life after the register begins, since earlier "
                "ones may have been of bags that it does not list.",
            )
        )
        return max(int(source.day.min()) + math.ceil(life) - source.first, 0)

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
            entries = entries[~source.entries.is_aside[entries]]
            units = source.entries.units[entries]
            if source.seconds is None:
                pooled = max(len(self._reading.types[index // 2]), 1) * self._parts
                pooled *= 1 if source.layout.rh is None else 2
                is_itemised = (
                    len(entries)
                    and np.unique(source.day[entries], return_counts=True)[1].max() > pooled
                )
                if is_itemised and not source.layout.is_log:
                    self._notices.append(
                        note(
                            "added-rows",
                            "Some days have several rows of counts, which are added up.",
                        )
                    )
            else:
                is_itemised = (source.entries.seconds[entries] % 900).any()
            if len(entries) and not (source.layout.is_log and is_itemised and units.all()):
                return 1.0
            total += units.sum(dtype=float)
            squares += np.square(units, dtype=float).sum()
        return squares / total if total else 1.0


def _may_be_shelves(split: Split) -> bool:
    """Whether its values could be sites or products, as statuses and people are not."""
    if split.is_remarks or names_people(split.heading):
        return False
    is_amount = split.is_numeric and len(split.values) > _MOST_NUMBERED_SITES
    return split.is_named or not (split.is_status or is_amount)


def _pooled(chosen: Chosen) -> Iterator[Split]:
    """The columns that split these entries, with just the values that they have."""
    for name in dict.fromkeys(name for source in chosen for name in source.entries.splits):
        having = {
            s: entries[s.entries.units[entries] != 0]
            for s, entries in chosen.items()
            if name in s.entries.splits and _may_be_shelves(s.entries.splits[name])
        }
        texts: list[str] = []
        codes = []
        for source, entries in having.items():
            split = source.entries.splits[name]
            present, index = np.unique(split.codes[entries], return_inverse=True)
            codes.append(index + len(texts))
            texts += [split.values[code] for code in present]
        values, same = numbered_values(texts)
        if len(values) > 1:
            whole = Split(
                split.heading, values, np.take(same, np.concatenate(codes)), split.is_named
            )
            stream = np.concatenate([s.entries.stream[entries] for s, entries in having.items()])
            if whole.divides(
                stream, np.concatenate([s.day[entries] for s, entries in having.items()])
            ):
                yield whole
