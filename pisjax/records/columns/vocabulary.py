"""The user's own names for types, events and columns, on top of the usual ones."""

import re
from collections.abc import Iterable

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose
from pisjax._support.text import fold, listed, quote
from pisjax.model.type_names import name_key, terms
from pisjax.records.columns.shelving import Shelving
from pisjax.records.columns.words import HEADINGS, REQUESTED
from pisjax.records.options import (
    BOOKED,
    DISCARD,
    EMERGENCY,
    IGNORE,
    RECEIVE,
    REQUEST,
    RETURN,
    RecordOptions,
    as_list,
    event_named,
)

_RECEIVED = (
    *("received", "receive", "receipt", "receipts", "supply", "supplied", "delivered", "delivery"),
    *("deliveries", "donated", "donation", "donations", "arrived", "arrival", "arrivals", "in"),
)
_RETURNED = ("returned", "return", "returns", "returned to stock", "returned unused")
_DISCARDED = ("discarded", "discards", "discard", "expired", "time expired", "outdated", "wasted")
_EMERGENCY = (
    *("emergency units", "emergency delivery", "emergency deliveries", "emergency supply"),
    *("emergency order", "emergency orders"),
)


_USUAL_EVENTS: dict[int, Iterable[str]] = {
    RECEIVE: _RECEIVED,
    REQUEST: REQUESTED,
    RETURN: _RETURNED,
    DISCARD: _DISCARDED,
    EMERGENCY: _EMERGENCY,
}


class Vocabulary:
    """The user's names for types, events and columns, on top of the usual ones.

    Attributes:
        shelving: The types that are wanted, and the shelf of each.
        events: The meaning of each word or phrase, by its `terms`.
        columns: The heading that the user gave for a role. An empty one says that there is none.
        ignored_columns: The `name_key` of each heading that the user says has no bearing.
        trusts_counts: Whether the user vouches for counts that look like something else.
        shared_words: Those in the headings of all blood groups, as in `plt_a` and `plt_o`.
    """

    def __init__(self, shelving: Shelving, options: RecordOptions) -> None:
        self.shelving = shelving
        words = options.received, options.requested, options.ignore_events
        given = [(word, event) for event, names in enumerate(words) for word in as_list(names)]
        given += [(word, BOOKED) for word in as_list(options.booked or None)]
        usual = [(name, event) for event, names in _USUAL_EVENTS.items() for name in names]
        self.events = {_phrase(name): event for name, event in usual + given}
        self._chosen = {name_key(name): event for name, event in given}
        for name, event in given:
            if (other := self._chosen[name_key(name)]) != event:
                both = in_prose([event_named(event), event_named(other)])
                raise InputError(both + f" both name {quote(name)}, which can have one meaning")
        self._ignored = _any_of(" ".join(x) for x, event in self.events.items() if event == IGNORE)
        self.ignored_columns = set(map(name_key, as_list(options.ignore_columns)))
        self.trusts_counts = options.trust_counts
        self.columns = dict(options.columns or {})
        self.shared_words: set[str] = set()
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
        """Whether a cell is the name of an event, usual or the user's."""
        return _phrase(cell) in self.events

    def ignores(self, text: str) -> bool:
        """Whether a text has a word or a phrase that the user has asked to leave out."""
        return bool(self._ignored.search(" ".join(terms(text))))

    def has_role(self, heading: str) -> bool:
        """Whether the user has given this column a role."""
        return name_key(heading) in map(name_key, filter(None, self.columns.values()))

    def chosen(self, heading: str) -> int | None:
        """The event, if the user has given this very heading as its name."""
        return self._chosen.get(name_key(heading))


def _any_of(phrases: Iterable[str]) -> re.Pattern[str]:
    """A pattern that finds any of these phrases as whole words."""
    choices = "|".join(map(re.escape, sorted(phrases))) or "(?!)"  # which matches nothing
    return re.compile(rf"(?<!\S)({choices})(?!\S)")


def _phrase(text: str) -> tuple[str, ...]:
    """The form in which the name of an event is looked up."""
    return tuple(terms(text)) or (fold(text),)
