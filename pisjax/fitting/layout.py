"""Which column of a file of records is which. Every layout is inferred here.

They are all one scheme. A row has a date and some counts. Each count has a type and an event, and
takes each from its column's name, from a cell of the row, or from the user:

    date, type, event[, quantity]      a log, or long daily counts
    date, type, received, requested    the event in the name
    date, event, O-, A-                the type in the name
    date, O- received, ..., demand_b   both in the name
    date, requested                    no type, and so one product
    date, O-, A-                       no event, and so the user names it

A register has a row a bag, with a date for each thing that happened to it. `register.py` makes a
log of it.
"""

import dataclasses
from collections.abc import Collection, Iterable

from pisjax.errors import FileError, InputError, in_prose, named
from pisjax.fields import RATES
from pisjax.files.delimited import Line
from pisjax.files.numbers import parse_number
from pisjax.files.table import Table
from pisjax.files.text import fold, is_typo, key, listed, quote, words
from pisjax.fitting.dating import Dating
from pisjax.fitting.register import EXPIRES, Register, dated_columns
from pisjax.fitting.vocabulary import (
    EVENTS,
    HEADINGS,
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

_LIKE_QUANTITY = {"quantity", "qty", "units", "count", "counts", "amount", "bags", "total"}
_COUNT_DIGITS = 3  # a column of longer numbers holds serial numbers or codes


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
        plain = " ".join(HEADINGS["date"][:3]).split()
        has_date = "date" in vocabulary.columns or any(
            key(x) in plain for x in self.unread.values()
        )
        self.register = Register(
            table, vocabulary, {} if has_date or self.event is not None else self.unread
        )
        if self.register:
            self.dating, self.event = (
                Dating((next(iter(self.register.values())),)),
                len(table.header),
            )
        else:
            self.dating = Dating.of(table, self._date())
        for column in (*self.dating.columns, *self.register.values(), self.register.status):
            self.unread.pop(column, None)  # type: ignore[arg-type]
        self.time = self._take("time") if len(self.register) < 2 else None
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
        return self.register.events(rows) if self.register else rows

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
        kind = "a register of bags" if len(self.register) > 1 else "counts" if counted else "a log"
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
        # One column may be named as both the date and the time.
        shared = chosen.get("date", "") if role == "time" else ""
        if role in chosen and key(chosen[role]) != key(shared):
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

    def _date(self) -> int:
        column, dated = self._find("date"), dated_columns(self._table, self.unread)
        if "date" not in self._vocabulary.columns and (column is None or column not in dated):
            called = [own for own in dated if "date" in words(self.unread[own])]
            column = called[0] if len(called) == 1 else column
        if column is None:
            raise self._lacking("date")
        return column

    def _numbers(self) -> list[int]:
        """The unread columns that could be counts."""
        samples = {column: self._table.sample(column) for column in self.unread}
        return [
            column
            for column, cells in samples.items()
            if any(map(_is_number, cells)) and all(_is_number(x) or fold(x) == "-" for x in cells)
            if min(map(len, cells)) <= _COUNT_DIGITS or self.event is None
        ]

    def _counts(self) -> list[Count]:
        vocabulary = self._vocabulary
        counts = [vocabulary.count(column, heading) for column, heading in self.unread.items()]
        if self.event is None and (own := self._named(counts)):
            self._stated = None
            return own
        if self.event is not None:
            self._stated = None
        elif self._stated is None:
            raise self._eventless()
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

    def _eventless(self) -> FileError:
        advice = "If every unit in it is of one kind, pass " + in_prose(
            (named("event", event) for event in EVENTS), "or"
        )
        if numbers := [self.unread[column] for column in self._numbers()]:
            which = named("requested", "NAME") + " or " + named("received", "NAME")
            advice += (
                f". If one of {listed(numbers)} is the demand or the supply, name it with " + which
            )
        return self._lacking(
            "event",
            advice="So it does not say whether its units were received or requested. "
            + advice
            + ". Does a column say that? ",
        )

    def _require_one_product(self) -> None:
        if self._vocabulary.is_named and self._vocabulary.labels[1]:
            raise self._lacking("type", advice="For one product, name no second type. ")

    def _quantity(self) -> int | None:
        column, rest = self._find("quantity"), self.unread
        if column is not None or not rest or "quantity" in self._vocabulary.columns:
            return column
        # In a log, and in a register of several dates, numbers are more likely something else.
        is_open = bool(self._stated) or len(self.register) == 1
        numbers = self._numbers()
        if is_open and len(numbers) == 1 == len(rest):
            return numbers[0]
        likely = [
            heading
            for column, heading in rest.items()
            if (is_open and column in numbers)
            or (
                (_LIKE_QUANTITY & {*words(heading)} or is_typo(heading, "quantity"))
                and (column in numbers or not self.register)
            )
        ]
        if likely:
            name = quote(likely[0]) if len(likely) == 1 else "NAME"
            raise FileError(
                f"{self._table.name}: {'column' if len(likely) == 1 else 'one of'} "
                f"{listed(likely)} may be the number of units. If so, pass "
                + column_named("quantity", name)
                + ". If each row is one unit, pass "
                + column_named("quantity", "")
                + (
                    ". If the columns are types, name them with " + TYPES
                    if self.type is None
                    else ""
                )
            )
        if shown := [rest[column] for column in (numbers if self.register else rest)]:
            self.notes.append(
                f"Each row counts as one unit. If one of {listed(shown)} is the number of units, "
                "pass " + column_named("quantity") + "."
            )
        return None

    def _named(self, counts: list[Count]) -> list[Count]:
        """The columns that name their event: with a type column, those that name nothing else."""
        if all(count.event != REQUEST for count in counts) and self._stated != EVENTS[RECEIVE]:
            issues = dict.fromkeys(sorted(ISSUED), REQUEST)  # the nearest thing to demand
            numbers = self._numbers()
            counts += [
                self._vocabulary.count(count.column, self.unread[count.column], issues)
                for count in counts
                if count.event is None and count.column in numbers
            ]
        shelves = self._vocabulary.shelves
        counts = named_ones = [count for count in counts if count.event in (RECEIVE, REQUEST)]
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
            if len(twins) > 1 and not all(map(self._vocabulary.is_chosen, twins)):
                raise FileError(
                    f"{self._table.name}: columns {listed(twins)} count the same thing. To add "
                    "them up, name them all with "
                    + named("requested")
                    + " or "
                    + named("received")
                    + ". "
                    "Or remove one, or leave its word out with " + IGNORED
                )
        if counts:
            self._refuse_slips([heading for twins in meanings.values() for heading in twins])
        for count in (own for own in named_ones if bare and own not in counts):
            self.notes.append(
                f"Column {quote(self.unread[count.column or 0])} seems to count units "
                f"{EVENTS[count.event or 0]} too, and is left out. To add it, name both columns "
                "with " + named(EVENTS[count.event or 0]) + "."
            )
        return [self._in_units(counts[0])] if len(counts) == 1 else counts

    def _in_units(self, count: Count) -> Count:
        """A lone column such as `requests` may count orders, where another has their units."""
        column, heading = self._find("quantity"), self.unread[count.column or 0]
        if column is not None and "quantity" in self._vocabulary.columns:
            return dataclasses.replace(count, column=column)
        if column in self._numbers() and not self._vocabulary.is_chosen(heading):
            raise FileError(
                f"{self._table.name}: either {quote(heading)} or {quote(self.unread[column])} "
                "could be the number of units. Choose with " + column_named("quantity")
            )
        return count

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
