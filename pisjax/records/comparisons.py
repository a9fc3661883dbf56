"""Doubts that show only once the streams are put together. Each is a kind and a message."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax.errors import in_prose, named
from pisjax.records.coverage import Period
from pisjax.records.streams import DailyUnits, shared_days

_MOVED = 0.02  # of a rate


def periods(
    streams: Mapping[str, DailyUnits], period: Period, notes: list[str]
) -> Iterator[tuple[str, str]]:
    """Name each stream's period if they differ: in a note, or a doubt if that moves a rate."""
    by_period: dict[str, list[str]] = {}
    for name, stream in streams.items():
        by_period.setdefault(period.runs(stream.covered), []).append(name)
    if len(by_period) < 2:
        return
    message = "The rates are of different periods: " + "; ".join(
        f"{in_prose(names)} {days}" for days, names in by_period.items()
    )
    shared = shared_days(list(streams.values()))
    if not shared.any():
        yield "periods", f"{message}. They share no day."
        return
    moved = [
        f"{name} is {rate:.4g} and not {whole:.4g}"
        for name, stream in streams.items()
        for rate, whole in [(stream.daily[shared].mean(), stream.daily[stream.covered].mean())]
        if abs(rate - whole) > max(_MOVED * whole, 2 * math.sqrt(whole / shared.sum()))
    ]
    first, last = map(period.argument, np.flatnonzero(shared)[[0, -1]])
    advice = "To compare them on the same days, pass " + named("start", first)
    advice += " and " + named("end", last) + "."
    if moved:
        yield "periods", f"{message}. On the days that they share, {in_prose(moved)}. " + advice
    else:
        notes.append(f"{message}. " + advice)


def running_totals(streams: Mapping[str, DailyUnits]) -> Iterator[tuple[str, str]]:
    """Counts that rise nearly every day may be the totals of the month or the year so far."""
    for name, stream in streams.items():
        steps = np.diff(stream.daily[stream.covered])
        if np.count_nonzero(steps) >= 20 and (steps > 0).sum() > 5 * (steps < 0).sum():
            message = (
                f"The counts of {name} rise nearly every time, as a running total does. If they "
                "are one, the rate is far too high: give each row's own units."
            )
            yield "misread", message
