"""The blood groups that types' names stand for, however they are written.

A group is given as its `type_key`: `o-`, `ab+`, or `a` where the name has no RhD. Some spellings,
such as `0`, `ON` or `5100`, are groups only among other groups, so names are read together.
"""

import re
from collections.abc import Collection

from pisjax._support.text import fold, words
from pisjax.model.type_names import NEGATIVE, POSITIVE, is_blood_group, terms

_LETTER = r"a-z0-9\u00c0-\u024f\u0400-\u04ff"
_CYRILLIC = str.maketrans("\u0430\u0432\u043e", "abo")
_RH = r"(?:rh(?:[eé]sus)?|резус)[\s_(]*(?:d\b|d(?=[pn_]))?\)?"
_WORD = rf"(?:(?P<plus>{POSITIVE})|(?P<minus>{NEGATIVE}))(?![{_LETTER}])"
_SIGN = rf"[\s_(:]*(?:-?[\s_]*{_WORD}|(?P<sign>[+-])(?!\d))"
_GROUP = re.compile(
    rf"(?<![{_LETTER}])(?<!\d\.)(?!0\.\d)"  # within no word or number
    r"(?P<abo>[a\u0430][12]?[b\u0432]?|[bo0\u0432\u043e])"
    r"(?:\s*\(?\b(?:iv|i{1,3})\b\)?)?[型형]?"  # as in A(II)
    rf"(?:(?:[\s_,/(-]*(?:{_RH}|d))?{_SIGN}|(?![{_LETTER}]))"
)
_RH_APART = re.compile(rf"(?:{_RH}|^(?=\w)){_SIGN}")  # as in "RhD negative, group O"
_SHORT = re.compile(r"(ab|[abo0]) ?([pn])")
_ROMAN = re.compile(rf"(?P<number>iv|i{{1,3}})(?:\s*(?:{_RH})?{_SIGN}\)?)?")
_NUMBERED = {"i": "o", "ii": "a", "iii": "b", "iv": "ab"}

_ISBT_CODE = re.compile(r"(?:=?%)?(\d\d|\d(?=00$))[0-9a-z]0")  # a spreadsheet drops the 0 of 0600
_ISBT_SIGNED = {95: "o-", 51: "o+", 6: "a-", 62: "a+", 17: "b-", 73: "b+", 28: "ab-", 84: "ab+"}
_ISBT_USUAL = _ISBT_SIGNED | {55: "o", 66: "a", 77: "b", 88: "ab"}
_ISBT_ALL = _ISBT_USUAL | {  # the codes beside a usual one are for directed and autologous units
    code + step: group for code, group in _ISBT_SIGNED.items() for step in range(-4, 4)
}

_OF_OTHER_THINGS = {
    *("grade", "class", "size", "quality", "tier", "vitamin", "model"),
    *("hospital", "site", "ward", "clinic", "centre", "center", "store", "fridge"),
}
"""Words beside which a letter is no blood group."""


def groups_in(name: str) -> list[str]:
    """The blood groups that are plainly in a heading or a name, such as `FFP A+` or `O-, O+`."""
    return [term for term in terms(name) if is_blood_group(term)]


def are_plainly_groups(names: Collection[str]) -> bool:
    """Whether these types' names or headings are of blood groups. A and B alone may be roles."""
    found = {term for name in names for term in terms(name)}
    is_headed = any(re.search("blood.?(type|group)", fold(name)) for name in names)
    is_headed |= bool(found & {"abo", "aborh", "group", "grp"})
    return is_headed or any(map(is_blood_group, found - {"a", "b", "0"}))


def groups_by_name(names: Collection[str], is_blood: bool = False) -> dict[str, list[str]]:
    """Each type's blood groups, of which a pool has several. All are empty for other goods.

    Args:
        names: All the types.
        is_blood: Whether they are known to be of blood. If not, the names must show it, which A and
            B alone do not.
    """
    if not is_blood:
        found = {name: _groups_of(name, is_blood=False) for name in names}
        groups = {group for each in found.values() for group in each}
        is_blood = all(found.values()) and not groups <= {"a", "b"}
        is_blood |= any(map(is_surely_a_group, names))
    return {name: _groups_of(name, is_blood=True) if is_blood else [] for name in names}


def is_surely_a_group(name: str) -> bool:
    """Whether a name alone shows that it is of blood: by its RhD, or by being just O or AB."""
    return fold(name) in ("o", "ab") or any(group[-1] in "+-" for group in _spelt_out(name))


def coded_group(name: str, is_blood: bool = True) -> str | None:
    """The group of a name that is nothing but a code for one: `0`, `ON`, `II+` or ISBT's `5100`."""
    text = fold(name)
    if text == "0":
        return "o"
    if short := _SHORT.fullmatch(text):
        return short[1].replace("0", "o") + ("+" if short[2] == "p" else "-")
    if (roman := _ROMAN.fullmatch(text)) and (is_blood or _sign_of(roman)):
        return _NUMBERED[roman["number"]] + _sign_of(roman)
    if code := _ISBT_CODE.fullmatch(text):
        return (_ISBT_ALL if is_blood else _ISBT_USUAL).get(int(code[1]))
    return None


def _groups_of(name: str, is_blood: bool) -> list[str]:
    codes = [coded_group(part, is_blood) for part in name.split(",")]
    if all(codes):
        return list(filter(None, codes))
    return _spelt_out(name)


def _spelt_out(name: str) -> list[str]:
    """The groups that a name has in letters, among any other words."""
    if _OF_OTHER_THINGS.intersection(words(name)):
        return []
    text, groups = fold(name), []
    for found in _GROUP.finditer(text):
        abo = re.sub("[12]", "", found["abo"]).translate(_CYRILLIC).replace("0", "o")
        groups.append(abo + _sign_of(found))
    if len(groups) == 1 and groups[0][-1] not in "+-" and (apart := _RH_APART.search(text)):
        return [groups[0] + _sign_of(apart)]
    return groups


def _sign_of(found: re.Match[str]) -> str:
    if found["plus"]:
        return "+"
    if found["minus"]:
        return "-"
    return found["sign"] or ""
