"""The days on which the shelf ran out, whose issues are only a least value of the demand.

A column shows them by a flag, or by a stock of 0. A column is the stock if it moves as the
receipts and issues say that it should, or else if its heading says so.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax.core.errors import FileError, advice
from pisjax.core.text import quote, words
from pisjax.core.type_names import name_key, terms
from pisjax.records.coverage import Period
from pisjax.records.options import REQUEST, column_ignored, event_named
from pisjax.records.sources import Source
from pisjax.records.splits import Split
from pisjax.records.vocabulary import RAN_OUT, UNMET

_STOCK = re.compile(
    r"\b(stoc?k|balance|inventory|on hand|soh|shelf|closing|opening|remaining|left ?(overs?)?"
    r"|available|saldo|existencias?)\b|bestand"
)
_NO_STOCK = re.compile(r"\b(min\w*|max\w*|safety|reorder|target|value|days|life|no|code|hours?)\b")
_OPENING = re.compile(r"\b(opening|start\w*|beginning|morning|initial|available)\b|anfang")
_AGREEING, _FEWEST_AGREEING = 0.4, 8  # of the days with issues. Expiries and counts disturb others
_FEWEST_WHOLE_DAYS, _LEAST_WHOLE_SHARE = 3, 0.1


def unmet_demand(
    source: Source,
    entries: np.ndarray,
    name: str,
    covered: np.ndarray,
    period: Period,
    columns: Mapping[str, str],
    notes: list[str],
) -> np.ndarray:
    """An estimate of the units that were wanted on each day, and that the issues leave out.

    Args:
        source: A file.
        entries: Those of its entries that are of one shelf: receipts and issues.
        name: The shelf's demand, for messages.
        covered: The days whose issues are known.
        period: The days of the result.
        columns: The headings that the user has given for roles.
        notes: Gains a note, if there are such days.
    """
    unmet, ran_out, heading = np.zeros(period.days), np.zeros(period.days, bool), ""
    splits = [x for x in source.entries.splits.values() if _may_tell(x, columns)]
    entries = entries[source.entries.aside[entries] == 0] if splits else entries[:0]
    if not len(entries) or (source.scan.has_requests and not {"stock", "stockout"} & {*columns}):
        return unmet
    covered = covered & period.span(source.first, source.last)
    for part in _parts(source, entries):
        shelf = _Shelf(source, part, period)
        if found := shelf.stockouts(splits, columns):
            split, days = found
            unmet += shelf.unmet(split, days & covered, covered, name)
            ran_out, heading = ran_out | (days & covered), split.heading
    if ran_out.any():
        notes.append(
            f"By column {quote(heading)}, the stock ran out on {ran_out.sum():,} of "
            f"{covered.sum():,} days, whose issues are only a part of {name}. An estimated "
            f"{unmet.sum():,.0f} units are added for those days."
            + advice("If no demand went unmet, pass " + column_ignored(heading) + ".")
        )
    return unmet


def _may_tell(split: Split, columns: Mapping[str, str]) -> bool:
    if name_key(split.heading) in (name_key(columns.get(x, "")) for x in ("stock", "stockout")):
        return True
    return split.is_numeric or split.is_flag or any(map(_says_ran_out, split.values))


def _says_ran_out(text: str) -> bool:
    return bool(RAN_OUT.search(" ".join(words(text))))


def _parts(source: Source, entries: np.ndarray) -> Iterator[np.ndarray]:
    """The entries of each site, if a table has a row a day for each. They have their own stocks."""
    issues = entries[source.entries.stream[entries] % 2 == REQUEST]
    if source.seconds is None and len(issues):
        day = source.day[issues].astype(np.int64)
        days = len(np.unique(day))
        for split in source.entries.splits.values():
            codes = np.unique(split.codes[issues])
            if len(codes) > 1 and 0.8 * days * len(codes) <= len(issues) <= days * len(codes):
                pairs = np.unique(day * len(split.values) + split.codes[issues])
                if len(pairs) == len(issues):
                    yield from (entries[split.codes[entries] == code] for code in codes)
                    return
    yield entries


class _Shelf:
    """The receipts and issues of one shelf in one file, by day or by the period of its totals."""

    def __init__(self, source: Source, entries: np.ndarray, period: Period) -> None:
        if source.day[entries[0]] > source.day[entries[-1]]:  # the latest row is on top
            entries = entries[::-1]
        self._source, self._entries = source, entries
        edges = source.edges
        if edges is None:
            edges = np.arange(source.day.min(), source.day.max() + 2)
        self._lengths, self._weekday = np.diff(edges), (edges[:-1] - 1) % 7
        if source.edges is not None:
            self._weekday[:] = 0
        self._step = np.searchsorted(edges, source.day[entries], "right") - 1
        step_of_day = np.searchsorted(edges, period.first + np.arange(period.days), "right") - 1
        self._is_within = (step_of_day >= 0) & (step_of_day < len(self._lengths))
        self._step_of_day = np.where(self._is_within, step_of_day, 0)
        self._is_issue = source.entries.stream[entries] % 2 == REQUEST
        units = source.entries.units[entries]
        self._issued = self._sum(units * self._is_issue).clip(min=0)
        self._received = self._sum(units * ~self._is_issue)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._step, values, len(self._lengths))

    def _by_day(self, values: np.ndarray) -> np.ndarray:
        return values[self._step_of_day] * self._is_within

    def stockouts(
        self, splits: list[Split], columns: Mapping[str, str]
    ) -> tuple[Split, np.ndarray] | None:
        """The column that shows the days on which the stock ran out, and those days."""
        chosen = {name_key(columns.get(role, "")): role for role in ("stock", "stockout")}
        stocks = []
        for split in splits:
            role, heading = chosen.get(name_key(split.heading)), " ".join(words(split.heading))
            is_flag = RAN_OUT.search(heading) or UNMET.search(heading)
            if role == "stockout" or (is_flag and self._is_own(split)):
                is_set = split.numbers > 0 if split.is_numeric else split.is_set
                if UNMET.search(heading) and split.is_numeric and is_set.any() and not role:
                    raise self._units_not_met(split)
            elif split.is_numeric:
                stocks.append(split)
                continue
            elif self._source.is_daily_table:
                is_set = np.array(list(map(_says_ran_out, split.values)))
            else:
                continue
            flagged = self._sum(is_set[split.codes[self._entries]] & self._is_issue)
            if flagged.any():
                return split, self._by_day(flagged > 0)
        stocks = [x for x in stocks if chosen.get(name_key(x.heading))] or stocks
        readings = [(*self._as_stock(x, name_key(x.heading) in chosen), x) for x in stocks]
        evidence, is_empty, split = max(readings, key=lambda x: x[0], default=(0, None, None))
        return (split, self._by_day(is_empty)) if evidence else None

    def _is_own(self, split: Split) -> bool:
        """Whether a column is of this shelf. Where types have their own columns, it must say so."""
        layout = self._source.layout
        types = {count.type for count in layout.counts if count.type}
        if not types:
            return True
        shelf = self._source.entries.stream[self._entries[0]] // 2
        own = [type_ for type_ in types if layout.shelf_of(type_) == shelf]
        return any(set(terms(type_)) <= set(terms(split.heading)) for type_ in own)

    def _as_stock(self, split: Split, is_chosen: bool) -> tuple[float, np.ndarray]:
        """How surely a column is the stock, from 0 to 1, and when the shelf ran out if it is."""
        numbers = split.numbers[split.codes[self._entries]]
        if not np.nanmax(numbers, initial=0):
            return 0, np.zeros(0, bool)
        issued, received = self._issued, self._received
        stock = np.full(len(issued), np.nan)
        stock[self._step] = numbers  # each day's last row
        has_rows = self._sum(np.ones(len(numbers))) > 0
        stock = stock[np.maximum.accumulate(np.arange(len(stock)) * has_rows)]
        before, after = np.append(np.nan, stock[:-1]), np.append(stock[1:], np.nan)
        closing = (stock == 0) | (self._sum((numbers == 0) & self._is_issue) > 0)
        opening = (after == 0) | (stock + received == issued)
        next_received = np.append(received[1:], 0)
        readings = [  # the days that agree with a reading, and those that ran out by it
            ((stock == before + received - issued) & (stock != before), closing),
            ((stock == received - issued) & (stock != 0), closing),  # nothing is kept overnight
            ((after == stock + received - issued) & (after != stock), opening),
            ((after == stock - issued + next_received) & (after != stock), stock == issued),
        ]
        agreeing, ran_out = max(readings, key=lambda x: x[0][issued > 0].sum())
        matches = agreeing[issued > 0].sum()
        if matches >= max(_FEWEST_AGREEING, _AGREEING * np.count_nonzero(issued)):
            return matches / np.count_nonzero(issued), ran_out
        heading = " ".join(words(split.heading))
        is_headed = _STOCK.search(heading) and not _NO_STOCK.search(heading) and self._is_own(split)
        if not (is_chosen or is_headed):
            return 0, ran_out
        if _OPENING.search(heading) and not split.is_flag:
            return _AGREEING / 3, opening
        return _AGREEING / 2, closing

    def unmet(
        self, split: Split, ran_out: np.ndarray, covered: np.ndarray, name: str
    ) -> np.ndarray:
        """The estimate for each day, given those that ran out."""
        from pisjax.records.censoring import completed  # SciPy is slow to import

        is_known, is_short = (
            np.bincount(self._step_of_day, days & self._is_within, len(self._issued)) > 0
            for days in (covered, ran_out)
        )
        if not is_short.any() or not self._issued.any():
            return np.zeros(len(covered))
        demand, is_open = self._issued.copy(), is_short
        if self._source.edges is not None and "days" in words(split.heading):
            days_out = np.zeros(len(demand))
            days_out[self._step] = np.nan_to_num(split.numbers[split.codes[self._entries]])
            is_scaled = is_short & (days_out < self._lengths)
            demand[is_scaled] *= (self._lengths / (self._lengths - days_out * is_scaled))[is_scaled]
            is_open = is_short & ~is_scaled
        whole = (is_known & ~is_open).sum()
        if whole < max(_FEWEST_WHOLE_DAYS, _LEAST_WHOLE_SHARE * is_known.sum()):
            raise FileError(
                f"by column {quote(split.heading)} of {self._source.name}, the stock ran out "
                f"nearly every time, so the issues cannot tell {name}. Give the requests. If no "
                "demand went unmet, pass " + column_ignored(split.heading)
            )
        if is_open.any():
            weekday = self._weekday[is_known]
            demand[is_known] = completed(demand[is_known], is_open[is_known], weekday)
        return self._by_day((demand - self._issued) / self._lengths) * covered

    def _units_not_met(self, split: Split) -> FileError:
        header, counts = self._source.table.header, self._source.layout.counts
        issues = [header[x.column] for x in counts if x.column is not None and x.event == REQUEST]
        remedy = "Add them to the issues"
        if len(issues) == 1:
            remedy += " with " + event_named(REQUEST, *issues, split.heading)
        return FileError(
            f"column {quote(split.heading)} of {self._source.name} may count units that were "
            "wanted and not issued. "
            + remedy
            + ". If it does not, or the counts include them, pass "
            + column_ignored(split.heading)
        )
