"""Rows whose dates name their events, as in a register of bags, read as the log of those events."""

import collections
from collections.abc import Collection, Iterable, Iterator

from pisjax.core.errors import FileError, advice
from pisjax.core.text import key, listed, quote, tidy, words
from pisjax.files.delimited import Line
from pisjax.files.table import Table
from pisjax.records.options import EMERGENCY, EVENTS, IGNORE, RECEIVE, REQUEST, event_named
from pisjax.records.sample import Column
from pisjax.records.vocabulary import ISSUED, ISSUES_CAUTION, Vocabulary

EXPIRES = "expires"
"""The event of a row that only tells the life of the bag before it."""

_STATUS = {"status", "outcome", "disposition", "fate"}
_DONE = {"done", "complete", "completed", "fulfilled", "delivered", "dispatched", "given", "ok"}
_DATED = {  # groups of words for a date's heading: a later one counts if no earlier one is there
    EVENTS[RECEIVE]: [{"collected", "collection", "entry", "entered"}],
    EVENTS[REQUEST]: [ISSUED, {"out", "disposition", "dispatched", "dispatch"}],
    EXPIRES: [{"expiry", "expires", "expiration", "expire", "exp", "outdate"}],
}


class Register(dict[str, int]):
    """The column of each event's date. It is empty if none of `columns` is such a column.

    Attributes:
        status: The column that says what became of a bag or an order.
    """

    def __init__(self, table: Table, vocabulary: Vocabulary, columns: Collection[Column]) -> None:
        self._table, self._vocabulary, self._has_issues = table, vocabulary, False
        self._is_demand: dict[str, bool] = {}  # by status
        self._left_out: collections.Counter[str] = collections.Counter()
        said: list[set[str]] = [set() for _ in range(EMERGENCY + 1)]
        for phrase, meaning in vocabulary.events.items():
            said[meaning].add(" ".join(phrase))
        dated = {x.index: {*x.words, " ".join(x.words)} for x in columns if x.is_date}
        dated = {column: names for column, names in dated.items() if not names & said[IGNORE]}
        for index, (event, groups) in enumerate(_DATED.items()):
            usual = set() if event == EXPIRES else said[index]
            for group in (usual, *groups):
                found = [column for column, names in dated.items() if names & group]
                if len(found) > 1:
                    headings = [table.header[column] for column in found]
                    raise FileError(
                        f"{table.name}: any of {listed(headings)} could be the date {event}. "
                        "Keep one, and leave out the others as with "
                        + event_named(IGNORE, *headings[1:])
                    )
                if found:
                    self[event], names = found[0], dated.pop(found[0])
                    self._has_issues |= index == REQUEST and bool(
                        group is not usual or names & ISSUED
                    )
                    break
        if EVENTS[RECEIVE] not in self:
            self.pop(EXPIRES, None)
        status = (column.index for column in columns if key(column.heading) in _STATUS)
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
                if event == EVENTS[REQUEST] and not self._counts_as_demand(status):
                    self._left_out[status] += 1
                else:
                    yield line, [*cells[:date], cells[column], *cells[date + 1 : width], event]

    def _counts_as_demand(self, status: str) -> bool:
        if status not in self._is_demand:
            is_waste = self._vocabulary.mark_in(status) or self._vocabulary.ignores(status)
            self._is_demand[status] = not is_waste
        return self._is_demand[status]

    def doubts(self) -> list[str]:
        """Of bags that left the shelf with a status that is not known."""
        unknown = [
            status
            for status, is_demand in self._is_demand.items()
            if is_demand and status and (ISSUED | _DONE).isdisjoint(words(status))
        ]
        return [
            f"Units with the status {listed(unknown)} count as demand."
            + advice(
                "Leave out those that are none, as with " + event_named(IGNORE, *unknown[:1]) + "."
            )
        ] * bool(unknown and self._has_issues)

    def notes(self) -> list[str]:
        """What was assumed, once the rows are read."""
        shown = ", ".join(
            f"{n:,} of {quote(status)}" for status, n in self._left_out.most_common(10)
        )
        return [ISSUES_CAUTION] * self._has_issues + [
            f"No demand by their status: {shown}."
        ] * bool(shown)
