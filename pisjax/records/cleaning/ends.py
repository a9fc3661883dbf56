"""A file's ends: rows that are not yet filled in, and totals of only a part of their period."""

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax.records.options import BOOKED
from pisjax.records.periods import GivenPeriod
from pisjax.records.rows.source import Source

_FEWEST_PERIODS = 5


def trim_ends(source: Source, given: GivenPeriod, notices: list[Notice]) -> None:
    """Leave out unfilled rows, and part periods at the ends for which the user gave no day."""
    entries, edges, is_kept = source.entries, source.edges, source.entries.is_kept
    if not is_kept.any() or source.layout.register:
        return
    if edges is None:
        edges = np.arange(source.day.min(), source.day.max() + 2)
    period = np.searchsorted(edges, source.day[is_kept], "right") - 1
    is_filled = ~entries.is_blank & ~entries.is_aside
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
    (first, last), is_empty = np.flatnonzero(filled)[[0, -1]], (rows > 0) & (filled == 0)
    writes_zeros = is_sheet or (is_kept & is_filled & (entries.units == 0)).any()
    if not is_empty.any() or (is_empty[first:last].any() and not writes_zeros):
        first, last = 0, len(rows) - 1  # empty cells may be its zeros, so the test for gaps decides
    is_booking = entries.aside == BOOKED
    if is_booking.any():  # the rows after the last count are for the days to come
        last = np.flatnonzero(filled)[-1]
    elif is_empty[:first].any() or is_empty[last + 1 :].any():
        text = (
            f"{source.name} is filled in from {source.day_name(edges[first])} to "
            f"{source.day_name(edges[last + 1] - 1)}. Its empty rows beyond are left out."
        )
        notices.append(note("period", text))
    if source.edges is not None:
        lengths = np.diff(edges)
        rates, length = units / lengths, lengths.mean()
        if not given.start and _is_far_below(rates[first], rates[first + 1 : last], length):
            notices.append(_part_period(source, edges[first], "start", edges[first]))
            first += 1
        if not given.end and _is_far_below(rates[last], rates[first + 1 : last], length):
            notices.append(_part_period(source, edges[last], "end", edges[last + 1] - 1))
            last -= 1
    start, after = int(edges[first]), int(edges[last + 1])
    source.first, source.last = max(source.first, start), min(source.last, after - 1)
    is_outside = (source.day < start) | (source.day >= after)
    source.leave_out(is_outside & ~is_booking, "unfilled, or a part period")
    source.is_start_trimmed, source.is_end_trimmed = first > 0, last < len(rows) - 1


def _is_far_below(rate: float, others: np.ndarray, length: float) -> bool:
    """Whether one total's rate is far below the others', which are over `length` days each."""
    if len(others) < _FEWEST_PERIODS - 2:
        return False
    spread = max(others.std(ddof=1), np.sqrt(others.mean() / length))
    return bool(rate < min(0.8 * others.min(), others.mean() - 4 * spread))


def _part_period(source: Source, begins: int, option: str, day: int) -> Notice:
    """The note on a total that is left out. With `day` as its `option`, it would be kept."""
    keep = named(option, source.day_name(day).removeprefix("day "))
    return note(
        "part-period",
        f"The total from {source.day_name(begins)} is far below all others, so it is taken for a "
        "part of its period, and left out.",
        "If it is whole, pass " + keep + ".",
    )
