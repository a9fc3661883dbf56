"""One pass over a table of records, which keeps some 20 bytes of each count and none of the text.

Records repeat the same few words, numbers and dates, so each distinct cell is read once.
"""

import array
import collections
import dataclasses
import functools

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.notices import Notice, note
from pisjax._support.text import listed, quote, tidy, words
from pisjax.model.type_names import name_key
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.register import EXPIRES
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import mark_in, says_ran_out
from pisjax.records.files.dates import Calendar
from pisjax.records.files.table import Table, is_total
from pisjax.records.options import (
    ASIDES,
    RECEIVE,
    RETURN,
    RecordOptions,
    by_is,
)
from pisjax.records.privacy import names_people
from pisjax.records.rows.bad_rows import BadRows
from pisjax.records.rows.entries import Entries
from pisjax.records.rows.routes import ASIDE, DATE_ONLY, EXPIRY, YESTERDAY, Router, Routes
from pisjax.records.rows.splits import Coder, Filter, column_of
from pisjax.records.rows.units import BLANK, CLOSED, UNKNOWN, CountCells
from pisjax.records.streams import NO_STREAM

Label = tuple[str, ...]
"""A row's cells of type, Rh and event, or just that of its event if it is filtered out."""


@dataclasses.dataclass(frozen=True)
class _Counts:
    """What the pass keeps of each count. Dates and cells are numbered, and not yet read."""

    routes: np.ndarray
    dates: np.ndarray
    seconds: np.ndarray
    offsets: np.ndarray
    cells: np.ndarray
    in_each_row: np.ndarray


class Scan:
    """Reads a table's rows into `Entries`.

    Attributes:
        notices: What it passed over or assumed.
        router: The types and the events that it met.
        filters: For each heading of `where` that the file has, what it met there.
        left_out: The rows that are not counted, by the reason.
    """

    def __init__(
        self, table: Table, layout: Layout, vocabulary: Vocabulary, options: RecordOptions
    ) -> None:
        self._table, self._layout = table, layout
        self._vocabulary, self._options = vocabulary, options
        self.notices: list[Notice] = []
        self.left_out: collections.Counter[str] = collections.Counter()
        self.router = Router(table, layout, vocabulary, self.notices)
        self.filters = {
            heading: Filter(table, column, values, column == layout.rh)
            for heading, values in options.filters.items()
            if (column := column_of(table, heading)) is not None
        }
        self._coders = self._coders_for(options.group_headings)
        self._calendar = Calendar()
        self._cells = CountCells(table, layout.allows_blanks, options.skip_bad_rows)
        self._bad_rows = BadRows(table, layout, options.skip_bad_rows, self.left_out, self.notices)
        self._unwanted_rows: collections.Counter[Label] = collections.Counter()
        self._unwanted_names: dict[Label, str] = {}  # the type or event, unless filtered out

    def _coders_for(self, by: list[str]) -> list[Coder]:
        """A coder for each column that is asked for `by`, or that has no role."""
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
        """Whether a cell may mark its row as a total, a stockout, or no demand or supply."""
        if is_total(words(cell)) or says_ran_out(cell):
            return True
        return self._vocabulary.ignores(cell) or bool(mark_in(cell))

    def run(self) -> Entries:
        """Read all the rows."""
        counts = self._read_rows()
        self._bad_rows.report()
        self._layout.stages.refuse_double_counts(self.router.demand_events)
        self._layout.register.refuse_unknown_statuses()
        self.notices += self._layout.register.notices()
        self._report_unwanted_rows()
        day, lines = self._days(counts.dates)
        units = self._cells.read(self._options.decimal, self.notices)[counts.cells]
        if not self._vocabulary.trusts_counts:
            self._cells.mark_placeholders(units, self.notices)
        self._bad_rows.refuse_too_many(len(units))
        if self._table.encoding_notice:
            self.notices.append(self._table.encoding_notice)
        return self._entries(counts, day, units, lines)

    def _read_rows(self) -> _Counts:
        """The pass itself. It may meet millions of rows, so a usual one costs few calls."""
        layout, router, numbered = self._layout, self.router, self._cells
        time, type_, rh, event = layout.time, layout.type, layout.rh, layout.event
        (date, *more_dates), convert = layout.dating.columns, layout.dating.convert
        split_date, coders = self._calendar.split, self._coders
        filters = list(self.filters.values())
        streams, dates, times = array.array("h"), array.array("i"), array.array("f")
        offsets, units, in_each_row = array.array("h"), array.array("i"), array.array("H")
        known: dict[Label, Routes] = {}
        for line, cells in layout.rows(self._table.rows(self._bad_rows.reject)):
            type_cell = "" if type_ is None else cells[type_]
            rh_cell = "" if rh is None else cells[rh]
            event_cell = "" if event is None else cells[event]
            # Every filter must meet every value, to be able to list them.
            is_kept = not filters or all([keep[cells[keep.column]] for keep in filters])  # noqa: C419
            label = (type_cell, rh_cell, event_cell) if is_kept else (event_cell,)
            if layout.rivals and is_kept:
                router.require_same_group(type_cell, rh_cell, *(cells[x] for x in layout.rivals))
            routes, units_before = known.get(label), len(units)
            is_new = routes is None
            column: int | None = None  # the one being read, for a message
            try:
                if is_new and is_kept:
                    column = type_
                    router.check_type(type_cell, len(known))
                    column = rh
                    own_type = router.type_of(type_cell, rh_cell)
                    column = event
                    routes = self._routes(label, own_type, event_cell)
                elif is_new:
                    routes = router.unwanted(event_cell)
                if not routes:
                    continue
                for column, _ in routes:
                    cell = "1" if column is None else cells[column]
                    units.append(numbered.get(cell) or numbered.add(cell, line, column))
                column, text = date, cells[date]
                if convert:
                    text = convert(text, *(cells[other] for other in more_dates))
                day, seconds, offset = split_date(text, line)
                if time is not None and cells[time].strip():
                    column = time
                    seconds, offset = self._calendar.time(cells[time])
            except FileError:
                raise
            except InputError as error:
                del units[units_before:]
                self._bad_rows.pass_over(line, cells, column, error)
                continue
            for _, route in routes:
                streams.append(route)
                dates.append(day)
                times.append(seconds)
                offsets.append(offset)
            in_each_row.append(len(routes))
            for coder in coders:
                coder.codes.append(coder[cells[coder.column]])
                if coder.is_dropped:
                    coders = [other for other in coders if other is not coder]
            if routes is DATE_ONLY:
                self._unwanted_rows[label] += 1
            if is_new:
                known[label] = routes
                self._bad_rows.has_records = True
                router.meet_event(event_cell)
                if is_kept:
                    router.meet_type(type_cell, rh_cell)
        self._coders = coders
        return _Counts(*map(np.asarray, (streams, dates, times, offsets, units, in_each_row)))

    def _routes(self, label: Label, type_: str, event: str) -> Routes:
        """The routes of a row that is not filtered out. What to call it if unwanted is kept."""
        if not self.router.wants(type_):
            self._unwanted_names[label] = type_
            return self.router.unwanted(event)
        self._unwanted_names[label] = tidy(event)
        return self.router.routes(type_, event)

    def _report_unwanted_rows(self) -> None:
        of_others = []
        for label, rows in self._unwanted_rows.items():
            if label in self._unwanted_names:
                self.left_out["of another type or event"] += rows
                of_others.append((self._unwanted_names[label], rows))
            else:
                self.left_out["filtered out"] += rows
        self.router.report(of_others)

    def _days(self, dates: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
        """The ordinal of each of these numbered dates, and the first line that has each ordinal."""
        calendar, layout = self._calendar, self._layout
        if date := calendar.buddhist:
            text = (
                f"Years such as that of {quote(date)} are read in the Buddhist era, 543 years "
                "ahead."
            )
            self.notices.append(note("calendar", text))
        column = None if layout.register else layout.dating.columns[0]
        place = functools.partial(self._table.place, column=column)
        ordinals = calendar.ordinals(self._options.date_order, place)
        lines: dict[int, int] = {}
        for ordinal, line in zip(ordinals.tolist(), calendar.lines, strict=True):
            lines.setdefault(ordinal, line)
        return ordinals.astype(np.int32)[dates], lines

    def _entries(
        self, counts: _Counts, day: np.ndarray, units: np.ndarray, lines: dict[int, int]
    ) -> Entries:
        """Take the routes and the units apart into the fields that they stand for."""
        stream = (counts.routes % ASIDE).astype(np.int8)
        aside = (counts.routes % YESTERDAY // ASIDE).astype(np.int8)
        is_of_yesterday = counts.routes >= YESTERDAY
        if is_of_yesterday.any():
            lines = {ordinal - 1: line for ordinal, line in lines.items()} | lines
        is_unknown, is_closed = units == UNKNOWN, units == CLOSED
        is_blank = is_unknown | (units == BLANK)
        if self._layout.is_morning_sheet:  # it asks for every day's requests, and for 0 if none
            is_unknown, is_closed = is_blank, is_closed | (units == 0)
        units[is_blank | is_closed] = 0
        for event in ASIDES:
            is_own = aside == event
            if is_blank[is_own].all():  # a column that is wholly empty says nothing
                stream[is_own] = NO_STREAM
        life = _take_lives(stream, day) if EXPIRES in self._layout.register.dates else None
        is_apart = (aside != 0) & (aside != RETURN)
        is_first = np.zeros(len(units), bool)
        is_first[np.cumsum(counts.in_each_row) - counts.in_each_row] = True
        splits = (coder.split(counts.in_each_row) for coder in self._coders)
        return Entries(
            stream=stream,
            day=day - is_of_yesterday,
            seconds=counts.seconds,
            offset=counts.offsets,
            units=np.where(is_apart, 0, units),
            is_blank=is_blank,
            is_unknown=is_unknown,
            is_closed=is_closed,
            is_first=is_first,
            aside=aside,
            aside_units=abs(units) if is_apart.any() else None,
            life=life,
            splits={name_key(split.heading): split for split in splits if split},
            lines=lines,
        )


def _take_lives(stream: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The life of each received bag, from the entry of its expiry, which comes next.

    The expiries are then left out, and moved to a day that the file has anyway.
    """
    life, expiry = np.full(len(day), np.nan, np.float32), np.flatnonzero(stream == EXPIRY)
    receipt = np.maximum(expiry - 1, 0)
    is_pair = (stream[receipt] < NO_STREAM) & (stream[receipt] % 2 == RECEIVE)
    life[receipt[is_pair]] = (day[expiry] - day[receipt] + 1)[is_pair]  # its last day counts
    day[expiry] = day[np.argmax(stream != EXPIRY)]
    stream[expiry] = NO_STREAM
    return life
