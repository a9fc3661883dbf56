"""The names of the months, in every language that Babel knows.

To load all the languages takes seconds, so a name is first looked for in a few common ones.
"""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable

from pisjax._support.text import fold

Language = frozenset[tuple[str, int]]
"""The names of the months in one language, in full and abbreviated, each with its number."""

_ENGLISH = ("en",)
_COMMON = ("en", "de", "es", "fr", "it", "nl", "pt")
_BEYOND_BABEL = {"de": [("mrz", 3)]}  # as Excel abbreviates März
_SHORTEST_ABBREVIATION = 3
_ACCENTS = re.compile("[\u0300-\u036f]")
_FILLER = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(of|at|de)\b"
    r"|(?<=\d)(st|nd|rd|th|t$)|[年月日년월일]"
    r"|\b(ngày|tháng|thg|năm)(?= ?\d)"  # Vietnamese numbers its months
    r"|(?<=\d{4}) ?[гр]\.?$"  # "year", after a date in Russian or Ukrainian
)


def date_parts(text: str) -> list[str]:
    """The numbers in a date, and between them its words: `3rd of Feb. 25` has 3, feb and 25.

    Words that stand together are joined, since a month's name may have several.
    """
    runs = re.findall(r"\d+|\D+", _FILLER.sub(" ", fold(text)))
    parts = (run if run.isdecimal() else _letters(run) for run in runs)
    return [part for part in parts if part]


def _letters(text: str) -> str:
    """The letters of `text` without accents. The vowel signs of Hindi or Thai count as letters."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFD", text))
    return "".join(x for x in plain if unicodedata.category(x)[0] in "LM")


@functools.lru_cache(4096)
def months_named(name: str, in_any_language: bool = True) -> frozenset[int]:
    """The months that a word of `date_parts` may name, or else only in the common languages."""
    for locales in (_ENGLISH, _COMMON):
        if months := _months_in(_languages(locales), name):
            return months
    if in_any_language and len(name) > 1:
        return _months_in(_languages(None), name)
    return frozenset()


def months_in_a_file(names: Collection[str]) -> dict[str, frozenset[int]]:
    """The months that each of a file's names may be, in the languages that know most of them."""
    if not names:
        return {}
    for locales in (_ENGLISH, _COMMON, None):
        known = {
            language: sum(_month_in(language, name) is not None for name in names)
            for language in _languages(locales)
        }
        if max(known.values()) == len(names):
            break
    months = {}
    for name in names:
        knowing = [language for language in known if _month_in(language, name)]
        most = max((known[language] for language in knowing), default=0)
        months[name] = _months_in((x for x in knowing if known[x] == most), name)
    return months


def _months_in(languages: Iterable[Language], name: str) -> frozenset[int]:
    return frozenset(filter(None, (_month_in(language, name) for language in languages)))


def _month_in(language: Language, name: str) -> int | None:
    """The one month that has this name in a language, or whose name starts so."""
    months = {month for whole, month in language if whole == name}
    if not months and len(name) >= _SHORTEST_ABBREVIATION:
        months = {month for whole, month in language if whole.startswith(name)}
    return months.pop() if len(months) == 1 else None


@functools.cache
def _languages(locales: tuple[str, ...] | None) -> frozenset[Language]:
    """The months' names in these locales, or with None in all that Babel has."""
    from babel import Locale, localedata

    languages = set()
    for locale in locales or localedata.locale_identifiers():
        months = Locale.parse(locale, resolve_likely_subtags=False).months
        names = set(_BEYOND_BABEL.get(locale, ()))
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for month, name in months[context][width].items():
                    names.add((_as_one_word(name), month))
        languages.add(frozenset(names))
    return frozenset(languages)


@functools.cache
def _as_one_word(name: str) -> str:
    return "".join(date_parts(name))
