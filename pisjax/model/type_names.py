"""Names of types, and above all of blood groups, whose sign is a part of the name."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from pisjax._support.errors import InputError
from pisjax._support.text import fold, listed, quote

_IVE = r"[iíy]+e?[vfwu](?:[aeo][nrs]?|[st]|n[aiíyý]|inen)?"  # as in positive, positief, pozitivní
POSITIVE = rf"po[sz][iy]t{_IVE}|po[sz]|plus|dodatni[ae]?|полож\w*|阳性|陽性|양성"
NEGATIVE = rf"n[eé]gat{_IVE}|n[eé]g|minus|moins|ujemn[aey]|отриц\w*|отр|阴性|陰性|음성"
"""Patterns of the words for RhD."""

_SIGNED_GROUP = (
    r"(?<![^\W_])(?:ab|[abo0])(?:[\s_-]*rh(?:[eé]sus)?[\s(]*d?\)?)?[\s_(]*"
    rf"(?:(?:[+-]ve|-?[\s_]*(?:{POSITIVE}|{NEGATIVE}))(?![^\W_])|[+-](?!\d))"
)
_GROUP_KEY = re.compile(
    rf"(ab|[abo0])-?(?:rh(?:[eé]sus)?d?)?-??(?:(-|-ve|{NEGATIVE})|\+|\+ve|{POSITIVE})"
)
_TERM = re.compile(_SIGNED_GROUP + r"|[^\W_]+")
_IN_A_TABLE = re.compile(r"[\w' ]*[\w']\[(?!(?:units?|bags|%)\])(.+)\]")  # Orders[date]

Value = TypeVar("Value")

OTHERS = "*"
"""In a dict by type, all the types that it does not name."""

GENERAL = {
    *("daily", "weekly", "monthly", "total", "number", "no", "of", "bags", "actual", "blood"),
    *("group", "grp", "in", "for", "per", "day", "week", "month", "n", "num", "amount"),
    *("today", "yesterday"),
}
"""Words of a heading that are no part of a type's name."""


@functools.lru_cache(4096)
def type_key(text: str) -> str:
    """What is left of a type for comparing it: `O-`, `o neg`, `0 Rh-` and `O negative` agree."""
    text = re.sub(r"[\s_()\[\]:]|\.$", "", fold(text))
    match = _GROUP_KEY.fullmatch(text)
    if not match:
        return text
    return match[1].replace("0", "o") + ("-" if match[2] else "+")


def is_blood_group(text: str) -> bool:
    """Whether this is an ABO group, with or without its Rh."""
    return bool(re.fullmatch(r"(ab|[abo])[+-]?", type_key(text)))


def is_general(type_: str) -> bool:
    """Whether these words say nothing of a type, as in `Total demand` or `Blood demand`."""
    return GENERAL.issuperset(terms(type_))


def rh_sign(text: str) -> str | None:
    """`+` or `-` for a cell such as `Positive`, `neg`, `Rh-` or `RhD+`."""
    text = re.sub(r"^(rhesus|rh)?d?", "", type_key(text))
    text = re.sub(r"^(p)osit[ií].*|^(n)[eé]gat[ií].*", r"\1\2", text)  # in other languages too
    sign = type_key("o" + {"p": "+", "n": "-"}.get(text, text))[1:]
    return sign if sign in ("+", "-") else None


def terms(text: str) -> list[str]:
    """The words of a name, in which a blood group with its sign is one word."""
    return [type_key(term) for term in _TERM.findall(fold(text))]


def name_key(text: str) -> str:
    """What is left of a heading or an event for comparing it. `O-` and `O+` stay apart."""
    column = _IN_A_TABLE.fullmatch(fold(text))
    return "".join(terms(column[1] if column else text)) or fold(text)


def may_be_the_same(other: str, ours: str) -> bool:
    """Whether another type looks like our blood group: `O- (irradiated)` or `ON` for `O-`."""
    short = type_key(ours).replace("-", "n").replace("+", "p")
    is_within = type_key(ours) in terms(other) or type_key(other) == short
    return is_blood_group(ours) and not is_blood_group(other) and is_within


def without_terms(text: str, places: set[int]) -> str:
    """The text without its `terms` at these places, and without the punctuation that they leave."""
    index = iter(range(len(text) + 1))
    rest = _TERM.sub(lambda term: " " if next(index) in places else term[0], fold(text))
    return " ".join(rest.split()).lstrip(" _-(/.,").strip(" _()[]:/.,#")


def matching(name: object, types: Collection[str]) -> str | None:
    """The one type that goes by this name, in this or another spelling."""
    if name in types:
        return str(name)
    alike = [type_ for type_ in types if type_key(type_) == type_key(str(name))]
    return alike[0] if len(alike) == 1 else None


def type_index(subject: str, name: object, types: Sequence[str]) -> int:
    """The place of a type that the input `subject` names."""
    if (found := matching(name, types)) is None:
        raise InputError(
            subject + f" names {quote(str(name))}, which is not among the types {listed(types, 32)}"
        )
    return types.index(found)


def given_by_type(
    subject: str, given: Mapping[str, Value], types: Sequence[str]
) -> dict[str, Value]:
    """A user's dict by type, keyed by the types' own names and in their order.

    A key may be any spelling of a type, or "*" for all that no key names. A type that the dict does
    not cover is left out. `subject` names the input in an error.
    """
    own: dict[str, Value] = {}
    for name, value in given.items():
        if name == OTHERS:
            continue
        type_ = types[type_index(subject, name, types)]
        if type_ in own:
            raise InputError(subject + f" names {quote(type_)} twice")
        own[type_] = value
    if OTHERS in given:
        return {type_: own.get(type_, given[OTHERS]) for type_ in types}
    return {type_: own[type_] for type_ in types if type_ in own}


class TypeDict(dict[str, Any]):
    """A dict by type, in which `o neg` finds `O-`."""

    def __missing__(self, name: str) -> Any:
        if (found := matching(name, self)) is None:
            raise KeyError(name)
        return self[found]


def names_in(text: str, types: Collection[str] = ()) -> list[str]:
    """The types in a list as a user writes one, in the spelling of the known `types`.

    Commas divide the names, and so do spaces, unless they are a part of a name that is known, that
    is a blood group or that stands in quotation marks. A dash is an empty list.
    """
    if type_key(text) in ("-", "none") and not matching(text, types):
        return []
    parts = re.findall(r'"[^"]*"|[^,;\s][^,;]*', text)
    names: list[str] = []
    while parts:
        # A known name may hold commas itself, so the longest run of parts is tried first.
        runs = (", ".join(x.strip() for x in parts[:n]) for n in range(len(parts), 0, -1))
        if known := next((run for run in runs if matching(run, types)), None):
            names.append(known)
            del parts[: known.count(", ") + 1]
            continue
        part = parts.pop(0).strip()
        if part.startswith('"') or is_blood_group(part) or (not types and "," in text):
            names.append(part.strip('"'))
        else:
            names += part.split()
    return [matching(name, types) or name for name in names]
