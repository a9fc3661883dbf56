"""Which columns hold the units. Each is counted once, and a doubt between two is the user's."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, advice, in_prose, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import is_typo, listed, quote
from pisjax.model.type_names import is_blood_group, is_general, name_key, type_key
from pisjax.records.columns.sample import Column, is_total_of
from pisjax.records.columns.vocabulary import ISSUED, Count, Vocabulary, read_heading
from pisjax.records.options import (
    ASIDES,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    SIGNED,
    TRUST_COUNTS,
    column_named,
    event_named,
)

_UNITS = {"quantity", "qty", "units", "bags", "doses", "packs"}
_LIKE_QUANTITY = _UNITS | {"count", "counts", "amount", "total"}
_PRODUCTS = {"platelets", "plt", "plasma", "ffp", "rbc", "prbc", "cells", "cryo", "blood"}
_ORDERS = {"requests", "deliveries", "transfusions", "issues", "donations"}
_FEW_UNITS = 4  # the median row of a log has no more
_ROWS_OF_A_TABLE = 7


@dataclasses.dataclass
class Quantities:
    """The search for the counts among the columns that have no other role.

    Attributes:
        name: The table's, for messages.
        columns: Those columns.
        quantity: The one that is headed as a quantity, or that the user has named as such.
        has_type: Whether another column has the type.
        stated: The event that the user has given for the file.
        notices: What the user should know of the columns that are passed over.
    """

    name: str
    vocabulary: Vocabulary
    columns: Mapping[int, Column]
    quantity: Column | None
    has_type: bool
    stated: int | None
    notices: list[Notice]

    def __post_init__(self) -> None:
        self._counts = self._read_headings()

    def _read_headings(self) -> list[Count]:
        """Issues are the nearest thing to demand, and stand for it if there are no requests."""
        for issues in (False, self.stated != RECEIVE):
            counts = [
                count
                for index, column in self.columns.items()
                for count in [read_heading(index, column.heading, self.vocabulary, issues)]
                if count.is_chosen or self._may_count(count, column)
            ]
            if any(count.event == REQUEST for count in counts):
                break
        if all(count.event != REQUEST for count in counts):
            counts = self._with_outflows(counts)
        # Beside `Demand O`, `Demand A` is of group A, and not of the first shelf.
        types = set(filter(is_blood_group, (type_key(count.type or "") for count in counts)))
        shelves, letters = self.vocabulary.types.shelves, self.vocabulary.types.letters
        is_swapped = shelves.keys() <= {*letters} and any(
            letters[i] != x for x, i in shelves.items()
        )
        if is_swapped or not types <= {*letters}:
            return [dataclasses.replace(count, shelf=None) for count in counts]
        return counts

    def _with_outflows(self, counts: list[Count]) -> list[Count]:
        """Beside a supply called `Qty in`, `Qty out` is the issues."""
        outflows = {}
        for count in counts:
            inflow = self._column(count).words
            if count.event == RECEIVE and "in" in inflow:
                outflow = ["out" if word == "in" else word for word in inflow]
                type_ = None if count.type == "stock" else count.type
                for index, column in self.columns.items():
                    if column.words == outflow and self.vocabulary.chosen(column.heading) is None:
                        outflows[count.column] = dataclasses.replace(count, type=type_)
                        outflows[index] = Count(index, type_, REQUEST)
        return [x for x in counts if x.column not in outflows] + list(outflows.values())

    def _may_count(self, count: Count, column: Column) -> bool:
        """A column that is plainly headed is read, so that its bad cells are reported."""
        if column.tells_of_stockouts:
            return False
        if self._is_typed(count):
            return not column.is_text or count.event is not None or not self.has_type
        if column.is_forecast and sum(x.is_numeric for x in self.columns.values()) > 1:
            return False
        is_plain = count.type is None and count.event is not None
        is_plain &= ISSUED.isdisjoint(column.words)
        return not column.is_no_count and (is_plain or not column.is_text)

    def _is_typed(self, count: Count) -> bool:
        return count.shelf is not None or self.vocabulary.types.names(count.type)

    def _column(self, count: Count) -> Column:
        return self.columns[count.column or 0]

    def _listed(self, counts: Iterable[Count]) -> str:
        return listed(self._column(count).heading for count in counts)

    def by_type(self, event: int | None) -> list[Count]:
        """The columns that are named after a type alone, such as `O-`, as counts of `event`."""
        typed = (x for x in self._counts if x.event is None and not x.is_unclear)
        counts = [dataclasses.replace(x, event=event) for x in typed if self._is_typed(x)]
        return [] if self.has_type else self._counted_once(counts)

    def by_event(self) -> list[Count]:
        """The columns that name their event, such as `Units requested` or `O- received`."""
        named_ones = [count for count in self._counts if count.event in (RECEIVE, REQUEST)]
        typed = [] if self.has_type else [count for count in named_ones if self._is_typed(count)]
        if typed:
            counts = self._of_several_types(named_ones)
        elif named_ones and self.vocabulary.types.is_named and self.by_type(None):
            return self._beside_a_total(named_ones)
        else:
            counts = self._of_one_type(named_ones)
        for count in self._counts if counts else ():
            is_read = any(count.column == x.column for x in counts)
            if not is_read and (count in named_ones or count.is_unclear):
                self._note_left_out(count, counts)
        if counts:
            self._refuse_slips(counts)
        return self._counted_once([self._in_units(count, len(counts)) for count in counts])

    def asides(self, read: Sequence[Count]) -> list[Count]:
        """The columns of returns, discards and emergency units, for the types requested."""
        asked = {type_key(count.type or "") for count in read if count.event == REQUEST}
        counts = (x for x in self._counts if x.event in ASIDES and not self._column(x).is_text)
        bare = (
            dataclasses.replace(x, type=None) if is_general(x.type or "") else x for x in counts
        )
        return [count for count in bare if type_key(count.type or "") in asked]

    def _of_several_types(self, counts: list[Count]) -> list[Count]:
        typed = [count for count in counts if count.type is not None]
        for count in (x for x in counts if x.is_chosen and x.type is None):
            others = [x for x in typed if self._is_typed(x) and x.event == count.event]
            if others or self.vocabulary.types.has_several:
                raise self._disagreement(count, others or typed)
            typed.append(count)
        if self.vocabulary.types.is_named:
            return typed
        return [
            x for x in typed if self._is_typed(x) or x.is_chosen or is_blood_group(x.type or "")
        ]

    def _of_one_type(self, counts: list[Count]) -> list[Count]:
        """For each event the column that the user chose, or else the one with the plainest name."""
        plainest: list[Count] = []
        for event in (RECEIVE, REQUEST):
            alike = [count for count in counts if count.event == event]
            plainest += (
                [count for count in alike if count.is_chosen]
                or [count for count in alike if count.type is None]
                or alike * (len(alike) == 1 and is_general(alike[0].type or ""))
            )
        if all(x.type is not None for x in plainest) and len(plainest) < len(counts):
            plainest = []
        is_stated = self.stated is not None and self.quantity is not None
        if self.has_type and is_stated and all(count.type is not None for count in counts):
            return []
        if self.has_type and not plainest and len({count.type for count in counts}) == 1:
            plainest = counts  # such as `RBC received` and `RBC issued`
        if plainest:
            self.require_one_type()
        bare = [dataclasses.replace(count, type=None, shelf=None) for count in plainest]
        return bare if bare or self.has_type else counts

    def _beside_a_total(self, totals: list[Count]) -> list[Count]:
        """Columns of types take the event of a column such as `Demand` that is their sum."""
        typed = self.by_type(None)
        for count in (x for x in totals if x.is_chosen):
            raise self._disagreement(count, typed)
        numeric = [x for x in self._counts if x.event is None and self._column(x).is_numeric]
        groups = [x for x in numeric if self._is_typed(x) or is_blood_group(x.type or "")]
        events = {
            total.event
            for total in totals
            for parts in (groups, numeric)
            if is_total_of(self._column(total), map(self._column, parts))
        }
        if self.stated is None and len(events) != 1:
            raise FileError(
                f"{self.name} does not say what {self._listed(typed)} counts, and "
                f"{self._listed(totals)} may be of other types too. To read the first, pass "
                + in_prose((named("event", event) for event in EVENTS), "or")
                + ". To read the second, leave out "
                + self.vocabulary.types.option()
            )
        return [] if self.stated is not None else self.by_type(events.pop())

    def _disagreement(self, chosen: Count, typed: Sequence[Count]) -> FileError:
        return FileError(
            event_named(chosen.event or 0)
            + " and "
            + self.vocabulary.types.option()
            + f" disagree: {self.name} has {self._listed([chosen])}, which the first names, "
            f"beside {self._listed(typed)}. Name the types' own columns only, or leave out "
            + self.vocabulary.types.option()
        )

    def require_one_type(self) -> None:
        """Counts of no type are the user's one type, unless the file shows that it has several."""
        vocabulary = self.vocabulary
        if self.has_type or not vocabulary.types.is_named:
            return
        headings = [column.heading for column in self.columns.values()]
        if vocabulary.types.has_several:
            raise FileError(
                f"{self.name} has no type column among {listed(headings)}. For one product, name "
                "no second type. Name it with " + column_named("type")
            )
        groups = [
            column.heading
            for column in self.columns.values()
            if column.is_numeric and any(map(is_blood_group, set(column.words) - {"a"}))
            if vocabulary.chosen(column.heading) is None and column is not self.quantity
        ]
        if groups and any(map(is_blood_group, vocabulary.types.shelves)):
            raise FileError(
                f"{self.name} has columns for {listed(groups)}, and none for "
                f"{listed(vocabulary.types.labels[0])}. Give "
                + self.vocabulary.types.option()
                + " one of those headings, or leave it out to read all types together"
            )

    def _note_left_out(self, count: Count, read: Sequence[Count]) -> None:
        heading = self._column(count).heading
        if count.is_unclear or all(x.event != count.event for x in read):
            self.notices.append(
                note(
                    "unread-columns",
                    f"Column {quote(heading)} is left out." + self._meanings(heading),
                )
            )
        elif count.type is None or any(x.type is None for x in read):
            self.notices.append(
                note(
                    "unread-columns",
                    f"Column {quote(heading)} seems to count units {EVENTS[count.event or 0]} too, "
                    "and is left out.",
                    "To add it, name both columns with " + event_named(count.event or 0) + ".",
                )
            )

    @staticmethod
    def _meanings(heading: str) -> Message:
        either = (event_named(event, heading) for event in (REQUEST, RECEIVE))
        return advice("If it is the demand or the supply, pass " + in_prose(either, "or") + ".")

    def _counted_once(self, counts: list[Count]) -> list[Count]:
        """Columns are added up only if the user has named each, and none repeats the others."""
        streams: dict[tuple[int | None, int | None], list[Count]] = {}
        for count in counts:
            if self._is_typed(count) or count.type is None or not self.vocabulary.types.is_named:
                shelf = count.shelf or self.vocabulary.types.shelves.get(type_key(count.type or ""))
                streams.setdefault((shelf, count.event), []).append(count)
        for added in streams.values():
            columns = list(map(self._column, added))
            for count, column in zip(added, columns, strict=True):
                twins = [x for x in added if type_key(x.type or "") == type_key(count.type or "")]
                if len({name_key(self._column(x).heading) for x in twins}) < len(twins):
                    raise FileError(
                        f"{self.name}: columns {self._listed(twins)} have the same name. Give "
                        "each its own, such as 'O- received' and 'O- requested'"
                    )
                if len(twins) > 1 and not all(x.is_chosen for x in twins):
                    raise self._twins(twins)
                if len(added) > 2 and is_total_of(column, columns):
                    raise FileError(
                        f"{self.name}: {quote(column.heading)} is the sum of "
                        f"{self._listed(x for x in added if x is not count)}. Name it or them, "
                        "not both"
                    )
                self._refuse_running(column)
        return counts

    def _twins(self, twins: Sequence[Count]) -> FileError:
        headings, event = [self._column(count).heading for count in twins], twins[0].event
        remedy = "Leave one out with " + event_named(IGNORE, headings[-1])
        if event is not None:
            remedy += ", or add them up with " + event_named(event, *headings)
        return FileError(f"{self.name}: columns {listed(headings)} count the same thing. " + remedy)

    def _refuse_running(self, column: Column) -> None:
        if column.is_rising and not self.vocabulary.trusts_counts:
            raise FileError(
                f"{self.name}: the numbers in {quote(column.heading)} only rise or only fall, as a "
                "running total or a serial number does. Give each row's own units. If these are "
                "that, pass " + TRUST_COUNTS
            )

    def _in_units(self, count: Count, among: int) -> Count:
        """A column such as `Requests` may count orders, where another has their units."""
        column, other = self._column(count), self.quantity
        if among == 1 and other and "quantity" in self.vocabulary.columns:
            return dataclasses.replace(count, column=other.index)
        if count.is_chosen:
            return count
        if among == 1 and other and other.is_numeric:
            raise FileError(
                f"{self.name}: either {quote(column.heading)} or {quote(other.heading)} could be "
                "the number of units. Choose with " + column_named("quantity")
            )
        if (
            count.type is None
            and _ORDERS.intersection(column.words)
            and _UNITS.isdisjoint(column.words)
        ):
            for other in self.columns.values():
                event = read_heading(other.index, other.heading, self.vocabulary, True).event
                is_like = event == count.event or _UNITS.issuperset(other.words)
                if is_like and other.is_numeric and _UNITS.intersection(other.words):
                    either = (event_named(count.event or 0, x.heading) for x in (column, other))
                    raise FileError(
                        f"{self.name}: either {quote(column.heading)} or {quote(other.heading)} "
                        "could be the number of units. Choose with " + in_prose(either, "or")
                    )
        return count

    def _refuse_slips(self, counts: Sequence[Count]) -> None:
        """A stream may be missing, but not through a slip in its heading."""
        read = {name_key(self._column(count).heading) for count in counts}
        rates = map(
            self.vocabulary.types.stream_name, range(2 * len(self.vocabulary.types.letters))
        )
        missing = [name for name in (*rates, *EVENTS) if name_key(name) not in read]
        for heading in (self._column(x).heading for x in self._counts if x.event is None):
            for name in (name for name in missing if is_typo(heading, name)):
                raise FileError(
                    f"{self.name} has no column for {name}, but {quote(heading)} looks like one. "
                    "Rename it: to that if it is meant, or to something unlike it"
                )

    def without_event(self, headings: Iterable[str]) -> FileError:
        """The refusal of a file that says neither received nor requested."""
        remedy = "If every unit in it is of one kind, pass " + in_prose(
            (named("event", event) for event in EVENTS), "or"
        )
        remedy += ". For receipts with a plus and issues with a minus, pass " + named(
            "event", SIGNED
        )
        if numbers := [column.heading for column in self.columns.values() if column.is_numeric]:
            name = numbers[0] if len(numbers) == 1 else "NAME"
            remedy += (
                f". If {'one of ' * (len(numbers) > 1)}{listed(numbers)} is the demand or the "
                "supply, name it with "
                + in_prose((event_named(event, name) for event in (REQUEST, RECEIVE)), "or")
            )
        return FileError(
            f"{self.name} has no event column among {listed(headings)}. So it does not say whether "
            "its units were received or requested. "
            + remedy
            + ". Does a column say that? Name it with "
            + column_named("event")
        )

    def of_a_row(self, is_one_event: bool, is_table: bool, is_register: bool) -> int | None:
        """The column of a row's units, or None if a row is one unit.

        Args:
            is_one_event: Whether all rows are of one event, as those of a table of counts may be.
            is_table: Whether each date has the same rows.
            is_register: Whether the dates' headings name the events, so that a row may be a bag.
        """
        if self.quantity is not None:
            self._refuse_running(self.quantity)
            return self.quantity.index
        if "quantity" in self.vocabulary.columns:
            return None
        columns = list(self.columns.values())
        others = [
            x for x in columns if x.is_no_count or x.is_label or (x.is_serial and not is_table)
        ]
        rest = [column for column in columns if column not in others]
        if (
            is_one_event
            and len(rest) == 1
            and all(x.is_identifier for x in others)
            and rest[0].is_numeric
        ):
            is_product = not _PRODUCTS.isdisjoint(rest[0].words) and "count" not in rest[0].words
            if (is_table or is_product) and not (rest[0].is_serial or rest[0].is_rising):
                return rest[0].index
        likely = [x for x in rest if _may_be_units(x, is_one_event or is_table, is_register)]
        if is_table and not likely and len(columns and columns[0].cells) >= _ROWS_OF_A_TABLE:
            likely = [x for x in others if x.is_numeric and not (x.is_serial or x.is_label)]
        if likely:
            raise self._may_be_quantity([column.heading for column in likely])
        if shown := [x.heading for x in columns if x.is_numeric or not is_register]:
            remedy = f"If one of {listed(shown)} is the number of units, pass "
            remedy += column_named("quantity") + "."
            self.notices.append(note("unit-rows", "Each row counts as one unit.", remedy))
        return None

    def _may_be_quantity(self, headings: list[str]) -> FileError:
        return FileError(
            f"{self.name}: {'column' if len(headings) == 1 else 'one of'} {listed(headings)} may "
            "be the number of units. If so, pass "
            + column_named("quantity", headings[0] if len(headings) == 1 else "NAME")
            + ". If each row is one unit, pass "
            + column_named("quantity", "")
            + (
                ""
                if self.has_type
                else ". If the columns are types, name them with " + self.vocabulary.types.options
            )
        )


def _may_be_units(column: Column, needs_units: bool, is_register: bool) -> bool:
    """By its heading, or by its numbers: any if the rows need units, and else small ones."""
    if _LIKE_QUANTITY.intersection(column.words) or is_typo(column.heading, "quantity"):
        return column.is_numeric or not is_register
    if needs_units or not column.is_whole:
        return needs_units and column.is_numeric
    return bool(column.values.max() > 1 and 1 <= np.median(column.values) <= _FEW_UNITS)
