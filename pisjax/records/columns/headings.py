"""What a heading says of the counts below it: their event, and perhaps their type."""

import dataclasses
import re

from pisjax._support.text import fold
from pisjax.model.type_names import GENERAL, is_blood_group, name_key, terms, without_terms
from pisjax.records.columns.shelving import RATE_NAMES
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import HEADINGS, ISSUED
from pisjax.records.files.dates import is_date
from pisjax.records.options import BOOKED, EMERGENCY, IGNORE, REQUEST

_UNITS = {"unit", "units", "qty", "quantity", "count", "type"}
_USUAL = {name for groups in HEADINGS.values() for group in groups for name in group.split()}


@dataclasses.dataclass(frozen=True)
class Count:
    """A column of counts, and what its heading says.

    Attributes:
        column: Its place, or None for one unit a row.
        type: What is left of the heading without its event, which may be a type.
        event: `RECEIVE`, `REQUEST`, `IGNORE` or one of `ASIDES`. None leaves it to the row.
        shelf: For a heading such as `demand_b`, which names a shelf whatever its type is.
        is_chosen: Whether the user has named this very column.
        is_unclear: Whether it names both events, as `Requests received` does.
    """

    column: int | None
    type: str | None = None
    event: int | None = None
    shelf: int | None = None
    is_chosen: bool = False
    is_unclear: bool = False


def read_heading(
    column: int, heading: str, vocabulary: Vocabulary, *, issues: bool = False
) -> Count:
    """The event and the type that a heading names.

    With `issues`, words such as `transfused` stand for requests.
    """
    words, chosen = terms(heading), vocabulary.chosen(heading)
    for shelf, letter in enumerate(vocabulary.shelving.letters):
        for event, rate in enumerate(RATE_NAMES):
            if name_key(heading) == rate + letter and chosen in (None, event):
                return Count(column, letter.upper(), event, shelf, chosen is not None)
    phrases = {(word,): REQUEST for word in ISSUED if issues or chosen is not None}
    found: dict[range, int] = {}  # the event that each run of words names
    for phrase, event in (phrases | vocabulary.events).items():
        for first in range(len(words)):
            if tuple(words[first : first + len(phrase)]) != phrase:
                continue
            # A heading that the user has given an event may still be the name of a type.
            is_own_name = chosen is not None and len(phrase) == len(words)
            if is_own_name and words[0] not in ISSUED:
                continue
            if phrase != ("in",) or _is_inflow(heading, words, first):
                found[range(first, first + len(phrase))] = event
    found = _without_overlaps(found)
    events = set(found.values())
    type_ = _type_in(heading, {place for places in found for place in places}, vocabulary)
    if chosen is not None:
        return Count(
            column, type_ if vocabulary.shelving.names(type_) else None, chosen, is_chosen=True
        )
    if IGNORE in events:
        return Count(column, type_, IGNORE)
    if BOOKED in events:  # as in `Booked demand`
        return Count(column, type_, BOOKED)
    if len(events) > 1:
        return Count(column, type_, is_unclear=True)
    return Count(column, type_, events.pop() if events else None)


def _without_overlaps(found: dict[range, int]) -> dict[range, int]:
    """The events in a heading, less those whose words are a part of an emergency's name.

    `Emergency deliveries` are no deliveries, but `Emergency units requested` are requests.
    """
    urgent = {place for places, event in found.items() if event == EMERGENCY for place in places}
    others = {places: event for places, event in found.items() if not urgent.issuperset(places)}
    return others or {places: event for places, event in found.items() if event == EMERGENCY}


def _is_inflow(heading: str, words: list[str], place: int) -> bool:
    """Whether the word `in` at this place of a heading makes it a supply.

    `Units in` is one, but not `Units in stock`, `Demand in units` or `Age in days`.
    """
    if place + 1 == len(words) or re.search(r"\bin ?[(\[]", fold(heading)):
        return True
    return place == 0 and all(word in _UNITS or is_blood_group(word) for word in words[1:])


def _type_in(heading: str, of_event: set[int], vocabulary: Vocabulary) -> str | None:
    """The most of a heading that names a type: `blood_o` does, and failing that its `o`.

    `of_event` has the places of the words that name its event.
    """
    rests = [
        without_terms(heading, of_event | {i for i, x in enumerate(terms(heading)) if x in filler})
        for filler in ((), _UNITS, _UNITS | GENERAL, _UNITS | GENERAL | vocabulary.shared_words)
    ]
    known = [*filter(vocabulary.shelving.names, rests), *filter(is_blood_group, rests)]
    if known:
        return known[0]
    _, without_units, *_ = rests
    return without_units or None


def heading_score(cell: str, vocabulary: Vocabulary) -> int:
    """1 for what could head a column, more if the user says it does, and under 0 for a date."""
    if re.search(r"[,;|\t].*[,;|\t]", cell):  # a whole row, split wrongly
        return 0
    if name_key(cell) in map(name_key, filter(None, vocabulary.columns.values())):
        return 5
    count = read_heading(0, cell, vocabulary, issues=True)
    is_known = (
        name_key(cell) in _USUAL
        or "date" in terms(cell)
        or count.event is not None
        or count.is_unclear
        or vocabulary.shelving.names(count.type)
        or (not vocabulary.shelving.letters and is_blood_group(cell))
    )
    if is_known:
        return 1
    return -3 if is_date(cell) else 0
