"""Rows that are the totals of other rows, and must not be counted beside those.

A row is a total because it equals the sum of others. A word such as `Total` or `All` only says
where to look: `Total hip replacement` and `ALL` are diagnoses.
"""

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note
from pisjax._support.text import key, listed, quote, words
from pisjax.records.columns.sample import is_sum
from pisjax.records.files.table import is_total
from pisjax.records.options import where_is
from pisjax.records.privacy import may_show
from pisjax.records.rows.source import Source
from pisjax.records.rows.splits import Split

_WHOLES = {"all", "overall", "allsites", "allhospitals", "allproducts", "allcomponents", "combined"}
_BY_CHANCE = 4  # so many sums may agree by chance among the few units of wards or diagnoses


def leave_out_totals(source: Source, notices: list[Notice]) -> None:
    """Leave out the rows that some column, such as the site, shows to be totals of the others."""
    entries = source.entries
    if not source.layout.has_counts:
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
    """The codes of those of a column's values whose rows are totals."""
    kept = source.entries.is_kept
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
        if not parts:
            continue
        others = present - parts
        for candidate in (*({code} for code in others), others & worded):
            if candidate and _covers(daily(candidate), daily(parts)):
                found |= candidate
    largest = int(np.bincount(codes, units).argmax())
    if not found and len(present) > 2:
        total, rest = daily({largest}), daily(present - {largest})
        if is_sum(total, rest) and np.count_nonzero(total) > (1 if split.is_named else _BY_CHANCE):
            found.add(largest)
    if present == wholes:
        return sorted(found)
    for code in sorted(wholes - found):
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
    """The refusal of rows that are called totals, and fall short of the sum."""
    return FileError(
        f"{source.name}: the rows with {quote(value)} in column {quote(split.heading)} are not the "
        "sum of the others, so they may be totals or units of their own. Remove or rename them, "
        "or name each value to keep with " + where_is(split.heading)
    )
