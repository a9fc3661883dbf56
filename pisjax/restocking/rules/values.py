"""A user's numbers, checked: one, or one for each type. It imports no numerical library."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, named
from pisjax._support.text import quote
from pisjax.model import fields
from pisjax.model.type_names import TypeDict, given_by_type
from pisjax.records.files.numbers import parse_number

NumberByType = float | Sequence[float] | Mapping[str, float]
"""One number for all types, a number for each in their order, or a dict by name."""

MAX_UNITS = 10**9

UNITS = fields.Rule(fields.whole(0, MAX_UNITS).holds, f"whole and 0 or more, up to {MAX_UNITS:,}")
LEVEL = fields.Rule(
    fields.between(0, MAX_UNITS).holds, f"finite and 0 or more, up to {MAX_UNITS:,}"
)


def subject_of(name: str) -> Message:
    """How a message begins that is about this input. A plain name is an argument's."""
    return name if isinstance(name, Message) else named(name)


def is_list(value: object) -> bool:
    """Whether a value is a list, a tuple or an array of several, and no text or dict."""
    if isinstance(value, str | Mapping) or getattr(value, "shape", None) == ():
        return False
    return isinstance(value, Iterable)


def number(name: str, value: Any, rule: fields.Rule) -> float:
    """One number that meets the rule."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(subject_of(name) + f" must be one real number, got {value!r}")
    if not rule.holds(float(value)):
        raise InputError(subject_of(name) + f" must be {rule.wanted}, got {float(value):.10g}")
    return float(value)


def typed_number(text: str, is_share: bool = False) -> float:
    """A number as it is typed in a flag. A share may be a percentage."""
    return parse_number(text, None if "," in text else ".", fraction=is_share)


def by_type(name: str, value: Any, types: Sequence[str]) -> dict[str, Any]:
    """What a dict, a list or one value for all gives each type. A dict may leave some out."""
    if not hasattr(value, "keys"):
        values = list(value) if is_list(value) else [value] * len(types)
        if len(values) != len(types):
            raise InputError(subject_of(name) + f" has {len(values)} values for {len(types)} types")
        return TypeDict(zip(types, values, strict=True))
    return TypeDict(given_by_type(subject_of(name), dict(value), types))


def numbers_by_type(
    name: str, value: object, types: Sequence[str], rule: fields.Rule
) -> dict[str, float]:
    """`by_type`, where each value is a number that meets the rule."""
    found = TypeDict()
    for type_, own in by_type(name, value, types).items():
        found[type_] = number(subject_of(name) + of_type(type_, types), own, rule)
    return found


def of_type(type_: str, types: Sequence[str]) -> str:
    """The words " of 'O-'" for a message, or none if there is only one type."""
    return f" of {quote(type_)}" if len(types) > 1 else ""
