"""The days on which the shelf ran out, whose issues are only a least value of the demand.

A column shows them by a flag, or by a stock of 0. A column is the stock if it moves as the
receipts and issues say that it should, or else if its heading says so. Issues that often reach the
day's receipts and never pass them show it too.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note
from pisjax._support.text import quote, words
from pisjax.model.type_names import name_key, terms
from pisjax.records.columns.words import RAN_OUT, UNMET, says_ran_out
from pisjax.records.days.coverage import Period
from pisjax.records.options import RECEIVE, REQUEST, column_ignored, event_named
from pisjax.records.rows.source import Source
from pisjax.records.rows.splits import Split

_STOCK = re.compile(
    r"\b(stoc?k|balance|inventory|on hand|soh|shelf|closing|opening|remaining|left ?(overs?)?"
    r"|available|saldo|existencias?)\b|bestand"
)
_NO_STOCK = re.compile(r"\b(min\w*|max\w*|safety|reorder|target|value|days|life|no|code|hours?)\b")
_OPENING = re.compile(r"\b(opening|start\w*|beginning|morning|initial|available)\b|anfang")
_AGREEING, _FEWEST_AGREEING = 0.4, 8  # of the days with issues. Expiries and counts disturb others
_SOLD_OUT_SHARES = 0.1, 0.8  # of the days. With more, units are ordered as they are requested
_MOST_RECEIPTS = 6  # columns that are tried as the receipts
_FEWEST_WHOLE_DAYS, _LEAST_WHOLE_SHARE = 3, 0.1


@dataclasses.dataclass(frozen=True)
class _Stockouts:
    """The column that shows a shelf's stockouts, and whether each day or total had one.

    Attributes:
        days_out: For totals, the days of each without stock, if the column tells that.
    """

    heading: str
    ran_out: np.ndarray
    days_out: np.ndarray | None = None


class _StockReading(NamedTuple):
    """One way to read a column as the stock: how well the days bear it out, and what it shows."""

    support: float
    ran_out: np.ndarray


def unmet_demand(
    source: Source,
    entries: np.ndarray,
    name: str,
    covered: np.ndarray,
    period: Period,
    columns: Mapping[str, str],
    notices: list[Notice],
) -> np.ndarray:
    """An estimate of the units that were wanted on each day, and that the issues leave out.

    Args:
        source: A file.
        entries: Those of its entries that are of one shelf: receipts and issues.
        name: The shelf's demand, for messages.
        covered: The days whose issues are known.
        period: The days of the result.
        columns: The headings that the user has given for roles.
        notices: Gains a note, if there are such days.
    """
    unmet, ran_out, heading = np.zeros(period.days), np.zeros(period.days, bool), ""
    splits = [x for x in source.entries.splits.values() if _may_tell(x, columns)]
    is_told = not {"stock", "stockout"}.isdisjoint(columns)
    if not (splits or source.is_daily_table) or (source.has_requests and not is_told):
        return unmet
    entries = entries[source.entries.aside[entries] == 0]
    if not len(entries):
        return unmet
    covered = covered & period.span(source.first, source.last)
    for site in _sites(source, entries):
        shelf = _Shelf(source, site, period)
        if found := shelf.stockouts(splits, columns):
            unmet += shelf.unmet(found, covered, name)
            ran_out |= (shelf.by_day(found.ran_out) > 0) & covered
            heading = found.heading
    if ran_out.any():
        notices.append(
            note(
                "stockouts",
                f"By column {quote(heading)}, the stock ran out on {ran_out.sum():,} of "
                f"{covered.sum():,} days, whose issues are only a part of {name}. An estimated "
                f"{unmet.sum():,.0f} units are added for those days.",
                "If no demand went unmet, pass " + column_ignored(heading) + ".",
            )
        )
    return unmet


def _may_tell(split: Split, columns: Mapping[str, str]) -> bool:
    """Whether a column may show the stock or its running out."""
    if name_key(split.heading) in (name_key(columns.get(x, "")) for x in ("stock", "stockout")):
        return True
    return split.is_numeric or split.is_flag or any(map(says_ran_out, split.values))


def _sites(source: Source, entries: np.ndarray) -> Iterator[np.ndarray]:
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
        self._count_of_entry = np.searchsorted(edges, source.day[entries], "right") - 1
        count_of_day = np.searchsorted(edges, period.first + np.arange(period.days), "right") - 1
        self._is_within = (count_of_day >= 0) & (count_of_day < len(self._lengths))
        self._count_of_day = np.where(self._is_within, count_of_day, 0)
        self._is_issue = source.entries.stream[entries] % 2 == REQUEST
        units = source.entries.units[entries]
        self._issued = self._sum(units * self._is_issue).clip(min=0)
        self._received = self._sum(units * ~self._is_issue)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """The sum of the entries' values for each day or total."""
        return np.bincount(self._count_of_entry, values, len(self._lengths))

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """For each day of the period, the value of the count that covers it."""
        return values[self._count_of_day] * self._is_within

    def _last(self, split: Split) -> np.ndarray:
        """The column's number in the last row of each day, or of the latest day with rows."""
        found = np.full(len(self._lengths), np.nan)
        found[self._count_of_entry] = split.numbers[split.codes[self._entries]]
        has_rows = self._sum(np.ones(len(self._count_of_entry))) > 0
        return found[np.maximum.accumulate(np.arange(len(found)) * has_rows)]

    def stockouts(self, splits: list[Split], columns: Mapping[str, str]) -> _Stockouts | None:
        """When the stock ran out, by the best sign that the file has."""
        roles = {name_key(columns.get(role, "")): role for role in ("stock", "stockout")}
        numbers = []
        for split in splits:
            role = roles.get(name_key(split.heading))
            if role == "stock":
                return _Stockouts(split.heading, self._as_stock(split, [], is_chosen=True).ran_out)
            if found := self._flagged(split, is_chosen=role == "stockout"):
                return found
            if split.is_numeric:
                numbers.append(split)
        # Receipts may stand in a column that is not read.
        receipts = [] if self._received.any() else list(map(self._last, numbers[:_MOST_RECEIPTS]))
        readings = {split.heading: self._as_stock(split, receipts) for split in numbers}
        if not any(reading.support for reading in readings.values()):
            return self._sold_out()
        best = max(readings, key=lambda heading: readings[heading].support)
        return _Stockouts(best, readings[best].ran_out)

    def _flagged(self, split: Split, is_chosen: bool) -> _Stockouts | None:
        """The stockouts that a flag such as `Sold out` or `In stock` shows, or daily remarks."""
        heading = " ".join(words(split.heading))
        says_short = (RAN_OUT.search(heading) or UNMET.search(heading)) and self._is_own(split)
        if is_chosen or says_short:
            is_set = split.numbers > 0 if split.is_numeric else split.is_set
            if UNMET.search(heading) and split.is_numeric and is_set.any() and not is_chosen:
                raise self._units_not_met(split)
        elif split.is_numeric or not self._source.is_daily_table:
            return None
        elif split.is_flag and _STOCK.search(heading) and self._is_own(split):
            is_set = ~split.is_set
        else:
            is_set = np.array(list(map(says_ran_out, split.values)))
        ran_out = self._sum(is_set[split.codes[self._entries]] & self._is_issue) > 0
        if not ran_out.any():
            return None
        if self._source.edges is not None and "days" in words(heading):
            return _Stockouts(split.heading, ran_out, np.nan_to_num(self._last(split)))
        return _Stockouts(split.heading, ran_out)

    def _sold_out(self) -> _Stockouts | None:
        """The stockouts of a shop, whose issues often reach the receipts and never pass them."""
        source, is_busy = self._source, self._issued > 0
        columns = [x.column for x in source.layout.counts if x.event == RECEIVE]
        ran_out = is_busy & (self._issued == self._received)
        if len(columns) != 1 or columns[0] is None or (self._issued > self._received).any():
            return None
        least, most = (share * is_busy.sum() for share in _SOLD_OUT_SHARES)
        if source.is_daily_table and max(least, _FEWEST_AGREEING) <= ran_out.sum() <= most:
            return _Stockouts(source.table.header[columns[0]], ran_out)
        return None

    def _is_own(self, split: Split) -> bool:
        """Whether a column is of this shelf. Where types have their own columns, it must say so."""
        layout = self._source.layout
        types = {count.type for count in layout.counts if count.type}
        if not types:
            return True
        shelf = self._source.entries.stream[self._entries[0]] // 2
        own = [type_ for type_ in types if layout.shelf_of(type_) == shelf]
        return any(set(terms(type_)) <= set(terms(split.heading)) for type_ in own)

    def _as_stock(
        self, split: Split, receipts: list[np.ndarray], is_chosen: bool = False
    ) -> _StockReading:
        """How surely a column is the stock, from 0 to 1, and when the shelf ran out if it is."""
        numbers = split.numbers[split.codes[self._entries]]
        if not np.nanmax(numbers, initial=0):
            return _StockReading(0, np.zeros(len(self._lengths), bool))
        issued, received, stock = self._issued, self._received, self._last(split)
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
        readings += [((stock == units - issued) & (stock != 0), closing) for units in receipts]
        matches, ran_out = max(
            (_StockReading(agrees[issued > 0].sum(), ran_out) for agrees, ran_out in readings),
            key=lambda reading: reading.support,
        )
        if matches >= max(_FEWEST_AGREEING, _AGREEING * np.count_nonzero(issued[~ran_out])):
            return _StockReading(matches / np.count_nonzero(issued), ran_out)
        heading = " ".join(words(split.heading))
        is_headed = _STOCK.search(heading) and not _NO_STOCK.search(heading) and self._is_own(split)
        if not (is_chosen or is_headed):
            return _StockReading(0, ran_out)
        if _OPENING.search(heading) and not split.is_flag:
            return _StockReading(_AGREEING / 3, opening)
        return _StockReading(_AGREEING / 2, closing)

    def unmet(self, stockouts: _Stockouts, covered: np.ndarray, name: str) -> np.ndarray:
        """The estimate of the units that were wanted and not issued, for each day."""
        from pisjax.records.days.censoring import completed  # SciPy is slow to import

        is_known = np.bincount(self._count_of_day, covered & self._is_within, len(self._issued)) > 0
        demand, is_censored = self._issued.copy(), stockouts.ran_out & is_known
        if not is_censored.any() or not demand.any():
            return np.zeros(len(covered))
        if stockouts.days_out is not None:
            is_scaled = is_censored & (stockouts.days_out < self._lengths)
            demand /= 1 - is_scaled * stockouts.days_out / self._lengths
            is_censored = is_censored & ~is_scaled
        whole = (is_known & ~is_censored).sum()
        if whole < max(_FEWEST_WHOLE_DAYS, _LEAST_WHOLE_SHARE * is_known.sum()):
            raise FileError(
                f"by column {quote(stockouts.heading)} of {self._source.name}, the stock ran out "
                f"nearly every time, so the issues cannot tell {name}. Give the requests. If no "
                "demand went unmet, pass " + column_ignored(stockouts.heading)
            )
        if is_censored.any():
            weekday = self._weekday[is_known]
            demand[is_known] = completed(demand[is_known], is_censored[is_known], weekday)
        return self.by_day((demand - self._issued) / self._lengths) * covered

    def _units_not_met(self, split: Split) -> FileError:
        """The refusal of a column that may count the units that were wanted and not issued."""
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
