"""Rows that are in a file twice, as when a part of it is pasted again."""

from typing import NamedTuple

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import note, warning
from pisjax.records.rows.source import Source
from pisjax.records.sources import Reading
from pisjax.records.streams import true_runs

_FALSE_ALARMS = 1e-4


class _Ranks(NamedTuple):
    """For each row, how many equal ones come before it, and how many there are in all."""

    rank: np.ndarray
    count_of_equals: np.ndarray


def drop_repeats(source: Source, overlap: str | None, reading: Reading) -> None:
    """Refuse days that are in the file twice, unless the user has said what to do with them."""
    entries, layout = source.entries, source.layout
    kept = np.flatnonzero(
        entries.is_kept & ~entries.is_blank & (entries.units >= 0) & ~entries.is_aside
    )
    kept = kept[~np.isin(source.day[kept], [*layout.dating.new_years])]
    if overlap == "add" or layout.register.is_of_bags or not len(kept):
        return
    kept, days = kept.astype(np.int32), np.unique(source.day[kept])  # narrow, for a long log
    day = np.searchsorted(days, source.day[kept]).astype(np.int32)
    series = [entries.stream[kept], _places(entries.is_first)[kept]]
    for split in entries.splits.values():
        codes = split.codes[kept]
        # A column with one value a day, such as the weekday, tells no rows apart.
        if _distinct([day, codes]) > len(days):
            series.append(codes)
    equal_rows = _ranks([*series, day, entries.seconds[kept], entries.units[kept]])
    shelves = [x for x in map(reading.shelving.shelf, source.types) if x is not None]
    is_pooled = len(set(shelves)) < len(shelves)
    may_be_table = layout.has_counts and source.seconds is None and not is_pooled
    if may_be_table and _is_table(source, series, day):
        is_repeat = _ranks([*series, day]).rank > 0
    else:
        is_repeat = _repeats_in_a_log(equal_rows, day, len(days), layout.has_counts)
    if not is_repeat.any():
        return
    repeated = days[day[is_repeat]]
    first, last = source.day_name(repeated.min()), source.day_name(repeated.max())
    span = f"on {first}" if first == last else f"from {first} to {last}"
    if overlap is None:
        raise FileError(
            f"{source.name} repeats rows {span}, as when a part is pasted twice. To count them "
            "once, pass "
            + named("overlap", "first")
            + ". If they are different units, pass "
            + named("overlap", "add")
            + ". If an empty cell stands for the one above it, fill that in"
        )
    text = f"The rows that {source.name} repeats {span} are counted once."
    if differing := int((is_repeat & (equal_rows.rank == 0)).sum()):
        text += f" Of those that are left out, {differing:,} have other counts than the first."
    is_doubtful = 2 * differing > is_repeat.sum() > 7
    reading.notices.append(warning("misread", text) if is_doubtful else note("repeats", text))
    source.leave_out(np.isin(np.arange(len(entries.stream)), kept[is_repeat]), "a repeat")


def _repeats_in_a_log(
    equal_rows: _Ranks, day: np.ndarray, days: int, has_counts: bool
) -> np.ndarray:
    """Whether each row is a repeat. A log has equal rows by chance, but not all for days on end.

    `day` has each row's place among the `days` that have rows.
    """
    copies = np.zeros(days, int)
    np.gcd.at(copies, day, equal_rows.count_of_equals)
    visits = np.bincount(day[np.diff(day, prepend=-1) != 0])  # a pasted part goes back in time
    is_revisited = (copies > 1) & (visits > np.median(visits))
    is_doubled = _is_improbable(copies > 1) | _is_improbable(is_revisited)
    is_doubled |= (copies > 1).all() and days >= 14 and has_counts
    if (times := np.gcd.reduce(copies[is_doubled])) > 1:  # any more are equal by chance
        copies[is_doubled] = times
    return is_doubled[day] & (equal_rows.rank >= equal_rows.count_of_equals // copies[day])


def _distinct(columns: list[np.ndarray]) -> int:
    """The number of different rows in these columns."""
    return int((_ranks(columns).rank == 0).sum())


def _ranks(columns: list[np.ndarray]) -> _Ranks:
    """Compare the rows of these columns with each other."""
    order = np.lexsort(columns).astype(np.int32)
    is_new = np.append(True, np.logical_or.reduce([np.diff(x[order]) != 0 for x in columns]))
    rank, count = np.empty((2, len(order)), np.int32)
    rank[order] = _places(is_new)
    count[order] = _places(np.roll(is_new, -1)[::-1])[::-1]  # how many come after it
    count += rank + 1
    return _Ranks(rank, count)


def _places(is_first: np.ndarray) -> np.ndarray:
    """Each item's place, from 0, in the run that began at the latest true one."""
    index = np.arange(len(is_first), dtype=np.int32)
    return index - np.maximum.accumulate(index * is_first)


def _is_table(source: Source, series: list[np.ndarray], day: np.ndarray) -> bool:
    """Whether far fewer days have a second row than a log that fills so many days would have."""
    rank, count = _ranks([*series, day])
    cells = count[rank == 0]
    periods = source.last - source.first + 1 if source.edges is None else len(source.edges) - 1
    filled = len(cells) / max(periods * _distinct(series), len(cells) + 1)
    # With a Poisson number of rows, this share of the filled days would have a second.
    expected = 1 + np.log1p(-filled) * (1 - filled) / filled
    share, variance = np.mean(cells > 1), expected * (1 - expected)
    return bool(share < 0.6 * expected and (expected - share) ** 2 * len(cells) > 9 * variance + 1)


def _is_improbable(is_so: np.ndarray) -> np.ndarray:
    """The runs of true days that are too long for how often the other days are true."""
    found = np.zeros(len(is_so), bool)
    for first, after in true_runs(is_so):
        chance = (is_so.sum() - (after - first) + 1) / (len(is_so) - (after - first) + 1)
        found[first:after] = chance ** (after - first) * len(is_so) < _FALSE_ALARMS
    return found
