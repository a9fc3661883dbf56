"""Counts with a minus: a ledger's way of writing issues, voids, or codes for a missing count."""

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax.records.options import EVENTS, SIGNED
from pisjax.records.rows.source import Source
from pisjax.records.streams import NO_STREAM

_MOST_VOIDED = 0.3  # of a stream's units
_BUSY = 5  # units a day, which voids do not outweigh


def settle_signs(source: Source, notices: list[Notice]) -> None:
    """Make requests and receipts positive, and voids and returns negative."""
    stream, units, is_aside = source.entries.stream, source.entries.units, source.entries.is_aside
    units[is_aside] = -abs(units[is_aside])
    for event, name in enumerate(EVENTS):
        is_own = (stream != NO_STREAM) & (stream % 2 == event) & ~is_aside
        plus, minus = (float(np.maximum(sign * units[is_own], 0).sum()) for sign in (1, -1))
        if min(plus, minus) > _MOST_VOIDED * max(plus, minus):
            raise FileError(
                f"{source.name} has {plus:,.0f} units {name} with a plus and {minus:,.0f} with a "
                "minus, too many to be voids. If it is a ledger of receipts and issues, pass "
                + named("event", SIGNED)
            )
        if minus > plus:
            units[is_own] *= -1
            notices.append(
                note(
                    "signs",
                    f"The units {name} have a minus sign in {source.name}, which is dropped.",
                )
            )


def mark_negative_codes(source: Source) -> None:
    """Take one negative number, such as -1, as not known where it is a busy day's whole count."""
    entries = source.entries
    is_count = entries.is_kept & ~entries.is_aside & ~entries.is_blank
    is_code = is_count & (entries.units < 0)
    if not is_code.any() or np.ptp(entries.units[is_code]) or not source.is_daily_table:
        return
    for stream in np.unique(entries.stream[is_code]):
        is_own = is_count & (entries.stream == stream)
        if np.median(entries.units[is_own]) >= _BUSY:
            entries.units[is_own & is_code] = 0
            entries.is_unknown[is_own & is_code] = entries.is_blank[is_own & is_code] = True
