"""Which columns hold the units. Each is counted once, and a doubt between two is the user's."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from pisjax._support.errors import FileError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import is_typo, listed, quote
from pisjax.model.type_names import is_blood_group, is_general, name_key, type_key
from pisjax.records.columns.candidates import candidate_counts, is_of_a_wanted_type
from pisjax.records.columns.headings import Count, read_heading
from pisjax.records.columns.sample import Column, is_total_of
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.options import (
    ASIDES,
    BOOKED,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    SIGNED,
    TRUST_COUNTS,
    column_named,
    event_named,
)

UNIT_WORDS = {"quantity", "qty", "units", "bags", "doses", "packs"}
_ORDERS = {"requests", "deliveries", "transfusions", "issues", "donations"}


@dataclasses.dataclass
class Quantities:
    """The search for the counts among the columns that have no other role.

    Attributes:
        name: The table's, for messages.
        columns: Those columns, by their places.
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
        self._counts = candidate_counts(self.columns, self.vocabulary, self.has_type, self.stated)

    def _is_typed(self, count: Count) -> bool:
        return is_of_a_wanted_type(count, self.vocabulary)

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
        with_event = [count for count in self._counts if count.event in (RECEIVE, REQUEST)]
        typed = [] if self.has_type else [count for count in with_event if self._is_typed(count)]
        if typed:
            counts = self._of_several_types(with_event)
        elif with_event and self.vocabulary.shelving.is_named and self.by_type(None):
            return self._beside_a_total(with_event)
        else:
            counts = self._of_one_type(with_event)
        if not counts:
            return []
        for count in self._counts:
            is_read = any(count.column == x.column for x in counts)
            if not is_read and (count in with_event or count.is_unclear):
                self._note_left_out(count, counts)
        self._refuse_misspelt(counts)
        return self._counted_once([self._in_units(count, len(counts)) for count in counts])

    def asides(self, read: Sequence[Count]) -> list[Count]:
        """The columns of `ASIDES`, such as returns and bookings, for the types requested."""
        asked = {type_key(count.type or "") for count in read if count.event == REQUEST}
        counts = (x for x in self._counts if x.event in ASIDES and not self._column(x).is_text)
        bare = [
            dataclasses.replace(x, type=None) if is_general(x.type or "") else x for x in counts
        ]
        found = [count for count in bare if type_key(count.type or "") in asked]
        for count in bare:
            if count.event == BOOKED and count.type is None and count not in found:
                # One list, as of the day's operations, tells of the demand for every type.
                found += [
                    dataclasses.replace(count, type=x.type, shelf=x.shelf)
                    for x in read
                    if x.event == REQUEST
                ]
        return found

    def _of_several_types(self, counts: list[Count]) -> list[Count]:
        """The columns to read, where some heading names a wanted type beside its event."""
        typed = [count for count in counts if count.type is not None]
        chosen = [count for count in counts if count.is_chosen and count.type is None]
        for count in chosen:
            others = [x for x in typed if self._is_typed(x) and x.event == count.event]
            if others or self.vocabulary.shelving.has_several:
                raise self._disagreement(count, others or typed)
            typed.append(count)
        if self.vocabulary.shelving.is_named:
            return typed
        return [
            x for x in typed if self._is_typed(x) or x.is_chosen or is_blood_group(x.type or "")
        ]

    def _of_one_type(self, counts: list[Count]) -> list[Count]:
        """The columns to read, where no heading names a wanted type: the plainest of each event."""
        plainest: list[Count] = []
        for event in (RECEIVE, REQUEST):
            plainest += _plainest([count for count in counts if count.event == event])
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
        """The columns of types, with the event of a column such as `Demand` that is their sum."""
        typed = self.by_type(None)
        for total in totals:
            if total.is_chosen:
                raise self._disagreement(total, typed)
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
                + self.vocabulary.shelving.option()
            )
        return [] if self.stated is not None else self.by_type(events.pop())

    def _disagreement(self, chosen: Count, typed: Sequence[Count]) -> FileError:
        """The refusal of a column that the user chose, beside others that name the types."""
        return FileError(
            event_named(chosen.event or 0)
            + " and "
            + self.vocabulary.shelving.option()
            + f" disagree: {self.name} has {self._listed([chosen])}, which the first names, "
            f"beside {self._listed(typed)}. Name the types' own columns only, or leave out "
            + self.vocabulary.shelving.option()
        )

    def require_one_type(self) -> None:
        """Refuse counts of no type, if the user or the file shows that there are several."""
        vocabulary = self.vocabulary
        if self.has_type or not vocabulary.shelving.is_named:
            return
        headings = [column.heading for column in self.columns.values()]
        if vocabulary.shelving.has_several:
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
        if groups and any(map(is_blood_group, vocabulary.shelving.shelves)):
            raise FileError(
                f"{self.name} has columns for {listed(groups)}, and none for "
                f"{listed(vocabulary.shelving.labels[0])}. Give "
                + self.vocabulary.shelving.option()
                + " one of those headings, or leave it out to read all types together"
            )

    def _note_left_out(self, count: Count, read: Sequence[Count]) -> None:
        """Note a column that names an event and is not read, unless it is of another type."""
        heading = self._column(count).heading
        event = count.event or RECEIVE
        if count.is_unclear or all(x.event != count.event for x in read):
            either = (event_named(meaning, heading) for meaning in (REQUEST, RECEIVE))
            text = f"Column {quote(heading)} is left out."
            remedy = "If it is the demand or the supply, pass " + in_prose(either, "or") + "."
        elif count.type is None or any(x.type is None for x in read):
            text = (
                f"Column {quote(heading)} seems to count units {EVENTS[event]} too, and is left "
                "out."
            )
            remedy = "To add it, name both columns with " + event_named(event) + "."
        else:
            return
        self.notices.append(note("unread-columns", text, remedy))

    def _counted_once(self, counts: list[Count]) -> list[Count]:
        """The counts, unless some would be added up unasked, or one is the sum of others."""
        streams: dict[tuple[int | None, int | None], list[Count]] = {}
        for count in counts:
            if self._is_typed(count) or count.type is None or not self.vocabulary.shelving.is_named:
                shelf = count.shelf or self.vocabulary.shelving.shelves.get(
                    type_key(count.type or "")
                )
                streams.setdefault((shelf, count.event), []).append(count)
        for added in streams.values():
            columns = list(map(self._column, added))
            for count, column in zip(added, columns, strict=True):
                alike = [x for x in added if type_key(x.type or "") == type_key(count.type or "")]
                if len({name_key(self._column(x).heading) for x in alike}) < len(alike):
                    raise FileError(
                        f"{self.name}: columns {self._listed(alike)} have the same name. Give "
                        "each its own, such as 'O- received' and 'O- requested'"
                    )
                if len(alike) > 1 and not all(x.is_chosen for x in alike):
                    raise self._same_thing(alike)
                if len(added) > 2 and is_total_of(column, columns):
                    raise FileError(
                        f"{self.name}: {quote(column.heading)} is the sum of "
                        f"{self._listed(x for x in added if x is not count)}. Name it or them, "
                        "not both"
                    )
                self.refuse_running_total(column)
        return counts

    def _same_thing(self, alike: Sequence[Count]) -> FileError:
        """The refusal of several columns for one type and event."""
        headings, event = [self._column(count).heading for count in alike], alike[0].event
        remedy = "Leave one out with " + event_named(IGNORE, headings[-1])
        if event is not None:
            remedy += ", or add them up with " + event_named(event, *headings)
        return FileError(f"{self.name}: columns {listed(headings)} count the same thing. " + remedy)

    def refuse_running_total(self, column: Column) -> None:
        if column.is_rising and not self.vocabulary.trusts_counts:
            raise FileError(
                f"{self.name}: the numbers in {quote(column.heading)} only rise or only fall, as a "
                "running total or a serial number does. Give each row's own units. If these are "
                "that, pass " + TRUST_COUNTS
            )

    def _in_units(self, count: Count, among: int) -> Count:
        """A count, moved to the column of its units if its own may count orders.

        `among` is the number of columns that are read.
        """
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
            and UNIT_WORDS.isdisjoint(column.words)
        ):
            for other in self.columns.values():
                event = read_heading(other.index, other.heading, self.vocabulary, issues=True).event
                is_like = event == count.event or UNIT_WORDS.issuperset(other.words)
                if is_like and other.is_numeric and UNIT_WORDS.intersection(other.words):
                    either = (event_named(count.event or 0, x.heading) for x in (column, other))
                    raise FileError(
                        f"{self.name}: either {quote(column.heading)} or {quote(other.heading)} "
                        "could be the number of units. Choose with " + in_prose(either, "or")
                    )
        return count

    def _refuse_misspelt(self, counts: Sequence[Count]) -> None:
        """Refuse a heading that is a slip for that of a missing stream."""
        read = {name_key(self._column(count).heading) for count in counts}
        shelving = self.vocabulary.shelving
        rates = map(shelving.stream_name, range(2 * len(shelving.letters)))
        missing = [name for name in (*rates, *EVENTS) if name_key(name) not in read]
        unread = [self._column(x).heading for x in self._counts if x.event is None]
        for heading in unread:
            for name in missing:
                if is_typo(heading, name):
                    raise FileError(
                        f"{self.name} has no column for {name}, but {quote(heading)} looks like "
                        "one. Rename it: to that if it is meant, or to something unlike it"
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
            which = listed(numbers) if len(numbers) == 1 else f"one of {listed(numbers)}"
            remedy += f". If {which} is the demand or the supply, name it with " + in_prose(
                (event_named(event, name) for event in (REQUEST, RECEIVE)), "or"
            )
        return FileError(
            f"{self.name} has no event column among {listed(headings)}. So it does not say whether "
            "its units were received or requested. "
            + remedy
            + ". Does a column say that? Name it with "
            + column_named("event")
        )


def _plainest(counts: list[Count]) -> list[Count]:
    """Among the columns of one event, the user's own, or else those that name no type."""
    if chosen := [count for count in counts if count.is_chosen]:
        return chosen
    if untyped := [count for count in counts if count.type is None]:
        return untyped
    is_one_general = len(counts) == 1 and is_general(counts[0].type or "")
    return counts if is_one_general else []
