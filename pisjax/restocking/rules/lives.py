"""The days that units have left on arrival: one number, or a mix."""

import collections
import math
import re
from collections.abc import Iterable, Mapping

from pisjax._support.errors import InputError
from pisjax._support.messages import Message
from pisjax._support.text import quote
from pisjax.model import fields
from pisjax.restocking.rules.values import is_list, number, subject_of, typed_number

LifeMix = dict[int, float]
"""The share of the deliveries that have each life."""

MAX_LIFE = 10_000
MAX_MIXED_LIFE = 1100
"""A test follows every age of a mix. Frozen plasma, which keeps longest, has three years."""

A_DAY_OR_MORE = fields.Rule(lambda x: (x >= 1) & (x < math.inf), "at least 1 day")

_RANGE = re.compile(r"\s*(\d{1,4})\s*(?:-|–|to)\s*(\d{1,4})\s*")


def whole_life(name: str, life: float) -> int:
    """A life in whole days, rounded down: a unit serves the day of its arrival and the next."""
    return min(math.floor(number(name, life, A_DAY_OR_MORE)), MAX_LIFE)


def life_or_mix(name: str, given: float | str | Mapping[int, float]) -> float | LifeMix:
    """The input `name`, which is one life, or a mix as `life_mix` takes it."""
    if isinstance(given, str):
        try:
            given = typed_number(given)
        except InputError:
            return life_mix(name, given)
    if isinstance(given, Mapping) or is_list(given):
        return life_mix(name, given)
    return number(name, given, A_DAY_OR_MORE)


def life_mix(name: str, given: object) -> LifeMix:
    """The input `name`: "2-5", "2=10%,3=90%", a dict of shares, or equally likely lives."""
    subject = subject_of(name)
    shares = _shares_in(given)
    if not shares:
        raise InputError(
            subject + f" must be days such as 4, 2-5 or 2=10%,3=90%, got {quote(str(given))}"
        )
    mix = {}
    for life, share in shares.items():
        days = number(Message("each life in ", subject), life, fields.whole(1, MAX_MIXED_LIFE))
        mix[int(days)] = number(Message("each share in ", subject), share, fields.between(0, 1))
    total = sum(mix.values())
    if abs(total - 1) > 0.0101:
        raise InputError(
            "the shares in " + subject + f" add up to {100 * total:.4g}%, and not 100%"
        )
    if abs(total - 1) < 1e-3:  # a saved mix stays as it is
        total = 1
    return {life: round(share / total, 6) for life, share in sorted(mix.items()) if share}


def _shares_in(given: object) -> Mapping[int, float]:
    """The unchecked share of each life. It is empty if the mix cannot be read."""
    if isinstance(given, Mapping):
        return given
    if not isinstance(given, str):
        return _equal_shares(given) if isinstance(given, Iterable) else {}
    if span := _RANGE.fullmatch(given):
        return _equal_shares(range(int(span[1]), int(span[2]) + 1))
    pairs = [part.split("=") for part in re.split(r"[\s,;]+(?=\d+\s*=)", given.strip())]
    try:
        shares = {int(life): typed_number(share, is_share=True) for life, share in pairs}
    except ValueError:
        return {}
    return shares if len(shares) == len(pairs) else {}


def _equal_shares(lives: Iterable[int]) -> LifeMix:
    counts = collections.Counter(lives)
    return {life: count / counts.total() for life, count in counts.items()}
