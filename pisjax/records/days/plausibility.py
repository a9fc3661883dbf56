"""Checks on whole streams: periods that differ, running totals, and wild days."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, note, warning
from pisjax.records.days.coverage import Period
from pisjax.records.options import TRUST_COUNTS
from pisjax.records.streams import DailyUnits, Records, shared_days

_MOVED = 0.02  # of a rate
_WILD, _ABSURD = 6, 20  # times the count that one busy day in ten reaches
_MOST_FROM_ABSURD_DAYS = 0.1  # of a stream's units
_FEWEST_TO_RECUR, _LEAST_SHARE_TO_RECUR = 3, 0.01  # wild days, and their share of the busy ones

LONE_WILD_DAY = "lone-wild-day"
"""The kind of notice for wild days that are too rare to tell a slip from a major bleed."""


def unequal_periods(streams: Mapping[str, DailyUnits], period: Period) -> Iterator[Notice]:
    """Name each stream's period if they differ: in a note, or a warning if that moves a rate."""
    by_period: dict[str, list[str]] = {}
    for name, stream in streams.items():
        first, last = period.first + np.flatnonzero(stream.covered)[[0, -1]]
        by_period.setdefault(period.runs(period.span(first, last)), []).append(name)
    if len(by_period) < 2:
        return
    message = "The rates are of different periods: " + "; ".join(
        f"{in_prose(names)} {days}" for days, names in by_period.items()
    )
    shared = shared_days(list(streams.values()))
    if not shared.any():
        yield warning("periods", f"{message}. They share no day.")
        return
    moved = []
    for name, stream in streams.items():
        rate, whole = stream.daily[shared].mean(), stream.daily[stream.covered].mean()
        if abs(rate - whole) > max(_MOVED * whole, 2 * math.sqrt(whole / shared.sum())):
            moved.append(f"{name} is {rate:.4g} and not {whole:.4g}")
    first, last = map(period.argument, np.flatnonzero(shared)[[0, -1]])
    ends = named("start", first) + " and " + named("end", last)
    remedy = "To compare them on the same days, pass " + ends + "."
    if moved:
        yield warning(
            "periods", f"{message}. On the days that they share, {in_prose(moved)}.", remedy
        )
    else:
        yield note("periods", f"{message}.", remedy)


def refuse_running_totals(streams: Mapping[str, DailyUnits]) -> None:
    """Refuse counts that rise nearly every day, as the totals of the year so far do."""
    for name, stream in streams.items():
        steps = np.diff(stream.daily[stream.covered])
        if np.count_nonzero(steps) >= 20 and (steps > 0).sum() > 5 * (steps < 0).sum():
            raise FileError(
                f"the counts of {name} rise nearly every time, as a running total does. Give each "
                "row's own units. If these are that, pass " + TRUST_COUNTS
            )


def wild_days(streams: Mapping[str, DailyUnits], period: Period) -> Iterator[Notice]:
    """Name the counts that are far above the usual ones, as a major bleed or a slip makes them.

    Raises:
        FileError: If they are beyond what a busy day explains, and would set the rate.
    """
    for name, stream in streams.items():
        counts = np.where(stream.starts_count, stream.daily, 0)
        if np.count_nonzero(counts) < 7:
            continue
        usual = np.quantile(counts[counts > 0], 0.9, method="lower")
        is_wild = counts > max(_WILD * usual, usual + 20)
        if not is_wild.any():
            continue
        days = np.flatnonzero(is_wild)[:5].tolist()
        shown = in_prose(f"{counts[day]:,.0f} units on {period.name(day)}" for day in days)
        found = f"{name} have {shown}, where nine busy days in ten have {usual:,.0f} or fewer."
        skip = named(
            "skip_days",
            keyword=f"skip_days={[*map(period.argument, days)]}",
            flag="--skip-days " + ",".join(map(period.argument, days)),
        )
        remedy = "If that is a slip, mend it or pass " + skip + ". If not, pass " + TRUST_COUNTS
        absurd = counts[is_wild & (counts > _ABSURD * usual)].sum()
        if absurd > _MOST_FROM_ABSURD_DAYS * counts.sum():
            raise FileError(f"the records of {found} " + remedy)
        if is_wild.sum() < max(_FEWEST_TO_RECUR, _LEAST_SHARE_TO_RECUR * np.count_nonzero(counts)):
            yield warning(LONE_WILD_DAY, f"The records of {found}", remedy + ".")
        else:
            share = counts[is_wild].sum() / counts.sum()
            text = f"The records of {found} Such days recur, and have {share:.1%} of the units."
            yield note("busy-days", text)


def refuse_lone_wild_days(records: Records) -> None:
    """Refuse to estimate from records whose sizes and peaks would rest on a possible slip."""
    for notice in records.notices:
        if notice.kind == LONE_WILD_DAY:
            raise FileError(notice.of_group(records.group).message)
