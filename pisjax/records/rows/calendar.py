"""The days that each file covers, and whether its rows are days, or totals over longer times."""

from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax.records import periods
from pisjax.records.options import EVENTS, RECEIVE, REQUEST
from pisjax.records.rows.source import Source

_AS_DAILY = named("totals", "daily")


def put_on_calendar(sources: Sequence[Source], totals: str | None, notices: list[Notice]) -> None:
    """Fill in each file's times of day, its first and last day, and the edges of its totals.

    `totals` is the time that a count covers, if the user has said.
    """
    if len({source.layout.dating.is_numbered for source in sources}) > 1:
        raise FileError("some files number their days and others date them. Date them all")
    if sources[0].layout.dating.is_numbered:
        text = "The dates are read as numbers that count up from the start of the records."
        notices.append(note("numbered-days", text))
    for source in sources:
        _place(source, totals, notices)


def _place(source: Source, totals: str | None, notices: list[Notice]) -> None:
    """Put one file on the calendar."""
    register, dating, day = source.layout.register, source.layout.dating, source.day
    source.seconds = periods.times_of_day(source.entries, source.table, notices)
    if EVENTS[RECEIVE] in register.dates:
        # A register lists the bags received in a period, whenever they were issued.
        is_receipt = source.entries.stream % 2 != REQUEST
        day = day[is_receipt] if is_receipt.any() else day
    times = None if register else source.seconds
    source.first = periods.whole_day(day, times, side=-1)
    source.last = periods.whole_day(day, times, side=1)

    dates = np.flatnonzero(np.bincount(day - day.min())) + day.min()
    span = totals or dating.totals
    if span is None and source.seconds is None and not register:
        span, dates = _infer_span(source, dates, notices)
    if span is None or span == "daily":
        return
    edges = periods.edges(dates, span, dating.is_last, source.table)
    if dating.new_years:
        edges = periods.cut_at_new_year(edges, dating.new_years)
        source.day = np.maximum(source.day, edges[0])
    source.edges, source.seconds = edges, None
    source.first, source.last = int(edges[0]), int(edges[-1]) - 1
    remedy = "" if totals or dating.convert else "If not, pass " + _AS_DAILY + "."
    text = f"The counts of {source.name} are read as {span} totals."
    notices.append(note("totals", text, remedy))


def _infer_span(source: Source, dates: np.ndarray, notices: list[Notice]) -> tuple[str, np.ndarray]:
    """Which of `PERIODS` a file's distinct dates look like, and those of them that count.

    A last date that ends only a part of a period is left out. Dates that are evenly far apart, but
    by no usual period, are given edges of their own.
    """
    span = periods.totals_of(dates)
    if span != "daily":
        return span, dates
    if len(dates) > 4 and (span := periods.totals_of(dates[:-1])) != "daily":
        text = f"The rows of {source.day_name(dates[-1])} end a part of a period, and are left out."
        notices.append(note("part-period", text))
        source.leave_out(source.day == dates[-1], "a part of a period")
        source.day = np.minimum(source.day, dates[-2])
        return span, dates[:-1]
    if step := periods.long_step(dates):
        source.edges = np.append(dates, dates[-1] + step)
        source.last = int(source.edges[-1]) - 1
        text = (
            f"The rows of {source.name} are about {step} days apart, so each is read as the total "
            "until the next."
        )
        remedy = "If each is one day's units, pass " + _AS_DAILY + "."
        notices.append(note("totals", text, remedy))
    return "daily", dates
