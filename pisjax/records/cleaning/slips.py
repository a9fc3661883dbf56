"""What a hand or an export does to honest counts: signs, repeats, unfilled rows, part periods.

Each function takes one file that is on the calendar, and mends it, or refuses it with the remedy.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note, warning
from pisjax.records.columns.vocabulary import OTHER
from pisjax.records.days.coverage import true_runs
from pisjax.records.options import EVENTS, SIGNED
from pisjax.records.sources import Reading, Source
from pisjax.records.streams import day_name

_MOST_VOIDED = 0.3  # of a stream's units
_FALSE_ALARMS = 1e-4
_FEWEST_PERIODS = 5
_BUSY = 5  # units a day, which voids do not outweigh


def settle_signs(source: Source, notices: list[Notice]) -> None:
    """Make requests and receipts positive, and voids and returns negative."""
    stream, units, is_aside = source.entries.stream, source.entries.units, source.entries.is_aside
    units[is_aside] = -abs(units[is_aside])
    for event, name in enumerate(EVENTS):
        is_own = (stream != OTHER) & (stream % 2 == event) & ~is_aside
        more, less = (float(np.maximum(sign * units[is_own], 0).sum()) for sign in (1, -1))
        if min(more, less) > _MOST_VOIDED * max(more, less):
            raise FileError(
                f"{source.name} has {more:,.0f} units {name} with a plus and {less:,.0f} with a "
                "minus, "
                "too many to be voids. If it is a ledger of receipts and issues, pass "
                + named("event", SIGNED)
            )
        if less > more:
            units[is_own] *= -1
            notices.append(
                note(
                    "signs",
                    f"The units {name} have a minus sign in {source.name}, which is dropped.",
                )
            )


def mark_negative_codes(source: Source) -> None:
    """Where one negative number, such as -1, is a busy day's whole count, it is not known."""
    entries = source.entries
    is_count = (entries.stream != OTHER) & ~entries.is_aside & ~entries.is_blank
    is_code = is_count & (entries.units < 0)
    if not is_code.any() or np.ptp(entries.units[is_code]) or not source.is_daily_table:
        return
    for stream in np.unique(entries.stream[is_code]):
        is_own = is_count & (entries.stream == stream)
        if np.median(entries.units[is_own]) >= _BUSY:
            entries.units[is_own & is_code] = 0
            entries.is_unknown[is_own & is_code] = entries.is_blank[is_own & is_code] = True


def netted(units: np.ndarray) -> np.ndarray:
    """Counts in order of time, with each negative one taken off the latest before it."""
    totals = np.minimum.accumulate(np.cumsum(units)[::-1])[::-1]
    return np.diff(np.maximum(totals, 0), prepend=0)


def heed_repeats(source: Source, overlap: str | None, reading: Reading) -> None:
    """Refuse days that are in the file twice, unless the user has said what to do with them."""
    entries, layout = source.entries, source.layout
    kept = np.flatnonzero(
        (entries.stream != OTHER) & ~entries.is_blank & (entries.units >= 0) & ~entries.is_aside
    )
    kept = kept[~np.isin(source.day[kept], [*layout.dating.new_years])]
    if overlap == "add" or len(layout.register) > 1 or not len(kept):
        return
    kept, days = kept.astype(np.int32), np.unique(source.day[kept])  # narrow, for a long log
    day = np.searchsorted(days, source.day[kept]).astype(np.int32)
    column = _places(entries.is_first)[kept]
    # A column with one value a day, such as the weekday, tells no rows apart.
    codes = (split.codes[kept] for split in entries.splits.values())
    series = [entries.stream[kept], column]
    series += [x for x in codes if (_ranks([day, x])[0] == 0).sum() > len(days)]
    rank, count = _ranks([*series, day, entries.seconds[kept], entries.units[kept]])
    shelves = [x for x in map(reading.shelving.shelf, source.scan.types) if x is not None]
    has_counts, is_pooled = layout.counts[0].column is not None, len({*shelves}) < len(shelves)
    if has_counts and source.seconds is None and not is_pooled and _is_table(source, series, day):
        is_repeat = _ranks([*series, day])[0] > 0
    else:  # a log has equal rows by chance, but not all of its rows for days on end
        copies = np.zeros(len(days), int)
        np.gcd.at(copies, day, count)
        visits = np.bincount(day[np.diff(day, prepend=-1) != 0])  # a pasted part goes back in time
        is_revisited = (copies > 1) & (visits > np.median(visits))
        is_doubled = _is_improbable(copies > 1) | _is_improbable(is_revisited)
        is_doubled |= (copies > 1).all() and len(days) >= 14 and has_counts
        if (times := np.gcd.reduce(copies[is_doubled])) > 1:  # any more are equal by chance
            copies[is_doubled] = times
        is_repeat = is_doubled[day] & (rank >= count // copies[day])
    if not is_repeat.any():
        return
    first, last = (
        day_name(int(x), layout.dating.is_numbered) for x in np.sort(days[day[is_repeat]])[[0, -1]]
    )
    span = f"on {first}" if first == last else f"from {first} to {last}"
    once, both = named("overlap", "first"), named("overlap", "add")
    if overlap is not None:
        said = f"The rows that {source.name} repeats {span} are counted once."
        if differing := int((is_repeat & (rank == 0)).sum()):
            said += f" Of those that are left out, {differing:,} have other counts than the first."
        is_doubtful = 2 * differing > is_repeat.sum() > 7
        reading.notices.append(warning("misread", said) if is_doubtful else note("repeats", said))
        source.leave_out(np.isin(np.arange(len(entries.stream)), kept[is_repeat]), "a repeat")
    else:
        raise FileError(
            f"{source.name} repeats rows {span}, as when a part is pasted twice. To count them "
            "once, pass "
            + once
            + ". If they are different units, pass "
            + both
            + ". If an empty cell stands for the one above it, fill that in"
        )


def _ranks(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For each row, how many equal ones come before it, and how many there are."""
    order = np.lexsort(columns).astype(np.int32)
    is_new = np.append(True, np.logical_or.reduce([np.diff(x[order]) != 0 for x in columns]))
    rank, count = np.empty((2, len(order)), np.int32)
    rank[order] = _places(is_new)
    count[order] = _places(np.roll(is_new, -1)[::-1])[::-1]  # how many come after it
    count += rank + 1
    return rank, count


def _places(is_first: np.ndarray) -> np.ndarray:
    """Each item's place, from 0, in the run that began at the latest true one."""
    index = np.arange(len(is_first), dtype=np.int32)
    return index - np.maximum.accumulate(index * is_first)


def _is_table(source: Source, series: list[np.ndarray], day: np.ndarray) -> bool:
    """Whether far fewer days have a second row than a log that fills so many days would have."""
    rank, count = _ranks([*series, day])
    cells = count[rank == 0]
    periods = source.last - source.first + 1 if source.edges is None else len(source.edges) - 1
    filled = len(cells) / max(periods * int((_ranks(series)[0] == 0).sum()), len(cells) + 1)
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


def trim_ends(source: Source, bounds: Sequence[Any], reading: Reading) -> None:
    """Leave out unfilled rows, and part periods at the ends for which the user gave no bound."""
    entries, edges = source.entries, source.edges
    is_kept, is_filled = entries.stream != OTHER, ~entries.is_blank
    if not is_kept.any() or source.layout.register:
        return
    edges = np.arange(source.day.min(), source.day.max() + 2) if edges is None else edges
    period = np.searchsorted(edges, source.day[is_kept], "right") - 1
    is_filled &= ~entries.is_aside
    rows, filled, units = (
        np.bincount(period, x[is_kept], len(edges) - 1) for x in (is_kept, is_filled, entries.units)
    )
    is_sheet = source.layout.is_morning_sheet
    if is_sheet and not filled.any():
        raise FileError(
            f"{source.name} has no day's requests yet. Fill in 'Requested yesterday' and save it"
        )
    is_new_form = is_sheet or not filled[len(filled) // 10 :].any()  # only its top is filled in
    if np.count_nonzero(filled) < (1 if is_new_form else _FEWEST_PERIODS):
        return
    name = functools.partial(day_name, is_numbered=source.layout.dating.is_numbered)
    (first, last), is_empty = np.flatnonzero(filled)[[0, -1]], (rows > 0) & (filled == 0)
    writes_zeros = is_sheet or (is_kept & is_filled & (entries.units == 0)).any()
    if not is_empty.any() or (is_empty[first:last].any() and not writes_zeros):
        first, last = 0, len(rows) - 1  # empty cells may be its zeros, so the test for gaps decides
    if is_empty[:first].any() or is_empty[last + 1 :].any():
        reading.notices.append(
            note(
                "period",
                f"{source.name} is filled in from {name(edges[first])} to "
                f"{name(edges[last + 1] - 1)}. Its empty rows beyond are left out.",
            )
        )
    rates = units / np.diff(edges)
    for side, bound in enumerate(("start", "end") if source.edges is not None else ()):
        end, others = (first, last)[side], rates[first + 1 : last]
        if bounds[side] or len(others) < _FEWEST_PERIODS - 2:
            continue
        spread = max(others.std(ddof=1), np.sqrt(others.mean() / np.diff(edges).mean()))
        if rates[end] < min(0.8 * others.min(), others.mean() - 4 * spread):
            day = name(edges[end + side] - side)
            reading.notices.append(
                note(
                    "part-period",
                    f"The total from {name(edges[end])} is far below all others, so it is taken "
                    "for a part of its period, and left out.",
                    "If it is whole, pass " + named(bound, day.removeprefix("day ")) + ".",
                )
            )
            first, last = first + 1 - side, last - side
    start, after = int(edges[first]), int(edges[last + 1])
    source.first, source.last = max(source.first, start), min(source.last, after - 1)
    source.leave_out((source.day < start) | (source.day >= after), "unfilled, or a part period")
    source.is_trimmed = (first > 0, last < len(rows) - 1)
