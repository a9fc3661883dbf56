"""Rows that are the total of others, which would count every unit twice.

A row is a total because it equals the sum of others. A word such as `Total` or `All` only says
where to look: `Total hip replacement` and `ALL` are diagnoses.
"""

import numpy as np

from pisjax.errors import FileError
from pisjax.files.table import is_total
from pisjax.files.text import key, listed, quote, words
from pisjax.records.options import where_is
from pisjax.records.sample import is_sum
from pisjax.records.sources import Source
from pisjax.records.splits import Split
from pisjax.records.vocabulary import OTHER

_WHOLES = {"all", "overall", "allsites", "allhospitals", "allproducts", "allcomponents", "combined"}
_BY_CHANCE = 4  # so many sums may agree by chance among the few units of wards or diagnoses


def leave_out_totals(source: Source, notes: list[str]) -> None:
    """Mark the entries of such rows as left out."""
    entries = source.entries
    if all(count.column is None for count in source.layout.counts):
        return  # a row is one unit
    for split in entries.splits.values():
        if codes := _totals(source, split):
            entries.stream[np.isin(split.codes, codes)] = OTHER
            names = [split.values[code] for code in codes]
            notes.append(
                f"Rows with {listed(names)} in column {quote(split.heading)} are left out as "
                "totals of the others. To fit those alone, pass "
                + where_is(split.heading, names[0])
                + "."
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
