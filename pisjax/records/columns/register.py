"""Rows whose dates name their events, as in a register of bags, read as the log of those events."""

import collections
from collections.abc import Collection, Iterable, Iterator

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note
from pisjax._support.text import key, listed, tidy
from pisjax.records.columns.sample import Column
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import ISSUED, ISSUES_CAUTION, STATUSES, is_served, mark_in
from pisjax.records.files.delimited import Line
from pisjax.records.files.table import Table
from pisjax.records.options import (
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


class Register:
    """The columns of dates whose headings name an event, as `Date issued` does.

    It is false if none of `columns` is such a column.

    Attributes:
        dates: The column of each event's date: "received", "requested" and `EXPIRES`.
        status: The column that says what became of a bag or an order.
        has_issues: Whether its demand is what left the shelf, and not what was asked of it.
    """

    def __init__(self, table: Table, vocabulary: Vocabulary, columns: Collection[Column]) -> None:
        self._table, self._vocabulary = table, vocabulary
        self._is_demand: dict[str, bool] = {}  # by status
        self._left_out: collections.Counter[str] = collections.Counter()
        self.dates: dict[str, int] = {}
        self.has_issues = False
        self._find_dates(columns)
        if EVENTS[RECEIVE] not in self.dates:
            self.dates.pop(EXPIRES, None)
        status = (column.index for column in columns if key(column.heading) in STATUSES)
        self.status = next(status, None) if EVENTS[REQUEST] in self.dates else None

    def __bool__(self) -> bool:
        return bool(self.dates)

    @property
    def is_of_bags(self) -> bool:
        """Whether a row has the dates of several events, and so is the story of one bag."""
        return len(self.dates) > 1

    @property
    def first_event(self) -> str:
        """The event whose date every row must have."""
        return next(iter(self.dates))

    def _find_dates(self, columns: Collection[Column]) -> None:
        """Give each event the column whose heading has the vocabulary's word, or else another."""
        said: dict[int, set[str]] = collections.defaultdict(set)
        for phrase, meaning in self._vocabulary.events.items():
            said[meaning].add(" ".join(phrase))
        dated = {x.index: {*x.words, " ".join(x.words)} for x in columns if x.is_date}
        dated = {column: names for column, names in dated.items() if not names & said[IGNORE]}
        for event, groups in _DATED.items():
            usual = set() if event == EXPIRES else said[EVENTS.index(event)]
            for group in (usual, *groups):
                found = [column for column, names in dated.items() if names & group]
                if len(found) > 1:
                    raise self._undecided(event, found)
                if found:
                    self.dates[event], names = found[0], dated.pop(found[0])
                    if event == EVENTS[REQUEST]:
                        self.has_issues = group is not usual or bool(names & ISSUED)
                    break

    def _undecided(self, event: str, columns: Iterable[int]) -> FileError:
        headings = [self._table.header[column] for column in columns]
        return FileError(
            f"{self._table.name}: any of {listed(headings)} could be the date {event}. "
            "Keep one, and leave out the others as with " + event_named(IGNORE, *headings[1:])
        )

    def events(self, rows: Iterable[Line]) -> Iterator[Line]:
        """A row an event: its date in the first of the dates' columns, and its name at the end."""
        width, date = len(self._table.header), self.dates[self.first_event]
        # An expiry must come right after its receipt.
        events = (EVENTS[RECEIVE], EXPIRES, EVENTS[REQUEST])
        order = [(event, self.dates[event]) for event in events if event in self.dates]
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
            is_waste = mark_in(status) or self._vocabulary.ignores(status)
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
            marks = dict.fromkeys(filter(None, map(mark_in, self._left_out)))
            such = f", such as {listed(marks)}" if marks else ""
            notices.append(
                note(
                    "status",
                    f"{self._left_out.total():,} rows are no demand by their status{such}.",
                )
            )
        return notices
