"""A director's questions: other settings, costs, targets or demand, as changes to `restock`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import key, quote
from pisjax.model import fields
from pisjax.model.type_names import OTHERS, names_in
from pisjax.restocking.goals import GOAL_NAMES, goals_given
from pisjax.restocking.rules.rule import GoalValues
from pisjax.restocking.rules.saving import GOALS_BY_TYPE
from pisjax.restocking.rules.settings import NUMBER_SETTINGS, SETTINGS
from pisjax.restocking.rules.values import typed_number
from pisjax.restocking.stress import Stress

Keywords = dict[str, Any]

WhatIf = str | Mapping[str, object]
"""Changes to the keywords, as a dict or as text like "pack=4; lead-time=2"."""

POOL = "pool"

_NUMBERS = (*NUMBER_SETTINGS, "shelf_life_b", *sorted(GOAL_NAMES), *Stress._fields)
_NAMES = tuple(dict.fromkeys((*SETTINGS, "substitutes", "weights", "booked", POOL, *_NUMBERS)))


class Question(NamedTuple):
    """A what-if: the keywords to train with, and any other demand to follow the rule through."""

    changes: Keywords
    stress: Stress | None


def questions_in(what_if: WhatIf | Iterable[WhatIf] | None) -> dict[str, Question]:
    """Each question, by its words."""
    if isinstance(what_if, str | Mapping):
        what_if = [what_if]
    found = {}
    for question in what_if or ():
        if isinstance(question, Mapping):
            words = "; ".join(f"{name}={value}" for name, value in question.items())
            given = list(question.items())
        else:
            words, parts = str(question), str(question).split(";")
            given = [part.strip().partition("=")[::2] for part in parts]
        changes: dict[str, Any] = {
            _keyword(name): _value(_keyword(name), value) for name, value in given
        }
        stress = {name: changes.pop(name) for name in Stress._fields if name in changes}
        found[words] = Question(changes, Stress(**stress) if stress else None)
    return found


def changed(keywords: Keywords, changes: Keywords) -> Keywords:
    """The keywords with those changes, and without the ones that they replace."""
    new = keywords | {name: x for name, x in changes.items() if name not in GOAL_NAMES}
    days = {"order_days", "delivery_days"}
    if days & changes.keys() and any(keywords.get(name) is None for name in days):
        new |= dict.fromkeys(days - changes.keys())  # either one was a way to give the other
    for name in changes.keys() & NUMBER_SETTINGS.keys():
        new[name] = _over(keywords.get(name), changes[name])
    if "substitutes" in changes:
        new |= {"type_a": None, "type_b": None}
    new["goals"] = _changed_goals(keywords["goals"], changes)
    if new.pop(POOL, False):
        if not new.get("by"):
            raise InputError(named("what_if", POOL) + " needs the sites of " + named("by"))
        new["by"] = None
    return new


def _over(old: object, new: object) -> object:
    """A new value. One for some of the types leaves the others as they were."""
    if isinstance(new, Mapping) and OTHERS not in new and old is not None:
        return {**(old if isinstance(old, Mapping) else {OTHERS: old}), **new}
    return new


def _changed_goals(old: GoalValues, changes: Keywords) -> GoalValues:
    """A unit's cost is given by type or by letter, so either replaces the other."""
    goals: Keywords = dict(old)
    if "cost" in changes:
        goals = {"cost": 1.0} | {k: x for k, x in goals.items() if k not in fields.UNIT_COSTS}
    elif changes.keys() & fields.UNIT_COSTS:
        goals = dict.fromkeys(fields.UNIT_COSTS, 1.0) | goals
        goals.pop("cost", None)
    for name in changes.keys() & GOAL_NAMES:
        is_by_type = name in GOALS_BY_TYPE
        goals[name] = _over(goals.get(name), changes[name]) if is_by_type else changes[name]
    return goals_given(goals, None)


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


def _value(name: str, given: object) -> object:
    """A value as its flag takes it. Commas divide the values of several types."""
    if name == "demand" and isinstance(given, Mapping):
        return {type_: _number(name, str(x)) for type_, x in given.items()}
    if name != "demand" and not isinstance(given, str):
        return given
    text = str(given).strip()
    if name in (POOL, "weights"):
        return key(text) not in ("no", "false")
    if not text:
        raise InputError(named("what_if") + f" needs a value for {name}, as in shelf-life=7")
    if name == "booked" and key(text) == "none":
        return ""
    parts = re.split(r",(?=[^,]*=)", text)
    if name == "substitutes" and "=" in text:
        pairs = (part.partition("=") for part in parts)
        return {type_.strip(): names_in(others) for type_, _, others in pairs}
    if name in _NUMBERS and "=" in text:
        pairs = (part.rpartition("=") for part in parts)
        return {type_.strip() or OTHERS: _number(name, number) for type_, _, number in pairs}
    return _number(name, text) if name in _NUMBERS else text


def _number(name: str, text: str) -> float:
    if name == "demand" and not re.fullmatch(r"\s*[-+].*%\s*", text):
        raise InputError(
            named("what_if") + f" needs a change such as demand=+20% or -10%, got {quote(text)}"
        )
    try:
        return typed_number(text, is_share=True)
    except InputError:
        raise InputError(
            named("what_if") + f" needs a number for {name}, got {quote(text)}"
        ) from None
