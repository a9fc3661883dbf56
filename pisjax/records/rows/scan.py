"""One pass over a table of records, which keeps some 20 bytes of each count and none of the text.

Records repeat the same few words, numbers and dates, so each distinct cell is read once.
"""

import array
import collections
import contextlib
import dataclasses
import re
from typing import Any

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import Message, joined, message_of, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, listed, quote, tidy, words
from pisjax.model.type_names import is_blood_group, may_be_the_same, name_key, rh_sign, type_key
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.register import EXPIRES
from pisjax.records.columns.vocabulary import (
    ISSUED,
    ISSUES_CAUTION,
    OTHER,
    RAN_OUT,
    REQUESTED,
    Vocabulary,
)
from pisjax.records.files.dates import Calendar
from pisjax.records.files.table import Table, is_total, is_unit
from pisjax.records.options import (
    ASIDES,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    RETURN,
    RecordOptions,
    by_is,
    column_named,
    event_named,
)
from pisjax.records.privacy import looks_identifying, names_people, without_cell
from pisjax.records.rows.splits import Coder, Filter, Split, column_of
from pisjax.records.rows.units import BLANK, CLOSED, UNKNOWN, CellCodes

Routes = list[tuple[int | None, int]]
"""The column and the route of each count to keep from a row.

A route is one number, to keep the loop over the rows short: the stream, plus `_ASIDE` times the
event if that is one of `ASIDES`, plus `_YESTERDAY` if the count is of the day before its row.
"""

_ASIDE, _YESTERDAY = 2**8, 2**12

_SHOWN = 10
_FEW_BAD_ROWS = 0.02  # of the counts
_MAX_LABELS = 10_000
_MOST_EVENTS = 12  # a column with more holds remarks
_EXPIRY = OTHER + 1  # the stream of a register's expiry dates, until they have become lives


@dataclasses.dataclass(frozen=True)
class Entries:
    """Every count of a file, in its order.

    Attributes:
        stream: 2 × shelf + event, or `OTHER`.
        day: The ordinal of its date as written.
        seconds: Its time of day as written, or 0.
        offset: The minutes by which that is ahead of UTC, or `NO_OFFSET`.
        units: The count, as an integer if all are whole. That of a void or a return is negative.
        is_blank: Whether its cell has no count.
        is_unknown, is_closed: Whether its cell says that the count is not known, and whether it
            leaves no doubt that there were no units.
        is_first: Whether it is the first of its row.
        aside: Its event if that is one of `ASIDES`, or else 0. Its stream is then the demand's.
        aside_units: The units of a discard or an emergency delivery, whose `units` are 0. None if
            the file has neither.
        life: In a register, the days on which a received bag can be used, or else NaN.
        splits: The columns that may split the rows, by their keys.
        lines: The first line that has each date, by ordinal.
    """

    stream: np.ndarray
    day: np.ndarray
    seconds: np.ndarray
    offset: np.ndarray
    units: np.ndarray
    is_blank: np.ndarray
    is_unknown: np.ndarray
    is_closed: np.ndarray
    is_first: np.ndarray
    aside: np.ndarray
    aside_units: np.ndarray | None
    life: np.ndarray | None
    splits: dict[str, Split]
    lines: dict[int, int]

    @property
    def is_aside(self) -> np.ndarray:
        return self.aside != 0


class Scan:
    """Reads a table's rows into `Entries`.

    Attributes:
        notices: What it passed over or assumed.
        types: The types that it met, by their keys.
        events: Those of received and requested that the file has, for any type.
        has_requests: Whether its demand is called requests, and so is not just what was issued.
        filters: For each heading of `where` that the file has, what it met there.
        left_out: The rows that are not counted, by the reason.
    """

    def __init__(
        self, table: Table, layout: Layout, vocabulary: Vocabulary, options: RecordOptions
    ) -> None:
        self.notices: list[Notice] = []
        self.types = {type_key(c.type): c.type for c in layout.counts if c.type is not None}
        self.events = {c.event for c in layout.counts if c.event is not None} & {RECEIVE, REQUEST}
        self.left_out: collections.Counter[str] = collections.Counter()
        self.events |= {EVENTS.index(event) for event in layout.register if event != EXPIRES}
        self.filters = {
            heading: Filter(table, column, values, column == layout.rh)
            for heading, values in options.filters.items()
            if (column := column_of(table, heading)) is not None
        }
        self._table, self._layout, self._vocabulary = table, layout, vocabulary
        self._skip_bad_rows = options.skip_bad_rows
        self._coders = self._coders_for(options.group_headings)
        self._demand_events: dict[str, None] = {}  # the cells that count as demand
        self._excludes_returns = layout.stages.excludes_returns
        self.has_requests = False
        self._calendar = Calendar()
        self._problems: list[str] = []
        self._bad_rows, self._has_records = 0, False
        self._first_bad_line = 0
        self._signs: set[str | None] = set()  # of the Rh types that are pooled
        self._agreeing: set[tuple[str, ...]] = set()
        self._left_out_as: dict[tuple[str, ...], str] = {}
        self._numbers = CellCodes(table, layout.allows_blanks, options.skip_bad_rows)

    def _coders_for(self, by: list[str]) -> list[Coder]:
        table, asked, may_be_stock = self._table, set(), self._layout.may_be_stock
        for heading in by:
            asked.add(column_of(table, heading))
            if None in asked:
                raise FileError(
                    f"{table.name} has no column for "
                    + by_is(heading)
                    + f" among {listed(filter(None, table.header))}"
                )
            if names_people(heading):
                raise FileError(
                    by_is(heading) + " would name people in the results. If the column is not of "
                    "people, give it another heading"
                )
        return [
            Coder(heading, column, column in asked, may_be_stock(column), self._is_marked)
            for column, heading in enumerate(table.header)
            if column in asked or column in self._layout.unread.keys() - self._layout.rivals
        ]

    def _is_marked(self, cell: str) -> bool:
        vocabulary = self._vocabulary
        if is_total(words(cell)) or RAN_OUT.search(" ".join(words(cell))):
            return True
        return vocabulary.ignores(cell) or bool(vocabulary.mark_in(cell))

    def run(self, date_order: str | None, decimal: str | None) -> Entries:
        """Read all the rows."""
        layout, split, numbers = self._layout, self._calendar.split, self._numbers
        time, type_, rh, event = layout.time, layout.type, layout.rh, layout.event
        (date, *more_dates), convert = layout.dating.columns, layout.dating.convert
        coders, filters = self._coders, list(self.filters.values())
        streams, days, offsets, units, repeats = (array.array(code) for code in "hihiH")
        times = array.array("f")
        known: dict[tuple[str, ...], Routes] = {}
        left_out: collections.Counter[tuple[str, ...]] = collections.Counter()
        for line, cells in layout.rows(self._table.rows(self._reject)):
            label: tuple[str, ...] = (
                "" if type_ is None else cells[type_],
                "" if rh is None else cells[rh],
                "" if event is None else cells[event],
            )
            if filters and not all([keep[cells[keep.column]] for keep in filters]):  # noqa: C419
                label = label[2:]  # every filter must meet every value, to be able to list them
            elif layout.rivals:
                self._compare_groups(*label[:2], *(cells[other] for other in layout.rivals))
            routes, kept = known.get(label), len(units)
            is_new = routes is None
            column: int | None = None  # the one being read, for a message
            try:
                if is_new and len(label) == 1:
                    routes = self._unwanted(*label)
                elif is_new:
                    column = type_
                    self._check_type(label[0], len(known))
                    column = rh
                    own_type = self._typed(*label[:2])
                    column = event
                    routes = self._routes(label, own_type)
                if not routes:
                    continue
                for column, _ in routes:
                    cell = "1" if column is None else cells[column]
                    units.append(numbers.get(cell) or numbers.add(cell, line, column))
                column, text = date, cells[date]
                if convert:
                    text = convert(text, *(cells[other] for other in more_dates))
                day, seconds, offset = split(text, line)
                if time is not None and cells[time].strip():
                    column = time
                    seconds, offset = self._calendar.time(cells[time])
            except FileError:
                raise
            except InputError as error:
                del units[kept:]
                self._pass_over(line, cells, column, error)
                continue
            for _, stream in routes:
                streams.append(stream)
                days.append(day)
                times.append(seconds)
                offsets.append(offset)
            repeats.append(len(routes))
            for coder in coders:
                coder.codes.append(coder[cells[coder.column]])
                if coder.is_dropped:
                    coders = [other for other in coders if other is not coder]
            if routes[0][1] == OTHER:
                left_out[label] += 1
            if is_new:
                known[label] = routes
                self._meet(label)

        self._report_problems()
        layout.stages.refuse_double_counts(self._demand_events)
        layout.register.refuse_unknown_statuses()
        self.notices += layout.register.notices()
        self._note(left_out)
        place = None if layout.register else date
        ordinals = self._calendar.ordinals(date_order, lambda n: self._table.place(n, place))
        first_lines = zip(ordinals[::-1].tolist(), self._calendar.lines[::-1], strict=True)
        route, day_ = np.asarray(streams), ordinals.astype(np.int32)[np.asarray(days)]
        counts = numbers.read(decimal, self.notices)[np.asarray(units)]
        if not self._vocabulary.trusts_counts:
            numbers.mark_placeholders(counts, self.notices)
        if self._bad_rows > max(_SHOWN, _FEW_BAD_ROWS * len(counts)):
            many = f"{self._bad_rows:,} rows cannot be read, too many to leave out. Mend them."
            raise FileError(joined("\n", [many, *self._problems]))
        splits = [coder.split(np.asarray(repeats)) for coder in coders]
        self.notices += filter(None, [self._table.encoding_notice])
        is_first = np.zeros(len(counts), bool)
        is_first[np.cumsum(repeats) - repeats] = True
        return self._entries(
            route,
            day_,
            counts,
            dict(first_lines),
            seconds=np.asarray(times),
            offset=np.asarray(offsets),
            is_first=is_first,
            splits={name_key(found.heading): found for found in splits if found},
        )

    def _entries(
        self,
        route: np.ndarray,
        day: np.ndarray,
        counts: np.ndarray,
        lines: dict[int, int],
        **fields: Any,
    ) -> Entries:
        """Take the routes and the counts apart into the fields that they stand for."""
        stream = (route % _ASIDE).astype(np.int8)
        aside = (route % _YESTERDAY // _ASIDE).astype(np.int8)
        is_of_yesterday = route >= _YESTERDAY
        if is_of_yesterday.any():
            lines = {ordinal - 1: line for ordinal, line in lines.items()} | lines
        is_unknown, is_closed = counts == UNKNOWN, counts == CLOSED
        is_blank = is_unknown | (counts == BLANK)
        if self._layout.is_morning_sheet:  # it asks for every day's requests, and for 0 if none
            is_unknown, is_closed = is_blank, is_closed | (counts == 0)
        counts[is_blank | is_closed] = 0
        for event in ASIDES:
            is_own = aside == event
            if is_blank[is_own].all():  # a column that is wholly empty says nothing
                stream[is_own] = OTHER
        is_apart = (aside != 0) & (aside != RETURN)
        return Entries(
            life=self._lives(stream, day) if EXPIRES in self._layout.register else None,
            stream=stream,
            day=day - is_of_yesterday,
            units=np.where(is_apart, 0, counts),
            is_blank=is_blank,
            is_unknown=is_unknown,
            is_closed=is_closed,
            aside=aside,
            aside_units=abs(counts) if is_apart.any() else None,
            lines=lines,
            **fields,
        )

    @staticmethod
    def _lives(stream: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Each expiry follows its receipt, and is then made a copy of it that is left out."""
        life, expiry = np.full(len(day), np.nan, np.float32), np.flatnonzero(stream == _EXPIRY)
        receipt = np.maximum(expiry - 1, 0)
        is_pair = (stream[receipt] < OTHER) & (stream[receipt] % 2 == RECEIVE)
        life[receipt[is_pair]] = (day[expiry] - day[receipt] + 1)[is_pair]  # its last day counts
        stream[expiry], day[expiry] = OTHER, day[np.argmax(stream != _EXPIRY)]
        return life

    def _check_type(self, cell: str, labels: int) -> None:
        column = self._layout.type
        if column is None:
            return
        if labels > _MAX_LABELS:
            raise FileError(
                f"{self._table.place(0, column)} has over {_MAX_LABELS:,} different values, so it "
                "is not the type. Name the right one with " + column_named("type")
            )
        if not type_key(cell):
            raise InputError("the cell is empty, and needs a type")

    def _compare_groups(self, type_: str, rh: str, *others: str) -> None:
        """Two columns of blood groups that differ, as a patient's and a unit's do, are a doubt."""
        if (type_, rh, *others) not in self._agreeing:
            group = type_key(type_) + (rh_sign(rh) or "") * (type_key(type_)[-1:] not in "+-")
            for column, other in zip(self._layout.rivals, map(type_key, others), strict=True):
                is_same = other in (group, group.rstrip("+-")) or group == other.rstrip("+-")
                if is_blood_group(other) and not is_same:
                    raise self._layout.undecided("type", [self._layout.type or 0, column])
            self._agreeing.add((type_, rh, *others))

    def _typed(self, type_: str, rh: str) -> str:
        """A row's type: with its Rh, unless the user's names have none."""
        shelves, sign = self._vocabulary.types.shelves, rh_sign(rh)
        if self._layout.rh is None or type_key(type_)[-1:] in "+-":
            return tidy(type_)
        whole = tidy(type_) + (sign or "")
        is_pooled = type_key(type_) in shelves or self._vocabulary.types.pools_rh
        if sign and (type_key(whole) in shelves or not is_pooled):
            return whole
        if is_pooled:
            self._signs.add(sign)
        elif any(type_key(type_ + other) in shelves for other in "+-"):
            raise InputError(f"{quote(rh)} is neither positive nor negative")
        return tidy(type_)

    def _meet(self, label: tuple[str, ...]) -> None:
        """Take note of the type and the event of a row that has proved good."""
        self._has_records = True
        if len(label) > 1 and self._layout.type is not None and not is_total(label[:1]):
            type_ = self._typed(*label[:2])
            self.types.setdefault(type_key(type_), type_)
        if self._layout.event is not None and label[-1] != EXPIRES:
            with contextlib.suppress(InputError):
                self.events |= {self._vocabulary.event(label[-1])} & {RECEIVE, REQUEST}

    def _routes(self, label: tuple[str, ...], type_: str) -> Routes:
        """The column and route of each count to keep from rows with this type and event."""
        vocabulary, layout, event, routes = self._vocabulary, self._layout, label[-1], []
        header = self._table.header
        is_sum = is_total([type_]) and type_key(type_) not in vocabulary.types.shelves
        if layout.type is not None and not is_sum:
            vocabulary.types.admit(type_)
        if layout.type is not None and (is_sum or vocabulary.types.shelf(type_) is None):
            self._left_out_as[label] = self.types.get(type_key(type_), type_)
            return self._unwanted(event)
        if layout.register and event == EXPIRES:
            return [(None, _EXPIRY)]
        for count in layout.counts:
            meaning = vocabulary.event(event) if count.event is None else count.event
            name = count.type or type_
            shelf = vocabulary.types.shelf(name) if name else 0
            shelf = shelf if count.shelf is None else count.shelf
            if meaning == RETURN and self._excludes_returns:
                text = "Returns are not taken off, since the units that count exclude them."
                self._say(note("returns-ignored", text))
            elif shelf is not None and meaning != IGNORE:
                route = 2 * shelf + (REQUEST + _ASIDE * meaning if meaning in ASIDES else meaning)
                if count.column is not None and "yesterday" in words(header[count.column]):
                    route += _YESTERDAY
                routes.append((count.column, route))
            word = event if count.event is None else header[count.column or 0]
            if meaning == REQUEST and count.event is None:
                self._demand_events[fold(event)] = None
            if meaning == REQUEST and not REQUESTED.isdisjoint(words(word)):
                self.has_requests |= not layout.register.has_issues
            if meaning == REQUEST and not ISSUED.isdisjoint(words(word)):
                self._say(ISSUES_CAUTION)
        self._left_out_as[label] = tidy(event)
        return routes or self._unwanted(event)

    def _unwanted(self, event: str) -> Routes:
        """Its date still shows that the records cover that day."""
        register = self._layout.register
        return [] if register and event != next(iter(register)) else [(None, OTHER)]

    def _say(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def _pass_over(self, line: int, cells: list[str], column: int | None, error: Exception) -> None:
        """Deal with a row that is no record: a row of units or totals, or else a bad row."""
        if is_total(cells[index] for index in (0, *self._layout.dating.columns)):
            self.left_out["a total"] += 1
            if not any(x.kind == "total-rows" for x in self.notices):
                self.notices.append(
                    note(
                        "total-rows",
                        f"Rows of totals are left out, first {self._table.place(line)}.",
                    )
                )
        elif self._has_records or not all(map(is_unit, cells)):
            is_moved = self._layout.register and column in self._layout.dating.columns
            place = self._table.place(line, None if is_moved else column)
            message = message_of(error)
            if column is not None and not self._may_quote(column, cells[column]):
                message = without_cell(message, cells[column])
            self._reject(line, f"{place}: " + message)

    def _may_quote(self, column: int, cell: str) -> bool:
        """Whether a bad cell is plainly no name or patient's number that has slipped into it."""
        if column != self._layout.event:
            has_word = re.search(r"[^\W\d_]{2}|[^\x00-\u024f]", cell)
            return cell.startswith(("=", "#")) or not (has_word or re.search(r"\d{6}", cell))
        events = self._table.sample(column)
        if names_people(self._table.header[column]) or len(set(events)) > _MOST_EVENTS:
            return False
        return not looks_identifying(cell) and (
            len(words(cell)) == 1 or events.count(tidy(cell)) > 1
        )

    def _reject(self, line: int, message: str) -> None:
        self._bad_rows += 1
        self._first_bad_line = self._first_bad_line or line
        self.left_out["unreadable"] += 1
        if self._bad_rows <= _SHOWN:
            self._problems.append(message)
        elif not self._skip_bad_rows:
            self._report_problems()

    def _report_problems(self) -> None:
        if self._problems and not (self._skip_bad_rows and self._has_records):
            these = "these rows" if self._bad_rows <= _SHOWN else "these rows, and more,"
            skip = named("skip_bad_rows", keyword="skip_bad_rows=True")
            remedy = " Mend them. " + skip + " leaves out a few, which may lower the rates."
            remedy = Message() if self._skip_bad_rows else remedy
            raise FileError(joined("\n", [f"{these} cannot be read." + remedy, *self._problems]))
        if self._problems:
            self.notices.append(
                note(
                    "bad-rows",
                    f"Bad rows left out: {self._bad_rows:,}, so the rates may be too low. "
                    f"The first is {self._table.place(self._first_bad_line)}.",
                )
            )
        if not self._has_records:
            raise FileError(f"{self._table.name} has a header but no records below it")

    def _note(self, left_out: collections.Counter[tuple[str, ...]]) -> None:
        rows: collections.Counter[str] = collections.Counter()
        for label, count in left_out.items():
            self.left_out["of another type or event" if len(label) > 1 else "filtered out"] += count
            if label in self._left_out_as:
                type_ = self._left_out_as[label]
                rows[self.types.get(type_key(type_), type_)] += count
        if rows:
            shown = ", ".join(f"{n:,} of {quote(label)}" for label, n in rows.most_common(_SHOWN))
            more = " and others" * (len(rows) > _SHOWN)
            self.notices.append(
                note("other-rows", f"Rows of other types or events left out: {shown}{more}.")
            )
        for other, ours in ((x, y) for x in rows for y in self._vocabulary.types.shelves):
            is_open = self._vocabulary.types.is_named and not self._vocabulary.ignores(other)
            if is_open and may_be_the_same(other, ours):
                raise FileError(
                    f"{self._table.name}: are the rows of {quote(other)} of the type "
                    f"{quote(self.types.get(ours, ours))}? If so, name both, with a comma between. "
                    "If they are of another type, pass " + event_named(IGNORE, other)
                )
        if {"+", "-"} <= self._signs:
            option = self._vocabulary.types.option()
            self.notices.append(
                note(
                    "rh-pooled",
                    f"Both Rh types of {self._table.place(0, self._layout.rh)} are pooled.",
                    "To take one, name it with its sign, as O-, in " + option + ".",
                )
            )
        if date := self._calendar.buddhist:
            self.notices.append(
                note(
                    "calendar",
                    f"Years such as that of {quote(date)} are read in the Buddhist era, 543 years "
                    "ahead.",
                )
            )
