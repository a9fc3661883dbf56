"""What the columns and words of a file of records mean.

Every layout is one scheme. A row has a date and some counts. Each count has a type and an event,
and takes each from its column's name or from a cell of the row:

    date, type, event[, quantity]      a log, or long daily counts
    date, type, received, requested    the event in the name
    date, event, O-, A-                the type in the name
    date, O- received, ..., demand_b   both in the name
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from pisjax.errors import FileError, InputError, Message, in_prose, named
from pisjax.fields import RATES
from pisjax.files.table import Table
from pisjax.files.text import fold, is_typo, key, listed, quote, words

Labels = str | Iterable[str]
T = TypeVar("T")

OTHER = len(RATES)
"""The stream of a count that is left out. The others are numbered as in `RATES`."""

_HEADINGS = {  # for each role, groups of names: a later group counts if no earlier one is there
    "date": ["timestamp datetime dateandtime", "date eventdate datum", "time when", "day"],
    "time": ["time timeofday"],
    "type": ["type bloodtype bloodgroup aborh", "group abo", "product"],
    "event": ["event eventtype", "action transaction transactiontype movement", "kind direction"],
    "quantity": ["quantity qty quantityunits units count numberofunits noofunits unitcount"],
}
_LIKE_QUANTITY = {"quantity", "qty", "units", "count", "counts", "amount", "bags", "total"}
_RECEIVED = "received receive receipt receipts supply supplied delivered delivery deliveries "
_RECEIVED += "donated donation donations arrived arrival arrivals in"
_REQUESTED = "requested request requests demand demanded"
_RECEIVE, _REQUEST, _IGNORE = 0, 1, 2
_TYPES = named("type_a") + " and " + named("type_b")
_IGNORED = named("ignore_events", flag="--ignore-event")


def type_key(text: str) -> str:
    """What is left of a type for comparing it: `O-`, `o neg`, `0 Rh-` and `O negative` agree."""
    text = re.sub(r"[\s_()\[\]:]|\.$", "", fold(text))
    match = re.fullmatch(
        r"(ab|[abo0])-?(?:rhd?)?(?:(-|-ve|neg|negative)|\+|\+ve|pos|positive)", text
    )
    return match[1].replace("0", "o") + ("-" if match[2] else "+") if match else text


def column_named(role: str, heading: str = "NAME") -> Message:
    """How the user says which column has a role."""
    return named(
        "columns",
        keyword=f'columns={{"{role}": "{heading.strip(chr(39))}"}}',
        flag=f"--column {role}={heading}",
    )


def _labels(labels: Labels | None) -> list[str]:
    return [labels] if isinstance(labels, str) else [str(label) for label in labels or ()]


@dataclasses.dataclass(frozen=True)
class Count:
    """A column of counts, or None for one unit a row, and what its name says."""

    column: int | None
    type: str | None = None
    event: int | None = None
    stream: int | None = None


class Vocabulary:
    """The user's names for types, events and columns, on top of the usual ones."""

    def __init__(
        self,
        *,
        type_a: Labels | None = None,
        type_b: Labels | None = None,
        received: Labels = (),
        requested: Labels = (),
        ignore: Labels = (),
        columns: Mapping[str, str] | None = None,
    ) -> None:
        labels = _labels(type_a), _labels(type_b)
        if bool(labels[0]) != bool(labels[1]):
            raise InputError("name both types or neither: " + _TYPES + " go together")
        self.is_named = bool(labels[0])
        self.labels = labels if self.is_named else (["A"], ["B"])
        self.shelves = {type_key(x): shelf for shelf in (0, 1) for x in self.labels[shelf]}
        for label in self.labels[0]:
            if self.shelves[type_key(label)]:
                raise InputError(f"type {quote(label)} cannot be both A and B", "type_b")
        meanings = [
            *((_RECEIVED.split(), _RECEIVE), (_REQUESTED.split(), _REQUEST)),
            *((received, _RECEIVE), (requested, _REQUEST), (ignore, _IGNORE)),
        ]
        self.events = {
            " ".join(words(name)) or fold(name): event
            for names, event in meanings
            for name in _labels(names)
        }
        self.columns = dict(columns or {})
        for role in self.columns:
            if role not in _HEADINGS:
                raise InputError(
                    f"a column's role is one of {listed(_HEADINGS)}, got {quote(role)}", "columns"
                )

    def knows(self, heading: str) -> bool:
        """Whether `heading` could be a column of records, and not a value in one."""
        names = " ".join(group for groups in _HEADINGS.values() for group in groups).split()
        names += [key(name) for name in self.columns.values() if name]
        return key(heading) in names or bool(self.count(0, heading).type)

    def event(self, cell: str) -> int:
        """What an event's name means."""
        event = self.events.get(" ".join(words(cell)) or fold(cell))
        if event is None and not fold(cell):
            raise InputError("the cell is empty, and needs an event")
        if event is None:
            raise InputError(
                f"{quote(cell)} is neither received nor requested. Say what it means with "
                + in_prose([named("received"), named("requested"), _IGNORED], "or")
            )
        return event

    def stream(self, type_: str, event: int) -> int:
        """The stream that counts units of this type and event."""
        shelf = self.shelves.get(type_key(type_))
        return OTHER if shelf is None or event == _IGNORE else 2 * shelf + event

    def count(self, column: int, heading: str) -> Count:
        """What a column's name says about the counts in it."""
        for stream, rate in enumerate(RATES):
            if key(heading) == key(rate):
                return Count(column, rate[-1].upper(), stream % 2, stream)
        text = re.sub(r"(?<![^\W_])(units?|qty|quantity|count|type)(?![^\W_])", "", fold(heading))
        for name, event in self.events.items():
            spelled = re.escape(name).replace("\\ ", r"[\W_]+")
            rest, found = re.subn(rf"(?<![^\W_]){spelled}(?![^\W_])", " ", text, count=1)
            if found:
                return Count(column, rest.lstrip(" _-(/").strip(" _()[]:/") or None, event)
        return Count(column)


class Layout:
    """Which column of a table is which.

    Attributes:
        date, time, type, event: The column of each, if there is one.
        counts: The counts in a row.
        is_log: Whether a row has one count, and says its type and event itself.
        notes: What the user should know about the columns that are not read.
    """

    def __init__(self, table: Table, vocabulary: Vocabulary) -> None:
        self._table, self._vocabulary = table, vocabulary
        self.date = self._require("date", self._find("date"))
        self.time, self.type, self.event = map(self._find, ("time", "type", "event"))
        self.time = None if self.time == self.date else self.time
        self.is_log = self.type is not None and self.event is not None
        self.notes: list[str] = []
        rest = {
            column: heading
            for column, heading in enumerate(table.header)
            if heading and column not in (self.date, self.time, self.type, self.event)
        }
        if self.is_log:
            self.counts = [Count(self._quantity(rest))]
        elif self.event is not None:
            self.counts = [
                Count(column, heading)
                for column, heading in rest.items()
                if type_key(heading) in vocabulary.shelves
            ]
            self._require("type", self.counts or None)
        else:
            self.counts = self._named_counts(rest)
        if not self.is_log:
            read = {count.column for count in self.counts if count.stream != OTHER}
            unread = [heading for column, heading in rest.items() if column not in read]
            self.notes += [f"Columns not read: {listed(unread)}."] * bool(unread)

    def _find(self, role: str) -> int | None:
        header, chosen = self._table.header, self._vocabulary.columns
        if role in chosen and not chosen[role]:
            return None
        taken = {key(name) for other, name in chosen.items() if other != role}
        groups = [key(chosen[role])] if role in chosen else _HEADINGS[role]
        for group in groups:
            names = set(group.split()) - taken
            found = [column for column, heading in enumerate(header) if key(heading) in names]
            if len(found) > 1:
                raise FileError(
                    f"{self._table.name}: any of {listed(header[c] for c in found)} could be the "
                    f"{role}. Choose with " + column_named(role)
                )
            if found:
                return found[0]
        return self._require(f"{role} ({quote(chosen[role])})", None) if role in chosen else None

    def _require(self, role: str, found: T | None) -> T:
        if found is None:
            table = self._table
            table.require_text(table.header_line, None, " ".join(table.header))
            raise FileError(
                f"{table.name} has no {role} column among {listed(filter(None, table.header))}. "
                "Name it with " + column_named(role.split()[0])
            )
        return found

    def _quantity(self, rest: dict[int, str]) -> int | None:
        column = self._find("quantity")
        if column is None and rest and "quantity" not in self._vocabulary.columns:
            for heading in rest.values():
                if _LIKE_QUANTITY & {*words(heading)} or is_typo(heading, "quantity"):
                    raise FileError(
                        f"{self._table.name}: column {quote(heading)} may be the number of units. "
                        "If so, pass "
                        + column_named("quantity", quote(heading))
                        + ". If each row is one unit, pass "
                        + column_named("quantity", "")
                    )
            self.notes.append(
                f"Each row counts as one unit. If one of {listed(rest.values())} is the number "
                "of units, pass " + column_named("quantity") + "."
            )
        return column

    def _named_counts(self, rest: dict[int, str]) -> list[Count]:
        """The columns that name their event: with a type column those that name nothing else."""
        counts = [self._vocabulary.count(column, heading) for column, heading in rest.items()]
        counts = [count for count in counts if count.event in (_RECEIVE, _REQUEST)]
        counts = [count for count in counts if (count.type is None) == (self.type is not None)]
        self._require("event" if self.type is not None else "type or event", counts or None)
        if self.type is not None:
            wanted = {"received": _RECEIVE, "requested": _REQUEST}
            present = [count.event for count in counts]
        else:
            counts = [self._with_stream(count) for count in counts]
            wanted = {rate: stream for stream, rate in enumerate(RATES)}
            present = [count.stream for count in counts]
        for name, stream in wanted.items():
            if stream not in present:
                raise FileError(
                    f"{self._table.name} has no column for {name} among {listed(rest.values())}. "
                    "Say which types are meant with "
                    + _TYPES
                    + ", and which words with "
                    + named("received")
                    + " and "
                    + named("requested")
                )
        meanings = [(type_key(count.type or ""), count.event) for count in counts]
        for count, meaning in zip(counts, meanings, strict=True):
            if meanings.count(meaning) > 1 and count.stream != OTHER:
                twins = [
                    rest[c.column or 0]
                    for c, m in zip(counts, meanings, strict=True)
                    if m == meaning
                ]
                raise FileError(
                    f"{self._table.name}: columns {listed(twins)} count the same thing. Remove "
                    "one, or leave its word out with " + _IGNORED
                )
        return counts

    def _with_stream(self, count: Count) -> Count:
        if count.stream is not None:
            return count
        stream = self._vocabulary.stream(count.type or "", count.event or 0)
        return dataclasses.replace(count, stream=stream)
