"""The words of records: the usual ones and the user's own, and what a heading says with them."""

import dataclasses
import re
from collections.abc import Iterable

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose
from pisjax._support.notices import note
from pisjax._support.text import fold, listed, quote
from pisjax.model.substitutes import MAX_TYPES
from pisjax.model.type_names import GENERAL, is_blood_group, name_key, terms, without_terms
from pisjax.records.columns.shelving import RATE_NAMES, Shelving
from pisjax.records.files.dates import is_date
from pisjax.records.options import (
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

_UNITS = {"unit", "units", "qty", "quantity", "count", "type"}
OTHER = 2 * MAX_TYPES
"""The stream of a count that is left out. The others are numbered 2 × shelf + event."""

HEADINGS = {  # for each role, groups of names: a later group counts if no earlier one is there
    "date": [
        "timestamp datetime dateandtime",
        "date eventdate datum",
        "time when",
        "day dayno daynumber dayindex",
        "week wk kw weeknum weekno weeknumber weekof weekstart weekstarting weekbeginning "
        "weekcommencing "
        "weekend weekending isoweek yearweek",
        "month mth mnth mo monthno monthnumber monat yearmonth monthyear period",
        "year yr yyyy jahr",
    ],
    "year": [],
    "time": ["time timeofday"],
    "type": ["type bloodtype bloodgroup aborh", "group abo abogroup abotype", "product"],
    "rh": ["rh rhd rhesus rhfactor rhesusfactor rhtype rhgroup rhstatus"],
    "event": ["event eventtype", "action transaction transactiontype movement", "kind direction"],
    "quantity": ["quantity qty quantityunits units count numberofunits noofunits unitcount"],
    "multiplier": [],
    "stock": [],
    "stockout": [],
}
ISSUED = {
    *("issued", "issue", "issues", "transfused", "transfusion", "transfusions", "used", "usage"),
    *("sold", "dispensed", "consumed", "administered"),
}
"""Words for what left the shelf, which is not quite what was asked of it."""

NO_DEMAND = {
    *("expired", "outdated", "discarded", "wasted", "destroyed", "disposed", "returned"),
    *("cancelled", "canceled", "void", "timex", "binned", "out of date"),
}
"""Words for what became of a bag or an order that was no demand."""

WASTE = re.compile(
    r"\b((time )?expired|outdated|out of date|timex|discard(ed)?|wast(ed|e|age)|destroyed|disposed"
    r"|binned|spoil(ed|t|age)|damaged|broken|writ(e|ten) off|verfall(en)?|verworfen"
    r"|p[ée]rim[ée]e?s?|caducad[oa]s?|vencid[oa]s?|scadut[oaie])\b"
)
BALANCE = re.compile(
    r"\b(balance|opening|b f|c f|(brought|carried) forward|stock ?take|reconciliation|adjustment"
    r"|inventur|ajuste)\b"
)
_CANCELLED = (
    r"\b(cancel\w*|void(ed)?|storn\w*|(ge)?ann?ul(l?[ée]|l?a[dt]|lie)\w*|deleted|returned)\b"
)
_MARKS = re.compile("|".join([WASTE.pattern, BALANCE.pattern, _CANCELLED]))

RAN_OUT = re.compile(
    r"out ?of ?stock|stock ?out|sold ?out|\bran out|\boos\b|unavailable|ausverkauft|rupture"
    r"|agotad|esaurit"
)
UNMET = re.compile(
    r"shortage|shortfall|back ?order|lost sales|\bun(met|filled|fulfilled|served)\b"
    r"|\bnot (issued|met|filled|supplied)\b"
)

YES = {
    *("1", "y", "yes", "true", "t", "x", "ja", "j", "oui", "si", "sí", "sì", "s", "sim", "ya"),
    *("evet", "tak", "ano", "да", "是", "예", "wahr", "vrai", "verdadero", "-1", "1.0", "✓", "*"),
}
NO = {
    *("", "-", "0", "n", "no", "false", "f", "nein", "non", "não", "nao", "nee", "nej", "tidak"),
    *("hayır", "nie", "ne", "нет", "否", "아니오", "falsch", "faux", "falso", "0.0"),
}
STATUSES = {"status", "outcome", "disposition", "fate", "statut", "état", "etat", "estado", "stato"}

_SERVED = {
    *("done", "complete", "completed", "fulfilled", "filled", "delivered", "dispatched", "given"),
    *("ok", "shipped", "approved", "confirmed", "final", "posted", "paid", "closed", "partial"),
}
_HARMLESS = re.compile(
    r"\b(ir+adi|bestrahl|cmv|leu[ck]o|washed|apher|pooled|crossmatch|xm\b|rh|kell|hla|p[a]?ediatric"
    r"|neonat|adult|child|sex|gender|g[ée]nero|geschlecht|fe?male|male|age\b|pregnan|insur|member"
    r"|urgen|dring|emergen|notfall|routine|elective|priorit|stat\b|acute|trauma|massive|mtp\b"
    r"|(in|out)patient|icu\b|ward|room|bed\b|theat|surg|station|shift|night|on ?call|out of hours"
    r"|week|wochen|work ?(ing )?day|holiday|feiertag|ferien|f[ée]ri[ée]|feriado|festiv|libur|school"
    r"|diagnos|indicat|special|depart|abteilung|servi[cz]|source|channel|method|rutin|cito\b"
    r"|season|weather|rain|snow|promo|discount|online|paid|payment|tax|price|preis|prix|pre[czç])"
)

PLACES_AND_PRODUCTS = {
    *("site", "hospital", "centre", "center", "facility", "location", "bank", "branch", "clinic"),
    *("region", "state", "province", "district", "county", "country", "city", "institution"),
    *("component", "product", "item"),
}
"""Headings of columns whose values do not share a shelf."""

ISSUES_CAUTION = note(
    "issues",
    "Issues are not requests: they omit the requests that went unmet, and count a substitute "
    "under its own type, so demand may be too low.",
)

_RECEIVED = "received receive receipt receipts supply supplied delivered delivery deliveries "
_RECEIVED += "donated donation donations arrived arrival arrivals in"
REQUESTED = {"requested", "request", "requests", "demand", "demanded"}
_RETURNED = ("returned", "return", "returns", "returned to stock", "returned unused")
_DISCARDED = ("discarded", "discards", "discard", "expired", "time expired", "outdated", "wasted")
_EMERGENCY = (
    *("emergency units", "emergency delivery", "emergency deliveries", "emergency supply"),
    *("emergency order", "emergency orders"),
)


_USUAL = {name for groups in HEADINGS.values() for group in groups for name in group.split()}


class Vocabulary:
    """The user's names for types, events and columns, on top of the usual ones.

    Attributes:
        types: Those that are wanted.
        events: The meaning of each word or phrase, by its `terms`.
        columns: The heading that the user gave for a role. An empty one says that there is none.
        ignored_columns: The `name_key` of each heading that the user says has no bearing.
        trusts_counts: Whether the user vouches for counts that look like something else.
        shared: The words that the headings of all blood groups have, as `plt_a` and `plt_o` do.
    """

    def __init__(self, types: Shelving, options: RecordOptions) -> None:
        self.types = types
        words = options.received, options.requested, options.ignore_events
        given = [(word, event) for event, names in enumerate(words) for word in as_list(names)]
        usual = [(x, RECEIVE) for x in _RECEIVED.split()] + [(x, REQUEST) for x in REQUESTED]
        usual += [(x, RETURN) for x in _RETURNED] + [(x, DISCARD) for x in _DISCARDED]
        usual += [(x, EMERGENCY) for x in _EMERGENCY]
        self.events = {_phrase(name): event for name, event in usual + given}
        self._chosen = {name_key(name): event for name, event in given}
        for name, event in given:
            if (other := self._chosen[name_key(name)]) != event:
                both = in_prose([event_named(event), event_named(other)])
                raise InputError(both + f" both name {quote(name)}, which can have one meaning")
        self._ignored = _any_of(" ".join(x) for x, event in self.events.items() if event == IGNORE)
        self.ignored_columns = set(map(name_key, as_list(options.ignore_columns)))
        self.trusts_counts = options.trust_counts
        self.columns, self.shared = dict(options.columns or {}), set[str]()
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

    @staticmethod
    def mark_in(text: str) -> str:
        """The words, if any, by which a text speaks of waste, a cancellation or a balance."""
        found = _MARKS.search(" ".join(terms(text)))
        return found[0] if found else ""

    @staticmethod
    def without_marks(text: str) -> str:
        return _MARKS.sub("", " ".join(terms(text)))

    def has_role(self, heading: str) -> bool:
        """Whether the user has given this column a role."""
        return name_key(heading) in map(name_key, filter(None, self.columns.values()))

    def chosen(self, heading: str) -> int | None:
        """The event, if the user has given this very heading as its name."""
        return self._chosen.get(name_key(heading))


def is_harmless(text: str) -> bool:
    """Whether a heading or a value describes the patient, the product, the price or the day."""
    return bool(_HARMLESS.search(" ".join(terms(text))))


def is_served(status: str) -> bool:
    """Whether a status is empty, or says that its row was an ordinary request or issue."""
    said = set(terms(status))
    if said & {"not", "no", "non"}:
        return False
    return not said or bool(said & (ISSUED | REQUESTED | _SERVED)) or is_harmless(status)


def _any_of(phrases: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<!\S)({'|'.join(map(re.escape, sorted(phrases))) or '(?!)'})(?!\S)")


def _phrase(text: str) -> tuple[str, ...]:
    return tuple(terms(text)) or (fold(text),)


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
    found = _without_overlaps(found)
    events = set(found.values())
    type_ = _type(heading, {place for places in found for place in places}, vocabulary)
    if chosen is not None:
        return Count(
            column, type_ if vocabulary.types.names(type_) else None, chosen, is_chosen=True
        )
    if IGNORE in events or len(events) < 2:
        return Count(column, type_, IGNORE if IGNORE in events else max(events, default=None))
    return Count(column, type_, is_unclear=True)


def _without_overlaps(found: dict[range, int]) -> dict[range, int]:
    """`Emergency deliveries` are no deliveries, but `Emergency units requested` are requests."""
    urgent = {place for places, event in found.items() if event == EMERGENCY for place in places}
    others = {places: event for places, event in found.items() if not urgent.issuperset(places)}
    return others or {places: event for places, event in found.items() if event == EMERGENCY}


def _is_inflow(heading: str, words: list[str], place: int) -> bool:
    """`Units in` is a supply, but not `Units in stock`, `Demand in units` or `Age in days`."""
    if place + 1 == len(words) or re.search(r"\bin ?[(\[]", fold(heading)):
        return True
    return place == 0 and all(word in _UNITS or is_blood_group(word) for word in words[1:])


def _type(heading: str, of_event: set[int], vocabulary: Vocabulary) -> str | None:
    """The most of the heading that names a type: `blood_o` does, and failing that its `o`."""
    rests = [
        without_terms(heading, of_event | {i for i, x in enumerate(terms(heading)) if x in filler})
        for filler in ((), _UNITS, _UNITS | GENERAL, _UNITS | GENERAL | vocabulary.shared)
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
        or (not vocabulary.types.letters and is_blood_group(cell))
    )
    return 1 if is_known else -3 * is_date(cell)
