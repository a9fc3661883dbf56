"""The words of records: the usual names for events and columns, and the user's own."""

import re
from collections.abc import Iterable

from pisjax.errors import InputError, in_prose
from pisjax.files.text import fold, listed, quote
from pisjax.records.options import IGNORE, RECEIVE, REQUEST, RecordOptions, as_list, event_named
from pisjax.records.shelving import Shelving
from pisjax.records.type_names import name_key, terms
from pisjax.substitutes import MAX_TYPES

OTHER = 2 * MAX_TYPES
"""The stream of a count that is left out. The others are numbered 2 × shelf + event."""

HEADINGS = {  # for each role, groups of names: a later group counts if no earlier one is there
    "date": [
        "timestamp datetime dateandtime",
        "date eventdate datum",
        "time when",
        "day dayno daynumber dayindex",
        "week weekno weeknumber weekof weekstart weekstarting weekbeginning weekcommencing "
        "weekend weekending isoweek yearweek",
        "month yearmonth monthyear period",
        "year",
    ],
    "time": ["time timeofday"],
    "type": ["type bloodtype bloodgroup aborh", "group abo abogroup abotype", "product"],
    "rh": ["rh rhd rhesus rhfactor rhesusfactor rhtype rhgroup rhstatus"],
    "event": ["event eventtype", "action transaction transactiontype movement", "kind direction"],
    "quantity": ["quantity qty quantityunits units count numberofunits noofunits unitcount"],
}
ISSUED = {"issued", "issue", "issues", "transfused", "transfusion", "transfusions", "used", "usage"}
"""Words for what left the shelf, which is not quite what was asked of it."""

NO_DEMAND = {
    *("expired", "outdated", "discarded", "wasted", "destroyed", "disposed", "returned"),
    *("cancelled", "canceled", "void", "timex", "binned", "out of date"),
}
"""Words for what became of a bag or an order that was no demand."""

_BALANCES = {"balance", "opening", "b f", "c f", "brought forward", "carried forward", "stocktake"}

PLACES_AND_PRODUCTS = {
    *("site", "hospital", "centre", "center", "facility", "location", "bank", "branch", "clinic"),
    *("region", "state", "province", "district", "county", "country", "city", "institution"),
    *("component", "product", "item"),
}
"""Headings of columns whose values do not share a shelf."""

ISSUES_CAUTION = (
    "Issues are not requests: they omit the requests that went unmet, and count a substitute "
    "under its own type, so demand may be too low."
)

_RECEIVED = "received receive receipt receipts supply supplied delivered delivery deliveries "
_RECEIVED += "donated donation donations arrived arrival arrivals in"
_REQUESTED = "requested request requests demand demanded"


class Vocabulary:
    """The user's names for types, events and columns, on top of the usual ones.

    Attributes:
        types: Those that are wanted.
        events: The meaning of each word or phrase, by its `terms`.
        columns: The heading that the user gave for a role. An empty one says that there is none.
    """

    def __init__(self, types: Shelving, options: RecordOptions) -> None:
        self.types = types
        words = options.received, options.requested, options.ignore_events
        given = [(word, event) for event, names in enumerate(words) for word in as_list(names)]
        usual = [(x, e) for e, xs in enumerate((_RECEIVED, _REQUESTED)) for x in xs.split()]
        self.events = {_phrase(name): event for name, event in usual + given}
        self._chosen = {name_key(name): event for name, event in given}
        for name, event in given:
            if (other := self._chosen[name_key(name)]) != event:
                both = in_prose([event_named(event), event_named(other)])
                raise InputError(both + f" both name {quote(name)}, which can have one meaning")
        self._ignored = _any_of(" ".join(x) for x, event in self.events.items() if event == IGNORE)
        self._marks = _any_of(NO_DEMAND | _BALANCES)
        self.columns = dict(options.columns or {})
        for role in self.columns:
            if role not in HEADINGS:
                raise InputError(
                    f"a column's role is one of {listed(HEADINGS)}, got {quote(role)}", "columns"
                )

    def event(self, cell: str) -> int:
        """What an event's name means."""
        event = self.events.get(_phrase(cell))
        if event is None and not fold(cell):
            raise InputError("the cell is empty, and needs an event")
        if event is None:
            raise InputError(
                f"{quote(cell)} is neither received nor requested. Say what it means with "
                + in_prose(map(event_named, (RECEIVE, REQUEST, IGNORE)), "or")
            )
        return event

    def is_event(self, cell: str) -> bool:
        return _phrase(cell) in self.events

    def ignores(self, text: str) -> bool:
        """Whether a text has a word or a phrase that the user has asked to leave out."""
        return bool(self._ignored.search(" ".join(terms(text))))

    def mark_in(self, text: str) -> str:
        """The words, if any, by which a text speaks of waste or of a balance of stock."""
        found = self._marks.search(" ".join(terms(text)))
        return found[0] if found else ""

    def chosen(self, heading: str) -> int | None:
        """The event, if the user has given this very heading as its name."""
        return self._chosen.get(name_key(heading))


def _any_of(phrases: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<!\S)({'|'.join(map(re.escape, sorted(phrases))) or '(?!)'})(?!\S)")


def _phrase(text: str) -> tuple[str, ...]:
    return tuple(terms(text)) or (fold(text),)
