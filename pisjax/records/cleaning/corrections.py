"""Rows and counts that are not plain units: totals of other rows, and scaled counts.

A row is a total because it equals the sum of others. A word such as `Total` or `All` only says
where to look: `Total hip replacement` and `ALL` are diagnoses.
"""

import dataclasses
import re

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, key, listed, quote, words
from pisjax.records.columns.sample import is_sum
from pisjax.records.columns.vocabulary import OTHER
from pisjax.records.files.table import is_total
from pisjax.records.options import ASIDES, where_is
from pisjax.records.privacy import may_show
from pisjax.records.rows.splits import Split
from pisjax.records.sources import Reading, Source

_WHOLES = {"all", "overall", "allsites", "allhospitals", "allproducts", "allcomponents", "combined"}
_BY_CHANCE = 4  # so many sums may agree by chance among the few units of wards or diagnoses
_MULTIPLES = {
    r"\bthousands?\b|(?<![\d,.])(1,?)?000s?\b": 1e3,
    r"\blakhs?\b": 1e5,
    r"\bmillions?\b": 1e6,
}
_SPANS = {  # in days
    r"\bdaily\b|(\bper |\ba |/ ?)day\b": 1.0,
    r"\bweekly\b|(\bper |\ba |/ ?)week\b": 7.0,
    r"\bmonthly\b|(\bper |\ba |/ ?)month\b": 365.25 / 12,
}


def leave_out_totals(source: Source, notices: list[Notice]) -> None:
    """Mark the entries of such rows as left out."""
    entries = source.entries
    if all(count.column is None for count in source.layout.counts):
        return  # a row is one unit
    for split in entries.splits.values():
        if codes := _totals(source, split):
            source.leave_out(np.isin(split.codes, codes), "a total")
            names = [split.values[code] for code in codes]
            which, example = "Some rows", "VALUE"
            if may_show(split.heading, names) or all(is_total([name]) for name in names):
                which, example = f"Rows with {listed(names)}", names[0]
            notices.append(
                note(
                    "total-rows",
                    f"{which} in column {quote(split.heading)} are left out as totals of the "
                    "others.",
                    "To fit those alone, pass " + where_is(split.heading, example) + ".",
                )
            )


def _totals(source: Source, split: Split) -> list[int]:
    """The codes of the values that are totals."""
    kept = source.entries.stream != OTHER
    codes, units = split.codes[kept], source.entries.units[kept]
    present = set(np.unique(codes).tolist())
    if len(present) < 2 or (split.is_numeric and not split.is_named):
        return []
    day = source.day[kept] - source.day[kept].min()
    streams, days = int(source.entries.stream[kept].max()) + 1, int(day.max()) + 1
    cell = source.entries.stream[kept].astype(np.int64) * days + day

    def daily(among: set[int]) -> np.ndarray:
        is_among = np.isin(codes, list(among))
        return np.bincount(cell[is_among], units[is_among], streams * days).reshape(streams, days)

    values = {code: split.values[code] for code in present}
    wholes = {c for c, value in values.items() if is_total([value]) or key(value) in _WHOLES}
    worded = {c for c, value in values.items() if is_total(words(value))} - wholes
    found: set[int] = set()
    for parts in (present - wholes, present - wholes - worded):
        others = present - parts
        for candidate in (*({code} for code in others), others & worded) if parts else ():
            if candidate and _covers(daily(candidate), daily(parts)):
                found |= candidate
    most = int(np.bincount(codes, units).argmax())
    if not found and len(present) > 2:
        total, rest = daily({most}), daily(present - {most})
        if is_sum(total, rest) and np.count_nonzero(total) > (1 if split.is_named else _BY_CHANCE):
            found.add(most)
    for code in sorted(wholes - found) if present - wholes else ():
        if is_total([values[code]]) or split.is_named:
            # It may take in sites that the file does not list.
            if daily({code}).sum() >= daily(present - wholes - found).sum():
                found.add(code)
            elif is_total([values[code]]):
                raise _no_sum(source, split, values[code])
    return sorted(found)


def _covers(total: np.ndarray, parts: np.ndarray) -> bool:
    """Whether each total is the sum of its day, or of the days since or until the next total."""

    def since_the_last(total: np.ndarray, parts: np.ndarray) -> bool:
        sums = [np.diff(y.cumsum()[x > 0], prepend=0) for x, y in zip(total, parts, strict=True)]
        return is_sum(total[total > 0], np.concatenate(sums))

    is_daily = is_sum(total, parts) and 2 * total.sum() > parts.sum()
    return is_daily or any(since_the_last(total[:, ::way], parts[:, ::way]) for way in (1, -1))


def _no_sum(source: Source, split: Split, value: str) -> FileError:
    return FileError(
        f"{source.name}: the rows with {quote(value)} in column {quote(split.heading)} are not the "
        "sum of the others, so they may be totals or units of their own. Remove or rename them, "
        "or name each value to keep with " + where_is(split.heading)
    )


def rescale(source: Source, reading: Reading, is_span_given: bool) -> None:
    """Make each count the units of its row's period, if its heading says thousands or a mean."""
    entries, lengths = source.entries, np.ones(1)
    if source.edges is not None:
        period = np.searchsorted(source.edges, source.day, "right") - 1
        lengths = np.diff(source.edges)[period]
    headings = {
        x.event: source.table.header[x.column] for x in source.layout.counts if x.column is not None
    }
    for event, heading in headings.items():
        text = fold(heading).replace("_", " ")
        factor = next((x for pattern, x in _MULTIPLES.items() if re.search(pattern, text)), 1.0)
        if factor > 1:
            reading.notices.append(
                note("scale", f"The counts in {quote(heading)} are multiplied by {factor:,.0f}.")
            )
        span = next((x for pattern, x in _SPANS.items() if re.search(pattern, text)), None)
        factors = np.full(1, factor)
        if span and not is_span_given and lengths.mean() > 2 * span:
            factors = factor * lengths / span
            reading.notices.append(
                note(
                    "means",
                    f"The counts in {quote(heading)} are read as means over each row's period.",
                    "If they are its totals, say so with " + named("totals") + ".",
                )
            )
        elif span and not is_span_given and lengths.mean() < span / 2:
            raise FileError(
                f"by its heading, {quote(heading)} covers more time than the rows of {source.name} "
                "are apart. Give the time that a count covers, as with " + named("totals", "daily")
            )
        if (factors != 1).any():
            is_own = (entries.stream != OTHER) & (event is None or entries.stream % 2 == event % 2)
            is_own &= (
                entries.aside == (event if event in ASIDES else 0) if event is not None else True
            )
            units = np.where(is_own, entries.units * factors, entries.units)
            source.entries = entries = dataclasses.replace(entries, units=units)
