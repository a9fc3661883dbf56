"""A director's questions: other settings, as changes to the keywords of `restock`."""

import re
from collections.abc import Mapping
from typing import Any

from pisjax.core.errors import InputError, named
from pisjax.core.text import key, quote
from pisjax.core.type_names import OTHERS, names_in
from pisjax.files.numbers import parse_number

POOL = "pool"

_TEXTS = "order_days", "delivery_days", "holidays", "closed"
_BY_TYPE = "returns", "pack", "min_stock"
_SETTINGS = (*_TEXTS, *_BY_TYPE, "shelf_life", "lead_time", "substitutes", "max_loss", POOL)


def questions_in(what_if: Any) -> dict[str, dict[str, Any]]:
    """Each question's changes, by its words. It is a dict, or text like "pack=4; lead-time=2"."""
    found = {}
    for question in [what_if] if isinstance(what_if, str | Mapping) else what_if or ():
        if isinstance(question, Mapping):
            changes = {_setting(name): value for name, value in question.items()}
            question = "; ".join(f"{name}={value}" for name, value in question.items())
        else:
            parts = (part.strip().partition("=") for part in str(question).split(";"))
            changes = {(name := _setting(x)): _value(name, text) for x, _, text in parts}
        found[question] = changes
    return found


def changed(keywords: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with those changes, and without the ones that they replace."""
    new = dict(keywords) | dict(changes)
    for name, other in (("order_days", "delivery_days"), ("delivery_days", "order_days")):
        new |= {other: None} if name in changes else {}
    for name in (x for x in _BY_TYPE if isinstance(changes.get(x), Mapping)):
        if OTHERS not in changes[name] and (old := keywords.get(name)) is not None:
            new[name] = (dict(old) if isinstance(old, Mapping) else {OTHERS: old}) | changes[name]
    if "substitutes" in changes:
        new |= {"type_a": None, "type_b": None}
    if "max_loss" in changes:
        new["goals"] = {**new["goals"], "max_loss": new.pop("max_loss")}
    if new.pop(POOL, False):
        if not new.get("by"):
            raise InputError(named("what_if", POOL) + " needs the sites of " + named("by"))
        new["by"] = None
    return new


def _setting(name: str) -> str:
    for setting in (x for x in _SETTINGS if key(x) == re.sub("^pool(ed|ing)$", POOL, key(name))):
        return setting
    raise InputError(
        named("what_if")
        + f" cannot change {quote(name)}. It takes "
        + ", ".join(x.replace("_", "-") for x in _SETTINGS)
    )


def _value(name: str, text: str) -> Any:
    def number(text: str) -> float:
        try:
            return parse_number(text, None if "," in text else ".", fraction=True)
        except InputError:
            raise InputError(
                named("what_if") + f" needs a number for {name}, got {quote(text)}"
            ) from None

    if name == POOL:
        return key(text) not in ("no", "false")
    if not text.strip():
        raise InputError(named("what_if") + f" needs a value for {name}, as in shelf-life=7")
    if name in _BY_TYPE and "=" in text:
        pairs = (part.rpartition("=") for part in re.split(r",(?=[^,]*=)", text))
        return {type_.strip() or OTHERS: number(x) for type_, _, x in pairs}
    if name == "substitutes" and "=" in text:
        pairs = (part.partition("=") for part in re.split(r",(?=[^,]*=)", text))
        return {type_.strip(): names_in(others) for type_, _, others in pairs}
    return text.strip() if name in (*_TEXTS, "shelf_life", "substitutes") else number(text)
