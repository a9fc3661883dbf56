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

A column has one role. It gets it by its heading if its cells do not speak against that, or by its
cells alone. Where two columns could have a role, the user chooses.
"""

from collections.abc import Collection, Iterable, Sequence

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, in_prose
from pisjax._support.notices import Notice
from pisjax._support.text import listed, quote
from pisjax.model.blood_groups import are_plainly_groups, groups_in
from pisjax.model.type_names import is_blood_group, is_general, name_key, rh_sign
from pisjax.records.columns.dating import Dating
from pisjax.records.columns.quantities import Quantities
from pisjax.records.columns.register import EXPIRES, Register
from pisjax.records.columns.sample import (
    Column,
    columns_of,
    is_table_of_counts,
    is_total_of_the_day,
)
from pisjax.records.columns.stages import Stages
from pisjax.records.columns.vocabulary import (
    HEADINGS,
    ISSUED,
    NO_DEMAND,
    Count,
    Vocabulary,
    read_heading,
)
from pisjax.records.files.delimited import Line
from pisjax.records.files.table import Table
from pisjax.records.options import (
    DISCARD,
    EMERGENCY,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    RETURN,
    TRUST_COUNTS,
    column_ignored,
    column_named,
)
from pisjax.records.privacy import names_people

_PLAIN_DATES = " ".join(HEADINGS["date"][:3]).split()
_UNITS_BY_EVENT = {
    RECEIVE: " received",
    REQUEST: " requested",
    RETURN: " returned",
    DISCARD: " discarded",
    EMERGENCY: " fetched urgently",
    None: "",
}
_BESIDE_THE_COUNTS = ("multiplier", "stock", "stockout")
_MORNING_SHEET = {"date", "requestedyesterday", "order"}
_OTHER_DATES = {"birth", "born", "expiry", "expiration", "export", "exported", "printed", "updated"}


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
        register: The column of each event's date, if a row is a bag.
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
        self._table, self._vocabulary, self._stated = table, vocabulary, event
        self._reserved = () if vocabulary.types.is_named else reserved
        columns = columns_of(table)
        self.is_morning_sheet = {name_key(x) for x in table.header} >= _MORNING_SHEET
        self._columns = {index: x for index, x in columns.items() if self._has_bearing(x)}
        self.notices: list[Notice] = []
        self.unread = dict(self._columns)
        self.event = self._take(self._event_column())
        has_date = "date" in vocabulary.columns or any(
            name_key(column.heading) in _PLAIN_DATES for column in self.unread.values()
        )
        is_dated = has_date or self.event is not None
        self.register = Register(table, vocabulary, [] if is_dated else self.unread.values())
        date = None
        if len(self.register) == 1 and self._has_events_in_headings():
            # `Issue time` beside `Units issued` is just the date of the counts.
            (date,) = self.register.values()
            self.register = Register(table, vocabulary, [])
        if self.register:
            self.dating = Dating((next(iter(self.register.values())),))
            self.event = len(table.header)
        else:
            date = self._date_column().index if date is None else date
            self.dating = Dating.of(table, date, vocabulary.columns.get("year", ""), totals)
        self._dates = [self._columns[index] for index in self.dating.columns]
        for index in (*self.dating.columns, *self.register.values(), self.register.status):
            self.unread.pop(index, None)  # type: ignore[arg-type]
        self.time = self._take(self._headed("time")) if len(self.register) < 2 else None
        self.rivals: list[int] = []
        of_groups = [x for x in self.unread.values() if x.is_numeric and groups_in(x.heading)]
        if len(of_groups) > 1 and are_plainly_groups([x.heading for x in of_groups]):
            vocabulary.shared = set.intersection(*({*x.words} for x in of_groups))
        self.type = self._take(self._type_column())
        if self.type is not None and names_people(table.header[self.type]):
            self._require_blood_groups(self._columns[self.type])
        self.rh = None if self.type is None else self._take(self._rh_column(self.type))
        self.is_log, self.says_event = False, self.event is not None
        self._beside = {role: self._headed(role) for role in _BESIDE_THE_COUNTS}
        self.counts = self._counts()
        for count in self.counts:
            if (
                not count.type
                or count.shelf is not None
                or vocabulary.types.shelf(count.type) is not None
            ):
                self.unread.pop(count.column, None)  # type: ignore[arg-type]
        self.stages = Stages(
            table.name,
            vocabulary,
            None if self.event is None else self._columns.get(self.event),
            [
                self._columns[count.column]
                for count in self.counts
                if count.event == REQUEST and count.column is not None
            ],
            self.unread.values(),
        )
        self._refuse_other_measures()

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
        if column is None or column in self._beside.values():
            return column is not None
        return column.is_numeric and not (column.is_no_count or column.is_label or column.is_serial)

    def shelf_of(self, type_: str) -> int | None:
        return self._vocabulary.types.shelf(type_)

    def rows(self, rows: Iterable[Line]) -> Iterable[Line]:
        """The table's rows, or a register's as a log."""
        return self.register.events(rows) if self.register else rows

    def roles(self) -> list[tuple[str, str]]:
        """Each column's heading, and what it is read as."""
        roles = dict.fromkeys(self.dating.columns, "the date")
        roles |= {
            column: f"the date {event}".replace("expires", "of expiry")
            for event, column in self.register.items()
        }
        single = {"time": self.time, "type": self.type, "RhD": self.rh, "event": self.event}
        roles |= {
            x: f"the {name}"
            for name, x in (single | {"status": self.register.status}).items()
            if x is not None
        }
        for count in (
            x for x in self.counts if x.column is not None and x.column not in self.unread
        ):
            event = _UNITS_BY_EVENT.get(count.event, "")
            roles[count.column or 0] = f"units{event}" + f", of {count.type}" * bool(count.type)
        roles |= {x.index: f"the {role}" for role, x in self._beside.items() if x}
        return [(x, roles.get(i, "not counted")) for i, x in enumerate(self._table.header) if x]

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
        if not self.says_event:
            parts.append(f"every unit {self._stated}")
        elif self.event is not None and not self.register:
            parts.append(f"the event in {of(self.event)}")
        parts.append(f"the units in {counted}" if counted else "one unit a row")
        kind = "a register of bags" if len(self.register) > 1 else "counts" if counted else "a log"
        return f"{self._table.name} is read as {kind}, with {in_prose(parts)}."

    def _refuse_other_measures(self) -> None:
        """Refuse counts that may not be the units, unless the user has said that they are."""
        name, vocabulary = self._table.name, self._vocabulary
        counted = [self._columns[x.column] for x in self.counts if x.column is not None]
        for column in counted if not vocabulary.trusts_counts else ():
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
        for column in self.unread.values():
            if not counted and column.lists_units:
                raise FileError(
                    f"{name}: {quote(column.heading)} lists several units in a row. Add a column "
                    "named 'units' with their number. If each row is one unit, pass "
                    + column_ignored(column.heading)
                )
            event = read_heading(column.index, column.heading, vocabulary).event
            is_count = column.is_numeric and not column.is_no_count and column.values.max() > 1
            is_of_a_type = any(map(is_blood_group, column.words)) or vocabulary.types.has_several
            if event == RETURN and is_count and not is_of_a_type:
                raise FileError(
                    f"{name}: did the units in {quote(column.heading)} go back on the shelf? If "
                    "so, head that column 'returned'. If not, pass "
                    + column_ignored(column.heading)
                )

    def _require_blood_groups(self, column: Column) -> None:
        if not column.holds_blood_groups:
            raise FileError(
                f"{self._table.place(0, column.index)} may identify people, who would be named in "
                "the results as types. If it does not, give it another heading"
            )

    def _has_events_in_headings(self) -> bool:
        return any(
            read_heading(x.index, x.heading, self._vocabulary, issues=True).event is not None
            for x in self._free("event")
            if x.is_numeric and not (x.is_no_count or x.is_date)
        )

    def _has_bearing(self, column: Column) -> bool:
        """Of a morning sheet, only the dates, the types and yesterday's counts are records."""
        heading = name_key(column.heading)
        if heading in self._vocabulary.ignored_columns:
            return False
        if not self.is_morning_sheet:
            return True
        if heading == "type":
            return bool(column.filled)
        return heading == "date" or "yesterday" in column.words or heading in self._reserved

    def _take(self, column: Column | None) -> int | None:
        return None if column is None else self.unread.pop(column.index).index

    def _free(self, role: str) -> list[Column]:
        """The unread columns that the user has not given another role."""
        chosen = self._vocabulary.columns
        taken = {name_key(name) for other, name in chosen.items() if other != role}
        taken.update(self._reserved if role == "type" else ())
        return [x for x in self.unread.values() if name_key(x.heading) not in taken]

    def _headed(self, role: str, among: Sequence[Column] | None = None) -> Column | None:
        """The column that the user has named for a role, or that has one of its usual names."""
        chosen = self._vocabulary.columns
        if role in chosen and not chosen[role]:
            return None
        among = self._free(role) if among is None or role in chosen else among
        for group in [name_key(chosen[role])] if role in chosen else HEADINGS[role]:
            names = [group] if role in chosen else group.split()
            if found := [column for column in among if name_key(column.heading) in names]:
                return self._only(role, found)
        # One column may be named as both the date and the time.
        shared = chosen.get("date", "") if role == "time" else ""
        if role in chosen and name_key(chosen[role]) != name_key(shared):
            raise self._lacking(role, f" ({quote(chosen[role])})")
        return None

    def _only(self, role: str, columns: Sequence[Column]) -> Column:
        if len(columns) > 1:
            raise self.undecided(role, [column.index for column in columns])
        return columns[0]

    def undecided(self, role: str, columns: Sequence[int]) -> FileError:
        """The refusal of a file in which several columns could have a role."""
        headings = [self._table.header[column] for column in sorted(columns)]
        remedy = "Choose with " + column_named(role)
        if len(set(map(name_key, headings))) < len(headings):
            remedy = Message("Give each its own name")
        elif role == "type":
            remedy += ". Demand is of the patient's group, and supply of the unit's"
        return FileError(
            f"{self._table.name}: any of {listed(headings)} could be the {role}. " + remedy
        )

    def _lacking(self, role: str, name: str = "") -> FileError:
        table = self._table
        return FileError(
            f"{table.name} has no {role}{name} column among {listed(filter(None, table.header))}. "
            "Name it with " + column_named(role)
        )

    def _event_column(self) -> Column | None:
        """Not a `Transaction` that holds numbers, nor a `Kind` beside `Units requested`."""
        vocabulary, free = self._vocabulary, self._free("event")
        is_in_headings = self._has_events_in_headings()

        def may_be(column: Column) -> bool:
            words = {word for cell in column.filled for word in cell.casefold().split()}
            if any(map(vocabulary.is_event, column.filled)) or words & (ISSUED | NO_DEMAND):
                return True
            return not (is_in_headings or column.is_identifier)

        return self._headed("event", list(filter(may_be, free)))

    def _date_column(self) -> Column:
        column = self._headed("date")
        dated = [x for x in self._free("date") if x.is_date and _OTHER_DATES.isdisjoint(x.words)]
        if "date" not in self._vocabulary.columns and column not in dated:
            called = [x for x in dated if "date" in x.words]
            if len(called) == 1 or (dated and column is None):
                column = self._only("date", called or dated)
        if column is None:
            raise self._lacking("date")
        # A form's `Timestamp` may say when a row was typed in, and its `Date` what it is about.
        for other in dated if "date" not in self._vocabulary.columns else ():
            pairs = zip(column.days, other.days, strict=True)
            apart = [min(abs(x - y) for x in a for y in b) for a, b in pairs if a and b]
            if name_key(other.heading) in _PLAIN_DATES and max(apart, default=0) > 1:
                raise self.undecided("date", [column.index, other.index])
        return column

    def _type_column(self) -> Column | None:
        """With types named, the column that holds them, whatever it is called."""
        vocabulary, free = self._vocabulary, self._free("type")
        headed = self._headed("type")
        if "type" in vocabulary.columns or not vocabulary.types.is_named:
            return headed
        wants_groups = any(map(is_blood_group, vocabulary.types.shelves))
        groups = [column for column in free if wants_groups and column.holds_blood_groups]
        holding = groups or [
            x for x in free if x.is_text and any(map(vocabulary.types.names, x.filled))
        ]
        in_headings = [
            column.index
            for column in free
            if vocabulary.types.names(read_heading(0, column.heading, vocabulary, issues=True).type)
            if column.is_numeric
        ]
        if in_headings and headed and headed in holding:
            raise FileError(
                f"{self._table.name} has types both in {quote(headed.heading)} and in its "
                "headings. Choose with "
                + in_prose((column_named("type", x) for x in (headed.heading, "")), "or")
            )
        if in_headings:
            return None
        if headed and (not holding or any(map(vocabulary.types.names, headed.filled))):
            chosen = headed
        elif groups:
            chosen = headed if headed in groups else max(groups, key=_has_signs)
        else:
            return self._only("type", holding) if holding else None
        self.rivals = [column.index for column in groups if column is not chosen]
        return chosen

    def _rh_column(self, type_: int) -> Column | None:
        if "rh" in self._vocabulary.columns or _has_signs(self._columns[type_]):
            return self._headed("rh")
        signs = [
            column
            for column in self._free("rh")
            if {"rh", "rhd", "rhesus"} & {*column.words} and any(map(rh_sign, column.cells))
        ]
        return self._only("rh", signs) if signs else self._headed("rh")

    def _counts(self) -> list[Count]:
        stated = None if self._stated is None else EVENTS.index(self._stated)
        numbers = [column for column in self.unread.values() if column.is_numeric]
        totals = [
            column
            for column in numbers
            if self._vocabulary.chosen(column.heading) is None
            if is_total_of_the_day(column, numbers, self._dates)
        ]
        for column in numbers if self.type is None else ():
            count = read_heading(column.index, column.heading, self._vocabulary, issues=True)
            is_count = count.event in (RECEIVE, REQUEST) and not is_general(count.type or "")
            is_count |= count.event != IGNORE and is_blood_group(count.type or "")
            if count.type and is_count and not (column.is_no_count or column.is_forecast):
                self._vocabulary.types.admit(count.type)
        passed_over = [*totals, *self._beside.values()]
        free = [column for column in self._free("quantity") if column not in passed_over]
        quantity = self._headed("quantity", [column for column in free if not column.is_text])
        found = Quantities(
            self._table.name,
            self._vocabulary,
            {index: column for index, column in self.unread.items() if column not in passed_over},
            quantity or self._headed("quantity", free),
            self.type is not None,
            stated,
            self.notices,
        )
        if self.event is None and (counts := found.by_event()):
            self.says_event = True
            return counts + found.asides(counts)
        if self.event is None and stated is None:
            raise found.without_event(filter(None, self._table.header))
        event = stated if self.event is None else None
        if counts := found.by_type(event):
            return counts
        found.require_one_type()
        self.is_log = True
        is_one_event = self.event is None or len(self.register) == 1
        return [
            Count(found.of_a_row(is_one_event, self._is_table(), bool(self.register)), None, event)
        ]

    def _is_table(self) -> bool:
        """Whether each date has a row for each type, event and site."""
        labels = [self._columns[i] for i in (self.type, self.rh, self.event) if i in self._columns]
        sites = [x for x in self.unread.values() if x.is_text and x.is_label]
        return len(self.register) < 2 and any(
            is_table_of_counts(self._dates, labels + more) for more in ([], sites)
        )


def _has_signs(column: Column) -> bool:
    return any(name_key(cell)[-1:] in ("+", "-") for cell in column.filled)
