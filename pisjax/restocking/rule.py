"""A restocking rule as a user holds it, and the days and times that it is for."""

import dataclasses
import datetime
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from pisjax.core import fields
from pisjax.core.errors import InputError, named
from pisjax.core.text import WEEKDAYS, quote
from pisjax.core.type_names import TypeDict
from pisjax.model import checks

MEMORY = 28
"""The days of a rule's running mean, unless its demand is rare."""

MAX_LEAD_TIME = 60

DAYS = tuple(name[:3].lower() for name in WEEKDAYS)

_SPANS = {"weekdays": "mon-fri", "daily": "mon-sun", "all": "mon-sun"}
_A_DAY_OR_MORE = fields.Rule(lambda x: (x >= 1) & (x < math.inf), "at least 1 day")
_LEAD_TIME = fields.Rule(
    lambda x: (x >= 0) & (x <= MAX_LEAD_TIME) & (x == np.round(x)),
    f"a whole number of days from 0 to {MAX_LEAD_TIME}",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestockingRule:
    """On each order day, order round(level × recent / typical_demand) less what you have or await.

    After each day, `recent` moves 1 / `memory_days` of the way to that day's demand of all types.

    Args:
        levels: For each type, one level for every day, or seven from Monday on, with None for no
            order. They are kept as seven. The name of a single product may be empty.
        typical_demand: The units a day, of all types, at which the levels apply as they stand.
            With None they always do.
        memory_days: Of the running mean.
        shelf_life, lead_time, substitutes: What the rule is for, if that is known: each type's
            life and substitutes, and the days from an order to its arrival.
        trained_on: The first and the last day of the records that shaped it.
    """

    levels: Mapping[str, Any]
    typical_demand: float | None = None
    memory_days: float = MEMORY
    shelf_life: Mapping[str, float] | None = None
    lead_time: int | None = None
    substitutes: Mapping[str, tuple[str, ...]] | None = None
    trained_on: tuple[datetime.date, datetime.date] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.levels, Mapping):
            raise TypeError(f'levels must be a dict, such as {{"O-": 12}}, got {self.levels!r}')
        object.__setattr__(
            self, "levels", TypeDict((k, _week(k, x)) for k, x in self.levels.items())
        )
        if np.isnan(self.table).all():
            raise InputError("the rule has no order day: all its levels are empty", "levels")
        if self.typical_demand is not None:
            checks.setting(_column("typical_demand"), self.typical_demand, fields.POSITIVE)
        checks.setting(_column("memory_days"), self.memory_days, _A_DAY_OR_MORE)
        for life in (self.shelf_life or {}).values():
            checked_life(life, _column("shelf_life"))
        if self.lead_time is not None:
            lead_time = checked_lead_time(self.lead_time, _column("lead_time"))
            object.__setattr__(self, "lead_time", lead_time)

    @property
    def table(self) -> Float[np.ndarray, "7 types"]:
        """The levels with a row a weekday, and NaN for no order."""
        return np.array(list(self.levels.values()), float).T


def _column(name: str) -> Any:
    return named(name, flag=name)


def _week(type_: str, levels: Any) -> tuple[float | None, ...]:
    subject = _column("level") + f" of {quote(type_)}" * bool(type_)
    week = list(levels) if np.ndim(levels) else [levels] * 7
    if len(week) != 7:
        raise InputError(subject + f" must be one number or seven, got {len(week)}")
    return tuple(
        None if x is None or x != x else checks.setting(subject, x, fields.RATE) for x in week
    )


def checked_life(life: Any, name: str = "shelf_life") -> int:
    """In whole days, rounded down: a unit serves the day of its arrival and the next ones."""
    return math.floor(checks.setting(name, life, _A_DAY_OR_MORE))


def checked_lead_time(days: Any, name: str = "lead_time") -> int:
    return int(checks.setting(name, days, _LEAD_TIME))


def checked_order_days(days: str | Iterable[str]) -> Bool[np.ndarray, "7"]:
    """From names and ranges of them, which may wrap, as in "mon,wed" or "sun-thu"."""
    text = (
        ",".join(map(str, days)) if np.iterable(days) and not isinstance(days, str) else str(days)
    )
    text = _SPANS.get(text.lower(), text)
    chosen = np.zeros(7, bool)
    for part in re.findall(r"[^\s,;]+", re.sub(r"\s*[-–]\s*|\s+to\s+", "-", text)):
        first, *last = map(_weekday, part.split("-", 1))
        chosen[np.arange(first, first + ((last or [first])[0] - first) % 7 + 1) % 7] = True
    if not chosen.any():
        raise InputError(named("order_days") + " names no order day. " + _EXAMPLES)
    return chosen


_EXAMPLES = "Give days or ranges, as in mon-fri or mon,wed,fri"


def _weekday(word: str) -> int:
    for index, name in enumerate(WEEKDAYS):
        if len(word) > 1 and name.lower().startswith(word.lower()):
            return index
    raise InputError(named("order_days") + f" has {quote(word)}, which is no weekday. {_EXAMPLES}")
