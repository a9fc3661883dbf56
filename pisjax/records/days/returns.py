"""Units that came back or were voided, and those that are told beside a demand."""

from typing import NamedTuple

import numpy as np

from pisjax._support.notices import Notice, note
from pisjax.records.days.coverage import Period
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
