"""Rows whose dates name their events, as in a register of bags, read as the log of those events."""

import collections
from collections.abc import Collection, Iterable, Iterator

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note
from pisjax._support.text import key, listed, tidy
from pisjax.records.columns.sample import Column
from pisjax.records.columns.vocabulary import (
    ISSUED,
    ISSUES_CAUTION,
    STATUSES,
    Vocabulary,
    is_served,
)
from pisjax.records.files.delimited import Line
from pisjax.records.files.table import Table
from pisjax.records.options import (
    EMERGENCY,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    column_ignored,
    event_named,
)
from pisjax.records.privacy import may_show, shown

EXPIRES = "expires"
"""The event of a row that only tells the life of the bag before it."""

_DATED = {  # groups of words for a date's heading: a later one counts if no earlier one is there
    EVENTS[RECEIVE]: [{"collected", "collection", "entry", "entered"}],
    EVENTS[REQUEST]: [ISSUED, {"out", "disposition", "dispatched", "dispatch"}],
    EXPIRES: [{"expiry", "expires", "expiration", "expire", "exp", "outdate"}],
}


class Register(dict[str, int]):
    """The column of each event's date. It is empty if none of `columns` is such a column.

    Attributes:
        status: The column that says what became of a bag or an order.
        has_issues: Whether its demand is what left the shelf, and not what was asked of it.
    """

    def __init__(self, table: Table, vocabulary: Vocabulary, columns: Collection[Column]) -> None:
        self._table, self._vocabulary, self.has_issues = table, vocabulary, False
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
                    self.has_issues |= index == REQUEST and bool(
                        group is not usual or names & ISSUED
                    )
                    break
        if EVENTS[RECEIVE] not in self:
            self.pop(EXPIRES, None)
        status = (column.index for column in columns if key(column.heading) in STATUSES)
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

    def refuse_unknown_statuses(self) -> None:
        """Ask about bags that left the shelf with a status that is not known."""
        unknown = [
            status
            for status, is_demand in self._is_demand.items()
            if is_demand and not is_served(status) and self._vocabulary.chosen(status) != REQUEST
        ]
        if self.status is None or not unknown or not self.has_issues or len(self._is_demand) < 2:
            return
        heading = self._table.header[self.status]
        example = unknown[0] if may_show(heading, unknown) else "VALUE"
        raise FileError(
            f"{self._table.place(0, self.status)} has {shown(heading, unknown)} whose meaning is "
            "not known. Name each that is no demand as with "
            + event_named(IGNORE, example)
            + ", and each that is as with "
            + event_named(REQUEST, example)
            + ". If every unit that left was demand, pass "
            + column_ignored(heading)
        )

    def notices(self) -> list[Notice]:
        """What was assumed, once the rows are read."""
        notices = [ISSUES_CAUTION] if self.has_issues else []
        if self._left_out:
            marks = dict.fromkeys(filter(None, map(self._vocabulary.mark_in, self._left_out)))
            such = f", such as {listed(marks)}" if marks else ""
            notices.append(
                note(
                    "status",
                    f"{self._left_out.total():,} rows are no demand by their status{such}.",
                )
            )
        return notices
