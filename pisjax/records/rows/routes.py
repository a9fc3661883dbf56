"""Where a row's counts go, by its cells of type and event. Each distinct set is read once."""

import collections
from collections.abc import Iterable, Sequence

from pisjax._support.errors import FileError, InputError
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, quote, tidy, words
from pisjax.model.type_names import is_blood_group, may_be_the_same, rh_sign, type_key
from pisjax.records.columns.headings import Count
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.register import EXPIRES
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import ISSUED, ISSUES_CAUTION, REQUESTED
from pisjax.records.files.table import Table, is_total
from pisjax.records.options import (
    ASIDES,
    EVENTS,
    IGNORE,
    RECEIVE,
    REQUEST,
    RETURN,
    column_named,
    event_named,
)
from pisjax.records.streams import NO_STREAM

Routes = Sequence[tuple[int | None, int]]
"""The column and the route of each count to keep from a row. With no column, it is one unit.

A route is one number, to keep the loop over the rows short: the stream, plus `ASIDE` times the
event if that is one of `ASIDES`, plus `YESTERDAY` if the count is of the day before its row.
"""

ASIDE, YESTERDAY = 2**8, 2**12
EXPIRY = NO_STREAM + 1
"""The route of a register's expiry dates, until they have become lives."""

DATE_ONLY: Routes = ((None, NO_STREAM),)
"""The routes of a row that is left out. Its date still shows that the records cover that day."""

_MAX_LABELS = 10_000
_SHOWN = 10


class Router:
    """Reads the types and events in a table's rows.

    Attributes:
        types: The types that it has met, by their keys.
        events: Those of received and requested that the file has, for any type.
        has_requests: Whether its demand is called requests, and so is not just what was issued.
        demand_events: The cells that count as demand, in the order in which they were met.
    """

    def __init__(
        self, table: Table, layout: Layout, vocabulary: Vocabulary, notices: list[Notice]
    ) -> None:
        self._table, self._layout, self._vocabulary = table, layout, vocabulary
        self._shelving, self._notices = vocabulary.shelving, notices
        self.types = {type_key(x.type): x.type for x in layout.counts if x.type is not None}
        self.events = {x for x in (RECEIVE, REQUEST) if EVENTS[x] in layout.register.dates}
        self.events |= {x.event for x in layout.counts if x.event in (RECEIVE, REQUEST)}
        self.has_requests = False
        self.demand_events: dict[str, None] = {}
        self._excludes_returns = layout.stages.excludes_returns
        self._pooled_signs: set[str | None] = set()
        self._agreeing: set[tuple[str, ...]] = set()

    def check_type(self, cell: str, labels: int) -> None:
        """Refuse an empty type, or too many: `labels` sets of type and event have been met."""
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

    def require_same_group(self, type_: str, rh: str, *rivals: str) -> None:
        """Refuse two columns of blood groups that differ, as a patient's and a unit's do."""
        if (type_, rh, *rivals) in self._agreeing:
            return
        group = type_key(type_)
        if not _has_sign(type_):
            group += rh_sign(rh) or ""
        for column, other in zip(self._layout.rivals, map(type_key, rivals), strict=True):
            is_same = other in (group, group.rstrip("+-")) or group == other.rstrip("+-")
            if is_blood_group(other) and not is_same:
                raise self._layout.rivals_differ(column)
        self._agreeing.add((type_, rh, *rivals))

    def type_of(self, type_: str, rh: str) -> str:
        """A row's type from its two cells: with its Rh, unless the user's names have none."""
        shelves, sign = self._shelving.shelves, rh_sign(rh)
        if self._layout.rh is None or _has_sign(type_):
            return tidy(type_)
        whole = tidy(type_) + (sign or "")
        is_pooled = type_key(type_) in shelves or self._shelving.pools_rh
        if sign and (type_key(whole) in shelves or not is_pooled):
            return whole
        if is_pooled:
            self._pooled_signs.add(sign)
        elif any(type_key(type_ + other) in shelves for other in "+-"):
            raise InputError(f"{quote(rh)} is neither positive nor negative")
        return tidy(type_)

    def wants(self, type_: str) -> bool:
        """Whether a row's type has a shelf. A new one gets one now, if all types are to."""
        if self._layout.type is None:
            return True
        if is_total([type_]) and not self._shelving.names(type_):
            return False
        self._shelving.admit(type_)
        return self._shelving.shelf(type_) is not None

    def routes(self, type_: str, event: str) -> Routes:
        """The routes of a row that has a wanted type, and this cell for its event."""
        layout = self._layout
        if layout.register and event == EXPIRES:
            return [(None, EXPIRY)]
        routes = []
        for count in layout.counts:
            meaning = self._vocabulary.event(event) if count.event is None else count.event
            heading = "" if count.column is None else self._table.header[count.column]
            shelf = self._shelf_of(count, type_)
            if meaning == RETURN and self._excludes_returns:
                text = "Returns are not taken off, since the units that count exclude them."
                self._say_once(note("returns-ignored", text))
            elif shelf is not None and meaning != IGNORE:
                routes.append((count.column, _route(shelf, meaning, heading)))
            if meaning == REQUEST and count.event is None:
                self.demand_events[fold(event)] = None
                self._meet_demand(event)
            elif meaning == REQUEST:
                self._meet_demand(self._table.header[count.column or 0])
        return routes or self.unwanted(event)

    def unwanted(self, event: str) -> Routes:
        """The routes of a row that is left out. A bag's later events keep not even their dates."""
        register = self._layout.register
        return () if register and event != register.first_event else DATE_ONLY

    def _shelf_of(self, count: Count, type_: str) -> int | None:
        if count.shelf is not None:
            return count.shelf
        name = count.type or type_
        return self._shelving.shelf(name) if name else 0

    def _meet_demand(self, name: str) -> None:
        """Take note of whether the file's name for its demand speaks of requests or of issues."""
        if not REQUESTED.isdisjoint(words(name)) and not self._layout.register.has_issues:
            self.has_requests = True
        if not ISSUED.isdisjoint(words(name)):
            self._say_once(ISSUES_CAUTION)

    def _say_once(self, notice: Notice) -> None:
        if notice not in self._notices:
            self._notices.append(notice)

    def meet_type(self, type_: str, rh: str) -> None:
        """Add the type of a row that has proved good to `types`."""
        if self._layout.type is not None and not is_total([type_]):
            name = self.type_of(type_, rh)
            self.types.setdefault(type_key(name), name)

    def meet_event(self, event: str) -> None:
        """Add the event of a row that has proved good to `events`."""
        if self._layout.event is not None and event != EXPIRES and self._vocabulary.is_event(event):
            self.events |= {self._vocabulary.event(event)} & {RECEIVE, REQUEST}

    def report(self, left_out: Iterable[tuple[str, int]]) -> None:
        """Note the rows of other types and events, and any Rh types that are pooled.

        Args:
            left_out: The names of such types and events, each with a number of rows.

        Raises:
            FileError: If one of them may be another spelling of a wanted type.
        """
        rows: collections.Counter[str] = collections.Counter()
        for name, count in left_out:
            rows[self.types.get(type_key(name), name)] += count
        if rows:
            shown = ", ".join(f"{n:,} of {quote(name)}" for name, n in rows.most_common(_SHOWN))
            more = " and others" if len(rows) > _SHOWN else ""
            text = f"Rows of other types or events left out: {shown}{more}."
            self._notices.append(note("other-rows", text))
        for name in rows:
            if self._shelving.is_named and not self._vocabulary.ignores(name):
                self._refuse_other_spelling(name)
        if {"+", "-"} <= self._pooled_signs:
            text = f"Both Rh types of {self._table.place(0, self._layout.rh)} are pooled."
            remedy = "To take one, name it with its sign, as O-, in " + self._shelving.option()
            self._notices.append(note("rh-pooled", text, remedy + "."))

    def _refuse_other_spelling(self, name: str) -> None:
        for wanted in self._shelving.shelves:
            if may_be_the_same(name, wanted):
                raise FileError(
                    f"{self._table.name}: are the rows of {quote(name)} of the type "
                    f"{quote(self.types.get(wanted, wanted))}? If so, name both, with a comma "
                    "between. If they are of another type, pass " + event_named(IGNORE, name)
                )


def _has_sign(type_: str) -> bool:
    """Whether a type needs no RhD added, since it ends in one or is empty."""
    return type_key(type_)[-1:] in ("+", "-", "")


def _route(shelf: int, meaning: int, heading: str) -> int:
    """The route of a count of this shelf and event, under this heading."""
    route = 2 * shelf + (REQUEST + ASIDE * meaning if meaning in ASIDES else meaning)
    return route + YESTERDAY if "yesterday" in words(heading) else route
