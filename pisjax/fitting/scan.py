"""One pass over a table of records, which keeps 15 bytes of each count and none of the text.

Records repeat the same few words, numbers and dates, so each distinct cell is read once.
"""

import array
import collections
import contextlib
import dataclasses

import numpy as np

from pisjax.errors import FileError, InputError, joined, message_of, named
from pisjax.fields import RATES
from pisjax.files.dates import Calendar
from pisjax.files.numbers import AmbiguousError, find_mark, parse_number
from pisjax.files.options import ReadOptions
from pisjax.files.table import Table, is_total, is_unit
from pisjax.files.text import key, listed, quote, tidy
from pisjax.fitting.vocabulary import OTHER, Layout, Vocabulary, column_named, type_key

MAX_UNITS = 10**9
"""The limit on one count."""

_SHOWN = 10
_MAX_LABELS = 10_000


@dataclasses.dataclass(frozen=True)
class Entries:
    """Every count of a file, in its order.

    Attributes:
        stream: Its place in `RATES`, or `OTHER`.
        day: The ordinal of its date as written.
        seconds: Its time of day as written, or 0.
        offset: The minutes by which that is ahead of UTC, or `NO_OFFSET`.
        units: The count.
        lines: The first line that has each date, by ordinal.
    """

    stream: np.ndarray
    day: np.ndarray
    seconds: np.ndarray
    offset: np.ndarray
    units: np.ndarray
    lines: dict[int, int]


class Scan:
    """Reads a table's rows into `Entries`, and leaves `notes` on what it passed over."""

    def __init__(
        self, table: Table, layout: Layout, vocabulary: Vocabulary, skip_bad_rows: bool
    ) -> None:
        self.notes: list[str] = []
        self._table, self._layout, self._vocabulary = table, layout, vocabulary
        self._skip_bad_rows = skip_bad_rows
        self._calendar = Calendar()
        self._problems: list[str] = []
        self._bad_rows = self._good_rows = 0
        # A number may be 1,234, so it too is numbered now and read at the end.
        self._numbers: dict[str, int] = {}
        self._number_places: list[tuple[int, int | None]] = []

    def run(self, options: ReadOptions) -> Entries:
        """Read all the rows."""
        layout, split, numbers = self._layout, self._calendar.split, self._numbers
        date, time, type_, event = layout.date, layout.time, layout.type, layout.event
        streams, days, offsets, units = (array.array(code) for code in "bihi")
        times = array.array("f")
        plans: dict[tuple[str, str], list[tuple[int | None, int]]] = {}
        left_out: collections.Counter[tuple[str, str]] = collections.Counter()
        for line, cells in self._table.rows(self._reject):
            label = ("" if type_ is None else cells[type_], "" if event is None else cells[event])
            plan, kept = plans.get(label), len(units)
            column: int | None = None  # the one being read, for a message
            try:
                if plan is None:
                    column = type_
                    self._check_type(line, label[0], len(plans))
                    column = event
                    plan = self._plan(*label)
                for column, _ in plan:
                    cell = "1" if column is None else cells[column]
                    units.append(numbers.get(cell) or self._number(cell, line, column))
                column = date
                day, seconds, offset = split(cells[date], line)
                if time is not None and cells[time].strip():
                    column = time
                    seconds, offset = self._calendar.time(cells[time])
            except FileError:
                raise
            except InputError as error:
                del units[kept:]
                self._pass_over(line, cells, column, error)
                continue
            for _, stream in plan:
                streams.append(stream)
                days.append(day)
                times.append(seconds)
                offsets.append(offset)
            if plan[0][1] == OTHER:
                left_out[label] += 1
            plans[label] = plan
            self._good_rows += 1

        self._report_problems()
        self._check_types([type_ for type_, _ in plans if type_], left_out)
        ordinals = self._calendar.ordinals(options.date_order, lambda n: self._table.place(n, date))
        first_lines = zip(ordinals[::-1].tolist(), self._calendar.lines[::-1], strict=True)
        return Entries(
            stream=np.asarray(streams),
            day=ordinals.astype(np.int32)[np.asarray(days)],
            seconds=np.asarray(times),
            offset=np.asarray(offsets),
            units=self._read_numbers(options.decimal)[np.asarray(units)],
            lines=dict(first_lines),
        )

    def _check_type(self, line: int, cell: str, labels: int) -> None:
        column = self._layout.type
        if column is None:
            return
        self._table.require_text(line, column, cell)
        if labels > _MAX_LABELS:
            raise FileError(
                f"{self._table.place(0, column)} has over {_MAX_LABELS:,} different values, so it "
                "is not the type. Name the right one with " + column_named("type")
            )
        if not type_key(cell):
            raise InputError("the cell is empty, and needs a type")

    def _plan(self, type_: str, event: str) -> list[tuple[int | None, int]]:
        """The column and stream of each count to keep from rows with this type and event."""
        vocabulary, plan = self._vocabulary, []
        is_wanted = self._layout.type is None or type_key(type_) in vocabulary.shelves
        for count in self._layout.counts if is_wanted else []:
            stream = count.stream
            if stream is None:
                meaning = vocabulary.event(event) if count.event is None else count.event
                stream = vocabulary.stream(count.type or type_, meaning)
            if stream != OTHER:
                plan.append((count.column, stream))
        return plan or [(None, OTHER)]  # its date still shows that the records cover that day

    def _number(self, cell: str, line: int, column: int | None) -> int:
        with contextlib.suppress(AmbiguousError):
            self._whole(cell, None)
        self._number_places.append((line, column))
        self._numbers[cell] = len(self._numbers) + 1
        return self._numbers[cell]

    def _whole(self, cell: str, mark: str | None) -> int:
        if not self._layout.is_log and not tidy(cell):
            return 0
        value = parse_number(cell, mark)
        if value % 1 or not 0 <= value <= MAX_UNITS:
            raise InputError(
                f"{quote(cell)} is not a whole number of units from 0 to {MAX_UNITS:,}"
            )
        return int(value)

    def _all_whole(self, mark: str) -> bool:
        try:
            for cell in self._numbers:
                self._whole(cell, mark)
        except InputError:
            return False
        return True

    def _read_numbers(self, mark: str | None) -> np.ndarray:
        mark = mark or find_mark(self._numbers, self._table.separator)
        # Units come whole, which settles 1,234 though not 1,000.
        if mark is None and len(fitting := [m for m in ".," if self._all_whole(m)]) == 1:
            mark = fitting[0]
        values = [0]  # the numbering starts at 1
        for cell, place in zip(self._numbers, self._number_places, strict=True):
            try:
                values.append(self._whole(cell, mark))
            except InputError as error:
                hint = "" if isinstance(error, AmbiguousError) else ". See " + named("decimal")
                raise FileError(
                    f"{self._table.place(*place)}: " + message_of(error) + hint
                ) from None
            if not tidy(cell):
                self.notes.append(
                    f"Empty counts are taken as 0, first {self._table.place(*place)}."
                )
        return np.array(values, np.int32)

    def _pass_over(self, line: int, cells: list[str], column: int | None, error: Exception) -> None:
        """Deal with a row that is no record: a row of units or totals, or else a bad row."""
        if column is not None:
            self._table.require_text(line, column, cells[column])
        if is_total([cells[0], cells[self._layout.date]]):
            if not any("totals" in note for note in self.notes):
                self.notes.append(f"Rows of totals are left out, first {self._table.place(line)}.")
        elif self._good_rows or not all(map(is_unit, cells)):
            self._reject(line, f"{self._table.place(line, column)}: " + message_of(error))

    def _reject(self, line: int, message: str) -> None:
        self._bad_rows += 1
        if self._bad_rows <= _SHOWN:
            self._problems.append(message)
        elif not self._skip_bad_rows:
            self._report_problems()

    def _report_problems(self) -> None:
        if self._problems and not (self._skip_bad_rows and self._good_rows):
            these = "these rows" if self._bad_rows <= _SHOWN else "these rows, and more,"
            skip = named("skip_bad_rows", keyword="skip_bad_rows=True")
            advice = "" if self._skip_bad_rows else " Mend them, or pass " + skip + "."
            raise FileError(joined("\n", [f"{these} cannot be read." + advice, *self._problems]))
        if self._problems:
            self.notes.append(
                f"Bad rows left out: {self._bad_rows:,}, so the rates may be too low. "
                "The first is " + self._problems[0] + "."
            )
        if not self._good_rows:
            raise FileError(f"{self._table.name} has a header but no records below it")

    def _check_types(self, met: list[str], left_out: collections.Counter[tuple[str, str]]) -> None:
        vocabulary, name = self._vocabulary, self._table.name
        met += [count.type for count in self._layout.counts if count.type is not None]
        types = {type_key(label): tidy(label) for label in reversed(met)}
        has_rate_names = {key(rate) for rate in RATES} <= set(map(key, self._table.header))
        found = f"{name} has the types {listed(sorted(types.values()))}"
        if not vocabulary.is_named and not has_rate_names:
            if set(types) != {"a", "b"}:
                raise FileError(
                    f"{found}. Say with "
                    + named("type_a")
                    + " which one can stand in for the other, and with "
                    + named("type_b")
                    + " which one it stands in for"
                )
            self.notes.append(
                "With no " + named("type_a") + ", the type named A is taken to stand in for B."
            )
        for flag, labels in zip(("type_a", "type_b"), vocabulary.labels, strict=True):
            for label in labels:
                if type_key(label) not in types and not has_rate_names:
                    raise FileError(
                        f"{found}, and not {quote(label)}, which " + named(flag) + " names"
                    )
        rows: collections.Counter[str] = collections.Counter()
        for (type_, event), count in left_out.items():
            is_ours = self._layout.type is None or type_key(type_) in vocabulary.shelves
            rows[tidy(event) if is_ours else types[type_key(type_)]] += count
        if rows:
            shown = ", ".join(f"{n:,} of {quote(label)}" for label, n in rows.most_common(_SHOWN))
            more = " and others" * (len(rows) > _SHOWN)
            self.notes.append(f"Rows of other types or events left out: {shown}{more}.")
