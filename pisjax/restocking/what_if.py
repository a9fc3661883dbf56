"""A director's questions: other settings, as changes to the keywords of `restock`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import key, quote
from pisjax.model.type_names import OTHERS, names_in
from pisjax.restocking.rules.settings import NUMBER_SETTINGS, SETTINGS
from pisjax.restocking.rules.values import typed_number

Keywords = dict[str, Any]

WhatIf = str | Mapping[str, object]
"""Changes to the keywords, as a dict or as text like "pack=4; lead-time=2"."""

POOL = "pool"

_NAMES = (*SETTINGS, "substitutes", "max_loss", POOL)


def changes_in(what_if: WhatIf | Iterable[WhatIf] | None) -> dict[str, Keywords]:
    """Each question's changes, by its words."""
    if isinstance(what_if, str | Mapping):
        what_if = [what_if]
    found = {}
    for question in what_if or ():
        if isinstance(question, Mapping):
            words = "; ".join(f"{name}={value}" for name, value in question.items())
            found[words] = {_keyword(name): value for name, value in question.items()}
            continue
        found[question] = {}
        for part in str(question).split(";"):
            name, _, text = part.strip().partition("=")
            found[question][_keyword(name)] = _value(_keyword(name), text.strip())
    return found


def changed(keywords: Keywords, changes: Keywords) -> Keywords:
    """The keywords with those changes, and without the ones that they replace."""
    new = keywords | changes
    days = {"order_days", "delivery_days"}
    if days & changes.keys() and any(keywords.get(name) is None for name in days):
        new |= dict.fromkeys(days - changes.keys())  # either one was a way to give the other
    for name in changes.keys() & NUMBER_SETTINGS.keys():
        old = keywords.get(name)
        if isinstance(changes[name], Mapping) and OTHERS not in changes[name] and old is not None:
            new[name] = {**(old if isinstance(old, Mapping) else {OTHERS: old}), **changes[name]}
    if "substitutes" in changes:
        new |= {"type_a": None, "type_b": None}
    if "max_loss" in changes:
        new["goals"] = {**new["goals"], "max_loss": new.pop("max_loss")}
    if new.pop(POOL, False):
        if not new.get("by"):
            raise InputError(named("what_if", POOL) + " needs the sites of " + named("by"))
        new["by"] = None
    return new


def _keyword(name: str) -> str:
    if key(name) in ("pooled", "pooling"):
        return POOL
    for keyword in _NAMES:
        if key(keyword) == key(name):
            return keyword
    raise InputError(
        named("what_if")
        + f" cannot change {quote(name)}. It takes "
        + ", ".join(keyword.replace("_", "-") for keyword in _NAMES)
    )


def _value(name: str, text: str) -> object:
    """A value as its flag takes it. Commas divide the values of several types."""
    if name == POOL:
        return key(text) not in ("no", "false")
    if not text:
        raise InputError(named("what_if") + f" needs a value for {name}, as in shelf-life=7")
    parts = re.split(r",(?=[^,]*=)", text)
    if name == "substitutes" and "=" in text:
        pairs = (part.partition("=") for part in parts)
        return {type_.strip(): names_in(others) for type_, _, others in pairs}
    if name in NUMBER_SETTINGS and "=" in text:
        pairs = (part.rpartition("=") for part in parts)
        return {type_.strip() or OTHERS: _number(name, number) for type_, _, number in pairs}
    return _number(name, text) if name in (*NUMBER_SETTINGS, "max_loss") else text


def _number(name: str, text: str) -> float:
    try:
        return typed_number(text, is_share=True)
    except InputError:
        raise InputError(
            named("what_if") + f" needs a number for {name}, got {quote(text)}"
        ) from None
