"""Counts that a heading says are in thousands, or are a day's mean over a week or a month."""

import dataclasses
import re

import numpy as np

from pisjax.errors import named
from pisjax.files.text import fold, quote
from pisjax.records.sources import Reading, Source
from pisjax.records.vocabulary import OTHER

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


def rescale(source: Source, reading: Reading, is_span_given: bool) -> None:
    """Make each count the units of its row's whole period."""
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
            reading.notes.append(f"The counts in {quote(heading)} are multiplied by {factor:,.0f}.")
        span = next((x for pattern, x in _SPANS.items() if re.search(pattern, text)), None)
        factors = np.full(1, factor)
        if span and not is_span_given and lengths.mean() > 2 * span:
            factors = factor * lengths / span
            reading.notes.append(
                f"The counts in {quote(heading)} are read as means over each row's period. If "
                "they are its totals, say so with " + named("totals") + "."
            )
        elif span and not is_span_given and lengths.mean() < span / 2:
            reading.doubts.append(
                f"By its heading, {quote(heading)} covers more time than its rows are apart, so "
                "the rates may be too high. Give the time that a count covers with "
                + named("totals")
                + "."
            )
        if (factors != 1).any():
            is_own = (entries.stream != OTHER) & (event is None or entries.stream % 2 == event)
            units = np.where(is_own, entries.units * factors, entries.units)
            source.entries = entries = dataclasses.replace(entries, units=units)
