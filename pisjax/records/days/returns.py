"""Units that came back or were voided, and those that are told beside a demand."""

from typing import NamedTuple

import numpy as np

from pisjax._support.notices import Notice, note
from pisjax.records.days.coverage import Period
from pisjax.records.options import BOOKED
from pisjax.records.rows.source import Chosen


class Returns(NamedTuple):
    """The units that came back on each day, and those issued before any came back."""

    returned: np.ndarray
    issued: np.ndarray


def take_aside(chosen: Chosen, event: int, period: Period) -> np.ndarray | None:
    """Take the entries of `DISCARD` or `EMERGENCY` out of `chosen`, and give their units by day.

    It gives None if no file tells of that event.
    """
    found = []
    for source, entries in chosen.items():
        units, aside = source.entries.aside_units, source.entries.aside
        if units is not None and (aside[source.entries.is_kept] == event).any():
            own = entries[aside[entries] == event]
            chosen[source] = entries[aside[entries] != event]
            found.append(period.daily(source, source.day[own], units[own]))
    return np.sum(found, axis=0) if found else None


def take_bookings(chosen: Chosen, period: Period) -> np.ndarray | None:
    """Take the bookings out of `chosen`, and give them from the period's first day to their last.

    Between a file's first and last booking, a day with no row or an empty cell has none. Any other
    day is unknown, and NaN. It gives None if no file has bookings.
    """
    units, is_known = np.zeros(period.days), np.zeros(period.days, bool)
    for source, entries in chosen.items():
        cells, is_booking = source.entries, source.entries.aside == BOOKED
        chosen[source] = entries[~is_booking[entries]]
        filled = source.day[is_booking & cells.is_kept & ~cells.is_blank] - period.first
        if cells.aside_units is None or not len(filled):
            continue
        more = 0, max(filled.max() + 1 - len(units), 0)
        units, is_known = np.pad(units, more), np.pad(is_known, more)
        is_known[max(filled.min(), 0) : max(filled.max() + 1, 0)] = True
        places = source.day - period.first
        own = entries[(is_booking & (places >= 0) & (places < len(units)))[entries]]
        each = np.where(cells.is_unknown[own], np.nan, cells.aside_units[own])
        units += np.bincount(places[own], each, len(units))
    return np.where(is_known, units, np.nan) if is_known.any() else None


def take_off_returns(
    chosen: Chosen, name: str, period: Period, notices: list[Notice]
) -> Returns | None:
    """Take a stream's voids and returns off the units before them, in place.

    Entries that are left with no units go out of `chosen`. It gives None if nothing was returned.
    """
    returned, issued = np.zeros((2, period.days))
    for source, entries in chosen.items():
        units, day, is_return = source.entries.units, source.day, source.entries.is_aside
        is_negative = units[entries] < 0
        if not is_negative.any():
            issued += period.daily(source, day[entries], units[entries])
            continue
        text = (
            f"Negative counts and returns, {-units[entries].clip(max=0).sum():,.0f} units of "
            f"{name} in all, are taken off the latest ones before them."
        )
        notices.append(note("returns", text))
        order = entries[np.lexsort([is_negative, source.entries.seconds[entries], day[entries]])]
        back, out = order[is_return[order]], order[~is_return[order]]
        returned -= period.daily(source, day[back], units[back])
        issued += period.daily(source, day[out], netted(units[out]))
        was_zero = units[order] == 0
        units[order] = netted(units[order])
        chosen[source] = np.sort(order[(units[order] != 0) | was_zero])
    return Returns(returned, issued) if returned.any() else None


def netted(units: np.ndarray) -> np.ndarray:
    """Counts in order of time, with each negative one taken off the latest before it."""
    totals = np.minimum.accumulate(np.cumsum(units)[::-1])[::-1]
    return np.diff(np.maximum(totals, 0), prepend=0)
