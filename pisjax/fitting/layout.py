"""Which column of a file of records is which. Every layout is inferred here.

They are all one scheme. A row has a date and some counts. Each count has a type and an event, and
takes each from its column's name, from a cell of the row, or from the user:

    date, type, event[, quantity]      a log, or long daily counts
    date, type, received, requested    the event in the name
    date, event, O-, A-                the type in the name
    date, O- received, ..., demand_b   both in the name
    date, requested                    no type, and so one product
    date, O-, A-                       no event, and so the user names it

A register has a row a bag, with a date for each thing that happened to it. It is read as the log
of those events.
"""

import dataclasses
from collections.abc import Collection, Iterable, Iterator

from pisjax.errors import FileError, InputError, in_prose, named
from pisjax.fields import RATES
from pisjax.files.dates import is_date
from pisjax.files.delimited import Line
from pisjax.files.numbers import parse_number
from pisjax.files.table import Table
from pisjax.files.text import is_typo, key, listed, quote, tidy, words
from pisjax.fitting.dating import Dating
from pisjax.fitting.vocabulary import (
    EVENTS,
    HEADINGS,
    IGNORE,
    IGNORED,
    ISSUED,
    RECEIVE,
    REQUEST,
    TYPES,
    Count,
    Vocabulary,
    column_named,
    type_key,
)

EXPIRES = "expires"
"""The event of a register's row that only tells the life of the bag before it."""

ISSUES_CAUTION = (
    "Issues are not requests: they omit the requests that went unmet, and count a substitute "
    "under its own type, so demand may be too low."
)

_LIKE_QUANTITY = {"quantity", "qty", "units", "count", "counts", "amount", "bags", "total"}
_STATUS = {"status", "outcome", "disposition", "fate"}
_WASTED = {"expired", "outdated", "discarded", "wasted", "destroyed", "disposed", "returned"}
_DATED = {  # as `HEADINGS`, for the words in the heading of a register's date
    EVENTS[RECEIVE]: [{"collected", "collection", "entry", "entered"}],
    EVENTS[REQUEST]: [ISSUED, {"out", "disposition", "dispatched", "dispatch"}],
    EXPIRES: [{"expiry", "expires", "expiration", "expire", "exp", "outdate"}],
}


class Layout:
    """The columns' roles.

    Args:
        table: Its header and first rows are looked at.
        vocabulary: The user's words.
        event: What the file counts, if it does not say.
        reserved: The keys of headings that divide the rows into fits.

    Attributes:
        dating: How rows are dated.
        time, type, rh, event: The column of each, if there is one.
        counts: The counts in a row.
        is_log: Whether a row has one count, which may be a single delivery or request.
        register: The column of each event's date, if a row is a bag.
        unread: The headings of the other columns.
        notes: What the user should know about those.
    """

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        event: str | None,
        reserved: Collection[str] = (),
    ) -> None:
        self._table, self._vocabulary, self._stated = table, vocabulary, event
        self._reserved = () if vocabulary.is_named else reserved
        self.notes: list[str] = []
        self.unread = {column: heading for column, heading in enumerate(table.header) if heading}
        self.event = self._take("event")
        self.register = self._register()
        if self.register:
            self.dating, self.time = Dating((next(iter(self.register.values())),)), None
            self.event = len(table.header)
        else:
            date = self._take("date")
            if date is None:
                raise self._lacking("date")
            self.dating = Dating.of(table, date)
            for column in self.dating.columns:
                self.unread.pop(column, None)
            self.time = self._take("time")
        self.type = self._take("type")
        if self.type is None and "type" not in vocabulary.columns:
            self.type = self._holding_types()
        self.rh = None if self.type is None else self._take("rh")
        self.is_log = False
        self.counts = self._counts()
        for count in self.counts:
            if vocabulary.is_ours(count):
                self.unread.pop(count.column, None)  # type: ignore[arg-type]

    @property
    def says_event(self) -> bool:
        """Whether the file has no need of the user's word for its event."""
        return self._stated is None

    def rows(self, rows: Iterable[Line]) -> Iterable[Line]:
        """The table's rows, or a register's as a log."""
        return self._events(rows) if self.register else rows

    def describe(self) -> str:
        """What was inferred, as a sentence."""
        header = self._table.header

        def of(*columns: int | None) -> str:
            return in_prose(quote(header[column]) for column in columns if column is not None)

        counted = of(*(c.column for c in self.counts if c.column not in self.unread))
        parts = [
            *(
                f"the {'receipt' if name == EVENTS[RECEIVE] else 'demand'} in {of(c)}"
                for name, c in self.register.items()
                if name != EXPIRES
            ),
            *[f"the expiry in {of(self.register.get(EXPIRES))}"] * (EXPIRES in self.register),
        ] or [f"the date in {of(*self.dating.columns, self.time)}"]
        if self.type is not None:
            parts.append(f"the type in {of(self.type, self.rh)}")
        elif all(count.type is None for count in self.counts):
            parts.append("one product")
        if self._stated:
            parts.append(f"every unit {self._stated}")
        elif self.event is not None and not self.register:
            parts.append(f"the event in {of(self.event)}")
        parts.append(f"the units in {counted}" if counted else "one unit a row")
        kind = "a register of bags" if self.register else "a log" if self.is_log else "counts"
        return f"{self._table.name} is read as {kind}, with {in_prose(parts)}."

    def _take(self, role: str) -> int | None:
        column = self._find(role)
        self.unread.pop(column, None)  # type: ignore[arg-type]
        return column

    def _find(self, role: str) -> int | None:
        chosen = self._vocabulary.columns
        if role in chosen and not chosen[role]:
            return None
        taken = {key(name) for other, name in chosen.items() if other != role}
        taken.update(self._reserved if role == "type" else ())
        for group in [key(chosen[role])] if role in chosen else HEADINGS[role]:
            names = set(group.split()) - taken
            found = [column for column, heading in self.unread.items() if key(heading) in names]
            if len(found) > 1:
                raise FileError(
                    f"{self._table.name}: any of {listed(self.unread[c] for c in found)} could be "
                    f"the {role}. Choose with " + column_named(role)
                )
            if found:
                return found[0]
        if role in chosen and key(chosen[role]) != key(chosen.get("date", "") * (role == "time")):
            raise self._lacking(role, f" ({quote(chosen[role])})")
        return None

    def _lacking(self, role: str, name: str = "", advice: str = "") -> FileError:
        table = self._table
        table.require_text(table.header_line, None, " ".join(table.header))
        return FileError(
            f"{table.name} has no {role}{name} column among {listed(filter(None, table.header))}. "
            + advice
            + "Name it with "
            + column_named(role)
        )

    def _holding_types(self) -> int | None:
        """A column of any name that holds a type which the user has named."""
        shelves = self._vocabulary.shelves if self._vocabulary.is_named else {}
        for column in self.unread:
            if any(
                type_key(x) in shelves and not _is_number(x) for x in self._table.sample(column)
            ):
                del self.unread[column]
                return column
        return None

    def _register(self) -> dict[str, int]:
        """The columns of dates that name their events, where no column is the row's own date."""
        plain = " ".join(HEADINGS["date"][:3]).split()
        if self.event is not None or "date" in self._vocabulary.columns:
            return {}
        if any(key(heading) in plain for heading in self.unread.values()):
            return {}
        dated = {
            column: set(words(heading))
            for column, heading in self.unread.items()
            if "date" in words(heading) or any(map(is_date, self._table.sample(column)))
        }
        found = {}
        for index, (event, groups) in enumerate(_DATED.items()):
            own = {word for word, e in self._vocabulary.events.items() if e == index != IGNORE}
            for group in (own, *groups):
                columns = [column for column, names in dated.items() if names & group]
                if len(columns) > 1:
                    raise FileError(
                        f"{self._table.name}: any of {listed(self.unread[c] for c in columns)} "
                        f"could "
                        f"be the date {event}. Remove one, or leave its word out with " + IGNORED
                    )
                if columns:
                    found[event] = columns[0]
                    if index == REQUEST and (group is not own or dated[columns[0]] & ISSUED):
                        self.notes.append(ISSUES_CAUTION)
                    del dated[columns[0]]
                    break
        if EVENTS[RECEIVE] not in found:
            found.pop(EXPIRES, None)
        status = (column for column, heading in self.unread.items() if key(heading) in _STATUS)
        self._status = next(status, None)
        for column in [*found.values(), self._status] if found else []:
            self.unread.pop(column, None)  # type: ignore[arg-type]
        return found

    def _events(self, rows: Iterable[Line]) -> Iterator[Line]:
        width, (date,) = len(self._table.header), self.dating.columns
        wasted = _WASTED | {word for word, e in self._vocabulary.events.items() if e == IGNORE}
        order = sorted(self.register.items(), key=lambda item: item[0] == EVENTS[REQUEST])
        for line, cells in rows:
            is_wasted = self._status is not None and wasted.intersection(words(cells[self._status]))
            for event, column in order:
                if event == EVENTS[RECEIVE] or (
                    tidy(cells[column]).strip("-") and not (is_wasted and event != EXPIRES)
                ):
                    yield line, [*cells[:date], cells[column], *cells[date + 1 : width], event]

    def _counts(self) -> list[Count]:
        vocabulary = self._vocabulary
        counts = [vocabulary.count(column, heading) for column, heading in self.unread.items()]
        if self.event is None and (own := self._named(counts)):
            self._stated = None
            return own
        if self.event is not None:
            self._stated = None
        elif self._stated is None:
            either = in_prose((named("event", event) for event in EVENTS), "or")
            own_words = named("received") + " or " + named("requested")
            raise self._lacking(
                "event",
                advice="If it counts one event only, pass " + either + ". If a heading is its word "
                "for an event, pass that as " + own_words + ". Is there such a column? ",
            )
        event = None if self._stated is None else EVENTS.index(self._stated)
        if self.type is None:
            ours = [
                c
                for c in counts
                if c.event is None and type_key(c.type or "") in vocabulary.shelves
            ]
            if ours:
                return [dataclasses.replace(count, event=event) for count in ours]
            self._require_one_product()
        self.is_log = True
        return [Count(self._quantity(), event=event)]

    def _require_one_product(self) -> None:
        if self._vocabulary.is_named and self._vocabulary.labels[1]:
            raise self._lacking("type", advice="For one product, name no second type. ")

    def _quantity(self) -> int | None:
        column, rest = self._find("quantity"), self.unread
        if column is not None or not rest or "quantity" in self._vocabulary.columns:
            return column
        # Where nothing else is counted, a column of numbers is the count.
        numbers = [c for c in rest if all(map(_is_number, self._table.sample(c) or [""]))]
        if self._stated and self.type is None and len(numbers) == 1 == len(rest):
            return numbers[0]
        for column, heading in rest.items():
            is_like = _LIKE_QUANTITY & {*words(heading)} or is_typo(heading, "quantity")
            if (is_like and (column in numbers or not self.register)) or (
                self._stated and column in numbers
            ):
                raise FileError(
                    f"{self._table.name}: column {quote(heading)} may be the number of units. "
                    "If so, pass "
                    + column_named("quantity", quote(heading))
                    + ". If each row is one unit, pass "
                    + column_named("quantity", "")
                    + (
                        ". If the columns are types, name them with " + TYPES
                        if self.type is None
                        else ""
                    )
                )
        if not self.register:
            self.notes.append(
                f"Each row counts as one unit. If one of {listed(rest.values())} is the number "
                "of units, pass " + column_named("quantity") + "."
            )
        return None

    def _named(self, counts: list[Count]) -> list[Count]:
        """The columns that name their event: with a type column, those that name nothing else."""
        shelves = self._vocabulary.shelves
        counts = [count for count in counts if count.event in (RECEIVE, REQUEST)]
        bare = [count for count in counts if count.type is None]
        is_typed = any(c.stream is not None or type_key(c.type or "") in shelves for c in counts)
        if self.type is not None:
            counts = bare
        elif bare and not is_typed:
            self._require_one_product()
            counts = bare
        else:
            counts = [count for count in counts if count.type is not None]
            if is_typed and not self._vocabulary.is_named:
                counts = [count for count in counts if type_key(count.type or "") in shelves]

        meanings: dict[tuple[str, int | None], list[str]] = {}
        for count in counts:
            if self._vocabulary.is_ours(count):
                meaning = type_key(count.type or ""), count.event
                meanings.setdefault(meaning, []).append(self.unread[count.column or 0])
        for twins in meanings.values():
            if len(twins) > 1:
                raise FileError(
                    f"{self._table.name}: columns {listed(twins)} count the same thing. Remove "
                    "one, or leave its word out with " + IGNORED
                )
        if counts:
            self._refuse_slips([heading for (heading,) in meanings.values()])
        return counts

    def _refuse_slips(self, read: list[str]) -> None:
        """A stream may be missing, but not through a slip in its heading."""
        missing = [name for name in (*RATES, *EVENTS) if key(name) not in map(key, read)]
        for heading in self.unread.values():
            if self._vocabulary.count(0, heading).event is None:
                for name in (name for name in missing if is_typo(heading, name)):
                    raise FileError(
                        f"{self._table.name} has no column for {name}, but {quote(heading)} looks "
                        "like one. Rename it: to that if it is meant, or to something unlike it"
                    )


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell, None if "," in cell[-3:] else ".")
    except InputError:
        return False
    return True
