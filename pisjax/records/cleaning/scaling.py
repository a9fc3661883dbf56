"""Counts whose heading says that they are in thousands, or are means such as units a day."""

import dataclasses
import re

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, quote
from pisjax.records.options import ASIDES
from pisjax.records.rows.source import Source

_MULTIPLES = {
    r"\bthousands?\b|(?<![\d,.])(1,?)?000s?\b": 1e3,
    r"\blakhs?\b": 1e5,
    r"\bmillions?\b": 1e6,
}
_SPANS = {  # in days
    r"\bdaily\b|(\bper |\ba |/ ?)day\b": 1.0,
    r"\bweekly\b|(\bper |\ba |/ ?)week\b": 7.0,
    r"\bmonthly\b|(\bper |\ba |/ ?)month\b": 365.25 / 12,
}


def rescale(source: Source, is_span_given: bool, notices: list[Notice]) -> None:
    """Make each count the units of its row's period, if its heading says thousands or a mean."""
    entries, lengths = source.entries, np.ones(1)
    if source.edges is not None:
        period = np.searchsorted(source.edges, source.day, "right") - 1
        lengths = np.diff(source.edges)[period]
    headings = {
        x.event: source.table.header[x.column] for x in source.layout.counts if x.column is not None
    }
    for event, heading in headings.items():
        text = fold(heading).replace("_", " ")
        factor = next((x for pattern, x in _MULTIPLES.items() if re.search(pattern, text)), 1.0)
        if factor > 1:
            notices.append(
                note("scale", f"The counts in {quote(heading)} are multiplied by {factor:,.0f}.")
            )
        span = next((x for pattern, x in _SPANS.items() if re.search(pattern, text)), None)
        factors = np.full(1, factor)
        if span and not is_span_given and lengths.mean() > 2 * span:
            factors = factor * lengths / span
            notices.append(
                note(
                    "means",
                    f"The counts in {quote(heading)} are read as means over each row's period.",
                    "If they are its totals, say so with " + named("totals") + ".",
                )
            )
        elif span and not is_span_given and lengths.mean() < span / 2:
            raise FileError(
                f"by its heading, {quote(heading)} covers more time than the rows of {source.name} "
                "are apart. Give the time that a count covers, as with " + named("totals", "daily")
            )
        if (factors != 1).any():
            is_own = entries.is_kept
            if event is not None:
                is_own &= entries.stream % 2 == event % 2
                is_own &= entries.aside == (event if event in ASIDES else 0)
            units = np.where(is_own, entries.units * factors, entries.units)
            source.entries = entries = dataclasses.replace(entries, units=units)
