"""What a column's heading says about the counts in it: their event, and their type."""

import dataclasses
import re

from pisjax.files.dates import is_date
from pisjax.files.text import fold
from pisjax.records.options import IGNORE, REQUEST
from pisjax.records.shelving import RATE_NAMES
from pisjax.records.type_names import GENERAL, is_blood_group, name_key, terms, without_terms
from pisjax.records.vocabulary import HEADINGS, ISSUED, Vocabulary

_UNITS = {"unit", "units", "qty", "quantity", "count", "type"}
_USUAL = {name for groups in HEADINGS.values() for group in groups for name in group.split()}


@dataclasses.dataclass(frozen=True)
class Count:
    """A column of counts, and what its heading says.

    Attributes:
        column: Its place, or None for one unit a row.
        type: What is left of the heading without its event, which may be a type.
        event: `RECEIVE`, `REQUEST` or `IGNORE`. None leaves it to the row.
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


def read_heading(column: int, heading: str, vocabulary: Vocabulary, issues: bool = False) -> Count:
    """With `issues`, words such as `transfused` stand for requests."""
    words, chosen = terms(heading), vocabulary.chosen(heading)
    for shelf, letter in enumerate(vocabulary.types.letters):
        for event, rate in enumerate(RATE_NAMES):
            if name_key(heading) == rate + letter and chosen in (None, event):
                return Count(column, letter.upper(), event, shelf, chosen is not None)
    phrases = {(word,): REQUEST for word in ISSUED if issues or chosen is not None}
    found = {
        range(first, first + len(phrase)): event
        for phrase, event in (phrases | vocabulary.events).items()
        for first in range(len(words))
        if tuple(words[first : first + len(phrase)]) == phrase
        if len(phrase) < len(words) or chosen is None or words[0] in ISSUED
        if phrase != ("in",) or _is_inflow(heading, words, first)
    }
    events = set(found.values())
    type_ = _type(heading, {place for places in found for place in places}, vocabulary)
    if chosen is not None:
        return Count(
            column, type_ if vocabulary.types.names(type_) else None, chosen, is_chosen=True
        )
    if IGNORE in events or len(events) < 2:
        return Count(column, type_, max(events, default=None))
    return Count(column, type_, is_unclear=True)


def _is_inflow(heading: str, words: list[str], place: int) -> bool:
    """`Units in` is a supply, but not `Units in stock`, `Demand in units` or `Age in days`."""
    if place + 1 == len(words) or re.search(r"\bin ?[(\[]", fold(heading)):
        return True
    return place == 0 and all(word in _UNITS or is_blood_group(word) for word in words[1:])


def _type(heading: str, of_event: set[int], vocabulary: Vocabulary) -> str | None:
    """The most of the heading that names a type: `blood_o` does, and failing that its `o`."""
    rests = [
        without_terms(heading, of_event | {i for i, x in enumerate(terms(heading)) if x in filler})
        for filler in ((), _UNITS, _UNITS | GENERAL)
    ]
    known = [*filter(vocabulary.types.names, rests), *filter(is_blood_group, rests)]
    return known[0] if known else rests[1] or None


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
        or vocabulary.types.names(count.type)
    )
    return 1 if is_known else -3 * is_date(cell)
