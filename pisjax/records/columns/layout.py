"""Which column of a file of records is which.

All layouts are one scheme. A row has a date and some counts. Each count has a type and an event,
and takes each from its column's name, from a cell of the row, or from the user:

    date, type, event[, quantity]      a log, or long daily counts
    date, type, received, requested    the event in the name
    date, event, O-, A-                the type in the name
    date, O- received, ..., demand_b   both in the name
    date, requested                    no type, and so one product
    date, O-, A-                       no event, and so the user names it

A register has a row a bag, with a date for each thing that happened to it. `register.py` makes a
log of it.

`roles.py` finds the date, the type and the event, and `quantities.py` finds the counts.
"""

from collections.abc import Collection, Iterable

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice
from pisjax._support.text import quote
from pisjax.model.blood_groups import are_plainly_groups, groups_in
from pisjax.model.type_names import is_blood_group, is_general, name_key
from pisjax.records.columns.dating import Dating
from pisjax.records.columns.headings import Count, read_heading
from pisjax.records.columns.quantities import Quantities
from pisjax.records.columns.register import Register
from pisjax.records.columns.roles import RoleFinder
from pisjax.records.columns.row_units import column_of_units
from pisjax.records.columns.sample import (
    Column,
    columns_of,
    is_table_of_counts,
    is_total_of_the_day,
)
from pisjax.records.columns.stages import Stages
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.files.delimited import Line
from pisjax.records.files.table import Table
from pisjax.records.options import (
    BOOKED,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    RETURN,
    TRUST_COUNTS,
    column_ignored,
)

_BESIDE_THE_COUNTS = ("multiplier", "stock", "stockout")
_MORNING_SHEET = {"date", "requestedyesterday", "order"}


class Layout:
    """The columns' roles.

    Args:
        table: Its header and first rows are looked at.
        vocabulary: The user's words.
        event: What the file counts, if it does not say.
        reserved: The `name_key` of each heading that divides the rows into fits.
        totals: The time that a count covers, if the user has said.

    Attributes:
        is_morning_sheet: Whether the table is a rule's morning workbook.
        dating: How rows are dated.
        time, type, rh, event: The column of each, if there is one.
        rivals: Other columns of blood groups, which must agree with that of the type.
        counts: The counts in a row.
        is_log: Whether a row has one count, which may be a single delivery or request.
        says_event: Whether the file has no need of the user's word for its event.
        stated_event: That word, if the user has given it.
        register: The dates that name their events, if the table has such.
        beside: The column that the user has named as the multiplier, the stock or the stockout.
        stages: What the first rows show of the events that count as demand.
        unread: The other columns.
        notices: What the user should know about those.
    """

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        event: str | None,
        reserved: Collection[str] = (),
        totals: str | None = None,
    ) -> None:
        self._table, self._vocabulary = table, vocabulary
        self.stated_event = event
        self._reserved = () if vocabulary.shelving.is_named else reserved
        self.is_morning_sheet = {name_key(x) for x in table.header} >= _MORNING_SHEET
        self._columns = {index: x for index, x in columns_of(table).items() if self._has_bearing(x)}
        self.notices: list[Notice] = []
        self._finder = finder = RoleFinder(table, vocabulary, self._columns, self._reserved)
        self.unread = finder.unread

        self.event = finder.take(finder.event_column())
        self.register, self.dating = self._find_dates(totals)
        if self.register:
            self.event = len(table.header)  # the cell that `Register.events` adds to each row
        self._dates = [self._columns[index] for index in self.dating.columns]
        self._mark_as_read(*self.dating.columns, *self.register.dates.values())
        self._mark_as_read(self.register.status)
        self.time = None if self.register.is_of_bags else finder.take(finder.headed("time"))

        of_groups = [x for x in self.unread.values() if x.is_numeric and groups_in(x.heading)]
        if len(of_groups) > 1 and are_plainly_groups([x.heading for x in of_groups]):
            vocabulary.shared_words = set.intersection(*({*x.words} for x in of_groups))
        self.type = finder.take(finder.type_column())
        self.rivals = finder.rivals
        self.rh = None
        if self.type is not None:
            finder.refuse_people_as_types(self._columns[self.type])
            self.rh = finder.take(finder.rh_column(self._columns[self.type]))

        self.is_log, self.says_event = False, self.event is not None
        self.beside = {role: finder.headed(role) for role in _BESIDE_THE_COUNTS}
        self.counts = self._find_counts()
        for count in self.counts:
            if not count.type or count.shelf is not None or self.shelf_of(count.type) is not None:
                self._mark_as_read(count.column)
        self.stages = self._stages()
        self._refuse_other_measures()

    def _mark_as_read(self, *columns: int | None) -> None:
        for column in columns:
            if column in self.unread:
                del self.unread[column]

    def _find_dates(self, totals: str | None) -> tuple[Register, Dating]:
        """The dates that name their events, if the table has such, and how its rows are dated."""
        table, vocabulary, finder = self._table, self._vocabulary, self._finder
        no_register = Register(table, vocabulary, [])
        register = no_register
        if self.event is None and not finder.has_plain_date():
            register = Register(table, vocabulary, self.unread.values())
        if register:
            date = register.dates[register.first_event]
            # `Issue time` beside `Units issued` is just the date of the counts.
            if register.is_of_bags or not finder.has_events_in_headings():
                return register, Dating((date,))
        else:
            date = finder.date_column().index
        return no_register, Dating.of(table, date, vocabulary.columns.get("year", ""), totals)

    def _stages(self) -> Stages:
        event = None if self.event is None else self._columns.get(self.event)
        requests = [
            self._columns[count.column]
            for count in self.counts
            if count.event == REQUEST and count.column is not None
        ]
        return Stages(self._table.name, self._vocabulary, event, requests, self.unread.values())

    @property
    def has_counts(self) -> bool:
        """Whether the units are in columns. Otherwise each row is one unit."""
        return self.counts[0].column is not None

    def rivals_differ(self, rival: int) -> FileError:
        """The refusal of a file in which one of `rivals` has other blood groups than the type."""
        return self._finder.undecided("type", [self.type or 0, rival])

    @property
    def allows_blanks(self) -> bool:
        """Whether a count may be empty: in a table, or where the row is of a product beside it."""
        column = self.counts[0].column
        if not self.is_log or column is None or self._is_table():
            return True
        others = [x for x in self.unread.values() if x.is_whole and not x.is_no_count]
        is_sparse = any(len(x.filled) < len(x.cells) for x in others)
        return is_sparse and self._vocabulary.has_role(self._table.header[column])

    def column(self, heading: str) -> Column | None:
        """The unread column with this heading."""
        return next((x for x in self.unread.values() if x.heading == heading), None)

    def may_be_stock(self, index: int) -> bool:
        """Whether an unread column's numbers may bear on the counts."""
        column = self.unread.get(index)
        if column is None or column in self.beside.values():
            return column is not None
        return column.is_numeric and not (column.is_no_count or column.is_label or column.is_serial)

    def shelf_of(self, type_: str) -> int | None:
        return self._vocabulary.shelving.shelf(type_)

    def rows(self, rows: Iterable[Line]) -> Iterable[Line]:
        """The table's rows, or a register's as a log."""
        return self.register.events(rows) if self.register else rows

    def _refuse_other_measures(self) -> None:
        """Refuse counts that may not be the units, unless the user has said that they are."""
        name, vocabulary = self._table.name, self._vocabulary
        counted = [self._columns[x.column] for x in self.counts if x.column is not None]
        if not vocabulary.trusts_counts:
            self._refuse_doubtful_counts(counted)
        for column in self.unread.values():
            if not counted and column.lists_units:
                raise FileError(
                    f"{name}: {quote(column.heading)} lists several units in a row. Add a column "
                    "named 'units' with their number. If each row is one unit, pass "
                    + column_ignored(column.heading)
                )
            event = read_heading(column.index, column.heading, vocabulary).event
            is_count = column.is_numeric and not column.is_no_count and column.values.max() > 1
            is_of_a_type = any(map(is_blood_group, column.words)) or vocabulary.shelving.has_several
            if event == RETURN and is_count and not is_of_a_type:
                raise FileError(
                    f"{name}: did the units in {quote(column.heading)} go back on the shelf? If "
                    "so, head that column 'returned'. If not, pass "
                    + column_ignored(column.heading)
                )

    def _refuse_doubtful_counts(self, counted: Iterable[Column]) -> None:
        """Refuse a forecast, and an order's quantity that is repeated on each of its bags."""
        name, vocabulary = self._table.name, self._vocabulary
        for column in counted:
            heading = column.heading
            is_chosen = vocabulary.chosen(heading) is not None or vocabulary.has_role(heading)
            if column.is_forecast and not is_chosen and column.index not in self.unread:
                raise FileError(
                    f"{name}: by its heading, {quote(heading)} is a forecast and no record. To "
                    "read it all the same, pass " + TRUST_COUNTS
                )
            if column.is_repeated_for_each_unit:
                raise FileError(
                    f"{name}: each number in {quote(heading)} stands on as many rows. If a row is "
                    "one bag of an order, pass "
                    + column_ignored(heading)
                    + ". If each row has so many units, pass "
                    + TRUST_COUNTS
                )

    def _has_bearing(self, column: Column) -> bool:
        """Whether a column may be read at all.

        Of a morning sheet, only the dates, the types, the bookings and yesterday's counts count.
        """
        heading = name_key(column.heading)
        if heading in self._vocabulary.ignored_columns:
            return False
        if not self.is_morning_sheet:
            return True
        if heading == "type":
            return bool(column.filled)
        if heading == "booked":
            return self._vocabulary.chosen(heading) == BOOKED
        return heading == "date" or "yesterday" in column.words or heading in self._reserved

    def _find_counts(self) -> list[Count]:
        """The counts in a row: by events in the headings, else by types, else just one."""
        stated = None if self.stated_event is None else EVENTS.index(self.stated_event)
        numbers = [column for column in self.unread.values() if column.is_numeric]
        totals = [
            column
            for column in numbers
            if self._vocabulary.chosen(column.heading) is None
            if is_total_of_the_day(column, numbers, self._dates)
        ]
        if self.type is None:
            self._admit_types(numbers)
        passed_over = [*totals, *self.beside.values()]
        free = [column for column in self._finder.free("quantity") if column not in passed_over]
        quantity = self._finder.headed(
            "quantity", [column for column in free if not column.is_text]
        )
        search = Quantities(
            self._table.name,
            self._vocabulary,
            {index: column for index, column in self.unread.items() if column not in passed_over},
            quantity or self._finder.headed("quantity", free),
            self.type is not None,
            stated,
            self.notices,
        )
        if self.event is None and (counts := search.by_event()):
            self.says_event = True
            return counts + search.asides(counts)
        if self.event is None and stated is None:
            raise search.without_event(filter(None, self._table.header))
        event = stated if self.event is None else None
        if counts := search.by_type(event):
            return counts
        search.require_one_type()
        self.is_log = True
        column = column_of_units(
            search,
            is_one_event=self.event is None or len(self.register.dates) == 1,
            is_table=self._is_table(),
            is_register=bool(self.register),
        )
        return [Count(column, None, event)]

    def _admit_types(self, numbers: Iterable[Column]) -> None:
        """Give a shelf to each type that a heading names, if all types are to have one."""
        for column in numbers:
            count = read_heading(column.index, column.heading, self._vocabulary, issues=True)
            is_count = count.event in (RECEIVE, REQUEST) and not is_general(count.type or "")
            is_count |= count.event != IGNORE and is_blood_group(count.type or "")
            if count.type and is_count and not (column.is_no_count or column.is_forecast):
                self._vocabulary.shelving.admit(count.type)

    def _is_table(self) -> bool:
        """Whether each date has a row for each type, event and site."""
        labels = [self._columns[i] for i in (self.type, self.rh, self.event) if i in self._columns]
        sites = [x for x in self.unread.values() if x.is_text and x.is_label]
        return not self.register.is_of_bags and any(
            is_table_of_counts(self._dates, labels + more) for more in ([], sites)
        )
