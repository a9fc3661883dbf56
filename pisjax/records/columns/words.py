"""The usual words of records, in headings and in cells, and what each kind of word says."""

import re

from pisjax._support.notices import note
from pisjax._support.text import fold, words
from pisjax.model.type_names import terms

HEADINGS = {
    "date": [
        "timestamp datetime dateandtime",
        "date eventdate datum",
        "time when",
        "day dayno daynumber dayindex",
        "week wk kw weeknum weekno weeknumber weekof weekstart weekstarting weekbeginning "
        "weekcommencing weekend weekending isoweek yearweek",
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
"""For each role of a column, groups of its names. A later group counts if no earlier one is there.

A role with none can only be given by the user.
"""

REQUESTED = {"requested", "request", "requests", "demand", "demanded"}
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


_UNKNOWN = re.compile(
    r"\?+|#?n[./]? ?[adr]\.?|nan|null|\\n|\.{1,3}|k\.? ?a\.?|s/d|tb[cd]|missing|no data|unk|unknown"
    r"|not (known|recorded|reported|available)|unbekannt|inconnu|desconocido"
)


def is_harmless(text: str) -> bool:
    """Whether a heading or a value describes the patient, the product, the price or the day."""
    return bool(_HARMLESS.search(" ".join(terms(text))))


def is_served(status: str) -> bool:
    """Whether a status is empty, or says that its row was an ordinary request or issue."""
    said = set(terms(status))
    if said & {"not", "no", "non"}:
        return False
    return not said or bool(said & (ISSUED | REQUESTED | _SERVED)) or is_harmless(status)


def is_unknown(cell: str) -> bool:
    """Whether a cell says that its count is not known, as `NA` does."""
    return bool(_UNKNOWN.fullmatch(fold(cell)))


def mark_in(text: str) -> str:
    """The words, if any, by which a text speaks of waste, a cancellation or a balance."""
    found = _MARKS.search(" ".join(terms(text)))
    return found[0] if found else ""


def without_marks(text: str) -> str:
    """A text's words, less those that speak of waste, a cancellation or a balance."""
    return _MARKS.sub("", " ".join(terms(text)))


def says_ran_out(text: str) -> bool:
    """Whether a heading or a cell says that the stock ran out."""
    return bool(RAN_OUT.search(" ".join(words(text))))
