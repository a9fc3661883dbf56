"""Rows whose dates name their events, as in a register of bags, read as the log of those events."""

import collections
from collections.abc import Iterable, Iterator, Mapping

from pisjax.errors import FileError
from pisjax.files.dates import is_date
from pisjax.files.delimited import Line
from pisjax.files.table import Table
from pisjax.files.text import key, listed, quote, tidy, words
from pisjax.fitting.vocabulary import (
    EVENTS,
    IGNORE,
    IGNORED,
    ISSUED,
    ISSUES_CAUTION,
    RECEIVE,
    REQUEST,
    Vocabulary,
)

EXPIRES = "expires"
"""The event of a row that only tells the life of the bag before it."""

_STATUS = {"status", "outcome", "disposition", "fate"}
_NO_DEMAND = {
    *("expired", "outdated", "discarded", "wasted", "destroyed", "disposed", "returned"),
    *("cancelled", "canceled", "void"),
}
_DATED = {  # groups of words for a date's heading: a later one counts if no earlier one is there
    EVENTS[RECEIVE]: [{"collected", "collection", "entry", "entered"}],
    EVENTS[REQUEST]: [ISSUED, {"out", "disposition", "dispatched", "dispatch"}],
    EXPIRES: [{"expiry", "expires", "expiration", "expire", "exp", "outdate"}],
}


def dated_columns(table: Table, headings: Mapping[int, str]) -> list[int]:
    """Those that are called dates, or hold some."""
    return [
        c
        for c, name in headings.items()
        if "date" in words(name) or any(map(is_date, table.sample(c)))
    ]


class Register(dict[str, int]):
    """The column of each event's date. It is empty if none of `headings` is such a column.

    Attributes:
        status: The column that says what became of a bag or an order.
    """

    def __init__(self, table: Table, vocabulary: Vocabulary, headings: Mapping[int, str]) -> None:
        self._table, self._has_issues = table, False
        self._left_out: collections.Counter[str] = collections.Counter()
        self._no_demand = _NO_DEMAND | {x for x, e in vocabulary.events.items() if e == IGNORE}
        dated = {column: set(words(headings[column])) for column in dated_columns(table, headings)}
        for index, (event, groups) in enumerate(_DATED.items()):
            own = {word for word, e in vocabulary.events.items() if e == index != IGNORE}
            for group in (own, *groups):
                columns = [column for column, names in dated.items() if names & group]
                if len(columns) > 1:
                    raise FileError(
                        f"{table.name}: any of {listed(headings[c] for c in columns)} could be the "
                        f"date {event}. Remove one, or leave its word out with " + IGNORED
                    )
                if columns:
                    self[event], names = columns[0], dated.pop(columns[0])
                    self._has_issues |= index == REQUEST and bool(
                        group is not own or names & ISSUED
                    )
                    break
        if EVENTS[RECEIVE] not in self:
            self.pop(EXPIRES, None)
        status = (column for column, heading in headings.items() if key(heading) in _STATUS)
        self.status = next(status, None) if EVENTS[REQUEST] in self else None

    def events(self, rows: Iterable[Line]) -> Iterator[Line]:
        """A row an event: its date in the first of the dates' columns, and its name at the end."""
        width, date = len(self._table.header), next(iter(self.values()))
        order = sorted(self.items(), key=lambda item: item[0] == EVENTS[REQUEST])
        for line, cells in rows:
            status = "" if self.status is None else tidy(cells[self.status])
            for event, column in order:
                if column != date and not tidy(cells[column]).strip("-"):
                    continue
                if event == EVENTS[REQUEST] and self._no_demand.intersection(words(status)):
                    self._left_out[status] += 1
                else:
                    yield line, [*cells[:date], cells[column], *cells[date + 1 : width], event]

    def notes(self) -> list[str]:
        """What was assumed, once the rows are read."""
        shown = ", ".join(
            f"{n:,} of {quote(status)}" for status, n in self._left_out.most_common(10)
        )
        return [ISSUES_CAUTION] * self._has_issues + [
            f"No demand by their status: {shown}."
        ] * bool(shown)
