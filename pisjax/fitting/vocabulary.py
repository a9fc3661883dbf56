"""The words of records: their names for types, events and columns."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

from pisjax.errors import InputError, Message, in_prose, named
from pisjax.fields import RATES
from pisjax.files.dates import is_date
from pisjax.files.text import fold, key, listed, quote, words

Labels = str | Iterable[str]

OTHER = len(RATES)
"""The stream of a count that is left out. The others are numbered as in `RATES`."""

RECEIVE, REQUEST, IGNORE = 0, 1, 2
EVENTS = ("received", "requested")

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

ISSUES_CAUTION = (
    "Issues are not requests: they omit the requests that went unmet, and count a substitute "
    "under its own type, so demand may be too low."
)

TYPES = named("type_a") + " and " + named("type_b")
IGNORED = named("ignore_events", flag="--ignore-event")

_RECEIVED = "received receive receipt receipts supply supplied delivered delivery deliveries "
_RECEIVED += "donated donation donations arrived arrival arrivals in"
_REQUESTED = "requested request requests demand demanded"
_OF_ANY_COUNT = r"(?<![^\W_])(units?|qty|quantity|count|type)(?![^\W_])"


def type_key(text: str) -> str:
    """What is left of a type for comparing it: `O-`, `o neg`, `0 Rh-` and `O negative` agree."""
    text = re.sub(r"[\s_()\[\]:]|\.$", "", fold(text))
    match = re.fullmatch(
        r"(ab|[abo0])-?(?:rhd?)?(?:(-|-ve|neg|negative)|\+|\+ve|pos|positive)", text
    )
    return match[1].replace("0", "o") + ("-" if match[2] else "+") if match else text


def column_named(role: str, heading: str = "NAME") -> Message:
    """How the user says which column has a role."""
    return named(
        "columns",
        keyword=f'columns={{"{role}": "{heading.strip(chr(39))}"}}',
        flag=f"--column {role}={heading}",
    )


def rh_sign(text: str) -> str | None:
    """`+` or `-` for a cell such as `Positive`, `neg`, `Rh-` or `RhD+`."""
    text = re.sub(r"^(rhesus|rh)?d?", "", type_key(text))
    sign = type_key("o" + {"p": "+", "n": "-"}.get(text, text))[1:]
    return sign if sign in ("+", "-") else None


def as_list(labels: Labels | None) -> list[str]:
    if labels is None or isinstance(labels, str) or not isinstance(labels, Iterable):
        return [] if labels is None else [str(labels)]
    return [str(label) for label in labels]


@dataclasses.dataclass(frozen=True)
class Count:
    """A column of counts, or None for one unit a row, and what its name says."""

    column: int | None
    type: str | None = None
    event: int | None = None
    stream: int | None = None


class Vocabulary:
    """The user's names for types, events and columns, on top of the usual ones."""

    def __init__(
        self,
        *,
        type_a: Labels | None = None,
        type_b: Labels | None = None,
        received: Labels = (),
        requested: Labels = (),
        ignore: Labels = (),
        columns: Mapping[str, str] | None = None,
    ) -> None:
        labels = as_list(type_a), as_list(type_b)
        if labels[1] and not labels[0]:
            raise InputError(
                named("type_b") + " needs " + named("type_a") + ". Name both types, or one as A"
            )
        self.is_named = bool(labels[0])
        self.labels = labels if self.is_named else (["A"], ["B"])
        self.shelves = {type_key(x): shelf for shelf in (0, 1) for x in self.labels[shelf]}
        for label in self.labels[0]:
            if self.shelves[type_key(label)]:
                raise InputError(f"type {quote(label)} cannot be both A and B", "type_b")
        meanings = [
            *((_RECEIVED.split(), RECEIVE), (_REQUESTED.split(), REQUEST)),
            *((received, RECEIVE), (requested, REQUEST), (ignore, IGNORE)),
        ]
        self.events = {
            " ".join(words(name)) or fold(name): event
            for names, event in meanings
            for name in as_list(names)
        }
        self._chosen = {key(x): event for names, event in meanings[2:] for x in as_list(names)}
        self.columns = dict(columns or {})
        for role in self.columns:
            if role not in HEADINGS:
                raise InputError(
                    f"a column's role is one of {listed(HEADINGS)}, got {quote(role)}", "columns"
                )
        usual = " ".join(group for groups in HEADINGS.values() for group in groups).split()
        self._headings = {*usual, *(key(name) for name in self.columns.values() if name)}

    def knows(self, heading: str) -> int:
        """1 for what could head a column of records, and less than 0 for a date."""
        if re.search(r"[,;|\t].*[,;|\t]", heading):  # a whole row, split wrongly
            return 0
        if key(heading) in self._headings or self.count(0, heading).event is not None:
            return 1
        if "date" in words(heading):
            return 1
        is_ours = type_key(heading) in self.shelves or not ISSUED.isdisjoint(words(heading))
        return 1 if is_ours else -3 * is_date(heading)

    def event(self, cell: str) -> int:
        """What an event's name means."""
        event = self.events.get(" ".join(words(cell)) or fold(cell))
        if event is None and not fold(cell):
            raise InputError("the cell is empty, and needs an event")
        if event is None:
            raise InputError(
                f"{quote(cell)} is neither received nor requested. Say what it means with "
                + in_prose([named("received"), named("requested"), IGNORED], "or")
            )
        return event

    def shelf(self, type_: str) -> int | None:
        """Where a type goes. If none are named, a file's only type is A, whatever it is called."""
        return self.shelves.get(type_key(type_), None if self.is_named else 0)

    def is_ours(self, count: Count) -> bool:
        """Whether a column counts units of A or B, or leaves that to its rows."""
        return count.type is None or count.stream is not None or self.shelf(count.type) is not None

    def is_chosen(self, heading: str) -> bool:
        """Whether the user has given this very heading as the name of an event."""
        return key(heading) in self._chosen

    def count(self, column: int, heading: str, events: Mapping[str, int] | None = None) -> Count:
        """What a column's name says about the counts in it, by these words or else by all."""
        if self.is_chosen(heading) and not any(key(heading) == key(rate) for rate in RATES):
            return Count(column, None, self._chosen[key(heading)])
        for stream, rate in enumerate(RATES):
            if key(heading) == key(rate):
                return Count(column, rate[-1].upper(), stream % 2, stream)
        text = re.sub(_OF_ANY_COUNT, "", fold(heading))
        for name, event in (events or self.events).items():
            spelled = re.escape(name).replace("\\ ", r"[\W_]+")
            text, found = re.subn(rf"(?<![^\W_]){spelled}(?![^\W_])", " ", text, count=1)
            if found:
                return Count(column, _bare(text), event)
        return Count(column, heading if type_key(heading) in self.shelves else _bare(text))


def _bare(text: str) -> str | None:
    return text.lstrip(" _-(/").strip(" _()[]:/") or None
