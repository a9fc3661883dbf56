"""Which cells of the records a message may show.

Notes are saved in rules and reports, and a hospital's export may name its patients under any
heading. So values are shown only where there is a reason to think that they name nobody.
"""

import re
from collections.abc import Collection

from pisjax._support.messages import Message
from pisjax._support.text import counted, listed, quote, words
from pisjax.model.type_names import is_blood_group
from pisjax.records.columns.words import NO, PLACES_AND_PRODUCTS, STATUSES, YES

_PEOPLE = re.compile(
    r"pa[tczs]ien|name|nombre|don[oa]r|doctor|physician|clinician|consultant|nurse|recipient"
    r"|customer|client|birth|phone|mail|address"
    r"|\b(pt|nom|nome|nama|naam|mrn|nhs|ssn|dob|staff|user|operator|initials|by)\b"
)
_CATEGORIES = {
    *PLACES_AND_PRODUCTS,
    *STATUSES,
    *("ward", "department", "dept", "store", "shop", "type", "group", "rh", "rhd", "abo", "event"),
    *("priority", "urgency", "shift", "unit", "uom", "weekday"),
}
_IDENTIFYING = re.compile(r"@|\d{5}|\d+[-/.]\d+[-/.]\d|\w, ?\w|\b(dr|mr|mrs|ms|prof)\b", re.I)
_MOST_CATEGORIES = 30


def _is_category(heading: str) -> bool:
    """Its last word decides: `Hospital name` and `Patient group` are, `Hospital number` is not."""
    subject = [word for word in words(heading) if word != "name"]
    return bool(subject) and subject[-1] in _CATEGORIES


def is_about_people(heading: str) -> bool:
    return bool(_PEOPLE.search(" ".join(words(heading))))


def names_people(heading: str) -> bool:
    """Whether a heading says that its cells tell one person from another."""
    return is_about_people(heading) and not _is_category(heading)


def looks_identifying(cell: str) -> bool:
    """Whether it has a long number, a date, an address, a title, or a name in two parts."""
    return bool(_IDENTIFYING.search(cell))


def may_show(heading: str, values: Collection[str]) -> bool:
    """Whether the values are a few sites, products or the like, or else too plain to be names."""
    if names_people(heading) or len(values) > _MOST_CATEGORIES:
        return False
    if _is_category(heading):
        return not any(map(looks_identifying, values))
    return all(
        value.casefold() in YES | NO or is_blood_group(value) or re.fullmatch(r"\d{1,2}", value)
        for value in values
    )


def shown(heading: str, values: Collection[str], most: int = 12) -> str:
    """A column's values for a message, or just their number."""
    return listed(values, most) if may_show(heading, values) else counted(len(values), "value")


def without_cell(message: Message, cell: str) -> Message:
    """A message on a cell, which it no longer quotes."""
    return Message(
        *(x.replace(quote(cell), "the cell") if isinstance(x, str) else x for x in message.parts)
    )
